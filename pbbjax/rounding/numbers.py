"""Floats on a known side of a single number. They are Python's own, so a graph may hold them."""

import math
from fractions import Fraction


def rounded(value: Fraction, way: int) -> float:
    """The nearest float at or above `value` for a `way` of 1, and at or below it for -1."""
    nearest = float(value)
    (p, q), (r, s) = nearest.as_integer_ratio(), value.as_integer_ratio()
    falls_short = (p * s - r * q) * way < 0
    return math.nextafter(nearest, way * math.inf) if falls_short else nearest


def past(value: Fraction | float, towards: float) -> float:
    """A float on the side of `value` that faces `towards`, also if `value` was rounded once."""
    return math.nextafter(float(value), towards)


def around(value: float, ulps: int) -> tuple[float, float]:
    """The ends of an interval that reaches `ulps` spacings of floats from `value`."""
    margin = ulps * math.ulp(value)
    return value - margin, value + margin
