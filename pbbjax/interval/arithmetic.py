"""Outward-rounded interval arithmetic that broadcasts, keeps signs, and takes 0 * inf as 0.

Operands are nonempty, with lo < +inf and hi > -inf. With `sharp`, exact results stay exact.
"""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import lax

from pbbjax.interval import exactness
from pbbjax.interval.logic import Array, Flag, aligned, both, either, larger, negate, smaller, where
from pbbjax.interval.rounding import INF, ZERO, round_down, round_up


class Interval(NamedTuple):
    """The real numbers from `lo` to `hi`, element by element."""

    lo: Array
    hi: Array


def point(value: Array) -> Interval:
    """The interval that holds one number."""
    return Interval(value, value)


def midpoint(a: Interval) -> Array:
    """A float in the middle of a finite interval."""
    half = np.float64(0.5)
    return lax.clamp(a.lo, lax.add(lax.mul(half, a.lo), lax.mul(half, a.hi)), a.hi)


def _aligned(a: Interval, b: Interval) -> tuple[Interval, Interval]:
    ends = aligned(*a, *b)
    return Interval(*ends[:2]), Interval(*ends[2:])


def neg(a: Interval) -> Interval:
    """-a, exactly."""
    return Interval(lax.neg(a.hi), lax.neg(a.lo))


def magnitude(a: Interval) -> Interval:
    """|a|, exactly."""
    mirrored = neg(a)
    return Interval(larger(larger(a.lo, mirrored.lo), ZERO), larger(a.hi, mirrored.hi))


def holds_zero(a: Interval) -> Flag:
    """Whether 0 lies in the interval."""
    return both(lax.le(a.lo, ZERO), lax.ge(a.hi, ZERO))


def choose(flag: Flag, yes: Interval, no: Interval) -> Interval:
    """`yes` where the flag holds and `no` elsewhere."""
    return Interval(where(flag, yes.lo, no.lo), where(flag, yes.hi, no.hi))


@partial(jax.jit, static_argnames="sharp")
def add(a: Interval, b: Interval, sharp: bool = False) -> Interval:
    """a + b."""
    a, b = _aligned(a, b)
    low, high = lax.add(a.lo, b.lo), lax.add(a.hi, b.hi)
    # Comparing the terms gives the sign of a sum even if it underflows.
    lo = round_down(low, lax.lt(a.lo, lax.neg(b.lo)))
    hi = round_up(high, lax.gt(a.hi, lax.neg(b.hi)))
    if sharp:
        lo = where(exactness.sum_is_exact(a.lo, b.lo, low), low, lo)
        hi = where(exactness.sum_is_exact(a.hi, b.hi, high), high, hi)
    return Interval(lo, hi)


def sub(a: Interval, b: Interval, sharp: bool = False) -> Interval:
    """a - b."""
    return add(a, neg(b), sharp)


def mul(a: Interval, b: Interval, sharp: bool = False) -> Interval:
    """a * b."""
    return Interval(_least_product(a, b, sharp), lax.neg(_least_product(neg(a), b, sharp)))


def _least_product(a: Interval, b: Interval, sharp: bool) -> Array:
    # A corner counts only where its factors are nonzero, so 0 * inf is never chosen. Where no
    # product is negative, the least is that of the numbers nearest to zero.
    first = both(lax.lt(a.lo, ZERO), lax.gt(b.hi, ZERO))
    second = both(lax.gt(a.hi, ZERO), lax.lt(b.lo, ZERO))
    p = where(first, a.lo, where(second, a.hi, magnitude(a).lo))
    q = where(first, b.hi, where(second, b.lo, magnitude(b).lo))
    product, twice = lax.mul(p, q), both(first, second)
    least = where(twice, smaller(product, lax.mul(a.hi, b.lo)), product)
    rounded = round_down(least, either(first, second))
    if not sharp:
        return rounded
    exact = exactness.product_is_exact
    other = either(negate(twice), exact(a.hi, b.lo, lax.mul(a.hi, b.lo)))
    return where(both(exact(p, q, product), other), least, rounded)


def stretch(a: Interval, factor: Array) -> Interval:
    """a * factor, for a finite factor > 0."""
    return Interval(
        round_down(lax.mul(a.lo, factor), lax.lt(a.lo, ZERO)),
        round_up(lax.mul(a.hi, factor), lax.gt(a.hi, ZERO)),
    )


def signed_div(a: Interval, b: Interval, positive: Flag, negative: Flag, sharp: bool) -> Interval:
    """a / b, given where 1 / b is known to be positive and where negative.

    Elsewhere it is the whole line, unless a is 0.
    """
    size, a = magnitude(b), choose(positive, a, neg(a))
    signed = Interval(_least_quotient(a.lo, size, sharp), -_least_quotient(-a.hi, size, sharp))
    unsigned = where(both(lax.eq(a.lo, ZERO), lax.eq(a.hi, ZERO)), ZERO, INF)
    return choose(either(positive, negative), signed, Interval(-unsigned, unsigned))


def _least_quotient(a: Array, size: Interval, sharp: bool) -> Array:
    below = lax.lt(a, ZERO)
    b = lax.abs(where(below, size.lo, size.hi))
    quotient = where(lax.eq(a, ZERO), ZERO, lax.div(a, b))
    rounded = round_down(quotient, below)
    return (
        where(exactness.quotient_is_exact(a, b, quotient), quotient, rounded) if sharp else rounded
    )
