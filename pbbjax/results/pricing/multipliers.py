"""The Lagrange multipliers of a point.

With minimised objectives f and constraints g <= 0, bounds and switches among them, a Pareto point
has multipliers w, u >= 0 with w.df/dx + u.dg/dx = 0. Each gradient is scaled to length 1 here, and
its multiplier is then called its *share*.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pbbjax.results.pricing.local import Point

REACHES = (1e-9, 1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 2e-3, 5e-3)  # at which a constraint may be active
MAX_RESIDUAL = 0.05
MAX_DOUBT = 0.01  # the most that a weight or a gradient may change and still count as one value
_PRICE = 10.0  # of reach, in residual: a farther constraint must explain that much more
_DEPENDENT = 1e-5  # a smaller singular value counts as 0


class Fit(NamedTuple):
    """The first `m` columns are objectives."""

    m: int
    active: np.ndarray  # (a,), places among the point's rows and then its `room`
    columns: np.ndarray  # (free, a)
    lengths: np.ndarray  # (a,), that the gradients were divided by
    shares: np.ndarray  # (a,), of which the objectives' sum to 1
    residual: float

    def is_smooth(self, point: Point) -> bool:
        """Whether the gradients that count are the same a tiny step to either side."""
        used = (self.active < len(point.rows)) & (self.shares > 0)
        rows = self.active[used]
        jumps = abs(point.probes[:2, rows] - point.gradients[rows]).max(axis=(0, 2), initial=0)
        return bool(jumps @ (self.shares / self.lengths)[used] <= MAX_DOUBT)


def fit(
    point: Point, m: int, objectives: np.ndarray, least: Any, reaches: Sequence[float] = REACHES
) -> Fit | None:
    """For some of the m `objectives`, whose gradients count as at `least` so long.

    None if one of them has no finite gradient.
    """
    free, count = point.gradients.shape[1], len(objectives)
    lengths = np.hypot.reduce(point.gradients, axis=1, initial=0)
    if not np.isfinite(lengths[objectives]).all():
        return None
    lengths[:m] = np.fmax(lengths[:m], least)
    distance = np.where(np.isfinite(lengths) & (lengths > 0), -point.rows / lengths, np.inf)
    distance = np.r_[np.full(m, np.inf), distance[m:], point.room]
    distance[objectives] = 0
    lengths = np.r_[np.where(lengths > 0, lengths, 1), np.ones(2 * free)]
    columns = np.c_[point.gradients.T, -np.eye(free), np.eye(free)] / lengths

    # Points only come near their constraints, so take the nearest ones that explain the point.
    fits: list[tuple[float, Fit]] = []
    for reach in reaches:
        active = np.flatnonzero(distance <= reach)
        if not fits or len(active) > len(fits[-1][1].active):
            shares, residual = balance(columns[:, active], count)
            found = Fit(count, active, columns[:, active], lengths[active], shares, residual)
            fits.append((residual + _PRICE * reach, found))
            if residual < _PRICE * reach:
                break
    return min(fits, key=lambda each: each[0])[1]


def balance(columns: np.ndarray, m: int, cost: Any = None) -> tuple[np.ndarray, float]:
    """Shares s >= 0, the first m summing to 1, that minimise |columns s|^2 + (cost.s)^2.

    The objective is homogeneous, so asking for the sum in least squares only scales the answer.
    """
    from scipy.optimize import nnls

    total = np.arange(columns.shape[1]) < m
    matrix = np.vstack([total, columns, np.zeros(len(total)) if cost is None else cost])
    shares = nnls(matrix, np.eye(1, len(matrix))[0], maxiter=50 * len(total))[0]
    shares /= shares[:m].sum()
    return shares, float(np.linalg.norm(columns @ shares))


class Cone:
    """All shares that explain a point as well as those of a fit. At a corner there are many."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    def span(
        self, of: np.ndarray, per: np.ndarray, without: Sequence[int] = ()
    ) -> tuple[float, float]:
        """The least and the most `of.s`, given `per.s = 1` and no share `without`; or NaN."""
        from scipy.optimize import linprog

        basis, shares, size = self._basis, self._fit.shares, float(abs(of).max()) or 1.0
        if not without and per @ shares > _DEPENDENT * abs(per).max():
            value = float(of @ shares / (per @ shares))
            if abs((of - value * per) @ basis).max() <= _DEPENDENT * size:
                return value, value
        equal = np.vstack([per / abs(per).max(), np.eye(len(per))[list(without)]]) @ basis
        ends = []
        for sign in (1, -1):
            found = linprog(
                sign * of @ basis / size,
                -basis,
                np.full(len(basis), _DEPENDENT / 10),
                equal,
                np.eye(1, len(equal))[0],
                bounds=(None, None),
                options={"presolve": False},  # which cannot tell unbounded from infeasible
            )
            value = {0: found.fun, 3: -np.inf}.get(found.status, np.nan)
            ends.append(0.0 if abs(value) < _DEPENDENT else sign * value * size / abs(per).max())
        return ends[0], ends[1]

    @cached_property
    def _basis(self) -> np.ndarray:
        """`(a, d)`: the null space of the columns, once the objectives' have lost the residual."""
        fit = self._fit
        is_objective = np.arange(len(fit.shares)) < fit.m
        columns = fit.columns - np.outer(fit.columns @ fit.shares, is_objective)
        _, values, vectors = np.linalg.svd(columns)
        basis = vectors[(values > max(_DEPENDENT, fit.residual)).sum() :].T
        return np.where(abs(basis) < 1e-9, 0, basis)
