"""Which proved points join the archive. Too few would stall the gap, too many slow every step."""

import numpy as np

from pbbjax.front import Front, lattice
from pbbjax.front.archive import nondominated
from pbbjax.front.selection import regions
from pbbjax.modelling.model import Model

NEEDED = 1.2 * lattice.DEPTH
_REGIONS_PER_STRETCH = 8


class Admission:
    """Judges candidates against one archive."""

    def __init__(self, front: Front, unit: np.ndarray, model: Model) -> None:
        self.front, self.unit, self.model = front, unit, model
        stretch, region = self._regions(front.x, front.values)
        self._known, first = np.unique(region, return_index=True)
        stretches, counts = np.unique(stretch[first], return_counts=True)
        self._crowded = stretches[counts >= _REGIONS_PER_STRETCH]

    def novel(self, x: np.ndarray, values: np.ndarray, cost: np.ndarray) -> np.ndarray:
        """Indices of the cheapest point in regions new to the archive, a few per stretch."""
        stretch, region = self._regions(x, values)
        new = np.flatnonzero(~(_among(region, self._known) | _among(stretch, self._crowded)))
        new = new[lattice.best_of_each(region[new], cost[new])]
        turn = np.arange(len(new), dtype=np.uint64) % np.uint64(_REGIONS_PER_STRETCH // 2)
        return new[lattice.best_of_each(stretch[new] + turn, cost[new])]

    def choose(
        self, x: np.ndarray, values: np.ndarray, depth: np.ndarray, polished: np.ndarray, room: int
    ) -> np.ndarray:
        """Indices of the candidates to add. Unpolished ones get in only where they are needed."""
        unbeaten = np.flatnonzero(depth >= 0)
        unbeaten = unbeaten[nondominated(values[:, unbeaten])]
        if len(unbeaten) == 0:
            return unbeaten
        x, values, depth, polished = (a[..., unbeaten] for a in (x, values, depth, polished))
        ray, offset, height = lattice.nearest(values, self.unit)
        best = lattice.best_of_each(ray, height)
        on_ray = polished[best] & (offset[best] < 0.25)
        better = height[best] < self._heights(ray[best]) - 0.05
        needed = depth[best] > NEEDED
        sure = best[on_ray & better | needed & polished[best]]
        raw = best[needed & ~polished[best]]
        raw = raw[np.argsort(-depth[raw], kind="stable")[:room]]
        good = np.flatnonzero(polished)
        novel = good[self.novel(x[:, good], values[:, good], -depth[good])[:64]]
        scores = lattice.extreme_scores(values, self.unit)
        record = lattice.extreme_scores(self.front.values, self.unit).min(axis=1, initial=np.inf)
        extreme = scores.argmin(axis=1)[scores.min(axis=1) < record - 1e-7]
        deepest = np.flatnonzero(depth == depth.max())[: int(depth.max() > NEEDED)]
        return unbeaten[np.unique(np.concatenate([sure, raw, novel, extreme, deepest]))]

    def _heights(self, rays: np.ndarray) -> np.ndarray:
        """How far up each ray the archive beats it; inf for an empty ray."""
        held, _, height = lattice.nearest(self.front.values, self.unit)
        best = lattice.best_of_each(held, height)
        at = np.where(_among(rays, held[best]), np.searchsorted(held[best], rays), -1)
        return np.append(height[best], np.inf)[at]

    def _regions(self, x: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
        return regions(self.model.place(x), values, self.unit)


def _among(labels: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    if len(ordered) == 0:
        return np.zeros(len(labels), bool)
    return ordered.take(np.searchsorted(ordered, labels), mode="clip") == labels
