"""Which variable is worth splitting. A heuristic: any choice keeps the guarantee."""

import numpy as np

from pbbjax.bounds.linear import Survey
from pbbjax.interval.arrays import Floats, concatenate, minimum, where
from pbbjax.interval.rules.discrete import STEEP

# The weight of the objectives' own spread beside the cut's remainder.
_SPREAD = 0.02


def scores(
    survey: Survey, remainders: Floats, multipliers: Floats, unit: Floats, share: Floats
) -> Floats:
    """Each variable's part `(n,)` in the box's gap, in units. 0 if splitting cannot help.

    Args:
        remainders: `(k, n)`, the error of each row's linear model due to each variable.
        multipliers: `(k,)` of the cut, scaled to units.
        unit: `(m,)`.
        share: `(n,)`, the box's widths as a share of the problem's.
    """
    m, radius = len(unit), survey.linear.offsets.hi
    magnitude = abs(survey.slopes).hi
    unbounded = magnitude > STEEP
    change = where(unbounded, 0, magnitude * radius)
    # Unbounded slopes say nothing about size, so their variables share the error by width.
    guessed = _normalised(share.only(unbounded), survey.matters)
    rough, reach = guessed.sum(axis=1) > 0, change.sum(axis=1)
    # A row that moves less than its own rounding error has nothing more to give. But its blur is
    # more than that if it has a variable which another row's jump has kept at its whole range.
    has_steep = change.only(survey.steep).sum(axis=1) > 0
    alive = survey.matters & (rough | has_steep | (reach > survey.blur))

    natural = _finite(survey.natural.hi - survey.natural.lo, unit)
    blur = minimum(survey.blur, natural)[:, None] * guessed
    spread = blur.plus_product(change, minimum(2, natural / reach.clip(1e-300))[:, None])
    own = _at_most(spread[:m].dot((alive[:m] / unit)[:, None]), 1e60)
    score = (remainders + blur).dot(multipliers.only(alive)[:, None]) + _SPREAD * own
    if len(spread) > m:
        # A constraint without a multiplier may still hide an infeasible part.
        score += _SPREAD * (own.sum() / m + 1e-3) * _normalised(spread[m:], alive[m:]).max(axis=0)
    # A row that may be undefined can have no spread at all, and still needs splitting.
    return _at_most(score.only(score > 0), 1e100) + 1e-30 * guessed.max(axis=0)


def form_scores(
    parts: Floats, change: Floats, shares: Floats, blur: Floats, matters: Floats, unit: Floats
) -> Floats:
    """The same for forms, which leave it to intervals to see that splitting cannot help.

    Args:
        parts: `(n,)`, each variable's part in the error of the cuts, in units.
        change: `(k, n)`, how far each variable moves each row.
        shares: `(k, n)`, the box's widths as a share of the problem's, where a row depends on them.
        blur: `(k,)`, the width of each row's interval, where that is all there is to go by.
        matters: `(k,)`.
    """
    m, guessed = len(unit), _normalised(shares, matters)
    blur = _finite(blur, unit)
    spread = where((blur > 0)[:, None], blur[:, None] * guessed, change)
    spread = spread.only(spread.finite)
    own = _at_most(spread[:m].dot(1 / unit[:, None]), 1e60)
    score = parts.only(parts.sum() < 1e60) + _SPREAD * own
    if len(spread) > m:
        score += _SPREAD * (own.sum() / m + 1e-3) * _normalised(spread[m:], matters[m:]).max(axis=0)
    return score + 1e-30 * guessed.max(axis=0)


def _finite(widths: Floats, unit: Floats) -> Floats:
    """Of the rows."""
    return minimum(widths, 1e30 * concatenate([unit, np.ones(len(widths) - len(unit))]))


def _at_most(scores: Floats, most: float) -> Floats:
    """In proportion: scores that were cut off would tie, and the first would always win."""
    scores = minimum(scores, 1e300)
    return scores / (scores.max() / most).clip(1)


def _normalised(weights: Floats, counts: Floats) -> Floats:
    """Rows that sum to 1, or else are 0, as those are that do not count."""
    total = weights.sum(axis=1)
    return (weights / total[:, None]).only((counts & (total > 0) & total.finite)[:, None])
