"""Bounds a box by the mean-value form: corner, cuts, contraction and monotonicity."""

from typing import Any, NamedTuple

from pbbjax.bounds import branching, enclosures, linear, shrink
from pbbjax.bounds.minimax import minimax
from pbbjax.interval.arrays import Floats, Intervals, inf, maximum, where
from pbbjax.modelling.model import Model


class Steps(NamedTuple):
    """Which steps run."""

    mean_value: bool = True
    cuts: bool = True
    contraction: bool = True
    monotonicity: bool = True
    branching: bool = True


class Verdict(NamedTuple):
    """On one box. Once the tape has run, each field has a last axis of boxes."""

    lower: Any  # (n,); above `upper` if the box holds nothing of interest
    upper: Any
    corner: Any  # (m,)
    weights: Any  # (cuts, m)
    levels: Any  # (cuts,)
    slope: Any  # (cuts, n), for `shrink.contract`
    score: Any  # (n,)
    best: Any  # (n,), the best point of the linear model
    rough: Any  # whether that model misses a jump or an undefined part


def bound(
    model: Model, steps: Steps, lower: Floats, upper: Floats, target: Floats, unit: Floats
) -> Verdict:
    """Bounds and shrinks a box. `target` `(m,)` is the local upper bound to aim a cut at."""
    m, box = model.m, Intervals.between(lower, upper)
    found = enclosures.enclosures(model, box)
    survey = linear.survey(box, found, m)
    rows, remainders = survey.linear, linear.estimate(survey.linear)[2]
    floors = linear.floor(rows)
    best = maximum(survey.natural.lo, floors) if steps.mean_value else survey.natural.lo
    empty = found.empty | (best[m:] > 0).any()

    step, multipliers = aimed_multipliers(*linear.estimate(rows)[:2], best[:m], target, unit)
    cuts = linear.combine(rows, multipliers)
    weights, levels = multipliers[:, :m], where(steps.cuts, linear.floor(cuts), -inf)
    empty |= (weights.equals(0).all(axis=1) & (levels > 0)).any()

    low, high = box.lo, box.hi
    if steps.contraction and len(floors) > m:
        low, high = shrink.contract(low, high, rows.slopes.least[m:], maximum(-floors[m:], 0))
        low, high = shrink.to_integers(low, high, model.integer)
    empty |= (low > high).any()
    if steps.monotonicity:
        low, high = shrink.collapse(low, high, survey, m)

    share = (box.hi - box.lo) / model.widths[:, 0]
    score = branching.scores(survey, remainders, multipliers.sum(axis=0) * 0.5, unit, share)
    score = worth(steps, score, share, box, low, high)
    offset = step * rows.offsets.hi * (1 + 1e-12)
    return Verdict(
        where(empty, inf, low),
        high,
        best[:m],
        weights,
        levels,
        cuts.slopes.least,
        score,
        (box.middle + offset).clip(low, high),
        (survey.matters & ~survey.continuous).any(),
    )


def worth(
    steps: Steps, score: Floats, share: Floats, box: Intervals, low: Floats, high: Floats
) -> Floats:
    """Of splitting each variable, once `box` has shrunk to the ends `low` and `high`."""
    score = score if steps.branching else share.only(score > 0)
    return score * where(high > low, (high - low) / (box.hi - box.lo), 1)


def aimed_multipliers(
    level: Floats, rates: Floats, corner: Floats, target: Floats, unit: Floats
) -> tuple[Floats, Floats]:
    """The best point for `target`, and multipliers `(2, k)` for two cuts.

    One cut faces the middle of the box's own trade-off, and the other faces `target`.
    """
    m = len(corner)
    aims = linear.central_aim(level, rates, corner, unit), linear.aim(target, unit, len(level))
    origin, scale = map(Floats.paired, *aims)
    values = where(level.finite & origin.finite, (level - origin) / scale, -inf)
    step, prices = minimax(values, rates / scale[:, None], m)
    prices = prices / scale
    total = prices[:m].dot(unit)
    prices = prices / where(total > 0, total, 1)
    return step.parted()[1], prices.only((prices > 1e-200) & (prices < 1e200)).parted()
