"""How far a fixed rule is from a finer one, at the samples."""

import numpy as np

MOST_NODES = 150_000  # of one integration
MOST_ERROR = 1e-3
_SMALL_SHARE = 1e-3  # of a value: a spread below this is measured against that


def error(found: np.ndarray, better: np.ndarray) -> float:
    """The largest difference of values `(times, components, samples)`, as a share of how much each
    component varies between the samples. A sample far from the others has its own scale."""
    if not (np.isfinite(found).all() and np.isfinite(better).all()):
        return np.inf
    if not better.size:
        return 0.0
    low, middle, high = np.quantile(better, [0.1, 0.5, 0.9], axis=-1, keepdims=True)
    usual = np.maximum(high - low, _SMALL_SHARE * abs(middle)).max(axis=0)
    scale = np.maximum(usual, abs(better - middle).max(axis=0))
    return float((abs(found - better) / (scale + 1e-300)).max())
