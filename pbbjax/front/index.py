"""How deep a box reaches into the region that the front has not yet beaten.

That region is the union of the orthants `y <= p` over the local upper bounds `p`. A value `y`
lies `max_p min_i (p_i - y_i) / unit_i` deep in it: some point of the front is at most that many
units worse than `y` in every objective, and a negative depth means that one is better in all.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pbbjax import rounding

_FAN = 8
_FEW_BOUNDS = 2000  # among more, groups of them stand for their members where that saves work
_ENTRIES, _FREE_ENTRIES = 3, 256  # nodes at which a walk may start: for each box, and besides
_JUST_UNDER = 0.999
# In units, _FAR stands for infinity, and lower bounds stay far enough below it to tell.
_FAR, _FAR_BOUND, _FAR_DEPTH = 1e300, 1e250, 1e200


class LowerSets(NamedTuple):
    """For each of K boxes, the set of `y >= corner` with `weights @ y >= levels`."""

    corner: np.ndarray  # (m, K)
    weights: np.ndarray  # (cuts, m, K), not negative
    levels: np.ndarray  # (cuts, K), -inf for no cut

    @staticmethod
    def above(corner: np.ndarray) -> "LowerSets":
        return LowerSets(corner, np.empty((0, *corner.shape)), np.empty((0, corner.shape[1])))

    def trimmed(self) -> "LowerSets":
        """Without the last places, which no set has a cut in."""
        used = 1 + np.flatnonzero((self.levels > -np.inf).any(axis=1)).max(initial=0)
        return LowerSets(self.corner, self.weights[:used], self.levels[:used])

    def with_points(self, values: np.ndarray) -> "LowerSets":
        """These sets, followed by those above `values`."""
        extra = np.zeros((len(self.levels), *values.shape))
        return LowerSets(
            np.concatenate([self.corner, values], axis=-1),
            np.concatenate([self.weights, extra], axis=-1),
            np.concatenate([self.levels, extra[:, 0] - np.inf], axis=-1),
        )


class Assessment(NamedTuple):
    gap: np.ndarray  # (K,), at least the depth of every value in the set; -inf if all are beaten
    worst: np.ndarray  # (K,), a local upper bound at or near which that depth occurs
    slack: np.ndarray  # (slacks, K), at least `weights @ y - levels` for every unbeaten value


class _Level(NamedTuple):
    ceiling: np.ndarray  # (m, _FAN, parents), the largest of each coordinate under a node
    member: np.ndarray  # (_FAN, parents), a local upper bound under the node
    extent: np.ndarray  # (_FAN, parents), how far that one lies below the ceiling


class _Visit(NamedTuple):
    """Pairs of a box and a node, with what is known of those children that stay unopened."""

    level: _Level
    box: np.ndarray  # (Q,)
    node: np.ndarray  # (Q,)
    depth: np.ndarray  # (_FAN, Q), negative for a child that is opened or out of reach
    cut_depth: list[np.ndarray]


class SearchRegion:
    """A tree over the local upper bounds `(m, P)`, measured in `unit` `(m,)`.

    Depth grows with every coordinate of `p`, so a node's ceiling bounds all that is under it.

    Rounding: every scaled `p` is raised, and every corner and level lowered, by a relative
    margin. Weights are not negative, so that margin outweighs the few roundings that follow.

    Where all values are multiples of a `granularity` `(m,)`, one with any depth lies a whole step
    below `p`. A cut or a corner that rules this out leaves a depth of 0.
    """

    def __init__(self, bounds: np.ndarray, unit: np.ndarray, granularity: Any = 0.0) -> None:
        self.bounds, self.unit = bounds, unit
        self.granularity = np.zeros(len(unit)) + granularity
        if self.granularity.any():
            with np.errstate(invalid="ignore"):
                self.granularity[
                    (abs(np.fmod(bounds, self.granularity[:, None])) > 0).any(axis=1)
                ] = 0
        self._ulps = 2 * len(unit) + 4
        order = _neighbourly_order(bounds)
        ceiling = -self._lowered(-bounds.take(order, axis=1) / unit[:, None], _FAR)
        points, member = ceiling, np.arange(len(order))
        if len(unit) == 2:  # the most that each coordinate has reached, from either end
            self._rising = np.maximum.accumulate(points[0]), np.maximum.accumulate(points[1, ::-1])
        self._levels: list[_Level] = []
        while True:
            extent = (ceiling - points.take(member, axis=1)).max(axis=0)
            level = _Level(
                _grouped(ceiling, -10 * _FAR), _grouped(order[member], 0), _grouped(extent, 0)
            )
            self._levels.insert(0, level)
            if len(member) <= _FAN:
                break
            ceiling = level.ceiling.max(axis=1)
            member = member[
                np.minimum(np.arange(0, len(member), _FAN) + _FAN // 2, len(member) - 1)
            ]

    def assess(self, sets: LowerSets, precise_to: float = 1.0, slacks: int = 0) -> Assessment:
        """Gaps above `precise_to` may be overstated by a third, which saves most of the work.

        The first `slacks` cuts get their slack.
        """
        count = sets.corner.shape[1]
        gap, worst = np.full(count, -1.0), np.zeros(count, int)
        slack = np.zeros(sets.levels[:slacks].shape)
        for level, box, node, depth, cut_depth in self._walk(sets, precise_to):
            deepest = depth.max(axis=0)
            np.maximum.at(gap, box, deepest)
            best = ((deepest == gap[box]) & (deepest >= 0)).nonzero()[0]
            worst[box[best]] = level.member[depth.take(best, axis=1).argmax(axis=0), node[best]]
            unbeaten = depth >= 0 if len(slack) else None
            for row, values in zip(slack, cut_depth, strict=False):
                np.maximum.at(row, box, (values * unbeaten).max(axis=0))
        slack = rounding.raised(
            self._raised(slack) * (self.unit @ sets.weights[:slacks]), self._ulps
        )
        slack[np.isnan(slack)] = np.inf  # a cut without weights
        return Assessment(np.where(gap < 0, -np.inf, self._raised(gap)), worst, slack)

    def ceilings(self, sets: LowerSets) -> np.ndarray:
        """`(m, K)`: any value of a set that is above this in some objective is beaten."""
        found = np.full(sets.corner.shape, -np.inf)
        exactly = self.bounds.shape[1] <= _FEW_BOUNDS
        for level, box, node, depth, _ in self._walk(sets, np.inf if exactly else 1):
            for row, ceiling in zip(found, level.ceiling, strict=True):
                reached = np.where(depth >= 0, ceiling.take(node, axis=1), -np.inf)
                np.maximum.at(row, box, reached.max(axis=0))
        # The margin of a scaled bound also covers the way back.
        return np.where(found < _FAR_BOUND, found, np.inf) * self.unit[:, None] + rounding.UNDERFLOW

    def pairs(
        self, sets: LowerSets, above: float, deepest: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every box, local upper bound and depth at which the depth is at least `above`.

        With `deepest`, any but the deepest of each box may be left out.
        """
        precise_to = 0.0 if deepest and not self.granularity.any() else None
        found = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
        for level, box, node, depth, _ in self._walk(sets, precise_to, above, _JUST_UNDER):
            if level is self._levels[-1]:
                child, pair = np.nonzero(depth >= above)
                found.append((box[pair], level.member[child, node[pair]], depth[child, pair]))
        boxes, bounds, depths = map(np.concatenate, zip(*found, strict=True))
        return boxes, bounds, depths

    def _walk(
        self, sets: LowerSets, precise_to: float | None, floor: float = 0, beyond: float = 1.3
    ) -> Iterator[_Visit]:
        """Above `precise_to`, a node is opened only if it is `beyond` times the deepest so far."""
        corner = self._lowered(sets.corner / self.unit[:, None], _FAR_BOUND)
        weights = sets.weights * self.unit[:, None]
        total = weights.sum(axis=1)
        usable = (total > 1e-200) & (total < 1e200) & (sets.levels > -np.inf)
        weights = np.where(usable[:, None], weights / total[:, None], 0)
        levels = self._lowered(np.where(usable, sets.levels / total, -np.inf), _FAR_BOUND)
        step = rounding.shrunk(np.minimum(self.granularity / self.unit, _FAR_DEPTH), 2 * self._ulps)
        least = np.einsum("i,cik->ck", step, weights) if step.any() else None
        reached = np.zeros(corner.shape[1])  # a depth that each box is known to attain
        pending = [self._entries(corner, floor)]
        while pending:
            height, box, node = pending.pop()
            if len(box) > 4096:  # in pieces that fit the processor's cache
                half = len(box) // 2
                pending += [(height, box[:half], node[:half]), (height, box[half:], node[half:])]
                continue
            level = self._levels[height]
            p = level.ceiling.take(node, axis=2)
            room = p - corner.take(box, axis=1)[:, None]
            depth = room.min(axis=0)
            cut_depth = []
            for w, b in zip(weights, levels, strict=True):
                cut_depth.append(np.einsum("ifq,iq->fq", p, w.take(box, axis=1)) - b[box])
                np.minimum(depth, cut_depth[-1], out=depth)
            if least is not None:
                short = (room < step[:, None, None]).any(axis=0)
                for values, needed in zip(cut_depth, least, strict=True):
                    short |= values < needed[box]
                depth[short & (depth > 0)] = 0
            if level is not self._levels[-1]:
                opened = depth >= floor
                if precise_to is not None:
                    np.maximum.at(reached, box, (depth - level.extent.take(node, axis=1)).max(0))
                    bar = reached[box]
                    opened &= depth > np.where(bar > precise_to, beyond * bar, -1)
                pair, child = np.nonzero(opened.T)
                depth[child, pair] = -1
                if len(pair):
                    pending.append((height + 1, box[pair], node[pair] * _FAN + child))
            yield _Visit(level, box, node, depth, cut_depth)

    def _entries(self, corner: np.ndarray, floor: float) -> tuple[int, np.ndarray, np.ndarray]:
        """A height, and pairs of a box and a node there, which hold all that the boxes reach.

        With two objectives, the bounds above a corner lie side by side, so that a search finds
        them without the upper levels.
        """
        count, box = corner.shape[1], np.arange(corner.shape[1])
        if len(corner) == 2 and floor >= 0:
            first = self._rising[0].searchsorted(corner[0])
            last = len(self._rising[1]) - 1 - self._rising[1].searchsorted(corner[1])
            reaches = first <= last
            for height in range(len(self._levels) - 1, 0, -1):
                first, last = first // _FAN, last // _FAN
                counts = (last - first + 1) * reaches
                if (total := counts.sum()) <= _ENTRIES * count + _FREE_ENTRIES:
                    box = box.repeat(counts)
                    return height, box, np.arange(total) + (last + 1 - counts.cumsum())[box]
        return 0, box, np.zeros(count, int)

    def _lowered(self, scaled: np.ndarray, most: float) -> np.ndarray:
        scaled = np.minimum(np.fmax(scaled, -_FAR), most)  # NaN, too, becomes the lowest bound
        return rounding.lowered(scaled, self._ulps)

    def _raised(self, depth: np.ndarray) -> np.ndarray:
        return np.where(depth < _FAR_DEPTH, rounding.raised(depth, self._ulps), np.inf)


def _grouped(columns: np.ndarray, filler: float) -> np.ndarray:
    """`(..., N)` as `(..., _FAN, N / _FAN)`, with consecutive columns in one group."""
    *lead, count = columns.shape
    padded = np.empty((*lead, -(-count // _FAN) * _FAN), columns.dtype)
    padded[..., :count], padded[..., count:] = columns, filler
    return np.ascontiguousarray(padded.reshape(*lead, -1, _FAN).swapaxes(-1, -2))


def _neighbourly_order(bounds: np.ndarray) -> np.ndarray:
    """The order of a k-d tree's leaves, found by quartering all cells of a depth at once."""
    m, count = bounds.shape
    if m <= 2:
        return np.argsort(bounds[0], kind="stable")
    # Ranks stand for their bounds, since NumPy sorts 32-bit numbers far faster than it argsorts.
    by_rank = np.argsort(bounds, axis=1).astype(np.int32)
    order = place = np.arange(count, dtype=np.int32)
    ranks = np.empty_like(by_rank)
    for row, ranked in zip(ranks, by_rank, strict=True):
        row[ranked] = place
    for height in reversed(range(4, (count - 1).bit_length() + 2, 2)):
        size, here = 1 << height, ranks.take(order, axis=1)
        starts, whole = place[::size], count - count % size
        spread = np.maximum.reduceat(here, starts, 1) - np.minimum.reduceat(here, starts, 1)
        row_start = (count * spread.argmax(axis=0)).repeat(min(size, count))[:count]
        keys = here.take(row_start + place)
        keys[:whole].reshape(-1, size).sort()
        keys[whole:].sort()
        order = by_rank.take(row_start + keys)
    return order.astype(int)
