"""A separable convex relaxation of a form.

A kink, or a curve within another term, gets a column that is at least its value if it is convex,
and at most if it is concave. The argument of a curve gets a column too, unless it is a variable.
Every feasible x has values for these columns that meet all rows, so bounds hold whatever the model
is. The checks here only refuse one for which they could not become exact.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbbjax.presolve.separable import quadratics
from pbbjax.presolve.separable.curves import ENTROPY, LOG, POWER, Curves
from pbbjax.presolve.separable.form import ABS, MAX, MIN, PRODUCT, Form
from pbbjax.presolve.separable.matrices import Entries, Matrix
from pbbjax.presolve.separable.quadratics import NotConvex
from pbbjax.rounding.balls import Balls, least_products

_NO_LIMIT = 1e300  # a constraint that is this far from its limit only asks for a value


@dataclass(frozen=True, eq=False)
class Separable:
    """Its first rows are the form's, and its first columns the variables. The last column is 1.

    A row is that of `matrix`, plus its `weights` times `curves` of their columns. Each such product
    is convex on the box. After the objectives, rows are at most 0, and those from `equal` on are 0.
    """

    matrix: Matrix
    weights: Entries
    curves: Curves
    equal: int
    form: Form
    arguments: Matrix  # of the form's columns, to which they add further ones
    kept: np.ndarray  # the columns here, among all of those

    def box(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """`(2, columns)`: their ranges, where the variables have these and the model has values."""
        own = self.form.ranges(lower, upper)
        box = np.c_[own, self.arguments.ranges(*own)][:, self.kept]
        limited = self.weights.column[self.curves.is_one_sided]
        box[:, limited] = box[:, limited].clip(0)
        return box

    @cached_property
    def is_linear(self) -> bool:
        return len(self.weights.row) == 0


def lifted(form: Form, m: int, lower: np.ndarray, upper: np.ndarray) -> Separable:
    """For m objectives and a box. Raises `NotConvex` with one of the form's rows."""
    with np.errstate(all="ignore"):
        return _Lifter(form, m, lower, upper).run()


class _Lifter:
    def __init__(self, form: Form, m: int, lower: np.ndarray, upper: np.ndarray) -> None:
        self._form, self._n, self._one = form, form.n, form.one
        self._box = form.ranges(lower, upper)
        self._low, self._high = form.first.ranges(*self._box)
        row, column, value = rows = form.rows.entries
        is_idle = np.zeros(form.rows.shape[0], bool)
        is_idle[row[(column == form.one) & (value.mid < -_NO_LIMIT) & (row >= m)]] = True
        self._rows, self._count = rows.take(~is_idle[row]), len(is_idle)
        self._linear, self._weights, self._curves = list[Entries](), list[Entries](), list[Curves]()
        self._arguments, self._argued = [rows.take(row[:0])], 0
        self._argument_of = np.full(len(form.terms.kind), -1)
        self._terms = self._with_entropies()

    def run(self) -> Separable:
        kind, rows = self._terms.kind, self._rows
        is_term = (rows.column >= self._n) & (rows.column < self._one)
        terms = rows.take(is_term)._replace(column=rows.column[is_term] - self._n)
        self._linear.append(rows.take(~is_term))
        is_quadratic = self._in_forms(terms)
        self._add_forms(terms.take(is_quadratic))
        terms = terms.take(~is_quadratic)
        has_column = self._pressed(terms) | (kind >= ABS)
        with_column = terms.take(has_column[terms.column])
        self._linear.append(with_column._replace(column=self._n + with_column.column))
        self._add_curves(terms.take(~has_column[terms.column]))
        self._add_epigraphs(np.flatnonzero(has_column & (self._owner >= 0)))
        return self._assembled()

    def _with_entropies(self) -> Curves:
        """The terms, in which `c u log u` for a variable u has become a curve of u.

        The form's product of `a u` and `b log u` is `a b` times that.
        """
        form, kind = self._form, self._form.terms.kind.copy()
        is_single = (form.first.lengths == 1) & (form.second.lengths == 1)
        some = np.flatnonzero((kind == PRODUCT) & is_single)
        a, b = form.first.take(some).entries, form.second.take(some).entries
        u, logarithm = np.minimum(a.column, b.column), np.maximum(a.column, b.column) - self._n
        fits = (u < self._n) & (logarithm >= 0) & (logarithm < len(kind))
        logarithm = np.where(fits, logarithm, 0)
        fits &= (kind[logarithm] == LOG) & (self._variables[logarithm] == u)
        kind[some[fits]], self._variables[some[fits]] = ENTROPY, u[fits]
        factors = Balls.exactly(np.ones(self._one + 1))
        factors.put(self._n + some[fits], a.value.times(b.value).take(fits))
        if fits.any():
            rows = self._rows
            self._rows = rows._replace(value=rows.value.times(factors.take(rows.column)))
        return form.terms._replace(kind=kind)

    @cached_property
    def _variables(self) -> np.ndarray:
        """For each term whose first operand is just a variable, that one; and otherwise -1."""
        first, found = self._form.first, np.full(self._one - self._n, -1)
        row, column, value = first.entries
        plain = (first.lengths[row] == 1) & (column < self._n)
        plain &= (value.mid == 1) & (value.radius == 0)
        found[row[plain]] = column[plain]
        return found

    @cached_property
    def _operands(self) -> Entries:
        """From each term to the terms in its operands."""
        both = Entries.joined(self._form.first.entries, self._form.second.entries)
        is_term = (both.column >= self._n) & (both.column < self._one)
        inner = both.take(is_term & (self._terms.kind[both.row] != ENTROPY))
        return inner._replace(column=inner.column - self._n)

    def _in_forms(self, terms: Entries) -> np.ndarray:
        """Products, and the squares in a row that has one or that subtracts a square."""
        kind, exponent = self._terms.take(terms.column)
        is_inner = (
            np.bincount(self._operands.row, minlength=len(self._terms.kind))[terms.column] == 0
        )
        is_square = (kind == POWER) & (exponent == 2) & is_inner
        _require(is_inner | (kind != PRODUCT), terms.row)
        calls = (kind == PRODUCT) | (is_square & (terms.value.ends[0] < 0))
        return (kind == PRODUCT) | (is_square & np.isin(terms.row, terms.row[calls]))

    def _add_forms(self, products: Entries) -> None:
        if len(products.row) == 0:
            return
        first, second = self._form.first, self._form.second
        squared = first.entries.take(self._terms.kind[first.entries.row] == POWER)
        right = Matrix.of(Entries.joined(second.entries, squared), second.shape)
        linear, single, owner, arguments = quadratics.as_squares(products, first, right)
        # A singular form leaves squares with a tiny negative weight, which count at their least.
        lost = single.take(single.value.mid < 0)
        least = least_products(
            lost.value, *_squares(len(lost.row)).ranges(*self._box[:, lost.column])
        )
        _require((least > -np.inf) & self._is_slight(lost, arguments), lost.row)
        self._linear += [linear, Entries.exactly(lost.row, np.full(len(least), self._one), least)]
        further = Entries.exactly(owner, self._new_arguments(arguments, len(owner)), 1)
        for weights in (single.take(single.value.mid > 0), further):
            self._weights.append(weights)
            self._curves.append(_squares(len(weights.row)))

    def _is_slight(self, lost: Entries, arguments: Entries) -> np.ndarray:
        kept = np.bincount(arguments.column, arguments.value.mid**2, self._one)
        return -lost.value.mid <= 1e-8 * kept[lost.column]

    def _pressed(self, terms: Entries) -> np.ndarray:
        """Which terms are operands. Each must be pressed only towards its curve.

        This also finds for each term that counts one of the rows that it serves.
        """
        curves, inner = self._terms, self._operands
        kind, low, high = curves.kind, self._low, self._high
        bend = np.select([kind == MIN, kind >= ABS], [-1, 1], curves.bend)
        turns = (kind == ABS) | curves.is_even
        slope = np.where(turns, 1 * (low >= 0) - (high <= 0) * (low < 0), np.sign(curves.exponent))
        owner = self._owner = np.full(len(kind), -1)
        owner[terms.column] = terms.row
        _require(_sign(terms.value) == bend[terms.column], terms.row)
        for level in reversed(self._form.levels):
            some = inner.take(np.isin(inner.row, level.columns - self._n) & (owner[inner.row] >= 0))
            owner[some.column] = owner[some.row]
            way = _sign(some.value) * (slope * bend)[some.row]
            _require(way == bend[some.column], owner[some.row])
        is_inner = np.zeros(len(kind), bool)
        is_inner[inner.column[owner[inner.row] >= 0]] = True
        # What has values on both sides of 0 is convex on one of them only. And floats may pass
        # through the infinity at a pole, for which a column has no value.
        faulty = (kind < ENTROPY) & curves.is_whole & curves.is_one_sided & ~(low >= 0)
        faulty |= is_inner & (
            (kind == PRODUCT) | (kind == ENTROPY) | (curves.has_pole & ~(low > 0))
        )
        _require(~faulty | (owner < 0), owner)
        return is_inner

    def _add_curves(self, weights: Entries) -> None:
        """Their columns are terms."""
        terms = weights.column
        new = np.unique(terms[(self._variables[terms] < 0) & (self._argument_of[terms] < 0)])
        self._argument_of[new] = self._new_arguments(self._form.first.take(new).entries, len(new))
        column = np.where(
            self._variables[terms] < 0, self._argument_of[terms], self._variables[terms]
        )
        self._weights.append(weights._replace(column=column))
        self._curves.append(self._terms.take(terms))

    def _add_epigraphs(self, terms: np.ndarray) -> None:
        first, second, kind = self._form.first, self._form.second, self._terms.kind[terms]
        sides = [(ABS, first, 1, 1), (ABS, first, -1, 1)]
        sides += [
            (own, side, way, way) for own, way in ((MAX, 1), (MIN, -1)) for side in (first, second)
        ]
        for own, side, way, bend in sides:
            rows = self._new_rows(some := terms[kind == own], bend)
            row, column, value = side.take(some).entries
            self._linear.append(Entries(rows[row], column, value.signed(way)))
        bends = self._terms.take(some := terms[kind < ABS]).bend
        self._add_curves(Entries.exactly(self._new_rows(some, bends), some, bends))

    def _new_rows(self, terms: np.ndarray, bend: np.ndarray | int) -> np.ndarray:
        """Each starts with `-bend` times its term's column."""
        rows, self._count = self._count + np.arange(len(terms)), self._count + len(terms)
        self._linear.append(Entries.exactly(rows, self._n + terms, -bend))
        return rows

    def _new_arguments(self, entries: Entries, count: int) -> np.ndarray:
        """Their columns, which come after the form's."""
        self._arguments.append(entries._replace(row=entries.row + self._argued))
        self._argued += count
        return self._one + 1 + np.arange(self._argued - count, self._argued)

    def _assembled(self) -> Separable:
        arguments = Matrix.of(Entries.joined(*self._arguments), (self._argued, self._one + 1))
        own = np.arange(self._argued)
        definitions = [
            arguments.entries._replace(row=self._count + arguments.entries.row),
            Entries.exactly(self._count + own, self._one + 1 + own, -1),
        ]
        linear, weights = (
            Entries.joined(*self._linear, *definitions),
            Entries.joined(*self._weights),
        )
        used = np.setdiff1d(linear.column[linear.column >= self._n], self._one)
        kept, place = (
            np.r_[np.arange(self._n), used, self._one],
            np.zeros(self._one + 1 + len(own), int),
        )
        place[kept] = np.arange(len(kept))
        shape = self._count + len(own), len(kept)
        return Separable(
            Matrix.of(linear._replace(column=place[linear.column]), shape),
            weights._replace(column=place[weights.column]),
            Curves(*map(np.concatenate, zip(*self._curves, strict=True))),
            self._count,
            self._form,
            arguments,
            kept,
        )


def _squares(count: int) -> Curves:
    return Curves(np.full(count, POWER), np.full(count, 2.0))


def _sign(values: Balls) -> np.ndarray:
    """0 where it is in doubt."""
    low, high = values.ends
    return 1 * (low > 0) - (high < 0)


def _require(holds: np.ndarray, rows: np.ndarray) -> None:
    if not holds.all():
        raise NotConvex(int(rows[holds.argmin()]))
