"""The default method's parts for an outline: boxes in its few variables, points in the model's."""

from dataclasses import replace
from typing import Any

import numpy as np

from pbbjax.bounds.outline import Outline
from pbbjax.front import Front
from pbbjax.points.admission import NEEDED
from pbbjax.points.completion import Completer
from pbbjax.points.finder import Harvest, PointFinder
from pbbjax.points.starts import Starts
from pbbjax.search import cross_checks
from pbbjax.search.adaptive import Adaptive
from pbbjax.search.auto_state import AutoBoxes, AutoState, BoundChoice, Outlines
from pbbjax.search.by_intervals import ByIntervals, Findings

_AS_PROMISED = 0.1  # units by which a completed point may be worse than the outline's
_LIMIT = 0.02  # of each range: the first move limit of a descent from one that is worse still
_NEVER_STUCK = 1e-300  # the score of hidden variables: another cover may well tell them apart


class ByOutline(Adaptive):
    def __init__(self, boxes: Adaptive, outline: Outline) -> None:
        super().__init__(boxes.engine, boxes.settings, boxes.finder)
        self.outline, self._completer = outline, Completer(outline, self.engine)
        self.digest = outline.digest
        engine = replace(self.engine, model=outline.model)  # with a tally that nobody reads
        # A better point of the outline need not stand for any of the model, so it dominates none.
        settings = replace(self.settings, monotonicity=False)
        self._small = ByIntervals(engine, settings, PointFinder(engine, engine.tally))
        kept, n = outline.structure.kept, self.model.n
        self._columns = np.r_[kept, n : n + outline.model.n - len(kept)].astype(int)

    def root(self) -> Outlines:
        small, k = self.outline.model, len(self.outline.structure.kept)
        ends = np.r_[self.model.lower, small.lower[k:]], np.r_[self.model.upper, small.upper[k:]]
        root = Outlines.unknown(ends[0][:, None], ends[1][:, None], self.model.m)
        root.score = _NEVER_STUCK
        root.score[self._columns] = 1
        return root

    def batch(self, state: AutoState) -> int:
        return self._small.batch(replace(state, choice=BoundChoice()))

    def split(self, chosen: AutoBoxes, state: AutoState) -> AutoBoxes:
        return self._small.split(chosen.in_columns(self._columns, AutoBoxes), state)

    def bound(self, children: AutoBoxes, state: AutoState) -> tuple[Outlines, Findings]:
        with self.tally.timing("aggregation", calls=len(children)):
            small, findings = self._small.bound(children, replace(state, choice=BoundChoice()))
        self.tally.add("aggregation", pruned=len(children) - len(small))
        return self.root()[np.zeros(len(small), int)].with_columns(self._columns, small), findings

    def improve(self, state: AutoState, chosen: Any, children: Any, findings: Any) -> AutoState:
        with self.tally.timing("aggregation"):
            after = self._with_completed_points(state, chosen, children, findings)
        cross_checks.check_halves(state, after, chosen, children, self._at_points)
        return after

    def _at_points(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.outline.summaries(x, self.engine.kernels)
        return np.r_[x, low], np.r_[x, high]

    def _check(
        self, state: AutoState, boxes: AutoBoxes, harvest: Harvest, empty: AutoBoxes
    ) -> None:
        """The outline's own points against its boxes."""
        tried, proved = harvest.tried, np.flatnonzero(harvest.tried.feasible)
        bare = replace(state, front=Front.empty(boxes.n, boxes.m))
        try:
            cross_checks.check_boxes(
                bare, boxes, tried.x[:, proved], tried.values[:, proved], harvest.site[proved]
            )
            cross_checks.check_empty(self._small.engine, bare, empty)
        except cross_checks.Contradiction as found:
            x = self._completer(found.x[:, None], state.front.x)[:, 0]
            raise cross_checks.Contradiction(state, x) from None

    def _with_completed_points(
        self, state: AutoState, chosen: Any, children: Any, findings: Findings
    ) -> AutoState:
        front, unit, completer = state.front, state.unit, self._completer
        seen = Front(completer.outlined(front.x), front.values, front.defining, front.fresh)
        chosen, children = (b.in_columns(self._columns, AutoBoxes) for b in (chosen, children))
        looking = replace(state, front=seen, choice=BoundChoice())
        harvest, wanted = self._small.look(looking, chosen, children, findings)
        self._check(state, children, harvest, findings.empty)
        state = replace(
            state.with_front(front.with_fresh(harvest.front.fresh), harvest.evaluations),
            bounded=state.bounded + findings.bounded,
            work=state.work + harvest.cost,
        )
        if len(wanted) == 0:
            return state if findings.bounded > len(chosen) else _let_down(state)
        promised = harvest.tried.take(wanted)
        x, values, feasible, depth, _ = self.finder.examine(
            completer(promised.x, front.x), front, unit, polished=True
        )
        met = (values <= promised.values + _AS_PROMISED * unit[:, None]).all(axis=0)
        met &= feasible & (depth > -np.inf)
        self.tally.add("aggregation", points=met.sum())
        state = state.with_front(state.front.add(x[:, met], values[:, met], unit), len(wanted))
        state = replace(state, work=state.work + completer.cost)
        short = np.flatnonzero(~met & (state.front.depth(promised.values, unit) > NEEDED))
        return (
            self._repaired(state, x[:, short], promised.values[:, short]) if len(short) else state
        )

    def _repaired(self, state: AutoState, x: np.ndarray, promised: np.ndarray) -> AutoState:
        """With what can be made of points that fell short. If nothing can, that is noted."""
        before, unit = state.front, state.unit
        harvest = self.finder.absorb("aggregation", before, unit, x)
        state = replace(state.with_front(harvest.front, 0), work=state.work + harvest.cost)
        left = state.front.depth(promised, unit)
        some = np.argsort(-left, kind="stable")[: min(self.finder.quota(0), (left > 1).sum())]
        if len(some) and self.finder.descends and self.finder.has_small_programs:
            starts = Starts(
                x[:, some], _LIMIT * self.model.widths + 0 * x[:, some], promised[:, some]
            )
            harvest = self.finder.follow(state.front, unit, starts)
            state = state.with_front(harvest.front, harvest.evaluations)
            state = replace(state, work=state.work + harvest.cost)
        deepest = [front.depth(promised, unit).max() for front in (before, state.front)]
        return _let_down(state) if deepest[1] > max(1, 0.9 * deepest[0]) else state


def _let_down(state: AutoState) -> AutoState:
    """Notes an iteration in which points fell short, or nothing could be split."""
    assert state.race
    return replace(state, race=state.race._replace(letdowns=state.race.letdowns + 1))
