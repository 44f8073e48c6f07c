"""The limits of float64."""

import sys

ULP = 2.0**-52  # at least the spacing of floats at x, relative to |x|; a rounding errs by half
TINY = sys.float_info.min  # the least normal float; XLA may flush what is below it to 0
HUGE = sys.float_info.max
UNDERFLOW = 1e-300  # more than ten million operations can lose below `TINY`
