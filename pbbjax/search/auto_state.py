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


class Outlines(AutoBoxes):
    """Boxes in the variables and an outline's summaries, which hold as those of `Nodes` do."""

    outlined = Field(unknown=1)  # tells a stored cover from one of another kind


KINDS = AutoBoxes, Nodes, Outlines


def kind_of(cover: Cover) -> int:
    return KINDS.index(type(cover.blocks[0]))


class Race(NamedTuple):
    """Covers that take turns. The first two fields have an entry for each of `KINDS`."""

    digests: tuple[str, ...]  # of what its columns mean; empty until it has joined
    spent: np.ndarray  # the work that it has been charged
    gains: np.ndarray  # see `node_branching.py`
    letdowns: int  # see `by_outline.py`
    rivals: tuple[Cover[AutoBoxes], ...]  # those with larger gaps, until room runs out

    @staticmethod
    def first(n: int) -> "Race":
        return Race(("",) * len(KINDS), np.zeros(len(KINDS)), np.zeros((2, 2, n)), 0, ())


class BoundChoice(NamedTuple):
    """How boxes are bounded."""

    degree: int = 0  # of the forms; 0 for intervals
    recorded: int = 0  # the highest degree that has been tried
    due: float = 0.1  # the work at which to think again; a shorter run could not gain from it
    grace: float = 0.0  # work that forms were given before it counts towards a race

    @property
    def name(self) -> str:
        """In `Stats.methods`."""
        return "taylor_models" if self.degree else "intervals"


@dataclass(frozen=True, eq=False, kw_only=True)
class AutoState(State[AutoBoxes]):
    race: Race | None = None
    choice: BoundChoice = field(default_factory=BoundChoice)
    work: float = 0.0  # an estimate of the seconds spent, from counts alone

    @property
    def all_work(self) -> float:
        return self.work + self.choice.grace

    @property
    def covers(self) -> tuple[Cover[AutoBoxes], ...]:
        return self.cover, *(self.race.rivals if self.race else ())

    def map_boxes(self, change: Callable[[AutoBoxes], AutoBoxes]) -> Self:
        cover, *rivals = (cover.map(change) for cover in self.covers)
        race = self.race and self.race._replace(rivals=tuple(rivals))
        return replace(self, cover=cover, race=race)

    def without_rival(self) -> Self:
        return replace(self, race=self.race and self.race._replace(rivals=()))

    def to_arrays(self) -> Arrays:
        arrays = super().to_arrays() | {"auto/work": np.array(self.work)}
        arrays["auto/choice"] = np.array(self.choice, float)
        for name in Race._fields[:-1] if self.race else ():
            arrays[f"race/{name}"] = np.array(getattr(self.race, name))
        return arrays

    @classmethod
    def stored(cls, arrays: Arrays) -> Self:
        """The state that this or another method stored."""
        fields = filter(None, (under(f"cover/{i}/", arrays) for i in range(len(KINDS))))
        covers = [
            Cover.from_arrays(f, KINDS[("point" in f) + 2 * ("outlined" in f)]) for f in fields
        ]
        state = replace(cls.from_arrays(arrays, covers), work=float(arrays.get("auto/work", 0)))
        degree, recorded, *work = arrays.get("auto/choice", BoundChoice())
        state = replace(state, choice=BoundChoice(int(degree), int(recorded), *map(float, work)))
        if not (own := under("race/", arrays)):
            return state
        digests, letdowns = tuple(own["digests"].tolist()), int(own["letdowns"])
        race = Race(digests, own["spent"], own["gains"], letdowns, tuple(covers[1:]))
        return replace(state, race=race)
