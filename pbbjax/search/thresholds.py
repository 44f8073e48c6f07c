"""Branching at the thresholds of fitted trees.

A box that holds a threshold has the best leaves of both sides, however thin it gets. So it is cut
there: one part ends on the threshold, and the other starts at the next float. That leaves out the
real numbers between the two, on which the trees' library has no value.
"""

from collections.abc import Mapping

import numpy as np

from pbbjax import rounding

_OWN = 0.1  # the part of a variable's worth that it keeps, whatever its jumps


class Thresholds:
    def __init__(self, jumps: Mapping[tuple[int, float], float]) -> None:
        """`jumps` are positive sizes, by variable and threshold."""
        own: dict[int, list[tuple[float, float]]] = {}
        for (j, place), size in sorted(jumps.items()):
            own.setdefault(j, []).append((place, size))
        self._places = {j: np.array(pairs)[:, 0] for j, pairs in own.items()}
        self._totals = {j: np.r_[0, np.array(pairs)[:, 1].cumsum()] for j, pairs in own.items()}

    def shared(self, worth: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """`worth` `(n, K)`, shared out by the jumps in each box, which slopes cannot see."""
        jumps = np.zeros(worth.shape)
        for j, totals in self._totals.items():
            first, stop = self._places[j].searchsorted([lower[j], upper[j]])
            jumps[j] = np.where(worth[j] > 0, totals[stop] - totals[first], 0)
        shares = jumps / jumps.sum(axis=0).clip(rounding.TINY)
        pool = np.where(jumps > 0, worth, 0).sum(axis=0)
        return np.where(jumps > 0, _OWN * worth + (1 - _OWN) * pool * shares, worth)

    def medians(self, variable: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """For one range of each box, the threshold that halves its jumps; NaN if it has none."""
        found = np.full(len(variable), np.nan)
        for j, totals in self._totals.items():
            some = np.flatnonzero(variable == j)
            first, stop = self._places[j].searchsorted([lower[some], upper[some]])
            some, first, stop = (each[first < stop] for each in (some, first, stop))
            median = totals.searchsorted((totals[first] + totals[stop]) / 2) - 1
            found[some] = self._places[j][median.clip(first, stop - 1)]
        return found
