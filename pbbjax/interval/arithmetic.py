"""Outward-rounded interval arithmetic that broadcasts, keeps signs, and takes 0 * inf as 0.

Operands are nonempty, with lo < +inf and hi > -inf. With `sharp`, exact results stay exact.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import numpy as np
from jax import lax

from pbbjax.interval import exactness
from pbbjax.interval.logic import Array, Flag, aligned, both, either, negate, where
from pbbjax.interval.rounding import INF, ONE, ZERO, round_down, round_up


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
    return Interval(lax.max(lax.max(a.lo, mirrored.lo), ZERO), lax.max(a.hi, mirrored.hi))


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


def _corner(a: Array, b: Array, value: Array, exact: Flag) -> Interval:
    """Enclose `value`, the rounded a * b or a / b. NaN (0 * inf, inf / inf) counts as 0."""
    signs = lax.mul(lax.sign(a), lax.sign(b))
    value = where(lax.eq(value, value), value, ZERO)
    rounded = Interval(round_down(value, lax.lt(signs, ZERO)), round_up(value, lax.gt(signs, ZERO)))
    return choose(exact, Interval(value, value), rounded)


@jax.jit
def point_product(a: Array, b: Array) -> Interval:
    """The sharp enclosure of the product of two floats."""
    product = lax.mul(a, b)
    return _corner(a, b, product, exactness.product_is_exact(a, b, product))


@jax.jit
def point_quotient(a: Array, b: Array) -> Interval:
    """The sharp enclosure of the quotient of two floats, b != 0."""
    quotient = lax.div(a, b)
    return _corner(a, b, quotient, exactness.quotient_is_exact(a, b, quotient))


def _corners(operation: Callable[[Array, Array], Interval], a: Interval, b: Interval) -> Interval:
    lows, highs = zip(*(operation(p, q) for p in a for q in b), strict=True)
    return Interval(reduce(lax.min, lows), reduce(lax.max, highs))


@partial(jax.jit, static_argnames="sharp")
def mul(a: Interval, b: Interval, sharp: bool = False) -> Interval:
    """a * b."""
    a, b = _aligned(a, b)
    if sharp:
        return _corners(point_product, a, b)
    a_below, a_above = lax.lt(a.lo, ZERO), lax.gt(a.hi, ZERO)
    b_below, b_above = lax.lt(b.lo, ZERO), lax.gt(b.hi, ZERO)
    # Each corner counts only where its factors are nonzero, so 0 * inf is never chosen. Where
    # no product has one of the signs, the bound on that side is the product nearest to zero.
    nearest = lax.mul(magnitude(a).lo, magnitude(b).lo)
    first, second = both(a_below, b_above), both(a_above, b_below)
    low = lax.min(
        where(first, lax.mul(a.lo, b.hi), nearest), where(second, lax.mul(a.hi, b.lo), nearest)
    )
    third, fourth = both(a_below, b_below), both(a_above, b_above)
    nearest = lax.neg(nearest)
    high = lax.max(
        where(third, lax.mul(a.lo, b.lo), nearest), where(fourth, lax.mul(a.hi, b.hi), nearest)
    )
    return Interval(round_down(low, either(first, second)), round_up(high, either(third, fourth)))


def stretch(a: Interval, factor: Array) -> Interval:
    """a * factor, for a finite factor > 0."""
    return Interval(
        round_down(lax.mul(a.lo, factor), lax.lt(a.lo, ZERO)),
        round_up(lax.mul(a.hi, factor), lax.gt(a.hi, ZERO)),
    )


@jax.jit
def scale(point: Array, a: Interval) -> Interval:
    """point * a, for an array of exact, finite numbers."""
    point, lo, hi = aligned(point, *a)
    size = lax.abs(point)
    lo, hi = choose(lax.lt(point, ZERO), neg(Interval(lo, hi)), Interval(lo, hi))
    lo, hi = choose(lax.gt(size, ZERO), Interval(lo, hi), Interval(ZERO, ZERO))
    return stretch(Interval(lo, hi), size)


@jax.jit
def reciprocal_of_nonnegative(a: Interval) -> Interval:
    """1 / a for a >= 0, with 1 / 0 = +inf."""
    low, high = lax.div(ONE, lax.abs(a.hi)), lax.div(ONE, lax.abs(a.lo))
    return Interval(round_down(low, False), round_up(high, True))


@partial(jax.jit, static_argnames="sharp")
def div(a: Interval, b: Interval, sharp: bool = False) -> Interval:
    """a / b over the nonzero part of b. Dividing by [0, 0] gives the whole line, unless a is 0."""
    a, b = _aligned(a, b)
    positive = both(lax.ge(b.lo, ZERO), lax.gt(b.hi, ZERO))
    negative = both(lax.le(b.hi, ZERO), lax.lt(b.lo, ZERO))
    return signed_div(a, b, positive, negative, sharp)


def signed_div(a: Interval, b: Interval, positive: Flag, negative: Flag, sharp: bool) -> Interval:
    """a / b, given where 1 / b is known to be positive and where negative."""
    size = reciprocal_of_nonnegative(magnitude(b))
    inverse = choose(positive, size, choose(negative, neg(size), Interval(-INF, INF)))
    quotient = mul(a, inverse)
    if sharp:
        return choose(holds_zero(b), quotient, _corners(point_quotient, a, b))
    return quotient


def summation(
    combine: Callable[..., Array], terms: int, *parts: Interval, sharp: bool = False
) -> Interval:
    """Enclose `combine(*parts)`, which adds at most `terms` of their elements for each result.

    Positive and negative terms are added apart. Neither sum can cancel or underflow, so in any
    order its relative error is below `terms` ulps.
    """

    def one_sign(clip: Callable[[Array, Array], Array], ends: list[Array]) -> Array:
        return combine(*(clip(end, ZERO) for end in ends))

    def side(ends: list[Array]) -> Interval:
        plus, minus = one_sign(lax.max, ends), one_sign(lax.min, ends)
        gains = Interval(round_down(plus, False, terms), round_up(plus, lax.gt(plus, ZERO), terms))
        losses = Interval(
            round_down(minus, lax.lt(minus, ZERO), terms), round_up(minus, False, terms)
        )
        if sharp:  # sums of multiples of 2**-16 are exact while they stay below 2**37
            odd = [negate(exactness.is_whole(lax.mul(end, np.float64(2**16)))) for end in ends]
            whole = lax.eq(combine(*(where(flag, ONE, ZERO) for flag in odd)), ZERO)
            exact = both(whole, lax.lt(lax.sub(plus, minus), np.float64(2**37)))
            gains = choose(exact, Interval(plus, plus), gains)
            losses = choose(exact, Interval(minus, minus), losses)
        return add(gains, losses, sharp)

    return Interval(side([a.lo for a in parts]).lo, side([a.hi for a in parts]).hi)


@partial(jax.jit, static_argnames=("axis", "sharp"))
def total(a: Interval, axis: int = -1, sharp: bool = False) -> Interval:
    """The sum along an axis."""
    a = Interval(*aligned(*a))
    axis %= np.ndim(a.lo)
    terms = np.shape(a.lo)[axis]
    if 0 < terms <= (8 if sharp else 3):
        rows = [
            Interval(*(lax.index_in_dim(end, i, axis, keepdims=False) for end in a))
            for i in range(terms)
        ]
        return reduce(partial(add, sharp=sharp), rows)
    return summation(lambda end: lax.reduce_sum(end, (axis,)), max(terms, 1), a, sharp=sharp)
