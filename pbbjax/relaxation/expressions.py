"""Linear expressions in exact fractions, and the columns, rows and auxiliaries that they become."""

import math
from collections.abc import Hashable
from fractions import Fraction
from typing import Any

import numpy as np

from pbbjax import rounding
from pbbjax.presolve.sums import accumulate, key_of, scaled
from pbbjax.relaxation.extended import LARGEST, SMALLEST, Auxiliary, Extended, Kind, LinearRow

# The factor of each column, of `ONE`, and of each product of two of an extension's `factors`.
Expression = dict[Any, Fraction]
ONE = -1
ZERO, UNIT = Fraction(0), Fraction(1)
MAX_COLUMNS = 8000  # besides the variables


class Unsuitable(Exception):
    """The model is too large, or too badly scaled, for a linear program to help."""


def columns_of(expr: Expression) -> list[int]:
    """Of an expression without products."""
    return sorted(key for key in expr if key != ONE)


def normalised(expr: Expression) -> tuple[Fraction, Expression]:
    """A factor, and the expression that it multiplies, which starts with 1 times a column."""
    first = expr[columns_of(expr)[0]]
    return first, expr if first == 1 else scaled(expr, 1 / first)


def without_constant(expr: Expression) -> Expression:
    return {key: value for key, value in expr.items() if key != ONE}


def rounded(value: Fraction, way: int) -> float:
    """A float at or above `value` for a `way` of 1, and at or below it for -1."""
    if value * way > LARGEST:
        return way * math.inf
    if abs(value) > LARGEST:
        raise Unsuitable
    if 0 < abs(value) < SMALLEST:
        return way * SMALLEST
    return rounding.rounded(value, way)


class Extension:
    """Collects an extended formulation. Equal expressions and equal terms share one column."""

    def __init__(
        self, lower: np.ndarray, upper: np.ndarray, granularity: np.ndarray, m: int
    ) -> None:
        """`granularity` is that of the variables and then of the objectives."""
        self.n, self.m = len(lower), m
        self.seeks_bounds = False  # then an error that grows with the columns must have a sign
        self.lower, self.upper = [*lower, *[-np.inf] * m], [*upper, *[np.inf] * m]
        self.granularity = list(granularity)
        self.depth = [0] * len(self.granularity)  # how deeply auxiliaries are nested in each column
        self.factors: list[Expression] = []
        self.steps: list[Auxiliary | LinearRow] = []
        self._known: dict[Hashable, int] = {}
        self._sums: dict[Hashable, Expression] = {}  # normalised, in terms of their first column
        self._limits: dict[Hashable, tuple[Expression, list[Any]]] = {}

    def new_column(self, lower: float = -np.inf, upper: float = np.inf) -> int:
        if len(self.lower) - self.n >= MAX_COLUMNS:
            raise Unsuitable
        self.lower.append(lower)
        self.upper.append(upper)
        self.granularity.append(0.0)
        self.depth.append(0)
        return len(self.lower) - 1

    def column(self, expr: Expression) -> int:
        """The column that equals an expression without products."""
        if len(expr) == 1 and ONE not in expr and next(iter(expr.values())) == 1:
            return next(iter(expr))
        key = key_of(expr)
        if key not in self._known:
            self._known[key] = self.new_column()
            self.define(self._known[key], expr)
        return self._known[key]

    def define(self, column: int, expr: Expression) -> None:
        """A sum that comes again, scaled or shifted, is tied to its first column.

        Otherwise splitting or narrowing one of the two would leave the other as it is.
        """
        if len(columns_of(expr)) > 1:
            factor, core = normalised(without_constant(expr))
            shift = expr.get(ONE, ZERO)
            key, constant = key_of(core), {ONE: UNIT}
            if key in self._sums:
                expr = accumulate(scaled(self._sums[key], factor), constant, shift)
            elif column >= self.n + self.m:  # an objective's column serves nothing else
                self._sums[key] = accumulate({column: 1 / factor}, constant, -shift / factor)
        rest = -expr.get(ONE, ZERO)
        self.depth[column] = max((self.depth[u] for u in expr if u != ONE), default=0)
        self.row(expr, rest, rest, defined=column)

    def auxiliary(
        self, kind: Kind, *operands: int, detail: Any = None, key: Hashable = None
    ) -> int:
        """`key` tells one `detail` from another."""
        key = kind, operands, key
        if key not in self._known:
            self._known[key] = self.new_column(0.0 if kind == "share" else -np.inf)
            self.depth[-1] = 1 + max((self.depth[u] for u in operands), default=0)
            self.steps.append(Auxiliary(kind, self._known[key], operands, detail))
        return self._known[key]

    def known(self, kind: Kind, *operands: int) -> bool:
        return (kind, operands, None) in self._known

    def factor(self, expr: Expression) -> int:
        """The place of an expression in `factors`."""
        place = self._known.setdefault(("factor", key_of(expr)), len(self.factors))
        if place == len(self.factors):
            self.factors.append(expr)
        return place

    def require(self, expr: Expression) -> None:
        """That `expr <= 0`. Limits on the same sum, such as an equality's two, join in one row."""
        if not columns_of(expr):
            expr = accumulate({self.column({}): UNIT}, expr)
        factor, core = normalised(without_constant(expr))
        limits = self._limits.setdefault(key_of(core), (core, [None, None]))[1]
        limit, side = -expr.get(ONE, 0) / factor, int(factor > 0)
        limits[side] = limit if limits[side] is None else (max, min)[side](limits[side], limit)

    def require_floats(self, columns: np.ndarray, factors: np.ndarray, constant: Fraction) -> None:
        """That a weighted sum of different columns and a constant is at most 0."""
        if not ((abs(factors) > SMALLEST) & (abs(factors) < LARGEST)).all():
            raise Unsuitable
        order, exact = np.argsort(columns), np.ones(len(columns), bool)
        self.steps.append(
            LinearRow(columns[order], factors[order], exact, -np.inf, rounded(-constant, 1))
        )

    @property
    def limits(self) -> list[tuple[Expression, Any, Any]]:
        """The required expressions with their two limits, or None for no limit."""
        return [(expr, lower, upper) for expr, (lower, upper) in self._limits.values()]

    def row(
        self, expr: Expression, lower: Any, upper: Any, defined: int | None = None, **more: Any
    ) -> None:
        """Leaves out the expression's constant."""
        columns = columns_of(expr)
        factors = [expr[column] for column in columns]
        if defined is not None:
            columns, factors = [*columns, defined], [*factors, -UNIT]
        try:
            nearest = np.array(factors, float)
        except OverflowError:
            raise Unsuitable from None
        if not ((abs(nearest) > SMALLEST) & (abs(nearest) < LARGEST)).all():
            raise Unsuitable
        pairs = zip(nearest.tolist(), factors, strict=True)
        exact = np.array([a.as_integer_ratio() == b.as_integer_ratio() for a, b in pairs])
        low = -np.inf if lower is None else rounded(lower, -1)
        high = np.inf if upper is None else rounded(upper, 1)
        self.steps.append(
            LinearRow(np.array(columns), nearest, exact, low, high, defined is not None, **more)
        )

    def finish(self) -> Extended:
        for expr, lower, upper in self.limits:
            expr = self._sums.get(key_of(expr), expr)
            shift = expr.get(ONE, ZERO)
            self.row(expr, *(end if end is None else end - shift for end in (lower, upper)))
        lower, upper, granularity = np.array([self.lower, self.upper, self.granularity], float)
        return Extended(self.n, self.m, tuple(self.steps), lower, upper, granularity)
