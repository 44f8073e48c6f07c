"""Rigorous bounds on a function, and on its slopes, over boxes."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from pbbjax.interval import Program, compiler_options, self_test, trace

_CHUNK = 256  # boxes for each call of the kernel, so that one compilation serves any batch
_CHUNK_FLOATS = 2**24


def enclose(
    fun: Callable[..., Any], lower: ArrayLike, upper: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Rigorous bounds `(low, high)` on `fun` wherever it is defined in each box.

    `fun` takes one point (n,) and is written with `jax.numpy`. `lower` and `upper` are (..., n):
    leading axes are a batch of boxes, and ends may be infinite. The results have the batch's
    shape followed by the shape of `fun`'s value. `low > high` proves that `fun` is defined
    nowhere in the box. Poles, and the origin for `arctan2`, count as undefined.
    """
    lower, upper = _boxes(lower, upper)
    program, shape = _program(fun, lower.shape[-1])
    low, high = _run(program, False, lower, upper)
    return low.reshape(lower.shape[:-1] + shape), high.reshape(lower.shape[:-1] + shape)


def lipschitz(fun: Callable[..., Any], lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
    """Rigorous bounds (..., m, n) on |df_i / dx_j| over each box, for the m values of `fun`.

    The arguments are those of `enclose`; a scalar function has m = 1. A bound is `inf` where the
    box may hold a jump or a point at which the value is undefined. Kinks are allowed.
    """
    lower, upper = _boxes(lower, upper)
    program, _ = _program(fun, lower.shape[-1])
    low, high = _run(program, True, lower, upper)
    return np.maximum(np.abs(low), np.abs(high)).reshape(lower.shape[:-1] + low.shape[1:])


def _ends(name: str, value: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"`{name}` must be an array of shape (..., n): {error}") from error
    if array.dtype.kind not in "biuf":
        raise TypeError(f"`{name}` must hold real numbers, but got {value!r}.")
    if np.isnan(array).any():
        raise ValueError(f"`{name}` holds NaN. Use -inf or inf for a side without a bound.")
    return array.astype(np.float64)


def _boxes(lower: ArrayLike, upper: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    low, high = _ends("lower", lower), _ends("upper", upper)
    try:
        low, high = np.broadcast_arrays(low, high)
    except ValueError:
        raise ValueError(
            f"`lower` has shape {low.shape} and `upper` has shape {high.shape}. "
            "Give both the shape (..., n)."
        ) from None
    if not low.ndim or not low.shape[-1]:
        raise ValueError(
            f"`lower` and `upper` have shape {low.shape}, but need (..., n) with n >= 1. "
            "For one variable, write lower=[a], upper=[b]."
        )
    empty = (low > high) | (low == np.inf) | (high == -np.inf)
    if empty.any():
        place = tuple(np.argwhere(empty)[0].tolist())
        raise ValueError(
            f"No real number lies from `lower` = {low[place]} to `upper` = {high[place]}, at "
            f"index {list(place)}. Give lower <= upper, lower < inf and upper > -inf."
        )
    return low, high


def _program(fun: Callable[..., Any], n: int) -> tuple[Program, tuple[int, ...]]:
    """The traced function and the shape of its value; a list or tuple counts as stacked."""
    if not callable(fun):
        raise TypeError(f"`fun` must be a function of one point, but got {fun!r}.")
    results: list[Any] = []

    def recorded(x: jax.Array) -> Any:
        value = fun(x)
        results.append(jax.tree.structure(value))
        return value

    recorded.__wrapped__ = fun  # type: ignore[attr-defined]
    program = trace(recorded, n)
    program.check()
    stand_ins = jax.tree.unflatten(results[-1], [np.empty(shape) for shape in program.shapes])
    try:
        shape = np.asarray(stand_ins, float).shape
    except (TypeError, ValueError):  # parts of unlike shapes are ravelled and joined
        shape = (program.rows,)
    return program, shape


@lru_cache(maxsize=1)
def _rounding_survives() -> bool:
    return self_test()


@lru_cache(maxsize=32)
def _kernel(program: Program, slopes: bool) -> Callable[..., Any]:
    def bounds(lo: jax.Array, hi: jax.Array) -> tuple:
        if slopes:
            return program.enclose_with_slopes(lo, hi, sharp=True)[1]
        return program.enclose(lo, hi, sharp=True, textbook=True)[:2]

    return jax.jit(jax.vmap(bounds, -1, -1), compiler_options=compiler_options())


def _run(program: Program, slopes: bool, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Both ends, as (2, boxes, rows) or (2, boxes, rows, n)."""
    if not _rounding_survives():
        raise RuntimeError(
            "This JAX backend does not keep outward rounding, so no bound would be rigorous. "
            "Unset any fast-math option in XLA_FLAGS, or run with JAX_PLATFORMS=cpu."
        )
    lower, upper = (ends.reshape(-1, program.n) for ends in (lower, upper))
    count = len(lower)
    chunk = max(1, min(_CHUNK, _CHUNK_FLOATS // program.footprint))
    result = np.empty((2, count, program.rows, *([program.n] if slopes else [])))
    with jax.enable_x64(True):
        for start in range(0, count, chunk):
            rows = np.minimum(np.arange(start, start + chunk), count - 1)
            ends = _kernel(program, slopes)(lower[rows].T, upper[rows].T)
            result[:, start : start + chunk] = np.moveaxis(np.array(ends), -1, 1)[
                :, : count - start
            ]
    return result
