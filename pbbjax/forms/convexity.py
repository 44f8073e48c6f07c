"""A linear lower bound of a form, which makes use of the convex part of its quadratic terms.

A square with a weight that is not negative may be subtracted from any lower bound. So nothing
rests on how the squares are chosen: here by a modified Cholesky factorisation, with each square
vanishing at about the least point of the box.
"""

from typing import NamedTuple

import numpy as np

from pbbjax.forms.least_point import least_point
from pbbjax.forms.polynomials import Algebra, Form, exponents, monomial
from pbbjax.interval.arrays import Floats, concatenate, inf, maximum, stack, where

_ROUNDS = 6  # in search of the least point


class Plane(NamedTuple):
    """A form is at least `level + rates @ t`. The level may be -inf, and the rates are finite."""

    level: Floats
    rates: Floats  # (n,)
    losses: Floats  # (n,), each variable's part in what the higher terms took from the level


def plane(algebra: Algebra, form: Form, n: int) -> Plane:
    """Bounds each higher term by itself."""
    s, losses = algebra, [algebra.zero] * n
    loss = s.with_rounding(s.error(form), form.size)
    for degree, layer in enumerate(form.layers[2:], 2):
        for term, value in layer.items():
            powers = exponents(term)
            if not any(power % 2 for power in powers.values()):
                value = s.emit("min", value, s.zero)  # an even monomial is not negative
            loss = s.plus_size(loss, s.one, value)
            for j, power in powers.items():
                losses[j] = s.plus_size(losses[j], s.constant(power / degree), value)
    level, rates = Floats(s.assembler, s.emit("sub", s.centre(form), loss)), s.rates(form, n)
    sound = level.finite & abs(rates).sum().finite
    return Plane(where(sound, level, -inf), rates.only(sound), Floats(s.assembler, losses))


def without_squares(algebra: Algebra, form: Form, n: int) -> Form:
    """A form that is nowhere above `form`, and has little convexity left."""
    s = algebra
    if s.degree < 2 or not form.layers[2]:
        return form
    ids = [[form.layers[2].get(monomial(i, j), s.zero) for j in range(n)] for i in range(n)]
    weights, directions = _squares(Floats(s.assembler, ids) * (0.5 + 0.5 * np.eye(n)))
    convex = (weights[:, None] * directions)[:, :, None].dot(directions[:, None])
    shifts = -directions.dot(least_point(convex, s.rates(form, n), _ROUNDS)[None], axis=1)
    terms = [(s.one, form)]
    for weight, shift, row in zip(
        *(a.ids.tolist() for a in (-weights, shifts, directions)), strict=True
    ):
        layer = {monomial(j): value for j, value in enumerate(row) if value != s.zero}
        root = s.given([{0: shift}, layer], s.zero)
        terms.append((weight, s.product(root, root)))
    return s.combination(terms, s.zero, s.zero)


def _squares(matrix: Floats) -> tuple[Floats, Floats]:
    """Weights `(n,)` and directions `(n, n)`. A pivot that is too small is raised."""
    n, weights, directions = len(matrix), [], []
    for k in range(n):
        row, others = matrix[0, 1:], np.arange(1, n - k)
        borne = row * row / maximum(matrix[others, others], abs(row)).clip(1e-300)
        weight = maximum(matrix[0, 0], borne.max(initial=0))
        weight = weight.only(weight > 1e-200)
        direction = (row / weight).only(weight > 0)
        matrix = matrix[1:, 1:] - row[:, None] * direction
        weights.append(weight)
        directions.append(concatenate([np.arange(k + 1) == k, direction]))
    return stack(weights), stack(directions)
