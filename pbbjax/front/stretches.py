"""Divides a front among the parts of a search, so that each keeps to its own stretch."""

from typing import NamedTuple

import numpy as np

from pbbjax.front import lattice
from pbbjax.front.archive import Front


class Stretch(NamedTuple):
    """The values between the rays `low` and `high` that are at or above one of the `corners`."""

    low: np.ndarray  # (m - 1,)
    high: np.ndarray
    corners: np.ndarray  # (m, K)

    def holds(self, values: np.ndarray, unit: np.ndarray) -> np.ndarray:
        place = lattice.position(values, unit)
        within = (self.low[:, None] <= place) & (place < self.high[:, None])
        return within.all(axis=0) & _is_above(values, self.corners)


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
            right = stretch._replace(corners=stretch.corners[:, :0])
        lower = halves(some[:first], left, count // 2)
        return lower + halves(some[first:], right, count - count // 2)

    scrambled = lattice.scrambled(values.shape[1])
    return halves(scrambled, Stretch(everywhere[1:], -everywhere[1:], everywhere[:, None]), count)


def above(front: Front, corners: np.ndarray) -> Front:
    """A smaller front that beats the same values at or above `corners`, and says nothing of others.

    Such a value is unbeaten if it is at or below some local upper bound, which is then at or above
    that corner too. So the other bounds can go, with the points that only they need.
    """
    corners = np.fmax(corners, -np.inf)  # NaN proves nothing
    kept = _is_above(front.local_upper_bounds, corners)
    kept[0] |= not kept.any()
    defining, needed = front.defining[:, kept], np.zeros(len(front) + 1, bool)
    needed[defining] = True  # the last entry serves the index -1
    return Front(front.x, front.values, defining, front.fresh).only(needed[:-1])


def _is_above(values: np.ndarray, corners: np.ndarray) -> np.ndarray:
    found = np.zeros(values.shape[1], bool)
    some = np.flatnonzero((values >= corners.min(axis=1, initial=np.inf)[:, None]).all(axis=0))
    found[some] = (values.take(some, axis=1)[:, None] >= corners[..., None]).all(axis=0).any(axis=0)
    return found


def places(known: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each column of `points`, a column of `known` that equals it; as a rule, or else -1."""
    if known.shape[1] == 0:
        return np.full(points.shape[1], -1)
    labels = lattice.label(known)
    order = np.argsort(labels, kind="stable")
    found = order.take(np.searchsorted(labels[order], lattice.label(points)), mode="clip")
    return np.where((known[:, found] == points).all(axis=0), found, -1)
