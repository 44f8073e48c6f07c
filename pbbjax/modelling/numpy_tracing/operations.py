"""NumPy's functions on cells: those that only move elements, and those that compute."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from pbbjax.graph.nodes import names
from pbbjax.modelling import containers
from pbbjax.modelling.numpy_tracing import conversion, indexing, refusals, twins
from pbbjax.modelling.numpy_tracing.conversion import (
    as_cells,
    cells_in,
    example,
    is_cells,
    replaced,
)
from pbbjax.modelling.numpy_tracing.pool import Cells, Pool
from pbbjax.modelling.numpy_tracing.refusals import MetJax, Untraceable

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
_OF_SEQUENCES = names("block choose multi_dot select")
_AVERAGES = names("average mean median std var")
_VIEWS = names("asarray_chkfinite diag einsum real real_if_close")  # where they give one
_OF_ORDER = names("argmax argmin argsort count_nonzero digitize searchsorted")
_OF_FLOATS: dict[np.ufunc, Callable[..., Any]] = {
    np.add: lax.add,
    np.subtract: lax.sub,
    np.multiply: lax.mul,
    np.divide: lax.div,
    np.negative: lax.neg,
    np.maximum: lax.max,
    np.minimum: lax.min,
}
_NEUTRAL = {"sum": 0, "prod": 1}
_KEYWORDS = {"a_min": "min", "a_max": "max"}  # JAX's names for NumPy's
_UNLIKE_METHODS = names("argsort take")  # as methods of an array, these differ in JAX
_REWRITE = "Write it with other operations."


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
    return _computed(pool, name, fun, twins.of_function(fun), args, options)


def ufunc(pool: Pool, fun: np.ufunc, method: str, args: tuple, options: dict[str, Any]) -> Any:
    """What `__array_ufunc__` does."""
    plain = method == "__call__" and fun in _OF_FLOATS and not (options or pool.dry)
    if plain and all(map(_is_float, args)):
        return _of_floats(pool, fun, args)
    out, *more = options.pop("out", (None,))
    twin = twins.of_ufunc(fun)
    if method == "at":
        whole = _computed(pool, f"{fun.__name__}.at", _copying(fun), _copying(twin), args, {})
        _written(pool, args[0], whole)
        return None
    if more:
        raise Untraceable(f"gives `np.{fun.__name__}` two outputs", "Assign its results instead.")
    if method != "__call__" or fun.signature:
        args, name = replaced(args, _whole), f"{fun.__name__}.{method}".removesuffix(".__call__")
        result = _computed(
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


def _is_float(value: Any) -> bool:
    if is_cells(value):
        return value.is_scalar and value.dtype == float and not value.is_known
    return type(value) in (float, np.float64) or (type(value) is int and abs(value) < 2**53)


def _of_floats(pool: Pool, fun: np.ufunc, args: tuple) -> Any:
    """Arithmetic on single numbers, of which a long loop in Python has little else."""
    key = (fun, *(int(each.every) if is_cells(each) else repr(each) for each in args))
    if key not in pool.results:
        given = (each.read() if is_cells(each) else np.float64(each) for each in args)
        pool.results[key] = pool.add_float(_OF_FLOATS[fun](*given))
    return pool.results[key]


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
    if fun is np.power and all(
        np.ndim(replaced(each, example)) == 0 for each in args
    ):  # as for Python's integers
        args = tuple(conversion.cast(a, np.dtype(float)) if _is_integer(a) else a for a in args)
    picked = next((cells for cells in cells_in(args) if cells.mask is not None), None)
    if picked is not None and picked.mask is not None:
        for each in args:
            indexing.require_alike(picked.mask, picked.every.ndim, each)
    key = (fun, *map(_identity, args), *options.items())
    if (result := pool.results.get(key)) is None:
        result = _computed(pool, fun.__name__, fun, twin, args, options)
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


def _computed(pool: Pool, name: str, fun: Any, twin: Any, args: tuple, options: dict) -> Any:
    """NumPy checks the arguments and gives the result's type and shape, and JAX its values."""
    known = all(map(conversion.is_known, [*args, *options.values()]))
    if not known and (twin is None or any(map(callable, args[1:] if name == "piecewise" else ()))):
        raise Untraceable(f"calls `{name}`, which has no twin in JAX", _REWRITE)
    if any(isinstance(each, jax.Array) for each in args):
        raise pool.object_to(MetJax())
    if not known:
        args = tuple(map(pool.snapshot, args))
        options = {key: pool.snapshot(value) for key, value in options.items()}
    examples: list[tuple[Cells, Any]] = []

    def remembered(cells: Cells) -> Any:
        examples.append((cells, example(cells)))
        return examples[-1][1]

    with np.errstate(all="ignore"):
        like = fun(
            *replaced(args, remembered), **{k: replaced(v, remembered) for k, v in options.items()}
        )
    like = like.to_numpy() if containers.is_table(like) and not known else like
    if (base := _viewed(like, examples)) is not None and _only_moves(name, like, examples):
        moved = fun(*replaced(args, lambda cells: cells.addresses), **options)
        return base.at_addresses(moved)
    if known:
        result = conversion.held(pool, like)
    else:
        result = _unknown(
            pool, name, _twin_values(pool, name, fun, twin, args, options, like), like
        )
    for part, model in zip(_parts(result), _parts(like), strict=True):
        if is_cells(part) and (base := _viewed(model, examples)) is not None:
            part.stand_for_view_of(base)
    return result


def _parts(result: Any) -> Sequence[Any]:
    return result if isinstance(result, list | tuple) else [result]


def _viewed(like: Any, examples: list[tuple[Cells, Any]]) -> Cells | None:
    """The operand of which NumPy's result is a view, if any."""
    arrays = (pair for pair in examples if type(pair[1]) is type(like) is np.ndarray)
    return next((cells for cells, array in arrays if np.may_share_memory(like, array)), None)


def _only_moves(name: str, like: np.ndarray, examples: list[tuple[Cells, Any]]) -> bool:
    """Whether a view's place depends on no values, so that it can be taken of the addresses."""
    return name in _VIEWS and len(examples) == 1 and like.dtype == examples[0][0].dtype


def _twin_values(
    pool: Pool, name: str, fun: Any, twin: Any, args: tuple, options: dict, like: Any
) -> Any:
    operands = list(cells_in([*args, *options.values()]))
    pool.unlike_jax |= name in ("add", "dot", "matmul") and like.dtype == bool  # JAX gets floats
    if pool.dry:
        return like
    # JAX would compute these in 32 bits from flags.
    inexact = (isinstance(fun, np.ufunc) and name != "ldexp") or name in _AVERAGES
    inexact = inexact and not isinstance(like, tuple) and like.dtype.kind == "f"

    gives_whole = any(np.asarray(part).dtype.kind in "iu" for part in _parts(like))
    gives_whole &= name not in _OF_ORDER
    in_floats = gives_whole and any(_is_whole(c) and not _is_whole(c.read()) for c in operands)

    counts_flags = inexact or (name in twins.KEEP_WHOLE - {"where"} and like.dtype != bool)

    def operand(value: Any) -> Any:
        if name in _OF_SEQUENCES and isinstance(value, list | tuple):
            return [
                operand(item) if name == "block" else array(item)
                for item in map(pool.snapshot, value)
            ]
        return array(value)

    def array(given: Any) -> Any:
        value = _array(pool, given)
        if not isinstance(value, jax.core.Tracer):
            return value
        if value.dtype != bool and not counts_flags and as_cells(pool, given).dtype == bool:
            value = value > 0.5  # flags that are held in floats
        if inexact or (name in twins.KEEP_WHOLE and in_floats):
            return value.astype(like.dtype if inexact else float) if _is_whole(value) else value
        dtype = as_cells(pool, given).dtype if is_cells(given) else value.dtype
        return value if value.dtype == dtype or not gives_whole else value.astype(dtype)

    given = {_KEYWORDS.get(k, k): operand(v) for k, v in options.items() if k != "out"}
    try:
        return twin(*map(operand, args), **given)
    except (TypeError, ValueError, IndexError, NotImplementedError) as error:
        cause = str(error).strip().splitlines()[0].rstrip(".")
        what = f"calls `{name}` in a way that JAX cannot follow ({cause})"
        cure = refusals.LENGTH[1] if name in ("where", "nonzero", "flatnonzero") else _REWRITE
        raise Untraceable(what, cure) from error


def _is_whole(array: Any) -> bool:
    return array.dtype.kind in "biu"


def _unknown(pool: Pool, name: str, found: Any, like: Any) -> Any:
    if isinstance(like, list | tuple):
        items = [_unknown(pool, name, *pair) for pair in zip(found, like, strict=True)]
        return type(like)(*items) if hasattr(like, "_fields") else type(like)(items)
    like = like if type(like) is np.ndarray else np.asarray(like)[()]
    if np.shape(found) != like.shape:
        raise Untraceable(f"calls `{name}`, whose twin in JAX gives another shape", _REWRITE)
    in_floats = like.dtype == int and found.dtype == float and name in twins.KEEP_WHOLE
    found = found if pool.dry or in_floats else jnp.asarray(found, like.dtype)
    return pool.add(found, known=False, like=like, dtype=like.dtype)


def _array(pool: Pool, value: Any) -> Any:
    """JAX takes no list for an array. A tuple of whole numbers may be axes or a shape."""
    if any(True for _ in cells_in(value)):
        return as_cells(pool, value).read()
    if isinstance(value, tuple | range) and all(isinstance(i, int | np.integer) for i in value):
        return value if len(value) == 0 or isinstance(value, tuple) else np.array(value)
    is_array = isinstance(value, list | tuple | np.ma.MaskedArray) or containers.is_table(value)
    return np.array(value) if is_array else value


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
