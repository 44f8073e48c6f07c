"""Instructions for conditions, choices and integers, and for taking an interval apart.

A condition is an interval too: [1, 1] if it holds on the whole box, [0, 0] if nowhere in it, and
[0, 1] otherwise.
"""

import numpy as np
from jax import lax

from pbbjax.interval.arithmetic import Interval, choose
from pbbjax.interval.logic import Array, both, either, negate
from pbbjax.interval.rounding import HUGE, INF, ZERO
from pbbjax.interval.rules.ends import on_ends
from pbbjax.interval.rules.plain import flag

STEEP = 1e150  # a slope beyond this counts as unbounded
_EXACT_INTEGERS = np.float64(2**53)


def _when(a: Interval, condition: Interval, _: Array) -> Interval:
    """a where the condition may hold, and else the empty set, which only "hull" may read."""
    return choose(lax.gt(condition.hi, ZERO), a, Interval(INF, -INF))


def _step(a: Interval, b: Interval, _: Array) -> Interval:
    """The slope of max(a, b) in a. A box that only touches the kink lies on one side of it."""
    above, below = lax.ge(a.lo, b.hi), lax.le(a.hi, b.lo)
    return Interval(flag(both(above, negate(below))), flag(either(above, negate(below))))


def _whole(a: Interval, _: Interval, numbers: Array) -> Interval:
    """The whole numbers in `a`, or all from the first to the second number if it may overflow."""
    first, last = numbers[0], numbers[1]
    fits = both(
        lax.ge(a.lo, lax.max(first, -_EXACT_INTEGERS)), lax.le(a.hi, lax.min(last, _EXACT_INTEGERS))
    )
    lo, hi = lax.ceil(a.lo), lax.floor(a.hi)
    return choose(both(fits, lax.le(lo, hi)), Interval(lo, hi), Interval(first, last))


def _steep(slope: Interval, matters: Interval, _: Array) -> tuple[Array, Array]:
    unbounded = either(lax.lt(slope.lo, np.float64(-STEEP)), lax.gt(slope.hi, np.float64(STEEP)))
    return (flag(both(unbounded, lax.gt(matters.hi, ZERO))),) * 2


RULES = {
    name: on_ends(rule)
    for name, rule in {
        "swap": lambda a, b, _: (a.hi, a.lo),
        # One end as an interval of its own. An infinite end becomes all that is beyond floats.
        "low": lambda a, b, _: (a.lo, lax.max(a.lo, -HUGE)),
        "high": lambda a, b, _: (lax.min(a.hi, HUGE), a.hi),
        "span": lambda a, b, _: (a.lo, b.hi),
        "hull": lambda a, b, _: (lax.min(a.lo, b.lo), lax.max(a.hi, b.hi)),
        "when": _when,
        "varies": lambda a, b, _: (flag(lax.lt(a.lo, a.hi)),) * 2,
        "step": _step,
        "whole": _whole,
        "steep": _steep,
    }.items()
}
