\* plant *\
Maximize
profit: 2 buy_0 - 4 buy_1 + 3 make - 5 open + 0.5 shift
Subject To
flow: make - 2 shift = 3
need: buy_0 + buy_1 + shift >= 1
room: buy_0 + make - 10 open <= 2
Bounds
 -inf <= buy_1 <= 4
 0 <= make <= 8
 -2 <= shift <= 6
Generals
make
Binaries
open
End
