"""Linear lower bounds of every row on a box, and the corners and cuts that follow from them."""

from typing import NamedTuple

import numpy as np

from pbbjax.bounds.enclosures import Enclosures
from pbbjax.interval.arrays import Floats, Intervals, concatenate, inf, maximum, minimum, where


class Linear(NamedTuple):
    """Row k is at least `value[k] + sum_j slopes[k, j] * offsets[j]` at each feasible x.

    `offsets` encloses `x - centre`. A value of -inf says nothing.
    """

    value: Floats  # (k,)
    slopes: Intervals  # (k, n), finite
    offsets: Intervals  # (n,)


class Survey(NamedTuple):
    """All that interval evaluation says about a box."""

    natural: Intervals  # (k,)
    continuous: Floats  # (k,)
    slopes: Intervals  # (k, n), infinite where a row may jump
    matters: Floats  # (k,): an objective, or a constraint that may fail
    steep: Floats  # (n,): variables that `linear` leaves at their whole range
    blur: Floats  # (k,): the width that `linear.value` was the lower end of
    linear: Linear


def survey(box: Intervals, found: Enclosures, m: int) -> Survey:
    """The mean-value form of each row that is defined on the box; else its natural bound.

    A variable with an unbounded slope, as at a jump or for `sqrt(x)` at 0, keeps its whole range
    in the evaluation at the centre. The theorem is then applied to the other variables alone.
    """
    natural, slopes, centre = found.natural, found.slopes, found.centre
    matters = (np.arange(len(natural)) < m) | ~found.defined | (natural.hi > 0)
    usable = found.defined & matters
    value = where(usable, centre.lo, where(matters, natural.lo, -inf))
    used = slopes.only(usable[:, None]).only(~found.steep)
    linear = Linear(minimum(value, 1e300), used, box - box.middle)
    blur = where(usable, centre.hi - centre.lo, inf)
    return Survey(natural, found.continuous, slopes, matters, found.steep, blur, linear)


def floor(linear: Linear) -> Floats:
    """A lower bound `(k,)` of each row over the box."""
    return (Intervals.at(linear.value) + (linear.slopes * linear.offsets).sum(axis=1)).lo


def combine(linear: Linear, multipliers: Floats) -> Linear:
    """One row for each non-negative combination in `multipliers` `(cuts, k)`.

    The constraints are at most 0 at a feasible point, so there the weighted objectives alone are
    at least the combination. Near the Pareto set the slopes cancel, and the error is quadratic.
    """
    value = Intervals.at(linear.value) * multipliers
    slopes = linear.slopes * multipliers[:, :, None]
    return Linear(value.sum(axis=1).lo, slopes.sum(axis=1), linear.offsets)


def estimate(linear: Linear) -> tuple[Floats, Floats, Floats]:
    """The rows in plain floats over the box scaled to [-1, 1]: level, rates and remainders."""
    radius, middle = linear.offsets.hi, linear.slopes.middle
    remainders = (linear.slopes.hi - middle) * radius
    return linear.value - remainders.sum(axis=1), middle * radius, remainders


def central_aim(
    level: Floats, rates: Floats, corner: Floats, unit: Floats
) -> tuple[Floats, Floats]:
    """An origin and a scale per row that aim at the middle of the box's own trade-off."""
    m = len(unit)
    spread = abs(rates[:m]).sum(axis=1) + 1e-9 * unit
    return aim(maximum(level[:m] - spread, corner), spread, len(level))


def aim(origin: Floats, scale: Floats, rows: int) -> tuple[Floats, Floats]:
    """The objectives' origin and scale, followed by the constraints' 0 and 1."""
    rest = np.zeros(rows - len(origin))
    return concatenate([origin, rest]), concatenate([scale, rest + 1])
