"""A last check of the proof: points that the search evaluates must obey what it has proved.

A point is proved feasible and its value is rounded up, so a sound proof never trips these tests.
They look at a sample where looking at everything would cost much.
"""

from collections.abc import Callable

import numpy as np

from pbbjax.search.boxes import B, Boxes
from pbbjax.search.engine import Engine
from pbbjax.search.state import State

_EMPTY = 64  # boxes per piece of work that are probed, of those declared empty
_MATCHED = 512  # boxes, and as many points, that are searched for each other in an iteration
_PAIRS = 2048  # of those that are then compared
_LIFTED = 16  # new points of an iteration that are followed from nodes into their halves
_AHEAD = 1e-6  # units by which such a point beats the earlier front: more than rounding
_AUDITED = 16  # points of the final front, beside its extremes
_AT_ONCE = 8192  # boxes that those are held against


class Contradiction(Exception):
    """The feasible point `x` disproves a bound. `state` is the latest, with its proof void."""

    def __init__(self, state: State, x: np.ndarray) -> None:
        self.state, self.x = state, x


def some_empty(boxes: B, empty: np.ndarray) -> B:
    """A copy of some of the `boxes` that are declared `empty`, with that as their bound."""
    which = np.flatnonzero(empty)
    some = boxes[which[_thinned(len(which), _EMPTY)]]
    some.corner = np.inf
    return some


def check_boxes(
    state: State, boxes: Boxes, x: np.ndarray, values: np.ndarray, owner: np.ndarray
) -> None:
    """Feasible points `x` with their `values`, and the front's, against the boxes that hold them.

    `owner` is the box that a point came from, or -1.
    """
    if not state.proved:
        return
    owned, front = (owner >= 0).nonzero()[0], state.front
    known = _thinned(len(front), _MATCHED)
    x = np.concatenate([x, front.x[:, known]], axis=1)
    values = np.concatenate([values, front.values[:, known]], axis=1)
    others = np.concatenate([(owner < 0).nonzero()[0], np.arange(len(owner), x.shape[1])])
    point, box = _overlaps(boxes, x.take(others, axis=1))
    point, box = np.concatenate([owned, others[point]]), np.concatenate([owner[owned], box])
    suspect = boxes.rule_out(values.take(point, axis=1), box).nonzero()[0]
    x, box = x.take(point[suspect], axis=1), box[suspect]
    within = (boxes.lower.take(box, axis=1) <= x) & (x <= boxes.upper.take(box, axis=1))
    if (inside := within.all(axis=0)).any():
        raise Contradiction(state, x[:, inside.argmax()])


def check_empty(engine: Engine, state: State, empty: Boxes) -> None:
    """The centres of boxes from `some_empty`, and the front's points, against those boxes."""
    if len(empty):
        x, values, feasible = engine.verify(empty.centre)
        check_boxes(state, empty, x[:, feasible], values[:, feasible], np.flatnonzero(feasible))


def check_halves(
    before: State,
    after: State,
    parents: Boxes,
    halves: Boxes,
    lift: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
) -> None:
    """A new point in one of the `parents` must be in one of their `halves`, and obey its bounds.

    These boxes have further columns. `lift` encloses them all at points `(n, N)`, and gives NaN for
    one that a point does not determine.
    """
    front = after.front
    if not after.proved or front.values is before.front.values:
        return
    some = np.flatnonzero(front.fresh)
    some = some[_thinned(len(some), _MATCHED)]
    some = some[before.front.depth(front.values[:, some], before.unit) > _AHEAD]
    some = some[_thinned(len(some), _LIFTED)]
    if len(some) == 0:
        return
    low, high = lift(front.x[:, some])
    inside = np.asarray(_meet(parents, low, high).any(axis=1))
    point, half = _meet(halves, high, low).nonzero()
    inside[point[~halves.rule_out(front.values[:, some[point]], half)]] = False
    if (lost := inside | (low > high).any(axis=0)).any():
        raise Contradiction(after, front.x[:, some[lost.argmax()]])


def _meet(boxes: Boxes, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """`(N, K)`: whether a box starts at or below `first` `(n, N)`, and ends at or above `last`."""
    lower, upper = boxes.lower, boxes.upper
    highest = np.fmax.reduce(lower, axis=1, initial=-np.inf, keepdims=True)
    lowest = np.fmin.reduce(upper, axis=1, initial=np.inf, keepdims=True)
    telling = ((first < highest) | (lowest < last)).any(axis=1)
    late, early = (
        first[telling, :, None] < lower[telling, None],
        upper[telling, None] < last[telling, :, None],
    )
    return np.logical_not((late | early).any(axis=0))


def check_gap(before: State, after: State) -> None:
    """No new point may be further ahead of the earlier front than the gap that was proved."""
    gap, front = before.cover.gap, after.front
    if after.proved and gap < np.inf and front.values is not before.front.values:
        fresh = np.flatnonzero(front.fresh)
        fresh = fresh[_thinned(len(fresh), _MATCHED)]
        lag, point = before.front.lag(front.values.take(fresh, axis=1), before.unit)
        if lag > gap:
            raise Contradiction(after, front.x[:, fresh[point]])


def check_cover(state: State) -> None:
    """A point that the front does not dominate must be above the lower bounds of some box."""
    if not (state.proved and len(state.front)):
        return
    values = state.front.values
    best = np.flatnonzero(state.front.is_best)
    lost = np.r_[best[values[:, best].argmin(axis=1)], best[_thinned(len(best), _AUDITED)]]
    for block in reversed(state.cover.blocks):
        for start in range(0, len(block) if len(lost) else 0, _AT_ONCE):
            boxes = block[start : start + _AT_ONCE]
            point, box = (boxes.corner[:, None] <= values[:, lost, None]).all(axis=0).nonzero()
            held = point[~boxes.rule_out(values.take(lost[point], axis=1), box)]
            lost = lost[np.bincount(held, minlength=len(lost)) == 0]
    if len(lost):
        raise Contradiction(state, state.front.x[:, lost.min()])


def _overlaps(boxes: Boxes, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some pairs of a point and a box that holds it in the variable that tells most."""
    some, points = _thinned(len(boxes), _MATCHED), _thinned(x.shape[1], _MATCHED)
    if len(boxes) == 0 or x.shape[1] == 0:
        return np.empty(0, int), np.empty(0, int)
    lower, upper = boxes.lower[: len(x), some], boxes.upper[: len(x), some]
    extent = upper.max(axis=1) - lower.min(axis=1)
    j = np.where(extent > 0, (upper - lower).sum(axis=1) / extent, np.inf).argmin()
    point = x[j, points].argsort() * points.step
    along = x[j].take(point)
    first = along.searchsorted(lower[j])
    counts = along.searchsorted(upper[j], "right") - first
    ends = counts.cumsum()
    pair = np.arange(0, ends[-1], ends[-1] // _PAIRS + 1)
    which = ends.searchsorted(pair, "right")
    return point[(first + counts - ends)[which] + pair], which * some.step


def _thinned(count: int, most: int) -> slice:
    return slice(0, count, count // most + 1)
