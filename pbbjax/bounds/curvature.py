"""Second-order bounds on separable rows. For a convex quadratic they are exact on any box."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from pbbjax.bounds import linear
from pbbjax.bounds.enclosures import Bends
from pbbjax.bounds.linear import Linear, Survey
from pbbjax.bounds.minimax import minimax
from pbbjax.interval import Interval, arithmetic, rounding
from pbbjax.interval.arithmetic import midpoint, point
from pbbjax.interval.rules.discrete import STEEP

_STEPS, _SHRINK = 14, 0.6


class Quadratic(NamedTuple):
    """Row k is at least its `linear` part plus `sum_j convexity[k, j] * offsets[j] ** 2 / 2`."""

    linear: Linear
    convexity: jax.Array  # (k, n, boxes), not negative
    remainders: jax.Array  # (k, n, boxes), an estimate of the error due to each variable


def quadratic(survey: Survey, rows: np.ndarray, bends: Bends) -> Quadratic:
    """Replaces mean-value terms of separable `rows` by Taylor's, where those are tighter.

    A separable row's change is the sum of one change per variable, so each may be bounded its
    own way: by Taylor's theorem it is at least `gradient * d + second.lo * d ** 2 / 2`.
    """
    first, (gradient, second) = survey.linear, bends
    usable = (survey.matters & survey.continuous)[rows, None] & ~survey.steep
    radius, remainders = arithmetic.magnitude(first.offsets).hi, linear.estimate(first)[2]
    bounded = (abs(second.lo) < STEEP) & (abs(gradient.lo) < STEEP) & (abs(gradient.hi) < STEEP)
    taylor = usable & bounded & (-0.5 * second.lo * radius**2 < remainders[rows])
    curvature = jnp.where(taylor, second.lo, 0)
    # A concave term is least at an end of the box.
    sag = _half_square(jnp.minimum(curvature, 0), radius)
    value = arithmetic.add(point(first.value[rows]), arithmetic.total(sag, axis=1)).lo
    error = 0.5 * (jnp.maximum(second.hi, 0) - second.lo) * radius**2
    error = jnp.minimum(error, remainders[rows])

    def merged(old: jax.Array, new: jax.Array) -> jax.Array:
        return _with_rows(old, rows, jnp.where(taylor, new, old[rows]))

    slopes = Interval(*map(merged, first.slopes, gradient))
    linear_part = Linear(_with_rows(first.value, rows, value), slopes, first.offsets)
    convexity = merged(jnp.zeros_like(remainders), jnp.maximum(curvature, 0))
    return lax.optimization_barrier(Quadratic(linear_part, convexity, merged(remainders, error)))


def _with_rows(old: jax.Array, rows: np.ndarray, new: jax.Array) -> jax.Array:
    """`old.at[rows].set(new)`, without the scatter that is slow to compile."""
    place = dict(zip(rows.tolist(), new, strict=True))
    return jnp.stack([place.get(k, row) for k, row in enumerate(old)])


def lowest(model: Quadratic, corner: jax.Array, unit: jax.Array) -> jax.Array:
    """The offset `(n, boxes)` at which the model's trade-off is best. A heuristic."""
    m, radius = len(unit), model.linear.offsets.hi
    level, rates, _ = linear.estimate(model.linear)
    origin, scale = linear.central_aim(level, rates, corner, unit)
    level = jnp.where(jnp.isfinite(level), (level - origin) / scale, -jnp.inf)
    rates, bend = rates / scale[:, None], model.convexity * radius**2 / scale[:, None]
    curved = (bend > 0).any(axis=0)
    level, rates, bend, curved = lax.optimization_barrier((level, rates, bend, curved))

    def step(d: jax.Array, schedule: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        limit, last = schedule
        reach = jnp.where(curved, limit, 2)
        low, high = jnp.maximum(d - reach, -1), jnp.minimum(d + reach, 1)
        middle, half = 0.5 * (low + high), 0.5 * (high - low)
        values = level + (rates * middle + bend * d * (middle - 0.5 * d)).sum(axis=1)
        move, prices = minimax(values, (rates + bend * d) * half, m)
        # The linear program scatters the curved variables over the corners of the move limits.
        # The minimum of its combination of the rows keeps them together.
        slope, curve = ((prices[:, None] * a).sum(axis=0) for a in (rates, bend))
        free = jnp.where(curve > 0, jnp.clip(-slope / curve, -1, 1), middle + half * move)
        near = ((abs(free - d) < reach) | ~curved).all(axis=0)
        return jnp.where(last & ~near, d, jnp.clip(free, low, high)), None

    # The last step looks further, for a combination whose tangents cancel exactly.
    limits = jnp.append(_SHRINK ** np.arange(1, _STEPS), 0.1)
    d = lax.scan(step, jnp.zeros_like(radius), (limits, jnp.arange(_STEPS) == _STEPS - 1))[0]
    return lax.optimization_barrier(jnp.nan_to_num(d * radius))


def tangent(model: Quadratic, at: jax.Array) -> Linear:
    """Uses `h d**2 / 2 = h at d - h at**2 / 2 + h (d - at)**2 / 2`, and drops the last term."""
    first, convexity = model.linear, model.convexity
    drop = arithmetic.total(_half_square(convexity, at), axis=1)
    slopes = arithmetic.add(first.slopes, arithmetic.scale(convexity, point(at)))
    value = arithmetic.sub(point(first.value), drop).lo
    return lax.optimization_barrier(Linear(value, slopes, first.offsets))


def contract(box: Interval, at: jax.Array, convexity: jax.Array, slack: jax.Array) -> Interval:
    """Keeps the part of a box where the term that `tangent` dropped is at most `slack`.

    Args:
        convexity: `(rows, n, boxes)`, a lower bound.
        slack: `(rows, boxes)`, how far each constraint's tangent can be below 0.
    """
    square = rounding.up(2 * (slack[:, None] + 1e-300) / convexity)
    reach = jnp.where((convexity > 0) & (square >= 0), square, jnp.inf).min(axis=0)
    reach = rounding.round_up(jnp.sqrt(reach), True, ulps=2)
    near = arithmetic.add(point(at), Interval(-reach, reach))
    near = arithmetic.add(near, point(midpoint(box)))
    return Interval(jnp.maximum(box.lo, near.lo), jnp.minimum(box.hi, near.hi))


def _half_square(factor: jax.Array, x: jax.Array) -> Interval:
    product = arithmetic.scale(factor, arithmetic.scale(x, point(x)))
    return arithmetic.scale(jnp.asarray(0.5), product)
