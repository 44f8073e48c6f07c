\ENCODING=ISO-8859-1
\Problem name: 

Maximize multi-objectives
 profit: Priority=2 Weight=1 AbsTol=0.000001 RelTol=0.0001
         3 make + 2 buy_0 - 4 buy_1 - 5 open + 0.5 shift
 co2: Priority=1 Weight=-1 AbsTol=0.000001 RelTol=0.0001
         make + 2.5 buy_0 + buy_1 + 7
Subject To
 room: make + buy_0 - 10 open <= 2
 need: buy_0 + buy_1 + shift >= 1
 flow: make - 2 shift  = 3
Bounds
 0 <= make <= 8
 -Inf <= buy_1 <= 4
 0 <= open <= 1
-2 <= shift <= 6
Binaries
 open 
Generals
 make 
End
