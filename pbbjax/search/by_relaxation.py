"""The default method's parts for nodes, which linear programs bound one by one."""

from dataclasses import replace
from typing import Any

import numpy as np

from pbbjax.points.starts import Starts
from pbbjax.relaxation.relaxed import Relaxation
from pbbjax.search import cross_checks, node_cuts
from pbbjax.search.adaptive import ONLY_WIDE, Adaptive
from pbbjax.search.auto_state import AutoState, Nodes
from pbbjax.search.node_branching import Brancher
from pbbjax.search.rounds import Rounds

# Nodes to split in one iteration: a share of the live ones, within these limits and this size.
_LEAST_BATCH, _MOST_BATCH, _BATCHES_LIVE, _BATCH_ENTRIES = 32, 384, 2, 200_000
_MOST_SPLITS = 4  # of one node, without a look at the parts
_LIMIT = 0.1  # of each range: the first move limit of a descent from a node's point
_ITERATION_COST = 5e-3  # seconds, roughly


class ByRelaxation(Adaptive):
    def __init__(self, boxes: Adaptive, relaxation: Relaxation) -> None:
        super().__init__(boxes.engine, boxes.settings, boxes.finder)
        self.relaxation, self.flat, self.digest = relaxation, relaxation.flat, relaxation.digest
        self.brancher = Brancher(relaxation, self.model.integer)

    def root(self) -> Nodes:
        return Nodes.unknown(self.flat.lower[:, None], self.flat.upper[:, None], self.model.m)

    def batch(self, state: AutoState) -> int:
        entries = self.relaxation.matrix.rows.nnz + 10 * len(self.flat.lower)
        live = sum(int((block.urgency > 1).sum()) for block in state.cover.blocks)
        wanted = min(max(_LEAST_BATCH, live // _BATCHES_LIVE), _MOST_BATCH)
        return min(wanted, _BATCH_ENTRIES // entries + 1)

    def split(self, chosen: Any, state: AutoState) -> Nodes:
        if (chosen.stamp < 0).all():
            return chosen.like(chosen.table.copy())  # `bound` writes to it
        for _ in range(_MOST_SPLITS):
            oversize = self.oversize(chosen)
            wide = np.where(oversize > 1, ONLY_WIDE * oversize, 0)
            needed = (chosen.gap > 1) | self.reopened(chosen)
            worth = np.maximum(chosen.score * needed * (1 - chosen.patient), wide)
            chosen = self.brancher.split(chosen, worth)
            # A few small nodes would not pay for an iteration's overhead.
            few = len(chosen) <= min(self.batch(state), _LEAST_BATCH, self.room(state) // 2) // 2
            if not few or self.flat.convex or self.model.integer.any():
                break
        return chosen

    def bound(self, children: Any, state: AutoState) -> tuple[Nodes, AutoState]:
        """Also gives the state with the points that were found on the way."""
        count, nodes, tally = len(children), children, self.tally
        if tally.uses("propagation"):
            with tally.timing("propagation", calls=count):
                nodes = self._narrowed(children, state)
            tally.add("propagation", pruned=count - len(nodes))
        cost = _ITERATION_COST + 2 * self.relaxation.propagation.cost(count)
        state = replace(state, bounded=state.bounded + count, work=state.work + cost)
        if len(nodes) == 0:
            return nodes, state
        rounds = Rounds(self.relaxation, self.brancher, self.finder, nodes, state)
        with tally.timing("linear_programs", calls=len(nodes)):
            rounds.run(wanted=(self.oversize(nodes).max(axis=0) > 1) | self.reopened(nodes))
        tally.add("linear_programs", pruned=rounds.empty.sum())
        return nodes[~rounds.empty], rounds.state

    def _narrowed(self, nodes: Nodes, state: AutoState) -> Nodes:
        """Without the values that the front beats, and all that follows from that."""
        region, objectives = (
            state.front.region(state.unit, self.model.granularity),
            self.flat.objectives,
        )
        ceiling = region.ceilings(nodes.lower_sets)
        nodes.upper[objectives] = np.fmin(nodes.upper[objectives], ceiling)
        node_cuts.raise_corners(nodes, self.flat)
        nodes = nodes[~_is_empty(nodes)]
        # Passed on to atoms, the corner would hold up a program in place of their tangents.
        corner, nodes.lower[objectives] = nodes.corner.copy(), -np.inf
        nodes.lower, nodes.upper, empty = self.relaxation.narrowed(nodes.lower, nodes.upper)
        nodes.corner = nodes.lower[objectives] = np.maximum(nodes.lower[objectives], corner)
        return nodes[~(empty | _is_empty(nodes))]

    def improve(self, state: AutoState, chosen: Any, children: Any, findings: Any) -> AutoState:
        """The descent starts from the points of the deepest nodes."""
        n, unit, before, state = self.model.n, state.unit, state, findings
        deep = np.flatnonzero((children.depth > 1) & np.isfinite(children.point).all(axis=0))
        deep = children[deep[np.argsort(-children.depth[deep], kind="stable")]]
        start, values = self.model.inside(deep.point[:n]), deep.point[self.flat.objectives]
        aim = np.where(np.isinf(deep.target).all(axis=0), values, deep.target)
        # Filling the front serves the boxes as much, so the race is not charged for it.
        harvest = self.finder.fill(
            state.front,
            unit,
            {"lp_points": start}
            | ({} if (chosen.stamp >= 0).all() else {"sampling": self.sample()}),
            Starts(start, _LIMIT * self.model.widths + 0 * start, aim),
            iteration=state.iteration,
            bounded=state.bounded,
            convex=self.flat.convex,
        )
        state = state.with_front(harvest.front, harvest.evaluations)
        cross_checks.check_halves(before, state, chosen, children, self.relaxation.at_points)
        return state


def _is_empty(nodes: Nodes) -> np.ndarray:
    """Whether some range holds no real number. NaN proves nothing."""
    return ((nodes.lower > nodes.upper) | (nodes.upper == -np.inf)).any(axis=0)
