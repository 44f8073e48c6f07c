"""What only the default method keeps, about each box and about the run."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from pbbjax.front import LowerSets
from pbbjax.search.boxes import CUTS, Arrays, Boxes, Cover, Field
from pbbjax.search.state import State, under

NODE_CUTS = 24  # as many as a convex front of two objectives needs, to 1% or a little less
# Seconds of an iteration for each local upper bound, and each new one, over the objectives squared.
_UPKEEP, _INSERTION = 4e-7, 2e-6


class AutoBoxes(Boxes):
    target = Field("m", unknown=np.inf)  # the local upper bound that the box reaches furthest below
    slope = Field(CUTS, "n", unknown=0)  # the least slopes of the first cuts, for contraction


class Nodes(AutoBoxes):
    """Boxes in all columns of the extended formulation.

    Their bounds hold for the x whose columns lie in them.
    """

    weights = Field(NODE_CUTS, "m", unknown=0)  # the newest comes first
    levels = Field(NODE_CUTS, unknown=-np.inf)
    slope = Field(1, "n", unknown=0)
    point = Field("n", unknown=np.nan)  # of the last linear program
    depth = Field(unknown=np.nan)  # of that point
    basis = Field("n", unknown=-1)  # of that program, as `LinearPrograms.bases` has it
    basis_end = Field(unknown=-1)  # and its last entry
    branched = Field(unknown=-1)  # the integer variable that the last split rounded
    moved = Field(unknown=0)  # and by how much
    unfinished = Field(unknown=0)  # whether it is to be bounded again before it is split

    @property
    def lower_sets(self) -> LowerSets:
        return super().lower_sets.trimmed()


class AggregatedBoxes(AutoBoxes):
    """Boxes in the variables and their aggregates, whose bounds hold as those of `Nodes` do."""


ORIGINAL, EXTENDED, AGGREGATED = FORMULATIONS = range(3)
_BOXES = AutoBoxes, Nodes, AggregatedBoxes


def formulation_of(boxes: Cover | AutoBoxes) -> int:
    return _BOXES.index(type(boxes.blocks[0] if isinstance(boxes, Cover) else boxes))


class Schedule(NamedTuple):
    """See `scheduler.py`. The first two fields have an entry for each of the `FORMULATIONS`."""

    digests: tuple[str, ...] = ("", "", "")  # of what its columns mean; empty until it has joined
    charged: tuple[float, ...] = (0.0, 0.0, 0.0)  # work
    setbacks: int = 0  # iterations in a row in which the aggregated tree was of no use


class Degrees(NamedTuple):
    """See `contractors/degrees.py`."""

    current: int = 0  # of the Taylor models; 0 for intervals, and -1 for logarithms
    recorded: int = 0  # the highest that has been tried
    due: float = 0.1  # the work at the next trial; a shorter run could not gain from one


@dataclass(frozen=True, eq=False, kw_only=True)
class AutoState(State[AutoBoxes]):
    rivals: tuple[Cover[AutoBoxes], ...] = ()  # covers of other formulations, with larger gaps
    schedule: Schedule = field(default_factory=Schedule)
    degrees: Degrees = field(default_factory=Degrees)
    work: float = 0.0  # an estimate of the seconds spent, from counts alone
    upkeep: float = 0.0  # and of those that the front's size has cost, which no tree is charged
    box_costs: tuple[float, ...] = (0.01, 0.01, 0.01)  # the latest work for a box, by formulation
    splits_to_close: float = 0.0  # that a box has lately taken in parts that fold; 0 if none has
    most_split: int = sys.maxsize  # in this iteration of a part
    propagation_due: float = 0.0  # the work from which on boxes are propagated again
    mip_credit: float = 0.0  # the work that HiGHS's MIP solver may still take
    # See `node_branching.py`. It has no columns until there are nodes.
    pseudo_costs: np.ndarray = field(default_factory=lambda: np.zeros((2, 2, 0)))

    @property
    def covers(self) -> tuple[Cover[AutoBoxes], ...]:
        return self.cover, *self.rivals

    @property
    def effort(self) -> float:
        return self.work + self.upkeep

    @property
    def front_cost(self) -> float:
        """The upkeep of any iteration."""
        return _UPKEEP * self.front.defining.size * len(self.unit)

    @property
    def split_cost(self) -> float:
        """The work that splitting a box of `cover` is expected to take."""
        return 2 * self.box_costs[formulation_of(self.cover)]

    def with_box_cost(self, work: float, bounded: float) -> Self:
        """Given what some boxes of `cover` have just taken."""
        costs = list(self.box_costs)
        if bounded and work:
            costs[formulation_of(self.cover)] = work / bounded
        return replace(self, box_costs=tuple(costs))

    def after_iteration(self, before: "AutoState") -> Self:
        """With the costs of the iteration that led here from `before`."""
        state = self.with_box_cost(self.work - before.work, self.bounded - before.bounded)
        new = max(self.front.defining.size - before.front.defining.size, 0)
        upkeep = self.front_cost + _INSERTION * new * len(self.unit)
        return replace(state, upkeep=self.upkeep + upkeep)

    def map_boxes(self, change: Callable[[AutoBoxes], AutoBoxes]) -> Self:
        cover, *rivals = (cover.map(change) for cover in self.covers)
        return replace(self, cover=cover, rivals=tuple(rivals))

    def to_arrays(self) -> Arrays:
        own = self.schedule._asdict() | {
            "formulations": [formulation_of(cover) for cover in self.covers],
            "degrees": self.degrees,
            "work": self.work,
            "upkeep": self.upkeep,
            "box_costs": self.box_costs,
            "splits_to_close": self.splits_to_close,
            "propagation_due": self.propagation_due,
            "mip_credit": self.mip_credit,
            "pseudo_costs": self.pseudo_costs,
        }
        return super().to_arrays() | {f"auto/{name}": np.array(a) for name, a in own.items()}

    @classmethod
    def stored(cls, arrays: Arrays) -> Self | None:
        """None if the arrays are those of another method, or of an earlier version."""
        own = under("auto/", arrays)
        if "formulations" not in own:
            return None
        covers = [
            Cover.from_arrays(under(f"cover/{i}/", arrays), _BOXES[formulation])
            for i, formulation in enumerate(own["formulations"].tolist())
        ]
        digests, charged, setbacks = (own[name].tolist() for name in Schedule._fields)
        current, recorded, due = own["degrees"].tolist()
        return replace(
            cls.from_arrays(arrays, covers),
            rivals=tuple(covers[1:]),
            schedule=Schedule(tuple(digests), tuple(charged), setbacks),
            degrees=Degrees(int(current), int(recorded), due),
            work=float(own["work"]),
            upkeep=float(own.get("upkeep", 0)),
            box_costs=tuple(map(float, own.get("box_costs", cls.box_costs))),
            splits_to_close=float(own.get("splits_to_close", 0)),
            propagation_due=float(own["propagation_due"]),
            mip_credit=float(own.get("mip_credit", 0)),
            pseudo_costs=own["pseudo_costs"],
        )
