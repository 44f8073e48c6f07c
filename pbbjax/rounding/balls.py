"""Arrays of intervals as midpoints and radii, in which exact results keep a radius of 0."""

from typing import Any, NamedTuple

import numpy as np

from pbbjax.rounding import margins
from pbbjax.rounding.limits import TINY, UNDERFLOW

_GRAINS = 2.0**53  # a smaller multiple of a power of 2 is a float


class Balls(NamedTuple):
    """Each stands for one real number. After an overflow, both its ends are infinite."""

    mid: np.ndarray
    radius: np.ndarray

    @staticmethod
    def exactly(values: Any) -> "Balls":
        values = np.asarray(values, float)
        return Balls(values, np.zeros(values.shape))

    @staticmethod
    def between(low: np.ndarray, high: np.ndarray) -> "Balls":
        mid = np.where(low == high, low, 0.5 * low + 0.5 * high)
        return Balls(mid, np.where(low == high, 0, margins.up(np.maximum(high - mid, mid - low))))

    @staticmethod
    def joined(*parts: "Balls") -> "Balls":
        return Balls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, which: Any) -> "Balls":
        return Balls(self.mid[which], self.radius[which])

    def put(self, which: Any, others: "Balls") -> None:
        self.mid[which], self.radius[which] = others

    def signed(self, signs: Any) -> "Balls":
        """Times 1 or -1."""
        return Balls(self.mid * signs, self.radius)

    @property
    def is_zero(self) -> np.ndarray:
        return (self.mid == 0) & (self.radius == 0)

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        mid, radius = self
        low = np.where(radius == 0, mid, margins.down(mid - radius))
        high = np.where(radius == 0, mid, margins.up(mid + radius))
        finite = np.isfinite(mid) & np.isfinite(radius)
        return np.where(finite, low, -np.inf), np.where(finite, high, np.inf)

    def times(self, others: "Balls") -> "Balls":
        """The product of two floats is a multiple of the product of their grains."""
        mid, grains = self.mid * others.mid, _grain(self.mid) * _grain(others.mid)
        exact = (self.radius == 0) & (others.radius == 0)
        exact &= (abs(mid) < _GRAINS * grains) & (grains >= TINY)
        spread = abs(self.mid) * others.radius + self.radius * (abs(others.mid) + others.radius)
        radius = margins.grown(spread + margins.error(abs(mid), 1), 4)
        return Balls(mid, np.where(exact | self.is_zero | others.is_zero, 0, radius))

    def sums(self, groups: np.ndarray, count: int) -> "Balls":
        """Of each of `count` groups in a vector.

        A partial sum is a multiple of the least grain, and no larger than all terms of one sign.
        """

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(groups, values, count).astype(float)

        grains, lengths = np.full(count, np.inf), np.bincount(groups, minlength=count)
        np.minimum.at(grains, groups, _grain(self.mid))
        gains, losses = total(np.maximum(self.mid, 0)), total(np.maximum(-self.mid, 0))
        exact = np.maximum(gains, losses) < _GRAINS * grains
        error = np.where(exact, 0, margins.sum_error(gains + losses, lengths) + UNDERFLOW)
        return Balls(total(self.mid), margins.grown(total(self.radius) + error, lengths + 1))


def least_products(factors: Balls, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Lower bounds on the factors times any reals between the ends, which may be infinite."""
    corners = [
        np.where((factor == 0) | (end == 0), 0, margins.down(factor * end))
        for factor in factors.ends
        for end in (lower, upper)
    ]
    return np.minimum.reduce(corners)


def least_sums(terms: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """A lower bound on the sum of each group. Without a negative term it is not negative."""
    total, size = (np.bincount(groups, values, count) for values in (terms, abs(terms)))
    least = total - (margins.sum_error(size, np.bincount(groups, minlength=count)) + UNDERFLOW)
    least = np.where(least < np.inf, least, -np.inf)
    return np.where(np.bincount(groups, ~(terms >= 0), count) == 0, np.maximum(least, 0), least)


def _grain(x: np.ndarray) -> np.ndarray:
    """The largest power of 2 of which `x` is a multiple: infinite for 0, and 0 for no number."""
    fraction, exponent = np.frexp(np.where(np.isfinite(x), x, 0))
    whole = (fraction * _GRAINS).astype(np.int64)
    return np.where(x == 0, np.inf, np.ldexp((whole & -whole).astype(float), exponent - 53))
