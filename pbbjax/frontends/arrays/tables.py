"""A Series or DataFrame that depends on x is a real one, of objects, with a stand-in in each cell.

pandas moves those as it would numbers. It also aligns the labels of an operation, on examples.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pbbjax.frontends import containers
from pbbjax.frontends.arrays.cells import Cells, is_cells
from pbbjax.frontends.arrays.conversion import as_cells, example, holds_cells, replaced
from pbbjax.frontends.containers import is_pandas
from pbbjax.frontends.trace import Trace


def objects(cells: Cells) -> np.ndarray:
    """An array of the single numbers."""
    nodes = np.asarray(cells.nodes)
    found = np.fromiter(map(cells.holding, nodes.ravel().tolist()), object, nodes.size)
    return found.reshape(nodes.shape)


class _Box:
    """Hides a stand-in from pandas, which would take it for an array."""

    def __init__(self, value: Any) -> None:
        self.value = value


def boxed(value: Any) -> Any:
    """`value` as pandas can store it."""

    def one(leaf: Any) -> Any:
        if not is_cells(leaf):
            return leaf
        return _Box(leaf) if leaf.is_scalar else np.frompyfunc(_Box, 1, 1)(objects(leaf))

    return containers.mapped(one, value) if holds_cells(containers.leaves(value)) else value


def unboxed(table: Any) -> Any:
    """With NaN for what is missing. A column that holds no stand-in gets its type back."""
    if not is_pandas(table):
        return table
    if table.ndim == 1:
        return table if table.dtype != object else labelled(table, _opened(table)).infer_objects()
    table = table.copy()
    for j in np.flatnonzero(table.dtypes == np.dtype(object)).tolist():
        table.isetitem(j, _opened(table.iloc[:, j]))
    return table.infer_objects()


def _opened(column: Any) -> np.ndarray:
    items = [x.value if type(x) is _Box else x for x in column]
    gap = np.nan if holds_cells(items) else None
    return np.fromiter((gap if x is None else x for x in items), object, len(items))


def example_of(table: Any) -> Any:
    """Real values with the same labels and types."""
    if not holds_cells(table):
        return table
    return table.map(lambda item: example(item) if is_cells(item) else item).infer_objects()


def labelled(like: Any, values: Any) -> Any:
    """`values` under the labels of `like`, if that is a table."""
    if not is_pandas(like):
        return values
    data = (values.read() if values.is_known else objects(values)) if is_cells(values) else values
    if like.ndim == 1:
        return type(like)(data, index=like.index, name=like.name)
    return type(like)(data, index=like.index, columns=like.columns)


def elementwise(trace: Trace, fun: Callable[..., Any], args: tuple, on_arrays: Any = None) -> Any:
    """`fun` takes tables, and `on_arrays` does the same on their aligned values."""
    like = fun(*(example_of(x) if is_pandas(x) else replaced(x, example) for x in args))
    arrays = [as_cells(trace, _aligned(x, like)) if is_pandas(x) else x for x in args]
    return labelled(like, (on_arrays or fun)(*arrays))


def _aligned(table: Any, like: Any) -> Any:
    """Beside a DataFrame, a Series goes along the columns."""
    for axis, labels in enumerate(like.axes[-table.ndim :]):
        if not table.axes[axis].equals(labels):
            table = table.reindex(labels, axis=axis)
    return table
