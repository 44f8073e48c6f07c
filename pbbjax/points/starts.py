"""Where the descent starts, and what it aims at.

Move limits and distances between points are shares of each variable's range, unless they say
otherwise. Places across the front are in rays; see `front/lattice.py`.
"""

from typing import NamedTuple

import numpy as np

from pbbjax.front import Front, lattice

# Of a box's width. The descent's shrinking steps add up to about the whole box.
_BOX_LIMIT = 0.25
# An extreme may have far to go, or only need its last digits: try a bold and a fine descent.
_EXTREME_LIMITS = (0.05, 2e-3)
_HELD = 0.3  # a point this near a ray holds it, and another would crowd it
_PER_STEP = 48  # the most rays tried at once between two neighbours
_FAR_APART = 0.1  # neighbours further apart than this may belong to different pieces
_ONWARD_LIMIT = 0.02  # small, so that the descent stays on the piece where it starts


class Starts(NamedTuple):
    start: np.ndarray  # (n, N)
    limits: np.ndarray  # (n, N), the first move limits
    aim: np.ndarray  # (m, N)

    @staticmethod
    def join(*starts: "Starts") -> "Starts":
        return Starts(*(np.concatenate(parts, axis=1) for parts in zip(*starts, strict=True)))


class _Leeway(NamedTuple):
    """Move limits for a start amid some points, as shares of how far those lie apart."""

    own: float  # of their distance in the same variable
    largest: float  # of their largest distance, since the set may bend in any variable

    def limits(self, apart: np.ndarray, widths: np.ndarray) -> np.ndarray:
        return (self.own * apart + self.largest * apart.max(axis=0)) * widths


_INTERPOLATED = _Leeway(0.08, 0.03)  # such a start is nearly on its ray
_AVERAGED = _Leeway(0.2, 0.08)  # and this one has further to go


def towards_targets(lower: np.ndarray, upper: np.ndarray, target: np.ndarray) -> Starts:
    """From the centre of each box towards the local upper bound that decides its gap."""
    return Starts(0.5 * lower + 0.5 * upper, _BOX_LIMIT * (upper - lower), target)


def beside(
    front: Front, unit: np.ndarray, widths: np.ndarray, room: int
) -> tuple[list[Starts], Front]:
    """Starts for the extremes and for about `room` empty rays beside fresh points.

    In the front that is returned, only points whose rays had to wait are still fresh.
    """
    if not front.fresh.any():
        return [], front
    starts = [_extremes(front, unit, widths)]
    still_fresh = np.zeros(len(front) + 1, bool)  # the last entry serves the index -1
    if len(unit) > 1:
        touches_fresh = np.append(front.fresh, False)[front.defining].any(axis=0)
        fill = _along_staircase if len(unit) == 2 else _under_local_upper_bounds
        filling, waiting = fill(
            front, front.defining.compress(touches_fresh, axis=1), unit, widths, room
        )
        starts.append(filling)
        still_fresh[waiting] = True
    return starts, front.with_fresh(still_fresh[:-1])


def _extremes(front: Front, unit: np.ndarray, widths: np.ndarray) -> Starts:
    """From each objective's best point, if it is new, towards a better one."""
    best = lattice.extreme_scores(front.values, unit).argmin(axis=1)
    aim = np.where(np.eye(len(unit), dtype=bool), front.values[:, best], np.inf)
    fresh = np.flatnonzero(front.fresh[best])
    objective = np.tile(fresh, len(_EXTREME_LIMITS))
    limits = widths * np.repeat(_EXTREME_LIMITS, len(fresh))
    return Starts(front.x[:, best[objective]], limits, aim[:, objective])


def _along_staircase(
    front: Front, defining: np.ndarray, unit: np.ndarray, widths: np.ndarray, room: int
) -> tuple[Starts, np.ndarray]:
    """Interpolates between neighbours, at the rays that pass between them."""
    neighbours = defining.compress((defining >= 0).all(axis=0), axis=1)
    end, begin = (lattice.position(front.values.take(side, axis=1), unit)[0] for side in neighbours)
    ray, step, waiting = _rays_between(begin, end, room)
    right, left = (front.x.take(side[step], axis=1) for side in neighbours)
    along, length = ray - begin[step], (end - begin)[step]
    apart = abs(right - left) / widths
    aim = lattice.on_ray(ray[None], unit)
    start = left + along / length * (right - left)
    between = Starts(start, _INTERPOLATED.limits(apart, widths), aim)

    far = apart.max(axis=0) > _FAR_APART
    nearer = np.where(along < length / 2, left, right)[:, far]
    onward = Starts(nearer, np.broadcast_to(_ONWARD_LIMIT * widths, nearer.shape), aim[:, far])
    return Starts.join(between, onward), neighbours[:, waiting]


def _rays_between(begin: np.ndarray, end: np.ndarray, room: int) -> tuple[np.ndarray, ...]:
    """About `room` empty rays, the step that each crosses, and which steps have to wait.

    A long step gets every second, fourth, ... ray, and the longest steps come first.
    """
    first, last = np.floor(begin + _HELD) + 1, np.ceil(end - _HELD) - 1
    excess = np.maximum((last - first + 1) / _PER_STEP, 1)
    stride = 2 ** np.ceil(np.log2(excess))
    first, last = np.ceil(first / stride), np.floor(last / stride)
    counts = np.minimum(np.fmax(last - first + 1, 0), _PER_STEP).astype(int)
    waiting = np.zeros(len(counts), bool)
    if counts.sum() > room:
        order = np.argsort(begin - end)
        waiting[order] = _before(counts[order]) >= room
        counts[waiting] = 0
    step = np.repeat(np.arange(len(counts)), counts)
    ray = first[step] + np.arange(len(step)) - _before(counts)[step]
    return ray * stride[step], step, waiting


def _before(counts: np.ndarray) -> np.ndarray:
    return np.cumsum(counts) - counts


def _under_local_upper_bounds(
    front: Front, defining: np.ndarray, unit: np.ndarray, widths: np.ndarray, room: int
) -> tuple[Starts, np.ndarray]:
    """Starts amid the points that define a local upper bound, and aims at the ray nearest it."""
    finite = defining >= 0
    inner = np.asarray(finite.all(axis=0))
    points = np.where(finite, defining, defining.max(axis=0))
    values = front.values[:, points]
    bound = np.where(finite, np.einsum("iip->ip", values), np.inf)
    sides = (bound - values.min(axis=1)) / unit[:, None]
    size = np.where(finite, sides, 0).max(axis=0)
    middle = np.where(finite, bound, values.mean(axis=1))
    ray = np.round(lattice.position(middle, unit))

    labels = lattice.label(ray)
    nearest, offset, _ = lattice.nearest(front.values, unit)
    held = inner & np.isin(labels, nearest[offset < _HELD])
    wanted = np.flatnonzero((size > lattice.DEPTH) & ~held)
    # Each ray gets its largest inner bound, and its largest one on the front's edge.
    wanted = wanted[lattice.best_of_each(labels[wanted] + inner[wanted], -size[wanted])]
    wanted = wanted[np.argsort(-size[wanted], kind="stable")]
    tried, waiting = wanted[:room], wanted[room:]

    x = front.x[:, points[:, tried]]
    limits = _AVERAGED.limits(np.ptp(x, axis=1) / widths, widths)
    aim = np.where(inner[tried], lattice.on_ray(ray[:, tried], unit), bound[:, tried])
    return Starts(x.mean(axis=1), limits, aim), defining[:, waiting]
