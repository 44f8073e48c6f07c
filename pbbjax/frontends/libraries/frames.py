"""Access to tables whose cells depend on x, and calls of pandas. See `arrays/tables.py`."""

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
from pbbjax.frontends.libraries.frame_methods import (
    METHODS,
    operate,
    unsupported,
    values_of,
)
from pbbjax.frontends.libraries.frame_parts import MASKED, Picked, groupby, rolling
from pbbjax.frontends.merging import ABSENT
from pbbjax.frontends.refusals import Untraceable
from pbbjax.frontends.rules import Walker, rule
from pbbjax.graph.nodes import names

_INDEXERS = names("at iat iloc loc")
_MOVES = names("""
    T add_prefix add_suffix assign axes columns copy drop empty filter get head index insert items
    iterrows itertuples keys name ndim pop reindex rename rename_axis reset_index set_axis shape
    shift size sort_index squeeze stack tail take to_dict to_frame to_list tolist transpose unstack
    xs join
""")
_COMPUTED = METHODS | {"groupby": groupby, "rolling": rolling}
_OPERATORS = {"div": "truediv", "divide": "truediv", "multiply": "mul", "subtract": "sub"}
_OPERATORS |= {
    name: name for name in names("add sub mul truediv floordiv mod pow lt le gt ge eq ne")
}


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
        return values_of(walker, table)
    if name in ("dtype", "dtypes"):
        return getattr(tables.example_of(table), name)
    if name in _MOVES or not hasattr(type(table), name):
        return tables.unboxed(walker.moved(getattr, table, name))
    raise unsupported(name)


def item(walker: Walker, container: Any, key: Any) -> Any:
    table, name = _indexed(container)

    def plain(table: Any, key: Any) -> Any:
        return (getattr(table, name) if name else table)[key]

    def read(table: Any, key: Any) -> Any:
        rows, *columns = key if type(key) is tuple and name else [key]
        if _is_mask(rows) and getattr(rows, "ndim", 1) == 1:
            part = plain(table, (slice(None), *columns)) if columns else table
            return Picked(walker, part, _mask(walker, table, rows))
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
        if name not in _COMPUTED or named.pop("inplace", False):
            raise unsupported(name)
        return _COMPUTED[name](walker, table, *given, **named)

    plain.__name__ = name
    return walker.in_place_of(plain, own, table, *args, **options)


def _flexible(walker: Walker, name: str, table: Any, other: Any, axis: Any = "columns") -> Any:
    if table.ndim == 1 or axis in (1, "columns") or getattr(other, "ndim", 0) != 1:
        return operate(walker.trace, name, (table, other))
    return operate(walker.trace, name, (table.T, other)).T


def _made(kind: str, walker: Walker, *args: Any, **options: Any) -> Any:
    import pandas

    if np.dtype(options.pop("dtype", None) or float) not in (float, object):
        raise unsupported("dtype")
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


def _objects(items: list[Any]) -> np.ndarray:
    return np.fromiter(items, object, len(items))


def _known(key: Any) -> Any:
    if _is_mask(key[0] if type(key) is tuple and key else key):
        raise Untraceable(*MASKED)
    return containers.mapped(lambda part: part.known() if is_cells(part) else part, key)


def _is_mask(key: Any) -> bool:
    return (
        not is_number(key)
        and type(key) is not tuple
        and any(x.dtype == bool for x in cells_in(key))
    )


def _mask(walker: Walker, table: Any, key: Any) -> Any:
    return values_of(walker, key.reindex(table.index) if is_pandas(key) else key)


def _masked(walker: Walker, column: Any, mask: Any, value: Any) -> Any:
    values = as_cells(walker.trace, column, float).copy()
    if is_pandas(value):
        return np.where(mask, values_of(walker, value.reindex(column.index)), values)
    values[mask] = value
    return values


def _indexed(container: Any) -> tuple[Any, str]:
    return (container.table, container.name) if type(container) is Indexer else (container, "")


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
            raise unsupported(name)
        return walker.call(getattr(table, name), [fun], {"axis": axis} if table.ndim == 2 else {})
    series = type(table) if table.ndim == 1 else type(table.iloc[:, 0])
    return series(
        _objects(values), labels, name=table.name if table.ndim == 1 else None
    ).infer_objects()
