"""Steps that make a box smaller without splitting it."""

from typing import Any

from pbbjax.bounds.linear import Survey
from pbbjax.interval.arrays import Floats, where
from pbbjax.rounding import TINY, error, grown


def contract(lower: Any, upper: Any, slope: Any, slack: Any) -> tuple[Any, Any]:
    """The part of a box where no row exceeds its `floor` by more than `slack`.

    A row with a least slope s > 0 in a variable has its floor at the lower end, and gains at
    least s per unit from there. So the variable stays within `slack / s` of that end.

    Args:
        lower, upper: `(n,)`; or in NumPy, where all have a last axis of boxes.
        slope: `(rows, n)`, the number nearest 0 among the row's slopes.
        slack: `(rows,)`, not negative.
    """
    xp = lower.__array_namespace__()
    steepness = abs(slope).clip(TINY, 1e300)
    reach = grown((slack[:, None] + TINY) / steepness, 4)
    reach = reach + error(abs(lower) + abs(upper), 2)  # for the sum with the end
    reach = xp.where(reach >= 0, reach, xp.inf)  # NaN must not shrink anything
    rise = xp.where(slope >= TINY, reach, xp.inf).min(axis=0, initial=xp.inf)
    fall = xp.where(slope <= -TINY, reach, xp.inf).min(axis=0, initial=xp.inf)
    return xp.maximum(lower, upper - fall), xp.minimum(upper, lower + rise)


def to_integers(lower: Any, upper: Any, integer: Any) -> tuple[Any, Any]:
    """Rounds the ends of the variables marked `integer` inward, on a tape or in NumPy."""
    xp = lower.__array_namespace__()
    return xp.where(integer, xp.ceil(lower), lower), xp.where(integer, xp.floor(upper), upper)


def collapse(lower: Floats, upper: Floats, survey: Survey, m: int) -> tuple[Floats, Floats]:
    """Moves each variable to the end that worsens nothing and strictly improves an objective.

    Any other feasible point of the box is dominated by its image on that face. A constraint that
    holds on the whole box has no say, and a row that may jump has infinite slopes.
    """
    slopes, matters = survey.slopes, survey.matters[:, None]
    rises = ~(matters & (slopes.lo < 0)).any(axis=0) & (slopes.lo[:m] > 0).any(axis=0)
    falls = ~(matters & (slopes.hi > 0)).any(axis=0) & (slopes.hi[:m] < 0).any(axis=0)
    return where(falls, upper, lower), where(rises, lower, upper)
