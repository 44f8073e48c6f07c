"""Instructions for arithmetic on intervals. The sharp ones keep exact results exact."""

from functools import partial

from jax import lax

from pbbjax.interval import arithmetic, exactness
from pbbjax.interval.arithmetic import Interval, choose, magnitude
from pbbjax.interval.logic import Array, both, either, where
from pbbjax.interval.rounding import ONE, ZERO, round_down, round_up
from pbbjax.interval.rules.ends import on_ends


def _scale(a: Interval, _: Interval, numbers: Array) -> Interval:
    """a times a finite number that is not 0."""
    factor = numbers[0]
    lo, hi = choose(lax.lt(factor, ZERO), arithmetic.neg(a), a)
    return arithmetic.stretch(Interval(lo, hi), lax.abs(factor))


def _weighted_sum(a: Interval, b: Interval, numbers: Array) -> Interval:
    """The sum of a and b times two such numbers. A factor of 1 or -1 does not round."""

    def term(x: Interval, factor: Array) -> Interval:
        x, size = choose(lax.lt(factor, ZERO), arithmetic.neg(x), x), lax.abs(factor)
        return choose(lax.eq(size, ONE), x, arithmetic.stretch(x, size))

    return arithmetic.add(term(a, numbers[0]), term(b, numbers[1]), sharp=True)


def _square(a: Interval, *_: Array) -> Interval:
    near, far = magnitude(a)
    return Interval(
        round_down(lax.mul(near, near), False), round_up(lax.mul(far, far), lax.gt(far, ZERO))
    )


def _divide(sharp: bool, a: Interval, b: Interval, numbers: Array) -> Interval:
    """a / b over the nonzero part of b. `numbers` say whether a / +0.0 and a / -0.0 count too."""
    no_plus, no_minus = lax.eq(numbers[0], ZERO), lax.eq(numbers[1], ZERO)
    positive = either(lax.gt(b.lo, ZERO), both(lax.ge(b.lo, ZERO), no_minus))
    negative = either(lax.lt(b.hi, ZERO), both(lax.le(b.hi, ZERO), no_plus))
    return arithmetic.signed_div(a, b, positive, negative, sharp)


def _sharp_root(widened: Interval, a: Interval, _: Array) -> Interval:
    """The enclosure of the root of a >= 0, with those ends restored that are exact."""
    roots = [lax.sqrt(end) for end in a]
    exact = map(exactness.quotient_is_exact, a, roots, roots)
    return Interval(*map(where, exact, roots, widened))


RULES = {
    name: on_ends(rule)
    for name, rule in {
        "load": lambda a, b, numbers: (numbers[0], numbers[1]),
        "midpoint": lambda a, b, _: arithmetic.point(arithmetic.midpoint(a)),
        "negate": lambda a, b, _: arithmetic.neg(a),
        "magnitude": lambda a, b, _: magnitude(a),
        "sum": lambda a, b, _: arithmetic.add(a, b, sharp=True),
        "difference": lambda a, b, _: arithmetic.sub(a, b, sharp=True),
        "scale": _scale,
        "weighted_sum": _weighted_sum,
        "square": _square,
        "product": lambda a, b, _: arithmetic.mul(a, b),
        "sharp_product": lambda a, b, _: arithmetic.mul(a, b, sharp=True),
        "quotient": partial(_divide, False),
        "sharp_quotient": partial(_divide, True),
        "sharp_root": _sharp_root,
    }.items()
}
