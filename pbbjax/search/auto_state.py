"""What only the default method keeps, about each box and about the run."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from pbbjax.front import LowerSets
from pbbjax.search.boxes import CUTS, Arrays, Boxes, Cover, Field
from pbbjax.search.state import State, under

NODE_CUTS = 24  # as many as a convex front of two objectives needs, to 1% or a little less


class AutoBoxes(Boxes):
    target = Field("m", unknown=np.inf)  # the local upper bound that the box reaches furthest below
    slope = Field(CUTS, "n", unknown=0)  # the least slopes of the first cuts, for contraction


class Nodes(AutoBoxes):
    """Boxes in a relaxation's columns. Their bounds hold for the x whose columns lie in them."""

    weights = Field(NODE_CUTS, "m", unknown=0)  # the newest comes first
    levels = Field(NODE_CUTS, unknown=-np.inf)
    slope = Field(1, "n", unknown=0)
    point = Field("n", unknown=np.nan)  # of the last linear program
    depth = Field(unknown=np.nan)  # of that point
    branched = Field(unknown=-1)  # the whole variable that the last split rounded
    moved = Field(unknown=0)  # and by how much
    patient = Field(unknown=0)  # whether it was cut short, and is to be bounded again unsplit

    @property
    def lower_sets(self) -> LowerSets:
        """Without the places that no node has a cut in."""
        used = 1 + np.flatnonzero((self.levels > -np.inf).any(axis=1)).max(initial=0)
        return LowerSets(self.corner, self.weights[:used], self.levels[:used])


class Race(NamedTuple):
    """A cover of boxes and one of nodes, which take turns."""

    relaxation: str  # its digest
    credit: float  # the work that the nodes are owed
    gains: np.ndarray  # see `node_branching.py`
    rival: Cover[AutoBoxes] | None  # the cover with the larger gap, until room runs out


class Choice(NamedTuple):
    """How boxes are bounded."""

    degree: int = 0  # of the forms; 0 for intervals
    recorded: int = 0  # the highest degree that has been tried
    due: float = 0.1  # the work at which to think again; a shorter run could not gain from it
    grace: float = 0.0  # work that forms were given before it counts towards a race


@dataclass(frozen=True, eq=False, kw_only=True)
class AutoState(State[AutoBoxes]):
    race: Race | None = None
    choice: Choice = field(default_factory=Choice)
    work: float = 0.0  # an estimate of the seconds spent, from counts alone

    @property
    def all_work(self) -> float:
        return self.work + self.choice.grace

    @property
    def relaxed(self) -> bool:
        """Whether `cover` is that of the nodes."""
        return isinstance(self.cover.blocks[0], Nodes)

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
        arrays = super().to_arrays() | {"auto/work": np.array(self.work)}
        arrays["auto/choice"] = np.array(self.choice, float)
        for name in Race._fields[:-1] if self.race else ():
            arrays[f"race/{name}"] = np.array(getattr(self.race, name))
        return arrays

    @classmethod
    def stored(cls, arrays: Arrays) -> Self:
        """The state that this or another method stored."""
        fields = filter(None, (under(f"cover/{i}/", arrays) for i in range(2)))
        covers = [Cover.from_arrays(f, Nodes if "point" in f else AutoBoxes) for f in fields]
        state = replace(cls.from_arrays(arrays, covers), work=float(arrays.get("auto/work", 0)))
        degree, recorded, *work = arrays.get("auto/choice", Choice())
        state = replace(state, choice=Choice(int(degree), int(recorded), *map(float, work)))
        if not (own := under("race/", arrays)):
            return state
        rival = covers[1] if len(covers) > 1 else None
        race = Race(str(own["relaxation"]), float(own["credit"]), own["gains"], rival)
        return replace(state, race=race)
