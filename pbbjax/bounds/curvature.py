"""Second-order bounds on separable rows. For a convex quadratic they are exact on any box."""

from typing import NamedTuple

import numpy as np

from pbbjax.bounds import linear
from pbbjax.bounds.enclosures import Bends
from pbbjax.bounds.linear import Linear, Survey
from pbbjax.bounds.minimax import minimax
from pbbjax.interval.arrays import Floats, Intervals, inf, maximum, minimum, where
from pbbjax.interval.recording import repeat
from pbbjax.interval.rules.discrete import STEEP

_STEPS, _SHRINK = 14, 0.6
_LAST_LIMIT = 0.1  # it looks further, for a combination whose tangents cancel exactly


class Quadratic(NamedTuple):
    """Row k is at least its `linear` part plus `sum_j convexity[k, j] * offsets[j] ** 2 / 2`."""

    linear: Linear
    convexity: Floats  # (k, n), not negative
    remainders: Floats  # (k, n), an estimate of the error due to each variable


def quadratic(survey: Survey, rows: np.ndarray, bends: Bends) -> Quadratic:
    """Replaces mean-value terms of separable `rows` by Taylor's, where those are tighter.

    A separable row's change is the sum of one change per variable, so each may be bounded its
    own way: by Taylor's theorem it is at least `gradient * d + second.lo * d ** 2 / 2`.
    """
    first, (gradient, second) = survey.linear, bends
    usable = (survey.matters & survey.continuous)[rows, None] & ~survey.steep
    radius, remainders = abs(first.offsets).hi, linear.estimate(first)[2]
    half_square = 0.5 * radius * radius
    bounded = (abs(second.lo) < STEEP) & (abs(gradient).hi < STEEP)
    taylor = usable & bounded & (-second.lo * half_square < remainders[rows])
    curvature = second.lo.only(taylor)
    # A concave term is least at an end of the box.
    sag = _half_square(minimum(curvature, 0), radius)
    value = (Intervals.at(first.value[rows]) + sag.sum(axis=1)).lo
    error = minimum((maximum(second.hi, 0) - second.lo) * half_square, remainders[rows])

    slopes = first.slopes.with_rows(rows, where(taylor, gradient, first.slopes[rows]))
    return Quadratic(
        Linear(first.value.with_rows(rows, value), slopes, first.offsets),
        (0 * remainders).with_rows(rows, maximum(curvature, 0)),
        remainders.with_rows(rows, where(taylor, error, remainders[rows])),
    )


def lowest(model: Quadratic, corner: Floats, unit: Floats) -> Floats:
    """The offset `(n,)` at which the model's trade-off is best. A heuristic."""
    m, radius = len(unit), model.linear.offsets.hi
    level, rates, _ = linear.estimate(model.linear)
    origin, scale = linear.central_aim(level, rates, corner, unit)
    level = where(level.finite, (level - origin) / scale, -inf)
    rates, bend = rates / scale[:, None], model.convexity * (radius * radius) / scale[:, None]
    curved = (bend > 0).any(axis=0)

    def step(state: tuple[Floats, Floats], count: Floats) -> tuple[tuple[Floats, Floats], bool]:
        (d, limit), last = state, count.equals(_STEPS - 1)
        reach = where(curved, where(last, _LAST_LIMIT, limit), 2)
        low, high = maximum(d - reach, -1), minimum(d + reach, 1)
        middle, half = 0.5 * (low + high), 0.5 * (high - low)
        values = level + rates.dot(middle, axis=1) + bend.dot(d * (middle - 0.5 * d), axis=1)
        move, prices = minimax(values, rates.plus_product(bend, d) * half, m)
        # The linear program scatters the curved variables over the corners of the move limits.
        # The minimum of its combination of the rows keeps them together.
        slope, curve = prices[:, None].dot(rates), prices[:, None].dot(bend)
        free = where(curve > 0, (-slope / curve).clip(-1, 1), middle + half * move)
        near = ((abs(free - d) < reach) | ~curved).all()
        return (where(last & ~near, d, free.clip(low, high)), _SHRINK * limit), True

    offset = repeat(step, (0 * radius, 0 * radius[0] + _SHRINK), _STEPS)[0] * radius
    return offset.only(offset.finite)


def tangent(model: Quadratic, at: Floats) -> Linear:
    """Uses `h d**2 / 2 = h at d - h at**2 / 2 + h (d - at)**2 / 2`, and drops the last term."""
    first, convexity = model.linear, model.convexity
    drop = _half_square(convexity, at).sum(axis=1)
    slopes = first.slopes + Intervals.at(at) * convexity
    return Linear((Intervals.at(first.value) - drop).lo, slopes, first.offsets)


def contract(box: Intervals, at: Floats, convexity: Floats, slack: Floats) -> tuple[Floats, Floats]:
    """Ends beyond which the term that `tangent` dropped exceeds `slack`.

    Args:
        convexity: `(rows, n)`, a lower bound.
        slack: `(rows,)`, how far each constraint's tangent can be below 0.
    """
    # The added terms and the last factor cover underflow and rounding.
    square = 2 * (slack[:, None] + 1e-300) / convexity + 1e-300
    reach = where((convexity > 0) & (square >= 0), square, inf).min(axis=0).sqrt() * (1 + 2.0**-49)
    near = Intervals.between(-reach, reach) + at + box.middle
    return near.lo, near.hi


def _half_square(factor: Floats, x: Floats) -> Intervals:
    return Intervals.at(x) * x * 0.5 * factor
