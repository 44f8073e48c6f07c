"""Instructions in plain floating point, element by element.

They evaluate a formula at points. Applied to both ends of an interval, they are also the exact
rules of the functions that only rise and never round, and the first step of the other functions.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy import special

from pbbjax.graph.nodes import FUNCTIONS, names
from pbbjax.interval.logic import Array, either, where
from pbbjax.interval.rounding import ONE, ZERO

Rule = Callable[[Array, Array, Array], Array]  # two registers, and the instruction's numbers


def flag(condition: Array) -> Array:
    """A condition as 0 or 1."""
    return lax.convert_element_type(condition, np.float64)


def _unary(function: Callable[[Array], Array]) -> Rule:
    return lambda a, b, numbers: function(a)


def _binary(function: Callable[[Array, Array], Array]) -> Rule:
    return lambda a, b, numbers: function(a, b)


def _chain(a: Array, b: Array) -> Array:
    return where(either(lax.eq(a, ZERO), lax.eq(b, ZERO)), ZERO, lax.mul(a, b))


def _trunc(x: Array) -> Array:
    return where(lax.lt(x, ZERO), lax.ceil(x), lax.floor(x))


_SPECIAL: dict[str, Any] = {"exp2": lambda x: lax.pow(np.float64(2), x), "log2": jnp.log2}
_UNARY: dict[str, Any] = {
    **{op: _SPECIAL.get(op) or getattr(lax, op) for op in sorted(FUNCTIONS)},
    **{op: getattr(lax, op) for op in ("neg", "abs", "sqrt", "floor", "ceil", "sign")},
    "ndtri": special.ndtri,
    "trunc": _trunc,
    "round_even": lambda x: lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN),
    "round_away": lax.round,
}
_BINARY: dict[str, Any] = {
    **{op: getattr(lax, op) for op in ("add", "sub", "mul", "div", "min", "max", "pow", "atan2")},
    "chain": _chain,
    "lt": lambda a, b: flag(lax.lt(a, b)),
    "le": lambda a, b: flag(lax.le(a, b)),
    "only": lambda a, b: where(lax.eq(b, ONE), a, np.float64(-0.0)),  # adding -0.0 changes nothing
}

RULES: dict[str, Rule] = {
    **{op: _unary(function) for op, function in _UNARY.items()},
    **{op: _binary(function) for op, function in _BINARY.items()},
    "fill": lambda a, b, numbers: lax.broadcast(numbers[0], a.shape),
    "times": lambda a, b, numbers: lax.mul(a, numbers[0]),
}
RARE = names("""
    acos acosh asin asinh atanh cbrt cosh erf erfc exp2 log2 ndtri round_away sinh tan
""")
