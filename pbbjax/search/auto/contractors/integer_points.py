"""Points from HiGHS's MIP solver, near those of the nodes' linear programs. It only proposes.

Integer variables with large reduced costs stay where a node's program has them. What is left is
small, and a short search in it aims at the node's target.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from pbbjax.front import lattice
from pbbjax.points.finder import PointFinder
from pbbjax.relaxation import highs
from pbbjax.relaxation.relaxed import Relaxation
from pbbjax.search.auto.contractors.contractor import Step
from pbbjax.search.auto.contractors.local_optima import LocalOptima
from pbbjax.search.auto.state import AutoState, Nodes

# Searches get this share of the nodes' work, and the first one waits until it has so many seconds.
_SHARE, _FIRST = 0.1, 0.04
_REWARD = 1.0  # times its cost, for a search that gains a point
_MOST_AT_ONCE, _MOST_IN_A_PART = 0.5, 0.08  # seconds of work; other parts would have to wait
_FREE = 20  # integer variables, besides the fractional ones; and as many in which a point differs
_MOST_ENTRIES = 20_000  # of a program, so that each step of HiGHS is short
_GAP, _WANTED = 0.25, 0.95  # units: to the best point; and below the target
_AUGMENT = 1e-3  # the share of the objectives' sum in the cost
_WHOLE = 1e-6


class IntegerPoints:
    def __init__(
        self, relaxation: Relaxation, finder: PointFinder, optima: LocalOptima | None
    ) -> None:
        self._relaxation, self._finder, self._optima = relaxation, finder, optima
        self._integer = np.flatnonzero(finder.model.integer)

    @staticmethod
    def of(
        relaxation: Relaxation, finder: PointFinder, optima: LocalOptima | None
    ) -> "IntegerPoints | None":
        suits = finder.model.integer.any() and finder.tally.uses("mip_points")
        return IntegerPoints(relaxation, finder, optima) if suits else None

    def now_and_then(self, nodes: Nodes, before: AutoState, step: Step) -> None:
        """For the targets of `nodes`, deepest first, while the searches have credit."""
        credit = step.state.mip_credit + _SHARE * (step.state.work - before.work)
        x = nodes.point[self._integer]
        end = step.state.work + (_MOST_IN_A_PART if step.state.elsewhere else _MOST_AT_ONCE)
        nodes = nodes[(abs(x - x.round()) > _WHOLE).any(axis=0) & (credit > _FIRST)]
        labels = lattice.label(nodes.target)
        for k in np.sort(lattice.best_of_each(labels, -nodes.depth)):
            work = step.state.work
            if credit <= _FIRST or work > end:
                break
            if labels[k] in lattice.label(step.state.front.local_upper_bounds):
                gains = self._gains(nodes[k : k + 1], step)
                credit += (_REWARD * gains - 1) * (step.state.work - work)
        step.state = replace(step.state, mip_credit=min(credit, _MOST_AT_ONCE))

    def _gains(self, node: Nodes, step: Step) -> bool:
        finder, before = self._finder, step.state.front
        with finder.tally.timing("mip_points", calls=1):
            z = self._search(node, step)
        if z.size:
            step.keep(finder.absorb("mip_points", before, step.state.unit, z[: finder.model.n]))
            if self._optima:
                node = node[np.zeros(1, int)]
                node.point = z[:, -1:]
                self._optima.from_best(node, step, set())
        return step.state.front.values is not before.values

    def _search(self, node: Nodes, step: Step) -> np.ndarray:
        """Minimises t with `F <= target + t * unit`. Returns points `(columns, N)`."""
        front, unit = step.state.front, step.state.unit
        lower, upper = self._neighbourhood(node, step.state)
        objectives, free = self._relaxation.extended.objectives, np.flatnonzero(lower < upper)
        aims = csr_array(eye_array(len(unit), len(lower), k=objectives.start) / unit[:, None])
        rows, low, high = self._rows(node, lower, upper)
        rows = vstack([aims, rows], format="csr")
        target = (node.target if len(front) else node.point[objectives])[:, 0]
        fixed = rows @ np.where(lower < upper, 0, lower)
        t = csr_array(-1.0 * (np.arange(len(fixed)) < len(unit))[:, None])
        rows = hstack([rows[:, free], t], format="csr")
        if rows.nnz > _MOST_ENTRIES:
            step.charge(_MOST_AT_ONCE)  # so that it is seldom tried again
            return node.point[:, :0]
        found, cost = highs.integer_points(
            np.r_[_AUGMENT * aims.sum(axis=0)[free], 1],
            np.r_[lower[free], -np.inf],
            np.r_[upper[free], -_WANTED if len(front) else np.inf],
            np.r_[0 * unit - np.inf, low] - fixed,
            np.r_[target / unit, high] - fixed,
            rows=(rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32), rows.data),
            integer=np.r_[np.isin(free, self._integer), False],
            gap=_GAP,
            check_time=self._finder.evaluator.workers.check,
        )
        step.charge(cost)
        z = np.repeat(lower[:, None], found.shape[1], axis=1)
        z[free] = found[:-1]
        return z

    @cached_property
    def _root(self) -> np.ndarray:
        extended = self._relaxation.extended
        ends = self._relaxation.narrowed(extended.lower[:, None], extended.upper[:, None])[:2]
        ends[0][extended.objectives] = -np.inf
        return np.array(ends)[..., 0]

    def _neighbourhood(self, node: Nodes, state: AutoState) -> np.ndarray:
        """`(2, columns)`. The node's own ranges would keep the mistakes of its splits."""
        integer, ends = self._integer, self._root.copy()
        x, price = node.point[integer, 0], abs(node.slope[0, integer, 0])
        kept = abs(x - x.round()) <= _WHOLE
        if len(state.front):
            apart = state.front.values - node.point[self._relaxation.extended.objectives]
            nearest = (apart / state.unit[:, None]).max(axis=0).argmin()
            differs = np.flatnonzero(kept & (state.front.x[integer, nearest] != x.round()))
            kept[differs[np.argsort(price[differs], kind="stable")[:_FREE]]] = False
        whole = np.flatnonzero(kept)
        whole = whole[np.argsort(price[whole], kind="stable")[_FREE:]]
        ends[:, integer[whole]] = x[whole].round()
        return ends

    def _rows(
        self, node: Nodes, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[csr_array, np.ndarray, np.ndarray]:
        """Those of the model, and planes for the neighbourhood."""
        matrix = self._relaxation.matrix
        planes = self._relaxation.estimators.first(lower[:, None], upper[:, None], node.point)
        columns, entries, level = planes.where(planes.level > -np.inf)
        places = np.broadcast_to(np.arange(len(level)), columns.shape).ravel(), columns.ravel()
        own = csr_array((entries.ravel(), places), (len(level), len(lower)))
        own.eliminate_zeros()
        low, high = np.r_[matrix.lower, level], np.r_[matrix.upper, level + np.inf]
        return vstack([matrix.rows, own], format="csr"), low[:, 0], high[:, 0]
