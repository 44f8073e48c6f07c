"""The functions that NumPy does not dispatch, such as `np.zeros` and `np.array([a, b])`.

The walker sees such calls. It cannot look into a function without source, so while one of those
runs, these names in `numpy` lead to wrappers. A wrapper acts only for the user's own code on that
thread; every other caller gets the original.
"""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pbbjax.frontends import refusals
from pbbjax.frontends.arrays import conversion
from pbbjax.frontends.arrays.conversion import as_cells, holds_cells
from pbbjax.frontends.trace import Trace
from pbbjax.graph.nodes import names

_CONVERTERS = names("array asanyarray asarray ascontiguousarray")
_BLANKS = names("empty empty_like eye identity ones ones_like zeros zeros_like")
_FILLED = names("full full_like")
# These are dispatched on an array, but not on a list of arrays or on an index.
_OF_LISTS = names("amax amin clip max mean median min prod sort std sum take var")
UNDISPATCHED = _CONVERTERS | _BLANKS | _FILLED | _OF_LISTS
_lock, _local = threading.RLock(), threading.local()


def called(trace: Trace, name: str, original: Any, args: tuple, options: dict[str, Any]) -> Any:
    """One of `UNDISPATCHED`, on arguments that hold cells."""
    if name in _CONVERTERS:
        return _converted(trace, name, *args, **options)
    if name == "full":
        return _full(trace, *args, **options)
    if name in _OF_LISTS or name.endswith("_like"):
        args = (as_cells(trace, args[0]), *args[1:])
    return original(*args, **options)


def joined(trace: Trace, original: Any, key: Any) -> Any:
    """`np.r_[key]` or `np.c_[key]`."""
    parts = key if type(key) is tuple else (key,)
    arrays = {i: as_cells(trace, x) for i, x in enumerate(parts) if holds_cells(x)}
    made = original[tuple(np.asarray(arrays[i]) if i in arrays else x for i, x in enumerate(parts))]
    return as_cells(trace, made) if made.dtype == object else conversion.held(trace, made)


@contextlib.contextmanager
def making_cells(trace: Trace) -> Iterator[None]:
    with _lock:
        outer, _local.trace = getattr(_local, "trace", None), trace
        wrapped = () if outer else UNDISPATCHED | {"r_", "c_"}
        originals = {name: getattr(np, name) for name in wrapped}
        try:
            for name, original in originals.items():
                setattr(
                    np, name, _wrapper(name, original) if callable(original) else _Row(original)
                )
            yield
        finally:
            vars(np).update(originals)
            _local.trace = outer


def _trace() -> Trace | None:
    """That of the trace, if it is the user's code that has called the caller."""
    trace = getattr(_local, "trace", None)
    return trace if trace and refusals.is_users(sys._getframe(2)) else None


def _wrapper(name: str, original: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(original)
    def wrapper(*args: Any, **options: Any) -> Any:
        if (trace := _trace()) is None or not args:
            return original(*args, **options)
        if not holds_cells([*args, *options.values()]):
            made = original(*args, **options)
            if name in _OF_LISTS or (name in _CONVERTERS and not _is_new(made, args[0])):
                return made
            return conversion.held(trace, np.zeros_like(made) if "empty" in name else made)
        return called(trace, name, original, args, options)

    return wrapper


def _is_new(made: np.ndarray, given: Any) -> bool:
    return made is not given and made.base is None


def _converted(
    trace: Trace, name: str, given: Any, dtype: Any = None, order: Any = None, **options: Any
) -> Any:
    cells = as_cells(trace, given, None if dtype is object else dtype)
    options.setdefault("copy", True if name == "array" else None)
    order = "C" if name == "ascontiguousarray" else order or "K"
    nodes = np.array(cells.nodes, order=order, **options)
    if nodes is getattr(given, "node", None) and not given.in_jax:
        return given
    if dtype is None:
        trace.memory.copied(cells.every, nodes)
    return trace.cells(nodes, cells.dtype)


def _full(trace: Trace, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    value = as_cells(trace, fill_value, dtype)
    nodes = np.full(shape, value.nodes)
    if dtype is None and not value.types <= {float, np.float64}:
        trace.memory.may_be_whole(nodes, value.dtype)
    return value.holding(nodes)


class _Row:
    """`np.r_` or `np.c_`."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getitem__(self, key: Any) -> Any:
        trace = _trace()
        return self._original[key] if trace is None else joined(trace, self._original, key)
