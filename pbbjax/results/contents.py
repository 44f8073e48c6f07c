"""What a result holds. Storage, choosing, tables and plots all work on this."""

import contextlib
import copy
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from pbbjax.files import pickles
from pbbjax.modelling.layout import Slot
from pbbjax.modelling.problem import Problem
from pbbjax.search.state import Record


class BoxEnds(NamedTuple):
    """K boxes in the space of the variables."""

    lower: np.ndarray  # (K, n)
    upper: np.ndarray  # (K, n)


class Stats(NamedTuple):
    """The cost of a run, with that of any run it resumed."""

    iterations: int
    boxes: int  # bounded in all
    evaluations: int  # of the functions at single points
    seconds: float  # wall clock, compilation included
    compile_seconds: float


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
    problem: Problem | None = None
    _slots: tuple[Slot, ...] = ()  # what X means; older files do not say
    _within: tuple[float | None, ...] = ()  # the limits that the run was given, if any
    # What `resume` needs, by name. Copying all boxes is put off until someone asks.
    _resume: Callable[[], dict[str, np.ndarray]] = field(default=dict)

    @property
    def success(self) -> bool:
        return self.status == "converged"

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
        vars(self).update(state, problem=problem, _resume=state["_resume"].copy)

    def __copy__(self) -> Self:
        return replace(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Shares the problem and the state for `resume`, which never change."""
        own = {name: a for name, a in vars(self).items() if name not in ("problem", "_resume")}
        return replace(self, **copy.deepcopy(own, memo))
