"""Whether a program is linear, and its slopes as a sparse matrix of plain floats."""

from typing import Any

import numpy as np

from pbbjax.graph import linear_rows
from pbbjax.graph.nodes import Program, names

_OPERATIONS = names("add constant div mul neg sub variable")


def is_affine(program: Program) -> bool:
    """Whether it only adds, and multiplies or divides by ordinary constants."""
    if not program.operations.keys() <= _OPERATIONS or program.divides:
        return False
    graph = program.nodes.packed()
    factors = graph.number[graph.operands[graph.has(["mul"]), :2]]
    return not np.isnan(factors).all(axis=1).any()


def slopes(program: Program) -> Any:
    """`(rows, n)`, in compressed rows, for a program that `is_affine`. They are rounded."""
    from scipy.sparse import csr_array

    sums, n = linear_rows.of(program), program.n
    graph, roots = sums.terms.nodes.packed(), np.array(sums.terms.outputs, int)
    first, second = graph.operands[:, :2].T
    a, b, count = graph.number[first], graph.number[second], len(graph.kind)
    add, sub, neg, mul, div = (graph.has([op]) for op in ("add", "sub", "neg", "mul", "div"))
    with np.errstate(all="ignore"):
        local = np.r_[
            np.select([add | sub, neg, mul, div], [1, -1, b, 1 / b]),
            np.select([add, sub, mul], [1, -1, a]),
        ]
    edge = np.flatnonzero(np.isfinite(local) & (local != 0))
    step = csr_array((local[edge], (edge % count, np.r_[first, second][edge])), (count, count))
    # Each round hands the terms' adjoints down to the operands, until all have reached a leaf.
    adjoints = csr_array(
        (np.ones(len(roots)), roots, np.arange(len(roots) + 1)), (len(roots), count)
    )
    total = adjoints[:, :n]
    while (adjoints := adjoints @ step).nnz:
        total = total + adjoints[:, :n]
    found = sums.matrix @ total
    found.sort_indices()
    return found
