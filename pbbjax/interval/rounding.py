"""Outward rounding in float64, on hardware that rounds to nearest and flushes subnormals.

Bounds keep three invariants: they are never NaN, never subnormal, and a lower bound is never
+inf (nor an upper bound -inf). So sums of like bounds cannot be NaN.
"""

import numpy as np
from jax import lax

from pbbjax.interval.logic import Array, Flag, where
from pbbjax.rounding import limits

ULP = limits.ULP
TINY, HUGE = np.float64(limits.TINY), np.float64(limits.HUGE)
INF = np.float64(np.inf)
ZERO = np.float64(0)
ONE = np.float64(1)


def _away(x: Array, ulps: int, sign: int) -> Array:
    # The factor moves a normal x by `ulps` floats or more; the term covers what underflow lost.
    return lax.add(lax.mul(x, np.float64(1 + ulps * ULP)), sign * 2 * ulps * TINY)


def _toward_zero(x: Array, ulps: int, sign: int) -> Array:
    # An approximate function may overflow a little before the true one does.
    limit = HUGE if ulps == 1 else HUGE / 4
    finite = where(lax.gt(x, limit), limit, x) if sign > 0 else where(lax.lt(x, -limit), -limit, x)
    return lax.mul(finite, np.float64(1 - ulps * ULP))


def round_down(x: Array, negative: Flag, ulps: int = 1) -> Array:
    """A lower bound on a number that was computed as `x`, with an error below `ulps`.

    The number is <= 0 where `negative` holds and >= 0 elsewhere. That tells a true zero from an
    underflow, so a bound never crosses zero without need.
    """
    if isinstance(negative, bool):
        return _away(x, ulps, -1) if negative else _toward_zero(x, ulps, 1)
    return where(negative, _away(x, ulps, -1), _toward_zero(x, ulps, 1))


def round_up(x: Array, positive: Flag, ulps: int = 1) -> Array:
    """The mirror image of `round_down`: the number is >= 0 where `positive`, else <= 0."""
    if isinstance(positive, bool):
        return _away(x, ulps, 1) if positive else _toward_zero(x, ulps, -1)
    return where(positive, _away(x, ulps, 1), _toward_zero(x, ulps, -1))


def down(x: Array) -> Array:
    """A lower bound on the exact result of the one correctly rounded operation that gave `x`."""
    return round_down(x, lax.le(x, ZERO))


def up(x: Array) -> Array:
    """An upper bound on the exact result of the one correctly rounded operation that gave `x`."""
    return round_up(x, lax.ge(x, ZERO))


def admit(lo: Array, hi: Array) -> tuple[Array, Array]:
    """Move ends that come from outside outward until they keep the invariants."""
    return _admit_lower(lo), lax.neg(_admit_lower(lax.neg(hi)))


def _admit_lower(x: Array) -> Array:
    # Only its bits tell a subnormal from zero. As integers, negative subnormals follow -0.0.
    bits = lax.bitcast_convert_type(x, np.int64)
    below_zero = lax.bitwise_and(lax.lt(bits, np.int64(0)), lax.ne(bits, np.int64(-(2**63))))
    return where(lax.lt(lax.abs(x), TINY), where(below_zero, -TINY, ZERO), lax.min(x, HUGE))
