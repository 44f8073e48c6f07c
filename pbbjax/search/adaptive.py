"""What the default method does alike with boxes and with nodes."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from pbbjax.bounds import shrink
from pbbjax.points.finder import PointFinder
from pbbjax.search.auto_state import AutoBoxes, AutoState, Nodes, Outlines
from pbbjax.search.engine import Engine
from pbbjax.search.methods import Auto
from pbbjax.search.split import padded
from pbbjax.search.strategy import BranchAndBound

ONLY_WIDE = 1e-100  # scales the worth of meeting xtol, so that the gap always comes first
_BOUNDS: dict[type, str] = {Nodes: "linear_programs", Outlines: "aggregation"}


class Adaptive(BranchAndBound[AutoState, AutoBoxes]):
    """Takes the boxes with the worst gaps, and cuts off the parts that the front beats."""

    state_type, box_type = AutoState, AutoBoxes
    thins = True

    def __init__(self, engine: Engine, settings: Auto, finder: PointFinder) -> None:
        super().__init__(engine)
        self.settings, self.finder, self.tally = settings, finder, engine.tally

    @abstractmethod
    def batch(self, state: AutoState) -> int:
        """How many boxes to split in this iteration."""

    def select(self, state: AutoState) -> tuple[AutoBoxes, AutoState]:
        chosen, cover = state.cover.take(min(self.batch(state), self.room(state)))
        stale = (chosen.stamp >= 0) & (chosen.stamp < state.revision)
        if stale.any():
            chosen = self.discard(chosen, state)
            cover = cover.add(chosen[chosen.urgency <= 1])
            chosen = chosen[chosen.urgency > 1]
        return chosen, replace(state, cover=cover)

    def discard(self, boxes: AutoBoxes, state: AutoState) -> AutoBoxes:
        were_open = (boxes.gap > 1).sum()
        left = self._unbeaten(boxes, state)
        bound = _BOUNDS.get(type(boxes)) or state.choice.name
        self.tally.add(bound, pruned=max(were_open - (left.gap > 1).sum(), 0))
        return left

    def _unbeaten(self, boxes: AutoBoxes, state: AutoState) -> AutoBoxes:
        region = state.front.region(state.unit, self.model.granularity)
        integer = padded(self.model.integer, boxes.n, False)[:, None]

        def discard(part: slice) -> tuple[np.ndarray]:
            some = boxes[part]
            gap, worst, slack = self.measure(some, state, region)
            some.target = region.bounds.take(worst, axis=1)
            unbeaten = gap >= 0
            if self.settings.contraction:
                slack = slack[: len(some.slope)]
                lower, upper = shrink.contract(some.lower, some.upper, some.slope, slack)
                # Where a node's range is infinite these are NaN, and the old ends stand.
                lower, upper = np.fmax(lower, some.lower), np.fmin(upper, some.upper)
                lower, upper = shrink.to_integers(lower, upper, integer)
                unbeaten &= ~(lower > upper).any(axis=0)
                ratio = (upper - lower) / (some.upper - some.lower)
                some.score = some.score * np.where(ratio > 0, ratio, 1)
                some.lower, some.upper = lower, upper
            some.urgency = self.urgency(some)
            return (some[unbeaten].table,)

        return boxes.like(*self.engine.workers.map(discard, len(boxes), self.engine.piece))
