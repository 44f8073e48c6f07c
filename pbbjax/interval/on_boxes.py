"""The instructions for each operation of a graph on intervals.

The graph has its domains spelt out, so every rule here is total: it encloses the operation where
that is defined, and gives some interval, never NaN, where it is not.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cache, partial, reduce
from typing import Any

from pbbjax.graph.equations import Equations
from pbbjax.graph.splines import Piece, Spline
from pbbjax.graph.stirling import LOWEST, LOWEST_AT
from pbbjax.interval.on_points import Encoder, Table, sinc_series
from pbbjax.interval.roots import Solution
from pbbjax.interval.rounding import HUGE, INF, TINY, ULP
from pbbjax.interval.rules.elementary import PI
from pbbjax.interval.tape import Assembler
from pbbjax.operations import STAIRCASES, table
from pbbjax.operations.elementary import POW_ULPS
from pbbjax.operations.record import Monotone
from pbbjax.rounding import rounded

_MONOTONE = table(lambda op: op.monotone) | {"sqrt": Monotone(1, domain=(0, INF))}
_AS_INSTRUCTION = STAIRCASES | {"min", "max", "step", "varies", "steep", "midpoint"}


class OnBoxes(Encoder):
    def __init__(self, assembler: Assembler, sharp: bool) -> None:
        super().__init__(assembler)
        self._sharp, self.fuses = sharp, not sharp
        self.zero, self.one = self.constant(0.0), self.constant(1.0)
        self.solution = cache(self._solution)

    def function(self, op: str, *operands: int) -> int:
        if op in _AS_INSTRUCTION:
            return self.emit(op, *operands)
        return self._monotone(op, *operands)

    # Constants and arithmetic.

    def constant(self, param: float) -> int:
        if math.isnan(param) or param == 0:
            param = 0.0
        elif math.isinf(param):
            return self.between((HUGE, INF) if param > 0 else (-INF, -HUGE))
        elif abs(param) < TINY:
            return self.between((0.0, TINY) if param > 0 else (-TINY, 0.0))
        value = self.between((param, param))
        self.known[value] = param
        return value

    def between(self, param: tuple[float, float]) -> int:
        lo, hi = param  # a subnormal end would act as 0
        lo = (-TINY if lo < 0 else 0.0) if 0 < abs(lo) < TINY else lo
        hi = (TINY if hi > 0 else 0.0) if 0 < abs(hi) < TINY else hi
        return self.emit("load", 0, 0, lo, hi)

    def add(self, a: int, b: int) -> int:
        return self.emit("sum", a, b)

    def sub(self, a: int, b: int) -> int:
        return self.emit("difference", a, b)

    def neg(self, a: int) -> int:
        return self.emit("negate", a)

    def abs(self, a: int) -> int:
        return self.emit("magnitude", a)

    def mul(self, a: int, b: int) -> int:
        if self._sharp:
            return self.emit("sharp_product", a, b)
        for factor, other in ((a, b), (b, a)):
            if self.known.get(factor):
                return self.emit("scale", other, other, self.known[factor])
        return self.emit("product", a, b)

    chain = mul

    def weighted(self, a: int, b: int, param: tuple[float, float]) -> int:
        return self.emit("weighted_sum", a, b, *param)

    def div(self, a: int, b: int, *zeros: float) -> int:
        sharp = self._sharp or a in self.integers or b in self.integers
        return self.emit("sharp_quotient" if sharp else "quotient", a, b, *zeros)

    def div_through_pole(self, a: int, b: int, minus_zero: int) -> int:
        """1 / 0 is an infinity with the sign of the zero."""
        if minus_zero in self.known:
            return self.div(a, b, 1.0, self.known[minus_zero])
        return self.select(minus_zero, self.div(a, b, 1.0, 0.0), self.div(a, b, 1.0, 1.0))

    def cosine(self, a: int, b: int) -> int:
        return self.restrict(self.div(a, b), (-1.0, 1.0))

    def square(self, a: int) -> int:
        return self.mul(self.abs(a), self.abs(a)) if self._sharp else self.emit("square", a)

    def integer_pow(self, a: int, param: int) -> int:
        def by_squaring(x: int) -> int:
            result = x
            for bit in bin(param)[3:]:
                result = self.mul(self.square(result), x) if bit == "1" else self.square(result)
            return result

        return self._rising(by_squaring, a) if param % 2 else by_squaring(self.abs(a))

    def mod(self, a: int, b: int) -> int:
        rest = self.sub(a, self.mul(b, self.emit("floor", self.div(a, b))))
        return self._within(rest, self.emit("hull", b, self.zero))

    def rem(self, a: int, b: int) -> int:
        rest = self.sub(a, self.mul(b, self.emit("trunc", self.div(a, b))))
        rest = self._within(rest, self.emit("hull", b, self.neg(b)))
        return self._within(rest, self.emit("hull", a, self.zero))

    # Elementary functions.

    def _monotone(self, op: str, a: int) -> int:
        f = _MONOTONE[op]
        a, (point, level) = self.restrict(self.abs(a) if f.even else a, f.domain), f.anchor
        raw = self.emit(op, a if f.increasing else self.emit("swap", a))
        rising, point = (a, point) if f.increasing else (self.neg(a), -point)
        return self.restrict(self.emit("widen", raw, rising, f.ulps, point, level), f.image)

    def power(self, a: int, param: Fraction) -> int:
        if param < 0:
            return self.div(self.one, self.power(a, -param))
        a = self.emit("abs", self.restrict(a, (0.0, INF)))
        if param == Fraction(1, 2):
            root = self._monotone("sqrt", a)
            return self.emit("sharp_root", root, a) if self._sharp else root
        # An error d in the exponent changes the power by the factor exp(d log x), |log x| < 710.
        ulps = POW_ULPS + math.ceil(720 * abs(Fraction(float(param)) - param) * 2**52)
        raw = self.emit("pow", a, self.between((float(param),) * 2))
        return self.emit("widen", self.emit("widen", raw, a, ulps, 0.0, 0.0), a, 0.0, 1.0, 1.0)

    def pow(self, x: int, y: int, minus_zero: int | None = None) -> int:
        """A negative base counts only with a whole exponent, and gives plus or minus |x| ** y."""
        right = self.emit("positive_power", self.restrict(x, (0.0, INF)), y)
        if self.known.get(x, 0) > 0:
            return right
        size = self.emit("positive_power", self.restrict(self.neg(x), (0.0, INF)), y)
        half = self.emit("sharp_product", y, self.constant(0.5))
        left = self.select(self.eq(self.emit("floor", half), half), self.neg(size), size)
        negative = self.lt(x, self.zero)
        if minus_zero is not None:  # (-0.0) ** -1 is -inf
            signed = self.and_(self.and_(minus_zero, self.le(x, self.zero)), self.between((0, 1)))
            negative = self.or_(negative, signed)
        return self.select(self.and_(negative, self.eq(self.emit("floor", y), y)), right, left)

    def sin(self, a: int) -> int:
        return self.emit("wave", self.emit("sin", a), a, 0.25)

    def cos(self, a: int) -> int:
        return self.emit("wave", self.emit("cos", a), a, 0.0)

    def tan(self, a: int) -> int:
        return self.emit("tangent", self.emit("tan", a), a)

    def atan2(self, y: int, x: int, signed_y: int, signed_x: int, param: bool) -> int:
        """Away from the cut along the negative x axis, the extreme angles are at corners.

        Zeros count as +0.0, and a possible -0.0 as lying across the cut. With `param`, the origin
        does not count.
        """
        y, x = (self.emit("add", side, self.zero) for side in (y, x))
        corners = []
        for across in (x, self.emit("swap", x)):
            angles = self.emit("atan2", y, across)
            sizes = self.emit("max", self.emit("abs", y), self.emit("abs", across))
            counts = self.emit("lt", self.zero, sizes) if param else self.one
            corners += [
                self.emit("when", self.emit(end, angles), self.emit(end, counts))
                for end in ("low", "high")
            ]
        origin = self.sure(self.eq(self.emit("max", self.abs(y), self.abs(x)), self.zero))
        angle = self.emit("angle", self.select(origin, self._hull(corners), self.zero), y)
        left = self.or_(self.lt(x, self.zero), self.and_(self.eq(x, self.zero), signed_x))
        on_axis = self.and_(self.eq(y, self.zero), left)
        cut = self.and_(on_axis, self.or_(self.lt(y, self.zero), signed_y))
        edges = (((PI.lo, PI.hi), on_axis), ((-PI.hi, -PI.lo), cut))
        return self._hull([angle, *(self.emit("when", self.between(e), c) for e, c in edges)])

    def hypot(self, a: int, b: int) -> int:
        root = self.power(self.add(self.square(a), self.square(b)), Fraction(1, 2))
        # max(|a|, |b|) and |a| + |b| take over where the squares underflow or overflow.
        sizes = self.abs(a), self.abs(b)
        return self._within(root, self.emit("span", self.emit("max", *sizes), self.add(*sizes)))

    def logaddexp(self, a: int, b: int) -> int:
        def at(p: int, q: int) -> int:
            rest = self._monotone("exp", self.neg(self.abs(self.sub(p, q))))
            return self.add(self.emit("max", p, q), self._monotone("log1p", rest))

        return self._rising(at, a, b)

    def sinc(self, a: int, param: int) -> int:
        """The derivative of the given order of sinc(x) = s(pi x), where s(t) = sin(t) / t."""
        pi = self.between((PI.lo, PI.hi))
        t = self.mul(a, pi)

        def number(value: float) -> int:
            return self.between((value - abs(value) * ULP, value + abs(value) * ULP))

        def limit(k: int, divisor: int = 1) -> int:
            """|s[k]| <= 1 / (k + 1): it is the integral of u**k cos(u t + k pi / 2) on [0, 1]."""
            size = (1 + 2 * ULP) / ((k + 1) * divisor) if k else 1.0
            return self.between((-size, size))

        # Differentiating t s = sin t gives t s[k] + k s[k - 1] = sin[k] t.
        far = self.zero
        for k in range(param + 1):
            top = self.cos(t) if k % 2 else self.sin(t)
            top = self.neg(top) if k % 4 >= 2 else top
            far = self.div(self.sub(top, self.mul(self.constant(k), far)), t)
        terms = 6  # of Taylor's series at 0, whose remainder `limit` bounds
        near = limit(param + terms, math.factorial(terms))
        for term in reversed(sinc_series(param, terms)):
            near = self.add(self.mul(near, t), number(term))
        far = self.select(self.may(self.eq(t, self.zero)), far, near)
        return reduce(self.mul, [pi] * param, self._within(self._within(near, far), limit(param)))

    def log_gamma(self, a: int, param: int) -> int:
        """It is convex, with one minimum. Its derivatives rise and fall by turns."""
        a, at = self.restrict(a, (0.0, INF)), partial(super().log_gamma, param=param)
        left, right = (at(self.emit(end, a)) for end in ("low", "high"))
        if param:
            return self.emit("span", left, right) if param % 2 else self.emit("span", right, left)
        bottom = self.emit("when", self.constant(LOWEST), self.eq(a, self.between(LOWEST_AT)))
        return self.restrict(self._hull([left, right, bottom]), (LOWEST, INF))

    def atanh_ratio(self, a: int, param: int) -> int:
        at, least = partial(super().atanh_ratio, param=param), 0.0 if param else 1.0
        return self.restrict(self._rising(at, self.restrict(a, (0.0, 1.0))), (least, INF))

    def x_log_x(self, a: int) -> int:
        """It is convex, and least at 1 / e. At 0, the product of intervals gives its limit."""
        a, at = self.restrict(a, (0.0, INF)), super().x_log_x
        low, high = math.exp(-1) * (1 - 4 * ULP), math.exp(-1) * (1 + 4 * ULP)
        bottom = self.emit("when", self.constant(-high), self.eq(a, self.between((low, high))))
        return self._hull([*(at(self.emit(end, a)) for end in ("low", "high")), bottom])

    # Tables.

    def broken_line(self, a: int, param: Table) -> int:
        knots, values = param
        a, lines = self.restrict(a, (knots[0], knots[-1])), []
        for i, slope in enumerate(self._slopes(param)):
            start, stop = map(self.constant, knots[i : i + 2])
            run = self.sub(self.restrict(a, (knots[i], knots[i + 1])), start)
            line = self.add(self.constant(values[i]), self.mul(run, slope))
            line = self.restrict(line, (min(values[i : i + 2]), max(values[i : i + 2])))
            lines.append(self.emit("when", line, self.and_(self.le(start, a), self.le(a, stop))))
        return self._hull(lines)

    def broken_line_slope(self, a: int, param: Table) -> int:
        """A box that only touches a knot lies on one side of it."""
        after = [self.one, *(self.emit("step", a, self.constant(k)) for k in param[0]), self.zero]
        slopes = [self.zero, *self._slopes(param), self.zero]
        meets = (self.and_(start, self.not_(stop)) for start, stop in itertools.pairwise(after))
        return self._hull(map(partial(self.emit, "when"), slopes, meets))

    def _slopes(self, table: Table) -> list[int]:
        knots, values = ([self.constant(x) for x in column] for column in table)
        return [
            self.div(self.sub(values[i + 1], values[i]), self.sub(knots[i + 1], knots[i]))
            for i in range(len(knots) - 1)
        ]

    def spline(self, a: int, param: Spline) -> int:
        def meets(piece: Piece) -> int:
            start, stop = map(self.constant, (piece.start, piece.stop))
            return self.and_(self.le(start, a), self.le(a, stop))

        return self._piecewise(a, param.pieces, param.limits[0], map(meets, param.pieces))

    def spline_slope(self, a: int, param: Spline) -> int:
        knots = (self.constant(piece.start) for piece in param.pieces[1:])
        after = [self.one, *(self.emit("step", a, knot) for knot in knots), self.zero]
        meets = (self.and_(start, self.not_(stop)) for start, stop in itertools.pairwise(after))
        return self._piecewise(a, param.slopes, param.limits[1], meets)

    def _piecewise(
        self, a: int, pieces: Sequence[Piece], limits: Sequence[Any], meets: Iterable[int]
    ) -> int:
        parts = []
        for piece, ends, met in zip(pieces, limits, meets, strict=True):
            run = self.sub(self.restrict(a, (piece.start, piece.stop)), self.constant(piece.origin))
            *rest, value = (
                self.between((rounded(c, -1), rounded(c, 1))) for c in piece.coefficients
            )
            for coefficient in reversed(rest):
                value = self.add(self.mul(value, run), coefficient)
            if ends:
                value = self.restrict(value, (rounded(ends[0], -1), rounded(ends[1], 1)))
            parts.append(self.emit("when", value, met))
        return self._hull(parts)

    # Equations.

    def _solution(self, equations: Equations, bundle: int) -> Solution:
        return Solution(self, equations, self.bundles[bundle])

    def root(self, bundle: int, param: tuple[Equations, int]) -> int:
        return int(self.solution(param[0], bundle).roots.ids[param[1]])

    def root_slope(self, bundle: int, param: tuple[Equations, int, int]) -> int:
        return int(self.solution(param[0], bundle).linearisation.slopes.ids[param[1:]])

    def solvable(self, bundle: int, param: Equations) -> int:
        return int(self.solution(param, bundle).solvable.ids)

    def root_leaps(self, bundle: int, param: Equations) -> int:
        return int((~self.solution(param, bundle).linearisation.regular).ids)

    def placeholder(self, low: int, high: int, param: int) -> int:
        return self.emit("hull", low, high)

    # Conditions and choices. A comparison with an undefined operand is false.

    def lt(self, a: int, b: int, *defined: int) -> int:
        return reduce(self.and_, defined, self.emit("lt", self.emit("swap", a), b))

    def le(self, a: int, b: int, *defined: int) -> int:
        return reduce(self.and_, defined, self.emit("le", self.emit("swap", a), b))

    def eq(self, a: int, b: int, *defined: int) -> int:
        return self.and_(self.le(a, b, *defined), self.le(b, a))

    def not_(self, a: int) -> int:
        return self.emit("sub", self.one, self.emit("swap", a))

    def sure(self, condition: int) -> int:
        return self.emit("low", condition)

    def may(self, condition: int) -> int:
        return self.emit("high", condition)

    def select(self, condition: int, no: int, yes: int, *steady: int) -> int:
        cases = self.emit("when", no, self.not_(condition)), self.emit("when", yes, condition)
        return self.emit("hull", *cases)

    join = select

    def leap(self, jumps: int) -> int:
        return self.select(jumps, self.zero, self.between((-INF, INF)))

    def restrict(self, a: int, param: Any) -> int:
        lo, hi = param
        a = self.emit("max", a, self.emit("low", self.constant(lo))) if lo > -INF else a
        return self.emit("min", a, self.emit("high", self.constant(hi))) if hi < INF else a

    def whole(self, a: int, *defined: int, param: tuple[float, float]) -> int:
        """What NaN becomes as an integer is left open."""
        a = self.select(defined[0], self.between((-INF, INF)), a) if defined else a
        self.integers.add(integer := self.emit("whole", a, a, *param))
        return integer

    def abs_slope(self, a: int) -> int:
        right = self.emit("step", a, self.zero)
        return self.emit("sub", self.emit("add", right, right), self.one)

    def _hull(self, parts: Iterable[int]) -> int:
        return reduce(partial(self.emit, "hull"), parts)

    def _within(self, a: int, known: int) -> int:
        """`a`, narrowed by another enclosure of the same number."""
        return self.emit(
            "min", self.emit("max", a, self.emit("low", known)), self.emit("high", known)
        )

    def _rising(self, function: Callable[..., int], *operands: int) -> int:
        """A function that rises in each operand, from its enclosures at the two corners."""
        corners = ([self.emit(end, x) for x in operands] for end in ("low", "high"))
        return self.emit("span", *itertools.starmap(function, corners))
