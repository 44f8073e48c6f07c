"""Feasibility restoration: moves points onto the equalities, and a hair inside the inequalities.

These are Gauss-Newton steps of least length, for all points at once. A variable counts as
heavier the nearer it is to a bound, so that a vertex keeps the bounds that it rests on.
"""

from typing import Any

import numpy as np

from pbbjax.modelling.evaluator import Evaluator
from pbbjax.points.linearisation import Linearisation

_STEPS = 8
_FROZEN_STEPS = 2  # the first ones, in which a variable at a bound stays there
_MARGIN = 1e-9  # of the size of a row's terms: far above rounding, and far below any tolerance
_LEAST_MARGIN = 1e-4  # of that, and still well above rounding
# Margins within which a row is active. A step aims at 2; if that freed the row, rows that depend on
# each other would take turns to fail.
_HELD = 4
_SNAP = 1e-10  # of a range: a variable this near a bound is put on it
_FREE, _LEAST_FREE = 0.01, 1e-6  # of a range: distances from a bound, as far as they count
_DAMPING = 1e-11  # lets dependent rows share a step
_MOST_ROWS, _PIVOT = 50, 1e-6  # see `_pulls`; a strict choice of pivots would fill the factors
_DENSE = 1e7  # products, up to which dense matrices are the quicker
_STEP_COST, _ENTRY_COST = 1e-3, 3e-7  # seconds, roughly


class Restorer:
    def __init__(self, evaluator: Evaluator) -> None:
        self._model = evaluator.model
        self._linear = linear = Linearisation(evaluator, objectives=False)
        self._equality, self._slack = linear.equality[:, None], linear.slack[:, None]
        self._row, self._variable = linear.row, linear.variable

    def __call__(self, x: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, float]:
        """The points `(n, N)` that `x` is moved to, and an estimate of the seconds spent.

        The `held` entries count as if they were at a bound.
        """
        model, cost = self._model, 0.0
        lower, upper, near = model.lower[:, None], model.upper[:, None], _SNAP * model.widths
        x = np.where(x - lower < near, lower, np.where(upper - x < near, upper, x))
        going = np.arange(x.shape[1] if len(self._row) else 0)
        for count in range(_STEPS):
            if len(going) == 0:
                break
            step, unsettled = self._step(x[:, going], held[:, going], count >= _FROZEN_STEPS)
            cost += _STEP_COST + self._linear.cost(len(going)) + _ENTRY_COST * step.size
            going = going[unsettled]
            x[:, going] = model.inside(x[:, going] + step[:, unsettled])
        return x, cost

    def _step(self, x: np.ndarray, held: np.ndarray, thawed: bool) -> tuple[np.ndarray, np.ndarray]:
        model, (n, count), k = self._model, x.shape, len(self._slack)
        values, slopes = self._linear(x)
        slopes = np.where(np.isfinite(slopes), slopes, 0)
        place = np.where(held, 0, model.place(x))
        freedom = np.minimum(place, 1 - place).clip(_LEAST_FREE * thawed, _FREE)
        weight = np.sqrt(freedom) * (model.upper - model.lower)[:, None]
        entries = slopes * weight[self._variable]

        def by_row(terms: np.ndarray) -> np.ndarray:
            places = self._row[:, None] * count + np.arange(count)
            return np.bincount(places.ravel(), terms.ravel(), k * count).reshape(k, count)

        margin = _MARGIN * by_row(abs(slopes * x[self._variable]))
        # Rows that together leave no room but their tolerance must be met within that.
        within = np.clip(self._slack / 2, _LEAST_MARGIN * margin, margin)
        margin = np.where(self._slack > 0, within, margin)
        error = np.where(self._equality, values + self._slack, values + 2 * margin)
        wrong = np.where(self._equality, abs(error) > 0.5 * self._slack, values > -0.1 * margin)
        unsettled = wrong.any(axis=0) & np.isfinite(values).all(axis=0)
        length = np.sqrt(by_row(entries * entries))
        active = (self._equality | (values > -_HELD * margin)) & (length > 1e-150) & unsettled
        active &= length < np.inf
        if not active.any():
            return 0 * x, unsettled & (not thawed)
        if count * k * n * max(k, n) <= _DENSE:
            rows = np.zeros((count, k, n))
            rows[:, self._row, self._variable] = np.where(
                active[self._row], entries / length[self._row], 0
            ).T
            errors = np.where(active, error / length, 0).T[..., None]
            pulls = np.linalg.solve(rows @ rows.mT + _DAMPING * np.eye(k), errors)
            return -np.nan_to_num(rows.mT @ pulls)[..., 0].T * weight, unsettled
        from scipy.sparse import csr_array

        number = (np.cumsum(active.T) - 1).reshape(count, k).T
        entry, point = np.nonzero(active[self._row])
        row = self._row[entry]
        places = number[row, point], self._variable[entry] * count + point
        matrix = csr_array(
            (entries[entry, point] / length[row, point], places), (active.sum(), x.size)
        )
        pulls = _pulls(matrix, (error / length).T[active.T], model.is_large)
        return -np.nan_to_num(matrix.T @ pulls).reshape(n, count) * weight, unsettled


def _pulls(matrix: Any, errors: np.ndarray, is_large: bool) -> np.ndarray:
    """The y with `matrix @ matrix.T @ y = errors`, a little damped.

    A variable in very many rows, such as a capacity, would fill that product. In a large model its
    step is a further unknown instead.
    """
    from scipy.sparse import block_array, eye_array
    from scipy.sparse.linalg import splu

    damping = _DAMPING * eye_array(len(errors))
    is_shared = np.bincount(matrix.indices, minlength=matrix.shape[1]) > _MOST_ROWS
    if not (is_large and is_shared.any()):
        return splu((matrix @ matrix.T + damping).tocsc()).solve(errors)
    own, shared = matrix[:, ~is_shared], matrix[:, is_shared]
    blocks = [[own @ own.T + damping, shared], [shared.T, -eye_array(shared.shape[1])]]
    factors = splu(block_array(blocks, format="csc"), diag_pivot_thresh=_PIVOT)
    return factors.solve(np.r_[errors, np.zeros(shared.shape[1])])[: len(errors)]
