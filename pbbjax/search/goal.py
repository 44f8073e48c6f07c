"""When a front is good enough."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pbbjax.front import selection
from pbbjax.search.state import State

_FIRST_FLOOR = 1e-9  # of an objective's typical size
ROUNDING = 1e-13  # of the values: some hundred units in the last place, as enclosures are wide
_LEAST, _MOST = 1e-280, 1e305  # tolerances that values can still be divided and multiplied by


@dataclass(frozen=True, eq=False)
class Goal:
    rtol: np.ndarray  # (m,)
    atol: np.ndarray  # (m,)
    xtol: np.ndarray  # (n,), inf where any width will do
    stated: bool  # whether the user gave a tolerance

    def tolerance(self, state: State) -> np.ndarray:
        """The gap `(m,)` to reach."""
        if len(state.front) == 0 or not self.rtol.any():
            return self.for_spread(0 * state.typical, state.typical)
        return self.for_spread(self.floor(state), self.spread(state))

    def for_spread(self, floor: np.ndarray, spread: np.ndarray) -> np.ndarray:
        relative = np.where(spread >= floor, self.rtol * spread, floor)
        return np.clip(self.atol + relative, _LEAST, _MOST)

    def spread(self, state: State) -> np.ndarray:
        """`(m,)`: the range of the front, which must have a point, as far as it counts."""
        spread = np.ptp(state.front.values[:, self.worthwhile(state)], axis=1)
        return np.minimum(spread, state.widest)

    def worthwhile(self, state: State) -> np.ndarray:
        """Which points count towards the range."""
        front, floor = state.front, self.floor(state)
        key = b"worthwhile" + np.array([self.rtol, self.atol, floor]).tobytes()
        kept = front.derived(
            key, lambda: selection.worthwhile(front, partial(self.for_spread, floor))
        )
        return kept | (front.is_best & (state.counted >= front.values.T).all(axis=1))

    def floor(self, state: State) -> np.ndarray:
        """`(m,)`: the tolerance of an objective with less range; see `tolerance_floor.py`."""
        return np.minimum(self.first_floor(state), state.floor.level)

    def first_floor(self, state: State) -> np.ndarray:
        """It stays clear of the values' own rounding. With `atol`, none is needed."""
        rounding = ROUNDING * abs(state.front.values).min(axis=1)
        return np.where(self.atol > 0, 0, np.maximum(_FIRST_FLOOR * state.typical, rounding))

    def collapsed(self, state: State) -> np.ndarray:
        """`(m,)`: whether the floor stands in for `rtol * range`."""
        if len(state.front) == 0 or self.atol.all():
            return np.zeros(len(self.atol), bool)
        return self.spread(state) < self.floor(state)


def typical_size(sample: np.ndarray) -> np.ndarray:
    """`(m,)`: the smaller of each objective's median size and median deviation, or else 1."""
    sizes = []
    for row in sample:
        row = row[np.isfinite(row)].clip(-_MOST, _MOST)  # so that no difference overflows
        found = [_median(abs(row)), _median(abs(row - _median(row)))] if len(row) else []
        largest = abs(row).max(initial=0) or 1.0
        sizes.append(min((size for size in found if size > 0), default=largest))
    return np.array(sizes)


def _median(row: np.ndarray) -> float:
    """NumPy's own takes ten times as long for a sample."""
    ordered = np.sort(row)
    return (ordered[len(row) // 2] + ordered[(len(row) - 1) // 2]) / 2
