"""Points between those of the front. In a convex problem they are feasible, and nearly optimal."""

import numpy as np

from pbbjax.front import Front, lattice
from pbbjax.modelling.model import Model
from pbbjax.points.admission import NEEDED

MAX_OBJECTIVES = 4
_MOST_CORNERS = 1500  # points of the front that the hull is taken of
_MOST_RAYS = 100_000  # that are tested against its facets
_MOST_JUDGED = 20_000  # of those, against the front


def between(front: Front, new: np.ndarray, unit: np.ndarray, model: Model, room: int) -> np.ndarray:
    """Up to `room` points `(n, N)` on the rays through the facets of the front's convex hull.

    Only facets count that touch a point marked `new`, and only rays that a point would improve.
    """
    kept = np.flatnonzero(new | (np.arange(len(front)) % (len(front) // _MOST_CORNERS + 1) == 0))
    x, values = front.x[:, kept], front.values[:, kept]
    place = lattice.position(values, unit)
    facets = _lower_facets(place, (values / unit[:, None]).mean(axis=0))
    alike = (np.ptp(x[model.integer][:, facets], axis=2) == 0).all(axis=0)
    facets = facets[new[kept][facets].any(axis=1) & alike]
    facet, shares = _on_rays(place[:, facets])
    some = slice(None, None, len(facet) // _MOST_JUDGED + 1)
    facet, shares = facet[some], shares[some]
    depth = front.depth((values[:, facets[facet]] * shares).sum(axis=2), unit)
    wanted = np.flatnonzero(depth > NEEDED)
    wanted = wanted[:: len(wanted) // room + 1]
    return (x[:, facets[facet[wanted]]] * shares[wanted]).sum(axis=2)


def _lower_facets(place: np.ndarray, height: np.ndarray) -> np.ndarray:
    """`(facets, m)`, the corners of each."""
    from scipy.spatial import ConvexHull, QhullError

    points = np.c_[place.T, height]
    points = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() + 1e-300)
    try:  # a point high above gives even a flat front a volume
        hull = ConvexHull(np.r_[points, [[*points.mean(axis=0)[:-1], 10]]])
    except (QhullError, ValueError):
        return np.empty((0, len(place) + 1), int)
    return hull.simplices[(hull.equations[:, -2] < -1e-6) & (hull.simplices < len(height)).all(1)]


def _on_rays(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For facets `(m - 1, facets, m)`, the facet and the shares of its corners at each ray."""
    systems = np.concatenate([corners, np.ones_like(corners[:1])]).swapaxes(0, 1)
    first, last = np.ceil(corners.min(axis=2)), np.floor(corners.max(axis=2))
    sides = (last - first + 1).clip(0, _MOST_RAYS)
    counts = sides.prod(axis=0) * (abs(np.linalg.det(systems)) > 1e-6)
    ends = np.cumsum(np.r_[0, counts])
    number = np.floor(np.arange(0, ends[-1], max(ends[-1] / _MOST_RAYS, 1)))
    facet = np.searchsorted(ends, number, "right") - 1
    number, ray = number - ends[facet], []
    for start, side in zip(first[:, facet], sides[:, facet], strict=True):
        number, along = np.divmod(number, side)
        ray.append(start + along)
    inverses = np.zeros_like(systems)
    inverses[counts > 0] = np.linalg.inv(systems[counts > 0])
    shares = np.einsum("rij,jr->ri", inverses[facet], np.array([*ray, 1 + 0 * number]))
    inside = (shares >= -1e-9).all(axis=1)
    return facet[inside], shares[inside]
