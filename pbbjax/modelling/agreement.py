"""Checks that the traced graph is the user's own function, at a few points."""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.batching import own_settings
from pbbjax.files.quiet import quietly
from pbbjax.graph.from_jax.tracing import with_jaxpr
from pbbjax.modelling import in_numpy

_SMALL = 2000  # nodes. Beyond this, calling the function operation by operation takes too long
_PRECISION = 1e-9  # of a value: far above what another order of the sums would change
_COARSE_PRECISION = 1e-4
_CANCELLATION = 1e-13  # what may be left of a sum of constants that is 0 in another order
_WIDTHS = 100  # of the enclosure, which shows how far the function magnifies rounding


def sample(lower: np.ndarray, upper: np.ndarray, nodes: int) -> np.ndarray:
    """A few points `(n, N)` that are nothing special, in one box `(n,)`."""
    share = np.random.default_rng(0).uniform(0.05, 0.95, (len(lower), 3 if nodes <= _SMALL else 2))
    return lower[:, None] * (1 - share) + upper[:, None] * share


def disagreement(
    fun: Callable[[Any], Any],
    nodes: int,
    x: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    in_jax: bool = True,
) -> str | None:
    """A sentence on a point of `x` `(n, N)` at which `fun` leaves its enclosure `(k, N)`, if any.

    The first try passes a NumPy array, which is quick and avoids JAX's conversions. A function
    written for JAX need not bear that, so only the second try counts against it. That one passes a
    JAX array, with `jit` off so that no cached trace can answer. Before both, a small function is
    tried with its operations `in_numpy`, which spares their compilation.
    """
    cause, compiled, quick = None, in_jax and nodes > _SMALL, in_jax and nodes <= _SMALL
    with np.errstate(all="ignore"), quietly():
        for point, first, last in zip(x.T.copy(), low.T, high.T, strict=True):
            point.flags.writeable = False
            if quick:
                values = _values(in_numpy.evaluating()(fun), np.asarray, point, jit=False)
                if values is not None and _agrees(values, first, last):
                    continue
                quick = values is not None
            values = _values(fun, np.asarray, point, jit=nodes > _SMALL)
            if values is not None and _outside(values, first, last, _PRECISION) is None:
                continue
            values = _values(fun, jnp.asarray, point, jit=False)
            if values is None:  # some of JAX's own functions need `jit`
                values, compiled = _values(fun, jnp.asarray, point, jit=True), True
            if values is None or _outside(values, first, last, _PRECISION) is None:
                continue
            coarse = _rounds_coarsely(fun, len(x))
            if coarse and (first == np.inf).any():  # floats solve even a singular system
                continue
            precision = _COARSE_PRECISION if coarse else _PRECISION
            if (row := _outside(values, first, last, precision)) is not None:
                cause = _sentence(point, row, values[row], first[row])
                break
        if compiled:
            _leave_no_conversions(fun, len(x))
    return cause


def _values(
    fun: Callable[[Any], Any], convert: Callable[[Any], Any], point: np.ndarray, jit: bool
) -> np.ndarray | None:
    """None if the call fails, as it may for a function that counts on being traced."""
    with contextlib.suppress(Exception), own_settings(), jax.disable_jit(not jit):
        leaves = jax.tree.leaves(fun(convert(point)))
        return np.concatenate([np.zeros(0), *(np.asarray(leaf, float).ravel() for leaf in leaves)])
    return None


def outside(
    values: np.ndarray, low: np.ndarray, high: np.ndarray, precision: float = _PRECISION
) -> np.ndarray:
    """Which of the finite `values` `(k, ...)` leave their enclosures by more than rounding does."""
    with np.errstate(all="ignore"):
        largest = np.where(np.isfinite(values), abs(values), 0).max(axis=0, initial=0)
        slack = np.where(low < np.inf, _WIDTHS * (high - low), 0) + precision * abs(values)
        slack += _CANCELLATION * np.minimum(largest, 1) + 1e-300
        return (values < low - slack) | (values > high + slack)


def _agrees(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> bool:
    return bool(np.isfinite(values).all() and not outside(values, low, high).any())


def _outside(values: np.ndarray, low: np.ndarray, high: np.ndarray, precision: float) -> int | None:
    """The first row that disagrees. Where floats fail, the real function may still have a value."""
    rows = np.flatnonzero(outside(values, low, high, precision))
    return int(rows[0]) if len(rows) and np.isfinite(values).all() else None


def _rounds_coarsely(fun: Callable[[Any], Any], n: int) -> bool:
    """Whether JAX may lose many digits where the graph is exact.

    It may round to 32 bits, as between the values of a table, or solve an ill-conditioned system.
    """
    text = with_jaxpr(fun, n, (), str)
    return "f32[" in text or "triangular_solve[" in text


def _leave_no_conversions(fun: Callable[[Any], Any], n: int) -> None:
    """Tracing ends by clearing JAX's caches if they hold float64 forms of the user's arrays."""
    if not jax.config.values["jax_enable_x64"]:
        with contextlib.suppress(Exception):
            with_jaxpr(fun, n, (), lambda _: None)


def _sentence(point: np.ndarray, row: int, value: float, low: float) -> str:
    traced = "no value" if low == np.inf else repr(float(low))
    return (
        f"The function gives {float(value)!r} as its value {row} at x = {point.tolist()}, but its "
        f"trace gives {traced}. It must give the same values at every call: draw random numbers "
        "and update any state outside it."
    )
