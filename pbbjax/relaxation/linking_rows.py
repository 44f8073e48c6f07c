"""Rows between auxiliaries whose separate estimates would forget what they have in common."""

from collections.abc import Hashable
from fractions import Fraction

from pbbjax.operations import table
from pbbjax.presolve.sums import accumulate, key_of, scaled
from pbbjax.relaxation.expressions import (
    ONE,
    UNIT,
    ZERO,
    Expression,
    Extension,
    columns_of,
    normalised,
)

ROUNDINGS = table(lambda op: op.offset)


class LinkingRows:
    def __init__(self, extension: Extension) -> None:
        self._extension = extension
        self._ramps: dict[Hashable, Expression] = {}
        self._divisors: dict[int, Expression] = {}

    def kink(self, expr: Expression, ramp: Expression) -> None:
        """Notes that `ramp` is `max(expr, 0)`, and equates it with an earlier one of that kink."""
        if not columns_of(expr):
            return
        factor, core = normalised(expr)
        ramp = accumulate(scaled(ramp, 1 / abs(factor)), core if factor < 0 else {})
        first = self._ramps.setdefault(key_of(core), ramp)
        self._between(accumulate(dict(ramp), first, -UNIT), ZERO, ZERO)

    def rounding(self, op: str, rounded: Expression, expr: Expression) -> None:
        self._between(accumulate(dict(rounded), expr, -UNIT), *ROUNDINGS[op])

    def divisor(self, column: int, expr: Expression) -> None:
        """Notes that a quotient divides by `column`, which equals `expr`."""
        self._divisors[column] = expr

    def add_shares(self) -> None:
        """Where each term of a sum is divided by that sum, the quotients add up to 1."""
        extension = self._extension
        for v, expr in self._divisors.items():
            terms = columns_of(expr)
            if len(terms) > 1 and all(extension.known("quotient", u, v) for u in terms):
                shares = {
                    extension.auxiliary("quotient", extension.column({u: UNIT}), v): factor
                    for u, factor in expr.items()
                }
                self._between(shares, UNIT, UNIT)

    def _between(self, expr: Expression, lower: Fraction, upper: Fraction) -> None:
        if columns_of(expr):
            shift = expr.get(ONE, ZERO)
            self._extension.row(expr, lower - shift, upper - shift)
