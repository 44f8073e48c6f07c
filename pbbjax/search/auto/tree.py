"""The branch and bound of the default method, in any formulation."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pbbjax.bounds import shrink
from pbbjax.points.finder import PointFinder
from pbbjax.search.auto.contractors.contractor import Contractor, Step
from pbbjax.search.auto.state import AggregatedBoxes, AutoBoxes, AutoState, Nodes
from pbbjax.search.engine import Engine
from pbbjax.search.methods import Auto
from pbbjax.search.split import first_of, padded, splittable
from pbbjax.search.strategy import BranchAndBound

_BOUNDED_BY: dict[type, str] = {Nodes: "linear_programs", AggregatedBoxes: "aggregation"}


class Tree(BranchAndBound[AutoState, AutoBoxes]):
    """Takes the boxes with the worst gaps, and cuts off the parts that the front beats.

    Attributes:
        after_split: The contractors for each new box, in order.
        before_split: Those that are worth their cost only for a box that would else be split.
        exact: Whether its relaxation gets exact once the integers are fixed.
    """

    state_type, box_type = AutoState, AutoBoxes
    thins = True
    after_split: Sequence[Contractor]
    before_split: Sequence[Contractor] = ()
    exact = False

    def __init__(self, engine: Engine, settings: Auto, finder: PointFinder) -> None:
        super().__init__(engine)
        self.settings, self.finder, self.tally = settings, finder, engine.tally

    @abstractmethod
    def batch(self, state: AutoState) -> int:
        """How many boxes to split in this iteration."""

    @abstractmethod
    def least_batch(self, state: AutoState) -> int:
        """So many are worth an iteration's overhead."""

    def prepared(self, state: AutoState) -> AutoState:
        """With the decisions before an iteration that need a view of the whole cover."""
        return state

    def advance(self, before: AutoState, /) -> AutoState:
        return super().advance(self.prepared(before)).after_iteration(before)

    def select(self, state: AutoState) -> tuple[AutoBoxes, AutoState]:
        most = min(self.batch(state), max(self.room(state), 1), state.most_split)
        chosen, cover = state.cover.take(most)
        if ((chosen.stamp >= 0) & (chosen.stamp < state.revision)).any():
            chosen = self.discard(chosen, state)
            cover = cover.add(chosen[chosen.urgency <= 1])
            chosen = chosen[chosen.urgency > 1]
        step = Step(state, self._kept_open)
        if len(chosen) and (chosen.stamp >= 0).all():
            chosen = self._contracted(chosen, self.before_split, step)
        for boxes in filter(len, step.retired):
            cover = cover.add(self._unbeaten(boxes, state))
        return chosen, replace(step.state, cover=cover)

    def worth(self, boxes: AutoBoxes, score: np.ndarray) -> np.ndarray:
        """Of splitting each column: for the gap, and once that is met, for `xtol`."""
        worth = np.where((boxes.gap > 1) | self.reopened(boxes), score, 0)
        if not ((oversize := self.oversize(boxes)) > 1).any():
            return worth
        worth = np.where(splittable(boxes, self.model.integer), worth, 0)
        return first_of(worth, np.where(oversize > 1, oversize, 0))

    def bound(self, children: AutoBoxes, state: AutoState) -> tuple[AutoBoxes, Step]:
        step = Step(replace(state, bounded=state.bounded + len(children)), self._kept_open)
        return self._contracted(children, self.after_split, step), step

    def discard(self, boxes: AutoBoxes, state: AutoState) -> AutoBoxes:
        were_open = (boxes.gap > 1).sum()
        left = self._unbeaten(boxes, state)
        bound = _BOUNDED_BY.get(type(boxes)) or self.after_split[-1].name(state)
        self.tally.add(bound, pruned=max(were_open - (left.gap > 1).sum(), 0))
        return left

    def _contracted(
        self, boxes: AutoBoxes, contractors: Sequence[Contractor], step: Step
    ) -> AutoBoxes:
        for contractor in contractors:
            count, boxes = len(boxes), contractor.contract(boxes, step)
            self.tally.add(contractor.name(step.state), pruned=count - len(boxes))
        return boxes

    def _kept_open(self, boxes: AutoBoxes) -> np.ndarray:
        return (self.oversize(boxes).max(axis=0) > 1) | self.reopened(boxes)

    def _unbeaten(self, boxes: AutoBoxes, state: AutoState) -> AutoBoxes:
        region = state.front.region(state.unit, self.model.granularity)
        integer = padded(self.model.integer, boxes.n, False)[:, None]

        def discard(part: slice) -> tuple[np.ndarray]:
            some = boxes[part]
            gap, worst, slack = self.measure(some, state, region, len(some.slope))
            some.target = region.bounds.take(worst, axis=1)
            unbeaten = gap >= 0
            if self.settings.contraction:
                lower, upper = shrink.contract(some.lower, some.upper, some.slope, slack)
                # Where a node's range is infinite these are NaN, and the old ends stand.
                lower, upper = np.fmax(lower, some.lower), np.fmin(upper, some.upper)
                if integer.any():
                    lower, upper = shrink.to_integers(lower, upper, integer)
                unbeaten &= ~(lower > upper).any(axis=0)
                ratio = (upper - lower) / (some.upper - some.lower)
                some.score = some.score * np.where(ratio > 0, ratio, 1)
                some.lower, some.upper = lower, upper
            some.urgency = self.urgency(some)
            return (some[unbeaten].table,)

        return boxes.like(*self.engine.workers.map(discard, len(boxes), self.engine.piece))
