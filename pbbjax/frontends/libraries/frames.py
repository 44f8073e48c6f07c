"""pandas, on tables whose cells depend on x. See `arrays/tables.py`."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pbbjax.frontends import containers
from pbbjax.frontends.arrays import tables
from pbbjax.frontends.arrays.arithmetic import is_number
from pbbjax.frontends.arrays.cells import is_cells
from pbbjax.frontends.arrays.conversion import as_cells, cells_in, holds_cells
from pbbjax.frontends.containers import is_pandas
from pbbjax.frontends.merging import ABSENT
from pbbjax.frontends.refusals import Untraceable
from pbbjax.frontends.rules import Walker, rule
from pbbjax.frontends.trace import Trace
from pbbjax.graph.nodes import names

_INDEXERS = names("at iat iloc loc")
_MOVES = names("""
    T add_prefix add_suffix assign axes columns copy drop empty filter get head index insert items
    iterrows itertuples keys name ndim pop reindex rename rename_axis reset_index set_axis shape
    shift size sort_index squeeze stack tail take to_dict to_frame to_list tolist transpose unstack
    xs join
""")
_NEUTRAL = {"sum": 0.0, "cumsum": 0.0, "prod": 1.0, "cumprod": 1.0, "any": False, "all": True}
_NEUTRAL |= {"max": -np.inf, "cummax": -np.inf, "min": np.inf, "cummin": np.inf}
_ACCUMULATING = {
    "cumsum": np.add,
    "cumprod": np.multiply,
    "cummax": np.maximum,
    "cummin": np.minimum,
}
_OPERATORS = {"div": "truediv", "divide": "truediv", "multiply": "mul", "subtract": "sub"}
_OPERATORS |= {
    name: name for name in names("add sub mul truediv floordiv mod pow lt le gt ge eq ne")
}
_CURE = "Take `.to_numpy()` first, and go on with NumPy."


@dataclass(frozen=True)
class Indexer:
    """`table.loc` and its kin."""

    table: Any
    name: str


@dataclass(frozen=True)
class Method:
    table: Any
    name: str

    def __call__(self, *args: Any, **options: Any) -> Any:
        return getattr(self.table, self.name)(*args, **options)


def attribute(walker: Walker, table: Any, name: str) -> Any:
    if name in _INDEXERS:
        return Indexer(table, name)
    if callable(getattr(type(table), name, None)) and name != "plot":
        return Method(table, name)
    if not holds_cells(table):
        return walker.moved(getattr, table, name)
    if name == "values":
        return _values(walker, table)
    if name in ("dtype", "dtypes"):
        return getattr(tables.example_of(table), name)
    if name in _MOVES or not hasattr(type(table), name):
        return tables.unboxed(walker.moved(getattr, table, name))
    raise _unknown(name)


def item(walker: Walker, container: Any, key: Any) -> Any:
    table, name = _indexed(container)

    def plain(table: Any, key: Any) -> Any:
        return (getattr(table, name) if name else table)[key]

    def read(table: Any, key: Any) -> Any:
        rows, *columns = key if type(key) is tuple and name else [key]
        if _is_mask(rows) and getattr(rows, "ndim", 1) == 1:
            part = plain(table, (slice(None), *columns)) if columns else table
            return _Picked(walker, part, _mask(walker, table, rows))
        found = plain(table, _known(key))
        return tables.unboxed(found) if holds_cells(table) else found

    return walker.in_place_of(plain, read, table, key)


def set_item(walker: Walker, container: Any, key: Any, value: Any) -> None:
    table, name = _indexed(container)

    def plain(table: Any, key: Any, value: Any) -> None:
        target = getattr(table, name) if name else table
        target.__delitem__(key) if value is ABSENT else target.__setitem__(key, value)

    def write(table: Any, key: Any, value: Any) -> None:
        rows, *columns = key if type(key) is tuple and name else [key]
        if _is_mask(rows) and (table.ndim == 1 or columns):
            old = table.loc[:, columns[0]] if columns else table
            value = tables.labelled(old, _masked(walker, old, _mask(walker, old, rows), value))
            key = (slice(None), *columns) if columns else slice(None)
        key, is_known = _known(key), not holds_cells(value)
        walker.trace.paths.touch(table)
        if not is_known and (name or table.ndim == 1):
            table.__init__(table.astype(object if table.ndim == 1 else _numeric(table)))
        plain(table, key, tables.boxed(value))
        if not is_known:
            table.__init__(tables.unboxed(table))

    walker.in_place_of(plain, write, table, key, value)


def _numeric(table: Any) -> dict[Any, type]:
    return {name: object for name, dtype in table.dtypes.items() if dtype.kind in "biuf"}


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


@rule("pbbjax.frontends.libraries.frames.Method.__call__", raw=True)
def _method(walker: Walker, method: Method, *args: Any, **options: Any) -> Any:
    table, name = method.table, method.name
    if name in ("apply", "map", "pipe") and args and callable(args[0]):
        return _applied(walker, table, name, *args, **options)
    if not walker.is_unknown((table, args, options)):
        return walker.call(getattr(table, name), args, options)

    def plain(table: Any, /, *given: Any, **named: Any) -> Any:
        return getattr(table, name)(*given, **named)

    def own(table: Any, /, *given: Any, **named: Any) -> Any:
        if name in _MOVES:
            changes = named.get("inplace") or name in ("insert", "pop")
            if changes:
                walker.trace.paths.touch(table)
            given, named = tables.boxed((given, named))
            found = plain(table, *given, **named)
            if changes:
                table.__init__(tables.unboxed(table))
            return tables.unboxed(found)
        if name in _OPERATORS:
            return _flexible(walker, _OPERATORS[name], table, *given, **named)
        if name not in _METHODS or named.pop("inplace", False):
            raise _unknown(name)
        return _METHODS[name](walker, table, *given, **named)

    plain.__name__ = name
    return walker.in_place_of(plain, own, table, *args, **options)


def _flexible(walker: Walker, name: str, table: Any, other: Any, axis: Any = "columns") -> Any:
    if table.ndim == 1 or axis in (1, "columns") or getattr(other, "ndim", 0) != 1:
        return operate(walker.trace, name, (table, other))
    return operate(walker.trace, name, (table.T, other)).T


def _made(kind: str, walker: Walker, *args: Any, **options: Any) -> Any:
    import pandas

    if np.dtype(options.pop("dtype", None) or float) not in (float, object):
        raise _unknown("dtype")
    args, options = tables.boxed((args, options))
    return tables.unboxed(getattr(pandas, kind)(*args, **options))


for _kind in ("Series", "DataFrame"):
    rule(f"pandas.{_kind}")(partial(_made, _kind))


@rule("pandas.get_dummies")
def _dummies(walker: Walker, table: Any, *, columns: Any = None, **options: Any) -> Any:
    """A column of stand-ins has the type of text, and is none."""
    import pandas

    if columns is None and table.ndim == 2:
        kinds = table.dtypes.items()
        columns = [key for key, kind in kinds if kind.kind == "O" and not holds_cells(table[key])]
    return pandas.get_dummies(table, columns=columns, **options)


@rule("pandas.isna")
def _isna(walker: Walker, value: Any) -> Any:
    return np.isnan(value)


@rule("pandas.notna")
def _notna(walker: Walker, value: Any) -> Any:
    return ~np.isnan(value)


def _of_numpy(name: str, walker: Walker, table: Any = None, *args: Any, **options: Any) -> Any:
    """NumPy leaves these to a table's own methods."""
    if not is_pandas(table):
        return NotImplemented
    if name in ("std", "var"):
        options.setdefault("ddof", 0)
    if name in ("mean", "max", "min") and not args:
        options.setdefault("axis", None)
    return _METHODS[name](walker, table, *args, **options)


def _values(walker: Walker, table: Any, dtype: Any = None, copy: bool = False) -> Any:
    return as_cells(walker.trace, table, dtype)


def _objects(items: list[Any]) -> np.ndarray:
    return np.fromiter(items, object, len(items))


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


def _known(key: Any) -> Any:
    if _is_mask(key[0] if type(key) is tuple and key else key):
        raise Untraceable(*_MASKED)
    return containers.mapped(lambda part: part.known() if is_cells(part) else part, key)


_MASKED = (
    "does more than reduce the rows of a table that a condition on x picks",
    "Write `column.where(condition, other)` or `np.where`.",
)


def _is_mask(key: Any) -> bool:
    return (
        not is_number(key)
        and type(key) is not tuple
        and any(x.dtype == bool for x in cells_in(key))
    )


def _mask(walker: Walker, table: Any, key: Any) -> Any:
    return _values(walker, key.reindex(table.index) if is_pandas(key) else key)


def _masked(walker: Walker, column: Any, mask: Any, value: Any) -> Any:
    values = as_cells(walker.trace, column, float).copy()
    if is_pandas(value):
        return np.where(mask, _values(walker, value.reindex(column.index)), values)
    values[mask] = value
    return values


def _indexed(container: Any) -> tuple[Any, str]:
    return (container.table, container.name) if type(container) is Indexer else (container, "")


def _unknown(name: str) -> Untraceable:
    return Untraceable(f"uses `{name}` of pandas on values that depend on x", _CURE)


def _product(trace: Trace, left: Any, right: Any) -> Any:
    like = _example(left) @ _example(right)
    if is_pandas(left) and is_pandas(right):
        right = right.reindex(left.axes[-1])
    return tables.labelled(like, as_cells(trace, left) @ as_cells(trace, right))


def _reduced(
    name: str, walker: Walker, table: Any, axis: Any = 0, ddof: int = 1, skipna: bool = True
) -> Any:
    """NaN counts as missing."""
    options = {"ddof": ddof} if name in ("std", "var") else {}
    like = getattr(tables.example_of(table), name)(axis=axis, **options)
    axis = {"index": 0, "columns": 1}.get(axis, axis) if np.ndim(like) else None
    values, ranges = _values(walker, table), walker.trace.ranges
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
        raise _unknown(name)
    found = np.where(gaps, 0.0, values).sum(axis=axis, keepdims=True) / count
    if options:
        squares = np.where(gaps, 0.0, (values - found) ** 2).sum(axis=axis, keepdims=True)
        found = (squares / np.maximum(count - ddof, 0)) ** (0.5 if name == "std" else 1)
    return tables.labelled(like, found.reshape(np.shape(like))[()])


def _elementwise(fun: Callable[..., Any], walker: Walker, table: Any, *args: Any) -> Any:
    """Other tables are aligned with this one."""
    others = (x.reindex_like(table) if is_pandas(x) else x for x in args)
    arrays = (_values(walker, x) if is_pandas(x) else x for x in (table, *others))
    return tables.labelled(table, fun(*arrays))


def _clip(walker: Walker, table: Any, lower: Any = None, upper: Any = None) -> Any:
    for limit, extreme in ((lower, np.maximum), (upper, np.minimum)):
        if limit is not None:
            table = _elementwise(partial(_limited, extreme), walker, table, limit)
    return table


def _quantile(walker: Walker, table: Any, q: float = 0.5) -> Any:
    values = _values(walker, table)
    if np.ndim(q) or not all(walker.trace.ranges(x).real for x in values.nodes.ravel().tolist()):
        raise _unknown("quantile")
    return tables.labelled(tables.example_of(table).quantile(q), np.quantile(values, q, axis=0))


def _limited(extreme: Any, values: Any, limit: Any) -> Any:
    """A missing limit is none."""
    return np.where(np.isnan(limit), values, extreme(values, limit))


def _best(name: str, walker: Walker, table: Any) -> Any:
    """The place or the label of the least or the greatest value that is not missing."""
    if table.ndim > 1:
        raise _unknown(name)
    values, sign = _values(walker, table), 1 if name.endswith("min") else -1
    place = np.argmin(np.where(np.isnan(values), np.inf, sign * values))
    return walker.item(list(table.index), place) if name.startswith("idx") else place


def _where(keeps: bool, walker: Walker, table: Any, cond: Any, other: Any = np.nan) -> Any:
    def chosen(values: Any, holds: Any, others: Any) -> Any:
        return np.where(holds, *(values, others)[:: 1 if keeps else -1])

    if is_pandas(cond):  # a missing label is replaced
        cond = cond.reindex(table.index, fill_value=not keeps)
    return _elementwise(chosen, walker, table, cond, other)


def _applied(
    walker: Walker, table: Any, name: str, fun: Any, axis: Any = 0, args: Any = (), **options: Any
) -> Any:
    """pandas calls the function on the rows, columns or cells, and we do the same."""
    if name == "pipe":
        return walker.call(fun, [table], options)
    if table.ndim == 2 and name == "map":
        cells = _objects([walker.call(fun, [x]) for x in table.to_numpy(object).flat])
        return tables.labelled(table, cells.reshape(table.shape)).infer_objects()
    if table.ndim == 1:
        labels, parts = table.index, table.tolist()
    elif axis in (1, "columns"):
        labels, parts = table.index, [tables.unboxed(row) for _, row in table.iterrows()]
    else:
        labels, parts = table.columns, [tables.unboxed(column) for _, column in table.items()]
    values = [walker.call(fun, [part, *args], options) for part in parts]
    if not all(map(is_number, values)):
        if walker.is_unknown(values):
            raise _unknown(name)
        return walker.call(getattr(table, name), [fun], {"axis": axis} if table.ndim == 2 else {})
    series = type(table) if table.ndim == 1 else type(table.iloc[:, 0])
    return series(
        _objects(values), labels, name=table.name if table.ndim == 1 else None
    ).infer_objects()


class _Picked:
    """The rows of a table at which a condition on x holds. They can be reduced, and no more."""

    def __init__(self, walker: Walker, table: Any, mask: Any) -> None:
        self._walker, self._table, self._mask = walker, table, mask

    def __getitem__(self, columns: Any) -> "_Picked":
        if self._table.ndim == 1 or not isinstance(columns, str | list):
            raise Untraceable(*_MASKED)
        return _Picked(self._walker, self._table[columns], self._mask)

    def __getattr__(self, name: str) -> Any:
        if name in getattr(self._table, "columns", ()):
            return self[name]
        if name not in ("sum", "mean", "min", "max", "prod", "std", "var", "count"):
            raise AttributeError(name) if name.startswith("_") else Untraceable(*_MASKED)
        holds = self._mask.reshape(-1, *[1] * (self._table.ndim - 1))
        values = np.where(holds, _values(self._walker, self._table), np.nan)
        return Method(tables.labelled(self._table, values), name)

    def _refuse(self, *args: Any, **options: Any) -> Any:
        raise Untraceable(*_MASKED)

    __array__ = __array_ufunc__ = __array_function__ = __bool__ = __iter__ = __len__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __neg__ = __abs__ = _refuse
    __truediv__ = __rtruediv__ = __pow__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse


class _Parts:
    """`table.groupby(...)` or `table.rolling(...)`. `like` is the same of real numbers."""

    def __init__(self, walker: Walker, table: Any, like: Any, rows: dict[Any, Any]) -> None:
        self._walker, self._table, self._like, self._rows = walker, table, like, rows

    def __iter__(self) -> Iterator[Any]:
        return ((key, self._table.iloc[rows]) for key, rows in self._rows.items())

    def __getitem__(self, columns: Any) -> "_Parts":
        return _Parts(self._walker, self._table[columns], self._like[columns], self._rows)

    def __getattr__(self, name: str) -> Any:
        if name in ("sum", "mean", "min", "max", "prod", "std", "var"):
            return partial(self._reduced, name)
        if name in getattr(self._table, "columns", ()):
            return self[name]
        raise AttributeError(name) if name.startswith("_") else _unknown(name)

    def _reduced(self, name: str, *args: Any, **options: Any) -> Any:
        if args or options:
            raise _unknown(name)
        like = getattr(self._like, name)()
        table = self._table[like.columns] if like.ndim == 2 else self._table
        parts = [_reduced(name, self._walker, table.iloc[rows]) for rows in self._rows.values()]
        return tables.labelled(like, np.where(like.isna(), np.nan, _values(self._walker, parts)))


def _groupby(walker: Walker, table: Any, by: Any, sort: bool = True) -> _Parts:
    named = [key for key in (by if type(by) is list else [by]) if type(key) is str]
    if holds_cells([by, *(table[key] for key in named if table.ndim == 2 and key in table)]):
        raise _unknown("groupby")
    like = tables.example_of(table).groupby(by, sort=sort)
    numbers, keys = like.ngroup().to_numpy(), (key for key, _ in like)
    return _Parts(
        walker, table, like, {k: np.flatnonzero(numbers == i) for i, k in enumerate(keys)}
    )


def _rolling(walker: Walker, table: Any, window: int, min_periods: Any = None) -> _Parts:
    nodes, g = _values(walker, table).nodes.ravel().tolist(), walker.trace.g
    if not all(walker.trace.ranges(x).real or g.numbers[x] is not None for x in nodes):
        raise _unknown("rolling")  # which values are missing must not depend on x
    rows = {i: slice(max(i + 1 - window, 0), i + 1) for i in range(len(table))}
    return _Parts(walker, table, tables.example_of(table).rolling(window, min_periods), rows)


_REDUCTIONS = (*_NEUTRAL, "mean", "median", "std", "var")
_METHODS: dict[str, Callable[..., Any]] = {
    **{name: partial(_reduced, name) for name in _REDUCTIONS},
    "to_numpy": _values,
    **{name: partial(_best, name) for name in ("argmin", "argmax", "idxmin", "idxmax")},
    "count": lambda walker, table: _reduced("sum", walker, _METHODS["notna"](walker, table)),
    "quantile": _quantile,
    "dot": lambda walker, table, other: _product(walker.trace, table, other),
    "groupby": _groupby,
    "rolling": _rolling,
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
    "item": lambda walker, table: _values(walker, table).item(),
}
for _name in names("sum prod mean min max std var cumsum cumprod any all clip round"):
    rule(f"numpy.{_name}")(partial(_of_numpy, _name))
