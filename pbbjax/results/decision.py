"""Choosing one row of a front.

Every rule works on regrets: each objective is turned to be minimised and scaled so that its best
value on the front is 0 and its worst is 1. So no choice depends on units, offsets or signs.
"""

from typing import Any

import numpy as np

from pbbjax.modelling import checks, labelled
from pbbjax.results.contents import Contents
from pbbjax.results.within import Wish, wishes

_LEAST_BULGE = 0.01  # in summed regret; a flatter front has no knee to speak of


def best(result: Contents, objective: Any, within: Any) -> int:
    """See `Result.best`."""
    chosen = checks.place("objective", objective, result.objective_names)
    asked, totals = wishes(result, within), as_regrets(result, result.F).sum(axis=1)
    rows = np.arange(len(totals))
    for count, wish in enumerate(asked):
        if not (holds := wish.holds()[rows]).any():
            raise ValueError(
                f"No row{' that meets the other limits' * bool(count)} has {wish}"
                f"{_shortfall(wish, rows)}"
            )
        rows = rows[holds]
    values = result.F[rows, chosen] * (-1 if result.maximize[chosen] else 1)
    return int(rows[np.lexsort((totals[rows], values))[0]])


def _shortfall(wish: Wish, rows: np.ndarray) -> str:
    """The end of a sentence on a wish that none of these rows meets, and the cure."""
    values, is_objective = wish.column.numbers[rows], wish.column.role == "objective"
    if is_objective and np.isinf([wish.lower, wish.upper]).any():
        nearest = values.min() if wish.upper < np.inf else values.max()
        return f"; the best is {nearest:.10g}. Loosen that limit."
    return ". Loosen that limit, or use refine, which also finds designs that are not on the front."


def by_weights(result: Contents, weights: Any) -> int:
    """See `Result.by_weights`."""
    given = _per_objective("weights", weights, result)
    if (given < 0).any() or not given.any():
        raise ValueError(
            f"weights must not be negative, and one must be positive; got {weights!r}. "
            "A larger weight makes an objective matter more, also one that is maximised."
        )
    regrets = as_regrets(result, result.F)
    return _least_worst(regrets * (given / given.max()), regrets)


def by_reference(result: Contents, point: Any) -> int:
    """See `Result.by_reference`."""
    wish = as_regrets(result, _per_objective("point", point, result))
    regrets = as_regrets(result, result.F)
    # An objective that is the same in every row has no say.
    return _least_worst(np.where(regrets.any(axis=0), regrets - wish, -np.inf), regrets)


def knee(result: Contents) -> int:
    """See `Result.knee`."""
    regrets = as_regrets(result, result.F)
    totals = regrets.sum(axis=1)
    varying = regrets[:, regrets.any(axis=0)]
    ends = np.r_[varying.argmin(axis=0), varying.argmax(axis=0)]
    if totals.min() < totals[ends].min(initial=np.inf) - _LEAST_BULGE:
        return int(totals.argmin())
    return _least_worst(regrets, regrets)


def _least_worst(losses: np.ndarray, regrets: np.ndarray) -> int:
    """The row whose largest loss is least. The summed regret settles ties."""
    return int(np.lexsort((regrets.sum(axis=1), losses.max(axis=1)))[0])


def as_regrets(result: Contents, values: np.ndarray) -> np.ndarray:
    if len(result.F) == 0:
        raise ValueError(f"The result has no point to choose. {result.message}")
    signs = np.where(result.maximize, -0.5, 0.5)  # halved, so that no difference overflows
    front = result.F * signs
    best, spread = front.min(axis=0), np.ptp(front, axis=0)
    varies = spread > 1e-14 * abs(front).max(axis=0)  # less is rounding error
    with np.errstate(over="ignore"):
        return (values * signs - best) / np.where(varies, spread, np.inf)


def _per_objective(name: str, value: Any, result: Contents) -> np.ndarray:
    names = result.objective_names
    array = np.atleast_1d(checks.vector(name, labelled.in_order(name, value, names)))
    if len(array) != len(names):
        raise ValueError(
            f"{name} must hold one number for each objective ({', '.join(names)}); got {value!r}."
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite; got {value!r}.")
    return array
