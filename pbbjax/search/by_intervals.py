"""The default method's parts for boxes, which intervals bound by the thousand."""

from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pbbjax.bounds.second_order import Steps
from pbbjax.graph.nodes import members, supports
from pbbjax.operations import COMPARISONS
from pbbjax.points import starts
from pbbjax.points.finder import Harvest, PointFinder, Sites
from pbbjax.search import cross_checks, disjunctions
from pbbjax.search.adaptive import ONLY_WIDE, Adaptive
from pbbjax.search.auto_state import AutoBoxes, AutoState
from pbbjax.search.bounder import Bounder
from pbbjax.search.engine import Engine
from pbbjax.search.methods import Auto
from pbbjax.search.mini import MiniMOEA
from pbbjax.search.split import DECAY, bisect, splittable

# Boxes to split in one iteration. Fewer would not pay for its overhead, and more would be split
# before the front could spare them. In between, a batch is a share of all boxes so far.
_LEAST_BATCH, _MOST_BATCH, _BATCHES_SO_FAR = 2048, 65536, 4
_LEAST_WORK, _SHARE_OF_WORK = 0.1, 0.125  # the same for forms, whose boxes may cost far more
_GRACE = 3.0  # of work: forms that have won a trial often finish before nodes could be set up
_LEAST_CHILDREN = 256  # worth making, even where the bounder's chunk is smaller
_SPLITTABLE_SHARE = 1e-3  # of a box's scores. With less, splitting cannot lower its gap
_TABLE = 8  # comparisons; a whole number that is in more of them is taken for an index
_LONG_RUN = 100_000  # boxes, after which the mini MOEA is worth its compilation
_BARREN = 8  # iterations without a feasible point, after which it is too
_ITERATION_COST, _BOX_COST = 3e-3, 2e-6  # seconds, roughly, beside those of the tapes


class Findings(NamedTuple):
    """What bounding leaves for the search for points."""

    bounded: int
    best: np.ndarray  # see `Sites`
    rough: np.ndarray
    empty: AutoBoxes  # some of those that were dropped as infeasible


class ByIntervals(Adaptive):
    """Bounds boxes to second order, and fills the front."""

    def __init__(self, engine: Engine, settings: Auto, finder: PointFinder) -> None:
        super().__init__(engine, settings, finder)
        self.bounder = Bounder(engine, Steps(*(getattr(settings, step) for step in Steps._fields)))

    @cached_property
    def _mini(self) -> MiniMOEA:
        assert self.settings.evolution
        return MiniMOEA(self.engine, self.settings.evolution)

    @property
    def _copies(self) -> bool:
        return self.model.m > 1 and self.bounder.has_cases

    @cached_property
    def _decay(self) -> np.ndarray:
        """Half of a table spreads about as widely as all of it, so its index keeps its score."""
        nodes, integer = self.model.program.nodes, self.model.integer
        if not integer.any():
            return np.full(self.model.n, DECAY)
        compared = Counter(x for op, operands, _ in nodes if op in COMPARISONS for x in operands)
        masks = supports(nodes)
        indices = [j for x, count in compared.items() if count > _TABLE for j in members(masks[x])]
        return np.where(integer & np.isin(np.arange(self.model.n), indices), 1, DECAY)

    def advance(self, before: AutoState, /) -> AutoState:
        return super().advance(replace(before, choice=self.bounder.reconsidered(before)))

    def batch(self, state: AutoState) -> int:
        batch = max(_LEAST_BATCH, state.bounded // _BATCHES_SO_FAR)
        if degree := state.choice.degree:
            affordable = max(_LEAST_WORK, _SHARE_OF_WORK * state.all_work) / self.bounder.cost(
                degree
            )
            batch = min(batch, max(int(affordable) // 2, _LEAST_CHILDREN // 2))
        return min(batch, self.engine.affordable(_MOST_BATCH))

    def select(self, state: AutoState) -> tuple[AutoBoxes, AutoState]:
        """Also retires the boxes whose cases close one by one."""
        chosen, state = super().select(state)
        if not (self._copies and len(chosen) and (chosen.stamp >= 0).all()):
            return chosen, state
        region = state.front.region(state.unit, self.model.granularity)
        free = (self.oversize(chosen).max(axis=0) <= 1) & ~self.reopened(chosen)
        left, made, cost = disjunctions.retire(
            chosen, free, self.bounder, region, self.model.widths
        )
        self.tally.add("disjunctions", pruned=len(chosen) - len(left))
        if len(made):
            state = replace(state, cover=state.cover.add(self._unbeaten(made, state)))
        return left, _charged(state, cost)

    def split(self, chosen: AutoBoxes, state: AutoState) -> AutoBoxes:
        """Bisects again and again while a chunk has places to spare."""
        if (chosen.stamp < 0).all():
            return chosen  # look at the whole box first, to learn which variables matter
        places = min(max(self.bounder.chunk, _LEAST_CHILDREN), self.room(state))
        while True:
            count, oversize = len(chosen), self.oversize(chosen)
            worth = np.where((chosen.gap > 1) | self.reopened(chosen), chosen.score, 0)
            wide = np.where(oversize > 1, ONLY_WIDE * oversize, 0)
            chosen = bisect(chosen, np.maximum(worth, wide), self.model.integer, self._decay)
            if len(chosen) == count or 2 * len(chosen) > places:
                return chosen

    def bound(self, children: AutoBoxes, state: AutoState) -> tuple[AutoBoxes, Findings]:
        degree = state.choice.degree

        def bound(part: slice) -> tuple[np.ndarray, ...]:
            boxes = children[part]
            verdict = self.bounder(boxes.lower, boxes.upper, boxes.target, state.unit, degree)
            empty = (verdict.lower > verdict.upper).any(axis=0)
            dropped = cross_checks.some_empty(boxes, empty)
            score = np.where(splittable(boxes, self.model.integer), verdict.score, 0)
            helps = score.sum(axis=0) >= _SPLITTABLE_SHARE * verdict.score.sum(axis=0)
            boxes.score = np.where(helps, score, 0)
            boxes.lower, boxes.upper = verdict.lower, verdict.upper
            # The corner of a copy holds for one case only.
            boxes.corner = np.maximum(-np.inf if self._copies else boxes.corner, verdict.corner)
            boxes.weights, boxes.levels = verdict.weights, verdict.levels
            boxes.slope = verdict.slope
            alive = np.flatnonzero(~empty)
            return boxes[alive].table, verdict.best[:, alive], verdict.rough[alive], dropped.table

        self.engine.kernels.prepare(*self.bounder.kernels(degree))
        piece = self.engine.share(self.bounder.chunk, 1)
        table, best, rough, dropped = self.engine.workers.map(bound, len(children), piece)
        self.tally.add(state.choice.name, pruned=len(children) - len(rough))
        findings = Findings(len(children), best, rough > 0, children.like(dropped))
        return children.like(table), findings

    def improve(
        self, state: AutoState, chosen: AutoBoxes, children: AutoBoxes, findings: Findings
    ) -> AutoState:
        evolved, evolving = self._evolve(self._worst(chosen), state)
        (front, finding, cost, tried, site), wanted = self.look(
            state, chosen, children, findings, mini_moea=evolved
        )
        front = front.add(tried.x[:, wanted], tried.values[:, wanted], state.unit)
        state = replace(state, bounded=state.bounded + findings.bounded)
        state = _charged(state.with_front(front, evolving + finding), cost)
        proved = np.flatnonzero(tried.feasible)
        cross_checks.check_boxes(
            state, children, tried.x[:, proved], tried.values[:, proved], site[proved]
        )
        cross_checks.check_empty(self.engine, state, findings.empty)
        return state

    def look(
        self,
        state: AutoState,
        chosen: AutoBoxes,
        children: AutoBoxes,
        findings: Findings,
        **extra: np.ndarray,
    ) -> tuple[Harvest, np.ndarray]:
        """What `PointFinder.choose` finds for these boxes, with the cost of the whole iteration."""
        first = (chosen.stamp < 0).all()
        sample = self.sample() if first else np.empty((self.model.n, 0))
        worst, final = self._worst(chosen), np.logical_not(children.score.any(axis=0))
        harvest, wanted = self.finder.choose(
            state.front,
            state.unit,
            Sites(children.lower, children.upper, findings.best, findings.rough, final),
            {"sampling": sample} | extra,
            starts.towards_targets(worst.lower, worst.upper, worst.target),
            iteration=state.iteration,
            bounded=state.bounded + findings.bounded,
        )
        cost = harvest.cost + _ITERATION_COST + _BOX_COST * findings.bounded
        cost += self.bounder.spent(state.choice.degree, findings.bounded, int(findings.rough.sum()))
        return harvest._replace(cost=cost), wanted

    def _worst(self, boxes: AutoBoxes) -> AutoBoxes:
        return boxes[np.argsort(-boxes.gap, kind="stable")[: self.finder.quota(len(boxes))]]

    def _evolve(self, worst: AutoBoxes, state: AutoState) -> tuple[np.ndarray, int]:
        """The mini MOEA's points and evaluations, once a run is long or still has no point."""
        barren = len(state.front) == 0 and state.iteration >= _BARREN
        behind = any(rival.gap < worst.gap.max(initial=0) for rival in state.covers[1:])
        long_run = state.bounded > _LONG_RUN and not behind
        if not (self.tally.uses("mini_moea") and len(worst) and (barren or long_run)):
            return np.empty((self.model.n, 0)), 0
        worst = worst[: self._mini.kernel.chunk]
        with self.tally.timing("mini_moea", calls=len(worst)):
            x = self._mini.evolve(worst, state)
        return x.reshape(self.model.n, -1), len(worst) * self._mini.evaluations


def _charged(state: AutoState, cost: float) -> AutoState:
    choice = state.choice
    if choice.degree and state.race is None and choice.grace < _GRACE:
        return replace(state, choice=choice._replace(grace=choice.grace + cost))
    return replace(state, work=state.work + cost)
