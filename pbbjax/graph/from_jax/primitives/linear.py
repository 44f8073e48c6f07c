"""Primitives of linear algebra, on stacks of matrices.

The row exchanges of `lu` jump with x, though the solution does not. So within `linalg.solve`, where
the factors are only ever used together, A is split as I times A: the entries are marked, the solve
with the lower factor does nothing, and the one with the upper factor solves the whole system.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from pbbjax.graph.complex_numbers import Pairs
from pbbjax.graph.from_jax.primitives.table import (
    COMPLEX,
    FLOATS,
    INTEGERS,
    Call,
    Objection,
    each,
    nodes_of,
    rule,
)
from pbbjax.graph.linear_algebra import matrices

UNFACTORED = "unfactored"  # the mark, whose parameter is the entry's row and column


def stackwise(
    function: Callable[..., list], shape: tuple[int, ...], *operands: np.ndarray
) -> np.ndarray:
    """Applies a function of nested lists to each matrix of a stack. Each result has `shape`."""
    batch = operands[0].shape[:-2]
    found = [function(*(x[place].tolist() for x in operands)) for place in np.ndindex(batch)]
    return np.array(found, np.int64).reshape(batch + shape)


@rule("lu", FLOATS + COMPLEX + INTEGERS)
def factorise(call: Call, a: np.ndarray) -> list[np.ndarray]:
    def marked(entry: int, i: int, j: int) -> int:
        return call.g.mark(UNFACTORED, entry, (i, j))

    order = np.broadcast_to(nodes_of(call.g, np.arange(a.shape[-1])), a.shape[:-1])
    return [each(marked, a.shape, a, *np.indices(a.shape[-2:])), order, order]


@rule("triangular_solve", FLOATS + COMPLEX, "left_side lower transpose_a conjugate_a unit_diagonal")
def triangular_solve(call: Call, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    g, params = call.g, call.params
    if not b.size:
        return b
    rows, columns = np.indices(a.shape[-2:])
    if any(g.nodes[x][0] == UNFACTORED for x in a.ravel().tolist()):
        if params["lower"] != params["unit_diagonal"]:
            raise Objection("an LU factor")
        if params["lower"]:
            return b
        a = each(partial(_unmarked, call), a.shape, a, rows, columns)
    else:
        a = np.where(rows >= columns if params["lower"] else rows <= columns, a, g.zero)
        a = np.where((rows == columns) & params["unit_diagonal"], g.one, a)
    if params["conjugate_a"] and isinstance(g, Pairs):
        a = each(g.conjugate, a.shape, a)
    # The columns of b are the right-hand sides of A X = B, and its rows those of X A = B.
    a = a.mT if params["transpose_a"] == params["left_side"] else a
    sides = b.mT if params["left_side"] else b
    x = stackwise(
        partial(matrices.solve, g, check_size=call.check_size), sides.shape[-2:], a, sides
    )
    return x.mT if params["left_side"] else x


def _unmarked(call: Call, node: int, i: int, j: int) -> int:
    op, operands, place = call.g.nodes[node]
    if op != UNFACTORED or place != (i, j):
        raise Objection("an LU factor")
    return operands[0]


@rule("cholesky", FLOATS)
def cholesky(call: Call, a: np.ndarray) -> np.ndarray:
    """JAX clears the upper triangle afterwards."""
    return stackwise(
        partial(matrices.cholesky, call.g, check_size=call.check_size), a.shape[-2:], a
    )
