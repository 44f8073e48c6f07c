"""Functions of one number that are convex or concave: powers, exp, log, u log u, softplus."""

from typing import NamedTuple

import numpy as np

from pbbjax import rounding
from pbbjax.rounding.balls import Balls

POWER, EXP, LOG, ENTROPY, SOFTPLUS = range(5)
# The error allowed to NumPy. For a power it also covers the rounding of the exponent, which the
# logarithm of the base magnifies by 745 at most.
_ULPS = 4096


class Curves(NamedTuple):
    """Arguments have a row for each."""

    kind: np.ndarray
    exponent: np.ndarray  # of a power, and otherwise 1

    def take(self, which: np.ndarray) -> "Curves":
        return Curves(self.kind[which], self.exponent[which])

    @property
    def is_even(self) -> np.ndarray:
        return (self.kind == POWER) & (self.exponent % 2 == 0) & (self.exponent > 0)

    @property
    def is_whole(self) -> np.ndarray:
        """Whether it has values for negative arguments."""
        return self._is_exponential | ((self.kind == POWER) & (self.exponent % 1 == 0))

    @property
    def is_one_sided(self) -> np.ndarray:
        """Whether `bend` holds only from 0 on."""
        return ~self.is_even & ~self._is_exponential

    @property
    def _is_exponential(self) -> np.ndarray:
        """Then it is positive, rising and convex everywhere."""
        return (self.kind == EXP) | (self.kind == SOFTPLUS)

    @property
    def has_pole(self) -> np.ndarray:
        return (self.kind == LOG) | (self.exponent < 0)

    @property
    def bend(self) -> np.ndarray:
        """1 if it is convex, and -1 if it is concave."""
        return np.where((self.kind == LOG) | (abs(self.exponent - 0.5) < 0.5), -1, 1)

    def plain(self, u: np.ndarray, order: int = 0) -> np.ndarray:
        """The values, slopes or second derivatives in floats."""
        found = np.empty(u.shape)
        for kind in np.flatnonzero(np.bincount(self.kind)).tolist():
            some = self.kind == kind
            own, p = u[some], _beside(self.exponent[some], u)
            if kind == POWER:
                found[some] = (1, p, p * (p - 1))[order] * own ** (p - order)
            elif kind == EXP:
                found[some] = np.exp(own)
            elif kind == LOG:
                found[some] = np.log(own) if order == 0 else -((-own) ** -order)
            elif kind == SOFTPLUS:
                found[some] = _softplus(own, order)
            elif order == 0:
                found[some] = np.where(own == 0, 0, own * np.log(own))
            else:
                found[some] = np.log(own) + 1 if order == 1 else 1 / own
        return found

    def enclosed(self, u: np.ndarray, order: int = 0) -> Balls:
        """The values or the slopes."""
        mid, p = self.plain(u, order), _beside(self.exponent, u)
        cancels = _beside(self.kind == ENTROPY, u) & (order == 1)
        radius = rounding.error(abs(mid) + cancels, _ULPS) * (1 + abs(p)) + rounding.UNDERFLOW
        return Balls(mid, np.where((u == 0) & (mid == 0), 0, radius))

    def ranges(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the values that they have between ends that may be infinite."""
        kind, whole, even = (_beside(a, low) for a in (self.kind, self.is_whole, self.is_even))
        low, high = (np.where(whole, end, np.maximum(end, 0)) + 0.0 for end in (low, high))
        ends = []
        for at in map(self.enclosed, (low, high)):
            # A float may overflow a little before the true value does.
            sure = np.clip(at.mid, -rounding.HUGE / 4, rounding.HUGE / 4)
            least, most = at.ends
            ends.append(
                (np.where(at.mid == np.inf, sure, least), np.where(at.mid == -np.inf, sure, most))
            )
        least, most = np.minimum(ends[0][0], ends[1][0]), np.maximum(ends[0][1], ends[1][1])
        least = np.where(even & (low < 0) & (high > 0), 0, least)
        is_positive = even | _beside(self._is_exponential, low) | (low >= 0)
        least = np.where((kind != LOG) & is_positive, least.clip(0), least)
        least = np.where(kind == ENTROPY, -0.37, least)  # below -1 / e
        across = _beside(self.exponent < 0, low) & (low < 0) & (high >= 0)
        return np.where(across, -np.inf, least), np.where(across, np.inf, most)

    def are_defined(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        whole, pole = _beside(self.is_whole, low), _beside(self.has_pole, low)
        return np.where(pole, (low > 0) | (whole & (high < 0)), whole | (low >= 0))


def _softplus(u: np.ndarray, order: int) -> np.ndarray:
    """`log(1 + exp(u))` or a derivative, in steps of which none cancels or overflows."""
    small = np.exp(-abs(u))
    if order == 0:
        return np.maximum(u, 0) + np.log1p(small)
    return np.where(u < 0, small, 1) / (1 + small) if order == 1 else small / (1 + small) ** 2


def _beside(values: np.ndarray, u: np.ndarray) -> np.ndarray:
    return values.reshape(-1, *[1] * (u.ndim - 1))
