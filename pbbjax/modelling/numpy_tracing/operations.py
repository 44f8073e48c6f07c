"""NumPy's functions on cells: moves and writes here, and arithmetic by `computing.py`."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from pbbjax.graph.nodes import names
from pbbjax.modelling.numpy_tracing import conversion, indexing, refusals, twins
from pbbjax.modelling.numpy_tracing.computing import OF_FLOATS, computed, is_float, of_floats
from pbbjax.modelling.numpy_tracing.conversion import (
    as_cells,
    cells_in,
    example,
    is_cells,
    replaced,
)
from pbbjax.modelling.numpy_tracing.pool import Cells, Pool
from pbbjax.modelling.numpy_tracing.refusals import Untraceable

# These are run on the addresses of the elements of their first argument.
_MOVES = names(
    "array_split atleast_1d atleast_2d atleast_3d broadcast_to copy delete diagonal "
    "dsplit expand_dims flip fliplr flipud hsplit matrix_transpose moveaxis ravel repeat reshape "
    "resize roll rollaxis rot90 sliding_window_view split squeeze swapaxes take take_along_axis "
    "tile transpose unstack vsplit"
)
_JOINS = names("column_stack concatenate dstack hstack stack vstack")
_QUERIES = names("iscomplexobj isrealobj ndim result_type shape size")
_BLANKS = names("empty_like ones_like zeros_like")
_NEUTRAL = {"sum": 0, "prod": 1}
_UNLIKE_METHODS = names("argsort take")  # as methods of an array, these differ in JAX


def function(pool: Pool, fun: Callable[..., Any], args: tuple, options: dict[str, Any]) -> Any:
    """What `__array_function__` does."""
    name, out = fun.__name__, options.get("out")
    pool.unlike_jax |= name in _UNLIKE_METHODS
    if out is not None:
        return _written(pool, out, function(pool, fun, args, options | {"out": None}))
    if name in _QUERIES:
        return fun(*replaced(args, lambda cells: example(_whole(cells))), **options)
    if options.get("copy") is False or options.get("overwrite_input"):
        raise Untraceable(f"lets `np.{name}` write to its argument", "Assign its result instead.")
    if args and (moved := _moved(pool, fun, args, options)) is not NotImplemented:
        return moved
    if name in _NEUTRAL and args and is_cells(args[0]) and args[0].mask is not None:
        if len(args) > 1 or any(value is not None for value in options.values()):
            raise Untraceable(*refusals.LENGTH)
        picked, mask = args[0], args[0].mask
        holds = mask.at_addresses(mask.every.reshape(-1, *[1] * (picked.every.ndim - 1)))
        return fun(np.where(holds, picked.at_addresses(picked.every), _NEUTRAL[name]))
    for cells in cells_in([*args, *options.values()]):
        _whole(cells)
    return computed(pool, name, fun, twins.of_function(fun), args, options)


def ufunc(pool: Pool, fun: np.ufunc, method: str, args: tuple, options: dict[str, Any]) -> Any:
    """What `__array_ufunc__` does."""
    plain = method == "__call__" and fun in OF_FLOATS and not (options or pool.dry)
    if plain and all(map(is_float, args)):
        return of_floats(pool, fun, args)
    out, *more = options.pop("out", (None,))
    twin = twins.of_ufunc(fun)
    if method == "at":
        whole = computed(pool, f"{fun.__name__}.at", _copying(fun), _copying(twin), args, {})
        _written(pool, args[0], whole)
        return None
    if more:
        raise Untraceable(f"gives `np.{fun.__name__}` two outputs", "Assign its results instead.")
    if method != "__call__" or fun.signature:
        args, name = replaced(args, _whole), f"{fun.__name__}.{method}".removesuffix(".__call__")
        result = computed(
            pool, name, getattr(fun, method), getattr(twin, method, None), args, options
        )
    else:
        where = options.pop("where", True)
        result = _elementwise(pool, fun, twin, args, options)
        if where is not True:
            result = np.where(where, result, np.nan if out is None else out)
    if out is None or (is_cells(out) and out.is_scalar):  # a number's `+=` makes a new one
        return result
    return _written(pool, out, result)


def _moved(pool: Pool, fun: Callable[..., Any], args: tuple, options: dict[str, Any]) -> Any:
    name, (first, *rest) = fun.__name__, args
    if name == "apply_along_axis":
        return _along_axis(pool, *args, **options)
    if name == "full_like":
        blank = np.zeros_like(first, *rest[1:], **options)
        result = as_cells(pool, blank)
        indexing.put(result, ..., rest[0])
        return result
    if name == "fill_diagonal" and is_cells(first):
        pool.unlike_jax, values = True, as_cells(pool, rest[0], first.dtype)
        return fun(first.addresses, values.addresses, *rest[1:], **options)
    if name == "compress" and rest and conversion.is_known(first):
        cells = as_cells(pool, rest[0])
        moved = fun(replaced(first, example), cells.addresses, *rest[1:], **options)
        return cells.at_addresses(moved)
    if (
        name == "take"
        and not conversion.is_known(rest)
        and len(rest) == 1
        and "mode" not in options
    ):
        table, axis = as_cells(pool, first), options.get("axis")
        if axis is None:
            table, axis = table.at_addresses(table.addresses.ravel()), 0
        index = as_cells(pool, rest[0])
        index = conversion.cast(index, np.dtype(int)) if index.dtype == bool else index  # no mask
        taken = indexing.get(table, (*[slice(None)] * (axis % table.every.ndim), index))
        return taken if taken.is_scalar else taken.copy()
    if not conversion.is_known([*rest, *options.values()]) or options.get("dtype") is not None:
        return NotImplemented
    rest, options = replaced(rest, example), {k: replaced(v, example) for k, v in options.items()}
    if name in _BLANKS:
        blank = np.zeros_like if name == "empty_like" else fun
        made = blank(example(_whole(first)), *rest, **options)
        return conversion.held(pool, made) if first.is_known else pool.add(made, known=True)
    if name in _MOVES and not (name.startswith("atleast") and rest):
        cells = as_cells(pool, first)
        found = fun(cells.addresses, *rest, **options)
        several = isinstance(found, list | tuple)
        return type(found)(map(cells.at_addresses, found)) if several else cells.at_addresses(found)
    if name in _JOINS:
        parts = [as_cells(pool, part) for part in first]
        dtype = np.result_type(*{part.dtype for part in parts})
        addresses = [conversion.cast(part, dtype).addresses for part in parts]
        return pool.kind(pool, fun(addresses, *rest, **options), dtype)
    return NotImplemented


def _along_axis(pool: Pool, fun: Any, axis: int, array: Any, *args: Any, **options: Any) -> Any:
    cells, dtypes = as_cells(pool, array), list[np.dtype]()

    def on_addresses(addresses: np.ndarray) -> np.ndarray:
        result = as_cells(pool, fun(cells.at_addresses(addresses), *args, **options), *dtypes[:1])
        dtypes.append(result.dtype)
        return result.addresses

    return pool.kind(pool, np.apply_along_axis(on_addresses, axis, cells.addresses), dtypes[0])


def _elementwise(pool: Pool, fun: np.ufunc, twin: Any, args: tuple, options: dict[str, Any]) -> Any:
    # A single integer may have a negative power, as in Python.
    if fun is np.power and all(np.ndim(replaced(each, example)) == 0 for each in args):
        args = tuple(conversion.cast(a, np.dtype(float)) if _is_integer(a) else a for a in args)
    picked = next((cells for cells in cells_in(args) if cells.mask is not None), None)
    if picked is not None and picked.mask is not None:
        for each in args:
            indexing.require_alike(picked.mask, picked.every.ndim, each)
    key = (fun, *map(_identity, args), *options.items())
    if (result := pool.results.get(key)) is None:
        result = computed(pool, fun.__name__, fun, twin, args, options)
        if not is_cells(result):
            if picked is not None:
                raise Untraceable(*refusals.LENGTH)
            return result
        pool.results[key] = result
    addresses = result.every if result.is_scalar else result.every.copy("K")
    result = pool.kind(pool, addresses, result.dtype, None if picked is None else picked.mask)
    vars(result)["labels"] = _labels(args)
    return result


def _labels(args: tuple) -> tuple[list[Hashable], ...]:
    """Of an elementwise result. pandas would align operands whose labels differ."""
    found = [x.labels if is_cells(x) else tuple(map(list, getattr(x, "axes", ()))) for x in args]
    most = max(found, key=len)
    if any(own and own != most[-len(own) :] for own in found):
        raise Untraceable(*refusals.LABELS)
    return most


def _written(pool: Pool, out: Any, result: Any) -> Any:
    pool.unlike_jax = True
    if not is_cells(out):
        if not conversion.is_known(result):
            raise Untraceable(*refusals.FOREIGN)
        out[...] = replaced(result, example)
        return out
    new = as_cells(pool, result)
    if not np.can_cast(new.dtype, out.dtype, "same_kind"):
        raise TypeError(f"Cannot write {new.dtype} values into an array of {out.dtype}")
    if out.mask is None:
        indexing.put(out, ..., new)
    else:
        indexing.require_alike(out.mask, out.every.ndim, new)
        out.every[...] = conversion.cast(new, out.dtype).every
    return out


def _copying(fun: Any) -> Callable[..., Any] | None:
    """`fun.at`, but returning the changed array."""

    def at(array: Any, *rest: Any) -> Any:
        if not isinstance(fun, np.ufunc):
            return fun.at(array, *rest, inplace=False)
        fun.at(array := array.copy(), *rest)
        return array

    return at if hasattr(fun, "at") else None


def _is_integer(value: Any) -> bool:
    """An unknown whole number that comes from an `Integer`, and so is held in a float."""
    return (
        is_cells(value) and value.dtype == int and (value.pool.dry or value.read().dtype == float)
    )


def _whole(cells: Cells) -> Cells:
    if cells.mask is not None:
        raise Untraceable(*refusals.LENGTH)
    return cells


def _identity(value: Any) -> Hashable:
    if is_cells(value) and not value.is_known:
        return value.every.shape, value.every.tobytes(), value.is_scalar, value.dtype
    if not conversion.is_known(value):
        return object()
    array = np.asarray(replaced(value, example))
    return id(type(value)), array.dtype, array.shape, array.tobytes()
