"""Bounds a box in the model whose lookups are further variables, with their ranges on that box.

Each x of the box has a point there with the same rows, so all that is proved there holds for it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pbbjax.bounds.mean_value import Verdict
from pbbjax.modelling.model import Model
from pbbjax.presolve.lookups import Lookups

# Scores make little of a variable's mere spread, but all of a lookup's may be overestimate.
_WEIGHT = 10


def model_of(model: Model, lookups: Lookups) -> Model:
    low, high, _ = lookups.ranges(model.lower[:, None], model.upper[:, None])
    return replace(
        model,
        traced=lookups.rest,
        thresholds={},
        lower=np.r_[model.lower, low[:, 0]],
        upper=np.r_[model.upper, high[:, 0]],
        integer=np.r_[model.integer, np.zeros(len(low), bool)],
    )


def verdict(
    model: Model,
    lookups: Lookups,
    bound: Callable[[np.ndarray, np.ndarray], Verdict],
    lower: np.ndarray,
    upper: np.ndarray,
    has_cases: bool,
) -> Verdict:
    """On boxes `(n, K)` of `model`. `bound` takes those of `model_of`.

    A lookup makes a box rough only if the search `has_cases` for its jumps.
    """
    n, (low, high, varies) = model.n, lookups.ranges(lower, upper)
    found = bound(np.r_[lower, low], np.r_[upper, high])
    # A variable that seems monotone may also move a lookup, so it keeps its range.
    tested, empty = lookups.tested, (found.lower > found.upper).any(axis=0)
    shares = lookups.inputs[:, :, None] * ((upper - lower) / model.widths)[:, None]
    total = shares.sum(axis=0)
    spread = np.where(varies & (total > 0), found.score[n:], 0) / np.where(total > 0, total, 1)
    return found._replace(
        lower=np.where(empty, np.inf, np.where(tested, lower, found.lower[:n])),
        upper=np.where(tested, upper, found.upper[:n]),
        slope=found.slope[:, :n],
        score=found.score[:n] + _WEIGHT * (shares * spread).sum(axis=1),
        best=found.best[:n],
        rough=np.maximum(found.rough, varies.any(axis=0) & has_cases),
    )
