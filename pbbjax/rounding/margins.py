"""Bounds on exact results, from floats that were rounded to nearest.

One rounding errs by at most half an `ULP` of its result, unless that underflows. A margin of k
`ulps` covers k roundings, with as much again for its own. The functions that are only arithmetic
serve the `Floats` of a tape as well as NumPy's arrays.
"""

from typing import Any

import numpy as np

from pbbjax.rounding.limits import TINY, ULP, UNDERFLOW

# After one operation.


def up(x: Any) -> np.ndarray:
    """An upper bound on the exact result of the one operation that gave `x`."""
    return np.nextafter(x, np.inf)


def down(x: Any) -> np.ndarray:
    """The mirror image of `up`."""
    return np.nextafter(x, -np.inf)


def inward(x: Any) -> np.ndarray:
    """A number between 0 and that exact result."""
    return np.nextafter(x, 0)


# After products and quotients, and sums of terms of one sign: the error is relative to the result.


def growth(ulps: float) -> float:
    """The factor of `grown`."""
    return 1 + ulps * ULP


def grown(x: Any, ulps: Any) -> Any:
    """At least as far from 0 as the exact result, if nothing has underflowed. 0 stays 0."""
    return x * growth(ulps)


def shrunk(x: Any, ulps: float) -> Any:
    """Likewise at most as far from 0."""
    return x * (1 - ulps * ULP)


def amply(x: Any) -> Any:
    """`grown` by more than any number of roundings needs, for a bound whose size hardly matters."""
    return x * 1.01


def error(size: Any, ulps: float) -> Any:
    """A bound on the error of results of at most this size, and of a few underflows."""
    return size * (ulps * ULP) + 4 * TINY


def raised(x: Any, ulps: float) -> Any:
    """An upper bound on the exact result, of either sign. It is NaN for -inf."""
    return x + error(abs(x), ulps)


def lowered(x: Any, ulps: float) -> Any:
    """The mirror image of `raised`."""
    return x - error(abs(x), ulps)


def rescaled(x: np.ndarray, ratio: float) -> np.ndarray:
    """An upper bound on `x >= 0` times the exact quotient of which `ratio` is the float."""
    return (x + UNDERFLOW) * grown(max(ratio, UNDERFLOW), 5) + UNDERFLOW


# After sums that may cancel: the error is relative to the terms.


def sum_error(size: Any, count: Any) -> Any:
    """A bound on the error of `count` terms added in any order, if nothing has underflowed.

    `size` is the sum of their magnitudes, and each may have been rounded four times. The sum errs
    by less than `count + 3` half ulps of that. The other half covers the error of `size`, and of
    applying the bound.
    """
    return (count + 4) * ULP * size


def least_sum(*terms: Any) -> np.ndarray:
    """A lower bound on the sum of a few such terms, underflow included. It may be -inf."""
    return _below(sum(terms), sum(map(abs, terms)), max(len(terms), 4))


def least_total(terms: np.ndarray, axis: int = 0) -> np.ndarray:
    """`least_sum` along an axis, in which zeros cost nothing."""
    return _below(terms.sum(axis), abs(terms).sum(axis), (terms != 0).sum(axis))


def _below(total: Any, size: Any, count: Any) -> np.ndarray:
    least = total - (sum_error(size, count) + UNDERFLOW)
    return np.where(least < np.inf, least, -np.inf)  # an overflow or NaN proves nothing
