"""A model in few variables that takes every value which a larger one does."""

import hashlib
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pbbjax import rounding
from pbbjax.batching import Kernels, Machine, remembered
from pbbjax.bounds import ranges
from pbbjax.bounds.enclosures import ranges_tape
from pbbjax.modelling.model import Model
from pbbjax.presolve import aggregation
from pbbjax.presolve.aggregation import Aggregation

_LARGEST = 1e100  # of the ends of a part's range


class Aggregated(NamedTuple):
    """Each aggregate is free within its proved range. See `presolve/aggregation.py`."""

    model: Model
    structure: Aggregation
    extremes: np.ndarray  # (n, 2): hidden variables that make their parts least, and greatest
    settled: np.ndarray  # (parts, 2): whether they do so whatever the kept variables are
    digest: str  # equal for two only if their variables mean the same

    def aggregates(self, x: np.ndarray, kernels: Kernels) -> tuple[np.ndarray, np.ndarray]:
        """Their ends at points `(n, N)`, within their proved ranges; crossed if outside those."""
        parts, kept = self.structure.parts, len(self.structure.kept)
        low, high = Machine(kernels, ranges_tape(self.structure.values))(x, x)[:, : len(parts)]
        aggregate = np.array([part.aggregate for part in parts])
        groups = [aggregate == i for i in range(aggregate[-1] + 1)]
        low = np.array([rounding.least_total(low[group]) for group in groups])
        high = -np.array([rounding.least_total(-high[group]) for group in groups])
        least, most = self.model.lower[kept:, None], self.model.upper[kept:, None]
        return np.maximum(low, least), np.minimum(high, most)


def of(model: Model, kernels: Kernels) -> Aggregated | None:
    found = remembered(("aggregated", model.key), lambda: _ranged(model, kernels))
    if found is None:
        return None
    structure, extremes, settled, ends = found
    kept, aggregates = structure.kept, ends.shape[1]
    small = replace(
        model,
        traced=structure.aggregated,
        thresholds={},
        lower=np.r_[model.lower[kept], ends[0]],
        upper=np.r_[model.upper[kept], ends[1]],
        integer=np.r_[model.integer[kept], np.zeros(aggregates, bool)],
    )
    meaning = repr((structure.aggregated.digest, structure.values.digest, structure.parts, kept))
    return Aggregated(
        small, structure, extremes, settled, hashlib.sha256(meaning.encode()).hexdigest()
    )


def _ranged(
    model: Model, kernels: Kernels
) -> tuple[Aggregation, np.ndarray, np.ndarray, np.ndarray] | None:
    structure = aggregation.find(model.for_bounds, (~model.integer).tolist())
    if structure is None:
        return None
    parts = structure.parts
    variables = [part.hidden + part.linked for part in parts]
    found = ranges.of_rows(structure.values, variables, model.lower, model.upper, kernels)
    if not (abs(found.ends) < _LARGEST).all():
        return None
    extremes = np.empty((model.n, 2))
    extremes[np.concatenate(variables)] = found.points
    settled = found.settled & np.array([[not part.linked] for part in parts])
    aggregate = np.array([part.aggregate for part in parts])
    ends = [
        [_sum(found.ends[aggregate == i, side], way) for i in range(aggregate[-1] + 1)]
        for side, way in enumerate((-1, 1))
    ]
    return structure, extremes, settled, np.array(ends)


def _sum(terms: np.ndarray, way: int) -> float:
    """Rounded down for a `way` of -1, and up for 1."""
    return rounding.rounded(sum(map(Fraction, terms.tolist()), Fraction(0)), way)
