"""Encloses rows that are a large matrix times a few terms, by products of matrices."""

from typing import Any

import numpy as np

from pbbjax import rounding
from pbbjax.graph.linear_rows import LinearRows

_ENTRY_COST = 5e-9  # seconds, roughly
# Products of two multiples of `_GRID` are multiples of its square, and below `_ON_GRID` so is
# every sum of them, in any order, a float.
_GRID, _ON_GRID = 2.0**-12, 2.0**28


class RowMatrix:
    def __init__(self, rows: LinearRows) -> None:
        from scipy.sparse import csr_array

        count, factor = len(rows.roots), rows.factor

        def matrix(entries: np.ndarray, second: np.ndarray) -> Any:
            """It multiplies two vectors of terms, and some entries take theirs from the second."""
            shape = len(rows.starts) - 1, 2 * count
            return csr_array((entries, rows.term + count * second, rows.starts), shape)

        self._signed, self._sizes = matrix(factor, factor < 0), matrix(abs(factor), factor < 0)
        self._rounding = matrix(np.ones(len(factor)), _off_grid(factor))
        self._lengths = np.diff(rows.starts)[:, None]

    def cost(self, count: int) -> float:
        """An estimate of the seconds that so many points take."""
        return _ENTRY_COST * count * self._signed.nnz

    def __call__(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows' ends `(k, N)` from the terms'. They are infinite if floats might overflow."""
        with np.errstate(all="ignore"):
            largest = np.maximum(abs(low), abs(high))
            size = self._sizes @ np.r_[largest, largest]
            rounded = self._rounding @ np.r_[_off_grid(low) | _off_grid(high), largest != 0]
            exact = (rounded == 0) & (size < _ON_GRID)
            error = rounding.sum_error(size, self._lengths) + rounding.UNDERFLOW
            error = np.where(exact, 0, error)
            least, most = self._signed @ np.r_[low, high], self._signed @ np.r_[high, low]
            finite = size < rounding.HUGE / 2
            return np.where(finite, least - error, -np.inf), np.where(finite, most + error, np.inf)


def _off_grid(x: np.ndarray) -> np.ndarray:
    return np.fmod(x, _GRID) != 0
