"""Evaluate a graph in rational numbers, without any rounding, as far as its operations allow."""

import math
import operator
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any

from pbbjax.graph.nodes import Node

Exact = Fraction | None  # None is a value that is irrational, undefined, or too costly to know
_MAX_BITS = 20_000  # of a numerator or denominator; each product may double them
_HALF = Fraction(1, 2)


def _root(x: Fraction, degree: int) -> Exact:
    """The root of x >= 0, if it is rational."""
    if degree == 2:
        root = Fraction(math.isqrt(x.numerator), math.isqrt(x.denominator))
    elif degree <= 64 and max(x.numerator, x.denominator) < 2**1000:
        root = Fraction(*(round(part ** (1 / degree)) for part in (x.numerator, x.denominator)))
    else:
        return x if x in (0, 1) else None
    return root if root**degree == x else None


def _power(x: Fraction, exponent: Fraction) -> Exact:
    base = x if exponent.denominator == 1 else _root(x, exponent.denominator) if x >= 0 else None
    if base is None or (base == 0 and exponent < 0):
        return None
    too_long = abs(exponent.numerator) * (_bits(base) - 1) > _MAX_BITS
    return None if too_long else base**exponent.numerator


def _bits(x: Fraction) -> int:
    return max(x.numerator.bit_length(), x.denominator.bit_length())


def _broken_line(x: Fraction, table: tuple[tuple[float, ...], ...]) -> Fraction:
    knots, values = table
    i = min(max(bisect_right(knots, x), 1), len(knots) - 1)
    a, b, p, q = map(Fraction, (knots[i - 1], knots[i], values[i - 1], values[i]))
    return p + (min(max(x, a), b) - a) * (q - p) / (b - a)


def _sign(x: Fraction) -> int:
    return (x > 0) - (x < 0)


_PLAIN: dict[str, Callable[..., Any]] = {
    **{op: getattr(operator, op) for op in ("add", "sub", "mul", "neg", "abs")},
    **{op: getattr(math, op) for op in ("floor", "ceil", "trunc")},
    # A comparison may carry a third operand, which says whether the first two are defined.
    "lt": lambda a, b, *_: a < b,
    "le": lambda a, b, *_: a <= b,
    "eq": lambda a, b, *_: a == b,
    "is_nan": lambda x, defined=1: not defined,
    "not": operator.not_,
    "and": min,
    "or": max,
    "min": min,
    "max": max,
    "chain": operator.mul,
    "square": lambda x: x * x,
    "sign": _sign,
    "round_even": round,
    "round_away": lambda x: _sign(x) * math.floor(abs(x) + _HALF),
    "div": lambda a, b: a / b if b else None,
    "mod": lambda a, b: a % b if b else None,
    "rem": lambda a, b: a - b * math.trunc(a / b) if b else None,
    "div_through_pole": lambda a, b, _: a / b if b else None,
    "pow": lambda x, y, *_: _power(x, y),
    "exp2": lambda x: _power(Fraction(2), x),
    "hypot": lambda a, b: _root(a * a + b * b, 2),
    "cbrt": lambda x: (root := _root(abs(x), 3)) and _sign(x) * root,
}
_WITH_PARAMETER: dict[str, Callable[[Fraction, Any], Any]] = {
    "integer_pow": lambda x, exponent: _power(x, Fraction(exponent)),
    "power": _power,
    "restrict": lambda x, _: x,
    "broken_line": _broken_line,
    "whole": lambda x, limits: x if limits[0] <= x <= limits[1] else None,
}
# The one rational point of each transcendental function.
_KNOWN = {
    **dict.fromkeys(["expm1", "log1p", "sin", "sinh", "tan", "tanh", "erf"], (0, 0)),
    **dict.fromkeys(["asin", "asinh", "atan", "atanh"], (0, 0)),
    **dict.fromkeys(["exp", "cos", "cosh", "erfc"], (0, 1)),
    **dict.fromkeys(["log", "log2", "acos", "acosh"], (1, 0)),
    "logistic": (0, _HALF),
    "ndtri": (_HALF, 0),
}


def apply(op: str, param: Any, operands: Sequence[Exact]) -> Exact:
    """The value of one operation."""
    if op in ("select", "join"):
        return None if operands[0] is None else operands[1 + int(operands[0])]
    if op in ("and", "or") and (op == "or") in operands:
        return Fraction(op == "or")
    known = [x for x in operands if x is not None]
    if len(known) < len(operands):
        return None
    if op in _PLAIN:
        value = _PLAIN[op](*known)
    elif op in _WITH_PARAMETER:
        value = _WITH_PARAMETER[op](known[0], param)
    elif op == "constant":
        value = param if math.isfinite(param) else None
    else:
        value = _KNOWN[op][1] if op in _KNOWN and known[0] == _KNOWN[op][0] else None
    if value is None:
        return None
    value = value if isinstance(value, Fraction) else Fraction(value)
    return value if _bits(value) <= _MAX_BITS else None


def evaluate(nodes: Sequence[Node], order: Iterable[int], x: Sequence[float]) -> dict[int, Exact]:
    """The values at `x` of the nodes in `order`, which holds the operands of each before it."""
    values: dict[int, Exact] = {}
    for i in order:
        op, operands, param = nodes[i]
        if op == "variable":
            values[i] = Fraction(x[param])
        else:
            values[i] = apply(op, param, [values[operand] for operand in operands])
    return values
