"""The functions that NumPy does not dispatch, such as `np.zeros` and `np.array([a, b])`.

While a function is traced, these names in `numpy` lead to wrappers. A wrapper acts only for the
user's own code on the tracing thread; every other caller gets the original.
"""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pbbjax.graph.nodes import names
from pbbjax.modelling.numpy_tracing import conversion, operations, refusals
from pbbjax.modelling.numpy_tracing.conversion import as_cells, cells_in
from pbbjax.modelling.numpy_tracing.pool import Pool

_CONVERTERS = names("array asanyarray asarray ascontiguousarray")
_BLANKS = names("empty empty_like eye identity ones ones_like zeros zeros_like")
_FILLED = names("full full_like")
# These are dispatched on an array, but not on a list of arrays or on an index.
_OF_LISTS = names("amax amin clip max mean median min prod sort std sum take var")
_lock, _local = threading.RLock(), threading.local()


def is_tracing() -> bool:
    return getattr(_local, "pool", None) is not None


def as_array(value: Any) -> Any:
    """`np.asarray(value, float)` as the traced function would see it."""
    return as_cells(_local.pool, value, float)


def as_integers(cells: Any) -> Any:
    """Unknown floats that are whole numbers, under the type that they have in a plain call."""
    return cells.pool.kind(cells.pool, cells.addresses, np.dtype(int))


@contextlib.contextmanager
def making_cells(pool: Pool) -> Iterator[None]:
    with _lock:
        outer, _local.pool = getattr(_local, "pool", None), pool
        wrapped = () if outer else _CONVERTERS | _BLANKS | _FILLED | _OF_LISTS | {"r_", "c_"}
        originals = {name: getattr(np, name) for name in wrapped}
        try:
            for name, original in originals.items():
                setattr(
                    np, name, _wrapper(name, original) if callable(original) else _Row(original)
                )
            yield
        finally:
            vars(np).update(originals)
            _local.pool = outer


def _pool() -> Pool | None:
    """That of the trace, if it is the user's code that has called the caller."""
    pool = getattr(_local, "pool", None)
    return pool if pool and refusals.is_users(sys._getframe(2)) else None


def _wrapper(name: str, original: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(original)
    def wrapper(*args: Any, **options: Any) -> Any:
        if (pool := _pool()) is None or not args:
            return original(*args, **options)
        if not any(True for _ in cells_in([*args, *options.values()])):
            made = original(*args, **options)
            if name in _OF_LISTS or (name in _CONVERTERS and not _is_new(made, args[0])):
                return made
            return conversion.held(pool, np.zeros_like(made) if "empty" in name else made)
        if name in _CONVERTERS:
            return _converted(pool, name, *args, **options)
        if name == "full":
            return _full(pool, *args, **options)
        if name == "full_like":
            return operations.function(pool, original, args, options)
        if name in _OF_LISTS:
            args = (as_cells(pool, args[0]), *args[1:])
        return original(*args, **options)

    return wrapper


def _is_new(made: np.ndarray, given: Any) -> bool:
    return made is not given and made.base is None


def _converted(
    pool: Pool, name: str, given: Any, dtype: Any = None, order: Any = None, **options: Any
) -> Any:
    cells = as_cells(pool, given, None if dtype is object else dtype)
    options.setdefault("copy", True if name == "array" else None)
    order = "C" if name == "ascontiguousarray" else order or "K"
    addresses = np.array(cells.addresses, order=order, **options)
    return given if addresses is getattr(given, "every", None) else cells.at_addresses(addresses)


def _full(pool: Pool, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    value = as_cells(pool, fill_value, dtype)
    return value.at_addresses(np.full(shape, value.addresses))


class _Row:
    """`np.r_` or `np.c_`."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __getitem__(self, key: Any) -> Any:
        made = self._original[key]
        if (pool := _pool()) is None:
            return made
        return as_cells(pool, made) if made.dtype == object else conversion.held(pool, made)
