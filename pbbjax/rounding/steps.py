"""The budget for rounding in one step on forms, which are computed with rounding to nearest.

No result passes through more than `STEP_ULPS` roundings within one step. So it errs by about half
of `STEP_ERROR` times the sum of its terms' magnitudes, and the other half covers the error in that
sum. `MOST_COEFFICIENTS` and `MOST_TERMS` keep the count.
"""

from pbbjax.rounding.limits import ULP

STEP_ULPS = 2**11
STEP_ERROR = STEP_ULPS * ULP
MOST_COEFFICIENTS = 256  # of a polynomial; a loop keeps fewer than 1,024 pairs of error symbols
MOST_TERMS = 64  # of one sum of forms, and roundings of one constant weight
NEGLIGIBLE = 2.0**-60  # a weight below this share of its terms' magnitudes is within their rounding
STEP_UNDERFLOW = 1e-290  # more than all that one step can lose by flushing subnormal numbers
ADJOINT_UNDERFLOW = 1e-280  # likewise of an adjoint, through all steps

# For a sum of errors, which are not negative: over one row or all rows, and over all steps.
ROWS_ULPS, SWEEP_ULPS = 2**22, 2**32
