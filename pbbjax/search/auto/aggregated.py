"""The tree of the aggregated model: boxes in its few variables, and points in the model's."""

from dataclasses import dataclass, replace

import numpy as np

from pbbjax.bounds.aggregated import Aggregated
from pbbjax.front import Front
from pbbjax.points.admission import NEEDED
from pbbjax.points.completion import Completer
from pbbjax.points.finder import Harvest
from pbbjax.points.starts import Starts
from pbbjax.search import cross_checks
from pbbjax.search.auto.contractors.contractor import Contractor, Step
from pbbjax.search.auto.original import OriginalTree
from pbbjax.search.auto.state import AggregatedBoxes, AutoBoxes, AutoState
from pbbjax.search.auto.tree import Tree

_AS_PROMISED = 0.1  # units by which a completed point may be worse than the aggregated one
_LIMIT = 0.02  # of each range: the first move limit of a descent from one that is worse still
_CLOSER = 0.9  # of the depth: what a repair must at least leave no more than
_NEVER_STUCK = 1e-300  # the score of hidden variables: another tree may well tell them apart


class AggregatedTree(Tree):
    """Hands its boxes, without their hidden variables, to a tree of the small model."""

    def __init__(self, original: Tree, aggregated: Aggregated) -> None:
        super().__init__(original.engine, original.settings, original.finder)
        self.aggregated, self._completer = aggregated, Completer(aggregated, self.engine)
        self.digest = aggregated.digest
        off = {*self.engine.off, "taylor_models", "logarithms"}
        engine = replace(self.engine, model=aggregated.model, off=off)  # with a tally of its own
        # A better aggregated point need not stand for any of the model, so it dominates none.
        self.small = OriginalTree(engine, replace(self.settings, monotonicity=False))
        kept, n = aggregated.structure.kept, self.model.n
        self.columns = np.r_[kept, n : n + aggregated.model.n - len(kept)].astype(int)
        self.after_split = [_SmallEnclosure(self)]

    def root(self) -> AggregatedBoxes:
        small, k = self.aggregated.model, len(self.aggregated.structure.kept)
        ends = np.r_[self.model.lower, small.lower[k:]], np.r_[self.model.upper, small.upper[k:]]
        root = AggregatedBoxes.unknown(ends[0][:, None], ends[1][:, None], self.model.m)
        root.score = _NEVER_STUCK
        root.score[self.columns] = 1
        return root

    def batch(self, state: AutoState) -> int:
        return self.small.batch(state)

    def least_batch(self, state: AutoState) -> int:
        return self.small.least_batch(state)

    def split(self, chosen: AutoBoxes, state: AutoState) -> AutoBoxes:
        return self.small.split(chosen.in_columns(self.columns, AutoBoxes), state)

    def improve(
        self, before: AutoState, chosen: AutoBoxes, children: AutoBoxes, step: Step
    ) -> AutoState:
        bounded, front = step.state.bounded - before.bounded, before.front
        with self.tally.timing("aggregation"):
            seen = Front(
                self._completer.projected(front.x), front.values, front.defining, front.fresh
            )
            small = chosen.in_columns(self.columns, AutoBoxes)
            harvest, wanted = self.small.look(seen, small, step, bounded)
            self._cross_check(before, children, step, harvest)
            step.keep(harvest._replace(front=front.with_fresh(harvest.front.fresh)))
            useful = bounded > len(chosen)
            if len(wanted):
                useful = self._complete(*harvest.tried.take(wanted)[:2], step)
        schedule = step.state.schedule
        after = replace(
            step.state, schedule=schedule._replace(setbacks=schedule.setbacks + (not useful))
        )
        cross_checks.check_halves(before, after, chosen, children, self._at_points)
        return after

    def _complete(self, y: np.ndarray, promised: np.ndarray, step: Step) -> bool:
        """Adds the model's points for the aggregated `y`. False if they fall short for good."""
        front, unit = step.state.front, step.state.unit
        x, values, feasible, depth, _ = self.finder.examine(
            self._completer(y, front.x), front, unit, polished=True
        )
        met = (values <= promised + _AS_PROMISED * unit[:, None]).all(axis=0)
        met &= feasible & (depth > -np.inf)
        self.tally.add("aggregation", points=met.sum())
        step.state = step.state.with_front(front.add(x[:, met], values[:, met], unit), len(met))
        step.charge(self._completer.cost)
        short = ~met & (step.state.front.depth(promised, unit) > NEEDED)
        return not short.any() or self._repair(x[:, short], promised[:, short], step)

    def _repair(self, x: np.ndarray, promised: np.ndarray, step: Step) -> bool:
        """Restores and polishes points that fell short, and says whether that has helped."""
        before, unit, finder = step.state.front, step.state.unit, self.finder
        step.keep(finder.absorb("aggregation", before, unit, x)._replace(evaluations=0))
        left = step.state.front.depth(promised, unit)
        some = np.argsort(-left, kind="stable")[: min(finder.quota(0), (left > 1).sum())]
        if len(some) and finder.descends and finder.has_small_programs:
            limits = _LIMIT * self.model.widths + 0 * x[:, some]
            step.keep(
                finder.follow(step.state.front, unit, Starts(x[:, some], limits, promised[:, some]))
            )
        was, now = (front.depth(promised, unit).max() for front in (before, step.state.front))
        return bool(now <= max(1, _CLOSER * was))

    def _at_points(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.aggregated.aggregates(x, self.engine.kernels)
        return np.r_[x, low], np.r_[x, high]

    def _cross_check(self, state: AutoState, boxes: AutoBoxes, step: Step, found: Harvest) -> None:
        """The small model's own points against its boxes."""
        boxes = boxes.in_columns(self.columns, AutoBoxes)
        bare = replace(state, front=Front.empty(boxes.n, boxes.m))
        try:
            self.small.cross_check(bare, boxes, step, found)
        except cross_checks.Contradiction as contradiction:
            x = self._completer(contradiction.x[:, None], state.front.x)[:, 0]
            raise cross_checks.Contradiction(state, x) from None


@dataclass
class _SmallEnclosure(Contractor):
    """Takes boxes of the small model, and gives them back with the hidden variables."""

    tree: AggregatedTree

    def name(self, state: AutoState) -> str:
        return "aggregation"

    def contract(self, boxes: AutoBoxes, step: Step) -> AggregatedBoxes:
        tree = self.tree
        with tree.tally.timing("aggregation", calls=len(boxes)):
            boxes = tree.small.enclosure.contract(boxes, step)
        return tree.root()[np.zeros(len(boxes), int)].with_columns(tree.columns, boxes)
