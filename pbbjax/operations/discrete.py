"""Conditions, choices and whole numbers. A condition is 0 or 1."""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from pbbjax.operations.domains import EVERYWHERE
from pbbjax.operations.rationals import sign
from pbbjax.operations.record import Operation, Spelling, always, unary

_ZERO, _HALF, _ONE = Fraction(0), Fraction(1, 2), Fraction(1)

_level = partial(Operation, domain=EVERYWHERE, slopes=None)
_logic = partial(_level, kind="logic", minus_zero="never")
_staircase = partial(_level, kind="staircase", keeps_nan=True)
# The operands are (condition, if not, if so).
_choice = partial(
    Operation,
    domain=EVERYWHERE,
    slopes=lambda g, y, condition, no, yes, *_: [(no, g.make("not", condition)), (yes, condition)],
    keeps_grain=True,
    minus_zero="kept",
)


def _comparison(name: str, test: Callable[[Any, Any], Any] | None, **fields: Any) -> Operation:
    """It may carry a third operand, which says whether the first two are defined."""
    python = getattr(operator, name)
    return _logic(
        name,
        kind="comparison",
        plain=test and (lambda a, b: lax.convert_element_type(test(a, b), np.float64)),
        operands=2,
        exact=lambda a, b, *_: python(a, b),
        ieee=python,
        **fields,
    )


RECORDS = (
    _comparison("lt", lax.lt),
    _comparison("le", lax.le),
    _comparison("eq", None, commutes=True),
    _logic("and", exact=min, commutes=True),
    _logic("or", exact=max, commutes=True),
    _logic("not", exact=operator.not_),
    _logic("is_nan", exact=lambda x, defined=1: not defined, ieee=math.isnan),
    _choice("select"),
    _choice("join"),  # by a comparison, and its branches agree where the compared values are equal
    # Its operand, inside a branch that is taken only where that lies in the range (lo, hi).
    Operation(
        "restrict",
        EVERYWHERE,
        unary(lambda g, x, y: g.one),
        exact=lambda x, _: x,
        keeps_grain=True,
        keeps_infinity=always,
        minus_zero="kept",
    ),
    _staircase("sign", plain=lax.sign, exact=sign),
    _staircase(
        "floor",
        spellings=(Spelling("floor"),),
        plain=lax.floor,
        exact=math.floor,
        offset=(-_ONE, _ZERO),
    ),
    _staircase(
        "ceil",
        spellings=(Spelling("ceil"),),
        plain=lax.ceil,
        exact=math.ceil,
        offset=(_ZERO, _ONE),
    ),
    _staircase(
        "trunc",
        spellings=(Spelling("trunc", jnp.trunc),),
        plain=lambda x: lax.select(lax.lt(x, np.float64(0)), lax.ceil(x), lax.floor(x)),
        exact=math.trunc,
        offset=(-_ONE, _ONE),
    ),
    _staircase(
        "round_even",
        plain=lambda x: lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN),
        exact=round,
        offset=(-_HALF, _HALF),
    ),
    _staircase(
        "round_away",
        plain=lax.round,
        rare=True,
        exact=lambda x: sign(x) * math.floor(abs(x) + _HALF),
        offset=(-_HALF, _HALF),
    ),
    # An integer of a type with the range (lo, hi). If it overflows, it is any of those.
    _level(
        "whole",
        kind="integer",
        exact=lambda x, limits: x if limits[0] <= x <= limits[1] else None,
        minus_zero="never",
    ),
    # These speak of a whole box instead of a point.
    _level("sure"),  # that a condition holds everywhere in it
    _level("may"),  # that it holds somewhere
    _level("varies"),  # that its operand takes more than one value
    _level("leap"),  # any number if a condition may hold, and else 0
    _level("midpoint"),
    _level("steep"),  # that a slope has no bound, and a condition may hold
)
