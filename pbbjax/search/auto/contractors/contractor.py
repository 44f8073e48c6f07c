"""What all bounds have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pbbjax.points.finder import Harvest, Sites
from pbbjax.search.auto.state import AutoBoxes, AutoState

_ROUTINE = 8  # iterations


@dataclass
class Step:
    """What the contractors of one iteration share.

    Attributes:
        state: With the work that they have done, and the points that they have found.
        kept_open: Says which boxes are to be split even if their gap closes.
        retired: Boxes that replace some which were taken out, and need no split.
        sites: Where to look for points: one site for each box that is left.
        infeasible: Some of the boxes that were dropped as such, for a cross-check.
    """

    state: AutoState
    kept_open: Callable[[AutoBoxes], np.ndarray]
    retired: list[AutoBoxes] = field(default_factory=list)
    sites: Sites | None = None
    infeasible: AutoBoxes | None = None

    def charge(self, work: float) -> None:
        self.state = replace(self.state, work=self.state.work + work)

    def is_due(self) -> bool:
        """For a costly heuristic: in each iteration until there is a point, and then seldom."""
        count = self.state.iteration + 1
        is_marked = count % _ROUTINE == 0 or count & (count - 1) == 0
        return is_marked or len(self.state.front) == 0

    def keep(self, harvest: Harvest) -> None:
        self.state = self.state.with_front(harvest.front, harvest.evaluations)
        self.charge(harvest.cost)


class Contractor(ABC):
    @abstractmethod
    def name(self, state: AutoState) -> str:
        """In `Stats.methods`."""

    @abstractmethod
    def contract(self, boxes: Any, step: Step) -> Any:
        """The boxes that may still hold a Pareto point. Writes to `boxes`.

        It may narrow their ranges, raise their corners, and give them cuts and branching scores.
        It may remove only points that are infeasible or dominated.
        """
