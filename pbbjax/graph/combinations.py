"""Linear combinations of nodes, with coefficients that floats cannot hold."""

import math
from collections.abc import Iterable
from fractions import Fraction

from pbbjax.graph.builder import Builder
from pbbjax.rounding import HUGE, past

_SMALL_DENOMINATOR = 2**20  # a fraction such as 1/3 stays a quotient, which can be checked exactly


def coefficient(g: Builder, middle: Fraction, radius: Fraction | int = 0) -> int:
    """A number within `radius` of `middle`."""
    if abs(middle) + radius > HUGE:
        return g.unknown(g.fresh())
    if radius:
        rest = middle - Fraction(float(middle))
        ends = (past(rest + way * radius, way * math.inf) for way in (-1, 1))
        return g.add(g.constant(float(middle)), g.make("between", param=tuple(ends)))
    if middle.denominator < _SMALL_DENOMINATOR and abs(middle.numerator) < 2**53:
        return g.div(g.constant(middle.numerator), g.constant(middle.denominator))
    return g.rational(middle)


def combination(g: Builder, coefficients: Iterable[Fraction], nodes: Iterable[int]) -> int:
    """The sum of products, in which the constants are added exactly."""
    fixed, terms = Fraction(0), []
    for c, node in zip(coefficients, nodes, strict=True):
        if g.numbers[node] is not None and math.isfinite(g.numbers[node]):
            fixed += c * Fraction(g.numbers[node])
        elif c:
            terms.append(g.mul(coefficient(g, c), node))
    return g.add(g.total(terms), coefficient(g, fixed))
