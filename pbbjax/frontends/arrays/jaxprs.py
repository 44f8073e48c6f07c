"""Applies a function of JAX to cells, by unrolling its jaxpr into the graph."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import numpy as np

from pbbjax.frontends.arrays.cells import Cells, is_cells
from pbbjax.frontends.refusals import REWRITE, Untraceable
from pbbjax.frontends.trace import Trace
from pbbjax.graph.from_jax.sources import UnsupportedOperation
from pbbjax.graph.from_jax.unrolling import Array, Origin, Unroller

_MOST_KEPT = 2000
_traced: dict[Hashable, tuple[Any, Any]] = {}


def applied(
    trace: Trace,
    fun: Callable[..., Any],
    operands: Sequence[Any],
    key: Hashable = None,
    is_jaxs: bool = False,
) -> Any:
    """`fun(*operands)` for cells and real arrays, as a pytree of arrays of cells.

    With a `key` that says all that `fun` closes over, it is traced once for such operands.
    """
    types = tuple(jax.ShapeDtypeStruct(np.shape(_elements(x)), x.dtype) for x in operands)
    found = None if key is None else _traced.get((key, types))
    if found is None:
        # A new function, so that JAX's own caches have no answer.
        jaxpr, shapes = jax.make_jaxpr(lambda *given: fun(*given), return_shape=True)(*types)
        found = jaxpr, jax.tree.structure(shapes)
        if key is not None:
            if len(_traced) > _MOST_KEPT:
                _traced.clear()
            _traced[key, types] = found
    try:
        return jax.tree.unflatten(found[1], inlined(trace, found[0], operands))
    except UnsupportedOperation as error:
        if is_jaxs:
            raise
        what = str(error).removeprefix("There is no interval rule for ").partition(", used at")[0]
        raise Untraceable(f"needs {what}, for which there is no interval rule", REWRITE) from error


def inlined(trace: Trace, jaxpr: Any, operands: Sequence[Any]) -> list[Cells]:
    """The outputs of a closed jaxpr."""
    unroller = Unroller(0)
    unroller.g = trace.g
    inputs = [
        Array(np.asarray(_elements(x)), Origin.VARIABLES if is_cells(x) else Origin.DATA)
        for x in operands
    ]
    nodes = [np.array(unroller.nodes(x), np.int64) for x in unroller.inline(jaxpr, inputs)]
    return [trace.cells(x, aval.dtype) for x, aval in zip(nodes, jaxpr.out_avals, strict=True)]


def _elements(operand: Any) -> Any:
    return operand.every if is_cells(operand) else operand
