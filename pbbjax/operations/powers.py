"""Powers and lengths."""

from fractions import Fraction
from typing import Any

import jax.numpy as jnp
from jax import lax

from pbbjax.operations import rationals
from pbbjax.operations.domains import EVERYWHERE, Range, nonzero
from pbbjax.operations.record import (
    Edges,
    Graph,
    Operation,
    Spelling,
    always,
    coefficient,
    if_all_finite,
    unary,
)

_MAX_SQUARES = 4096
_POSITIVE, _NOT_NEGATIVE = Range(0), Range(0, ends="closed")


def _slope(g: Graph, x: int, y: int) -> int:
    exponent = g.nodes[y][2]
    return g.mul(g.rational(exponent), g.power(x, exponent - 1))


def _binomial(g: Graph, exponent: Fraction | int, count: int) -> list[int]:
    """Each coefficient has the variable only once, which suits intervals."""
    found, factor = [], Fraction(1)
    for j in range(count):
        found.append(g.mul(coefficient(g, factor), g.power(0, exponent - j)) if factor else g.zero)
        factor *= Fraction(exponent - j) / (j + 1)
    return found


def _squared_terms(g: Graph, node: int) -> list[int] | None:
    """The t, if `node` is a sum of t ** 2 and of constants that are not negative."""
    terms: list[int] = []
    pending = [node]
    while pending and len(terms) + len(pending) <= _MAX_SQUARES:
        op, operands, param = g.nodes[pending.pop()]
        if op == "add":
            pending += operands
        elif op == "square":
            terms += operands
        elif not (op == "constant" and param >= 0):
            return None
    return None if pending else terms


def _length_slopes(g: Graph, y: int, *terms: int) -> Edges:
    """A Euclidean length has slopes of at most 1, also at the origin."""
    return [(term, g.make("cosine", term, y)) for term in terms]


def _fractional_slopes(g: Graph, y: int, x: int) -> Edges:
    exponent, (op, parts, _) = g.nodes[y][2], g.nodes[x]
    if exponent == Fraction(1, 2) and (terms := _squared_terms(g, x)):
        return _length_slopes(g, y, *terms)
    slope = _slope(g, x, y)
    if op == "div" and 0 < exponent < 1:
        # Written with y itself, the slope in the divisor stays finite where the dividend is 0.
        a, b = parts
        return [(a, g.div(slope, b)), (b, g.mul(g.rational(-exponent), g.div(y, b)))]
    return [(x, slope)]


def _general_domain(g: Graph, x: int, y: int, _: Any) -> tuple[int, int]:
    real = g.any(g.make("le", g.zero, x), g.make("eq", g.make("floor", y), y))
    return g.all(real, g.any(nonzero(g, x), g.make("le", g.zero, y))), real


def _general_slopes(g: Graph, y: int, base: int, exponent: int, *_: int) -> Edges:
    lowered = g.make("pow", base, g.sub(exponent, g.one))
    return [
        (base, g.make("chain", exponent, lowered)),
        (exponent, g.make("chain", y, g.make("log", base))),
    ]


def _general_jumps(g: Graph, y: int, base: int, exponent: int, *_: int) -> int:
    """0 ** exponent jumps where the exponent is 0."""
    reach_zero = [g.make("may", g.make("le", x, g.zero)) for x in (base, exponent)]
    return g.all(*reach_zero, g.make("varies", exponent))


RECORDS = (
    Operation(
        "square",
        EVERYWHERE,
        unary(lambda g, x, y: g.mul(g.constant(2.0), x)),
        exact=lambda x: x * x,
        keeps_nan=True,
        keeps_infinity=always,
        minus_zero="never",
    ),
    Operation(
        "integer_pow",  # the parameter is an exponent of 3 or more
        EVERYWHERE,
        unary(_slope),
        exact=rationals.power,
        smooth=True,
        series=_binomial,
        keeps_nan=True,
        keeps_infinity=always,
        minus_zero="kept",
    ),
    Operation(
        "power",  # the parameter is a Fraction that is not whole
        lambda g, x, exponent: (_POSITIVE if exponent < 0 else _NOT_NEGATIVE)(g, x, None),
        _fractional_slopes,
        exact=rationals.power,
        smooth=True,
        series=_binomial,
        keeps_nan=True,
        keeps_infinity=lambda _, exponent: exponent > 0,
        minus_zero="kept",
        pole="the base of a power",
    ),
    Operation(
        "pow",
        _general_domain,
        _general_slopes,
        jumps=_general_jumps,
        plain=lax.pow,
        operands=2,
        exact=lambda x, y, *_: rationals.power(x, y),
        survives_infinity=if_all_finite,
        pole="the base of a power",
    ),
    Operation(
        "hypot",
        EVERYWHERE,
        _length_slopes,
        spellings=(Spelling("hypot", jnp.hypot),),
        exact=lambda a, b: rationals.root(a * a + b * b, 2),
        commutes=True,
        keeps_nan=True,
        minus_zero="never",
    ),
)
