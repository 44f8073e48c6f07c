"""Products with SciPy's sparse matrices, in a time that goes with their entries."""

import itertools
from typing import Any

import numpy as np

from pbbjax.frontends.arrays.conversion import as_cells
from pbbjax.frontends.refusals import Untraceable
from pbbjax.frontends.rules import Walker, rule
from pbbjax.frontends.trace import Trace


def is_sparse(value: Any) -> bool:
    return hasattr(type(value), "tocsr") and type(value).__module__.startswith("scipy.sparse")


def is_product(name: str, operands: tuple[Any, ...]) -> bool:
    """For the older classes, such as `csr_matrix`, `*` is that product too."""
    matrices = list(filter(is_sparse, operands))
    is_old = bool(matrices) and type(matrices[0]).__name__.endswith("_matrix")
    return bool(matrices) and (name == "matmul" or (name == "mul" and is_old))


def product(trace: Trace, left: Any, right: Any) -> Any:
    """One of the two is sparse, and the other a vector or a matrix that depends on x."""
    is_flipped = not is_sparse(left)
    matrix, other = (right.T, as_cells(trace, left).T) if is_flipped else (left, right)
    other, g = as_cells(trace, other), trace.g
    is_real = np.result_type(matrix.dtype, other.dtype) == np.float64
    if not (is_real and matrix.ndim == 2 and other.ndim in (1, 2)):
        raise Untraceable(
            "multiplies a sparse matrix by something other than a vector or a matrix of floats",
            "Make the matrix dense with `toarray()`.",
        )
    if matrix.shape[1] != len(other.nodes):
        raise ValueError(f"matmul: dimension mismatch, {matrix.shape} and {other.shape}")
    rows = matrix.tocsr()
    factors, spans = (
        rows.data.astype(float).tolist(),
        list(itertools.pairwise(rows.indptr.tolist())),
    )
    constants, sums = list(map(g.constant, factors)), []
    for column in other.nodes.reshape(matrix.shape[1], -1).T:
        terms = list(map(g.mul, constants, column[rows.indices].tolist()))
        sums.append([g.total(terms[start:stop]) for start, stop in spans])
    found = np.array(sums, int).T.reshape(len(spans), *other.shape[1:])
    trace.is_unlike_jax = True  # JAX cannot trace it
    return trace.cells((found.T if is_flipped else found).copy())


@rule("scipy.*.dot")
def _dot(walker: Walker, matrix: Any, other: Any) -> Any:
    is_matrix_product = is_sparse(matrix) and as_cells(walker.trace, other).ndim
    return product(walker.trace, matrix, other) if is_matrix_product else NotImplemented
