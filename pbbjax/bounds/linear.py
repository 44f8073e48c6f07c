"""Linear lower bounds of every row on a box, and the corners and cuts that follow from them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from pbbjax.bounds.enclosures import Enclosures
from pbbjax.interval import Interval, arithmetic


class Linear(NamedTuple):
    """Row k is at least `value[k] + sum_j slopes[k, j] * offsets[j]` at each feasible x.

    `offsets` encloses `x - centre`. A value of -inf says nothing.
    """

    value: jax.Array  # (k, boxes)
    slopes: Interval  # (k, n, boxes), finite
    offsets: Interval  # (n, boxes)


class Survey(NamedTuple):
    """All that interval evaluation says about a box."""

    natural: Interval  # (k, boxes)
    continuous: jax.Array  # (k, boxes)
    slopes: Interval  # (k, n, boxes), infinite where a row may jump
    matters: jax.Array  # (k, boxes): an objective, or a constraint that may fail
    steep: jax.Array  # (n, boxes): variables that `linear` leaves at their whole range
    blur: jax.Array  # (k, boxes): the width that `linear.value` was the lower end of
    linear: Linear


def survey(box: Interval, found: Enclosures, m: int) -> Survey:
    """The mean-value form of each row that is defined on the box; else its natural bound.

    A variable with an unbounded slope, as at a jump or for `sqrt(x)` at 0, keeps its whole range
    in the evaluation at the centre. The theorem is then applied to the other variables alone.
    """
    natural, slopes, centre = found.natural, found.slopes, found.centre
    matters = (np.arange(len(natural.lo)) < m)[:, None] | ~found.defined | (natural.hi > 0)
    usable = found.defined & matters
    value = jnp.where(usable, centre.lo, jnp.where(matters, natural.lo, -jnp.inf))
    used = usable[:, None] & ~found.steep
    linear = Linear(
        jnp.minimum(value, 1e300),
        Interval(jnp.where(used, slopes.lo, 0), jnp.where(used, slopes.hi, 0)),
        arithmetic.sub(box, arithmetic.point(arithmetic.midpoint(box))),
    )
    blur = jnp.where(usable, centre.hi - centre.lo, jnp.inf)
    facts = natural, found.continuous, slopes, matters, found.steep, blur, linear
    return Survey(*lax.optimization_barrier(facts))


def floor(linear: Linear) -> jax.Array:
    """A lower bound `(k, boxes)` of each row over the box."""
    change = arithmetic.total(arithmetic.mul(linear.slopes, linear.offsets), axis=1)
    return lax.optimization_barrier(arithmetic.add(arithmetic.point(linear.value), change).lo)


def combine(linear: Linear, multipliers: jax.Array) -> Linear:
    """One row for each non-negative combination in `multipliers` `(cuts, k, boxes)`.

    The constraints are at most 0 at a feasible point, so there the weighted objectives alone are
    at least the combination. Near the Pareto set the slopes cancel, and the error is quadratic.
    """
    value = arithmetic.scale(multipliers, arithmetic.point(linear.value))
    slopes = arithmetic.scale(multipliers[:, :, None], linear.slopes)
    combined = Linear(
        arithmetic.total(value, axis=1).lo, arithmetic.total(slopes, axis=1), linear.offsets
    )
    return lax.optimization_barrier(combined)


def estimate(linear: Linear) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The rows in plain floats over the box scaled to [-1, 1]: level, rates and remainders."""
    radius = linear.offsets.hi
    rates = 0.5 * (linear.slopes.lo + linear.slopes.hi) * radius
    remainders = 0.5 * (linear.slopes.hi - linear.slopes.lo) * radius
    return lax.optimization_barrier((linear.value - remainders.sum(axis=1), rates, remainders))


def central_aim(
    level: jax.Array, rates: jax.Array, corner: jax.Array, unit: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """An origin and a scale per row that aim at the middle of the box's own trade-off."""
    m = len(unit)
    spread = abs(rates[:m]).sum(axis=1) + 1e-9 * unit
    return aim(jnp.maximum(level[:m] - spread, corner), spread, len(level))


def aim(origin: jax.Array, scale: jax.Array, rows: int) -> tuple[jax.Array, jax.Array]:
    """The objectives' origin and scale, followed by the constraints' 0 and 1."""
    rest = ((0, rows - len(origin)), (0, 0))
    return jnp.pad(origin, rest), jnp.pad(
        jnp.broadcast_to(scale, origin.shape), rest, constant_values=1
    )
