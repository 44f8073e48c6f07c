"""The paper's lower bounds: equation (3.3), and its improvement by Algorithm 2."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from pbbjax.batching import over_boxes
from pbbjax.bounds import linear
from pbbjax.bounds.enclosures import Enclosures
from pbbjax.interval import Interval, arithmetic
from pbbjax.interval.arithmetic import point


def corner(
    k: int, _: Any, lower: jax.Array, upper: jax.Array, found: jax.Array, centre: jax.Array
) -> tuple[jax.Array, ...]:
    """The bound (3.3) `(m, boxes)`, and which boxes pass the feasibility test.

    `found` are the ends of the `Enclosures` of k rows, and `centre` `(m, boxes)` is a sharp lower
    bound at the midpoint. Exact results stay exact here: a box is often dominated by a point that
    merely ties with its bound in one objective.
    """
    m, box = len(centre), Interval(lower, upper)
    natural, _, continuous, slopes, _, _ = Enclosures.read(found, k, len(lower))
    radius = arithmetic.magnitude(arithmetic.sub(box, point(arithmetic.midpoint(box)), True)).hi
    steepest = jnp.where(radius > 0, arithmetic.magnitude(slopes).hi[:m], 0)
    bounded = continuous[:m] & (steepest < 1e300).all(axis=1) & (centre < jnp.inf)
    steepest = jnp.minimum(steepest, 1e300)
    times, total = partial(arithmetic.mul, sharp=True), partial(arithmetic.total, sharp=True)
    drop = jnp.minimum(
        times(total(point(steepest), axis=1), point(radius.max(axis=0))).hi,
        times(point(steepest.max(axis=1)), total(point(radius), axis=0)).hi,
    )
    bound = arithmetic.sub(point(centre), Interval(0 * lower[0], drop), True).lo
    empty = (natural.lo == jnp.inf).any(axis=0) | (natural.lo[m:] > 0).any(axis=0)
    return jnp.where(bounded & (bound > -jnp.inf), bound, natural.lo[:m]), ~empty


def improve(
    k: int,
    solve: Callable[..., tuple[jax.Array, ...]],
    verify: bool,
    formula: Any,
    lower: jax.Array,
    upper: jax.Array,
    found: jax.Array,
    corner: jax.Array,
    ideal: jax.Array,
) -> tuple[jax.Array, ...]:
    """Algorithm 2: a value that nothing feasible in the box is below in every objective.

    `solve(formula, lower, upper, ideal, scale)` is a local solver for the subproblem on one box.
    Returns that value `(m, boxes)`, the weights and level of the cut that proves it, and the
    point at which the descent ended.
    """
    m = len(corner)
    survey = linear.survey(Interval(lower, upper), Enclosures.read(found, k, len(lower)), m)
    width = survey.natural.hi - survey.natural.lo
    scale = jnp.where((width > 1e-150) & (width < 1e150), width, 1)
    x, rows, multipliers = over_boxes(partial(solve, formula))(lower, upper, ideal, scale)
    multipliers = jnp.where(survey.matters, multipliers, 0)
    weights, level = (
        multipliers[:m],
        linear.floor(linear.combine(survey.linear, multipliers[None]))[0],
    )
    if not verify:
        beaten = (rows[:m] <= ideal).all(axis=0) & (rows[:m] < ideal).any(axis=0)
        return jnp.where(beaten & (rows[m:] <= 0).all(axis=0), -jnp.inf, ideal), weights, level, x

    # Slide towards the corner until weights @ value <= level. Every feasible y has
    # weights @ y >= level, so it is then at least the value in some objective.
    excess = (weights * ideal).sum(axis=0) - level
    share = jnp.clip(excess / (weights * (ideal - corner)).sum(axis=0) + 1e-6, 0, 1)
    value = jnp.nan_to_num(ideal - share * (ideal - corner))
    proved = arithmetic.total(arithmetic.scale(weights, point(value)), axis=0).hi <= level
    return jnp.where(proved & (weights > 0).any(axis=0), value, -jnp.inf), weights, level, x
