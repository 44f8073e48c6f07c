"""Lets a rule be written on intervals, while the interpreter sees registers."""

from typing import Any

import jax.numpy as jnp

from pbbjax.interval.arithmetic import Interval
from pbbjax.interval.logic import Array
from pbbjax.interval.rules.plain import Rule


def on_ends(rule: Any) -> Rule:
    """`rule` takes two intervals and the numbers, and gives two ends."""

    def on_registers(a: Array, b: Array, numbers: Array) -> Array:
        ends = rule(Interval(a[0], a[1]), Interval(b[0], b[1]), numbers)
        return jnp.stack([jnp.broadcast_to(end, a.shape[1:]) for end in ends])

    return on_registers
