"""Which points of the archive the user gets, and the gap that holds for just those."""

from collections.abc import Callable

import numpy as np

from pbbjax.front import lattice
from pbbjax.front.archive import Front, nondominated
from pbbjax.front.index import LowerSets

# Trade-off rates, on the scale of the front's bulk, below which a gain is not worth its price.
_POOR, _WORTHLESS = 1e-3, 1e-8
_BULK = 0.75  # the quantile that measures the bulk, which a few far points cannot move
_NEAR = 2  # times the range of the rest. A poor rate is forgiven up to there

_STRETCH = 4  # rays; an equivalent design every few rays shows its family well enough
_PARTS = 7.3  # per variable: designs closer than a seventh of the range count as alike
# Solutions tend to lie at round numbers, so the edges of stretches and parts avoid them.
_STRETCH_SHIFT, _PART_SHIFT = 0.1, 0.29
_ALMOST_ONE = 1 - 1e-9  # a gap of 1, less more than its rounding margin


def worthwhile(front: Front, tolerance: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Which points count towards the range.

    Left out are the points that pay much for next to nothing, unless `tolerance(range)` needs
    them: those far beyond the rest at a poor rate, and any at a worthless one.
    """
    values, best = front.values, front.is_best
    above = values - values.min(axis=1, keepdims=True)
    rank = int(_BULK * (values.shape[1] - 1))
    bulk = np.partition(above, rank, axis=1)[:, rank]
    whole = np.maximum(above.max(axis=1), 1e-300)
    scaled = above / np.where(bulk > 0, bulk, whole)[:, None]
    kept = nondominated(scaled + _POOR * scaled.sum(axis=0))
    if kept.all():
        return best
    near = (above <= _NEAR * above[:, kept].max(axis=1, keepdims=True)).all(axis=0)
    kept |= near & nondominated(scaled + _WORTHLESS * scaled.sum(axis=0))
    kept &= best
    if not kept.any():
        return best
    unit, rest = tolerance(np.ptp(values[:, kept], axis=1))[:, None], values[:, kept]
    ends = values[:, best].argmax(axis=1), values[:, best].argmin(axis=1)
    for i in np.flatnonzero(best)[np.concatenate(ends)]:
        if not kept[i]:
            behind = (rest - values[:, i, None]) / unit
            kept[i] = behind.max(axis=0).min() > lattice.DEPTH
    return kept


def niches(place: np.ndarray, values: np.ndarray, unit: np.ndarray) -> tuple[np.ndarray, ...]:
    """Labels for a stretch of the front, and for a niche: that stretch in a part of the variables.

    `place` `(n, N)` is the points on a scale from 0 to 1.
    """
    stretch = np.floor(lattice.position(values, unit) / _STRETCH + _STRETCH_SHIFT)
    part = np.floor(place * _PARTS + _PART_SHIFT)
    return lattice.label(stretch), lattice.label(np.concatenate([stretch, part]))


def even_subset(
    place: np.ndarray, values: np.ndarray, unit: np.ndarray, eligible: np.ndarray
) -> np.ndarray:
    """A mask of the best eligible point on each ray, the extremes, and one from each niche."""
    chosen, among = np.zeros(len(eligible), bool), np.flatnonzero(eligible)
    if len(among):
        values, place = values.take(among, axis=1), place.take(among, axis=1)
        ray, _, height = lattice.nearest(values, unit)
        first = np.r_[lattice.best_of_each(ray, height), values.argmin(1), values.argmax(1)]
        _, niche = niches(place, values, unit)
        height[first] = -np.inf
        chosen[among[np.r_[first, lattice.best_of_each(niche, height)]]] = True
    return chosen


def spread_out(values: np.ndarray, preferred: np.ndarray, most: int) -> np.ndarray:
    """Indices of `most` columns or all: the extremes, the `preferred`, and those far from both."""
    if values.shape[1] <= most:
        return np.arange(values.shape[1])
    scaled = values / np.maximum(np.ptp(values, axis=1, keepdims=True), 1e-300)
    rank = np.where(preferred, 1, 0)
    rank[values.argmin(axis=1)] = 2
    room = np.full(len(rank), np.inf)
    for taken in np.array_split(np.flatnonzero(rank), len(rank) // 256 + 1):
        distance = abs(scaled[:, :, None] - scaled[:, None, taken]).max(axis=0)
        room = np.minimum(room, distance.min(axis=1, initial=np.inf))
    return np.sort(np.lexsort((-room, -rank))[:most])


def complete(
    archive: Front, chosen: np.ndarray, front: Front, sets: LowerSets, unit: np.ndarray
) -> tuple[np.ndarray, Front]:
    """`chosen` and its `front`, with enough other points to bring the gaps of `sets` down to 1."""
    chosen, eligible = chosen.copy(), archive.is_best
    while True:
        region, spare = front.region(unit), np.flatnonzero(eligible & ~chosen)
        box, exceeded, _ = region.pairs(sets, _ALMOST_ONE)
        point, bound, depth = region.pairs(LowerSets.above(archive.values[:, spare]), 0)
        below = (archive.values[:, spare[point]] < region.bounds[:, bound]).all(axis=0)
        useful = np.flatnonzero(np.isin(bound, exceeded) & below)
        if len(useful) == 0:
            return chosen, front
        deepest = useful[lattice.best_of_each(bound[useful], -depth[useful])]
        added = np.unique(spare[point[deepest]])
        chosen[added] = True
        front = front.add(archive.x[:, added], archive.values[:, added], unit)
        sets = LowerSets(*(field[..., np.unique(box)] for field in sets))


def subset(archive: Front, chosen: np.ndarray, unit: np.ndarray) -> Front:
    empty = Front.empty(len(archive.x), len(unit))
    return empty.add(archive.x[:, chosen], archive.values[:, chosen], unit)
