"""FBBT: narrows the ranges of all columns by every row and term, forwards and then backwards."""

from fractions import Fraction
from functools import partial
from itertools import accumulate

import numpy as np

from pbbjax import rounding
from pbbjax.graph.domains import spell_out
from pbbjax.interval import Tape, record
from pbbjax.interval.arrays import Floats, Intervals, inf
from pbbjax.interval.on_boxes import OnBoxes
from pbbjax.interval.recording import enclose, repeat
from pbbjax.relaxation.extended import Auxiliary, Extended, LinearRow

_SWEEPS = 6
_PROGRESS = 0.9  # another sweep follows if some range shrinks to less than this share
_HALF = Fraction(1, 2)
_LONG = 128  # terms of a row, from which on arrays write its instructions sooner
_MOST_NARROWED = 32  # terms of a defining row; a longer sum says next to nothing about each


def tape(extended: Extended) -> Tape:
    """From the ends `(columns,)` of a node to narrower ones, and to whether it is empty."""
    return record(partial(_propagate, extended), *[extended.lower.shape] * 2)


def _propagate(extended: Extended, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
    def sweep(state: tuple[Floats, Floats], _: Floats) -> tuple[tuple[Floats, Floats], Floats]:
        before = Intervals(lower.assembler, state[0].ids)
        sweeper = _Sweeper(extended, before, int(state[1].ids))
        for step in extended.steps:
            sweeper.forwards(step)
        for step in reversed(extended.steps):
            sweeper.backwards(step)
        after, empty = Intervals(lower.assembler, sweeper.z), Floats(lower.assembler, sweeper.empty)
        shrunk = (after.hi - after.lo < _PROGRESS * (before.hi - before.lo)).any()
        return (Floats(lower.assembler, after.ids), empty), shrunk & ~empty

    first = Floats(lower.assembler, Intervals.between(lower, upper).ids), (lower > upper).any()
    ranges, empty = repeat(sweep, first, _SWEEPS)
    return *ranges.parted(), empty


class _Sweeper:
    """Works on single values of a tape. Once `empty` holds, the ranges mean nothing."""

    def __init__(self, extended: Extended, ranges: Intervals, empty: int) -> None:
        self.extended, self.assembler = extended, ranges.assembler
        self.z, self.empty = ranges.ids.tolist(), empty
        self.on = OnBoxes(ranges.assembler, sharp=False)
        self.emit = self.on.emit

    def narrow(self, column: int, known: int) -> None:
        if granularity := self.extended.granularity[column]:
            integer = (
                known if granularity == 1 else self.on.div(known, self.on.constant(granularity))
            )
            known = self.emit("span", self.emit("ceil", integer), self.emit("floor", integer))
            self._check(known)
            known = (
                known
                if granularity == 1
                else self.emit("sharp_product", known, self.on.constant(granularity))
            )
        self.z[column] = self.emit("meet", self.z[column], known)
        self._check(self.z[column])

    def forwards(self, step: Auxiliary | LinearRow) -> None:
        if isinstance(step, Auxiliary):
            if step.kind != "share":
                self.narrow(step.column, self._value(step, *(self.z[x] for x in step.operands)))
        elif step.defines:
            total = self._sums(self._terms(step, len(step.columns) - 1))[-1]
            self.narrow(step.columns[-1], self.on.sub(total, self._limits(step)))

    def backwards(self, step: Auxiliary | LinearRow) -> None:
        if isinstance(step, Auxiliary):
            self._invert(step, self.z[step.column], *step.operands)
        elif step.defines and len(step.columns) > _MOST_NARROWED and not self._is_objective(step):
            return
        elif len(step.columns) >= _LONG:
            if not self._is_idle(step):
                self._narrow_all(step)
        else:
            rest, sums = self._limits(step), self._sums(self._terms(step, len(step.columns)))
            for j in reversed(range(len(step.columns))):
                self.narrow(step.columns[j], self._over(step, j, self.on.sub(rest, sums[j])))
                rest = self.on.sub(rest, self._term(step, j))

    def _is_idle(self, row: LinearRow) -> bool:
        """Whether it narrows nothing at the root of a linear program, which is never split in x."""
        extended = self.extended
        if (
            row.defines
            or len(extended.lower) > extended.objectives.stop
            or extended.granularity.any()
        ):
            return False
        ends = row.coefficients * [extended.lower[row.columns], extended.upper[row.columns]]
        least, most = ends.min(axis=0), ends.max(axis=0)
        with np.errstate(invalid="ignore"):
            room = min(row.upper - least.sum(), most.sum() - row.lower)
            return bool((most - least).max() < room)

    def _narrow_all(self, row: LinearRow) -> None:
        """A long row backwards, with its instructions written as arrays."""
        many, terms = self.assembler.emit_many, np.array(self._terms(row, len(row.columns)))
        rests = self.assembler.accumulate("difference", self._limits(row), terms[:0:-1])[::-1]
        spare = many("difference", rests, self._sums(terms.tolist())[:-1])
        known = self._times(spare, 1 / row.coefficients, row.exact & (abs(row.coefficients) == 1))
        integer = self.extended.granularity[row.columns] > 0
        for column, interval in zip(row.columns[integer], known[integer].tolist(), strict=True):
            self.narrow(column, interval)
        columns = row.columns[~integer].tolist()
        narrower = many("meet", np.array([self.z[j] for j in columns], int), known[~integer])
        checks = np.r_[self.empty, self.assembler.count + np.arange(len(columns))]
        many("inverted", narrower, checks[:-1])
        self.empty = int(checks[-1])
        for column, interval in zip(columns, narrower.tolist(), strict=True):
            self.z[column] = interval

    def _times(self, values: np.ndarray, factors: np.ndarray, exact: np.ndarray) -> np.ndarray:
        """The products with `factors`, or with what two roundings have made those of."""
        many, products = self.assembler.emit_many, values.copy()
        negated, scaled = exact & (factors == -1), exact & (abs(factors) != 1)
        products[negated] = many("negate", values[negated])
        products[scaled] = many("scale", values[scaled], None, factors[scaled])
        margin = 3 * np.spacing(abs(rounded := factors[~exact]))
        around = many("load", 0, 0, rounded - margin, rounded + margin)
        products[~exact] = many("product", values[~exact], around)
        return products

    def _is_objective(self, row: LinearRow) -> bool:
        return row.columns[-1] < self.extended.objectives.stop

    def _check(self, interval: int) -> None:
        self.empty = self.emit("inverted", interval, self.empty)

    def _limits(self, row: LinearRow) -> int:
        return self.on.between((row.lower, row.upper))

    def _term(self, row: LinearRow, j: int) -> int:
        factor, value = float(row.coefficients[j]), self.z[row.columns[j]]
        if not row.exact[j]:
            return self.on.mul(value, self._around(factor))
        if abs(factor) == 1:
            return value if factor > 0 else self.on.neg(value)
        return self.emit("scale", value, value, factor)

    def _over(self, row: LinearRow, j: int, value: int) -> int:
        factor = float(row.coefficients[j])
        if row.exact[j] and abs(factor) == 1:
            return value if factor > 0 else self.on.neg(value)
        return self.on.mul(value, self._around(1 / factor))

    def _around(self, number: float) -> int:
        """Holds what two roundings have made `number` of."""
        return self.on.between(rounding.around(number, 3))

    def _terms(self, row: LinearRow, count: int) -> list[int]:
        if count < _LONG:
            return [self._term(row, j) for j in range(count)]
        values = np.array([self.z[j] for j in row.columns[:count].tolist()])
        return self._times(values, row.coefficients[:count], row.exact[:count]).tolist()

    def _sums(self, terms: list[int]) -> list[int]:
        """Of none of the terms, of the first, and so on."""
        if len(terms) < _LONG:
            return [self.on.zero, *accumulate(terms, self.on.add)]
        return [
            self.on.zero,
            *self.assembler.accumulate("sum", terms[0], np.array(terms[1:])).tolist(),
        ]

    def _value(self, auxiliary: Auxiliary, *operands: int) -> int:
        on = self.on
        if auxiliary.kind in ("curve", "multivariate", "opaque"):
            g, (row,) = spell_out(auxiliary.detail)
            box = Intervals(self.assembler, operands)
            value, defined = enclose(
                g.nodes, [row.value, row.defined], box, sharp=True
            ).ids.tolist()
            if row.defined != g.one:
                self._check(self.emit("span", on.one, defined))
            return value
        if auxiliary.kind == "noise":
            weights, power = auxiliary.detail
            size = (abs(Intervals(self.assembler, operands)) * np.array(weights)).sum()
            size = size * size if power == 2 else size
            return self.emit("hull", int(size.ids), on.neg(int(size.ids)))
        if auxiliary.kind == "max":
            return self.emit("max", *operands)
        rules = {"square": on.square, "abs": on.abs, "product": on.mul, "quotient": on.div}
        return rules[auxiliary.kind](*operands)  # type: ignore[operator]

    def _invert(self, auxiliary: Auxiliary, value: int, *operands: int) -> None:
        on = self.on
        if auxiliary.kind in ("square", "abs"):
            self._with_size(
                operands[0], value if auxiliary.kind == "abs" else on.power(value, _HALF)
            )
        elif auxiliary.kind == "product":
            for u, v in (operands, operands[::-1]):
                self.narrow(u, self._other_factor(value, self.z[v]))
        elif auxiliary.kind == "quotient":
            a, b = operands
            self.narrow(a, on.mul(value, self.z[b]))
            self.narrow(b, self._other_factor(self.z[a], value))
        elif auxiliary.kind == "max":
            for u in operands:
                self.narrow(u, self.emit("span", on.between((-inf, inf)), value))

    def _with_size(self, column: int, size: int) -> None:
        on, z = self.on, self.z[column]
        sides = ((size, on.le(size, z)), (on.neg(size), on.le(z, on.neg(size))))
        # With neither side possible the hull is inverted, and the node empty.
        self.narrow(column, self.emit("hull", *(self.emit("when", *side) for side in sides)))

    def _other_factor(self, product: int, factor: int) -> int:
        """Anything, if both may be 0."""
        on = self.on
        both = on.and_(on.eq(product, on.zero), on.eq(factor, on.zero))
        return on.select(on.may(both), on.div(product, factor), on.between((-inf, inf)))
