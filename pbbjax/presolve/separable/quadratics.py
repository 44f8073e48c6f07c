"""Estimates the quadratic forms of many rows from below, by sums of squares.

Each pair of a row and one of its variables is an *unknown*, so that all forms are one symmetric
matrix S. With any R and `E = S - R'R`, and any sizes s > 0,

    x'Sx >= |Rx|^2 + sum_j (E_jj - sum_{k != j} |E_jk| s_j / s_k) x_j^2,

since `2 |x_j x_k| <= x_j^2 s_j / s_k + x_k^2 s_k / s_j`. R is a Cholesky factor in floats.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from pbbjax import rounding
from pbbjax.presolve.separable import factors
from pbbjax.presolve.separable.matrices import Entries, Matrix
from pbbjax.presolve.separable.sums import MOST_ENTRIES, Unsuited
from pbbjax.rounding.balls import Balls

# Shares of the diagonal that are left out of R. The others let a singular form through.
_SHIFTS = (1e-6, -1e-14, -1e-11)


class NotConvex(Exception):
    def __init__(self, row: int) -> None:
        self.row = row


class Squares(NamedTuple):
    linear: Entries  # what the products add to the rows besides
    single: Entries  # weights of the squares of variables, of either sign
    owner: np.ndarray  # the row of each further square, whose weight is 1
    arguments: Entries  # of those


def as_squares(products: Entries, left: Matrix, right: Matrix) -> Squares:
    """A column of `products` stands for that row of `left` times that of `right`.

    Their last column is the constant 1. Raises `NotConvex`.
    """
    one, term = left.shape[1] - 1, products.column
    if left.lengths[term] @ right.lengths[term] > MOST_ENTRIES:
        raise Unsuited(f"has more than {MOST_ENTRIES:,} products once they are multiplied out")
    halves = left.substituted(products._replace(row=np.arange(len(term))))
    pairs = right.substituted(Entries(np.arange(len(halves.row)), term[halves.row], halves.value))
    row, i, j = products.row[halves.row[pairs.row]], halves.column[pairs.row], pairs.column
    curved = np.maximum(i, j) < one
    linear = Entries(row, np.minimum(i, j), pairs.value).take(~curved)

    keys = row[curved] * one + np.array([i[curved], j[curved]])
    unknowns, (i, j) = np.unique(keys, return_inverse=True)
    half = pairs.value.take(curved).times(Balls.exactly(0.5))
    both = Entries.joined(Entries(i, j, half), Entries(j, i, half))
    matrix = Matrix.of(both, (len(unknowns),) * 2)
    row, variable = np.divmod(unknowns, one)
    root, rest = _split(matrix, row)
    arguments = Entries.exactly(root.row, variable[root.col], root.data)
    owner = np.zeros(root.shape[0], int)
    owner[root.row] = row[root.col]
    if (owner[root.row] != row[root.col]).any():  # factors keep the blocks apart
        raise NotConvex(int(owner[0]))
    return Squares(linear, Entries.exactly(row, variable, rest).take(rest != 0), owner, arguments)


def _split(matrix: Matrix, rows: np.ndarray) -> tuple[csr_array, np.ndarray]:
    """R in coordinates, and lower bounds on the weights of the single squares."""
    (i, j, value), count = matrix.entries, matrix.shape[0]
    coupled, diagonal = np.unique(i[i != j]), matrix.mid.diagonal()
    for k in coupled[~(diagonal[coupled] > 1e-100)][:1]:
        raise NotConvex(int(rows[k]))
    root = csr_array((0, count))
    if len(coupled):
        coupled = coupled[factors.ordering(matrix.mid[coupled][:, coupled])]
        own = _root(matrix.mid[coupled][:, coupled], rows[coupled])
        root = csr_array((own.data, coupled[own.indices], own.indptr), (len(coupled), count))
    terms = np.bincount(root.indices, minlength=count).max(initial=0)
    found, size = (root.T @ root).tocoo(), (abs(root).T @ abs(root)).tocoo()
    error = rounding.sum_error(size.data, terms) + rounding.UNDERFLOW
    parts = [
        matrix.entries,
        Entries.exactly(found.row, found.col, -found.data),
        Entries(size.row, size.col, Balls(0 * error, error)),
    ]
    i, j, value = Matrix.of(Entries.joined(*parts), matrix.shape).entries
    (low, high), sizes = value.ends, np.sqrt(np.maximum(diagonal, 1e-100))
    beside = rounding.amply(np.maximum(-low, high) * sizes[i] / sizes[j]) + rounding.UNDERFLOW
    rest = Balls.exactly(np.where(i == j, low, -beside)).sums(i, count)
    return root.tocoo(), rest.ends[0]


def _root(matrix: csr_array, rows: np.ndarray) -> csr_array:
    culprit = 0
    for shift in _SHIFTS:
        found = factors.factorised(matrix - shift * diags_array(matrix.diagonal()))
        if found is None:
            continue
        pivots, order = found.U.diagonal(), np.argsort(found.perm_c)
        culprit = order[np.argmin((pivots > 0) & (found.perm_r == found.perm_c)[order])]
        if (pivots > 0).all() and (found.perm_r == found.perm_c).all():
            root = csr_array(diags_array(pivots**-0.5) @ found.U)
            # Entries that have decayed to nothing would only fill later factors.
            root.data[abs(root.data) < 1e-16 * np.sqrt(matrix.diagonal())[order[root.indices]]] = 0
            root.eliminate_zeros()
            return csr_array((root.data, order[root.indices], root.indptr), root.shape)
    raise NotConvex(int(rows[culprit]))
