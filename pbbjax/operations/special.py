"""The error function and its inverses, sinc, log gamma, and the factor of a logarithmic mean."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy import special

from pbbjax.operations.domains import EVERYWHERE, Range
from pbbjax.operations.functions import function
from pbbjax.operations.record import Graph, Operation, Spelling, if_all_finite, unary


def _bell(sign: int, g: Graph, x: int, y: int) -> int:
    height = g.near(sign * 2 / math.sqrt(math.pi))
    return g.mul(height, g.make("exp", g.make("neg", g.make("square", x))))


def _quantile_slope(g: Graph, x: int, y: int) -> int:
    growth = g.make("exp", g.mul(g.constant(0.5), g.make("square", y)))
    return g.mul(g.near(math.sqrt(2 * math.pi)), growth)


def _inverse_error(x: Any) -> Any:
    """XLA's own rounds 1 - x ** 2, which costs up to six digits. In the tails, 1 - |x| is exact."""
    tail = jnp.copysign(special.ndtri(0.5 * (1 - abs(x))) * math.sqrt(0.5), x)
    return jnp.where(abs(x) > 0.5, tail, lax.erf_inv(x))


def _up_to_a_pole(g: Graph, z: int, _: int) -> tuple[int, int]:
    inside, closure = (g.all(g.make("le", g.zero, z), g.make(op, z, g.one)) for op in ("lt", "le"))
    return inside, closure


def _next_order(g: Graph, x: int, y: int) -> int:
    op, _, order = g.nodes[y]
    return g.make(op, x, param=order + 1)


# The parameter is the order of the derivative.
_with_derivatives = partial(
    Operation, slopes=unary(_next_order), smooth=True, survives_infinity=if_all_finite
)

RECORDS = (
    function("erf", EVERYWHERE, partial(_bell, 1), ulps=16, image=(-1, 1), minus_zero="kept"),
    function(
        "erfc",
        EVERYWHERE,
        partial(_bell, -1),
        anchor=(0, 1),
        ulps=2048,
        image=(-math.inf, 2),
        increasing=False,
    ),
    function(
        "ndtri",  # the normal quantile
        Range(0, 1),
        _quantile_slope,
        anchor=(0.5, 0),
        ulps=64,
        plain=special.ndtri,
        spellings=(Spelling("ndtri", jax.jit(special.ndtri)), Spelling("_ndtri", special.ndtri)),
    ),
    function(
        "erf_inv",
        Range(-1, 1),
        lambda g, x, y: g.mul(g.near(math.sqrt(math.pi) / 2), g.make("exp", g.make("square", y))),
        ulps=128,
        plain=_inverse_error,
    ),
    _with_derivatives(
        "sinc", EVERYWHERE, spellings=(Spelling("sinc", jnp.sinc, 0),), keeps_nan=True
    ),
    _with_derivatives("log_gamma", Range(0)),
    # See `graph/log_mean.py`. Only `presolve/products.py` makes it.
    _with_derivatives("atanh_ratio", _up_to_a_pole, keeps_nan=True),
)
