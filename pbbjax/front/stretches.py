"""Divides a front among the parts of a search, so that each keeps to its own stretch."""

from typing import NamedTuple

import numpy as np

from pbbjax.front import lattice
from pbbjax.front.archive import Front

_GOLDEN = 0.6180339887498949  # its multiples spread evenly between 0 and 1


class Stretch(NamedTuple):
    """The values at or above `corner` `(m,)` between the rays `low` and `high` `(m - 1,)`."""

    low: np.ndarray
    high: np.ndarray
    corner: np.ndarray

    def holds(self, values: np.ndarray, unit: np.ndarray) -> np.ndarray:
        place = lattice.position(values, unit)
        within = (self.low[:, None] <= place) & (place < self.high[:, None])
        return np.asarray(np.r_[within, self.corner[:, None] <= values].all(axis=0))


def divided(values: np.ndarray, unit: np.ndarray, count: int) -> list[tuple[np.ndarray, Stretch]]:
    """`count` stretches that fill the space, each with about as many of the columns of `values`.

    Columns that tie, as all do with one objective, are dealt out evenly.
    """
    place, everywhere = lattice.position(values, unit), np.full(len(unit), -np.inf)

    def halves(some: np.ndarray, stretch: Stretch, count: int) -> list[tuple[np.ndarray, Stretch]]:
        if count == 1:
            return [(np.sort(some), stretch)]
        first, left, right = len(some) * (count // 2) // count, stretch, stretch
        if len(place):
            axis = int(place[:, some].std(axis=1).argmax())
            some = some[np.argsort(place[axis, some], kind="stable")]
            along, border = np.arange(len(place)) == axis, place[axis, some[first]]
            left = stretch._replace(high=np.where(along, border, stretch.high))
            right = stretch._replace(low=np.where(along, border, stretch.low))
        else:
            right = stretch._replace(corner=-everywhere)
        lower = halves(some[:first], left, count // 2)
        return lower + halves(some[first:], right, count - count // 2)

    scrambled = np.argsort(np.arange(values.shape[1]) * _GOLDEN % 1)
    return halves(scrambled, Stretch(everywhere[1:], -everywhere[1:], everywhere), count)


def above(front: Front, corner: np.ndarray) -> Front:
    """A smaller front that beats the same values at or above `corner`. It says nothing of others.

    Such a value is unbeaten if it is at or below some local upper bound, which is then at or above
    `corner` too. So the other bounds can go, with the points that only they need.
    """
    kept = np.asarray((front.local_upper_bounds >= corner[:, None]).all(axis=0))
    kept[0] |= not kept.any()
    defining, needed = front.defining[:, kept], np.zeros(len(front) + 1, bool)
    needed[defining] = True  # the last entry serves the index -1
    needed = needed[:-1]
    renumbered = np.r_[np.cumsum(needed) - 1, -1][defining]
    return Front(front.x[:, needed], front.values[:, needed], renumbered, front.fresh[needed])


def places(known: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each column of `points`, a column of `known` that equals it; as a rule, or else -1."""
    if known.shape[1] == 0:
        return np.full(points.shape[1], -1)
    labels = lattice.label(known)
    order = np.argsort(labels, kind="stable")
    found = order.take(np.searchsorted(labels[order], lattice.label(points)), mode="clip")
    return np.where((known[:, found] == points).all(axis=0), found, -1)
