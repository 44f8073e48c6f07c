"""Bisection."""

from typing import Any

import numpy as np

from pbbjax import rounding
from pbbjax.search.boxes import B, Boxes
from pbbjax.search.thresholds import Thresholds

_FARTHEST = 1e100  # an unbounded range that starts beyond this is left alone
DECAY = 0.35  # as a rule, a variable's share of the error falls faster than its width


def padded(each: np.ndarray, n: int, filler: float) -> np.ndarray:
    """One entry per variable, and `filler` for each further column of a node."""
    return each if len(each) == n else np.pad(each, (0, n - len(each)), constant_values=filler)


def splittable(boxes: Boxes, integer: np.ndarray) -> np.ndarray:
    """`(n, K)`: whether both halves would be smaller. XLA takes subnormal numbers for 0."""
    lower, upper, centre = boxes.lower, boxes.upper, boxes.centre
    divides = (lower < centre) & (centre < upper) & (upper - lower > 1e-290)
    if not (finite := np.isfinite(centre)).all():
        divides |= ~finite & (lower < _FARTHEST) & (upper > -_FARTHEST)
    if not integer.any():
        return divides
    return np.where(padded(integer, boxes.n, False)[:, None], lower < upper, divides)


def first_of(*scores: np.ndarray) -> np.ndarray:
    """For each box, the first of some `scores` `(n, K)` that is above 0 in any variable."""
    return np.select([(score > 0).any(axis=0) for score in scores], scores, 0.0)


def bisect(
    boxes: B,
    worth: np.ndarray,
    integer: np.ndarray,
    decay: Any = DECAY,
    thresholds: Thresholds | None = None,
    geometric: bool = False,
) -> B:
    """Halves each box in its variable of greatest `worth` `(n, K)`, if any is above 0.

    The halves inherit all bounds, which hold for every part of a box. The variable's score falls
    by the factor `decay`, which may be one for each variable. `thresholds` go before the middle.
    With `geometric`, a positive range is halved in its logarithm.
    """
    worth = np.where(splittable(boxes, integer), worth, 0)
    if thresholds:
        worth = thresholds.shared(worth, boxes.lower, boxes.upper)
    split = (worth.max(axis=0) > 0).nonzero()[0]
    variable = worth.argmax(axis=0)[split]
    halves = boxes[np.concatenate([np.arange(len(boxes)), split])]
    second = np.arange(len(boxes), len(halves))
    lower, upper, score = halves.lower, halves.upper, halves.score
    low, high = lower[variable, split], upper[variable, split]
    middle = 0.5 * low + 0.5 * high
    if geometric:
        mean = np.sqrt(abs(low)) * np.sqrt(abs(high))
        middle = np.where((low > 0) & (low < mean) & (mean < high), mean, middle)
    start = middle
    if thresholds:
        cut = thresholds.medians(variable, low, high)
        middle, start = np.where(np.isnan(cut), middle, [cut, rounding.up(cut)])
    if integer.any():
        whole, below = padded(integer, boxes.n, False)[variable], np.floor(middle)
        middle, start = np.where(whole, below, middle), np.where(whole, below + 1, start)
    upper[variable, split], lower[variable, second] = middle, start
    factor = decay[variable] if isinstance(decay, np.ndarray) else decay
    score[variable, split] = score[variable, second] = score[variable, split] * factor
    return halves
