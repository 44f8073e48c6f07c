"""A proved gap for points that were found elsewhere."""

from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pbbjax import languages, rounding
from pbbjax.front import Front
from pbbjax.front.archive import best_matches
from pbbjax.modelling.problem import Problem
from pbbjax.results.contents import problem_of
from pbbjax.results.result import Result
from pbbjax.search.goal import Goal
from pbbjax.search.state import State
from pbbjax.solve import options
from pbbjax.solve.job import Job
from pbbjax.solve.progress import Meter


@dataclass(frozen=True, eq=False)
class Certificate:
    """How far some points are from the Pareto front.

    Attributes:
        gap: `(m,)`, proved: for every feasible x, one of the feasible points is at most this much
            worse in every objective.
        at_least: `(m,)`, proved: a row of `result.F` is this far ahead of each of them in some
            objective. So the true gap lies between this and `gap`.
        feasible: `(N,)`, which of the points are proved feasible. Only those count.
        F: `(N, m)`, their values; NaN for the others.
        violations: For each point, what `Problem.violations` gives. It is empty for a feasible
            one, and for one that is only within rounding of a limit.
        result: The run that the proof rests on. It started from the points.
    """

    gap: np.ndarray
    at_least: np.ndarray
    feasible: np.ndarray
    F: np.ndarray
    result: Result
    _refused: np.ndarray | None = field(
        default=None, repr=False
    )  # the points that are not feasible

    @cached_property
    def violations(self) -> list[dict[str, float]]:
        if self._refused is None or not len(self._refused):
            return [{} for _ in self.feasible]
        problem = problem_of(self.result, None, "problem.violations(design)")
        found = iter(problem._violations(self._refused))
        return [{} if feasible else next(found) for feasible in self.feasible]


def certify(
    problem: Problem | Any,
    X: Any,
    *,
    rtol: Any = None,
    atol: Any = None,
    time_limit: float | None = None,
    resume: Any = None,
    workers: int | Executor | None = None,
) -> Certificate:
    """Proves how far the points `X` `(N, n)`, such as another solver's front, are from optimal.

    This solves `problem` as `run` does with the same options, so `gap` is above the true gap by
    at most that run's own. Pass an earlier `Result` as `resume` to skip the work. `X` may take any
    form that `start` does.
    """
    if not isinstance(problem := languages.as_problem(problem), Problem):
        raise TypeError(
            f"certify needs a Problem first; got {problem!r}. "
            "Write certify(Problem(objectives, lower, upper), X)."
        )
    with (
        closing(Meter(None)) as meter,
        closing(
            Job(
                problem,
                meter,
                rtol=rtol,
                atol=atol,
                time_limit=time_limit,
                resume=resume,
                workers=workers,
                hints=("X", X),
            )
        ) as job,
        np.errstate(all="ignore"),
    ):
        model, engine = job.model, job.engine
        points = options.points("X", model, X)
        result, state = job.solve(points)
        if model.limits:  # a beaten point may lie outside the box that was searched
            lower, upper = model.limits.given
            engine = replace(engine, model=replace(model, lower=lower, upper=upper))
        x, values, feasible = engine.verify(points)
        feasible = feasible & (x == points).all(axis=0)
        state = replace(state, unit=_direction(engine.goal, state, values[:, feasible]))
        some = np.flatnonzero(feasible)
        if len(some) > engine.intake:  # those that best match ours prove nearly the same gap
            some = some[best_matches(values[:, some], state.front.values, state.unit)]
        theirs = Front.empty(model.n, model.m).add(x[:, some], values[:, some], state.unit)
        # What our own points discarded is only known to be above them, so they count like boxes.
        sets = state.cover.lower_sets.with_points(state.front.values)
        gaps = engine.assess(
            theirs.region(state.unit, model.granularity), sets, precise_to=np.inf
        ).gap
        gap = state.in_objectives(gaps.max(initial=0))
        # A box that closed because an objective is whole reaches up to a step below all its values.
        behind = state.in_objectives(gaps[len(state.cover) :].max(initial=0))
        through_ours = rounding.up(behind + result.gap)
        # Our values are rounded up, so for a lower bound theirs are rounded down.
        lowest = engine.verifier.rows(x[:, feasible]).low[: model.m]
        lag, _ = theirs.lag((result.F * model.signs).T, state.unit, own=lowest)
        return Certificate(
            gap=gap if (gap <= through_ours).all() else through_ours,
            at_least=rounding.inward(lag * state.unit) if lag < np.inf else lag * state.unit,
            feasible=feasible,
            F=np.where(feasible, values, np.nan).T * model.signs,
            result=result,
            _refused=points.T[~feasible],
        )


def _direction(goal: Goal, state: State, values: np.ndarray) -> np.ndarray:
    """The run's unit, with a lowered floor raised towards the error that `values` have there.

    The gaps of all objectives keep these proportions, so a tiny one would inflate the others.
    """
    collapsed = goal.collapsed(state)
    if not (collapsed.any() and values.size):
        return state.unit
    error = values.max(axis=1) - state.front.values.min(axis=1)
    raised = np.minimum(goal.rtol * error, goal.first_floor(state))
    return np.where(collapsed, np.maximum(raised, state.unit), state.unit)
