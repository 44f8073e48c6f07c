g3 1 1 0	# problem plant
 5 4 2 0 1 	# vars, constraints, objectives, ranges, eqns
 1 0 0 0 0 0	# nonlinear constrs, objs; ccons: lin, nonlin, nd, nzlb
 0 0	# network constraints: nonlinear, linear
 3 0 0 	# nonlinear vars in constraints, objectives, both
 0 0 0 1	# linear network variables; functions; arith, flags
 1 0 0 1 0 	# discrete variables: binary, integer, nonlinear (b,c,o)
 11 8 	# nonzeros in Jacobian, obj. gradient
 6 6	# max name lengths: constraints, variables
 0 0 0 1 0	# common exprs: b,c,o,c1,o1
V5 0 1	#warmth
o2	#*
o44	#exp
o2	#*
n0.25
v1	#shift
v2	#make
C0	#heat
o0	#+
v5	#warmth
o5	#^
v0	#buy[0]
n2
C1	#room
n0
C2	#need
n0
C3	#flow
n0
O0 1	#profit
n0
O1 0	#co2
n7
x0	# initial guess
r	#4 ranges (rhs's)
1 30	#heat
1 2	#room
2 1	#need
4 3	#flow
b	#5 bounds (on variables)
2 0	#buy[0]
0 -2 6	#shift
0 0 8	#make
1 4	#buy[1]
0 0 1	#open
k4	#intermediate Jacobian column lengths
3
6
9
10
J0 3	#heat
0 0
1 0
2 0
J1 3	#room
0 1
2 1
4 -10
J2 3	#need
0 1
1 1
3 1
J3 2	#flow
1 -2
2 1
G0 5	#profit
0 2
1 0.5
2 3
3 -4
4 -5
G1 3	#co2
0 2.5
2 1
3 1
