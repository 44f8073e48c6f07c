"""Variables, constants, the four operations, remainders and kinks."""

import math
import operator
from bisect import bisect_right
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from pbbjax.operations.domains import EVERYWHERE, nonzero
from pbbjax.operations.record import (
    Autodiff,
    Edges,
    Graph,
    Operation,
    Spelling,
    always,
    if_all_finite,
    unary,
)


def _if_one_finite(g: Graph, operands: Sequence[int], finite: Sequence[int]) -> int:
    return g.any(*finite)


def _unless_times_zero(g: Graph, operands: Sequence[int], finite: Sequence[int]) -> int:
    pairs = zip(finite, operands[::-1], strict=True)
    return g.all(*(g.any(own, nonzero(g, other)) for own, other in pairs))


_RING_SLOPES: dict[str, Callable[..., Edges]] = {
    "add": lambda g, y, a, b: [(a, g.one), (b, g.one)],
    "sub": lambda g, y, a, b: [(a, g.one), (b, g.constant(-1.0))],
    "mul": lambda g, y, a, b: [(a, b), (b, a)],
    "neg": lambda g, y, a: [(a, g.constant(-1.0))],
}


def _ring(name: str, operands: int, **fields: Any) -> Operation:
    """An operation of the same name in Python and JAX, which never makes a number of infinity."""
    python, plain = getattr(operator, name), getattr(lax, name)
    return Operation(
        name,
        EVERYWHERE,
        fields.pop("slopes", None) or _RING_SLOPES[name],
        plain=plain,
        operands=operands,
        exact=python,
        ieee=python,
        keeps_nan=True,
        keeps_infinity=always,
        **fields,
    )


def _chain(a: Any, b: Any) -> Any:
    zero = np.float64(0)
    product = lax.mul(a, b)
    vanishes = lax.bitwise_or(lax.eq(a, zero), lax.eq(b, zero))
    return lax.select(vanishes, lax.full_like(product, zero), product)


_division = partial(
    Operation,
    domain=lambda g, a, b, *_: (nonzero(g, b), nonzero(g, a)),
    slopes=Autodiff(lax.div, 2),
    exact=lambda a, b, *_: a / b if b else None,
    pole="a divisor",
)


def _remainder(name: str, rounding: str, **fields: Any) -> Operation:
    """`a - b * q`, where q is the quotient under a `rounding`."""

    def quotient(g: Graph, a: int, b: int) -> int:
        return g.make(rounding, g.div(a, b))

    return Operation(
        name,
        lambda g, a, b, _: (nonzero(g, b), g.zero),
        lambda g, y, a, b: [(a, g.one), (b, g.make("neg", quotient(g, a, b)))],
        jumps=lambda g, y, a, b: g.make("varies", quotient(g, a, b)),
        exact=lambda a, b: a - b * getattr(math, rounding)(a / b) if b else None,
        keeps_grain=True,
        survives_infinity=if_all_finite,
        **fields,
    )


_extreme = partial(
    Operation,
    domain=EVERYWHERE,
    operands=2,
    commutes=True,
    keeps_grain=True,
    keeps_nan=True,
    minus_zero="kept",
)


def _interpolated(x: Fraction, table: tuple[tuple[float, ...], ...]) -> Fraction:
    knots, values = table
    i = min(max(bisect_right(knots, x), 1), len(knots) - 1)
    a, b, p, q = map(Fraction, (knots[i - 1], knots[i], values[i - 1], values[i]))
    return p + (min(max(x, a), b) - a) * (q - p) / (b - a)


RECORDS = (
    Operation("variable", EVERYWHERE, None, minus_zero="never"),  # the parameter is its place
    Operation("constant", EVERYWHERE, None, exact=lambda x: x if math.isfinite(x) else None),
    # A fixed number of which only (lo, hi) is known.
    Operation("between", EVERYWHERE, None),
    _ring(
        "add",
        2,
        commutes=True,
        keeps_grain=True,
        survives_infinity=_if_one_finite,
        minus_zero="kept",
    ),
    _ring("sub", 2, keeps_grain=True, survives_infinity=_if_one_finite),
    _ring("mul", 2, commutes=True, survives_infinity=_unless_times_zero, minus_zero="kept"),
    _ring("neg", 1, keeps_grain=True),
    # A product of the chain rule, in which 0 times anything is 0.
    Operation(
        "chain",
        EVERYWHERE,
        Autodiff(lax.mul, 2),
        plain=_chain,
        operands=2,
        exact=operator.mul,
        commutes=True,
        survives_infinity=_unless_times_zero,
    ),
    _division(
        "div",
        plain=lax.div,
        operands=2,
        keeps_nan=True,
        keeps_infinity=lambda place, _: place == 0,
        survives_infinity=_if_one_finite,
        minus_zero="kept",
    ),
    # A quotient whose infinity may turn finite again. Its third operand is whether b may be -0.0.
    _division("div_through_pole"),
    # A quotient that is known to lie in [-1, 1], also if it is 0 / 0.
    Operation("cosine", EVERYWHERE, Autodiff(lax.div, 2)),
    _remainder("mod", "floor", spellings=(Spelling("remainder", jnp.remainder),)),
    _remainder("rem", "trunc"),
    _ring(
        "abs",
        1,
        slopes=unary(lambda g, x, y: g.make("abs_slope", x)),
        keeps_grain=True,
        minus_zero="never",
    ),
    _extreme(
        "max",
        slopes=lambda g, y, a, b: [(a, g.make("step", a, b)), (b, g.make("step", b, a))],
        plain=lax.max,
        exact=max,
    ),
    _extreme(
        "min",
        slopes=lambda g, y, a, b: [(a, g.make("step", b, a)), (b, g.make("step", a, b))],
        plain=lax.min,
        exact=min,
    ),
    # Interpolation in the table (knots, values), flat outside it.
    Operation(
        "broken_line",
        EVERYWHERE,
        unary(lambda g, x, y: g.make("broken_line_slope", x, param=g.nodes[y][2])),
        exact=_interpolated,
    ),
    # A continuous piecewise polynomial: the parameter is a `graph.splines.Spline`.
    Operation(
        "spline",
        EVERYWHERE,
        unary(lambda g, x, y: g.make("spline_slope", x, param=g.nodes[y][2])),
        exact=lambda x, spline: spline.at(x),
        keeps_nan=True,
        survives_infinity=if_all_finite,
    ),
    Operation("spline_slope", EVERYWHERE, None, kind="switch"),
    Operation("abs_slope", EVERYWHERE, None, kind="switch"),
    Operation("step", EVERYWHERE, None, kind="switch"),  # the slope of max(a, b) in a
    Operation("broken_line_slope", EVERYWHERE, None, kind="switch"),
)
