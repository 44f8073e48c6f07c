"""Bounds that remember dependence: a value is a polynomial in the box's offsets, and a remainder.

Degree 1 is affine arithmetic, and higher degrees are Taylor models. Degree 0 serves single points.
All of it is written to a tape, in plain floats whose rounding is bounded beforehand.
"""

DEGREES = 1, 2, 3, 4  # of Taylor models: those that `series.ECONOMY` has
