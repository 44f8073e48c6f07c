"""What a result holds. Storage, choosing, tables and plots all work on this."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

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
    problem: Problem | None = None
    # What `resume` needs, by name. Copying all boxes is put off until someone asks.
    _resume: Callable[[], dict[str, np.ndarray]] = field(default=dict)

    @property
    def success(self) -> bool:
        return self.status == "converged"
