"""Roots and powers in fractions."""

import math
from fractions import Fraction

Exact = Fraction | None  # None is a value that is irrational, undefined, or too costly to know
MAX_BITS = 20_000  # of a numerator or denominator; each product may double them


def root(x: Fraction, degree: int) -> Exact:
    """The root of x >= 0, if it is rational."""
    if degree == 2:
        found = Fraction(math.isqrt(x.numerator), math.isqrt(x.denominator))
    elif degree <= 64 and max(x.numerator, x.denominator) < 2**1000:
        found = Fraction(*(round(part ** (1 / degree)) for part in (x.numerator, x.denominator)))
    else:
        return x if x in (0, 1) else None
    return found if found**degree == x else None


def power(x: Fraction, exponent: Fraction | int) -> Exact:
    base = x if exponent.denominator == 1 else root(x, exponent.denominator) if x >= 0 else None
    if base is None or (base == 0 and exponent < 0):
        return None
    too_long = abs(exponent.numerator) * (bits(base) - 1) > MAX_BITS
    return None if too_long else base**exponent.numerator


def bits(x: Fraction) -> int:
    return max(x.numerator.bit_length(), x.denominator.bit_length())


def sign(x: Fraction) -> int:
    return (x > 0) - (x < 0)
