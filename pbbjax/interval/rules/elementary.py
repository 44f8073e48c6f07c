"""Instructions for transcendental functions: values at the ends, widened by XLA's error."""

import math
from functools import reduce

import numpy as np
from jax import lax

from pbbjax import rounding
from pbbjax.interval import exactness
from pbbjax.interval.arithmetic import Interval, choose
from pbbjax.interval.logic import Array, Flag, both, either, negate, where
from pbbjax.interval.rounding import HUGE, INF, ONE, TINY, ULP, ZERO, round_down, round_up
from pbbjax.interval.rules.ends import on_ends
from pbbjax.operations.elementary import POW_ULPS

PI = Interval(np.float64(math.pi), rounding.up(math.pi))
SINE_ULPS, TAN_ULPS, ATAN2_ULPS = 32, 64, 16


def _widen(raw: Interval, a: Interval, numbers: Array) -> Interval:
    """Encloses a rising function, given its computed values `raw` at the ends of `a`.

    The numbers are its error in ulps, and a point with the function's exact value there.
    """
    ulps, point, level = numbers[0], numbers[1], numbers[2]
    share, lost = lax.mul(ulps, np.float64(ULP)), lax.mul(ulps, 2 * TINY)
    # An approximate function may overflow a little before the true one does.
    low, high = lax.min(raw.lo, HUGE / 4), lax.max(raw.hi, -HUGE / 4)
    # The share moves a normal value by `ulps` floats or more, and `lost` covers an underflow.
    lo = lax.sub(lax.mul(low, lax.sub(ONE, lax.mul(lax.sign(low), share))), lost)
    hi = lax.add(lax.mul(high, lax.add(ONE, lax.mul(lax.sign(high), share))), lost)
    lo = where(lax.gt(level, ZERO), lax.max(lo, ZERO), lo)
    return Interval(
        where(lax.ge(a.lo, point), lax.max(lo, level), lo),
        where(lax.le(a.hi, point), lax.min(hi, level), hi),
    )


def _turns(a: Interval, period: float) -> Interval:
    """a / period, widened enough to cover its rounding and that of a later shift below 1."""
    lo, hi = (lax.mul(end, np.float64(1 / period)) for end in a)
    margin = lax.mul(lax.add(lax.max(lax.abs(lo), lax.abs(hi)), ONE), np.float64(4 * ULP))
    return Interval(lax.sub(lo, margin), lax.add(hi, margin))


def _passes(turns: Interval, phase: Array) -> Flag:
    """Whether the interval may hold an integer plus `phase`."""
    lo, hi = (lax.sub(end, phase) for end in turns)
    return lax.ge(lax.floor(hi), lo)


def _wave(raw: Interval, a: Interval, numbers: Array) -> Interval:
    """Encloses sin or cos, given its values at the ends, and the share of a turn to its peak."""
    turns, peak = _turns(a, 2 * math.pi), numbers[0]
    low, high = lax.min(*raw), lax.max(*raw)
    # No float but 0 is near enough to a root for the value to underflow or change sign.
    lo = lax.max(round_down(low, lax.lt(low, ZERO), SINE_ULPS), -ONE)
    hi = lax.min(round_up(high, lax.gt(high, ZERO), SINE_ULPS), ONE)
    lo = where(both(lax.eq(a.lo, ZERO), lax.eq(a.hi, ZERO)), low, lo)
    # An infinite end gives NaN above, but passes both extremes.
    trough = lax.add(peak, np.float64(0.5))
    return Interval(where(_passes(turns, trough), -ONE, lo), where(_passes(turns, peak), ONE, hi))


def _tangent(raw: Interval, a: Interval, _: Array) -> Interval:
    # Across a pole, and less than a period apart, the tangents are in the wrong order.
    ordered = both(lax.lt(lax.sub(a.hi, a.lo), np.float64(3)), lax.le(*raw))
    pole = both(_passes(_turns(a, math.pi), np.float64(0.5)), negate(ordered))
    lo = round_down(raw.lo, lax.lt(raw.lo, ZERO), TAN_ULPS)
    hi = round_up(raw.hi, lax.gt(raw.hi, ZERO), TAN_ULPS)
    return choose(pole, Interval(-INF, INF), Interval(lo, hi))


def _angle(raw: Interval, y: Interval, _: Array) -> Interval:
    """Widens the extremes of atan2(y, x) at the corners of a box."""
    lo = round_down(raw.lo, lax.lt(y.lo, ZERO), ATAN2_ULPS)
    hi = round_up(raw.hi, either(lax.gt(y.hi, ZERO), lax.gt(raw.hi, ZERO)), ATAN2_ULPS)
    return Interval(lax.max(lo, -PI.hi), lax.min(hi, PI.hi))


def _corner_power(x: Array, y: Array) -> Interval:
    power = lax.pow(x, y)
    nonzero = either(lax.gt(x, ZERO), lax.le(y, ZERO))
    ends = Interval(round_down(power, False, POW_ULPS), round_up(power, nonzero, POW_ULPS))
    # A power of whole numbers is whole, and below 2**48 the error is less than a half.
    whole = both(exactness.is_whole(x), exactness.is_whole(y), lax.ge(y, ZERO))
    exact = either(both(whole, lax.lt(power, np.float64(2**48))), lax.eq(x, ONE), lax.eq(y, ZERO))
    nearest = lax.round(power)
    return choose(exact, Interval(nearest, nearest), ends)


def _positive_power(x: Interval, y: Interval, _: Array) -> Interval:
    """x ** y for x >= 0. y log x is bilinear in y and log x, so its extremes are at the corners."""
    lows, highs = zip(*(_corner_power(lax.abs(p), q) for p in x for q in y), strict=True)
    return Interval(reduce(lax.min, lows), reduce(lax.max, highs))


RULES = {
    "widen": on_ends(_widen),
    "wave": on_ends(_wave),
    "tangent": on_ends(_tangent),
    "angle": on_ends(_angle),
    "positive_power": on_ends(_positive_power),
}
RARE = frozenset({"tangent", "positive_power"})
