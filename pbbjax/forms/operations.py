"""The form of each operation of a graph, beside its interval. Each of the two narrows the other.

As with intervals, only the points count at which a value is defined and its branch is taken.
Elsewhere, think of the value as having no fresh error: then every form holds on the whole box.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

from pbbjax.forms import roots, series
from pbbjax.forms.polynomials import Algebra, Form, monomial
from pbbjax.forms.remainders import Culprit
from pbbjax.forms.sums import Sum, is_moderate
from pbbjax.graph import switches
from pbbjax.graph.equations import Equations
from pbbjax.graph.nodes import Program, members
from pbbjax.interval.on_boxes import OnBoxes
from pbbjax.rounding.steps import MOST_COEFFICIENTS, STEP_UNDERFLOW

_FAR = 1e300  # two such numbers have a finite sum


@dataclass(eq=False, slots=True)
class Value:
    interval: int
    mask: int  # its `supports`
    sum: Sum | None = None  # None while it is known by its interval alone
    tight: bool = True  # whether the form has nothing more to tell the interval
    whole: bool = True  # whether each variable enters only once, so that the interval is exact
    number: float | None = None  # if it is a moderate constant


class Operations:
    """`shares` are the box's widths in proportion to the problem's, for laying blame."""

    def __init__(self, algebra: Algebra, boxes: OnBoxes, shares: list[int]) -> None:
        self._algebra, self._boxes, self._shares = algebra, boxes, shares
        self._reciprocals: dict[Value, Value] = {}
        self._widths: dict[int, Culprit] = {}
        self._bundles: dict[Value, list[Value]] = {}
        self._first_step, self._fixed_point = (
            cache(self._first_step_of),
            cache(self._fixed_point_of),
        )
        self._offsets = 0  # that are in use

    def variable(self, j: int, interval: int, centre: int, radius: int) -> Value:
        s, self._offsets = self._algebra, max(self._offsets, j + 1)
        if s.degree == 0:
            return Value(interval, 1 << j)
        form = s.given([{0: centre}, {monomial(j): radius}], s.zero)
        form.remainder.slight = True
        return Value(interval, 1 << j, Sum.of(form))

    def apply(self, op: str, *operands: Value, param: Any = None) -> Value:
        if op == "between" and param == (1, 1):  # such a factor hides the sign of a zero
            op, param = "constant", 1.0
        if op == "chain" and 1 in (numbers := [x.number for x in operands]):
            return operands[1 - numbers.index(1)]
        mask, whole = 0, True
        for x in operands:
            mask, whole = mask | x.mask, whole and x.whole and not mask & x.mask
        linear = self._linear(op, *operands)
        narrows = linear is None and op != "mul"  # for which it would cost more than it gives
        intervals = [self.interval(x) if narrows else x.interval for x in operands]
        if op == "radial":  # its formula has the operand more than once
            interval, whole = series.radial_range(self._boxes, param, *intervals), False
        else:
            interval, whole = self._boxes.encode(op, intervals, param), whole and op != "root"
        if op == "solvable":
            interval = self._solvable(interval, param, *operands)
        value = Value(interval, mask, linear, whole, whole)
        if op == "bundle":
            self._bundles[value] = [x for part in operands for x in self._bundles.get(part, [part])]
        elif op == "constant" and (param == 0 or is_moderate(param)):
            value.sum, value.number = Sum.constant(param), param
        elif linear is None and mask and op in ("mul", "square"):
            value.sum = self._multiple(operands[0]).times(
                self._multiple(operands[-1]), self._algebra
            )
        elif linear is None and mask and op in series.SMOOTH:
            value.sum = Sum.of(self._smooth(op, param, operands[0], value.interval))
        elif linear is None and mask and op in _RULES:
            value.sum = Sum.of(_RULES[op](self, value.interval, param, *operands))
        if value.sum and value.sum.is_full:
            self.form(value)
        return value

    def interval(self, x: Value) -> int:
        if not x.tight and x.sum:
            x.interval, x.tight = self._algebra.narrowed(x.interval, self.form(x)), True
        return x.interval

    def form(self, x: Value) -> Form:
        form = self._sum(x).form(self._algebra)
        if x.number is None:
            x.sum = Sum.of(form)
        return form

    def _sum(self, x: Value) -> Sum:
        if x.sum is None:
            centre, radius = series.ball(self._algebra, x.interval)
            form = self._algebra.given([{0: centre}], radius)
            form.remainder.culprits = self._by_width(x.mask)
            x.sum, x.tight = Sum.of(form), True
        return x.sum

    def _multiple(self, x: Value) -> Sum:
        return self._sum(x) if self._sum(x).is_multiple else Sum.of(self.form(x))

    def _by_width(self, mask: int) -> list[Culprit]:
        s = self._algebra
        if not (mask and self._shares):
            return []
        if mask not in self._widths:
            shares = {monomial(j): self._shares[j] for j in members(mask)}
            self._widths[mask] = shares, s.norm(shares.values(), s.constant(STEP_UNDERFLOW))
        return [self._widths[mask]]

    def _linear(self, op: str, *operands: Value) -> Sum | None:
        if op in ("neg", "restrict"):
            own = self._sum(operands[0])
            return own.scaled(-1) if op == "neg" else own
        if op in ("add", "sub"):
            return self._sum(operands[0]).plus(self._sum(operands[1]), 1 if op == "add" else -1)
        if op == "mul" and 0 in (x.number for x in operands):  # wherever that is defined
            return Sum.constant(0)
        if op in ("mul", "div") and (factor := operands[1].number):
            return self._sum(operands[0]).scaled(factor if op == "mul" else 1 / factor)
        if op == "mul" and (factor := operands[0].number):
            return self._sum(operands[1]).scaled(factor)
        return None

    def _smooth(self, op: str, param: Any, a: Value, interval: int) -> Form:
        form, within = self.form(a), self.interval(a)
        return series.smooth(self._algebra, self._boxes, op, param, form, within, interval)

    def _provided(self, condition: int, x: Value, interval: int) -> Form:
        """The form of `x` where the condition surely holds, and else the interval."""
        s = self._algebra
        terms, sure = [(s.one, self.form(x))], s.emit("first", condition)
        form = series.or_interval(s, sure, terms, s.zero, s.zero, interval)
        form.remainder.culprits = self._by_width(x.mask)
        return form

    # The rules take the interval of the result, the parameter and the operands.

    def _quotient(self, _: int, __: Any, a: Value, b: Value, *___: Value) -> Form:
        """Near a pole the reciprocal has no bound, and so its remainder has none either."""
        if b not in self._reciprocals:
            interval = self._boxes.div(self._boxes.one, self.interval(b))
            inverse = Sum.of(self._smooth("power", Fraction(-1), b, interval))
            self._reciprocals[b] = Value(interval, b.mask, inverse, whole=b.whole)
        return self.form(self.apply("mul", a, self._reciprocals[b]))

    def _chord(self, d: Value) -> tuple[int, int]:
        """A slope in [-1, 1] and a height, such that `|d| - slope * d` lies from 0 to the height.

        It is convex in d, and so greatest at an end.
        """
        s, interval = self._algebra, self.interval(d)
        above = s.emit("max", s.emit("second", interval), s.zero)
        below = s.emit("max", s.emit("neg", s.emit("first", interval)), s.zero)
        up, down = (s.emit("min", end, s.constant(_FAR)) for end in (above, below))
        width = s.emit("max", s.emit("add", up, down), s.constant(STEP_UNDERFLOW))
        slope = s.emit("div", s.emit("sub", up, down), width)
        right = s.plus_size(s.zero, s.emit("sub", s.one, slope), above)
        left = s.plus_size(s.zero, s.emit("add", s.one, slope), below)
        return slope, s.emit("max", left, right)

    def _kink(self, terms: list[tuple[int, Form]], height: int, d: Value) -> Form:
        """A combination, plus something from 0 to `height`."""
        s = self._algebra
        half = s.times(height, 0.5)
        finite = s.emit("lt", s.emit("abs", half), s.constant(math.inf))
        form = s.combination(terms, s.where(finite, half, s.zero), s.emit("abs", half))
        form.remainder.culprits = s.culprits(self.form(d))
        return form

    def _abs(self, _: int, __: Any, a: Value) -> Form:
        slope, height = self._chord(a)
        return self._kink([(slope, self.form(a))], height, a)

    def _extreme(self, sign: float, a: Value, b: Value) -> Form:
        """(a + b + sign * |a - b|) / 2."""
        s, (a, b) = self._algebra, (b, a) if a.number == 0 else (a, b)
        forms = [self.form(x) for x in (a, b) if x is a or x.number != 0]
        d = a if b.number == 0 else self.apply("sub", a, b)
        slope, height = self._chord(d)
        weights = (s.plus(s.constant(0.5), s.constant(0.5 * side), slope) for side in (sign, -sign))
        return self._kink(list(zip(weights, forms, strict=False)), s.times(height, 0.5 * sign), d)

    def _select(
        self, interval: int, _: Any, condition: Value, no: Value, yes: Value, *__: Value
    ) -> Form:
        """The branch that is sure, or else the mean of both, give or take half their difference.

        That difference is bounded by forms alone: a branch's interval holds only where it is taken.
        """
        s, forms = self._algebra, (self.form(no), self.form(yes))
        share = s.emit("midpoint", condition.interval)
        difference = Sum.of(forms[1]).plus(Sum.of(forms[0]), -1).form(s)
        apart = s.plus_size(s.reach(difference), s.one, s.centre(difference))
        doubt = s.emit("varies", condition.interval)
        error = s.plus_size(s.zero, doubt, s.times(apart, 0.5))
        terms = [(s.emit("sub", s.one, share), forms[0]), (share, forms[1])]
        useful = s.emit("lt", error, s.emit("radius", interval))
        form = series.or_interval(s, useful, terms, s.zero, error, interval)
        form.remainder.culprits = self._by_width(condition.mask)
        return form

    def _hypot(self, interval: int, _: Any, a: Value, b: Value) -> Form:
        squares = self.apply("add", self.apply("square", a), self.apply("square", b))
        return self._smooth("power", Fraction(1, 2), squares, interval)

    def _logaddexp(self, _: int, __: Any, a: Value, b: Value) -> Form:
        d = self.apply("sub", a, b)
        interval = self._boxes.logaddexp(self.interval(d), self._boxes.zero)
        excess = Value(interval, d.mask, Sum.of(self._smooth("softplus", None, d, interval)))
        return self.form(self.apply("add", b, excess))

    def _pow(self, interval: int, _: Any, x: Value, y: Value, *__: Value) -> Form:
        """NaN ** 0 and 1 ** NaN are 1, which any value of the undefined operand gives as well, if
        that is within its interval. Its form need not be, so those two are left to intervals."""
        boxes, base = self._boxes, self.interval(x)
        through_logarithm = self.apply("exp", self.apply("mul", y, self.apply("log", x)))
        special = boxes.or_(boxes.eq(base, boxes.one), boxes.eq(self.interval(y), boxes.zero))
        if x.number is not None and x.number != 1:
            special = boxes.zero  # then the base is defined, and the exponent has to be
        regular = boxes.and_(boxes.lt(boxes.zero, base), boxes.not_(special))
        return self._provided(regular, through_logarithm, interval)

    def _atan2(self, interval: int, _: Any, y: Value, x: Value, *__: Value) -> Form:
        """With a point (c, d) of the box, the angle is that of the point plus the arctangent of
        (c y - d x) / (c x + d y), if that divisor is positive and the box avoids the cut."""
        s, boxes = self._algebra, self._boxes
        across, up = self.interval(x), self.interval(y)
        c, d = (Value(series.ball(s, side)[0], 0) for side in (across, up))
        cross = self.apply("sub", self.apply("mul", c, y), self.apply("mul", d, x))
        dot = self.apply("add", self.apply("mul", c, x), self.apply("mul", d, y))
        there = Value(boxes.atan2(d.interval, c.interval, boxes.zero, boxes.zero, False), 0)
        angle = self.apply("add", there, self.apply("atan", self.apply("div", cross, dot)))
        bounded = s.emit(
            "lt", s.add(*(s.emit("radius", v) for v in (across, up))), s.constant(_FAR)
        )
        clear = boxes.or_(boxes.lt(boxes.zero, across), boxes.lt(boxes.zero, boxes.abs(up)))
        regular = boxes.and_(boxes.and_(clear, bounded), boxes.lt(boxes.zero, self.interval(dot)))
        return self._provided(regular, angle, interval)

    def _remainder(self, rounding: str, interval: int, a: Value, b: Value) -> Form:
        """`a - b * q`, while the whole quotient q stays the same."""
        s, boxes = self._algebra, self._boxes
        q = Value(s.emit(rounding, boxes.div(self.interval(a), self.interval(b))), 0)
        steady = boxes.not_(s.emit("varies", q.interval))
        return self._provided(steady, self.apply("sub", a, self.apply("mul", b, q)), interval)

    def _table(self, op: str, interval: int, table: Any, a: Value) -> Form:
        """By the mean-value theorem, about a point of the operand's interval."""
        s, boxes, within = self._algebra, self._boxes, self.interval(a)
        point = Value(series.ball(s, within)[0], 0)
        around = s.emit("hull", within, point.interval)
        slope = Value(boxes.encode(f"{op}_slope", [around], table), a.mask)
        rise = self.apply("mul", slope, self.apply("sub", a, point))
        line = self.apply("add", self.apply(op, point, param=table), rise)
        useful = s.emit("lt", s.error(self.form(line)), s.emit("radius", interval))
        return self._provided(useful, line, interval)

    # Equations.

    def _root(self, interval: int, param: tuple[Equations, int], bundle: Value) -> Form:
        """The better of a proved fixed point, and one step of Newton's method with what that
        leaves on the root's interval."""
        s, (equations, i) = self._algebra, param
        _, rests, regular = self._boxes.solution(equations, bundle.interval).linearisation
        step = Value(interval, bundle.mask, Sum.of(self._first_step(equations, bundle)[i]))
        found, rest = self._fixed_point(equations, bundle), Value(int(rests.ids[i]), bundle.mask)
        line = self.apply("add", step, rest)
        useful = s.emit("lt", s.error(self.form(line)), s.emit("radius", interval))
        form = self._provided(s.emit("min", useful, int(regular.ids)), line, interval)
        if found is None:
            return form
        for blamed in (form, self.form(rest)) if found.culprits else ():
            blamed.remainder.culprits = found.culprits
        worse = s.emit("le", s.error(form), s.error(found.forms[i]))
        share = s.where(worse, s.zero, found.proved)
        terms = [(share, found.forms[i]), (s.emit("sub", s.one, share), form)]
        return s.combination(terms, s.zero, s.zero)

    def _first_step_of(self, equations: Equations, bundle: Value) -> list[Form]:
        """`c - C r(c, p)`"""
        s, solution = self._algebra, self._boxes.solution(equations, bundle.interval)
        centre = solution.centre.ids.tolist()
        *found, _ = self._run(equations.values, equations, [Value(c, 0) for c in centre], bundle)
        forms, rows = list(map(self.form, found)), (-solution.inverse).ids.tolist()
        return [
            s.combination(list(zip(row, forms, strict=True)), c, s.zero)
            for row, c in zip(rows, centre, strict=True)
        ]

    def _fixed_point_of(self, equations: Equations, bundle: Value) -> roots.Solved | None:
        """None if the further offsets would take too many coefficients."""
        s, boxes, offset = self._algebra, self._boxes, self._offsets
        fits = math.comb(offset + equations.unknowns + s.degree, s.degree) <= MOST_COEFFICIENTS
        if not (s.degree and bundle.mask and fits and switches.applies("fixed_points")):
            return None
        line = boxes.between((-math.inf, math.inf))

        def residuals(forms: list[Form]) -> tuple[list[Form], int]:
            unknowns = [
                Value(s.narrowed(line, y), bundle.mask, Sum.of(y), whole=False) for y in forms
            ]
            *found, steady = self._run(equations.steady_values, equations, unknowns, bundle)
            usable = steady.interval
            if equations.method == "bracket":  # in there, any change of sign is the root
                (low, high), (y,) = self._bundles[bundle][:2], unknowns
                margins = (
                    self.interval(self.apply("sub", *pair)) for pair in ((y, low), (high, y))
                )
                usable = boxes.and_(*(boxes.le(boxes.zero, margin) for margin in margins))
            return list(map(self.form, found)), s.emit("first", usable)

        first = self._first_step(equations, bundle)
        inverse = boxes.solution(equations, bundle.interval).inverse.ids.tolist()
        self._offsets += equations.unknowns  # a root within the residual needs others
        found = roots.solved(s, residuals, first, inverse, offset)
        self._offsets = offset
        return found

    def _solvable(self, interval: int, equations: Equations, bundle: Value) -> int:
        """In a bracket, that is a matter of its ends."""
        found = equations.method != "bracket" and self._fixed_point(equations, bundle)
        return self._boxes.or_(interval, found.proved) if found else interval

    def _run(
        self, program: Program, equations: Equations, unknowns: list[Value], bundle: Value
    ) -> list[Value]:
        values = [*unknowns, *self._bundles[bundle][equations.starts :]]
        for op, operands, param in program.nodes[program.n :]:
            values.append(self.apply(op, *(values[x] for x in operands), param=param))
        return [values[x] for x in program.outputs]


_RULES: dict[str, Callable[..., Form]] = {
    "div": Operations._quotient,
    "div_through_pole": Operations._quotient,
    "abs": Operations._abs,
    "max": lambda self, _, __, a, b: self._extreme(1, a, b),
    "min": lambda self, _, __, a, b: self._extreme(-1, a, b),
    "select": Operations._select,
    "join": Operations._select,
    "hypot": Operations._hypot,
    "logaddexp": Operations._logaddexp,
    "pow": Operations._pow,
    "atan2": Operations._atan2,
    "mod": lambda self, interval, _, a, b: self._remainder("floor", interval, a, b),
    "rem": lambda self, interval, _, a, b: self._remainder("trunc", interval, a, b),
    "broken_line": lambda self, *rest: self._table("broken_line", *rest),
    "spline": lambda self, *rest: self._table("spline", *rest),
    "root": Operations._root,
}
