"""A Series or DataFrame that depends on x is a real one, of objects, with a stand-in in each cell.

pandas moves those as it would numbers. It also aligns the labels of an operation, on examples.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pbbjax.frontends.arrays.cells import Cells, is_cells
from pbbjax.frontends.arrays.conversion import as_cells, example, holds_cells, replaced
from pbbjax.frontends.containers import is_pandas
from pbbjax.frontends.trace import Trace


def objects(cells: Cells) -> np.ndarray:
    """An array of the single numbers."""
    nodes = np.asarray(cells.nodes)
    found = np.fromiter(map(cells.holding, nodes.ravel().tolist()), object, nodes.size)
    return found.reshape(nodes.shape)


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
