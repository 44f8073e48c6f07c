"""Between the user's values, cells, and what NumPy takes."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from pbbjax.frontends import containers
from pbbjax.frontends.arrays import jaxprs
from pbbjax.frontends.arrays.arithmetic import REALS, is_number, node_of, types_of
from pbbjax.frontends.arrays.cells import Cells, is_cells
from pbbjax.frontends.refusals import MetJax, Untraceable
from pbbjax.frontends.trace import Trace

_NUMBERS = frozenset([bool, int, float, np.float64, np.int64, np.bool_, str])
_PLAIN = "Make that a plain array first: `data.compressed()` if masked, or `np.asarray(data)`."


def cells_in(value: Any) -> Iterator[Cells]:
    if is_cells(value):
        yield value
    elif (items := _items(value)) is not None and not _NUMBERS.issuperset(map(type, items)):
        for item in items:
            yield from cells_in(item)


def holds_cells(value: Any) -> bool:
    return any(True for _ in cells_in(value))


def is_known(value: Any) -> bool:
    return all(cells.is_known for cells in cells_in(value))


def replaced(value: Any, convert: Callable[[Cells], Any]) -> Any:
    """`value` with each of the cells in it converted."""
    if is_cells(value):
        return convert(value)
    if not holds_cells(value):
        return value
    items = _listed(value)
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


def as_cells(trace: Trace, value: Any, dtype: Any = None) -> Any:
    """As `np.asarray`: a number, an array, a table, or nested lists of them."""
    if not is_cells(value):
        value = _assembled(trace, value) if holds_cells(value) else _constants(trace, value, dtype)
        if dtype is not None and not value.is_scalar:
            trace.memory.may_be_whole(value.node, None)
    return value if dtype is None else cast(value, np.dtype(dtype))


def nodes_of(trace: Trace, value: Any) -> np.ndarray:
    """The nodes of `as_cells`, as an array."""
    return np.asarray(as_cells(trace, value).nodes)


def cast(cells: Cells, dtype: np.dtype) -> Any:
    if cells.dtype == dtype:
        return cells
    trace, nodes = cells.trace, np.array(cells.every)
    if not (dtype in (float, int) and np.can_cast(cells.dtype, dtype)):
        if dtype.kind not in "biufc":
            raise Untraceable(f"converts a value that depends on x to {dtype}", "Keep it a float.")
        if cells.is_known:
            nodes = trace.memory.nodes(cells.read().astype(dtype))
        else:
            whole = trace.kind(trace, nodes, cells.dtype)
            nodes[...] = jaxprs.applied(trace, lambda a: a.astype(dtype), [whole], dtype).nodes
    return wrapped(trace, int(nodes) if cells.is_scalar else nodes, dtype, cells.mask)


def wrapped(trace: Trace, nodes: Any, dtype: np.dtype, mask: Cells | None = None) -> Any:
    """Cells, even for a known number."""
    cells = trace.kind(trace, nodes, dtype, mask)
    if type(nodes) is int:
        cells.__dict__["types"] = frozenset([dtype.type])
    return cells


def held(trace: Trace, result: Any) -> Any:
    """A known result. An array of floats becomes cells, since the user may write to it."""
    if type(result) in (list, tuple):
        return type(result)(held(trace, item) for item in result)
    writable = type(result) is np.ndarray and result.dtype.kind in "fc"
    return as_cells(trace, result) if writable else result


def require_plain(trace: Trace, value: Any) -> None:
    """Refuses an operand that means more than its numbers."""
    if is_cells(value):
        return
    if isinstance(value, jax.core.Tracer):
        raise trace.signalled(MetJax())
    if type(value) is np.matrix or (type(value) is np.ma.MaskedArray and value.mask.any()):
        raise Untraceable(
            f"combines a value that depends on x with a `{type(value).__name__}`", _PLAIN
        )


def _constants(trace: Trace, value: Any, dtype: Any) -> Any:
    if type(value) is np.ndarray and (shadow := trace.memory.shadow(value)) is not None:
        return wrapped(trace, shadow, value.dtype)
    numbers = np.asarray(value, dtype)
    if numbers.dtype == object:
        numbers = np.array(numbers.tolist())
    if numbers.dtype.kind not in "biufc":
        raise TypeError(f"{value!r} is no number")
    nodes = trace.memory.nodes(numbers)
    is_number = not (numbers.ndim or isinstance(value, np.ndarray))
    return wrapped(trace, int(nodes) if is_number else nodes, numbers.dtype)


def _assembled(trace: Trace, value: Any) -> Any:
    if is_cells(items := _listed(value)):
        return items
    if all(map(is_number, items)) and (types := set().union(*map(types_of, items))) <= REALS:
        nodes = np.array([node_of(trace.g, item) for item in items])
        if len(types) > 1 and all(types_of(x) - {float, np.float64} for x in items):
            trace.memory.may_be_whole(nodes, np.result_type(*types))
        return wrapped(trace, nodes, np.result_type(*types))
    parts = [as_cells(trace, item) for item in items]
    common = np.result_type(*{part.dtype for part in parts})
    return wrapped(trace, np.array([cast(part, common).nodes for part in parts]), common)


def _listed(value: Any) -> Any:
    value = value.to_numpy() if containers.is_pandas(value) else value
    return value.tolist() if type(value) is np.ndarray else value


def _items(value: Any) -> Any:
    """None for what cannot hold cells."""
    if type(value) in _NUMBERS:
        return None
    if isinstance(value, list | tuple):
        return value
    if hasattr(type(value), "held_arrays"):
        return value.held_arrays()
    if containers.is_pandas(value):
        kinds = value.dtypes if value.ndim == 2 else [value.dtype]
        return value.to_numpy().ravel() if np.dtype(object) in list(kinds) else None
    return value.ravel() if type(value) is np.ndarray and value.dtype == object else None
