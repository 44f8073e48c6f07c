"""The connected components of a set of closed boxes."""

import numpy as np

_CHUNK = 1 << 15  # pairs of nodes compared at once


def components(lower: np.ndarray, upper: np.ndarray, budget: float = np.inf) -> np.ndarray | None:
    """A label `(K,)` that boxes `(K, n)` share if a chain of touching boxes joins them.

    The boxes are the leaves of a balanced tree of hulls. From the leaves up, each node is compared
    with its sibling, skipping pairs whose hulls are apart or whose boxes are joined already.
    Returns None rather than compare more than `budget` pairs.
    """
    if len(lower) < 2:
        return np.zeros(len(lower), int)
    order = _leaves(lower / 2 + upper / 2)
    lows, highs = [lower[order]], [upper[order]]
    while len(lows[-1]) > 2:
        lows.append(np.minimum(lows[-1][::2], lows[-1][1::2]))
        highs.append(np.maximum(highs[-1][::2], highs[-1][1::2]))

    labels = np.arange(len(lower))
    shared = _shared_labels(labels[order])
    stack = [(level, np.arange(len(low)).reshape(-1, 2)) for level, low in enumerate(lows)][::-1]
    while stack:
        level, pairs = stack.pop()
        if len(pairs) > _CHUNK:
            stack += [(level, half) for half in np.array_split(pairs, 2)]
            continue
        first, second = shared[level][pairs.T]
        a, b = pairs[(first != second) | (first < 0)].T
        if (budget := budget - len(a)) < 0:
            return None
        low, high = lows[level], highs[level]
        meet = ((low[a] <= high[b]) & (low[b] <= high[a])).all(axis=1)
        if meet.any() and level:
            children = 2 * np.column_stack([a, b])[meet, None] + [[0, 0], [0, 1], [1, 0], [1, 1]]
            stack.append((level - 1, children.reshape(-1, 2)))
        elif meet.any():
            labels = _joined(labels, order[a[meet]], order[b[meet]])
            shared = _shared_labels(labels[order])
    return labels


def _leaves(centres: np.ndarray) -> np.ndarray:
    """The boxes in the order of a k-d tree, some of them twice so as to make a power of two."""
    size = 1 << (len(centres) - 1).bit_length()
    order = np.arange(size) * len(centres) // size
    spread = np.ptp(centres, axis=0)
    centres = centres / np.where(spread > 0, spread, 1)
    while size > 2:
        nodes = order.reshape(-1, size)
        widest = np.ptp(centres[nodes[:, :: max(size // 32, 1)].T], axis=0).argmax(axis=1)
        halves = np.argpartition(centres[nodes, widest[:, None]], size // 2, axis=1)
        order, size = np.take_along_axis(nodes, halves, axis=1).ravel(), size // 2
    return order


def _shared_labels(labels: np.ndarray) -> list[np.ndarray]:
    """For each level of the tree, the label that all leaves of a node share, or -1."""
    levels = [labels]
    while len(levels[-1]) > 2:
        left, right = levels[-1][::2], levels[-1][1::2]
        levels.append(np.where(left == right, left, -1))
    return levels


def _joined(labels: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Union-find on all pairs at once. A label is the least index in its component."""
    while (apart := labels[a] != labels[b]).any():
        a, b = labels[a[apart]], labels[b[apart]]
        np.minimum.at(labels, np.maximum(a, b), np.minimum(a, b))
        while not np.array_equal(jumped := labels[labels], labels):
            labels = jumped
    return labels
