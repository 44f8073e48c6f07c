"""What a result holds. Storage, choosing, tables and plots all work on this."""

import contextlib
import copy
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pbbjax import languages
from pbbjax.files import pickles
from pbbjax.modelling.layout import Slot
from pbbjax.modelling.problem import Problem
from pbbjax.search.state import Record


class BoxEnds(NamedTuple):
    """K boxes in the space of the variables."""

    lower: np.ndarray  # (K, n)
    upper: np.ndarray  # (K, n)


class Counts(dict[str, Any]):
    """What one bound or heuristic cost and gained. The keys are also attributes."""

    calls: int  # nodes that it bounded, or points that it tried or started from
    seconds: float  # compilation aside
    pruned: int  # nodes that it dropped, or brought within the tolerance
    points: int  # that it added to the front

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]

    @staticmethod
    def total(*parts: Mapping[str, Any]) -> "Counts":
        kinds = {"calls": int, "seconds": float, "pruned": int, "points": int}
        return Counts({key: to(sum(p.get(key, 0) for p in parts)) for key, to in kinds.items()})


class _Totals(NamedTuple):
    iterations: int
    boxes: int  # bounded in all
    evaluations: int  # of the functions at single points
    seconds: float  # wall clock, compilation included
    compile_seconds: float


class Stats(_Totals):
    """The cost of a run, with that of any run it resumed. It unpacks to its five totals."""

    @cached_property
    def methods(self) -> dict[str, Counts]:
        """By name, each bound and heuristic of the default method that has run."""
        return {}

    def with_methods(self, *parts: Mapping[str, Mapping[str, Any]]) -> "Stats":
        """A copy whose `methods` are the sums of some such dicts."""
        stats = Stats(*self)
        for name in dict.fromkeys(name for part in parts for name in part):
            stats.methods[name] = Counts.total(*(part.get(name, {}) for part in parts))
        return stats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Contents:
    """The fields of a `Result`, which documents them."""

    X: np.ndarray
    F: np.ndarray
    gap: np.ndarray
    boxes: BoxEnds
    front_bounds: np.ndarray
    certified: bool
    status: str
    message: str
    stats: Stats
    history: tuple[Record, ...]
    tolerance: np.ndarray
    method: str
    maximize: np.ndarray
    name: str | None
    variable_names: tuple[str, ...]
    objective_names: tuple[str, ...]
    G: np.ndarray | None = None
    active: np.ndarray | None = None
    constraint_names: tuple[str, ...] = ()
    outputs: dict[str, np.ndarray] = field(default_factory=dict)
    assumptions: tuple[str, ...] = ()
    conflict: tuple[str, ...] = ()
    nearest: dict[str, Any] | None = None
    problem: Problem | None = None
    _slots: tuple[Slot, ...] = ()  # what X means; older files do not say
    _within: tuple[float | None, ...] = ()  # the limits that the run was given, if any
    # The ends that the problem states, which may be infinite. Older files have neither.
    _bounds: np.ndarray | None = None  # (2, n), of the columns of X
    _limits: np.ndarray | None = None  # (2, k), of the columns of G
    # What `resume` needs, by name. Copying all boxes is put off until someone asks.
    _resume: Callable[[], dict[str, np.ndarray]] = field(default=dict)

    @property
    def success(self) -> bool:
        return self.status == "converged"

    def _finite_boxes(self) -> BoxEnds:
        """`boxes`, without the parts beyond the box that was searched."""
        if all(np.isfinite(ends).all() for ends in self.boxes):
            return self.boxes
        return BoxEnds(*(ends.clip(*self._finite_bounds()) for ends in self.boxes))

    def _finite_bounds(self) -> np.ndarray:
        """`(2, n)`: of the box that was searched. Where that has no end, the designs give one."""
        bounds = self._resume()["problem/bounds"]
        reached = self.X if len(self.X) else np.clip(0, *bounds)[None]
        return np.where(np.isfinite(bounds), bounds, [reached.min(axis=0), reached.max(axis=0)])

    def __getstate__(self) -> dict[str, Any]:
        """The problem is pickled apart, so that a function that cannot travel costs only it."""
        problem = None
        with contextlib.suppress(
            Exception
        ):  # pickling runs the user's code, and may raise anything
            problem = pickle.dumps(self.problem)
        return vars(self) | {"problem": problem, "_resume": self._resume(), "x64": pickles.is_x64()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        problem, x64 = None, state.pop("x64", pickles.is_x64())
        with contextlib.suppress(Exception):  # this process may lack the functions
            problem = state["problem"] and pickles.loads(state["problem"], x64)
        state.setdefault("outputs", {})  # older pickles have none
        vars(self).update(state, problem=problem, _resume=state["_resume"].copy)

    def __copy__(self) -> Self:
        return replace(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Shares the problem and the state for `resume`, which never change."""
        own = {name: a for name, a in vars(self).items() if name not in ("problem", "_resume")}
        return replace(self, **copy.deepcopy(own, memo))


def problem_of(result: Contents, given: Any, call: str) -> Problem:
    """The problem that was `given`, or else the result's own. `call` shows how to give one."""
    problem = result.problem if given is None else languages.as_problem(given)
    if problem is None:
        raise ValueError(f"A loaded result holds no functions. Write {call}.")
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a pbbjax.Problem; got {problem!r}.")
    return problem
