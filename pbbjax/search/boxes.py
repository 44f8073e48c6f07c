"""Boxes with what is known about them, and the cover that they form."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, Generic, Self, TypeVar

import numpy as np

from pbbjax import rounding
from pbbjax.front import LowerSets

Arrays = dict[str, np.ndarray]

CUTS = 2
FOLDED = np.inf  # the stamp of a box whose gap was proved on pieces that have not been kept
_MAX_BLOCKS, _LARGE_BLOCK = 24, 2**17  # and the floats of one
_IN_CACHE = 2**18  # floats


class Field:
    """Some rows of the table of `Boxes`. Their name is part of the file format.

    Args:
        shape: For one box. "n" and "m" stand for the numbers of variables and objectives.
        unknown: The value that is true of any box.
    """

    def __init__(self, *shape: int | str, unknown: float) -> None:
        self.shape, self.unknown = shape, unknown
        self._places: dict[tuple[type, int, int], tuple[Any, tuple[int, ...] | None]] = {}

    def __get__(self, boxes: "Boxes", owner: type) -> np.ndarray:
        try:
            rows, shape = self._places[owner, boxes.n, boxes.m]
        except KeyError:
            rows, shape = _layout(owner, boxes.n, boxes.m)[self]
            rows, shape = rows if shape else rows.start, shape if len(shape) > 1 else None
            self._places[owner, boxes.n, boxes.m] = rows, shape
        view = boxes.table[rows]
        return view.reshape((*shape, view.shape[1])) if shape else view

    def __set__(self, boxes: "Boxes", value: Any) -> None:
        self.__get__(boxes, type(boxes))[...] = value


def _fields(kind: type) -> dict[str, Field]:
    members = (item for base in reversed(kind.__mro__) for item in vars(base).items())
    return {name: member for name, member in members if isinstance(member, Field)}


@cache
def _layout(kind: type, n: int, m: int) -> dict[Field, tuple[slice, tuple[int, ...]]]:
    """The rows and the shape of each field."""
    layout, start = {}, 0
    for field in _fields(kind).values():
        shape = tuple({"n": n, "m": m}[s] if isinstance(s, str) else s for s in field.shape)
        stop = start + int(np.prod(shape))
        layout[field], start = (slice(start, stop), shape), stop
    return layout


class Boxes:
    """K boxes as the columns of one table, so that picking and joining are single copies.

    These fields serve every method, and have a last axis of length K. A method that keeps more
    about a box adds fields in a subclass.
    """

    lower = Field("n", unknown=-np.inf)
    upper = Field("n", unknown=np.inf)
    score = Field("n", unknown=1)  # the worth of splitting each variable; all 0 if nothing helps
    corner = Field("m", unknown=-np.inf)  # no feasible value in the box is lower
    weights = Field(CUTS, "m", unknown=0)  # every feasible value y has weights @ y >= levels
    levels = Field(CUTS, unknown=-np.inf)
    gap = Field(unknown=np.inf)  # in units; it stays true as the front improves
    urgency = Field(unknown=np.inf)  # above 1 if the box is to be split
    stamp = Field(unknown=-1)  # the revision of the front that `gap` was measured against

    def __init__(self, table: np.ndarray, n: int, m: int) -> None:
        self.table, self.n, self.m = table, n, m

    @classmethod
    def floats(cls, n: int, m: int) -> int:
        """The numbers that one box holds."""
        kind: type = cls
        return max(rows.stop for rows, _ in _layout(kind, n, m).values())

    @classmethod
    def unknown(cls, lower: np.ndarray, upper: np.ndarray, m: int) -> Self:
        """Boxes `(n, K)` about which nothing has been proved."""
        n, count = lower.shape
        boxes = cls(np.empty((cls.floats(n, m), count)), n, m)
        for name, field in _fields(cls).items():
            setattr(boxes, name, field.unknown)
        boxes.lower, boxes.upper = lower, upper
        return boxes

    def __len__(self) -> int:
        return self.table.shape[1]

    def __getitem__(self, which: slice | np.ndarray) -> Self:
        """A view for a slice, and a copy for indices or a mask."""
        if isinstance(which, slice):
            return self.like(self.table[:, which])
        indices = which.nonzero()[0] if which.dtype == bool else which
        return self.like(self.table.take(indices, axis=1))

    def like(self, table: np.ndarray) -> Self:
        return type(self)(table, self.n, self.m)

    def join(self, others: Iterable[Self]) -> Self:
        return self.like(np.concatenate([self.table, *(other.table for other in others)], axis=1))

    def in_columns(self, columns: np.ndarray, kind: "type[B]") -> "B":
        """A copy of another kind, with only some of the variables."""
        boxes = kind(np.empty((kind.floats(len(columns), self.m), len(self))), len(columns), self.m)
        for name, field in _fields(kind).items():
            own = getattr(self, name)
            setattr(boxes, name, own[..., columns, :] if "n" in field.shape else own)
        return boxes

    def with_columns(self, columns: np.ndarray, others: "Boxes") -> Self:
        """Writes back what `in_columns` gave."""
        for name, field in _fields(type(others)).items():
            where = (..., columns, slice(None)) if "n" in field.shape else ...
            getattr(self, name)[where] = getattr(others, name)
        return self

    @property
    def centre(self) -> np.ndarray:
        return 0.5 * self.lower + 0.5 * self.upper

    @property
    def stuck(self) -> np.ndarray:
        """Which boxes are beyond the tolerance, where splitting cannot help."""
        return (self.gap > 1) & (self.urgency <= 1)

    def lower_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Columns of which one is below each feasible value of a box, and the box of each."""
        return self.corner, np.arange(len(self))

    def rule_out(self, values: np.ndarray, box: np.ndarray) -> np.ndarray:
        """Whether each `box` is proved to have no feasible value at or below that of `values`."""
        corner, weights, levels = (field.take(box, axis=-1) for field in self.lower_sets)
        # The margin covers the rounding of the sums, and subnormal numbers that XLA flushed.
        raised = rounding.raised(values, self.m + 3)
        below_cut = (np.einsum("cmk,mk->ck", weights, raised) + rounding.UNDERFLOW < levels).any(
            axis=0
        )
        return below_cut | (values + rounding.UNDERFLOW < corner).any(axis=0)

    @property
    def lower_sets(self) -> LowerSets:
        return LowerSets(self.corner, self.weights, self.levels)


B = TypeVar("B", bound=Boxes)


@dataclass(frozen=True, eq=False)
class Cover(Generic[B]):
    """The live boxes, in blocks that are sorted by falling urgency and never written to.

    Taking the most urgent boxes then costs only as much as is taken.
    """

    blocks: tuple[B, ...]  # at least one, which may be empty

    @staticmethod
    def of(*blocks: B) -> "Cover[B]":
        return Cover((_by_urgency(*blocks),))

    def __len__(self) -> int:
        return self._count

    @cached_property
    def _count(self) -> int:
        return sum(map(len, self.blocks))

    @property
    def n(self) -> int:
        return self.blocks[0].n

    @cached_property
    def gap(self) -> float:
        return max(float(block.gap.max(initial=0)) for block in self.blocks)

    @cached_property
    def urgency(self) -> float:
        return max((float(block.urgency[0]) for block in self.blocks if len(block)), default=0)

    @cached_property
    def open(self) -> int:
        """How many boxes are still to be split."""
        return sum(int((block.urgency > 1).sum()) for block in self.blocks)

    @property
    def lower_sets(self) -> LowerSets:
        return LowerSets(*map(self.gather, LowerSets._fields))

    @cached_property
    def stuck(self) -> bool:
        return any(block.stuck.any() for block in self.blocks)

    @property
    def has_folded(self) -> bool:
        return any((block.stamp == FOLDED).any() for block in self.blocks)

    def joined(self) -> B:
        return self.blocks[0].join(self.blocks[1:])

    def gather(self, field: str) -> np.ndarray:
        return np.concatenate([getattr(block, field) for block in self.blocks], axis=-1)

    def map(self, change: Callable[[B], B]) -> "Cover[B]":
        """The blocks stay apart, since they decide the order in which boxes are taken."""
        changed = map(change, self.blocks)
        return Cover(
            tuple(b if (b.urgency[:-1] >= b.urgency[1:]).all() else _by_urgency(b) for b in changed)
        )

    def add(self, *new: B) -> "Cover[B]":
        blocks = [block for block in self.blocks if len(block)]
        if len(blocks) >= _MAX_BLOCKS:
            blocks.sort(key=len, reverse=True)
            small = sum(len(block) <= 32768 for block in blocks)
            if small > _MAX_BLOCKS // 2:
                new, blocks = (*new, *blocks[-_MAX_BLOCKS // 2 :]), blocks[: -_MAX_BLOCKS // 2]
        return Cover((*blocks, _by_urgency(*new)))

    def with_blocks(self, blocks: Sequence[B]) -> "Cover[B]":
        """As `add`, for the blocks of other covers. Large ones are not copied."""
        small = [block for block in blocks if block.table.size < _LARGE_BLOCK]
        large = [block for block in blocks if block.table.size >= _LARGE_BLOCK]
        return Cover((*self.add(blocks[0][:0], *small).blocks, *large))

    def take(self, most: int) -> tuple[B, "Cover[B]"]:
        """Up to `most` boxes of the highest urgency above 1, and the cover without them."""
        heads = [block.urgency[:most] for block in self.blocks]
        every = np.concatenate(heads)
        bar = max(np.partition(every, -most)[-most], 1) if len(every) > most else 1
        counts = [int((head > bar).sum()) for head in heads]
        for i in reversed(range(len(heads)) if bar > 1 else ()):  # newest first, which dives
            counts[i] += min(int((heads[i] == bar).sum()), most - sum(counts))
        taken = [block[:count] for block, count in zip(self.blocks, counts, strict=True)]
        left = (_trimmed(block[count:]) for block, count in zip(self.blocks, counts, strict=True))
        return taken[0].join(taken[1:]), Cover(tuple(left))

    def to_arrays(self) -> Arrays:
        arrays = {name: self.gather(name) for name in _fields(type(self.blocks[0]))}
        return arrays | {"blocks": np.array([len(block) for block in self.blocks])}

    @staticmethod
    def from_arrays(arrays: Arrays, kind: type[B]) -> "Cover[B]":
        """If another method wrote `arrays`, the fields that it lacked are unknown."""
        boxes = kind.unknown(arrays["lower"], arrays["upper"], len(arrays["corner"]))
        for name in _fields(kind).keys() & arrays.keys():
            if arrays[name].shape == getattr(boxes, name).shape:
                setattr(boxes, name, arrays[name])
        ends = np.cumsum(arrays["blocks"]).tolist()
        return Cover(tuple(boxes[start:stop] for start, stop in pairwise([0, *ends])))


def in_variables(covers: Sequence[Cover[Any]], n: int, kind: type[B]) -> Cover[B]:
    """The first of `covers` that has just the problem's `n` variables, or else a projection."""
    for cover in covers:
        if cover.n == n:
            return cover
    ends = np.unique(np.r_[covers[0].gather("lower")[:n], covers[0].gather("upper")[:n]], axis=1)
    return Cover((kind.unknown(ends[:n], ends[n:], covers[0].blocks[0].m),))


def _by_urgency(*blocks: B) -> B:
    """Joined and sorted a few rows at a time, which spares a copy of them all."""
    order = np.argsort(-np.concatenate([block.urgency for block in blocks]), kind="stable")
    if len(blocks) == 1:
        return blocks[0][order]
    table, step = np.empty((len(blocks[0].table), len(order))), _IN_CACHE // (len(order) + 1) + 1
    for rows in (slice(start, start + step) for start in range(0, len(table), step)):
        joined = np.concatenate([block.table[rows] for block in blocks], axis=1)
        joined.take(order, axis=1, out=table[rows], mode="clip")  # "raise" would use a buffer
    return blocks[0].like(table)


def _trimmed(boxes: B) -> B:
    """A copy if the view keeps a much larger table alive."""
    base = boxes.table.base
    wasteful = base is not None and 4 * boxes.table.size < 3 * base.size
    return boxes.like(boxes.table.copy()) if wasteful else boxes
