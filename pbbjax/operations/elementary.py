"""Exponentials, logarithms, and the circular and hyperbolic functions."""

import math
from fractions import Fraction
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from pbbjax import rounding
from pbbjax.operations import rationals
from pbbjax.operations.domains import EVERYWHERE, Range, nonzero
from pbbjax.operations.functions import function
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

POW_ULPS = 4
_PI = rounding.past(math.pi, math.inf)
_RIGHT_ANGLE, _UNIT = (-_PI / 2, _PI / 2), Range(-1, 1, "closed")

_logarithm = partial(function, pole="the argument of a logarithm")
_like_identity = partial(function, chords=True, minus_zero="kept")  # near 0
_circular = partial(function, periodic=True, keeps_infinity=always, survives_infinity=if_all_finite)


def _one_minus_square(g: Graph, x: int) -> int:
    return g.sub(g.one, g.make("square", x))


def _inverse_root(g: Graph, x: int) -> int:
    return g.power(x, Fraction(-1, 2))


def _logistic_slope(g: Graph, x: int, y: int) -> int:
    return g.mul(g.constant(0.25), _one_minus_square(g, g.make("tanh", g.mul(g.constant(0.5), x))))


def _log_series(g: Graph, _: Any, count: int) -> list[int]:
    """Each coefficient has the variable only once, which suits intervals."""
    value = g.make("log", 0)
    factors = ((j, Fraction((-1) ** (j + 1), j)) for j in range(1, count))
    return [value, *(g.mul(coefficient(g, factor), g.power(0, -j)) for j, factor in factors)]


def _angle_slopes(g: Graph, angle: int, y: int, x: int, *_: int) -> Edges:
    squares = g.add(g.make("square", x), g.make("square", y))
    return [(y, g.div(x, squares)), (x, g.make("neg", g.div(y, squares)))]


def _angle_jumps(g: Graph, angle: int, y: int, x: int, signed_y: int, *_: int) -> int:
    """Across the negative x axis, and at the origin."""

    def may(test: str, a: int, b: int) -> int:
        return g.make("may", g.make(test, a, b))

    touches = g.all(may("le", x, g.zero), may("eq", y, g.zero))
    crosses = g.any(may("lt", y, g.zero), g.make("may", signed_y), may("le", g.zero, x))
    return g.all(touches, crosses)


RECORDS = (
    function(
        "exp",
        EVERYWHERE,
        lambda g, x, y: y,
        anchor=(0, 1),
        ulps=8,
        rare=False,
        ieee=lambda x: 0.0 if x < 0 else x,
        minus_zero="never",
    ),
    function(
        "exp2",
        EVERYWHERE,
        lambda g, x, y: g.mul(g.near(math.log(2)), y),
        anchor=(0, 1),
        ulps=POW_ULPS,
        plain=lambda x: lax.pow(np.float64(2), x),
        exact=lambda x: rationals.power(Fraction(2), x),
        minus_zero="never",
    ),
    _like_identity(
        "expm1",
        EVERYWHERE,
        lambda g, x, y: g.make("exp", x),
        ulps=16,
        image=(-1, math.inf),
        rare=False,
    ),
    function(
        "logistic",
        EVERYWHERE,
        _logistic_slope,
        anchor=(0, 0.5),
        ulps=16,
        image=(-math.inf, 1),
        rare=False,
        minus_zero="never",
    ),
    _logarithm(
        "log",
        Range(0),
        lambda g, x, y: g.div(g.one, x),
        anchor=(1, 0),
        ulps=8,
        rare=False,
        series=_log_series,
        keeps_infinity=always,
    ),
    _logarithm(
        "log2",
        Range(0),
        lambda g, x, y: g.div(g.near(1 / math.log(2)), x),
        anchor=(1, 0),
        ulps=8,
        plain=jnp.log2,
    ),
    _logarithm("log1p", Range(-1), ulps=512, rare=False, chords=True, minus_zero="kept"),
    Operation(
        "logaddexp",
        EVERYWHERE,
        lambda g, y, a, b: [
            (a, g.make("logistic", g.sub(a, b))),
            (b, g.make("logistic", g.sub(b, a))),
        ],
        spellings=(Spelling("logaddexp", jnp.logaddexp),),
        commutes=True,
        keeps_nan=True,
    ),
    Operation(
        "x_log_x",  # only `presolve/reformulation.py` makes it
        Range(0, ends="open"),
        unary(lambda g, x, y: g.add(g.one, g.make("log", x))),
        smooth=True,
        keeps_nan=True,
    ),
    function(
        "cbrt",
        EVERYWHERE,
        lambda g, x, y: g.div(g.one, g.mul(g.constant(3), g.make("square", y))),
        ulps=256,  # XLA may take a power, whose exponent 1 / 3 is rounded
        exact=lambda x: (root := rationals.root(abs(x), 3)) and rationals.sign(x) * root,
        minus_zero="kept",
    ),
    _circular("sin", EVERYWHERE, rare=False),
    _circular("cos", EVERYWHERE, anchor=(0, 1), rare=False),
    _circular(
        "tan",
        lambda g, x, _: (nonzero(g, g.make("cos", x)), g.one),
        pole="the cosine in a tangent",
    ),
    _like_identity(
        "asin",
        _UNIT,
        lambda g, x, y: _inverse_root(g, _one_minus_square(g, x)),
        ulps=16,
        image=_RIGHT_ANGLE,
    ),
    function(
        "acos",
        _UNIT,
        lambda g, x, y: g.make("neg", _inverse_root(g, _one_minus_square(g, x))),
        anchor=(1, 0),
        ulps=16,
        image=(0, _PI),
        increasing=False,
    ),
    _like_identity("atan", EVERYWHERE, ulps=16, image=_RIGHT_ANGLE, rare=False),
    # With its domain spelt out, it is also told whether each operand may be -0.0.
    Operation(
        "atan2",
        EVERYWHERE,
        _angle_slopes,
        jumps=_angle_jumps,
        spellings=(Spelling("atan2"),),
        plain=lax.atan2,
        operands=2,
        survives_infinity=if_all_finite,
    ),
    _like_identity("sinh", EVERYWHERE, ulps=2048),
    function("cosh", EVERYWHERE, anchor=(0, 1), ulps=2048, even=True, minus_zero="never"),
    _like_identity(
        "tanh",
        EVERYWHERE,
        lambda g, x, y: _one_minus_square(g, y),
        ulps=32,
        image=(-1, 1),
        rare=False,
    ),
    _like_identity(
        "asinh",
        EVERYWHERE,
        lambda g, x, y: _inverse_root(g, g.add(g.one, g.make("square", x))),
        ulps=512,
    ),
    function(
        "acosh",
        Range(1, ends="closed"),
        lambda g, x, y: _inverse_root(g, g.sub(g.make("square", x), g.one)),
        anchor=(1, 0),
        ulps=512,
    ),
    _like_identity(
        "atanh", Range(-1, 1), lambda g, x, y: g.div(g.one, _one_minus_square(g, x)), ulps=512
    ),
)
