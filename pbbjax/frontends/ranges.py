"""Crude and rigorous ranges of nodes on the whole box, while the graph is still growing.

They tell which branches cannot be taken, which errors cannot arise, and how far an index runs.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from pbbjax.frontends.samples import in_floats, missing
from pbbjax.graph.builder import Builder
from pbbjax.graph.splines import Spline
from pbbjax.operations import CONDITIONS, OPERATIONS, STAIRCASES
from pbbjax.operations.record import Monotone
from pbbjax.rounding import HUGE, around, past, rounded

_LIBRARY_ULPS = 64  # on top of a record's own, since the values here are NumPy's


class Range(NamedTuple):
    """It holds every value that is not NaN."""

    low: float
    high: float
    real: bool = True  # whether the value is never NaN, nor infinite at a pole

    def within(self, low: float, high: float) -> "Range":
        return Range(float(max(self.low, low)), float(min(self.high, high)), self.real)


ANY, _FLAG = Range(-math.inf, math.inf, False), Range(0.0, 1.0)


class Ranges:
    def __init__(self, g: Builder, lower: np.ndarray, upper: np.ndarray) -> None:
        self._g, self._ranges = g, dict(enumerate(map(Range, lower.tolist(), upper.tolist())))

    def __call__(self, node: int) -> Range:
        ranges = self._ranges
        if node not in ranges:
            for i in missing(self._g, node, ranges):
                op, operands, param = self._g.nodes[i]
                ranges[i] = enclosure(op, param, *[ranges[x] for x in operands])
        return ranges[node]


def enclosure(op: str, param: Any, *operands: Range) -> Range:
    """That of one operation."""
    if op in _EXACT:
        return _EXACT[op](*operands) if param is None else _EXACT[op](*operands, param)
    if op in CONDITIONS:
        return _FLAG
    if op in _ARITHMETIC:
        found = _ARITHMETIC[op](*operands) if param is None else _ARITHMETIC[op](*operands, param)
    elif op in STAIRCASES:
        found = Range(_step(op, operands[0].low), _step(op, operands[0].high))
    elif op in OPERATIONS and (monotone := OPERATIONS[op].monotone):
        found = _monotone(op, monotone, *operands)
    else:
        return ANY
    if not found.low <= found.high:
        return ANY
    return found if all(x.real for x in operands) else found._replace(real=False)


def _exact(operation: Callable[[Any, Any], Any], a: float, b: float, way: int) -> float:
    """An end that lies on the side `way`. Results that are whole or 0 stay as they are."""
    value = float(operation(a, b))
    if not abs(value) < HUGE:
        return way * math.inf if value != value or value * way > 0 else -way * HUGE / 2
    if math.isinf(b) or ((a == 0 or b == 0) and value == 0):
        return value
    if value.is_integer():
        return rounded(operation(Fraction(a), Fraction(b)), way)
    return past(value, way * math.inf)


def _add(a: Range, b: Range) -> Range:
    return Range(_exact(_plus, a.low, b.low, -1), _exact(_plus, a.high, b.high, 1))


def _plus(a: Any, b: Any) -> Any:
    return a + b


def _times(a: Any, b: Any) -> Any:
    return a * b if a and b else 0.0


def _over(a: Any, b: Any) -> Any:
    return a / b


def _extremes(operation: Callable[[Any, Any], Any], a: Range, b: Range) -> Range:
    """For an operation that is monotone in each operand."""
    pairs = [(x, y) for x in a[:2] for y in b[:2]]
    lows, highs = ([_exact(operation, *pair, way) for pair in pairs] for way in (-1, 1))
    return Range(min(lows), max(highs))


def _negated(a: Range) -> Range:
    return Range(-a.high, -a.low, a.real)


def _magnitude(a: Range) -> Range:
    return Range(max(a.low, -a.high, 0.0), max(-a.low, a.high), a.real)


def _power(a: Range, exponent: Fraction | int) -> Range:
    whole = exponent == int(exponent)
    if not whole and a.low == -math.inf:  # whose power is a number in floats
        return Range(0.0, math.inf, False)
    base = _magnitude(a) if whole and exponent % 2 == 0 else a if whole else a.within(0, math.inf)
    with np.errstate(all="ignore"):
        ends = sorted(np.power(base[:2], float(exponent)).tolist())
    # The exponent is rounded, which counts as often as the result's logarithm is large.
    low, high = _widened(ends, 2048)
    real = whole or a.low > 0 or (a.low == 0 and exponent > 0)
    return Range(max(low, 0.0) if base.low >= 0 else low, high, real)


def _widened(ends: list[float], ulps: int) -> tuple[float, float]:
    low, high = min(ends[0], HUGE / 2), max(ends[1], -HUGE / 2)
    return around(low, ulps)[0], around(high, ulps)[1]


def _step(op: str, end: float) -> float:
    exact = OPERATIONS[op].exact
    assert exact is not None
    return end if math.isinf(end) and op != "sign" else float(exact(end))


def _monotone(op: str, rule: Monotone, a: Range) -> Range:
    inside = (_magnitude(a) if rule.even else a).within(*rule.domain)
    with np.errstate(all="ignore"):
        ends = np.asarray(in_floats(op, None, np.array(inside[:2]))).tolist()
    low, high = _widened(ends[:: 1 if rule.increasing else -1], rule.ulps + _LIBRARY_ULPS)
    edges = [end for end in rule.domain if math.isfinite(end) and not rule.even]
    real = all(not a.low <= edge <= a.high for edge in edges)
    point, level = rule.anchor
    if rule.increasing and inside.low >= point:
        low = max(low, level)
    return Range(max(low, 0.0) if level else low, high, real).within(*rule.image)


def _remainder(a: Range, b: Range) -> Range:
    return Range(0.0, b.high) if b.low > 0 else ANY


def _less(a: Range, b: Range, strictly: bool) -> Range:
    holds = a.high < b.low or (a.high == b.low and not strictly)
    fails = a.low > b.high or (a.low == b.high and strictly)
    return _FLAG if holds and fails else Range(float(holds and a.real and b.real), float(not fails))


def _equal(a: Range, b: Range) -> Range:
    below, above = _less(a, b, False), _less(b, a, False)
    return Range(min(below.low, above.low), min(below.high, above.high))


def _chosen(condition: Range, no: Range, yes: Range) -> Range:
    if condition.low == condition.high:
        return yes if condition.low else no
    return Range(min(no.low, yes.low), max(no.high, yes.high), no.real and yes.real)


def _extreme(pick: Callable[[float, float], float]) -> Callable[[Range, Range], Range]:
    return lambda a, b: Range(pick(a.low, b.low), pick(a.high, b.high), a.real and b.real)


def _restricted(a: Range, limits: tuple[float, float]) -> Range:
    """Its branch is never taken if nothing is left."""
    found = a.within(*limits)
    return found if found.low <= found.high else a


def _spline(a: Range, spline: Spline) -> Range:
    pairs = zip(spline.pieces, spline.limits[0], strict=True)
    # A piece that only touches the range meets its neighbour there.
    met = [ends for piece, ends in pairs if piece.start < a.high and a.low < piece.stop]
    if not met or None in met:
        return Range(-math.inf, math.inf)
    ends = [end for pair in met for end in pair or ()]
    return Range(rounded(min(ends), -1), rounded(max(ends), 1))


def _whole(a: Range, limits: tuple[float, float]) -> Range:
    return a if a.real and limits[0] <= a.low and a.high <= limits[1] else Range(*limits)


# These say themselves whether the result is real.
_EXACT: dict[str, Callable[..., Range]] = {
    "constant": lambda x: ANY if x != x else Range(x, x, math.isfinite(x)),
    "between": lambda ends: Range(*ends),
    "neg": _negated,
    "abs": _magnitude,
    "lt": lambda a, b: _less(a, b, True),
    "le": lambda a, b: _less(a, b, False),
    "eq": _equal,
    "not": lambda a: Range(1 - a.high, 1 - a.low),
    "is_nan": lambda a: Range(0.0, float(not a.real)),
    "select": _chosen,
    "join": _chosen,
    "placeholder": lambda a, b, _: _chosen(_FLAG, a, b),
    "restrict": _restricted,
    "whole": _whole,
    **dict.fromkeys(("min", "and"), _extreme(min)),
    **dict.fromkeys(("max", "or"), _extreme(max)),
}
_ARITHMETIC: dict[str, Callable[..., Range]] = {
    "add": _add,
    "sub": lambda a, b: _add(a, _negated(b)),
    "mul": lambda a, b: _extremes(_times, a, b),
    "div": lambda a, b: ANY if b.low <= 0 <= b.high else _extremes(_over, a, b),
    "square": lambda a: _extremes(_times, _magnitude(a), _magnitude(a)),
    "integer_pow": _power,
    "power": _power,
    "pow": lambda a, b: Range(0.0, math.inf) if a.low > 0 else ANY,
    "hypot": lambda a, b: Range(
        max(_magnitude(a).low, _magnitude(b).low), _add(_magnitude(a), _magnitude(b)).high
    ),
    "mod": _remainder,
    "spline": _spline,
    "broken_line": lambda a, table: Range(min(table[1]), max(table[1])),
    **dict.fromkeys(("sin", "cos"), lambda a: Range(-1.0, 1.0)),
}
