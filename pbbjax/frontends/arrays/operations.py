"""NumPy's functions on cells: moves and writes here, and arithmetic in other modules."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pbbjax.frontends import refusals
from pbbjax.frontends.arrays import conversion, elementwise, indexing, tables, twins
from pbbjax.frontends.arrays.cells import Cells, is_cells
from pbbjax.frontends.arrays.computing import computed
from pbbjax.frontends.arrays.conversion import as_cells, cells_in, example, replaced
from pbbjax.frontends.containers import is_pandas
from pbbjax.frontends.refusals import Untraceable
from pbbjax.frontends.trace import Trace
from pbbjax.graph.nodes import names

# These are run on the nodes of the elements of their first argument.
_MOVES = names(
    "array_split atleast_1d atleast_2d atleast_3d broadcast_to copy delete diagonal "
    "dsplit expand_dims flip fliplr flipud hsplit matrix_transpose moveaxis ravel repeat reshape "
    "resize roll rollaxis rot90 sliding_window_view split squeeze swapaxes take take_along_axis "
    "tile transpose unstack vsplit"
)
_JOINS = names("column_stack concatenate dstack hstack stack vstack")
_QUERIES = names("iscomplexobj isrealobj ndim result_type shape size")
_PLACES = names("flatnonzero nonzero where")
_BLANKS = names("empty_like ones_like zeros_like")
_NEUTRAL: dict[str, Any] = {"sum": 0, "mean": 0, "prod": 1, "any": False, "all": True}
_NEUTRAL |= {"max": -np.inf, "amax": -np.inf, "min": np.inf, "amin": np.inf}
_UNLIKE_METHODS = names("argsort take")  # as methods of an array, these differ in JAX


def function(trace: Trace, fun: Callable[..., Any], args: tuple, options: dict[str, Any]) -> Any:
    """What `__array_function__` does."""
    name, out = fun.__name__, options.get("out")
    trace.is_unlike_jax |= name in _UNLIKE_METHODS
    if out is not None:
        return _written(trace, out, function(trace, fun, args, options | {"out": None}))
    if name in _QUERIES:
        return fun(*replaced(args, lambda cells: example(_whole(cells))), **options)
    if options.get("copy") is False or options.get("overwrite_input"):
        raise Untraceable(f"lets `np.{name}` write to its argument", "Assign its result instead.")
    if args and (moved := _moved(trace, fun, args, options)) is not NotImplemented:
        return moved
    if name in _NEUTRAL and args and is_cells(args[0]) and args[0].mask is not None:
        if len(args) > 1 or any(value is not None for value in options.values()):
            raise Untraceable(*refusals.LENGTH)
        return _reduced_under_mask(fun, args[0])
    for cells in cells_in([*args, *options.values()]):
        _whole(cells)
    if name in _PLACES and len(args) == 1 and (mask := as_cells(trace, args[0], bool)).ndim == 1:
        found = indexing.get(as_cells(trace, np.arange(len(mask))), mask)
        return found if name == "flatnonzero" else (found,)
    if len(args) == 3 and not options and not any(map(is_pandas, args)):
        for each in args if name in ("clip", "where") else ():
            conversion.require_plain(trace, each)
        if name == "where" and (found := elementwise.where(trace, *args)) is not NotImplemented:
            return found
        if name == "clip" and not any(end is None for end in args):
            return np.minimum(np.maximum(as_cells(trace, args[0]), args[1]), args[2])
    return computed(trace, name, fun, twins.of_function(fun), args, options)


def ufunc(trace: Trace, fun: np.ufunc, method: str, args: tuple, options: dict[str, Any]) -> Any:
    """What `__array_ufunc__` does."""
    if method == "__call__" and not fun.signature and not options and any(map(is_pandas, args)):
        return tables.elementwise(trace, fun, args)
    out, *more = options.pop("out", (None,))
    twin = twins.of_ufunc(fun)
    if method == "at":
        whole = computed(trace, f"{fun.__name__}.at", _copying(fun), _copying(twin), args, {})
        _written(trace, args[0], whole)
        return None
    if more:
        raise Untraceable(f"gives `np.{fun.__name__}` two outputs", "Assign its results instead.")
    if method != "__call__" or fun.signature:
        args, name = replaced(args, _whole), f"{fun.__name__}.{method}".removesuffix(".__call__")
        result = computed(
            trace, name, getattr(fun, method), getattr(twin, method, None), args, options
        )
    else:
        where = options.pop("where", True)
        result = elementwise.ufunc(trace, fun, args, options)
        if where is not True:
            result = np.where(where, result, np.nan if out is None else out)
    if out is None or (is_cells(out) and out.is_scalar):  # a number's `+=` makes a new one
        return result
    return _written(trace, out, result)


def _reduced_under_mask(fun: Callable[..., Any], picked: Any) -> Any:
    mask, name = picked.mask, fun.__name__
    holds = mask.holding(mask.every.reshape(-1, *[1] * (picked.every.ndim - 1)))
    filled = np.where(holds, picked.holding(picked.every), _NEUTRAL[name])
    if name == "mean":
        return filled.sum() / np.broadcast_to(holds, filled.shape).sum()
    if np.isinf(_NEUTRAL[name]):
        none = ~holds.any()
        picked.trace.fail(as_cells(picked.trace, none).node, ValueError("the array is empty"))
    return fun(filled)


def _moved(trace: Trace, fun: Callable[..., Any], args: tuple, options: dict[str, Any]) -> Any:
    name, (first, *rest) = fun.__name__, args
    if name == "apply_along_axis":
        return _along_axis(trace, *args, **options)
    if name == "full_like":
        blank = np.zeros_like(first, *rest[1:], **options)
        result = as_cells(trace, blank)
        indexing.put(result, ..., rest[0])
        return result
    if name == "fill_diagonal" and is_cells(first):
        values = as_cells(trace, rest[0], first.dtype).nodes
        return fun(first.will_change(), values, *rest[1:], **options)
    if name == "copyto" and len(rest) == 1 and not options:
        _written(trace, first, rest[0])
        return None
    if name == "compress" and rest and conversion.is_known(first):
        cells = as_cells(trace, rest[0])
        moved = fun(replaced(first, example), cells.nodes, *rest[1:], **options)
        return cells.holding(moved)
    if (
        name == "take"
        and not conversion.is_known(rest)
        and len(rest) == 1
        and "mode" not in options
    ):
        table, axis = as_cells(trace, first), options.get("axis")
        if axis is None:
            table, axis = table.holding(table.nodes.ravel()), 0
        index = as_cells(trace, rest[0])
        index = conversion.cast(index, np.dtype(int)) if index.dtype == bool else index  # no mask
        taken = indexing.get(table, (*[slice(None)] * (axis % table.every.ndim), index))
        return taken.copy()
    if not conversion.is_known([*rest, *options.values()]) or options.get("dtype") is not None:
        return NotImplemented
    rest, options = replaced(rest, example), {k: replaced(v, example) for k, v in options.items()}
    if name in _BLANKS:
        blank = np.zeros_like if name == "empty_like" else fun
        return as_cells(trace, blank(example(_whole(as_cells(trace, first))), *rest, **options))
    if name in _MOVES and not (name.startswith("atleast") and rest):
        cells = as_cells(trace, first)
        found = fun(cells.nodes, *rest, **options)
        several = isinstance(found, list | tuple)
        return type(found)(map(cells.holding, found)) if several else cells.holding(found)
    if name in _JOINS:
        parts = [as_cells(trace, part) for part in first]
        dtype = np.result_type(*{part.dtype for part in parts})
        nodes = [conversion.cast(part, dtype).nodes for part in parts]
        return trace.cells(fun(nodes, *rest, **options), dtype)
    return NotImplemented


def _along_axis(trace: Trace, fun: Any, axis: int, array: Any, *args: Any, **options: Any) -> Any:
    cells, dtypes = as_cells(trace, array), list[np.dtype]()

    def on_nodes(nodes: np.ndarray) -> np.ndarray:
        result = as_cells(trace, fun(cells.holding(nodes), *args, **options), *dtypes[:1])
        dtypes.append(result.dtype)
        return result.nodes

    return trace.cells(np.apply_along_axis(on_nodes, axis, cells.nodes), dtypes[0])


def _written(trace: Trace, out: Any, result: Any) -> Any:
    trace.is_unlike_jax = True
    if not is_cells(out):
        if not conversion.is_known(result):
            raise trace.refuse(*refusals.FOREIGN)
        out[...] = replaced(result, example)
        return out
    new = as_cells(trace, result)
    if not np.can_cast(new.dtype, out.dtype, "same_kind"):
        raise TypeError(f"Cannot write {new.dtype} values into an array of {out.dtype}")
    if out.mask is None:
        indexing.put(out, ..., new)
    else:
        indexing.require_alike(out.mask, out.every.ndim, new)
        out.will_change()[...] = conversion.cast(new, out.dtype).every
    return out


def _copying(fun: Any) -> Callable[..., Any] | None:
    """`fun.at`, but returning the changed array."""

    def at(array: Any, *rest: Any) -> Any:
        if not isinstance(fun, np.ufunc):
            return fun.at(array, *rest, inplace=False)
        fun.at(array := array.copy(), *rest)
        return array

    return at if hasattr(fun, "at") else None


def _whole(cells: Cells) -> Cells:
    if cells.mask is not None:
        raise Untraceable(*refusals.LENGTH)
    return cells
