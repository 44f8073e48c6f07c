"""A last check of the proof: points that the search evaluates must obey what it has proved.

A point is proved feasible and its value is rounded up, so a sound proof never trips these tests.
They look at a sample where looking at everything would cost much.
"""

from collections.abc import Callable

import numpy as np

from pbbjax.front.archive import nondominated
from pbbjax.search.boxes import B, Boxes
from pbbjax.search.engine import Engine
from pbbjax.search.state import State

_EMPTY = 64  # boxes per piece of work that are probed, of those declared empty
_MATCHED = 512  # boxes, and as many points, that are searched for each other in an iteration
_PAIRS = 2048  # of those that are then compared
_LIFTED = 16  # new points of an iteration that are followed from nodes into their halves
_AHEAD = 1e-6  # units by which such a point beats the earlier front: more than rounding
_AUDITED = 16  # points of the final front, beside its extremes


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
    owned = owner >= 0
    _compare(state, boxes, x[:, owned], values[:, owned], owner[owned])
    known = _thinned(len(state.front), _MATCHED)
    x = np.c_[x[:, ~owned], state.front.x[:, known]]
    values = np.c_[values[:, ~owned], state.front.values[:, known]]
    point, box = _overlaps(boxes, x)
    _compare(state, boxes, x[:, point], values[:, point], box)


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
    for point, low, high in zip(
        some, *(end.T[..., None] for end in lift(front.x[:, some])), strict=True
    ):
        inside = ~((low < parents.lower) | (parents.upper < high)).any(axis=0)
        touched = np.flatnonzero(~((high < halves.lower) | (halves.upper < low)).any(axis=0))
        value = front.values[:, [point] * len(touched)]
        if (low > high).any() or (inside.any() and halves.rule_out(value, touched).all()):
            raise Contradiction(after, front.x[:, point])


def check_gap(before: State, after: State) -> None:
    """No new point may be further ahead of the earlier front than the gap that was proved."""
    gap, front = before.cover.gap, after.front
    if after.proved and gap < np.inf and front.values is not before.front.values:
        fresh = np.flatnonzero(front.fresh)
        fresh = fresh[_thinned(len(fresh), _MATCHED)]
        lag, point = before.front.lag(front.values[:, fresh], before.unit)
        if lag > gap:
            raise Contradiction(after, front.x[:, fresh[point]])


def check_cover(state: State) -> None:
    """A point that the front does not dominate must be above the lower bounds of some box."""
    if not (state.proved and len(state.front)):
        return
    best, blocks = np.flatnonzero(nondominated(state.front.values)), state.cover.blocks
    extremes = state.front.values[:, best].argmin(axis=1)
    for point in np.union1d(best[extremes], best[_thinned(len(best), _AUDITED)]):
        value = state.front.values[:, point, None]
        below = (np.flatnonzero((block.corner <= value).all(axis=0)) for block in blocks)
        if all(
            block.rule_out(value.repeat(len(some), axis=1), some).all()
            for block, some in zip(blocks, below, strict=True)
            if len(some)
        ):
            raise Contradiction(state, state.front.x[:, point])


def _compare(
    state: State, boxes: Boxes, x: np.ndarray, values: np.ndarray, box: np.ndarray
) -> None:
    if not state.proved:
        return
    suspect = np.flatnonzero(boxes.rule_out(values, box))
    x, box = x[:, suspect], box[suspect]
    inside = ((boxes.lower[:, box] <= x) & (x <= boxes.upper[:, box])).all(axis=0)
    if inside.any():
        raise Contradiction(state, x[:, inside.argmax()])


def _overlaps(boxes: Boxes, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some pairs of a point and a box that holds it in the variable that tells most."""
    box = np.arange(len(boxes))[_thinned(len(boxes), _MATCHED)]
    point = np.arange(x.shape[1])[_thinned(x.shape[1], _MATCHED)]
    if len(box) == 0 or len(point) == 0:
        return point[:0], box[:0]
    lower, upper = boxes.lower[: len(x), box], boxes.upper[: len(x), box]
    extent = upper.max(axis=1) - lower.min(axis=1)
    j = np.argmin(np.where(extent > 0, (upper - lower).mean(axis=1) / extent, np.inf))
    point = point[np.argsort(x[j, point])]
    first = np.searchsorted(x[j, point], lower[j])
    counts = np.searchsorted(x[j, point], upper[j], "right") - first
    ends = np.cumsum(counts)
    pair = np.arange(0, ends[-1], ends[-1] // _PAIRS + 1)
    which = np.searchsorted(ends, pair, "right")
    return point[first[which] + pair - (ends - counts)[which]], box[which]


def _thinned(count: int, most: int) -> slice:
    return slice(0, count, count // most + 1)
