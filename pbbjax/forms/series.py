"""Smooth functions of a form, by Taylor's theorem about its constant term."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from pbbjax.forms.polynomials import Algebra, Form
from pbbjax.forms.radial import Radial
from pbbjax.graph.builder import Builder
from pbbjax.graph.derivatives import gradients
from pbbjax.graph.domains import spell_out
from pbbjax.graph.nodes import Node, needed
from pbbjax.interval.on_boxes import OnBoxes
from pbbjax.operations import having, table
from pbbjax.operations.record import coefficient

SMOOTH = having(lambda op: op.smooth) | {"radial"}
_CLOSED_FORMS = table(lambda op: op.series)
# For each order p: u ** (p + 1) is within the second number of the first times u ** (p - 1), for
# |u| <= 1. That takes most of the first neglected term into the polynomial.
ECONOMY = {1: (0.5, 0.5), 2: (0.75, 0.25), 3: (0.828, 0.1721), 4: (0.867, 0.1331)}
_INHERITED = 0.25  # how much the operand's remainder counts against a form, as it may yet cancel


class _Series(NamedTuple):
    nodes: Sequence[Node]
    at_centre: list[int]  # the nodes for the next
    coefficients: list[int]  # the derivatives over their factorials, up to the order
    on_range: list[int]  # the nodes for the next two
    last: int  # the coefficient after those
    defined: int  # whether all of them are


def smooth(
    algebra: Algebra, boxes: OnBoxes, op: str, param: Any, a: Form, within: int, value: int
) -> Form:
    """A function of `a`, given the intervals of both. Where that is better, the interval itself."""
    s, order = algebra, max(algebra.degree, 1)
    series, centre, offset = _series(op, param, order), s.centre(a), s.centred(a)
    # A centre that has overflowed must not reach an interval rule. The remainder shows it anyway.
    finite = s.emit("lt", s.emit("abs", centre), s.constant(math.inf))
    centre = s.where(finite, centre, s.zero)
    span = s.emit("hull", within, centre)
    at = _enclosed(boxes, series.nodes, series.at_centre, centre)
    over = _enclosed(boxes, series.nodes, series.on_range, span)
    reach = s.emit("second", boxes.abs(boxes.sub(span, centre)))

    # By Lagrange, f(centre + d) is the sum of k[j] d ** j, with each k[j] in its interval.
    intervals = [*(at[root] for root in series.coefficients), over[series.last]]
    if op == "power" and param == -1:  # the rest of a geometric series, which is much sharper
        intervals[-1] = boxes.neg(boxes.div(intervals[-2], span))
    weights, error = _economised(s, intervals, reach)
    defined = s.emit("first", over[series.defined])
    if op == "radial":
        weights, error, defined = _or_shorter(
            s, boxes, param, weights, error, defined, centre, span
        )

    powers = [offset]
    for j in range(2, order + 1):
        powers.append(s.product(powers[j // 2 - 1], powers[j - j // 2 - 1]))
        powers[-1].remainder.slight = True
    terms = list(zip(weights[1:], powers, strict=True))
    loss = s.plus_size(error, weights[1], s.times(s.error(a), _INHERITED))
    for weight, power in terms[1:]:
        loss = s.plus_size(loss, weight, s.error(power))
    sound = s.emit("min", finite, defined)
    useful = s.emit("min", sound, s.emit("lt", loss, s.emit("radius", value)))
    form = or_interval(s, useful, terms, weights[0], error, value)
    form.remainder.culprits = s.culprits(a)
    return form


def _economised(s: Algebra, intervals: list[int], reach: int) -> tuple[list[int], int]:
    """Weights for all powers but the last, and the error of their sum."""
    *weights, last = (s.emit("midpoint", k) for k in intervals)
    share, left = ECONOMY[len(weights) - 1]
    moved = s.emit("mul", s.emit("mul", last, reach), reach)
    weights[-2] = s.plus(weights[-2], s.constant(share), moved)
    error = s.plus_size(s.emit("radius", intervals[-1]), s.constant(left), last)
    for k in reversed(intervals[:-1]):
        error = s.plus(s.emit("radius", k), error, reach)
    return weights, error


def _or_shorter(
    s: Algebra,
    boxes: OnBoxes,
    radial: Radial,
    weights: list[int],
    error: int,
    defined: int,
    centre: int,
    span: int,
) -> tuple[list[int], int, int]:
    """Near 0, the series that ends with the last derivative which is continuous there."""
    order = len(weights) - 1
    if radial.smoothness <= order:
        series = _series("radial", radial, radial.smoothness - 1)
        at = _enclosed(boxes, series.nodes, series.at_centre, centre)
        over = _enclosed(boxes, series.nodes, series.on_range, span)
        intervals = [*(at[root] for root in series.coefficients), over[series.last]]
        intervals += [boxes.zero] * (order + 2 - len(intervals))
        reach = s.emit("second", boxes.abs(boxes.sub(span, centre)))
        others, loss = _economised(s, intervals, reach)
        longer = s.emit("min", defined, s.emit("lt", error, loss))
        weights = [s.where(longer, a, b) for a, b in zip(weights, others, strict=True)]
        error = s.where(longer, error, loss)
        defined = s.where(longer, defined, s.emit("first", over[series.defined]))
    return weights, s.add(error, s.constant(radial.error)), defined


def radial_range(boxes: OnBoxes, radial: Radial, q: int) -> int:
    series = _series("radial", radial, 0)
    value = _enclosed(boxes, series.nodes, series.at_centre, q)[series.coefficients[0]]
    return boxes.add(value, boxes.between((-radial.error, radial.error)))


def ball(algebra: Algebra, interval: int) -> tuple[int, int]:
    """A finite centre of an interval, and the radius about it."""
    s, radius = algebra, algebra.emit("radius", interval)
    bounded = s.emit("lt", radius, s.constant(math.inf))
    return s.where(bounded, s.emit("midpoint", interval), s.zero), radius


def or_interval(
    algebra: Algebra,
    condition: int,
    terms: Sequence[tuple[int, Form]],
    offset: int,
    error: int,
    interval: int,
) -> Form:
    """A combination where the condition holds, and else the interval."""
    s, (middle, radius) = algebra, ball(algebra, interval)
    terms = [(s.where(condition, weight, s.zero), a) for weight, a in terms]
    return s.combination(
        terms, s.where(condition, offset, middle), s.where(condition, error, radius)
    )


def _enclosed(boxes: OnBoxes, nodes: Sequence[Node], order: list[int], x: int) -> dict[int, int]:
    values = {0: x}
    for i in order:
        op, operands, param = nodes[i]
        if op != "variable":
            values[i] = boxes.encode(op, [values[operand] for operand in operands], param)
    return values


@lru_cache(maxsize=256)
def _series(op: str, param: Any, order: int) -> _Series:
    g = Builder(1)
    g, rows = spell_out(g.program(_coefficients(g, op, param, order + 2)))
    *coefficients, last = (row.value for row in rows)
    defined = g.all(*(row.defined for row in rows))
    at_centre, on_range = needed(g.nodes, coefficients), needed(g.nodes, [last, defined])
    return _Series(g.nodes, at_centre, coefficients, on_range, last, defined)


def _coefficients(g: Builder, op: str, param: Any, count: int) -> list[int]:
    if op in _CLOSED_FORMS:
        return _CLOSED_FORMS[op](g, param, count)
    if op == "radial":
        decay = g.make("exp", g.mul(coefficient(g, -param.rate), g.power(0, Fraction(1, 2))))
        found = []
        for j in range(count):
            factors = ((k, coefficient(g, c / math.factorial(j))) for k, c in param.terms)
            terms = (g.mul(factor, g.power(0, Fraction(k, 2))) for k, factor in factors)
            found.append(g.mul(g.total(terms), decay))
            param = param.derivative()
        return found
    found = [g.make("logaddexp", 0, g.zero) if op == "softplus" else g.make(op, 0, param=param)]
    while len(found) < count:
        found.append(gradients(g, found[-1:])[0][0])
    return [g.mul(coefficient(g, Fraction(1, math.factorial(j))), f) for j, f in enumerate(found)]
