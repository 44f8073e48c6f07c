"""Instructions in plain floating point, element by element.

They evaluate a formula at points. Applied to both ends of an interval, they are also the exact
rules of the functions that only rise and never round, and the first step of the other functions.
"""

from collections.abc import Callable

import numpy as np
from jax import lax

from pbbjax.interval.logic import Array, where
from pbbjax.interval.rounding import ONE
from pbbjax.operations import OPERATIONS, having

Rule = Callable[[Array, Array, Array], Array]  # two registers, and the instruction's numbers


def flag(condition: Array) -> Array:
    """A condition as 0 or 1."""
    return lax.convert_element_type(condition, np.float64)


def _applying(function: Callable[..., Array], operands: int) -> Rule:
    return lambda a, b, numbers: function(*(a, b)[:operands])


RULES: dict[str, Rule] = {
    **{name: _applying(op.plain, op.operands) for name, op in OPERATIONS.items() if op.plain},
    "sqrt": _applying(lax.sqrt, 1),
    # Adding -0.0 changes nothing.
    "only": lambda a, b, numbers: where(lax.eq(b, ONE), a, np.float64(-0.0)),
    "fill": lambda a, b, numbers: lax.broadcast(numbers[0], a.shape),
    "times": lambda a, b, numbers: lax.mul(a, numbers[0]),
    "weighted": lambda a, b, numbers: lax.add(lax.mul(a, numbers[0]), lax.mul(b, numbers[1])),
}
RARE = having(lambda op: op.rare)
