"""What a result keeps for `resume`, and how much of it a new run may build on."""

import hashlib
import warnings
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from pbbjax.batching import Kernels
from pbbjax.modelling import arguments, floats
from pbbjax.modelling.model import Model
from pbbjax.modelling.problem import Problem
from pbbjax.modelling.variables import Choice
from pbbjax.results.result import Result
from pbbjax.search import tolerance_floor
from pbbjax.search.boxes import Arrays
from pbbjax.search.goal import Goal
from pbbjax.search.state import State, under
from pbbjax.search.strategy import Strategy

# Raise this when the same function starts to get another fingerprint.
_TRACER = 3
_FIRST_TRUSTED = 3  # the proofs of earlier tracers could be wrong
_GOAL = ("rtol", "atol", "xtol", "stated")
_COMPARED = 64  # points, where fingerprints cannot be compared
_AGREEMENT = 1e-6  # of a row's size: far above rounding, and below any change that is meant


def identity(problem: Problem, model: Model) -> Arrays:
    """What tells one problem from another."""
    args = hashlib.sha256()
    for leaf in arguments.in_stored_order(problem.args):
        args.update(repr((leaf.shape, leaf.dtype.str)).encode() + leaf.tobytes())
    limits = model.limits._asdict() if model.limits else {}
    return {f"limits/{name}": np.asarray(a) for name, a in limits.items()} | {
        "problem/bounds": np.array([model.lower, model.upper]),
        "problem/integers": model.integer,
        "problem/maximize": model.signs < 0,
        "problem/args": np.array(args.hexdigest()),
        "problem/limits in within": model.legend.within,
        "problem/functions": np.array(model.traced.digest),
        "problem/tracer": np.array(_tracer()),
    }


def has_box_for(model: Model, arrays: Arrays) -> bool:
    """Whether an earlier run has finished seeking the bounds that just this model lacks."""
    ours: dict[str, Any] = {
        "limits/given": [model.lower, model.upper],
        "limits/cut_short": False,
        "problem/integers": model.integer,
        "problem/functions": model.traced.digest,
        "problem/tracer": _tracer(),
    }
    return all(name in arrays and np.array_equal(arrays[name], a) for name, a in ours.items())


def was_unsplit(result: Result) -> bool:
    """Whether it comes from the method for large convex models."""
    return "sandwich/weights" in result._resume()


def _tracer() -> str:
    return f"{_TRACER} jax {jax.__version__}"


def to_arrays(state: State, goal: Goal, identity: Arrays) -> Arrays:
    return identity | _goal_arrays(goal) | state.to_arrays()


def _goal_arrays(goal: Goal) -> Arrays:
    return {f"goal/{name}": np.asarray(getattr(goal, name)) for name in _GOAL}


class Earlier:
    """A result that a run of `model` goes on from. That of another problem is refused.

    Attributes:
        misread: Whether its values are not this model's, as an earlier release may have traced it.
    """

    def __init__(self, result: Result, problem: Problem, model: Model, kernels: Kernels) -> None:
        unlimited = {"problem/limits in within": np.full(model.m, np.inf)}  # older files have none
        self.result, self._arrays = result, unlimited | result._resume()
        ours = identity(problem, model)
        stated = {name: a for name, a in ours.items() if name.startswith("problem/")}
        differing = [name.removeprefix("problem/") for name in self._differing(stated)]
        # Missing bounds that had to be sought again may have come out otherwise.
        given = self._arrays.get("limits/given")
        sought = given is not None and np.array_equal(given, ours.get("limits/given", ()))
        self._moved = sought and "bounds" in differing
        if was_unsplit(result) and not model.separable:  # it has no boxes, and sought no bounds
            sought = np.array_equal(self._arrays["problem/bounds"], problem._box()[:2])
            self._moved = True
        differing = [name for name in differing if not (sought and name == "bounds")]
        only_trace = differing == ["functions", "tracer"]
        self._retraced = only_trace and _same_values(result, model, kernels)
        tracer = str(self._arrays["problem/tracer"]).partition(" ")[0]
        self._trusted = tracer.isdigit() and int(tracer) >= _FIRST_TRUSTED
        self.misread = (
            only_trace and not (self._retraced or self._trusted) and _was_at_risk(problem)
        )
        causes = [name for name in differing if name != "tracer"]
        if causes and not (self._retraced or self.misread):
            raise ValueError(
                f"resume comes from another problem: its {causes[0]} differ. Leave resume out, or "
                "reuse only its points with start=result.X."
            )

    @property
    def points(self) -> np.ndarray:
        """`(n, N)`: all that the run had kept, of which `X` may be a subset."""
        return self._arrays["front/x"]

    def goal(self, default: Goal) -> Goal:
        """What the earlier run was asked for."""
        if stored := under("goal/", self._arrays):
            return Goal(stored["rtol"], stored["atol"], stored["xtol"], bool(stored["stated"]))
        # Version 1 has only the gap that was asked for. Its share of the range is the rtol.
        if len(self.result.F) < 2:
            return default
        with np.errstate(divide="ignore", over="ignore"):
            rtol = self.result.tolerance / np.ptp(self.result.F, axis=0)
        tighter = rtol < default.rtol * (1 - _AGREEMENT)
        return replace(default, rtol=np.where(tighter, rtol, default.rtol), stated=tighter.any())

    def state(self, strategy: Strategy, method: str) -> State | None:
        """The state to go on from, or None if only `points` can be used."""
        result = self.result
        if self.misread:
            reason = "has other values than this function, which an earlier pbbjax may have misread"
        elif not self._trusted:
            reason = "was saved by an earlier pbbjax, whose proofs could be wrong"
        elif self._retraced:
            reason = "was saved with another version of JAX or pbbjax, which traces differently"
        elif self._moved:
            return None
        elif result.certified == strategy.proves and (result.certified or result.method == method):
            state = replace(strategy.restore(self._arrays), history=result.history)
            unchanged = result.method == method and not self._differing(_goal_arrays(strategy.goal))
            return (
                replace(state, has_same_goal=True) if unchanged else tolerance_floor.afresh(state)
            )
        else:
            return None
        warnings.warn(
            f"resume {reason}. Its points are kept, and the proof starts again.", stacklevel=4
        )
        return None

    def _differing(self, ours: Arrays) -> list[str]:
        return [name for name in ours if not np.array_equal(self._arrays[name], ours[name])]


def _was_at_risk(problem: Problem) -> bool:
    """Whether a tracer before `_FIRST_TRUSTED` may have handed its functions other data."""
    choices = (isinstance(each, Choice) for each in (problem.variables or {}).values())
    return any(choices) or any(type(each) not in (float, np.ndarray) for each in problem.args)


def _same_values(result: Result, model: Model, kernels: Kernels) -> bool:
    """Whether points from all over the stored front are feasible here, with the same values."""
    some = slice(None, None, len(result.X) // _COMPARED + 1)
    x = result.X[some].T
    rows = floats.at_points(model.traced, kernels)(x).T if x.size else np.zeros((0, model.m))
    values, excess = rows[:, : model.m] * model.signs, rows[:, model.m :]
    same = abs(values - result.F[some]) <= _AGREEMENT * abs(result.F).max(axis=0, initial=0)
    feasible = excess <= _AGREEMENT * abs(excess).max(axis=0, initial=1)
    return bool(same.all() and feasible.all())
