max

obj:

+3.0 make#0
+2.0 buy(0)#1
-4.0 buy(1)#2
-5.0 open#3
+0.5 shift#4


s.t.

room#0:
+1.0 make#0
+1.0 buy(0)#1
-10.0 open#3
<= 2.0
need#1:
+1.0 buy(0)#1
+1.0 buy(1)#2
+1.0 shift#4
>= 1.0
flow#2:
+1.0 make#0
-2.0 shift#4
= 3.0


bounds

+0.0 <=  buy(0)#1 <= +inf
-inf <=  buy(1)#2 <= +4.0
-2.0 <=  shift#4 <= +6.0
+0.0 <=  make#0 <= +8.0


binary

 open#3


general

 make#0
end
