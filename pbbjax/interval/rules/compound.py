"""Instructions for routines that work on the enclosures of a formula."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax

from pbbjax.interval.arithmetic import Interval
from pbbjax.interval.logic import Array, where
from pbbjax.interval.rounding import ONE, ZERO, admit
from pbbjax.interval.rules.ends import on_ends
from pbbjax.interval.rules.plain import Rule, flag


def _least(a: Interval, *_: Array) -> tuple[Array, Array]:
    return (lax.add(lax.max(a.lo, ZERO), lax.min(a.hi, ZERO)),) * 2


RULES: dict[str, Rule] = {
    "copy": lambda a, b, _: a,
    "equal": lambda a, b, _: flag(lax.eq(a, b)),
    "first": lambda a, b, _: jnp.broadcast_to(a[0], a.shape),
    "second": lambda a, b, _: jnp.broadcast_to(a[1], a.shape),
    # Where two intervals do not meet the ends cross, which "inverted" adds to the condition b.
    "meet": on_ends(lambda a, b, _: (lax.max(a.lo, b.lo), lax.min(a.hi, b.hi))),
    "inverted": on_ends(lambda a, b, _: (where(lax.gt(a.lo, a.hi), ONE, b.hi),) * 2),
    "least": on_ends(_least),
    "admit": on_ends(lambda a, b, _: admit(a.lo, b.hi)),
}
# These read a third register in place of the numbers.
TERNARY: dict[str, Callable[[Array, Array, Array], Array]] = {
    "where": lambda condition, a, b: where(lax.gt(condition, ZERO), a, b),
    "multiply_add": lambda a, b, c: lax.add(lax.mul(a, b), c),
}
