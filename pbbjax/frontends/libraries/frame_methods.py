"""What a table that depends on x computes: operators, reductions and other methods."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pbbjax.frontends.arrays import tables
from pbbjax.frontends.arrays.cells import is_cells
from pbbjax.frontends.arrays.conversion import as_cells, holds_cells
from pbbjax.frontends.containers import is_pandas
from pbbjax.frontends.refusals import Untraceable
from pbbjax.frontends.rules import Walker, rule
from pbbjax.frontends.trace import Trace
from pbbjax.graph.nodes import names

_NEUTRAL = {"sum": 0.0, "cumsum": 0.0, "prod": 1.0, "cumprod": 1.0, "any": False, "all": True}
_NEUTRAL |= {"max": -np.inf, "cummax": -np.inf, "min": np.inf, "cummin": np.inf}
_ACCUMULATING = {
    "cumsum": np.add,
    "cumprod": np.multiply,
    "cummax": np.maximum,
    "cummin": np.minimum,
}
_CURE = "Take `.to_numpy()` first, and go on with NumPy."


def operate(trace: Trace, name: str, operands: tuple[Any, ...]) -> Any:
    plain = getattr(operator, f"__{name.rstrip('=')}__")
    if name.startswith("matmul"):
        return _product(trace, *operands)
    found = tables.elementwise(trace, plain, operands)
    if not (name.endswith("=") and is_pandas(target := operands[0])):
        return found
    trace.paths.touch(target)
    target.__init__(found.reindex_like(target))
    return target


def _of_numpy(name: str, walker: Walker, table: Any = None, *args: Any, **options: Any) -> Any:
    """NumPy leaves these to a table's own methods."""
    if not is_pandas(table):
        return NotImplemented
    if name in ("std", "var"):
        options.setdefault("ddof", 0)
    if name in ("mean", "max", "min") and not args:
        options.setdefault("axis", None)
    return METHODS[name](walker, table, *args, **options)


def values_of(walker: Walker, table: Any, dtype: Any = None, copy: bool = False) -> Any:
    return as_cells(walker.trace, table, dtype)


def _example(value: Any) -> Any:
    if is_pandas(value):
        return tables.example_of(value)
    return np.ones(value.shape, value.dtype)[()] if is_cells(value) else value


def _converted(walker: Walker, table: Any, dtype: Any) -> Any:
    """`astype`, which may be given a type for each column."""
    if not holds_cells(table):
        return table.astype(dtype)
    if not isinstance(dtype, dict):
        return _elementwise(lambda values: values.astype(dtype), walker, table)
    converted = table.copy()
    for key, kind in dtype.items():
        converted[key] = _converted(walker, table[key], kind)
    return converted


def unsupported(name: str) -> Untraceable:
    return Untraceable(f"uses `{name}` of pandas on values that depend on x", _CURE)


def _product(trace: Trace, left: Any, right: Any) -> Any:
    like = _example(left) @ _example(right)
    if is_pandas(left) and is_pandas(right):
        right = right.reindex(left.axes[-1])
    return tables.labelled(like, as_cells(trace, left) @ as_cells(trace, right))


def reduced(
    name: str, walker: Walker, table: Any, axis: Any = 0, ddof: int = 1, skipna: bool = True
) -> Any:
    """NaN counts as missing."""
    options = {"ddof": ddof} if name in ("std", "var") else {}
    like = getattr(tables.example_of(table), name)(axis=axis, **options)
    axis = {"index": 0, "columns": 1}.get(axis, axis) if np.ndim(like) else None
    values, ranges = values_of(walker, table), walker.trace.ranges
    gaps = np.zeros(values.shape, bool)
    if skipna and not all(ranges(node).real for node in values.nodes.ravel().tolist()):
        gaps = np.isnan(values)
    elif name not in _ACCUMULATING:
        return tables.labelled(like, getattr(np, name)(values, axis=axis, **options))
    count = (~gaps).sum(axis=axis, keepdims=True)
    if name in _NEUTRAL:
        filled = np.where(gaps, _NEUTRAL[name], values)
        if name in _ACCUMULATING:
            found = np.where(gaps, np.nan, _ACCUMULATING[name].accumulate(filled, axis=axis))
        else:
            found = getattr(np, name)(filled, axis=axis)
        if name in ("min", "max"):
            found = np.where(count.reshape(np.shape(like)) > 0, found, np.nan)[()]
        return tables.labelled(like, found)
    if name == "median":
        raise unsupported(name)
    found = np.where(gaps, 0.0, values).sum(axis=axis, keepdims=True) / count
    if options:
        squares = np.where(gaps, 0.0, (values - found) ** 2).sum(axis=axis, keepdims=True)
        found = (squares / np.maximum(count - ddof, 0)) ** (0.5 if name == "std" else 1)
    return tables.labelled(like, found.reshape(np.shape(like))[()])


def _elementwise(fun: Callable[..., Any], walker: Walker, table: Any, *args: Any) -> Any:
    """Other tables are aligned with this one."""
    others = (x.reindex_like(table) if is_pandas(x) else x for x in args)
    arrays = (values_of(walker, x) if is_pandas(x) else x for x in (table, *others))
    return tables.labelled(table, fun(*arrays))


def _clip(walker: Walker, table: Any, lower: Any = None, upper: Any = None) -> Any:
    for limit, extreme in ((lower, np.maximum), (upper, np.minimum)):
        if limit is not None:
            table = _elementwise(partial(_limited, extreme), walker, table, limit)
    return table


def _quantile(walker: Walker, table: Any, q: float = 0.5) -> Any:
    values = values_of(walker, table)
    if np.ndim(q) or not all(walker.trace.ranges(x).real for x in values.nodes.ravel().tolist()):
        raise unsupported("quantile")
    return tables.labelled(tables.example_of(table).quantile(q), np.quantile(values, q, axis=0))


def _limited(extreme: Any, values: Any, limit: Any) -> Any:
    """A missing limit is none."""
    return np.where(np.isnan(limit), values, extreme(values, limit))


def _best(name: str, walker: Walker, table: Any) -> Any:
    """The place or the label of the least or the greatest value that is not missing."""
    if table.ndim > 1:
        raise unsupported(name)
    values, sign = values_of(walker, table), 1 if name.endswith("min") else -1
    place = np.argmin(np.where(np.isnan(values), np.inf, sign * values))
    return walker.item(list(table.index), place) if name.startswith("idx") else place


def _where(keeps: bool, walker: Walker, table: Any, cond: Any, other: Any = np.nan) -> Any:
    def chosen(values: Any, holds: Any, others: Any) -> Any:
        return np.where(holds, *(values, others)[:: 1 if keeps else -1])

    if is_pandas(cond):  # a missing label is replaced
        cond = cond.reindex(table.index, fill_value=not keeps)
    return _elementwise(chosen, walker, table, cond, other)


_REDUCTIONS = (*_NEUTRAL, "mean", "median", "std", "var")
METHODS: dict[str, Callable[..., Any]] = {
    **{name: partial(reduced, name) for name in _REDUCTIONS},
    "to_numpy": values_of,
    **{name: partial(_best, name) for name in ("argmin", "argmax", "idxmin", "idxmax")},
    "count": lambda walker, table: reduced("sum", walker, METHODS["notna"](walker, table)),
    "quantile": _quantile,
    "dot": lambda walker, table, other: _product(walker.trace, table, other),
    "clip": _clip,
    "where": partial(_where, True),
    "mask": partial(_where, False),
    "abs": partial(_elementwise, np.abs),
    "round": partial(_elementwise, np.round),
    "isna": partial(_elementwise, np.isnan),
    "notna": partial(_elementwise, lambda values: ~np.isnan(values)),
    "fillna": partial(_elementwise, lambda values, x: np.where(np.isnan(values), x, values)),
    "astype": _converted,
    "between": partial(_elementwise, lambda values, low, high: (low <= values) & (values <= high)),
    "diff": lambda walker, table, periods=1: operate(
        walker.trace, "sub", (table, tables.unboxed(table.shift(periods)))
    ),
    "item": lambda walker, table: values_of(walker, table).item(),
}
for _name in names("sum prod mean min max std var cumsum cumprod any all clip round"):
    rule(f"numpy.{_name}")(partial(_of_numpy, _name))
