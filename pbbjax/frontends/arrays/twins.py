"""For each of NumPy's functions, one in JAX that gives the same values."""

import importlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.graph.nodes import names

_SPACING = 1e-30  # JAX takes knots that are closer than about this for one
_MODULES = {"numpy": jnp, "numpy.linalg": jnp.linalg, "numpy.fft": jnp.fft}
# NumPy leaves the order of these results open, or reads only a triangle where JAX reads all.
_WITHOUT_TWIN = names("argpartition eigh eigvalsh partition")
READ_CONSTANTS = names("interp nanpercentile nanquantile percentile quantile")
# These give the same on whole numbers as on the floats that hold them.
KEEP_WHOLE = names("""
    absolute add add.accumulate add.reduce amax amin clip cumprod cumsum diff dot einsum inner
    matmul max maximum min minimum multiply negative outer positive power prod remainder
    floor_divide sign sort square subtract sum tensordot trace where
""")


def of_function(fun: Callable[..., Any]) -> Any:
    """None if there is none."""
    module, name = _MODULES.get(fun.__module__), fun.__name__
    if module is None or name in _WITHOUT_TWIN:
        return None
    return _CORRECTED.get(name) or getattr(module, name, None)


def of_ufunc(fun: np.ufunc) -> Any:
    name = fun.__name__
    if getattr(np, name, None) is fun:
        return _CORRECTED.get(name) or getattr(jnp, name, None)
    if getattr(importlib.import_module("scipy.special"), name, None) is fun:
        return getattr(importlib.import_module("jax.scipy.special"), name, None)
    return None


def _argsort(
    a: Any, axis: Any = -1, kind: Any = None, order: Any = None, stable: Any = None
) -> Any:
    """By default, NumPy puts equal elements in an order that depends on the processor."""
    return jnp.argsort(a, axis, stable=bool(stable) or kind in ("stable", "mergesort"))


def _cholesky(a: Any, upper: bool = False) -> Any:
    """NumPy reads one triangle."""
    lower = jnp.matrix_transpose(a).conj() if upper else a
    factor = jnp.linalg.cholesky(lower, symmetrize_input=False)
    return jnp.matrix_transpose(factor).conj() if upper else factor


def _interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    """At a double last knot, NumPy takes the later value."""
    line = jnp.interp(x, xp, fp, left, right, period)
    if period is not None:
        return line
    if not isinstance(xp, jax.core.Tracer):
        if not ((np.diff(xp) > _SPACING) | (np.diff(xp) == 0)).all():
            raise ValueError(f"its knots do not rise, or by less than {_SPACING}")
        if len(xp) < 2 or xp[-2] < xp[-1]:
            return line
    return jnp.where(x == xp[-1], fp[-1], line)


def _order_statistic(name: str) -> Callable[..., Any]:
    """JAX rounds a place between two elements otherwise, so NumPy finds the places."""

    def twin(a: Any, q: Any, axis: Any = None, method: str = "linear", **options: Any) -> Any:
        if method == "linear":
            return getattr(jnp, name)(a, q, axis, **options)
        if name.startswith("nan") or options or isinstance(q, jax.core.Tracer) or np.ndim(axis):
            raise ValueError(f"method={method!r} takes only fixed quantiles along one axis")
        ordered = jnp.sort(jnp.ravel(a) if axis is None else jnp.moveaxis(a, axis, 0), axis=0)
        place = getattr(np, name)(np.arange(len(ordered), dtype=float), q, method=method)
        low, high = np.floor(place).astype(int), np.ceil(place).astype(int)
        share = np.reshape(place - low, np.shape(place) + (1,) * (ordered.ndim - 1))
        value = ordered[low] * (1 - share) + ordered[high] * share if share.any() else ordered[low]
        return jnp.where(jnp.isnan(ordered[-1]), jnp.nan, value)

    return twin


_CORRECTED: dict[str, Callable[..., Any]] = {
    "argsort": _argsort,
    "cholesky": _cholesky,
    "interp": _interp,
    **{name: _order_statistic(name) for name in names("quantile percentile")},
    **{name: _order_statistic(name) for name in names("nanquantile nanpercentile")},
}
