"""Between the user's values, cells, and what NumPy and JAX take."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from pbbjax.modelling.numpy_tracing.pool import Cells, Pool


def is_cells(value: Any) -> bool:
    return issubclass(type(value), Cells)


def cells_in(value: Any) -> Iterator[Cells]:
    if is_cells(value):
        yield value
    elif _is_nested(value):
        for item in value.flat if type(value) is np.ndarray else value:
            yield from cells_in(item)


def is_known(value: Any) -> bool:
    return not isinstance(value, jax.core.Tracer) and all(c.is_known for c in cells_in(value))


def replaced(value: Any, convert: Callable[[Cells], Any]) -> Any:
    """`value` with each of the cells in it converted."""
    if is_cells(value):
        return convert(value)
    if not any(True for _ in cells_in(value)):
        return value
    items = value.tolist() if type(value) is np.ndarray else value
    if is_cells(items):
        return convert(items)
    return (tuple if isinstance(items, tuple) else list)(replaced(i, convert) for i in items)


def example(cells: Cells) -> Any:
    """Real values of the same shape and type, from which NumPy tells those of a result."""
    if cells.is_known:
        values = cells.read()
    else:
        values = np.full_like(cells.every, cells.dtype.kind in "fc", cells.dtype)
        if values.ndim > 1 and cells.dtype.kind in "fc":  # a matrix that can be factorised
            values += np.eye(*values.shape[-2:])
    return values[()] if cells.is_scalar else values


def as_cells(pool: Pool, value: Any, dtype: Any = None) -> Cells:
    """As `np.asarray`: a number, an array, or nested lists of them."""
    if not _is_nested(value) or not any(True for _ in cells_in(value)):
        if not is_cells(value):
            traced = isinstance(value, jax.core.Tracer)
            value = value if traced else np.asarray(value, dtype)
            value = pool.add(value, known=not traced, like=np.empty(value.shape, bool))
        return cast(value, value.dtype if dtype is None else np.dtype(dtype))
    if type(value) is np.ndarray:
        return as_cells(pool, value.tolist(), dtype)
    items = [as_cells(pool, item, dtype) for item in value]
    common = np.result_type(*{item.dtype for item in items})
    return pool.kind(pool, np.array([cast(item, common).addresses for item in items]), common)


def cast(cells: Cells, dtype: np.dtype) -> Cells:
    if cells.dtype == dtype:
        return cells
    values = example(cells) if cells.pool.dry else cells.read()
    known = cells.is_known
    new = cells.pool.add(values.astype(dtype), known, like=cells.every)
    vars(new)["mask"] = cells.mask
    return new


def held(pool: Pool, result: Any) -> Any:
    """A known result. An array of floats becomes cells, since the user may write to it."""
    if type(result) in (list, tuple):
        return type(result)(held(pool, item) for item in result)
    writable = type(result) is np.ndarray and result.dtype.kind in "fc"
    return pool.add(result, known=True) if writable else result


def _is_nested(value: Any) -> bool:
    return isinstance(value, list | tuple) or (type(value) is np.ndarray and value.dtype == object)
