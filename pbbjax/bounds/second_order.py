"""The default method's treatment of a box: corner, cuts, contraction and monotonicity."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from pbbjax.bounds import branching, curvature, linear, shrink
from pbbjax.bounds.curvature import Quadratic
from pbbjax.bounds.enclosures import Bends, Enclosures
from pbbjax.bounds.linear import Linear
from pbbjax.bounds.minimax import minimax
from pbbjax.interval import Interval, arithmetic


class Steps(NamedTuple):
    """Which steps run."""

    mean_value: bool = True
    cuts: bool = True
    contraction: bool = True
    monotonicity: bool = True
    branching: bool = True


class Verdict(NamedTuple):
    lower: Any  # (n, boxes); above `upper` if the box holds nothing of interest
    upper: Any
    corner: Any  # (m, boxes)
    weights: Any  # (cuts, m, boxes)
    levels: Any  # (cuts, boxes)
    slope: Any  # (cuts, n, boxes), for `shrink.contract`
    score: Any  # (n, boxes)
    best: Any  # (n, boxes), the best point of the linear model
    rough: Any  # (boxes,), whether that model misses a jump or an undefined part


class Frame(NamedTuple):
    """All that `judge` knows of the problem. Problems that agree in it share one kernel."""

    rows: int
    m: int
    curved: tuple[int, ...]  # the rows that come with `Bends`
    steps: Steps


def judge(
    frame: Frame, shared: Any, target: jax.Array, lower: jax.Array, upper: jax.Array, *found: Any
) -> Verdict:
    """Bounds and shrinks boxes, given the ends of their `Enclosures` and then of any `Bends`.

    `target` `(m, boxes)` is the local upper bound to aim a cut at.
    """
    (unit, widths, integer), m, steps = shared, frame.m, frame.steps
    box = whole = Interval(lower, upper)
    survey = linear.survey(box, Enclosures.read(found[0], frame.rows, len(lower)), m)
    rows, remainders = survey.linear, linear.estimate(survey.linear)[2]
    floors = linear.floor(rows)
    best = jnp.maximum(survey.natural.lo, floors) if steps.mean_value else survey.natural.lo
    empty = (survey.natural.lo == jnp.inf).any(axis=0) | (best[m:] > 0).any(axis=0)

    curved = None
    if frame.curved:
        curved = curvature.quadratic(
            survey, np.array(frame.curved), Bends.read(found[1], len(lower))
        )
        at = curvature.lowest(curved, best[:m], unit)
        rows, remainders = curvature.tangent(curved, at), curved.remainders
        floors = linear.floor(rows)

    step, multipliers = _multipliers(*linear.estimate(rows)[:2], best[:m], target, unit)
    cuts = linear.combine(rows, multipliers)
    weights, levels = multipliers[:, :m], linear.floor(cuts)
    if not steps.cuts:
        levels = jnp.full_like(levels, -jnp.inf)
    empty |= ((weights == 0).all(axis=1) & (levels > 0)).any(axis=0)

    if steps.contraction and len(floors) > m:
        slope = shrink.least_slope(rows.slopes)[m:]
        box = Interval(*shrink.contract(*box, slope, jnp.maximum(-floors[m:], 0)))
        if curved is not None:
            box = _within_curved_constraints(box, whole, curved, at, rows, multipliers, m)
        box = Interval(*shrink.to_integers(*box, integer))
    empty |= (box.lo > box.hi).any(axis=0)
    if steps.monotonicity:
        box = shrink.collapse(box, survey, m)

    share = (whole.hi - whole.lo) / widths
    score = branching.scores(survey, remainders, multipliers.mean(axis=0), unit, share)
    if not steps.branching:
        score = jnp.where(score > 0, share, 0)
    offset = step * rows.offsets.hi * (1 + 1e-12)
    if curved is not None:
        offset = jnp.where((curved.convexity > 0).any(axis=0), at, offset)
    return Verdict(
        jnp.where(empty, jnp.inf, box.lo),
        box.hi,
        best[:m],
        weights,
        levels,
        shrink.least_slope(cuts.slopes),
        score * jnp.where(box.hi > box.lo, (box.hi - box.lo) / (whole.hi - whole.lo), 1),
        jnp.clip(arithmetic.midpoint(whole) + offset, box.lo, box.hi),
        (survey.matters & ~survey.continuous).any(axis=0),
    )


def _within_curved_constraints(
    box: Interval,
    whole: Interval,
    curved: Quadratic,
    at: jax.Array,
    tangents: Linear,
    multipliers: jax.Array,
    m: int,
) -> Interval:
    """Contracts by the constraints as the first cut combines them, which is at most 0."""
    prices = jnp.where((np.arange(multipliers.shape[1]) < m)[:, None], 0, multipliers[:1])
    combined = linear.combine(tangents, prices)
    slack = jnp.maximum(-linear.floor(combined), 0)
    convexity = arithmetic.scale(prices[:, :, None], Interval(curved.convexity, curved.convexity))
    round_part = curvature.contract(whole, at, arithmetic.total(convexity, axis=1).lo, slack)
    low, high = shrink.contract(*whole, shrink.least_slope(combined.slopes), slack)
    return Interval(
        jnp.maximum(box.lo, jnp.maximum(low, round_part.lo)),
        jnp.minimum(box.hi, jnp.minimum(high, round_part.hi)),
    )


def _multipliers(
    level: jax.Array, rates: jax.Array, corner: jax.Array, target: jax.Array, unit: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The best point for `target`, and multipliers `(2, k, boxes)` for two cuts.

    One cut faces the middle of the box's own trade-off, and the other faces `target`.
    """
    m, boxes = corner.shape
    aims = linear.central_aim(level, rates, corner, unit), linear.aim(target, unit, len(level))
    origin, scale = (jnp.concatenate(pair, axis=-1) for pair in zip(*aims, strict=True))
    origin, scale = lax.optimization_barrier((origin, scale))
    level, rates = (jnp.concatenate([a, a], axis=-1) for a in (level, rates))
    usable = jnp.isfinite(level) & jnp.isfinite(origin)
    values = jnp.where(usable, (level - origin) / scale, -jnp.inf)
    step, prices = minimax(values, rates / scale[:, None], m)
    prices = prices / scale
    total = lax.optimization_barrier((prices[:m] * unit).sum(axis=0))
    prices = prices / jnp.where(total > 0, total, 1)
    prices = jnp.where((prices > 1e-200) & (prices < 1e200), prices, 0)
    return step[:, boxes:], lax.optimization_barrier(jnp.stack(jnp.split(prices, 2, axis=-1)))
