"""The parts of the default method."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pbbjax.bounds import shrink
from pbbjax.bounds.second_order import Steps
from pbbjax.modelling.model import Model
from pbbjax.search import race
from pbbjax.search.bounder import Bounder
from pbbjax.search.boxes import Boxes
from pbbjax.search.engine import Engine
from pbbjax.search.methods import Auto
from pbbjax.search.points import Findings, PointFinder
from pbbjax.search.split import bisect, splittable
from pbbjax.search.state import State
from pbbjax.search.strategy import BranchAndBound

_BATCH = 65536


class AutoStrategy(BranchAndBound):
    """Splits the boxes with the worst gaps, bounds them to second order, and fills the front."""

    thins = True

    def __init__(self, engine: Engine, settings: Auto) -> None:
        super().__init__(engine)
        self.settings, self.finder = settings, PointFinder(engine, settings)
        self._steps = Steps(*(getattr(settings, step) for step in Steps._fields))
        plain = Bounder(engine, self.model, self._steps)
        self._bounders = {self.model.n: plain}  # by the number of variables in a box
        self.kernels = [*plain.kernels, *self.finder.kernels, engine.verifier]

    @cached_property
    def _lifted(self) -> Model | None:
        model = race.lifted_model(self.engine) if self.settings.lifting else None
        if model:
            self._bounders[model.n] = Bounder(self.engine, model, self._steps)
        return model

    def adopt(self, state: State) -> State:
        return race.adopt(state, self.model.n, lambda: self._lifted)

    def advance(self, state: State) -> State:
        state = race.take_turn(state, self.model.n, lambda: self._lifted)
        after = super().advance(state)
        after = race.account(state, after, self.model.n)
        crowded = self.room(after) < self.room_needed(after)
        return replace(after, rival=None) if crowded else after

    def select(self, state: State) -> tuple[Boxes, State]:
        most = min(max(2048, state.bounded // 4), self.engine.affordable(_BATCH), self.room(state))
        chosen, cover = state.cover.take(most // 8 + 1 if state.cover.n > self.model.n else most)
        if ((chosen.stamp >= 0) & (chosen.stamp < state.revision)).any():
            chosen = self.discard(chosen, state)
            cover, chosen = cover.add(chosen[chosen.urgency <= 1]), chosen[chosen.urgency > 1]
        return chosen, replace(state, cover=cover)

    def split(self, chosen: Boxes, state: State) -> Boxes:
        """Bisects again and again while the kernel has places to spare."""
        if (chosen.stamp < 0).all():
            return chosen  # look at the whole box first, to learn which variables matter
        most = min(max(self._bounders[chosen.n].chunk, 256), self.room(state))
        while True:
            count, oversize = len(chosen), self.oversize(chosen)
            worth = np.where(chosen.gap > 1, self._worth(chosen), 0)
            wide = np.where(oversize > 1, 1e-100 * oversize, 0)
            chosen = bisect(chosen, np.maximum(worth, wide), self.model.integer)
            if len(chosen) == count or 2 * len(chosen) > most:
                return chosen

    def _worth(self, boxes: Boxes) -> np.ndarray:
        if boxes.n == self.model.n:
            return boxes.score
        # A gap far beyond the box's own spread means that its sums may not be attained together,
        # which only narrower variables can show.
        share = (boxes.upper - boxes.lower) / self._bounders[boxes.n].model.widths
        unexplained = boxes.gap > 100 * boxes.score.sum(axis=0)
        return np.where(unexplained, share * (boxes.score > 0), boxes.score)

    def bound(self, children: Boxes, state: State) -> tuple[Boxes, Findings]:
        bounder = self._bounders[children.n]

        def bound(part: slice) -> tuple[np.ndarray, ...]:
            boxes = children[part]
            verdict = bounder(boxes.lower, boxes.upper, boxes.target, state.unit)
            score = np.where(splittable(boxes, self.model.integer), verdict.score, 0)
            # If nearly all of the gap comes from a variable that cannot be split, nothing helps.
            boxes.score = np.where(score.sum(axis=0) >= 1e-3 * verdict.score.sum(axis=0), score, 0)
            boxes.lower, boxes.upper = verdict.lower, verdict.upper
            boxes.corner = np.maximum(boxes.corner, verdict.corner)
            boxes.weights, boxes.levels = verdict.weights, verdict.levels
            boxes.slope = verdict.slope
            alive = np.flatnonzero(~(verdict.lower > verdict.upper).any(axis=0))
            return boxes[alive].table, verdict.best[: self.model.n, alive], verdict.rough[alive]

        self.engine.kernels.prepare(*bounder.kernels)
        table, best, rough = self.engine.workers.map(
            bound, len(children), self.engine.share(bounder.chunk, 8 if bounder.model.lifted else 1)
        )
        return children.like(table), Findings(len(children), best, rough)

    def improve(self, state: State, chosen: Boxes, children: Boxes, findings: Findings) -> State:
        extra = self.sample() if state.bounded == 0 else np.empty((self.model.n, 0))
        state = replace(state, bounded=state.bounded + findings.bounded)
        return self.finder.improve(state, chosen, children, findings, extra)

    def discard(self, boxes: Boxes, state: State) -> Boxes:
        """Also cuts off the parts of each box that the front beats."""
        region = state.front.region(state.unit)

        def discard(part: slice) -> tuple[np.ndarray]:
            some = boxes[part]
            unbeaten, slack = self.measure(some, state, region)
            if self.settings.contraction:
                lower, upper = shrink.contract(some.lower, some.upper, some.slope, slack)
                lower, upper = shrink.to_integers(
                    lower, upper, self._bounders[some.n].model.integer
                )
                unbeaten &= ~(lower > upper).any(axis=0)
                ratio = (upper - lower) / (some.upper - some.lower)
                some.score = some.score * np.where(ratio > 0, ratio, 1)
                some.lower, some.upper = lower, upper
            some.urgency = self.urgency(some)
            return (some[unbeaten].table,)

        return boxes.like(*self.engine.workers.map(discard, len(boxes), self.engine.piece))
