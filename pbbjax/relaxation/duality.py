"""Turns any multipliers into a true cut, as Neumaier and Shcherbina do.

For rows `L <= A z <= U` and multipliers y, `w.F = y.(A z) + (w - A'y).z`. The first term is at
least `y.L` or `y.U` by the sign of each y, and the second is bounded on the ranges of z.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pbbjax import rounding
from pbbjax.relaxation.extended import LARGEST, SMALLEST, Extended, LinearRow
from pbbjax.relaxation.planes import Planes


class Matrix:
    """The rows that hold on every node."""

    def __init__(self, extended: Extended, cuts: Sequence[LinearRow] = ()) -> None:
        rows = [*extended.rows, *cuts]
        entries = (np.concatenate([row[i] for row in rows]) for i in (1, 0))
        starts = np.cumsum([0, *(len(row.columns) for row in rows)])
        self.rows = csr_array((*entries, starts), (len(rows), len(extended.lower)))
        self.lower, self.upper = np.array([(row.lower, row.upper) for row in rows]).T[..., None]
        self.columns = self.rows.T.tocsr()
        self.sizes = abs(self.columns)
        self.objectives = extended.objectives


class Multipliers(NamedTuple):
    """For K nodes."""

    weights: np.ndarray  # (m, K)
    rows: np.ndarray  # (rows of the matrix, K)
    planes: np.ndarray  # (R, K)


class Cut(NamedTuple):
    """On each of K nodes, every feasible point has `weights @ F >= level`."""

    weights: np.ndarray  # (m, K), not negative
    level: np.ndarray  # (K,)
    slope: np.ndarray  # (columns, K): `weights @ F` gains this much from an end of each range
    price: np.ndarray  # (columns, K): about what it gains if an auxiliary's estimates rise by 1


def prove(
    matrix: Matrix,
    planes: Planes,
    lower: np.ndarray,
    upper: np.ndarray,
    proposed: Multipliers,
    unit: np.ndarray,
) -> Cut:
    """Whatever is `proposed`, the cut holds. A multiplier that cannot be used counts as 0.

    The cut is scaled so that `weights @ unit` is about 1, unless it has no weights.
    """
    total = unit @ np.maximum(proposed.weights, 0)
    scaled = (a / np.where(total > 0, total, 1) for a in proposed)
    weights, y, u = (np.where((abs(a) > SMALLEST) & (abs(a) < LARGEST), a, 0) for a in scaled)
    weights, u = np.maximum(weights, 0), np.where(planes.level > -np.inf, np.maximum(u, 0), 0)
    limit = np.where(y > 0, matrix.lower, matrix.upper)
    y = np.where(np.isfinite(limit), y, 0)

    # The residual w - A'y, and the sum of the sizes of its terms.
    residual, size = -(matrix.columns @ y), matrix.sizes @ abs(y)
    residual[matrix.objectives] += weights
    size[matrix.objectives] += weights
    row, node = np.nonzero(u)
    terms = planes.coefficients[:, row, node] * u[row, node]
    places = planes.columns[:, row] * len(lower.T) + node

    def by_column(values: np.ndarray, places: np.ndarray) -> np.ndarray:
        return np.bincount(places.ravel(), values.ravel(), lower.size).reshape(lower.shape)

    residual -= by_column(terms, places)
    size += by_column(abs(terms), places)
    count = (y != 0).sum(axis=0) + len(planes.columns) * (u != 0).sum(axis=0)
    error = rounding.sum_error(size, count)
    low, high = residual - error, residual + error

    corners = [np.where(r == 0, 0, r * end) for r in (low, high) for end in (lower, upper)]
    parts = np.r_[
        np.minimum.reduce(corners),
        np.where(y == 0, 0, y * limit),
        np.where(u == 0, 0, u * planes.level),
    ]
    slope = rounding.shrunk(np.maximum(low, 0) + np.minimum(high, 0), 4)
    price = residual + by_column(terms[0], places[0])
    return Cut(weights, rounding.least_total(parts), slope, price)
