"""Evenly spaced rays along the unit vector. A front with a point on each is evenly spread."""

from functools import lru_cache

import numpy as np

# How deep a flat front reaches between the rays. The rest of the tolerance is for the boxes.
DEPTH = 0.5
_HALF, _FOLD = np.uint64(32), np.uint64(29)  # shifts that mix the bits of a label


def pitch(m: int) -> float:
    """The distance between rays, in units."""
    return DEPTH * 2 * m / max(m - 1, 1)


def position(values: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """`(m - 1, N)` coordinates across the rays. The rays lie at the whole numbers."""
    scaled = values / unit[:, None]
    return (scaled[:-1] - scaled[-1]) / pitch(len(unit))


def on_ray(ray: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """A value `(m, N)` on each ray `(m - 1, N)`."""
    return np.concatenate([ray * pitch(len(unit)), np.zeros((1, ray.shape[1]))]) * unit[:, None]


def nearest(values: np.ndarray, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each value's ray as a label, its distance from it, and how far up the ray it is beaten."""
    place = position(values, unit)
    ray = np.round(place)
    height = ((values - on_ray(ray, unit)) / unit[:, None]).max(axis=0)
    return label(ray), abs(place - ray).max(axis=0, initial=0), height


def label(cells: np.ndarray) -> np.ndarray:
    """One integer per column of whole numbers. A rare collision costs only evenness."""
    bits = np.ascontiguousarray(cells + 0.0).view(np.uint64)
    odd = _odd_numbers(len(bits))
    mixed = bits >> _HALF
    mixed ^= bits
    mixed ^= odd
    mixed *= odd
    mixed ^= mixed >> _FOLD
    return mixed[0] if len(mixed) == 1 else mixed.sum(axis=0, dtype=np.uint64)


@lru_cache(16)
def _odd_numbers(count: int) -> np.ndarray:
    return np.arange(1, 2 * count, 2, dtype=np.uint64)[:, None] * np.uint64(0x9E3779B97F4A7C15)


def scrambled(count: int) -> np.ndarray:
    """An order of `range(count)` of which any stretch is spread evenly."""
    return np.argsort(np.arange(count) * 0.6180339887498949 % 1)


def best_of_each(labels: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """The index of the cheapest entry of each label. The first wins a tie."""
    order = np.lexsort((cost, labels))
    ordered = labels[order]
    leads = np.ones(len(order), bool)
    leads[1:] = ordered[1:] != ordered[:-1]
    return order[leads]


def extreme_scores(values: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """`(m, N)`: row i is least at the best point in objective i. The others break ties."""
    scaled = values / unit[:, None]
    return scaled + 1e-9 * scaled.sum(axis=0)
