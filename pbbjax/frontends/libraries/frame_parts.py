"""Groups, windows and masked rows of a table that depends on x."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from pbbjax.frontends.arrays import tables
from pbbjax.frontends.arrays.conversion import holds_cells
from pbbjax.frontends.libraries.frame_methods import (
    METHODS,
    reduced,
    unsupported,
    values_of,
)
from pbbjax.frontends.refusals import Untraceable
from pbbjax.frontends.rules import Walker

MASKED = (
    "does more than reduce the rows of a table that a condition on x picks",
    "Write `column.where(condition, other)` or `np.where`.",
)


class Picked:
    """The rows of a table at which a condition on x holds. They can be reduced, and no more."""

    def __init__(self, walker: Walker, table: Any, mask: Any) -> None:
        self._walker, self._table, self._mask = walker, table, mask

    def __getitem__(self, columns: Any) -> "Picked":
        if self._table.ndim == 1 or not isinstance(columns, str | list):
            raise Untraceable(*MASKED)
        return Picked(self._walker, self._table[columns], self._mask)

    def __getattr__(self, name: str) -> Any:
        if name in getattr(self._table, "columns", ()):
            return self[name]
        if name not in ("sum", "mean", "min", "max", "prod", "std", "var", "count"):
            raise AttributeError(name) if name.startswith("_") else Untraceable(*MASKED)
        holds = self._mask.reshape(-1, *[1] * (self._table.ndim - 1))
        values = np.where(holds, values_of(self._walker, self._table), np.nan)
        return partial(METHODS[name], self._walker, tables.labelled(self._table, values))

    def _refuse(self, *args: Any, **options: Any) -> Any:
        raise Untraceable(*MASKED)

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
        raise AttributeError(name) if name.startswith("_") else unsupported(name)

    def _reduced(self, name: str, *args: Any, **options: Any) -> Any:
        if args or options:
            raise unsupported(name)
        like = getattr(self._like, name)()
        table = self._table[like.columns] if like.ndim == 2 else self._table
        parts = [reduced(name, self._walker, table.iloc[rows]) for rows in self._rows.values()]
        return tables.labelled(like, np.where(like.isna(), np.nan, values_of(self._walker, parts)))


def groupby(walker: Walker, table: Any, by: Any, sort: bool = True) -> _Parts:
    named = [key for key in (by if type(by) is list else [by]) if type(key) is str]
    if holds_cells([by, *(table[key] for key in named if table.ndim == 2 and key in table)]):
        raise unsupported("groupby")
    like = tables.example_of(table).groupby(by, sort=sort)
    numbers, keys = like.ngroup().to_numpy(), (key for key, _ in like)
    return _Parts(
        walker, table, like, {k: np.flatnonzero(numbers == i) for i, k in enumerate(keys)}
    )


def rolling(walker: Walker, table: Any, window: int, min_periods: Any = None) -> _Parts:
    nodes, g = values_of(walker, table).nodes.ravel().tolist(), walker.trace.g
    if not all(walker.trace.ranges(x).real or g.numbers[x] is not None for x in nodes):
        raise unsupported("rolling")  # which values are missing must not depend on x
    rows = {i: slice(max(i + 1 - window, 0), i + 1) for i in range(len(table))}
    return _Parts(walker, table, tables.example_of(table).rolling(window, min_periods), rows)
