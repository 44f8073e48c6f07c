"""Lets NumPy do JAX's simplest operations in a plain call.

Outside `jit`, JAX compiles each operation that it has not met, which takes some 20 ms apiece.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend import core

_NAMESAKES = (
    "abs add cbrt ceil cos cosh exp expm1 floor log log1p sign sin sinh sqrt square tan tanh"
)
_ELEMENTWISE = {name: getattr(np, name) for name in _NAMESAKES.split()} | {
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "div": np.divide,
    "max": np.maximum,
    "min": np.minimum,
    "mul": np.multiply,
    "neg": np.negative,
    "pow": np.power,
    "sub": np.subtract,
}
_RULES: dict[str, Callable[[list[np.ndarray], dict[str, Any]], Any]] = {
    "broadcast_in_dim": lambda a, p: _spread(a[0], p["shape"], p["broadcast_dimensions"]),
    "concatenate": lambda a, p: np.concatenate(a, p["dimension"]),
    "convert_element_type": lambda a, p: a[0] if p["new_dtype"] == np.float64 else None,
    "integer_pow": lambda a, p: a[0] ** p["y"],
    "reduce_max": lambda a, p: a[0].max(axis=tuple(p["axes"])),
    "reduce_min": lambda a, p: a[0].min(axis=tuple(p["axes"])),
    "reduce_prod": lambda a, p: a[0].prod(axis=tuple(p["axes"])),
    "reduce_sum": lambda a, p: a[0].sum(axis=tuple(p["axes"])),
    "stack": lambda a, p: np.stack(a, p["axis"]),
    "stage": lambda a, p: a[0],
}


@contextlib.contextmanager
def evaluating() -> Iterator[None]:
    """Within, and with `jit` off, those operations on float64 give read-only arrays of NumPy's.

    So a function that counts on JAX's own arrays may fail here.
    """
    with core.take_current_trace() as outer, core.set_current_trace(_Evaluation(outer)):
        yield


class _Evaluation(jax.core.Trace):
    def __init__(self, outer: Any) -> None:
        super().__init__()
        self._outer = outer

    def stage_value(self, value: Any) -> Any:
        return value

    def process_primitive(self, primitive: Any, args: Any, params: dict[str, Any], /) -> Any:
        with core.set_current_trace(self._outer):
            found = _result(primitive.name, args, params)
            return primitive.bind(*args, **params) if found is None else found


def _result(name: str, args: Any, params: dict[str, Any]) -> Any:
    """None if it is left to JAX."""
    if name not in _ELEMENTWISE and name not in _RULES:
        return None
    arrays = [np.asarray(each) for each in args]
    if name != "convert_element_type" and any(each.dtype != np.float64 for each in arrays):
        return None
    found = _ELEMENTWISE[name](*arrays) if name in _ELEMENTWISE else _RULES[name](arrays, params)
    if found is None:
        return None
    found = np.array(found, np.float64)
    found.flags.writeable = False
    return found[()]


def _spread(array: np.ndarray, shape: tuple[int, ...], axes: tuple[int, ...]) -> np.ndarray:
    sizes = dict(zip(axes, array.shape, strict=True))
    return np.broadcast_to(array.reshape([sizes.get(i, 1) for i in range(len(shape))]), shape)
