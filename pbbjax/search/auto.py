"""The parts of the default method."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pbbjax.bounds import shrink
from pbbjax.bounds.second_order import Steps
from pbbjax.modelling.model import Model
from pbbjax.points import leads
from pbbjax.points.finder import PointFinder, Sites
from pbbjax.search import net, race
from pbbjax.search.auto_state import AutoBoxes, AutoState
from pbbjax.search.bounder import Bounder
from pbbjax.search.boxes import Arrays
from pbbjax.search.engine import Engine
from pbbjax.search.methods import Auto
from pbbjax.search.mini import MiniMOEA
from pbbjax.search.split import bisect, splittable
from pbbjax.search.state import stored_covers
from pbbjax.search.strategy import BranchAndBound

# Boxes to split in one iteration. Fewer would not pay for its overhead, and more would be split
# before the front could spare them. In between, a batch is a share of all boxes so far.
_LEAST_BATCH, _MOST_BATCH, _BATCHES_SO_FAR = 2048, 65536, 4
_LIFTED_PASSES = 8  # the work on a lifted box, in plain ones
_LEAST_CHILDREN = 256  # worth making, even where the kernel's chunk is smaller
_ONLY_WIDE = 1e-100  # scales the worth of meeting xtol, so that the gap always comes first
_UNEXPLAINED = 100  # a gap this many times a box's scores does not come from its own spread
_SPLITTABLE_SHARE = 1e-3  # of a box's scores. With less, splitting cannot lower its gap
_LONG_RUN = 100_000  # boxes, after which the mini MOEA is worth its compilation
_BARREN = 8  # iterations without a feasible point, after which it is too


class Findings(NamedTuple):
    """What bounding leaves for the search for points."""

    bounded: int
    best: np.ndarray  # see `Sites`
    rough: np.ndarray
    empty: AutoBoxes  # some of those that were dropped as infeasible


class AutoStrategy(BranchAndBound[AutoState, AutoBoxes]):
    """Splits the boxes with the worst gaps, bounds them to second order, and fills the front."""

    state_type, box_type = AutoState, AutoBoxes
    thins = True

    def __init__(self, engine: Engine, settings: Auto) -> None:
        super().__init__(engine)
        self.settings, self.finder = settings, PointFinder(engine, settings.descent)
        self._mini = settings.evolution and MiniMOEA(engine, settings.evolution)
        self._steps = Steps(*(getattr(settings, step) for step in Steps._fields))
        plain = Bounder(engine, self.model, self._steps)
        self._bounders = {self.model.n: plain}  # by the number of variables in a box
        self.kernels = [plain.kernel, *self.finder.kernels, engine.verifier.kernel]

    @cached_property
    def _lifted(self) -> Model | None:
        model = race.lifted_model(self.engine) if self.settings.lifting else None
        if model:
            self._bounders[model.n] = Bounder(self.engine, model, self._steps)
        return model

    def restore(self, arrays: Arrays) -> AutoState:
        return AutoState.from_arrays(arrays, stored_covers(arrays, AutoBoxes))

    def start(self, state: AutoState | None, points: np.ndarray) -> AutoState:
        if state is not None:
            state = race.adopt(state, self.model.n, lambda: self._lifted)
        return super().start(state, points)

    def advance(self, state: AutoState) -> AutoState:
        state = race.take_turn(state, self.model.n, lambda: self._lifted)
        advanced = super().advance(state)
        after = race.account(state, advanced, self.model.n)
        if self.room(after) < self.room_needed(after):
            after = after.without_rival()
        return after if after.cover is advanced.cover else self.settle(after)

    def select(self, state: AutoState) -> tuple[AutoBoxes, AutoState]:
        batch = max(_LEAST_BATCH, state.bounded // _BATCHES_SO_FAR)
        batch = min(batch, self.engine.affordable(_MOST_BATCH), self.room(state))
        if state.cover.n > self.model.n:
            batch = batch // _LIFTED_PASSES + 1
        chosen, cover = state.cover.take(batch)
        stale = (chosen.stamp >= 0) & (chosen.stamp < state.revision)
        if stale.any():
            chosen = self.discard(chosen, state)
            cover = cover.add(chosen[chosen.urgency <= 1])
            chosen = chosen[chosen.urgency > 1]
        return chosen, replace(state, cover=cover)

    def split(self, chosen: AutoBoxes, state: AutoState) -> AutoBoxes:
        """Bisects again and again while the kernel has places to spare."""
        if (chosen.stamp < 0).all():
            return chosen  # look at the whole box first, to learn which variables matter
        places = max(self._bounders[chosen.n].chunk, _LEAST_CHILDREN)
        places = min(places, self.room(state))
        while True:
            count, oversize = len(chosen), self.oversize(chosen)
            worth = np.where(chosen.gap > 1, self._worth(chosen), 0)
            wide = np.where(oversize > 1, _ONLY_WIDE * oversize, 0)
            chosen = bisect(chosen, np.maximum(worth, wide), self.model.integer)
            if len(chosen) == count or 2 * len(chosen) > places:
                return chosen

    def _worth(self, boxes: AutoBoxes) -> np.ndarray:
        if boxes.n == self.model.n:
            return boxes.score
        # A gap far beyond the box's own spread means that its sums may not be attained together,
        # which only narrower variables can show.
        share = (boxes.upper - boxes.lower) / self._bounders[boxes.n].model.widths
        unexplained = boxes.gap > _UNEXPLAINED * boxes.score.sum(axis=0)
        return np.where(unexplained, share * (boxes.score > 0), boxes.score)

    def bound(self, children: AutoBoxes, state: AutoState) -> tuple[AutoBoxes, Findings]:
        bounder = self._bounders[children.n]

        def bound(part: slice) -> tuple[np.ndarray, ...]:
            boxes = children[part]
            verdict = bounder(boxes.lower, boxes.upper, boxes.target, state.unit)
            empty = (verdict.lower > verdict.upper).any(axis=0)
            dropped = net.some_empty(boxes, empty)
            score = np.where(splittable(boxes, self.model.integer), verdict.score, 0)
            helps = score.sum(axis=0) >= _SPLITTABLE_SHARE * verdict.score.sum(axis=0)
            boxes.score = np.where(helps, score, 0)
            boxes.lower, boxes.upper = verdict.lower, verdict.upper
            boxes.corner = np.maximum(boxes.corner, verdict.corner)
            boxes.weights, boxes.levels = verdict.weights, verdict.levels
            boxes.slope = verdict.slope
            alive = np.flatnonzero(~empty)
            best = verdict.best[: self.model.n, alive]
            return boxes[alive].table, best, verdict.rough[alive] > 0, dropped.table

        self.engine.kernels.prepare(bounder.kernel)
        piece = self.engine.share(bounder.chunk, _LIFTED_PASSES if bounder.model.lifted else 1)
        table, best, rough, dropped = self.engine.workers.map(bound, len(children), piece)
        return children.like(table), Findings(len(children), best, rough, children.like(dropped))

    def improve(
        self, state: AutoState, chosen: AutoBoxes, children: AutoBoxes, findings: Findings
    ) -> AutoState:
        n = self.model.n
        sample = self.sample() if state.bounded == 0 else np.empty((n, 0))
        state = replace(state, bounded=state.bounded + findings.bounded)
        by_gap = np.argsort(-chosen.gap, kind="stable")
        worst = chosen[by_gap[: self.finder.quota(len(chosen))]].without_lifted(n)
        evolved, evolving = self._evolve(worst, state)
        final = np.logical_not(children.score.any(axis=0))
        front, finding, tried, site = self.finder.improve(
            state.front,
            state.unit,
            Sites(children.lower[:n], children.upper[:n], findings.best, findings.rough, final),
            np.c_[sample, evolved],
            leads.towards_targets(worst.lower, worst.upper, worst.target),
            iteration=state.iteration,
            bounded=state.bounded,
        )
        state = state.with_front(front, evolving + finding)
        proved = np.flatnonzero(tried.feasible)
        net.check_boxes(state, children, tried.x[:, proved], tried.values[:, proved], site[proved])
        net.check_empty(self.engine, state, findings.empty)
        return state

    def _evolve(self, worst: AutoBoxes, state: AutoState) -> tuple[np.ndarray, int]:
        """The mini MOEA's points and evaluations, once the run is long or still has no point."""
        barren = len(state.front) == 0 and state.iteration >= _BARREN
        if not (self._mini and len(worst) and (barren or state.bounded > _LONG_RUN)):
            return np.empty((self.model.n, 0)), 0
        worst = worst[: self._mini.kernel.chunk]
        x = self._mini.evolve(worst, state)
        return x.reshape(self.model.n, -1), len(worst) * self._mini.evaluations

    def discard(self, boxes: AutoBoxes, state: AutoState) -> AutoBoxes:
        """Also cuts off the parts of each box that the front beats."""
        region = state.front.region(state.unit)
        integer = self._bounders[boxes.n].model.integer[:, None]

        def discard(part: slice) -> tuple[np.ndarray]:
            some = boxes[part]
            gap, worst, slack = self.measure(some, state, region)
            some.target = region.bounds.take(worst, axis=1)
            unbeaten = gap >= 0
            if self.settings.contraction:
                lower, upper = shrink.contract(some.lower, some.upper, some.slope, slack)
                lower, upper = shrink.to_integers(lower, upper, integer)
                unbeaten &= ~(lower > upper).any(axis=0)
                ratio = (upper - lower) / (some.upper - some.lower)
                some.score = some.score * np.where(ratio > 0, ratio, 1)
                some.lower, some.upper = lower, upper
            some.urgency = self.urgency(some)
            return (some[unbeaten].table,)

        return boxes.like(*self.engine.workers.map(discard, len(boxes), self.engine.piece))
