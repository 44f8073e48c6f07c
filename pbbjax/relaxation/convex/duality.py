"""Turns any multipliers into a lower bound on a weighted sum of a separable model's rows.

With multipliers y that are not negative on inequalities, `w.F >= w.F + y.g` at a feasible point.
That Lagrangian is a sum of convex functions of single columns. Each lies above its tangent, which
is bounded on the column's range.
"""

import numpy as np

from pbbjax import rounding
from pbbjax.presolve.separable.lifting import Separable
from pbbjax.rounding.balls import Balls, least_products

_REACHES = (1.0, 1e-3)  # of a column's size: where the slope is tried, to either side of the point


class Lagrangian:
    """`multipliers` `(rows,)` start with the weights. Curves get their tangents near `z`."""

    def __init__(self, model: Separable, multipliers: np.ndarray, z: np.ndarray) -> None:
        y = np.where(np.isfinite(multipliers), multipliers, 0)
        y[: model.equal] = y[: model.equal].clip(0)
        self._linear = model.matrix.transposed.times(Balls.exactly(y[:, None])).take((..., 0))
        row, column, weights = model.weights
        used = y[row] > 0
        self._column, self._curves = column[used], model.curves.take(used)
        self._factors = weights.take(used).times(Balls.exactly(y[row[used]]))
        self._is_curved = np.bincount(self._column, minlength=len(z)) > 0
        self._z = np.nan_to_num(z)

    def least(self, box: np.ndarray) -> float:
        """On `box` `(2, columns)`, on which the curves are convex. It may be -inf."""
        lower, upper = box
        z = np.where(self._is_curved, np.clip(self._z, lower, upper), 0)
        for reach in _REACHES if self._is_curved.any() else ():
            # A convex function is no lower beyond a place where it rises outwards.
            left, right = (
                np.clip(z + way * reach * (abs(z) + reach), lower, upper) for way in (-1, 1)
            )
            lower = np.where(self._is_curved & (self.slopes(left).ends[1] <= 0), left, lower)
            upper = np.where(self._is_curved & (self.slopes(right).ends[0] >= 0), right, upper)
        behind = np.where(z == 0, lower, np.where(z == lower, 0, rounding.down(lower - z)))
        ahead = np.where(z == 0, upper, np.where(z == upper, 0, rounding.up(upper - z)))
        parts = [
            self._linear.times(Balls.exactly(z)).ends[0],
            self._factors.times(self._curves.enclosed(z[self._column])).ends[0],
            least_products(self.slopes(z), behind, ahead),
        ]
        return max(float(rounding.least_total(np.concatenate(parts))), self._by_ranges(box))

    def _by_ranges(self, box: np.ndarray) -> float:
        """With each curve at its least. That is sharp where an objective can reach its floor."""
        if not self._is_curved.any():
            return -np.inf
        curves = least_products(self._factors, *self._curves.ranges(*box[:, self._column]))
        return float(rounding.least_total(np.r_[least_products(self._linear, *box), curves]))

    def slopes(self, z: np.ndarray) -> Balls:
        """In each column."""
        if not self._is_curved.any():
            return self._linear
        own = self._factors.times(self._curves.enclosed(z[self._column], order=1))
        return Balls.joined(self._linear, own).sums(np.r_[np.arange(len(z)), self._column], len(z))
