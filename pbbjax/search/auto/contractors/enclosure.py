"""Bounds boxes by Taylor models, by the mean-value form, which counts as degree 0, or in
logarithms, which have a number of their own."""

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from pbbjax.batching import Machine
from pbbjax.bounds import looked_up, mean_value
from pbbjax.bounds.mean_value import Steps, Verdict
from pbbjax.points.finder import Sites
from pbbjax.search import cross_checks
from pbbjax.search.auto.contractors.contractor import Contractor, Step
from pbbjax.search.auto.contractors.disjunction import Cases
from pbbjax.search.auto.state import AutoBoxes, AutoState
from pbbjax.search.engine import CHUNK, Engine
from pbbjax.search.split import splittable

if TYPE_CHECKING:
    from pbbjax.presolve.signomials import Signomials

LOGARITHMS = -1
_SMALL_JACOBIAN = 12  # entries; with more, half as many boxes make a call worth its overhead
_BOX_COST = 4e-6  # seconds to keep a box, measure it and look at its points, beside the tapes
_PASSES_WITH_LOOKUPS = 0.25
_REACHED = 4  # about so many times as many nodes of a lookup as for a point
_SPLITTABLE_SHARE = 1e-3  # of a box's scores. With less, splitting cannot lower its gap


class Enclosure(Contractor):
    """Gives a box a corner, two cuts, narrower ranges, branching scores and a promising point."""

    def __init__(self, engine: Engine, steps: Steps) -> None:
        self.lookups, model = engine.model.lookups, engine.model
        self._model = looked_up.model_of(model, self.lookups) if self.lookups else model
        self.engine, self.steps, self.cases = engine, steps, Cases.of(engine)
        small = engine.model.program.rows * engine.model.n <= _SMALL_JACOBIAN
        self.passes = _PASSES_WITH_LOOKUPS if self.lookups else 1  # over the graph, for a box
        self.chunk = engine.affordable(CHUNK if small else CHUNK // 2, self.passes)
        self._machines: dict[int, Machine] = {}

    def degree(self, state: AutoState) -> int:
        current = state.degrees.current
        if current == LOGARITHMS:
            return current if self.signomials else 0
        return current if self.engine.tally.uses("taylor_models") else 0

    @cached_property
    def signomials(self) -> "Signomials | None":
        if self.lookups or not self.engine.tally.uses("logarithms"):
            return None
        from pbbjax.bounds import logarithmic

        with self.engine.tally.timing("logarithms"):
            return logarithmic.signomials(self.engine.model, self.engine.kernels)

    def name(self, state: AutoState) -> str:
        return _name(self.degree(state))

    def contract(self, boxes: AutoBoxes, step: Step) -> AutoBoxes:
        engine, degree = self.engine, self.degree(step.state)

        def contract(part: slice) -> tuple[np.ndarray, ...]:
            some = boxes[part]
            verdict = self.verdict(some.lower, some.upper, some.target, step.state.unit, degree)
            empty = (verdict.lower > verdict.upper).any(axis=0)
            dropped = cross_checks.some_empty(some, empty)
            self._write(verdict, some)
            alive = np.flatnonzero(~empty)
            return some[alive].table, verdict.best[:, alive], verdict.rough[alive], dropped.table

        machines = [self.machine(degree), *([self.cases.machine] if self.cases else [])]
        engine.kernels.prepare(*(machine.kernel for machine in machines))
        piece = engine.share(self.chunk, 1)
        table, best, rough, dropped = engine.workers.map(contract, len(boxes), piece)
        left, rough = boxes.like(table), rough > 0
        final = np.logical_not(left.score.any(axis=0))
        step.sites = Sites(left.lower, left.upper, best, rough, final)
        step.infeasible = boxes.like(dropped)
        step.charge(self.machine(degree).cost(len(boxes)))
        if self.lookups:
            step.charge(_REACHED * self.lookups.cost(len(boxes)))
        if self.cases and rough.any():
            step.charge(self.cases.cost(int(rough.sum())))
        return left

    def verdict(
        self,
        lower: np.ndarray,
        upper: np.ndarray,
        target: np.ndarray,
        unit: np.ndarray,
        degree: int = 0,
    ) -> Verdict:
        def bound(lower: np.ndarray, upper: np.ndarray) -> Verdict:
            return self.machine(degree)(lower, upper, target, unit[:, None])

        with self.engine.tally.timing(_name(degree), calls=lower.shape[1]):
            if self.lookups:
                model, has_cases = self.engine.model, bool(self.cases)
                verdict = looked_up.verdict(model, self.lookups, bound, lower, upper, has_cases)
            else:
                verdict = bound(lower, upper)
        if self.cases and len(rough := np.flatnonzero(verdict.rough)):
            corner = self.cases.corners(lower[:, rough], upper[:, rough]).min(axis=1)
            empty = (corner == np.inf).all(axis=0)
            verdict.lower[:, rough[empty]] = np.inf
            verdict.corner[:, rough] = np.maximum(verdict.corner[:, rough], corner)
        return verdict

    def machine(self, degree: int) -> Machine:
        if degree not in self._machines:
            model, steps = self._model, self.steps
            routine = partial(mean_value.bound, model, steps)
            if degree == LOGARITHMS:
                assert self.signomials
                from pbbjax.bounds import logarithmic

                routine = partial(logarithmic.bound, model, steps, self.signomials)
            elif degree:
                from pbbjax.bounds import taylor

                routine = partial(taylor.bound, model, steps, degree)
            key, shapes = ("bound", model.key, steps, degree), [(model.n,)] * 2 + [(model.m,)] * 2
            with self.engine.tally.timing(_name(degree)):
                self._machines[degree] = self.engine.machine(key, routine, *shapes)
        return self._machines[degree]

    def cost(self, degree: int) -> float:
        """The estimated seconds of one box, all told."""
        machines = self.machine(degree), self.engine.verifier
        return _BOX_COST + sum(machine.cost(CHUNK) for machine in machines) / CHUNK

    def _write(self, verdict: Verdict, boxes: AutoBoxes) -> None:
        score = np.where(splittable(boxes, self.engine.model.integer), verdict.score, 0)
        helps = score.sum(axis=0) >= _SPLITTABLE_SHARE * verdict.score.sum(axis=0)
        boxes.score = np.where(helps, score, 0)
        boxes.lower, boxes.upper = verdict.lower, verdict.upper
        # The corner of a copy holds for one case only.
        inherited = -np.inf if self.cases and self.cases.copied else boxes.corner
        boxes.corner = np.maximum(inherited, verdict.corner)
        boxes.weights, boxes.levels, boxes.slope = verdict.weights, verdict.levels, verdict.slope


def _name(degree: int) -> str:
    return {0: "intervals", LOGARITHMS: "logarithms"}.get(degree, "taylor_models")
