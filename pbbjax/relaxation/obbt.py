"""OBBT for ranges that have no end: a linear program for each, and a proof from its duals.

Rounding leaves a residual on the columns without ends, which no range can bound. But at any one
point, let M be the furthest that a column reaches towards a missing end, in its own scale. The
duals show that each reaches at most `B + e M`, with a tiny e. That holds for the furthest too, and
so `M <= B / (1 - e)`.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from pbbjax import rounding
from pbbjax.relaxation import highs
from pbbjax.relaxation.extended import LARGEST, SMALLEST
from pbbjax.relaxation.relaxed import Relaxation

# Tangents lie so far from a point, in each column's scale. The steep ones outgrow linear terms.
_SITES = np.array([0, 0.1, -0.1, 1, -1, 10, -10, 300, -300, 1e4, -1e4])
_BUDGET = 3.0  # estimated seconds
_MOST_LEAK = 0.25

End = tuple[int, int]  # 0 for a lower and 1 for an upper one, and the column


class _Reach(NamedTuple):
    """Towards its end, a column reaches at most `level + leak * M`."""

    level: float
    leak: float
    through: set[End]  # the missing ends that M must cover for this


def narrowed(
    relaxation: Relaxation, ends: np.ndarray, wanted: np.ndarray, centre: np.ndarray
) -> np.ndarray:
    """The `ends` `(2, columns)` of a node, with those `wanted` `(2, n)` found that can be.

    `centre` `(columns,)` is a point around which to estimate the nonlinear terms.
    """
    program, found, cost = _Program(relaxation, ends, centre), dict[End, _Reach | None](), 0.0
    pending = [(side, j) for side, j in np.argwhere(wanted).tolist()]
    with highs.solvers(1) as (solver,):
        program.load(solver)
        while pending and cost < _BUDGET:
            if (end := pending.pop()) not in found:
                program.aim(solver, end)
                answer = solver.solve(relaxation.check_time)
                found[end], cost = program.proved(end, answer), cost + answer.cost
                pending += sorted(reach.through) if (reach := found[end]) else []
    usable = {end: reach for end, reach in found.items() if reach}
    while lost := [end for end, reach in usable.items() if not reach.through <= usable.keys()]:
        for end in lost:
            del usable[end]
    # With e at most 1/4, this is well above B / (1 - e). The scales are powers of 2.
    most = 2 * max([1, *(reach.level / program.scale[j] for (_, j), reach in usable.items())])
    ends = ends.copy()
    for (side, j), reach in usable.items():
        way, least = 2 * side - 1, rounding.least_sum(-reach.level, -reach.leak * most)
        ends[side, j] = way * min(-least, way * ends[side, j])
    return ends


class _Program:
    """The rows `low <= matrix @ z <= high` that hold on a node."""

    def __init__(self, relaxation: Relaxation, ends: np.ndarray, centre: np.ndarray) -> None:
        self._ends, self._missing = ends, np.isinf(ends)
        self._cut_off = np.where(self._missing, np.clip(0, *ends), ends)
        self.scale = 2.0 ** np.log2(1 + abs(centre)).round().clip(max=100)
        lower, upper = np.repeat(ends[..., None], len(_SITES), axis=2)
        sites = np.clip(centre[:, None] + _SITES * self.scale[:, None], lower, upper)
        columns, coefficients, levels = relaxation.estimators.first(lower, upper, sites)
        row, site = np.nonzero(levels > -np.inf)
        table = np.r_[columns[:, row], coefficients[:, row, site], levels[None, row, site]]
        table, width = np.unique(table, axis=1), len(columns)
        entries, places = table[width:-1].T.ravel(), table[:width].T.ravel().astype(int)
        starts, rows = np.arange(0, len(entries) + 1, width), relaxation.matrix
        planes = csr_array((entries, places, starts), (len(starts) - 1, len(centre)))
        # Entries for one column stay apart, so that their sum is rounded only in the proof.
        self._matrix = vstack([rows.rows, planes], format="csr")
        self._low = np.r_[rows.lower[:, 0], table[-1]]
        self._high = np.r_[rows.upper[:, 0], np.full(table.shape[1], np.inf)]
        self._columns = self._matrix.T.tocsr()
        self._sizes = self._columns.copy()
        self._sizes.data = abs(self._sizes.data)

    def load(self, solver: highs.Solver) -> None:
        rows = (self._matrix @ diags_array(self.scale)).tocsr()
        largest = abs(rows).max(axis=1).toarray().ravel()
        self._row_scale = factor = np.where(largest > SMALLEST, 1 / largest, 1)
        rows = (diags_array(factor) @ rows).tocsr()
        places = (a.astype(np.int32) for a in (rows.indptr[:-1], rows.indices))
        ends = *(self._ends / self.scale), self._low * factor, self._high * factor
        solver.load(0 * self.scale, *ends, rows=(*places, rows.data))

    def aim(self, solver: highs.Solver, end: End) -> None:
        columns = np.arange(len(self.scale), dtype=np.int32)
        solver.aim(np.empty(0), columns, (1.0 - 2 * end[0]) * (columns == end[1]))

    def proved(self, end: End, answer: highs.Answer) -> _Reach | None:
        """For any duals y, `c.z = y.(A z) + (c - A'y).z`, as in `duality`."""
        if answer.point is None or answer.duals is None:
            return None
        (side, j), y = end, answer.duals * self._row_scale * self.scale[end[1]]
        limit = np.where(y > 0, self._low, self._high)
        y = np.where(np.isfinite(limit) & (abs(y) > SMALLEST) & (abs(y) < LARGEST), y, 0)
        residual, size = -(self._columns @ y), self._sizes @ abs(y)
        residual[j] += 1 - 2 * side
        size[j] += 1
        error = rounding.sum_error(size, np.diff(self._columns.indptr))
        low, high = residual - error, residual + error
        corners = np.minimum.reduce([r * z for r in (low, high) for z in self._cut_off])
        level = -float(rounding.least_total(np.r_[corners, np.where(y == 0, 0, y * limit)]))
        leaks = np.maximum([high, -low], 0) * self._missing
        leak = rounding.amply((leaks * self.scale).sum())
        if not (level < LARGEST and leak <= _MOST_LEAK * self.scale[j]):
            return None
        return _Reach(level, leak, {(side, k) for side, k in np.argwhere(leaks).tolist()})
