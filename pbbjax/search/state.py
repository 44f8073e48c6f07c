"""Everything that a run knows between two iterations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Self

import numpy as np

from pbbjax import rounding
from pbbjax.front import Front
from pbbjax.front.archive import nondominated
from pbbjax.search.boxes import Arrays, B, Cover

_FRONT = ("x", "values", "defining", "fresh")
_SCALES = ("unit", "typical")
_SCALARS = ("proved", "iteration", "revision", "bounded", "evaluations", "stuck_since")
_OPTIONAL = ("widest", "counted", "reopenings", "pending")  # earlier releases did not store these


class Record(NamedTuple):
    """The run at the end of one iteration."""

    iteration: int
    boxes: int
    points: int
    gap: np.ndarray
    seconds: float


class Floor(NamedTuple):
    """How far the floors under the tolerance have been lowered; see `tolerance_floor.py`."""

    level: np.ndarray  # (m,), inf where the first floor still applies
    fallback: np.ndarray  # (m,), the last level that was met; above `level` during a trial
    refused: np.ndarray  # (m,), the tolerance that a failed or running trial aimed at, or 0
    deadline: float  # the count of boxes at which the trial fails; inf if there is none

    @staticmethod
    def first(m: int) -> "Floor":
        return Floor(np.full(m, np.inf), np.full(m, np.inf), np.zeros(m), np.inf)


@dataclass(frozen=True, eq=False, kw_only=True)
class State(Generic[B]):
    """Never changed in place, so the last whole state survives any interruption.

    The invariant: each feasible x lies in a box of `cover`, or it is dominated by a point of
    `front` or by a feasible point of such a box.

    A method that keeps more adds fields in a subclass, and extends `to_arrays` and `from_arrays`.
    """

    front: Front
    cover: Cover[B]
    unit: np.ndarray  # (m,), what a gap of 1 means; never above the tolerance
    typical: np.ndarray  # (m,), each objective's typical size
    floor: Floor
    proved: bool = True  # whether the invariant rests on interval arithmetic alone
    iteration: int = 0
    revision: int = 0  # counts the changes of `front` and `unit`
    bounded: int = 0
    evaluations: int = 0
    stuck_since: float = np.inf  # the value of `bounded` since which a box cannot be resolved
    widest: np.ndarray | float = np.inf  # (m,), the most that a range counts for; see `nadir.py`
    counted: np.ndarray | float = -np.inf  # (m,), a nondominated point up to here counts in it
    reopenings: int = 0  # how often closed boxes were taken up again, to prove a range
    counterexample: np.ndarray | None = None  # (n,), a point that disproved a bound
    elsewhere: float = 0  # in a part of a search: how much of `max_boxes` is not for it to use
    has_same_goal: bool = False  # whether it was resumed from a run with this method and goal
    history: tuple[Record, ...] = ()
    # (n + m, N): proved points and their values, from an iteration that did not end. They are
    # returned, and the search never reads them, so that it goes on as an unbroken one would.
    pending: np.ndarray | None = None

    @property
    def covers(self) -> tuple[Cover[B], ...]:
        """`cover`, and any others that the method keeps. Each meets the invariant by itself."""
        return (self.cover,)

    def map_boxes(self, change: Callable[[B], B]) -> Self:
        """The state with `change` applied to the blocks of all `covers`."""
        return replace(self, cover=self.cover.map(change))

    def with_front(self, front: Front, evaluations: int) -> Self:
        revision = self.revision + (front.values is not self.front.values)
        return replace(
            self, front=front, revision=revision, evaluations=self.evaluations + evaluations
        )

    def having_met(self, x: np.ndarray, values: np.ndarray, most: int) -> Self:
        """The state with the best of these proved points `pending` too, up to `most` in all."""
        met = np.r_[x, values] if self.pending is None else np.c_[self.pending, np.r_[x, values]]
        met = met[:, nondominated(met[len(x) :], keep_equal=False)]
        return replace(self, pending=met[:, :: met.shape[1] // most + 1])

    def with_pending(self) -> Self:
        """The state that the user is shown. A better front leaves each gap true."""
        if self.pending is None:
            return self
        x, values = np.split(self.pending, [len(self.front.x)])
        return replace(self.with_front(self.front.add(x, values, self.unit), 0), pending=None)

    def in_objectives(self, gap: float) -> np.ndarray:
        """A gap in units as one per objective, rounded up."""
        if not self.proved:
            return np.full(len(self.unit), np.inf)
        return rounding.up(gap * self.unit) if gap else 0 * self.unit

    def to_arrays(self) -> Arrays:
        """What `resume` needs beside `history`. The names are part of the file format."""
        arrays = {f"front/{name}": getattr(self.front, name) for name in _FRONT}
        for name in _SCALES + _SCALARS + _OPTIONAL:
            if (value := getattr(self, name)) is not None:
                arrays[f"state/{name}"] = np.asarray(value)
        arrays |= {f"floor/{name}": np.asarray(a) for name, a in self.floor._asdict().items()}
        for i, cover in enumerate(self.covers):
            arrays |= {f"cover/{i}/{name}": array for name, array in cover.to_arrays().items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays, covers: list[Cover[B]]) -> Self:
        """The state that this or another method stored, given its `stored_covers`."""
        stored: dict[str, Any] = under("state/", arrays)
        return cls(
            front=Front(*(arrays[f"front/{name}"] for name in _FRONT)),
            cover=covers[0],
            floor=Floor._make(arrays[f"floor/{name}"][()] for name in Floor._fields),
            **{name: stored[name] for name in _SCALES},
            **{name: stored[name].item() for name in _SCALARS},
            **{name: stored[name][()] for name in _OPTIONAL if name in stored},
        )


def stored_covers(arrays: Arrays, kind: type[B]) -> list[Cover[B]]:
    """The covers that `State.to_arrays` wrote, with boxes of the given `kind`."""
    covers: list[Cover[B]] = []
    while fields := under(f"cover/{len(covers)}/", arrays):
        covers.append(Cover.from_arrays(fields, kind))
    return covers


def under(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays whose names start with `prefix`, by the rest of their names."""
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}
