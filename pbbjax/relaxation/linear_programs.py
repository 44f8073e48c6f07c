"""The linear programs of some nodes, scaled for HiGHS. Nothing rests on its answers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pbbjax.relaxation.duality import Matrix, Multipliers
from pbbjax.relaxation.highs import Solver
from pbbjax.relaxation.planes import Planes

# The share of the objectives' sum in the cost. Without it, the auxiliaries of an objective with
# room to spare would get no price, however wrong they are.
_AUGMENT = 1e-4
_LEEWAY = 1e-7  # of a range: where a row and a bound say the same, the row is to be the active one
_MANY = 1000  # variables; with more, unlike ranges can make pivots many times slower


class Solution(NamedTuple):
    z: np.ndarray  # (columns, K), NaN where there is none
    multipliers: Multipliers  # without weights, they may show that the node is empty


class LinearPrograms:
    """For each of K nodes: minimise t, subject to its rows and to `F <= target + t * unit`.

    Each range is scaled to [0, 1] and each row to a largest entry of 1, so that the solver's
    tolerances follow a node as it shrinks. `check_time` may raise between any two steps.

    Attributes:
        planes: All that have been added.
        cost: An estimate of the seconds spent, which does not depend on the clock.
    """

    def __init__(
        self,
        matrix: Matrix,
        lower: np.ndarray,
        upper: np.ndarray,
        unit: np.ndarray,
        solvers: list[Solver],
        check_time: Callable[[], None],
    ) -> None:
        self._matrix, self._solvers, self._check_time, self.cost = matrix, solvers, check_time, 0.0
        self._origin = np.where(lower > -np.inf, lower, np.where(upper < np.inf, upper, 0))
        self._width = np.where(upper - lower < np.inf, upper - lower, 1 + abs(self._origin))
        self._ends = [
            np.where(upper > lower, (e - self._origin) / self._width, 0) for e in (lower, upper)
        ]
        # A column that rests on a bound passes no price on to those that it is made of.
        self._ends[0][matrix.objectives] = -np.inf
        for end, way in zip(self._ends, (-1, 1), strict=True):
            end[matrix.objectives.stop :] += way * _LEEWAY
        count, (m,), rows = lower.shape[1], unit.shape, matrix.rows
        self.planes = Planes.joined([], count)
        self._plane_scales = np.empty((0, count))
        self._plane_rows = [np.empty(0, int)] * count  # those that each solver has
        self._aims = np.arange(m, dtype=np.int32)

        spans = self._width[matrix.objectives] / unit[:, None]
        self._aim_scales = 1 / (unit[:, None] * np.maximum(spans.max(axis=0), 1))
        entries = rows.data[:, None] * self._width[rows.indices]
        self._row_scales = _inverse(np.maximum.reduceat(abs(entries), rows.indptr[:-1]))
        entries *= np.repeat(self._row_scales, np.diff(rows.indptr), axis=0)
        aims = np.stack([self._width[matrix.objectives] * self._aim_scales, -1 + 0 * spans], 1)
        entries = np.r_[aims.reshape(2 * m, count), entries].T.copy()
        aimed = np.c_[np.arange(len(lower))[matrix.objectives], np.full(m, len(lower))]
        columns = np.r_[aimed.ravel(), rows.indices].astype(np.int32)
        starts = np.r_[2 * self._aims, 2 * m + rows.indptr[:-1]].astype(np.int32)
        reached, free = rows @ self._origin, np.full((m, count), np.inf)
        # Rounding must not make a row of fixed columns look broken.
        rounding = 1e-14 * (matrix.sizes.T @ abs(self._origin))
        row_ends = [
            np.r_[way * free, (limit - reached + way * rounding) * self._row_scales].T
            for way, limit in ((-1, matrix.lower), (1, matrix.upper))
        ]
        column_ends = [
            np.r_[e, way * free[:1]].T for way, e in zip((-1, 1), self._ends, strict=True)
        ]
        cost, has_many = np.r_[np.zeros(len(lower)), 1.0], matrix.objectives.start > _MANY
        for k, solver in enumerate(solvers):
            check_time()
            ends = (end[k] for end in (*column_ends, *row_ends))
            solver.load(cost, *ends, rows=(starts, columns, entries[k]), scale=has_many)

    def add(self, planes: Planes, nodes: np.ndarray) -> None:
        """`planes` are for some of the nodes."""
        entries = planes.coefficients * self._width[:, nodes][planes.columns]
        scales = _inverse(abs(entries).max(axis=0))
        level, entries = planes.shortfall(self._origin[:, nodes]) * scales, entries * scales
        reach = np.where(
            entries > 0,
            self._ends[0][:, nodes][planes.columns],
            self._ends[1][:, nodes][planes.columns],
        )
        useful = level > np.where(entries == 0, 0, entries * reach).sum(axis=0) + 1e-9
        first = len(self._plane_scales)
        for i, k in enumerate(nodes.tolist()):
            rows = np.flatnonzero(useful[:, i])
            values = entries[:, rows, i].T
            present = values != 0
            starts = np.cumsum(counts := present.sum(axis=1)) - counts
            columns = planes.columns.T[rows][present]
            self._solvers[k].add(level[rows, i], (starts, columns, values[present]))
            self._plane_rows[k] = np.r_[self._plane_rows[k], first + rows]

        def spread(array: np.ndarray, filler: float) -> np.ndarray:
            full = np.full((*array.shape[:-1], len(self._solvers)), filler)
            full[..., nodes] = array
            return full

        added = Planes(
            planes.columns, spread(planes.coefficients, 0.0), spread(planes.level, -np.inf)
        )
        self.planes = Planes.joined([self.planes, added], len(self._solvers))
        self._plane_scales = np.r_[self._plane_scales, spread(scales, 0.0)]

    def solve(self, nodes: np.ndarray, target: np.ndarray) -> Solution:
        """An objective whose `target` `(m, nodes)` is infinite is left out."""
        origin, m = self._origin[:, nodes], len(target)
        room = (target - origin[self._matrix.objectives]) * self._aim_scales[:, nodes]
        room = (room - room.min(axis=0)).T.copy()
        tilt = _AUGMENT * np.isfinite(target) * self._aim_scales[:, nodes]
        costs = (tilt * self._width[self._matrix.objectives][:, nodes]).T.copy()
        objectives = self._aims + self._matrix.objectives.start
        first = m + self._matrix.rows.shape[0]
        z = np.full((len(nodes), len(origin) + 1), np.nan)
        duals = np.zeros((len(nodes), first + len(self._plane_scales)))
        for i, k in enumerate(nodes.tolist()):
            self._solvers[k].aim(room[i], objectives, costs[i])
            answer = self._solvers[k].solve(self._check_time)
            self.cost += answer.cost
            if answer.point is not None:
                z[i] = answer.point
            if answer.duals is not None:
                duals[i, :first] = answer.duals[:first]
                duals[i, first + self._plane_rows[k]] = answer.duals[first:]
            if answer.infeasible:
                duals[i, :m] = tilt[:, i] = 0
        multipliers = Multipliers(
            tilt - duals.T[:m] * self._aim_scales[:, nodes],
            duals.T[m:first] * self._row_scales[:, nodes],
            duals.T[first:] * self._plane_scales[:, nodes],
        )
        return Solution(origin + z.T[:-1] * self._width[:, nodes], multipliers)


def _inverse(size: np.ndarray) -> np.ndarray:
    return np.where(size > 1e-100, 1 / size, 1)
