"""The linear programs of some nodes, scaled for HiGHS. Nothing rests on its answers."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pbbjax.relaxation.duality import Matrix, Multipliers
from pbbjax.relaxation.highs import AT_LOWER, AT_UPPER, BASIC, Solver
from pbbjax.relaxation.planes import Planes

# The share of the objectives' sum in the cost. Without it, the auxiliaries of an objective with
# room to spare would get no price, however wrong they are.
_AUGMENT = 1e-4
_LEEWAY = 1e-7  # of a range: where a row and a bound say the same, the row is to be the active one
_DEEPEST, _WHOLE = 60, 1e-6  # steps of a dive; and the fraction that it takes for none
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
        owner, rows = np.nonzero(useful.T)
        values = entries[:, rows, owner].T
        present, level = values != 0, level[rows, owner]
        starts = np.concatenate([[0], np.cumsum(present.sum(axis=1))]).astype(np.int32)
        columns, values = planes.columns.T[rows][present].astype(np.int32), values[present]
        parts = pairwise(np.searchsorted(owner, np.arange(len(nodes) + 1)).tolist())
        for k, (start, stop) in zip(nodes.tolist(), parts, strict=True):
            if start < stop:
                own = slice(starts[start], starts[stop])
                added = starts[start:stop] - own.start, columns[own], values[own]
                self._solvers[k].add(level[start:stop], added)
                self._plane_rows[k] = np.concatenate(
                    [self._plane_rows[k], first + rows[start:stop]]
                )

        def spread(array: np.ndarray, filler: float) -> np.ndarray:
            full = np.full((*array.shape[:-1], len(self._solvers)), filler)
            full[..., nodes] = array
            return full

        more = Planes(
            planes.columns, spread(planes.coefficients, 0.0), spread(planes.level, -np.inf)
        )
        self.planes = Planes.joined([self.planes, more], len(self._solvers))
        self._plane_scales = np.r_[self._plane_scales, spread(scales, 0.0)]

    def start_from(self, bases: np.ndarray, z: np.ndarray) -> None:
        """From the `bases` and points of the nodes' parents, once the first planes are added.

        Those have the same numbers on every node. A parent's later planes are lost.
        """
        first, bases = len(self._aims) + self._matrix.rows.shape[0], bases.astype(int)
        sides = np.where(z - self._origin > self._width / 2, AT_UPPER, AT_LOWER)
        columns = np.where(bases >= 0, BASIC, np.r_[sides, sides[:1]]).T
        rows = np.full((len(columns), first + len(self._plane_scales) + 1), BASIC)
        rows[np.arange(len(columns)), bases.clip(max=rows.shape[1] - 1)] = AT_LOWER
        for k in np.flatnonzero(bases[-1] >= 0).tolist():
            own = np.concatenate([rows[k, :first], rows[k, first + self._plane_rows[k]]])
            self._solvers[k].start_from(columns[k], own)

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

    def dive(self, k: int, z: np.ndarray, integer: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
        """Rounds the `integer` columns of node k's last point `z` one by one, and solves again.

        The largest fraction goes up, or else down, so that the point stays below `ceiling`. That
        uses up the node's program. Returns the last point, or NaN.
        """
        solver, origin, width = self._solvers[k], self._origin[:, k], self._width[:, k]
        ends = np.array(self._ends)[..., k]

        def solved(j: int, side: int, end: float) -> np.ndarray | None:
            trial = ends[:, j].copy()
            trial[side] = (end - origin[j]) / width[j]
            solver.confine(j, *trial)
            answer = solver.solve(self._check_time)
            self.cost += answer.cost
            if answer.point is None or ((z := origin + answer.point[:-1] * width) >= ceiling).any():
                return None
            ends[:, j] = trial
            return z

        for _ in range(_DEEPEST):
            fractions = (z[integer] + _WHOLE) % 1
            if fractions.max() <= 2 * _WHOLE:
                return z
            j = int(integer[fractions.argmax()])
            after = solved(j, 0, np.ceil(z[j]))
            if (after := solved(j, 1, np.floor(z[j])) if after is None else after) is None:
                break
            z = after
        return z * np.nan

    def bases(self, nodes: np.ndarray) -> np.ndarray:
        """`(columns + 1, nodes)`, after a solution.

        Each basic column, and t at the end, has the number of some row that is not basic. The
        others have -1.
        """
        first = len(self._aims) + self._matrix.rows.shape[0]
        found = np.full((len(nodes), len(self._origin) + 1), -1)
        for own, k in zip(found, nodes.tolist(), strict=True):
            if basis := self._solvers[k].basis():
                columns, rows = basis
                if len(rows) and rows[-1] >= first:
                    rows[rows >= first] = first + self._plane_rows[k][rows[rows >= first] - first]
                own[columns] = rows
        return found.T


def _inverse(size: np.ndarray) -> np.ndarray:
    return np.where(size > 1e-100, 1 / size, 1)
