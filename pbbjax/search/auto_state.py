"""What only the default method keeps, about each box and about the run."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pbbjax.search.boxes import CUTS, Arrays, Boxes, Cover, Field
from pbbjax.search.state import State


class AutoBoxes(Boxes):
    target = Field("m", unknown=np.inf)  # the local upper bound that the box reaches furthest below
    slope = Field(CUTS, "n", unknown=0)  # the least slopes of the cuts, for contraction

    def without_lifted(self, n: int) -> Self:
        """The boxes in the first `n` variables. Their lower bounds held only for a part of them."""
        if n == self.n:
            return self
        boxes = self.unknown(self.lower[:n], self.upper[:n], self.m)
        boxes.target = self.target
        return boxes


class Race(NamedTuple):
    """A plain and a lifted cover that take turns."""

    lifted: str  # the digest of the lifted problem
    credit: float  # the work that the lifted cover is owed, in plain boxes
    rival: Cover[AutoBoxes] | None  # the cover with the larger gap, until room runs out


@dataclass(frozen=True, eq=False, kw_only=True)
class AutoState(State[AutoBoxes]):
    race: Race | None = None

    @property
    def covers(self) -> tuple[Cover[AutoBoxes], ...]:
        if self.race is None or self.race.rival is None:
            return (self.cover,)
        return self.cover, self.race.rival

    def map_boxes(self, change: Callable[[AutoBoxes], AutoBoxes]) -> Self:
        race = self.race
        if race and race.rival is not None:
            race = race._replace(rival=race.rival.map(change))
        return replace(self, cover=self.cover.map(change), race=race)

    def without_rival(self) -> Self:
        return replace(self, race=self.race and self.race._replace(rival=None))

    def to_arrays(self) -> Arrays:
        arrays = super().to_arrays()
        if self.race:
            arrays["race/lifted"] = np.array(self.race.lifted)
            arrays["race/credit"] = np.array(self.race.credit)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays, covers: list[Cover[AutoBoxes]]) -> Self:
        state = super().from_arrays(arrays, covers)
        if "race/lifted" not in arrays:
            return state
        rival = covers[1] if len(covers) > 1 else None
        race = Race(str(arrays["race/lifted"]), float(arrays["race/credit"]), rival)
        return replace(state, race=race)
