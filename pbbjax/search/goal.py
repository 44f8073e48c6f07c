"""When a front is good enough."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pbbjax.front import selection

_FLOOR = 1e-9  # of an objective's typical size
_ROUNDING = 1e-13  # of the values: some hundred units in the last place, as enclosures are wide
_LEAST, _MOST = 1e-280, 1e305  # tolerances that values can still be divided and multiplied by


@dataclass(frozen=True, eq=False)
class Goal:
    rtol: np.ndarray  # (m,)
    atol: np.ndarray  # (m,)
    xtol: np.ndarray  # (n,), inf where any width will do
    stated: bool  # whether the user gave a tolerance

    def tolerance(self, values: np.ndarray, typical: np.ndarray) -> np.ndarray:
        """The gap `(m,)` to reach, given a front `(m, N)` and each objective's typical size."""
        if values.shape[1] == 0 or not self.rtol.any():
            return self._for_spread(0 * typical, typical)
        kept = self.worthwhile(values, typical)
        return self._for_spread(_floor(values, typical), np.ptp(values[:, kept], axis=1))

    def worthwhile(self, values: np.ndarray, typical: np.ndarray) -> np.ndarray:
        """Which points count towards the range."""
        return selection.worthwhile(values, partial(self._for_spread, _floor(values, typical)))

    def _for_spread(self, floor: np.ndarray, spread: np.ndarray) -> np.ndarray:
        relative = np.where(spread > floor, self.rtol * spread, floor * (self.rtol > 0))
        return np.clip(self.atol + relative, _LEAST, _MOST)


def _floor(values: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """A range below this has collapsed. It stays clear of the values' own rounding."""
    return np.maximum(_FLOOR * typical, _ROUNDING * abs(values).min(axis=1))


def typical_size(sample: np.ndarray) -> np.ndarray:
    """`(m,)`: the smaller of each objective's median size and median deviation, or else 1."""
    sizes = []
    for row in sample:
        row = row[np.isfinite(row)]
        found = [np.median(abs(row)), np.median(abs(row - np.median(row)))] if len(row) else []
        largest = abs(row).max(initial=0) or 1.0
        sizes.append(min((size for size in found if size > 0), default=largest))
    return np.array(sizes)
