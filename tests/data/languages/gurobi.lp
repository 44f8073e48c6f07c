\ Model plant
\ LP format - for model browsing. Use MPS format to capture full model detail.
Maximize multi-objectives
  profit: Priority=2 Weight=1 AbsTol=1e-06 RelTol=0
   3 make + 2 buy[0] - 4 buy[1] - 5 open + 0.5 shift-load
  co2: Priority=1 Weight=-1 AbsTol=1e-06 RelTol=0
   make + 2.5 buy[0] + buy[1] + 7 Constant1
Subject To
 room: make + buy[0] - 10 open <= 2
 need: buy[0] + buy[1] + shift-load >= 1
 flow: make - 2 shift-load = 3
Bounds
\ Note: variable lower bounds are 0 unless specified otherwise
 make <= 8
 -infinity <= buy[1] <= 4
 -2 <= shift-load <= 6
 Constant1 = 1
Binaries
 open
Generals
 make
End
