"""An estimate of the separate pieces of the Pareto set.

Two signs part points. Their boxes are not joined by touching boxes: a connected piece cannot cross
from one part of the cover to another. Or there is a hole between them that is much wider than the
spacing on both sides, which shows even where a loose cover bridges it.
"""

import numpy as np

from pbbjax import rounding
from pbbjax.results import touching
from pbbjax.results.contents import Contents

_HOLE = 3.0  # a hole is this many times wider than the spacing beside it
_RESOLUTION = 0.04  # and wider than this share of the points' whole extent
_LANDMARKS = 1000
_COMPARISONS = 1e9  # of coordinates; a cover that needs more is too loose to tell much


def estimate(result: Contents) -> list[np.ndarray]:
    """See `Result.pieces`."""
    if len(result.X) == 0:
        return []
    points = _scaled(result)
    clusters, parts = _by_spacing(points), _by_cover(result)
    # A point that is only nearly optimal may lie in no box. It goes with its neighbour.
    for cluster in np.unique(clusters):
        covered = np.flatnonzero((clusters == cluster) & (parts >= 0))
        if len(np.unique(parts[covered])) == 1:
            parts[clusters == cluster] = parts[covered[0]]
        elif len(covered):
            covered = covered[:: len(covered) // _LANDMARKS + 1]
            anchors = points[covered]
            for row in np.flatnonzero((clusters == cluster) & (parts < 0)):
                parts[row] = parts[covered[_distances(anchors, points[row]).argmin()]]
    order = np.lexsort((parts, clusters))
    starts = np.flatnonzero((np.diff(clusters[order]) != 0) | (np.diff(parts[order]) != 0)) + 1
    return sorted(np.split(order, starts), key=lambda rows: rows[0])


def _scaled(result: Contents) -> np.ndarray:
    """`X` without units, and with an extent of at most 1.

    A variable that hardly moves is measured against its bounds, or its noise would count as much
    as another's range.
    """
    is_stored = "problem/bounds" in result._resume()
    bounds = result._finite_bounds() if is_stored else np.vstack([result.X, *result.boxes])
    size = np.maximum(np.ptp(result.X, axis=0), np.ptp(bounds, axis=0) / 4)
    points = (result.X - result.X.min(axis=0)) / np.where(size > 0, size, 1)
    # Points that all but coincide are one piece, however they are spaced.
    return points / max(float(np.linalg.norm(points.max(axis=0))), 1e-4)


def _by_cover(result: Contents) -> np.ndarray:
    """For each point, the part of the cover that holds it, or -1."""
    lower, upper = (np.vstack([ends, result.X]) for ends in result._finite_boxes())
    labels = None
    if result.certified:
        reach = rounding.up(upper)  # a box after a tree's threshold starts at the next float
        labels = touching.components(lower, reach, _COMPARISONS / (lower.shape[1] + 10))
    if labels is None:
        return np.zeros(len(result.X), int)
    count = len(result.boxes.lower)
    return np.where(labels[count:] < count, labels[count:], -1)


def _by_spacing(points: np.ndarray) -> np.ndarray:
    """Cluster labels. Links of a minimum spanning tree join clusters, unless they span a hole."""
    landmarks, nearest = _landmarks(points)
    links = sorted(_spanning_tree(points[landmarks]))
    labels = np.arange(len(landmarks))
    usual = links[(len(links) - 1) // 2][0] if links else 0.0
    spacing = np.full(len(landmarks), max(usual, _RESOLUTION / _HOLE))
    for length, first, second in links:
        a, b = labels[first], labels[second]
        if length <= _HOLE * max(spacing[a], spacing[b]):
            labels[labels == b] = a
            spacing[a] = max(spacing[a], spacing[b], length)
    return labels[nearest]


def _landmarks(points: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Rows that are spread out, each the farthest from those before, and each point's nearest."""
    rows, nearest, distance = [0], np.zeros(len(points), int), _distances(points, points[0])
    while len(rows) < _LANDMARKS and distance.max() > _RESOLUTION / 16:
        rows.append(int(distance.argmax()))
        new = _distances(points, points[rows[-1]])
        nearest[new < distance], distance = len(rows) - 1, np.minimum(distance, new)
    return rows, nearest


def _spanning_tree(points: np.ndarray) -> list[tuple[float, int, int]]:
    """Prim's algorithm. Each link is a length and two rows."""
    links, row = [], 0
    reached, parent = np.zeros(len(points), bool), np.zeros(len(points), int)
    distance = np.full(len(points), np.inf)
    for _ in range(len(points) - 1):
        reached[row] = True
        new = _distances(points, points[row])
        parent[new < distance] = row
        distance = np.where(reached, np.inf, np.minimum(distance, new))
        row = int(distance.argmin())
        links.append((float(distance[row]), int(parent[row]), row))
    return links


def _distances(points: np.ndarray, point: np.ndarray) -> np.ndarray:
    difference = points - point
    return np.sqrt(np.einsum("ij,ij->i", difference, difference))
