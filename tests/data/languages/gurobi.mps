NAME plant
OBJSENSE MAX
ROWS
 N  profit       2  1  1e-06  0
 N  co2       1  -1  1e-06  0
 L  room    
 G  need    
 E  flow    
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    make      profit    3
    make      co2       1
    make      room      1
    make      flow      1
    MARKER    'MARKER'                 'INTEND'
    buy[0]    profit    2
    buy[0]    co2       2.5
    buy[0]    room      1
    buy[0]    need      1
    buy[1]    profit    -4
    buy[1]    co2       1
    buy[1]    need      1
    MARKER    'MARKER'                 'INTORG'
    open      profit    -5
    open      room      -10
    MARKER    'MARKER'                 'INTEND'
    shift-load  profit    0.5
    shift-load  need      1
    shift-load  flow      -2
RHS
    RHS1      co2       -7
    RHS1      room      2
    RHS1      need      1
    RHS1      flow      3
BOUNDS
* Note: variable lower bounds are 0 unless specified otherwise
 UP BND1      make      8
 MI BND1      buy[1]  
 UP BND1      buy[1]    4
 BV BND1      open    
 LO BND1      shift-load  -2
 UP BND1      shift-load  6
ENDATA
