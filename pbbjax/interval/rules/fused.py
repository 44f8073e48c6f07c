"""Instructions for forms: the steps of long sums, and the exchange with intervals."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax

from pbbjax.interval import arithmetic
from pbbjax.interval.arithmetic import Interval
from pbbjax.interval.logic import Array, both, where
from pbbjax.interval.rounding import INF, TINY
from pbbjax.interval.rules import plain
from pbbjax.interval.rules.ends import on_ends


def _radius(a: Interval, *_: Array) -> tuple[Array, Array]:
    """The distance from "midpoint" to the further end, rounded to nearest but not underflowing."""
    middle = arithmetic.midpoint(a)
    radius = lax.add(lax.max(lax.sub(a.hi, middle), lax.sub(middle, a.lo)), 8 * TINY)
    return (where(lax.lt(radius, INF), radius, INF),) * 2


def _narrow(a: Array, centre: Array, radius: Array) -> Array:
    """The interval a within `centre` +- `radius`; or all of it, if they do not meet or are NaN."""
    lo = lax.max(a[0], lax.sub(centre[0], radius[0]))
    hi = lax.min(a[1], lax.add(centre[0], radius[0]))
    meet = both(lax.le(lo, hi), lax.lt(radius[0], INF))
    return jnp.stack([where(meet, lo, a[0]), where(meet, hi, a[1])])


RULES: dict[str, plain.Rule] = {
    "plus_times": lambda a, b, numbers: lax.add(a, lax.mul(b, numbers[0])),
    "plus_size": lambda a, b, numbers: lax.add(a, lax.mul(lax.abs(b), numbers[0])),
    "plus_ends": on_ends(lambda a, b, _: (lax.add(a.lo, lax.add(b.lo, b.hi)),) * 2),
    "radius": on_ends(_radius),
}
TERNARY: dict[str, Callable[[Array, Array, Array], Array]] = {
    # a + |b c|, where 0 times anything is 0
    "plus_sizes": lambda a, b, c: lax.add(a, lax.abs(plain.RULES["chain"](b, c, a))),
    "narrow": _narrow,
}
