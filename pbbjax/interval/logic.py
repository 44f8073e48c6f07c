"""Conditions that may be known while tracing: a Python bool costs no compiled operation."""

from functools import reduce
from typing import Any

import numpy as np
from jax import lax

Array = Any  # a JAX array or tracer, or a NumPy constant
Flag = Any  # a boolean Array, or a Python bool that holds for every element


def spread(x: Array, shape: tuple[int, ...]) -> Array:
    """Broadcast `x` to `shape` by NumPy's rules."""
    own = np.shape(x)
    if own == shape:
        return x
    return lax.broadcast_in_dim(x, shape, tuple(range(len(shape) - len(own), len(shape))))


def aligned(*arrays: Array) -> list[Array]:
    """Broadcast arrays against each other, leaving scalars, which `lax` accepts, alone."""
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    return [spread(x, shape) if np.shape(x) else x for x in arrays]


def both(*flags: Flag) -> Flag:
    """Conjunction."""
    if any(flag is False for flag in flags):
        return False
    unknown = {id(flag): flag for flag in flags if flag is not True}
    return reduce(lax.bitwise_and, unknown.values()) if unknown else True


def either(*flags: Flag) -> Flag:
    """Disjunction."""
    if any(flag is True for flag in flags):
        return True
    unknown = {id(flag): flag for flag in flags if flag is not False}
    return reduce(lax.bitwise_or, unknown.values()) if unknown else False


def negate(flag: Flag) -> Flag:
    """Negation."""
    return not flag if isinstance(flag, bool) else lax.bitwise_not(flag)


def smaller(a: Array, b: Array) -> Array:
    """For numbers that are not NaN, which saves `lax.min` most of its instructions."""
    return where(lax.lt(a, b), a, b)


def larger(a: Array, b: Array) -> Array:
    """The twin of `smaller`."""
    return where(lax.gt(a, b), a, b)


def where(flag: Flag, yes: Array, no: Array) -> Array:
    """`yes` where the flag holds and `no` elsewhere, broadcast against each other."""
    if isinstance(flag, bool):
        return yes if flag else no
    if yes is no:
        return yes
    shape = np.broadcast_shapes(np.shape(flag), np.shape(yes), np.shape(no))
    flag = spread(flag, shape) if np.shape(flag) else flag
    return lax.select(flag, spread(yes, shape), spread(no, shape))
