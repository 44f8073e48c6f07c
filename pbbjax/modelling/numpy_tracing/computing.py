"""The values of NumPy's functions on cells, from their twins in JAX."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from pbbjax.graph.nodes import names
from pbbjax.modelling import containers
from pbbjax.modelling.numpy_tracing import conversion, refusals, twins
from pbbjax.modelling.numpy_tracing.conversion import (
    as_cells,
    cells_in,
    example,
    is_cells,
    replaced,
)
from pbbjax.modelling.numpy_tracing.pool import Cells, Pool
from pbbjax.modelling.numpy_tracing.refusals import MetJax, Untraceable

_OF_SEQUENCES = names("block choose multi_dot select")
_AVERAGES = names("average mean median std var")
_VIEWS = names("asarray_chkfinite diag einsum real real_if_close")  # where they give one
_OF_ORDER = names("argmax argmin argsort count_nonzero digitize searchsorted")
OF_FLOATS: dict[np.ufunc, Callable[..., Any]] = {
    np.add: lax.add,
    np.subtract: lax.sub,
    np.multiply: lax.mul,
    np.divide: lax.div,
    np.negative: lax.neg,
    np.maximum: lax.max,
    np.minimum: lax.min,
}
_KEYWORDS = {"a_min": "min", "a_max": "max"}  # JAX's names for NumPy's
_REWRITE = "Write it with other operations."


def computed(pool: Pool, name: str, fun: Any, twin: Any, args: tuple, options: dict) -> Any:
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
        found = _twin_values(pool, name, fun, twin, args, options, like)
        result = _unknown(pool, name, found, like)
    for part, model in zip(_parts(result), _parts(like), strict=True):
        if is_cells(part) and (base := _viewed(model, examples)) is not None:
            part.stand_for_view_of(base)
    return result


def is_float(value: Any) -> bool:
    if is_cells(value):
        return value.is_scalar and value.dtype == float and not value.is_known
    return type(value) in (float, np.float64) or (type(value) is int and abs(value) < 2**53)


def of_floats(pool: Pool, fun: np.ufunc, args: tuple) -> Any:
    """Arithmetic on single numbers, of which a long loop in Python has little else."""
    key = (fun, *(int(each.every) if is_cells(each) else repr(each) for each in args))
    if key not in pool.results:
        given = (each.read() if is_cells(each) else np.float64(each) for each in args)
        pool.results[key] = pool.add_float(OF_FLOATS[fun](*given))
    return pool.results[key]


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
    # Whole numbers and flags that are held in floats stay so, wherever that gives the same.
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
        dtype = given.dtype if is_cells(given) else value.dtype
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
