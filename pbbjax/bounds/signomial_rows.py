"""Planes under a model's rows on one box, in the offsets of `forms/logarithms.py`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pbbjax.forms.logarithms import Form, Logarithms, exp, log, stacked
from pbbjax.graph import Program
from pbbjax.graph.derivatives import slopes
from pbbjax.graph.domains import spell_out
from pbbjax.graph.nodes import members, supports
from pbbjax.interval.arrays import Floats, Intervals, inf, stack, where
from pbbjax.interval.recording import enclose
from pbbjax.modelling.model import Model
from pbbjax.presolve.signomials import Signomials, Terms

_HUGE = 1e300
_EXACT = 1e-6  # a wider level is that of a term which may be 0
# Of the error that a tangent has far from its site: what counts against a split, for a sum and
# for the exponential of its logarithm. Tangents are aimed, so it is less than the full half.
_BENT_SUM, _BENT_EXPONENTIAL = 0.3, 0.05


class Enclosed(NamedTuple):
    """What intervals say about a node."""

    values: Intervals
    defined: Intervals
    continuous: Floats
    centre: Intervals  # these two only for a node that is no sum of products
    slopes: Intervals  # in the offsets
    shares: Floats  # (n,): the widths of the variables that keep it from being constant


class Plane(NamedTuple):
    """An objective is at least `value + slopes @ offsets`; a constraint fails where it is > 0."""

    value: Floats
    slopes: Intervals
    floor: Floats  # likewise, on the whole box
    holds: Floats  # whether any of this is proved
    whole: Floats  # and whether it has left out no term
    errors: Floats  # about each offset's part in its error

    def plus(self, other: "Plane") -> "Plane":
        return Plane(
            (Intervals.at(self.value) + Intervals.at(other.value)).lo,
            self.slopes + other.slopes,
            (Intervals.at(self.floor) + Intervals.at(other.floor)).lo,
            self.holds & other.holds,
            self.whole & other.whole,
            self.errors + other.errors,
        )


@dataclass
class Flat:
    """A row with one plane."""

    plane: Plane
    bends = False

    def at(self, site: Floats, aim: Floats | None = None) -> Plane:
        return self.plane


@dataclass
class Signomial:
    """A row that is positive terms, less the sum of others."""

    algebra: Logarithms
    gains: Form | None  # along the first axis
    losses: Form | None
    errors: Floats  # of the losses' form
    is_objective: bool

    def at(self, site: Floats, aim: Floats | None = None) -> Plane:
        """The plane that touches the gains at `site`. An objective's is best at the value `aim`."""
        s, zero = self.algebra, Intervals.at(self.algebra.zeros[0])
        plane = Plane(zero.lo, Intervals.at(s.zeros), zero.lo, ~zero.lo, ~zero.lo, s.zeros)
        if self.losses:
            plane = self._chord(self.losses) if self.is_objective else self._inverse(self.losses)
        if self.gains:
            if aim is not None and self.losses:
                aim = aim + exp(self.losses.level).hi
            plane = plane.plus(self._tangent(self.gains, site, aim))
        bounded = plane.value.finite & (abs(plane.slopes).hi < _HUGE).all()
        return plane._replace(holds=plane.holds & bounded)

    @property
    def bends(self) -> bool:
        """Whether the site matters."""
        return self.gains is not None and (self.is_objective or len(self.gains.level) > 1)

    def _tangent(self, gains: Form, site: Floats, aim: Floats | None) -> Plane:
        """For any p > 0, `exp(y)` is at least `p (1 + y - log p)`."""
        s, tangent = self.algebra, self.algebra.tangent(gains, site)
        form = Form(Intervals.at(tangent.level), tangent.rates, gains.holds.all())
        logarithms, whole = s.range(form), _is_exact(gains.level).all()
        reaches = abs(gains.rates.middle - tangent.rates.middle) * s.radius
        weights = tangent.shares * (_BENT_SUM * reaches.sum(axis=1)).clip(most=1)
        errors = reaches.dot(weights[:, None])
        if not self.is_objective:
            return Plane(tangent.level, form.rates, logarithms.lo, form.holds, whole, errors)
        sizes, size, known = exp(logarithms), tangent.size, tangent.level > -inf
        if aim is not None:
            size = where((sizes.lo < aim) & (aim < sizes.hi), aim, size)
        p = Intervals.at(size.clip(1 / _HUGE, _HUGE))
        value = (p * (form.level - log(p) + 1)).lo.only(known)
        errors = p.lo * (errors + self._bend(form, _BENT_EXPONENTIAL))
        return Plane(value, (form.rates * p).only(known), sizes.lo, form.holds, whole, errors)

    def _inverse(self, losses: Form) -> Plane:
        """A constraint fails where the logarithm of its gains is above that of its losses."""
        floor, whole = -self.algebra.range(losses).hi, losses.level.lo > -inf
        return Plane(-losses.level.hi, -losses.rates, floor, losses.holds, whole, self.errors)

    def _chord(self, losses: Form) -> Plane:
        """For any k, `k t - exp(level + t)` is concave, and so least at an end of t's range."""
        s = self.algebra
        swing = (losses.rates * s.offsets).sum()
        ends = Intervals.at(stack([swing.lo, swing.hi]).clip(-_HUGE, _HUGE))
        sizes = exp(ends + losses.level)
        slope = (sizes.hi[1] - sizes.hi[0]) / (swing.hi - swing.lo)
        k = Intervals.at(slope.only(slope.finite))
        errors = sizes.hi[1].clip(most=_HUGE) * (self.errors + self._bend(losses, 0.5))
        holds, whole = losses.holds & (abs(swing).hi < _HUGE), losses.level.lo > -inf
        value = (ends * k - sizes).lo.min()
        return Plane(value, -(losses.rates * k), -sizes.hi[1], holds, whole, errors)

    def _bend(self, form: Form, weight: float) -> Floats:
        reaches = abs(form.rates).hi * self.algebra.radius
        return reaches * (weight * reaches.sum()).clip(most=1)


def _is_exact(level: Intervals) -> Floats:
    return level.hi - level.lo < _EXACT


class Rows:
    """Has one entry in `enclosed` and in `rows` for each row of the model."""

    def __init__(self, model: Model, found: Signomials, box: Intervals) -> None:
        self._found, outputs = found, found.program.outputs
        variables = {x for x in found.factors if x < model.n and model.lower[x] >= 0}
        self.algebra = s = Logarithms(box, model.lower, len(found.factors) - len(variables))
        kept = [_has_use(terms, i < model.m) for i, terms in enumerate(found.rows)]
        others = {row for row, keep in zip(outputs, kept, strict=True) if not keep}
        leaves = set(found.factors) - variables - found.sums.keys()
        enclosed = self._enclose(model, sorted(leaves | others))

        self._forms: dict[int, Form] = {}
        for x in found.factors:
            self._forms[x] = s.variable(x) if x in variables else self._factor(x, enclosed[x])
        self.enclosed = [enclosed[row] for row in outputs]
        self.rows = [
            self._signomial(terms, i < model.m) if terms and kept[i] else self._flat(own)
            for i, (terms, own) in enumerate(zip(found.rows, self.enclosed, strict=True))
        ]

    def _factor(self, node: int, own: Enclosed) -> Form:
        s, sign, terms = self.algebra, self._found.signs[node], self._found.sums.get(node)
        values = own.values * sign
        if terms is None:
            form, errors = s.by_mean_value(
                values, own.centre * sign, own.slopes * sign, own.defined.lo
            )
        elif not (gains := self._products(terms, sign)):
            form, errors = Form(values, Intervals.at(s.zeros), s.zeros[0]), s.zeros
        else:
            form, errors = s.total(gains)
            if losses := self._products(terms, -sign):
                other, more = s.total(losses)
                form, most = s.difference(form, other)
                errors = errors + more + most
        return s.named(form, errors, values, own.shares)

    def _products(self, terms: Terms, sign: int) -> list[Form]:
        numbers = self._found.numbers
        return [self.algebra.product(t, self._forms, numbers) for t in terms if t.sign == sign]

    def _signomial(self, terms: Terms, is_objective: bool) -> Signomial:
        s, gains, losses = self.algebra, self._products(terms, 1), self._products(terms, -1)
        total, errors = s.total(losses) if losses else (None, s.zeros)
        return Signomial(s, stacked(gains) if gains else None, total, errors, is_objective)

    def _flat(self, own: Enclosed) -> Flat:
        """By the mean-value theorem in the offsets."""
        s = self.algebra
        holds = own.defined.lo & (abs(own.slopes).hi < _HUGE).all() & own.centre.lo.finite
        rates = Intervals.at(own.slopes.middle.only(holds))
        errors = (own.slopes - rates) * s.offsets
        value = own.centre + errors.sum()
        floor = value + (rates * s.offsets).sum()
        return Flat(Plane(value.lo, rates, floor.lo, holds, holds, abs(errors).hi))

    def _enclose(self, model: Model, sloped: Sequence[int]) -> dict[int, Enclosed]:
        """The factors and the rows. Only those that are `sloped` get a centre and slopes."""
        s, program, count = self.algebra, self._found.program, len(sloped)
        nodes = list(dict.fromkeys([*sloped, *self._found.factors, *program.outputs]))
        g, rows = spell_out(Program(program.nodes, tuple(nodes), model.n))
        gradients, values = np.full((len(rows), model.n), g.zero), np.full(len(rows), g.zero)
        if count:
            gradients[:count], values[:count] = slopes(g, rows[:count]), np.array(rows)[:count, 0]
        table = enclose(g.nodes, np.c_[rows, gradients], s.box, model.sharp)
        centres, masks = enclose(g.nodes, values, s.centre, model.sharp), supports(g.nodes)
        share, found = (s.box.hi - s.box.lo) / model.widths[:, 0], {}
        for node, row, entries, centre in zip(nodes, rows, table, centres, strict=True):
            rates = (entries[3:] * s.scale).only(s.wide)
            involved = np.isin(np.arange(model.n), members(masks[row.value] | masks[row.defined]))
            steep = abs(rates).hi >= _HUGE
            shares = (share * involved).only(steep | ~steep.any())
            value, defined, continuous = entries[:3]
            found[node] = Enclosed(value, defined, continuous.lo, centre, s.padded(rates), shares)
        return found


def _has_use(terms: Terms | None, is_objective: bool) -> bool:
    """A constraint in logarithms needs something on each side."""
    return len({term.sign for term in terms or ()}) >= (1 if is_objective else 2)
