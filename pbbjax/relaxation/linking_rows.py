"""Rows between auxiliaries whose separate estimates would forget what they have in common."""

from collections.abc import Hashable
from fractions import Fraction

from pbbjax.operations import table
from pbbjax.relaxation.expressions import (
    ONE,
    UNIT,
    ZERO,
    Expression,
    Extension,
    accumulate,
    columns_of,
    key_of,
    normalised,
    scaled,
)

ROUNDINGS = table(lambda op: op.offset)


class LinkingRows:
    def __init__(self, extension: Extension) -> None:
        self._extension = extension
        self._ramps: dict[Hashable, Expression] = {}
        self._divisors: dict[int, Expression] = {}

    def kink(self, form: Expression, ramp: Expression) -> None:
        """Notes that `ramp` is `max(form, 0)`, and equates it with an earlier one of that kink."""
        if not columns_of(form):
            return
        factor, core = normalised(form)
        ramp = accumulate(scaled(ramp, 1 / abs(factor)), core if factor < 0 else {})
        first = self._ramps.setdefault(key_of(core), ramp)
        self._between(accumulate(dict(ramp), first, -UNIT), ZERO, ZERO)

    def rounding(self, op: str, rounded: Expression, form: Expression) -> None:
        self._between(accumulate(dict(rounded), form, -UNIT), *ROUNDINGS[op])

    def divisor(self, column: int, form: Expression) -> None:
        """Notes that a quotient divides by `column`, which equals `form`."""
        self._divisors[column] = form

    def add_shares(self) -> None:
        """Where each term of a sum is divided by that sum, the quotients add up to 1."""
        extension = self._extension
        for v, form in self._divisors.items():
            terms = columns_of(form)
            if len(terms) > 1 and all(extension.known("quotient", u, v) for u in terms):
                shares = {
                    extension.auxiliary("quotient", extension.column({u: UNIT}), v): factor
                    for u, factor in form.items()
                }
                self._between(shares, UNIT, UNIT)

    def _between(self, form: Expression, lower: Fraction, upper: Fraction) -> None:
        if columns_of(form):
            shift = form.get(ONE, ZERO)
            self._extension.row(form, lower - shift, upper - shift)
