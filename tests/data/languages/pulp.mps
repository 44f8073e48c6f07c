*SENSE:Maximize
NAME          plant
ROWS
 N  profit
 L  room
 G  need
 E  flow
COLUMNS
    buy_0     room       1.000000000000e+00
    buy_0     need       1.000000000000e+00
    buy_0     profit     2.000000000000e+00
    buy_1     need       1.000000000000e+00
    buy_1     profit    -4.000000000000e+00
    MARK      'MARKER'                 'INTORG'
    make      room       1.000000000000e+00
    make      flow       1.000000000000e+00
    make      profit     3.000000000000e+00
    MARK      'MARKER'                 'INTEND'
    MARK      'MARKER'                 'INTORG'
    open      room      -1.000000000000e+01
    open      profit    -5.000000000000e+00
    MARK      'MARKER'                 'INTEND'
    shift     need       1.000000000000e+00
    shift     flow      -2.000000000000e+00
    shift     profit     5.000000000000e-01
RHS
    RHS       room       2.000000000000e+00
    RHS       need       1.000000000000e+00
    RHS       flow       3.000000000000e+00
BOUNDS
 MI BND       buy_1   
 UP BND       buy_1      4.000000000000e+00
 UP BND       make       8.000000000000e+00
 BV BND       open    
 LO BND       shift     -2.000000000000e+00
 UP BND       shift      6.000000000000e+00
ENDATA
