"""The tree of the extended formulation, whose nodes are bounded by linear programs, one by one."""

from dataclasses import replace
from typing import Any

import numpy as np

from pbbjax.points.starts import Starts
from pbbjax.relaxation.relaxed import Relaxation
from pbbjax.search import cross_checks
from pbbjax.search.auto.contractors.contractor import Step
from pbbjax.search.auto.contractors.integer_points import IntegerPoints
from pbbjax.search.auto.contractors.linear_relaxation import LinearRelaxation
from pbbjax.search.auto.contractors.local_optima import LocalOptima
from pbbjax.search.auto.contractors.propagation import NodePropagation
from pbbjax.search.auto.node_branching import Brancher
from pbbjax.search.auto.state import AutoState, Nodes
from pbbjax.search.auto.tree import Tree

# Nodes to split in one iteration: a share of the live ones, within these limits and this size.
_LEAST_BATCH, _MOST_BATCH, _BATCHES_LIVE, _BATCH_ENTRIES = 32, 384, 2, 200_000
_MOST_SPLITS, _FAR = 4, 4  # of one node, without a look at the parts; a gap that needs several
_LIMIT = 0.1  # of each range: the first move limit of a descent from a node's point
_WORTH_A_PART = 0.2  # seconds of work
_ITERATION_COST, _NODE_COST = 5e-3, 1e-3  # seconds, roughly


def _worth_the_upkeep(state: AutoState) -> int:
    """Nodes for an iteration, which a large front makes dear."""
    return max(_LEAST_BATCH, int(state.front_cost / _NODE_COST))


class ExtendedTree(Tree):
    def __init__(self, original: Tree, relaxation: Relaxation) -> None:
        super().__init__(original.engine, original.settings, original.finder)
        self.relaxation, self.extended = relaxation, relaxation.extended
        self.digest, self.exact = relaxation.digest, relaxation.extended.convex
        self.brancher = Brancher(relaxation, self.model.integer)
        propagation = [NodePropagation(self.engine, relaxation)] * self.tally.uses("propagation")
        self._optima = LocalOptima.of(relaxation, self.finder)
        self._integer_points = IntegerPoints.of(relaxation, self.finder, self._optima)
        programs = LinearRelaxation(relaxation, self.brancher, self.finder, self._optima)
        self.after_split = [*propagation, programs]

    def root(self) -> Nodes:
        ends = self.extended.lower[:, None], self.extended.upper[:, None]
        return Nodes.unknown(*ends, self.model.m)

    def prepared(self, state: AutoState) -> AutoState:
        if state.pseudo_costs.size:
            return state
        return replace(state, pseudo_costs=np.zeros((2, 2, self.model.n)))

    def least_batch(self, state: AutoState) -> int:
        """A round of programs has an overhead, which only many cheap nodes outweigh."""
        wanted = max(_LEAST_BATCH, min(int(_WORTH_A_PART / state.split_cost), _MOST_BATCH // 2))
        return min(wanted, self._most_batch)

    def batch(self, state: AutoState) -> int:
        live = state.cover.open // (1 if state.elsewhere else _BATCHES_LIVE)  # a part has the best
        return min(max(_worth_the_upkeep(state), live), _MOST_BATCH, self._most_batch)

    @property
    def _most_batch(self) -> int:
        entries = self.relaxation.matrix.rows.nnz + 10 * len(self.extended.lower)
        return _BATCH_ENTRIES // entries + 1

    def split(self, chosen: Any, state: AutoState) -> Nodes:
        if (chosen.stamp < 0).all():
            return chosen.like(chosen.table.copy())  # `bound` writes to it
        # A few small nodes would not pay for an iteration's overhead.
        few = _worth_the_upkeep(state) if chosen.gap.max(initial=0) > _FAR else _LEAST_BATCH
        few = min(self.batch(state), few, self.room(state) // 2) // 2
        once = self.model.m > 1 if self.model.integer.any() else self.extended.convex
        for _ in range(1 if once else _MOST_SPLITS):
            score = np.where(chosen.unfinished, 0, chosen.score)
            chosen = self.brancher.split(chosen, self.worth(chosen, score))
            if len(chosen) > few:
                break
        return chosen

    def improve(self, before: AutoState, chosen: Any, children: Any, step: Step) -> AutoState:
        """The descent starts from the points of the deepest nodes."""
        step.charge(_ITERATION_COST)
        deep = np.flatnonzero((children.depth > 1) & np.isfinite(children.point).all(axis=0))
        deep = children[deep[np.argsort(-children.depth[deep], kind="stable")]]
        if self._integer_points:
            self._integer_points.now_and_then(deep, before, step)
        if self._optima is None:
            state = self._filled(before, chosen, deep, step)
        else:
            if len(deep) and step.is_due() and not (self.exact and len(step.state.front)):
                self._optima.from_best(deep, step, set())
            state = step.state
        cross_checks.check_halves(before, state, chosen, children, self.relaxation.at_points)
        return state

    def _filled(self, before: AutoState, chosen: Nodes, deep: Nodes, step: Step) -> AutoState:
        if curves := len(deep) and self.relaxation.estimators.curves:
            curves.invert(deep.lower, deep.upper, deep.point)
        start = self.model.inside(deep.point[: self.model.n])
        values = deep.point[self.extended.objectives]
        aim = np.where(np.isinf(deep.target).all(axis=0), values, deep.target)
        sample = {"sampling": self.sample()} if (chosen.stamp < 0).any() else {}
        harvest = self.finder.fill(
            step.state.front,
            before.unit,
            {"lp_points": start} | sample,
            Starts(start, _LIMIT * self.model.widths + 0 * start, aim),
            iteration=before.iteration,
            bounded=step.state.bounded,
            convex=self.extended.convex,
        )
        # Filling the front serves the other trees as much, so this one is not charged for it.
        state = step.state.with_front(harvest.front, harvest.evaluations)
        return replace(state, upkeep=state.upkeep + harvest.cost)
