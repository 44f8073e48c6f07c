"""The multipliers of one design of a large convex model, from one weighted sum.

That minimises the scaled objectives' sum among the designs that are as good in each. An objective's
weight is then its own, plus the multiplier of the row that holds it.
"""

from typing import NamedTuple

import numpy as np

from pbbjax.batching import Kernels, Workers
from pbbjax.modelling.evaluator import Evaluator
from pbbjax.modelling.model import Model
from pbbjax.relaxation.convex.duality import Lagrangian
from pbbjax.relaxation.convex.weighted_sums import Hints, WeightedSum, WeightedSums
from pbbjax.results.contents import Contents
from pbbjax.results.pricing.local import scales

_LEEWAY = 1e-4  # of the tolerance, by which an objective that is held may rise
_AT_LIMIT, _NO_PRICE = 1e-5, 1e-9  # of a row's or a variable's size; of the largest multiplier


class Shadows(NamedTuple):
    """What the weighted sum gains as something rises. It is 0 for what is at no limit."""

    weights: np.ndarray  # (m,), of the objectives
    rows: np.ndarray  # (k,), with each row's value
    bounds: np.ndarray  # (2, n), with each bound


def held(result: Contents, row: int) -> list[float] | None:
    """The limits for `within`."""
    leeway = _LEEWAY * np.minimum(result.tolerance, scales(result))
    limits = result.F[row] + np.where(result.maximize, -leeway, leeway)
    return limits.tolist() if len(limits) > 1 else None


def of(model: Model, result: Contents, kernels: Kernels) -> Shadows | None:
    """`model` has its objectives `held`."""
    assert model.separable
    separable, n, k, weights = model.separable, model.n, model.program.rows, 1 / scales(result)
    sums = WeightedSums(Evaluator(model, kernels, Workers()), pins=not separable.is_linear)
    weighted = WeightedSum(sums, Hints(np.empty(0, np.int8), 0 * sums.ranged.margins))
    answer = weighted.solved(weights, 1e-9)
    if answer.status != "optimal":
        return None
    y, x = sums.ranged.multipliers(weights, answer.duals), answer.z[:n, None]
    slopes = Lagrangian(separable, y, z := np.r_[answer.z, 1]).slopes(z).mid[:n]
    sizes = 1 + abs(separable.form.rows.mid[:, :n]) @ abs(x)
    is_equal = np.r_[np.zeros(model.m, bool), [source.equality for source in model.sources]] > 0
    rows = y[:k] * (is_equal | (separable.form.plain(x) >= -_AT_LIMIT * sizes)[:, 0])
    for i, source in enumerate(model.sources, model.m):
        if source.place < model.m:
            weights[source.place], rows[i] = weights[source.place] + y[i], 0
    is_at = abs(x.T - [model.lower, model.upper]) <= _AT_LIMIT * (1 + abs(x.T))
    bounds = is_at * np.array([slopes.clip(0), slopes.clip(None, 0)])
    rows[: model.m] = 0
    least = _NO_PRICE * max(rows.max(), abs(bounds).max())
    return Shadows(weights, rows * (rows > least), bounds * (abs(bounds) > least))
