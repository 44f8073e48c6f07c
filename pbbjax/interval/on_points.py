"""The instructions for each operation of a graph in plain floating point."""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, partial, reduce
from typing import Any

from pbbjax.graph import Program, log_mean, stirling
from pbbjax.graph.equations import Equations
from pbbjax.graph.splines import Piece, Spline
from pbbjax.interval.rules import PLAIN
from pbbjax.interval.tape import Assembler

Table = tuple[tuple[float, ...], tuple[float, ...]]  # the knots of a broken line, and its values


class Encoder:
    """Has a method for each operation, named after it, that takes its operands and parameter."""

    fuses = True  # whether `weighted` does what two products with constants and a sum would

    def __init__(self, assembler: Assembler) -> None:
        self.assembler, self.emit = assembler, assembler.emit
        self.bundles: dict[int, list[int]] = {}  # the values in each
        self._bundled: dict[tuple[int, ...], int] = {}
        self.known: dict[int, float] = {}  # the values that are finite constants
        self.integers: set[int] = set()  # their quotients get rounded, so exact ones must stay so

    def encode(self, op: str, operands: list[int], param: Any) -> int:
        method = getattr(self, f"{op}_" if op in ("and", "or", "not") else op, None)
        if method is None:
            return self.function(op, *operands)
        return method(*operands) if param is None else method(*operands, param=param)

    def function(self, op: str, *operands: int) -> int:
        """An operation without a method."""
        raise NotImplementedError

    def constant(self, param: float) -> int:
        raise NotImplementedError

    def variable(self, param: int) -> int:
        return param

    def run(self, program: Program, inputs: Sequence[int]) -> list[int]:
        """The outputs of a program that an operation stands for."""
        values = list(inputs)
        for op, operands, param in program.nodes[program.n :]:
            values.append(self.encode(op, [values[x] for x in operands], param))
        return [values[x] for x in program.outputs]

    def bundle(self, *operands: int) -> int:
        """A zero that no other value shares, since its own number is part of it."""
        if operands not in self._bundled:
            value = self._bundled[operands] = self.emit("fill", 0, 0, 0.0, self.assembler.count)
            self.bundles[value] = [x for part in operands for x in self.bundles.get(part, [part])]
        return self._bundled[operands]

    def log_gamma(self, a: int, param: int) -> int:
        return self.run(stirling.log_gamma(param), [a])[0]

    def atanh_ratio(self, a: int, param: int) -> int:
        return self.run(log_mean.atanh_ratio(param), [a])[0]

    def x_log_x(self, a: int) -> int:
        return self.encode("mul", [a, self.function("log", a)], None)

    def and_(self, a: int, b: int) -> int:
        return self.emit("min", a, b)

    def or_(self, a: int, b: int) -> int:
        return self.emit("max", a, b)


class OnPoints(Encoder):
    """These values serve heuristics, and the check that floats do not overflow."""

    def __init__(self, assembler: Assembler) -> None:
        super().__init__(assembler)
        self._solve, self._sensitivities = cache(self._solved), cache(self._differentiated)

    def function(self, op: str, *operands: int) -> int:
        assert op in PLAIN, op
        return self.emit(op, *operands)

    def constant(self, param: float) -> int:
        if param == 0 and math.copysign(1, param) < 0:
            return self.emit("neg", self.constant(0.0))
        value = self.emit("fill", 0, 0, param)
        self.known[value] = param
        return value

    def between(self, param: tuple[float, float]) -> int:
        return self.constant(0.0 if param[0] == 0 else 0.5 * param[0] + 0.5 * param[1])

    def mul(self, a: int, b: int) -> int:
        for factor, other in ((a, b), (b, a)):
            if self.known.get(factor):
                return self.emit("times", other, other, self.known[factor])
        return self.emit("mul", a, b)

    def weighted(self, a: int, b: int, param: tuple[float, float]) -> int:
        return self.emit("weighted", a, b, *param)

    def square(self, a: int) -> int:
        return self.emit("mul", a, a)

    def integer_pow(self, a: int, param: int) -> int:
        result = a
        for bit in bin(param)[3:]:
            result = self.mul(self.square(result), a) if bit == "1" else self.square(result)
        return result

    def power(self, a: int, param: Fraction) -> int:
        if abs(param) != Fraction(1, 2):
            return self.emit("pow", a, self.constant(float(param)))
        root = self.emit("sqrt", a)
        return root if param > 0 else self.emit("div", self.constant(1.0), root)

    def hypot(self, a: int, b: int) -> int:
        sizes = self.emit("abs", a), self.emit("abs", b)
        larger = self.emit("max", *sizes)
        ratio = self.cosine(self.emit("min", *sizes), larger)
        return self.mul(larger, self.emit("sqrt", self._plus(self.square(ratio), 1.0)))

    def logaddexp(self, a: int, b: int) -> int:
        larger = self.emit("max", a, b)
        distance = self.emit("sub", self.emit("min", a, b), larger)
        distance = self.emit("only", distance, self.not_(self.eq(a, b)))
        return self.emit("add", larger, self.emit("log1p", self.emit("exp", distance)))

    def cosine(self, a: int, b: int) -> int:
        return self.emit("chain", a, self.emit("div", self.constant(1.0), b))

    def mod(self, a: int, b: int) -> int:
        return self.emit("sub", a, self.mul(b, self.emit("floor", self.emit("div", a, b))))

    def rem(self, a: int, b: int) -> int:
        return self.emit("sub", a, self.mul(b, self.emit("trunc", self.emit("div", a, b))))

    def sinc(self, a: int, param: int) -> int:
        """With t = pi a and s = sin(t) / t: t s[k] + k s[k - 1] = sin[k] t, and a series near 0."""
        t, far = self.mul(a, self.constant(math.pi)), self.constant(0.0)
        for k in range(param + 1):
            top = self.mul(
                self.emit("cos" if k % 2 else "sin", t), self.constant((-1.0) ** (k // 2))
            )
            far = self.emit("div", self.emit("sub", top, self.mul(far, self.constant(k))), t)
        near = self.constant(0.0)
        for term in reversed(sinc_series(param, 8)):
            near = self._plus(self.mul(near, t), term)
        small = self.emit("lt", self.emit("abs", t), self.constant(0.03))
        return self.mul(self.select(small, far, near), self.constant(math.pi**param))

    def broken_line(self, a: int, param: Table) -> int:
        knots, values = param
        inside = self.emit(
            "min", self.emit("max", a, self.constant(knots[0])), self.constant(knots[-1])
        )
        lines = [
            self._plus(self.mul(self._plus(inside, -knot), self.constant(slope)), value)
            for knot, value, slope in zip(knots, values, _slopes(param), strict=False)
        ]
        return self._by_segment(a, knots[1:-1], lines)

    def broken_line_slope(self, a: int, param: Table) -> int:
        return self._by_segment(
            a, param[0], [self.constant(s) for s in (0.0, *_slopes(param), 0.0)]
        )

    def spline(self, a: int, param: Spline) -> int:
        return self._piecewise(a, param.pieces)

    def spline_slope(self, a: int, param: Spline) -> int:
        return self._piecewise(a, param.slopes)

    def _piecewise(self, a: int, pieces: Sequence[Piece]) -> int:
        cases = []
        for piece in pieces:
            run, (*rest, last) = self._plus(a, -piece.origin), map(float, piece.coefficients)
            value = self.constant(last)
            for coefficient in reversed(rest):
                value = self._plus(self.mul(value, run), coefficient)
            cases.append(value)
        return self._by_segment(a, [piece.start for piece in pieces[1:]], cases)

    def root(self, bundle: int, param: tuple[Equations, int]) -> int:
        return self._solve(param[0], bundle)[param[1]]

    def root_slope(self, bundle: int, param: tuple[Equations, int, int]) -> int:
        equations, i, j = param
        return self._sensitivities(equations, bundle)[j * equations.unknowns + i]

    def placeholder(self, low: int, high: int, param: int) -> int:
        return self.constant(math.nan)

    def iterated(self, equations: Equations, inputs: list[int]) -> list[int]:
        """The unknowns after the last iteration, whether or not that has converged."""
        state = self.run(equations.iteration.first, inputs)
        for _ in range(equations.iterations):
            state = self.run(equations.iteration.step, [*state, *inputs[equations.starts :]])
        return state[: equations.unknowns]

    def _solved(self, equations: Equations, bundle: int) -> list[int]:
        inputs = self.bundles[bundle]
        roots = self.iterated(equations, inputs)
        (found,) = self.run(equations.plausible, [*roots, *inputs])
        return [self.select(found, self.constant(math.nan), root) for root in roots]

    def _differentiated(self, equations: Equations, bundle: int) -> list[int]:
        parameters = self.bundles[bundle][equations.starts :]
        return self.run(equations.sensitivities, [*self._solve(equations, bundle), *parameters])

    def _by_segment(self, a: int, edges: Sequence[float], cases: list[int]) -> int:
        passed = (self.emit("le", self.constant(edge), a) for edge in edges)
        return reduce(
            lambda old, new: self.select(new[0], old, new[1]),
            zip(passed, cases[1:], strict=True),
            cases[0],
        )

    def restrict(self, a: int, param: Any) -> int:
        return a

    def whole(self, a: int, param: Any) -> int:
        return self.emit("only", a, self.eq(a, a))

    def eq(self, a: int, b: int) -> int:
        return self.and_(self.emit("le", a, b), self.emit("le", b, a))

    def is_nan(self, a: int) -> int:
        return self.not_(self.eq(a, a))

    def not_(self, a: int) -> int:
        return self.emit("sub", self.constant(1.0), a)

    def select(self, condition: int, no: int, yes: int) -> int:
        parts = map(partial(self.emit, "only"), (no, yes), (self.not_(condition), condition))
        return self.emit("add", *parts)

    join = select

    def step(self, a: int, b: int) -> int:
        both = self.emit("add", self.emit("lt", b, a), self.emit("le", b, a))
        return self.mul(both, self.constant(0.5))

    def abs_slope(self, a: int) -> int:
        return self.emit("sign", a)

    def _plus(self, a: int, number: float) -> int:
        return self.emit("add", a, self.constant(number))


def _slopes(table: Table) -> list[float]:
    points = itertools.pairwise(zip(*table, strict=True))
    return [(q - p) / (b - a) for (a, p), (b, q) in points]


def sinc_series(order: int, terms: int) -> list[float]:
    """The first Taylor coefficients at 0 of a derivative of sin(t) / t, each rounded once."""
    return [
        (-1) ** (k // 2) / ((k + 1) * math.factorial(k - order)) if k % 2 == 0 else 0.0
        for k in range(order, order + terms)
    ]
