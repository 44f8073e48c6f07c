"""The tree in the model's own variables, whose boxes are bounded by the thousand."""

import itertools
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pbbjax.bounds.mean_value import Steps
from pbbjax.front import Front
from pbbjax.graph.nodes import members, supports
from pbbjax.operations import COMPARISONS
from pbbjax.points import starts
from pbbjax.points.finder import Harvest, PointFinder
from pbbjax.search import cross_checks
from pbbjax.search.auto.contractors.contractor import Contractor, Step
from pbbjax.search.auto.contractors.degrees import DegreeTrials
from pbbjax.search.auto.contractors.enclosure import LOGARITHMS, Enclosure
from pbbjax.search.auto.contractors.propagation import BoxPropagation
from pbbjax.search.auto.state import AutoBoxes, AutoState
from pbbjax.search.auto.tree import Tree
from pbbjax.search.engine import Engine
from pbbjax.search.methods import Auto
from pbbjax.search.split import DECAY, bisect
from pbbjax.search.thresholds import Thresholds

if TYPE_CHECKING:
    from pbbjax.relaxation.relaxed import Relaxation

# Boxes to split in one iteration. Fewer would not pay for its overhead, and more would be split
# before the front could spare them. In between, a batch is a share of all boxes so far.
_LEAST_BATCH, _MOST_BATCH, _BATCHES_SO_FAR = 2048, 65536, 4
_LEAST_WORK, _SHARE_OF_WORK = 0.1, 0.125  # the same for Taylor models, which may cost far more
_LEAST_CHILDREN = 256  # worth making, even where the enclosure's chunk is smaller
# Bisections that a box may get in one iteration: some, and more for each variable and each factor
# of 2 in the gap.
_SPARE_TURNS, _TURNS_TO_HALVE = 3, 0.6
_FAR, _FURTHER = 1.5, 8  # the gap from which a box is bisected twice, and its factor for each more
_WORTH_SAVING = 8  # times an iteration's fixed cost: where its boxes cost more, that hardly counts
_TABLE = 8  # comparisons; an integer that is in more of them is taken for an index
_ITERATION_COST, _BOX_COST = 3e-3, 2e-6  # seconds, roughly, beside those of the tapes


class OriginalTree(Tree):
    def __init__(
        self,
        engine: Engine,
        settings: Auto,
        relaxation: Callable[[], "Relaxation | None"] = lambda: None,
    ) -> None:
        super().__init__(engine, settings, PointFinder(engine, engine.tally))
        self.enclosure = Enclosure(engine, Steps(*(getattr(settings, s) for s in Steps._fields)))
        self._trials = DegreeTrials(self.enclosure)
        self._thresholds = Thresholds(self.model.thresholds) if self.model.thresholds else None
        before_split: list[Contractor] = []
        if (cases := self.enclosure.cases) and cases.copied:
            before_split.append(cases)
        if self.tally.uses("propagation"):
            before_split.append(BoxPropagation(self.enclosure, relaxation))
        self.before_split, self.after_split = before_split, [self.enclosure]

    def prepared(self, state: AutoState) -> AutoState:
        return replace(state, degrees=self._trials.reconsidered(state))

    def least_batch(self, state: AutoState) -> int:
        is_dear = self.enclosure.chunk * state.split_cost > 2 * _LEAST_WORK
        children = max(0 if is_dear else self.enclosure.chunk, _LEAST_CHILDREN)
        return min(children // 2, self.batch(state))

    def batch(self, state: AutoState) -> int:
        batch = max(_LEAST_BATCH, state.bounded // _BATCHES_SO_FAR)
        if degree := self.enclosure.degree(state):
            children = max(_LEAST_WORK, _SHARE_OF_WORK * state.work) / self.enclosure.cost(degree)
            batch = min(batch, max(int(children), _LEAST_CHILDREN) // 2)
        return min(batch, self.engine.affordable(_MOST_BATCH, self.enclosure.passes))

    def split(self, chosen: AutoBoxes, state: AutoState) -> AutoBoxes:
        """Bisects again and again, as far as that is cheaper than a further iteration.

        So it goes on while a chunk has places to spare and the gap may need it, and beyond that
        for the boxes that are far from closing.
        """
        if (chosen.stamp < 0).all():
            return chosen  # look at the root first, to learn which variables matter
        room, degree = self.room(state), self.enclosure.degree(state)
        places = min(max(self.enclosure.chunk, _LEAST_CHILDREN), room, 2 * state.most_split)
        most = min(_WORTH_SAVING * _ITERATION_COST / self.enclosure.cost(degree), room)
        gap = np.inf if self._kept_open(chosen).any() else chosen.gap.max(initial=1)
        turns = _SPARE_TURNS + _TURNS_TO_HALVE * chosen.n * np.log2(max(gap, 1))
        for turn in itertools.count():
            count, worth = len(chosen), self.worth(chosen, chosen.score)
            if turn and 2 * count > places:
                far = chosen.gap > _FAR * _FURTHER ** (turn - 1)
                if not 0 < far.sum() <= most - count:
                    break
                worth = np.where(far, worth, 0)
            rules = self._decay, self._thresholds, degree == LOGARITHMS
            chosen = bisect(chosen, worth, self.model.integer, *rules)
            if len(chosen) == count or turn + 1 >= turns:
                break
        return chosen

    def improve(
        self, state: AutoState, chosen: AutoBoxes, children: AutoBoxes, step: Step
    ) -> AutoState:
        harvest, wanted = self.look(state.front, chosen, step, step.state.bounded - state.bounded)
        x, values, *_ = harvest.tried.take(wanted)
        step.keep(harvest._replace(front=harvest.front.add(x, values, state.unit)))
        self.cross_check(step.state, children, step, harvest)
        return step.state

    def look(
        self, front: Front, chosen: AutoBoxes, step: Step, bounded: int
    ) -> tuple[Harvest, np.ndarray]:
        """What `PointFinder.choose` finds in the boxes of a step that has `bounded` so many."""
        assert step.sites
        state, first = step.state, (chosen.stamp < 0).all()
        worst = chosen[np.argsort(-chosen.gap, kind="stable")[: self.finder.quota(len(chosen))]]
        step.charge(_ITERATION_COST + _BOX_COST * bounded)
        return self.finder.choose(
            front,
            state.unit,
            step.sites,
            {"sampling": self.sample()} if first else {},
            starts.towards_targets(worst.lower, worst.upper, worst.target),
            iteration=state.iteration,
            bounded=state.bounded,
        )

    def cross_check(self, state: AutoState, boxes: AutoBoxes, step: Step, found: Harvest) -> None:
        proved = np.flatnonzero(found.tried.feasible)
        x, values, *_ = found.tried.take(proved)
        cross_checks.check_boxes(state, boxes, x, values, found.site[proved])
        if step.infeasible:
            cross_checks.check_empty(self.engine, state, step.infeasible)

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
