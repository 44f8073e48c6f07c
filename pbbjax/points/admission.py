"""Which proved points join the archive. Too few would stall the gap, too many slow every step."""

from typing import NamedTuple

import numpy as np

from pbbjax.front import Front, lattice, selection
from pbbjax.front.archive import nondominated
from pbbjax.modelling.model import Model

# In units. A full lattice leaves nothing this deep, so a deeper point shows a hole in it.
NEEDED = 1.2 * lattice.DEPTH
_TIE = 1e-9  # units: depth is not rounded, and a point that ties with the front is not beaten
_ON_RAY = 0.25  # rays: a point further off would make the spacing uneven
_RAY_GAIN = 0.05  # units: a smaller gain on a ray is not worth a change of the archive
_EXTREME_GAIN = 1e-7  # units: extremes set the range, so any gain beyond rounding counts
_NICHES_PER_STRETCH = 8  # enough to show equivalent designs; a flat valley would give no end
_NEW_PER_STRETCH = 4  # at a time, so that a stretch cannot go far beyond that
_MOST_NOVEL = 64  # per iteration, since they do nothing for the gap


class Candidates(NamedTuple):
    """N points that have been evaluated."""

    x: np.ndarray  # (n, N)
    values: np.ndarray  # (m, N), rounded up
    feasible: np.ndarray  # (N,), whether that is proved
    depth: np.ndarray  # (N,), see `Front.depth`
    polished: np.ndarray  # (N,), whether it is as good as its surroundings allow

    def take(self, which: np.ndarray) -> "Candidates":
        which = which.nonzero()[0] if which.dtype == bool else which
        return Candidates(*[column.take(which, axis=-1) for column in self])

    def join(self, others: "Candidates") -> "Candidates":
        return Candidates(*(np.concatenate(pair, -1) for pair in zip(self, others, strict=True)))

    def deepest_first(self, indices: np.ndarray) -> np.ndarray:
        return indices[np.argsort(-self.depth[indices], kind="stable")]


class Admission:
    """Judges candidates against one archive."""

    def __init__(self, front: Front, unit: np.ndarray, model: Model) -> None:
        self.front, self.unit, self.model = front, unit, model
        stretch, niche = self._niches(front.x, front.values)
        order = niche.argsort()
        self._known = known = niche[order]
        distinct = np.ones(len(known), bool)
        distinct[1:] = known[1:] != known[:-1]
        stretch = np.sort(stretch[order[distinct]])
        last = stretch[_NICHES_PER_STRETCH - 1 :]
        self._crowded = last[last == stretch[: len(last)]]

    def novel(self, found: Candidates) -> np.ndarray:
        """Indices of the deepest candidate in niches new to the archive, a few per stretch."""
        stretch, niche = self._niches(found.x, found.values)
        new = (~_among(niche, self._known)).nonzero()[0]
        new = new[~_among(stretch[new], self._crowded)]
        if len(new) < 2:
            return new
        new = new[lattice.best_of_each(niche[new], -found.depth[new])]
        turn = np.arange(len(new), dtype=np.uint64) % np.uint64(_NEW_PER_STRETCH)
        return new[lattice.best_of_each(stretch[new] + turn, -found.depth[new])]

    def choose(self, found: Candidates, unpolished_room: int) -> np.ndarray:
        """Indices of the candidates to add. Unpolished ones get in only where they are needed."""
        found = found._replace(depth=found.depth + _TIE)
        unbeaten = np.flatnonzero(found.feasible & (found.depth >= 0))
        unbeaten = unbeaten[nondominated(found.values.take(unbeaten, axis=1))]
        if len(unbeaten) == 0:
            return unbeaten
        found = found.take(unbeaten)
        polished = np.flatnonzero(found.polished)
        novel = polished[self.novel(found.take(polished))[:_MOST_NOVEL]]
        chosen = [self._for_rays(found, unpolished_room), novel, self._extremes(found)]
        if found.depth.max() > NEEDED:
            chosen.append(found.depth.argmax(axis=0, keepdims=True))
        wanted = np.zeros(len(unbeaten), bool)
        wanted[np.concatenate(chosen)] = True
        return unbeaten[wanted]

    def _for_rays(self, found: Candidates, unpolished_room: int) -> np.ndarray:
        """The lowest candidate of each ray, if it fills a hole or betters the ray's point."""
        ray, offset, height = lattice.nearest(found.values, self.unit)
        best = lattice.best_of_each(ray, height)
        polished, needed = found.polished[best], found.depth[best] > NEEDED
        on_ray = offset[best] < _ON_RAY
        better = height[best] < self._heights(ray[best]) - _RAY_GAIN
        lasting = best[polished & (needed | (on_ray & better))]
        stopgaps = found.deepest_first(best[needed & ~polished])
        return np.concatenate([lasting, stopgaps[:unpolished_room]])

    def _extremes(self, found: Candidates) -> np.ndarray:
        """The best candidate in each objective, if it beats the archive's."""
        scores = lattice.extreme_scores(found.values, self.unit)
        record = lattice.extreme_scores(self.front.values, self.unit).min(axis=1, initial=np.inf)
        return scores.argmin(axis=1)[scores.min(axis=1) < record - _EXTREME_GAIN]

    def _heights(self, rays: np.ndarray) -> np.ndarray:
        """How far up each of the sorted `rays` the archive beats it; inf for an empty ray."""
        held, _, height = lattice.nearest(self.front.values, self.unit)
        at = rays.searchsorted(held)
        on = rays.take(at, mode="clip") == held
        heights = np.full(len(rays), np.inf)
        np.minimum.at(heights, at[on], height[on])
        return heights

    def _niches(self, x: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
        return selection.niches(self.model.place(x), values, self.unit)


def _among(labels: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    if len(ordered) == 0:
        return np.zeros(len(labels), bool)
    return ordered.take(ordered.searchsorted(labels), mode="clip") == labels
