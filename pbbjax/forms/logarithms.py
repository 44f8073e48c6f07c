"""Affine forms of logarithms, in which a product of powers is exact and a sum of those is convex.

A point of a box has *offsets* d. The first n are `log(x / centre)` for a variable that is positive
on the box, and `x - centre` for the others. Each further one is the error of one factor's form, so
that it cancels wherever that factor does.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pbbjax import rounding
from pbbjax.interval.arrays import Floats, Intervals, concatenate, inf, stack, where
from pbbjax.interval.on_boxes import OnBoxes
from pbbjax.presolve.signomials import Monomial

_STEEPEST, _FLATTEST = 1e30, 1e-12
_SMALLEST = 1e-290  # of a variable in logarithms; XLA takes subnormal numbers for 0
_LARGEST = 300  # of a logarithm at which a tangent is taken
_NARROW = 1e-6  # the chord of a narrower range is lost in rounding


class Form(NamedTuple):
    """A number's size is `exp(level + rates @ d)`, for some level and rates in these intervals."""

    level: Intervals  # -inf stands for a size of 0
    rates: Intervals  # finite, and as narrow as rounding leaves them
    holds: Floats  # whether that is proved, and the number has its sign, wherever it is defined


class Tangent(NamedTuple):
    """A sum's logarithm is at least `level + rates @ d`, for some rates in their intervals."""

    level: Floats
    rates: Intervals
    size: Floats  # about the sum where it touches
    shares: Floats  # (terms,): and each term's part in that


def stacked(forms: Sequence[Form]) -> Form:
    return Form(*(stack(field) for field in zip(*forms, strict=True)))


def exp(a: Intervals) -> Intervals:
    return _elementwise("exp", a)


def log(a: Intervals) -> Intervals:
    """Of the part that is not negative."""
    return _elementwise("log", a)


def _elementwise(op: str, a: Intervals) -> Intervals:
    on = OnBoxes(a.assembler, sharp=False)
    found = [on.function(op, x) for x in a.ids.ravel().tolist()]
    return Intervals(a.assembler, np.reshape(found, a.shape))


class Logarithms:
    """The arithmetic on one box.

    Attributes:
        scale: `(n,)`, the slopes of the variables in their offsets.
        origins: `(offsets, n)`, about the share of each offset's range that each variable causes.
    """

    def __init__(self, box: Intervals, least: np.ndarray, factors: int) -> None:
        """No box reaches below `least`. `factors` will be `named`."""
        self.box, self.n, self._on = box, len(box), OnBoxes(box.assembler, sharp=False)
        self._logged = logged = (box.lo > _SMALLEST) | (least > _SMALLEST)
        geometric = (box.lo.sqrt() * box.hi.sqrt()).clip(box.lo, box.hi)
        centre = where(logged, geometric, box.middle)
        self.centre, self.wide = Intervals.between(centre, centre), box.hi > box.lo
        self.scale = where(logged, box, 1)
        self._origin = where(logged, log(self.centre), self.centre)
        offsets = (where(logged, log(box), box) - self._origin).only(self.wide)
        self.offsets = concatenate([offsets, np.zeros(factors)])
        self.radius = concatenate([abs(offsets).hi, np.zeros(factors)])
        self.zeros, self._used = 0 * self.radius, self.n
        self.origins = self.zeros[:, None] + np.eye(len(self.zeros), self.n)

    def at(self, offsets: Floats) -> Intervals:
        """The point with these offsets."""
        place = self._origin + offsets[: self.n]
        return where(self._logged, exp(place), place)

    def padded(self, rates: Intervals) -> Intervals:
        """Rates in the variables, as rates in all offsets."""
        return concatenate([rates, self.zeros[self.n :]])

    def range(self, form: Form) -> Intervals:
        """Of the logarithm."""
        return form.level + (form.rates * self.offsets).sum()

    def variable(self, j: int) -> Form:
        logged, own = self._logged[j], np.arange(len(self.zeros)) == j
        level = where(logged, self._origin[j], log(self.box[j]))
        return Form(level, Intervals.at(logged & own), logged | (self.box[j].lo >= 0))

    def product(
        self, monomial: Monomial, factors: Mapping[int, Form], numbers: Mapping[int, float]
    ) -> Form:
        """Logarithms add up, unless a divisor is 0."""
        constants = [(numbers[x], k) for x, k in monomial.powers.items() if x in numbers]
        level, rates, holds = self._logarithm(constants), Intervals.at(self.zeros), ~self.zeros[0]
        for x, k in monomial.powers.items():
            if x not in numbers:
                form, exponent = factors[x], self._fraction(k)
                level, rates = level + form.level * exponent, rates + form.rates * exponent
                holds &= form.holds & (form.level.lo > -inf if x in monomial.divisors else 1)
        return Form(level, rates, holds)

    def total(self, terms: Sequence[Form]) -> tuple[Form, Floats]:
        """Of positive terms; and about each offset's part in its error.

        Take out `exp(s @ d)`, for any rates s. A term is then `exp(level + t)`, with `|t| <= r`.
        If `a <= exp(level) <= b`, that is `a t` and a rest between `a` and `b exp(r) - a r`: the
        first by the tangent at 0, and the second by convexity. With the mean of the terms' rates
        for s, the parts `a t` cancel.
        """
        if len(terms) == 1:
            return terms[0], self.zeros
        level, rates, holds = stacked(terms)
        sizes = exp(level)
        least, weights = Intervals.at(sizes.lo), sizes.lo / sizes.lo.sum()
        weights = weights.only(weights.sum() < 2)
        mean = Intervals.at(rates.middle.dot(weights[:, None]))
        apart = rates - mean
        reaches = abs(apart) * self.radius
        reach = Intervals.at(reaches.sum(axis=1).hi.clip(most=_STEEPEST))
        highest = where(reach.hi < _STEEPEST, (sizes * exp(reach) - least * reach).hi, inf)
        left = (apart * least[:, None]).sum(axis=0) * self.offsets
        found = Intervals.between(sizes.lo, highest).sum() + left.sum()
        parts = reaches.hi.dot((0.5 * weights * reach.hi)[:, None])
        return Form(log(found), mean, holds.all()), parts

    def difference(self, gains: Form, losses: Form) -> tuple[Form, Floats]:
        """Like `total`. It holds only where it is proved positive.

        With z for the logarithm of losses over gains, it is the gains times `1 - exp(z)`. For any
        k > 0, `log(1 - exp(z)) + k z` is concave. So it is least at an end of the range of z, and
        it is at most its peak, `k log k - (1 + k) log(1 + k)`.
        """
        rates = losses.rates - gains.rates
        z = self.range(Form(losses.level - gains.level, rates, gains.holds))
        ends = Intervals.at(stack([z.lo, z.hi]).clip(-_STEEPEST, 0))
        shares = log(-exp(ends) + 1)
        holds = gains.holds & losses.holds & (z.lo > -_STEEPEST) & shares.lo.finite.all()
        chord = (shares.lo[0] - shares.lo[1]) / (z.hi - z.lo)
        slope = where(z.hi - z.lo > _NARROW, chord, 1 / (exp(-z).lo - 1))
        k = Intervals.at(where(slope > _FLATTEST, slope.clip(most=1 / _FLATTEST), _FLATTEST))
        peak = k * log(k) - (k + 1) * log(k + 1)
        rest = Intervals.between((shares + k * ends).lo.min(), peak.hi)
        level = gains.level * (k + 1) - losses.level * k + rest
        parts = _normalised(abs(rates).hi * self.radius) * (rest.hi - rest.lo)
        return Form(level, gains.rates - rates * k, holds), parts

    def tangent(self, terms: Form, site: Floats) -> Tangent:
        """Of a sum of positive terms, which are along the first axis, at the offsets `site`.

        For any numbers y, let p be `exp(y)` over the sum of those. By Jensen's inequality, the
        sum's logarithm is at least that of the sum of `exp(y)`, plus `p @ (logarithms - y)`.
        A term that may be 0 is left out.
        """
        known = terms.level.lo > -_STEEPEST
        level = Intervals.at(terms.level.lo.only(known))
        y = (level.lo + terms.rates.middle.dot(site[None], axis=1)).clip(-_LARGEST, _LARGEST)
        sizes = exp(Intervals.at(y)).only(known)
        total = sizes.sum()
        if len(known) == 1:
            return Tangent(terms.level.lo[0], terms.rates[0], total.middle, known)
        shares = (sizes / total).only(known)
        least = where(known.any(), (log(total) + (shares * (level - y)).sum()).lo, -inf)
        rates = (terms.rates * shares[:, None]).sum(axis=0)
        return Tangent(least, rates, total.middle, shares.middle)

    def by_mean_value(
        self, values: Intervals, centre: Intervals, slopes: Intervals, smooth: Floats
    ) -> tuple[Form, Floats]:
        """Like `total`, for any number. Its `slopes` count only if it is `smooth`."""
        elasticities = slopes / values
        holds = smooth & (values.lo > 0) & (abs(elasticities).hi < _STEEPEST).all()
        rates = Intervals.at(elasticities.middle.only(holds))
        errors = (elasticities.only(holds) - rates) * self.offsets
        return Form(log(centre) + errors.sum(), rates, holds), abs(errors).hi

    def named(self, form: Form, parts: Floats, values: Intervals, shares: Floats) -> Form:
        """Gives a factor's error the next offset.

        Args:
            parts: About each offset's part in that error.
            values: Its range, which is used instead if that is narrower.
            shares: `(n,)`, about each variable's part in the width of that.
        """
        plain, place = log(values), self._used
        better = form.holds & (form.level.hi - form.level.lo <= plain.hi - plain.lo)
        level = where(better, form.level, plain)
        bounded = abs(level).hi < _STEEPEST
        middle = Intervals.at(level.middle.only(bounded))
        offset = (level - middle).only(bounded)
        origins = parts[:, None].dot(self.origins)
        origins = _normalised(where(better & (origins.sum() > 0), origins, shares))
        self.offsets = self.offsets.with_rows(place, offset)
        self.radius = self.radius.with_rows(place, abs(offset).hi)
        self.origins, self._used = self.origins.with_rows(place, origins), place + 1
        rates = form.rates.only(better).with_rows(place, Intervals.at(~self.zeros[0]))
        return Form(where(bounded, middle, level), rates, better | (values.lo >= 0))

    def _fraction(self, k: Fraction) -> Intervals:
        ends = rounding.rounded(k, -1), rounding.rounded(k, 1)
        found = self._on.constant(ends[0]) if ends[0] == ends[1] else self._on.between(ends)
        return Intervals(self.box.assembler, found)

    def _logarithm(self, powers: Sequence[tuple[float, Fraction]]) -> Intervals:
        """Of a product of powers of constants."""
        parts = [float(k) * math.log(abs(number)) for number, k in powers]
        total, error = math.fsum(parts), rounding.sum_error(sum(map(abs, parts)), len(parts))
        found = self._on.between((total - error, total + error)) if error else self._on.zero
        return Intervals(self.box.assembler, found)


def _normalised(parts: Floats) -> Floats:
    """With the sum 1, or else all 0."""
    total = parts.sum()
    return (parts / total).only((total > 0) & total.finite)
