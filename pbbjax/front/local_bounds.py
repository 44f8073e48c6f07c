"""Local upper bounds: the outer corners of the region that a set of points has not beaten.

A bound is stored as the m points that define it, by column index: coordinate i of the bound is
coordinate i of its point i. Index -1 stands for infinity. The update rule is that of Klamroth,
Lacour and Vanderpooten, "On the representation of the search region in multi-objective
optimization" (2015).
"""

import numpy as np


def coordinates(values: np.ndarray, defining: np.ndarray) -> np.ndarray:
    """The bounds `(m, P)` that `defining` `(m, P)` picks out of `values` `(m, N)`."""
    m, count = values.shape
    padded = np.empty((m, count + 1))
    padded[:, 0], padded[:, 1:] = np.inf, values
    return padded.take(defining + np.arange(1, padded.size + 1, count + 1)[:, None])


def staircase(values: np.ndarray) -> np.ndarray:
    """The defining points of all bounds of `values`, for one or two objectives, in order."""
    if len(values) == 1:
        return np.array([[values.argmin() if values.size else -1]])
    order = values[0].argsort()
    if not ((first := values[0].take(order))[:-1] < first[1:]).all():
        order = np.lexsort(values[::-1])
    second = values[1].take(order)
    steps = order[second < np.minimum.accumulate(np.concatenate([[np.inf], second[:-1]]))]
    defining = np.full((2, len(steps) + 1), -1)
    defining[0, :-1] = defining[1, 1:] = steps
    return defining


def insert(
    values: np.ndarray, defining: np.ndarray, point: np.ndarray, bound: np.ndarray
) -> np.ndarray:
    """The defining points once the new columns of `values` have split the bounds above them.

    `point` and `bound` list every pair of a new point and a bound that may be above it. Each
    bound takes its points in column order and hands the rest to its children, so all bounds
    advance at once. Of two equal coordinates, the later column's counts as the larger.
    """
    m = len(values)
    low = np.concatenate([values, np.full((m, 1), -np.inf)], axis=1)
    below = (values[:, point] < coordinates(values, defining)[:, bound]).all(axis=0)
    point, bound = point[below], bound[below]
    finished = []
    while len(point):
        first = np.full(defining.shape[1], values.shape[1])
        np.minimum.at(first, bound, point)
        hit = first < values.shape[1]
        finished.append(defining[:, ~hit])
        parents, splitter, bound = defining[:, hit], first[hit], (np.cumsum(hit) - 1)[bound]
        children, points, bounds, total = [], [], [], 0
        for i in range(m):
            # Child i is redundant unless its other defining points still touch it.
            level = low[i, splitter]
            needed = level >= low[i, np.delete(parents, i, axis=0)].max(axis=0)
            children.append(parents[:, needed])
            children[-1][i] = splitter[needed]
            inherited = needed[bound] & (low[i, point] < level[bound])
            points.append(point[inherited])
            bounds.append((np.cumsum(needed) - 1 + total)[bound[inherited]])
            total += children[-1].shape[1]
        defining = np.concatenate(children, axis=1)
        point, bound = np.concatenate(points), np.concatenate(bounds)
    return np.concatenate([*finished, defining], axis=1)
