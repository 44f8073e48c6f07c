"""Checks that the traced graph is the user's own function, at a few points."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.batching import own_settings

_SMALL = 2000  # nodes. Beyond this, calling the function operation by operation takes too long
_PRECISION = 1e-11  # of a value: far above what another order of the sums would change
_WIDTHS = 100  # of the enclosure, which shows how far the function magnifies rounding


def sample(lower: np.ndarray, upper: np.ndarray, nodes: int) -> np.ndarray:
    """A few points `(n, N)` that are nothing special, in one box `(n,)`."""
    share = np.random.default_rng(0).uniform(0.05, 0.95, (len(lower), 3 if nodes <= _SMALL else 2))
    return lower[:, None] * (1 - share) + upper[:, None] * share


def disagreement(
    fun: Callable[[Any], Any], nodes: int, x: np.ndarray, low: np.ndarray, high: np.ndarray
) -> str | None:
    """A sentence on a point of `x` `(n, N)` at which `fun` leaves its enclosure `(k, N)`, if any.

    The first try passes a NumPy array, which is quick and avoids JAX's conversions. A function
    written for JAX need not bear that, so only the second try counts against it. That one passes a
    JAX array, with `jit` off so that no cached trace can answer.
    """
    for point, first, last in zip(x.T.copy(), low.T, high.T, strict=True):
        point.flags.writeable = False
        with own_settings(), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            with contextlib.suppress(Exception), jax.disable_jit(nodes <= _SMALL):
                if _outside(_values(fun, point), first, last) is None:
                    continue
            try:
                with jax.disable_jit():
                    values = _values(fun, jnp.asarray(point))
            except Exception:  # some of JAX's own functions need `jit`
                values = _values(fun, jnp.asarray(point))
            row = _outside(values, first, last)
        if row is not None:
            traced = "no value" if first[row] == np.inf else repr(float(first[row]))
            return (
                f"The function gives {float(values[row])!r} as its value {row} at x = "
                f"{point.tolist()}, but its trace gives {traced}. It must give the same values "
                "at every call: draw random numbers and update any state outside it."
            )
    return None


def _values(fun: Callable[[Any], Any], point: Any) -> np.ndarray:
    leaves = jax.tree.leaves(fun(point))
    return np.concatenate([np.zeros(0), *(np.asarray(leaf, float).ravel() for leaf in leaves)])


def _outside(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> int | None:
    """The first row that disagrees. Where floats fail, the real function may still have a value."""
    if not np.isfinite(values).all():
        return None
    slack = np.where(low < np.inf, _WIDTHS * (high - low), 0) + _PRECISION * abs(values) + 1e-300
    outside = np.flatnonzero((values < low - slack) | (values > high + slack))
    return int(outside[0]) if len(outside) else None
