"""All that bounding a model's nodes needs."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pbbjax.batching import Kernels, Machine, remembered
from pbbjax.modelling.model import Model
from pbbjax.relaxation import propagation, univariate
from pbbjax.relaxation.duality import Matrix
from pbbjax.relaxation.estimators import Estimators
from pbbjax.relaxation.flat import Atom, Flat
from pbbjax.relaxation.flattening import flatten


@dataclass(frozen=True, eq=False)
class Relaxation:
    flat: Flat
    digest: str  # equal for two only if their columns mean the same
    matrix: Matrix
    estimators: Estimators
    propagation: Machine

    @staticmethod
    def of(
        model: Model, kernels: Kernels, check_time: Callable[[], Any] = bool
    ) -> "Relaxation | None":
        """`check_time` may raise between the stages. Those that were done are remembered."""

        def stage(name: str, make: Callable[[], Any]) -> Any:
            check_time()
            return remembered(("relaxation", name, model.key), make)

        if (flat := stage("flat", lambda: flatten(model, kernels))) is None:
            return None
        digest, matrix = stage("matrix", lambda: (_digest(model, flat), Matrix(flat)))
        propagating = stage("propagation", lambda: propagation.tape(flat))
        sampling = stage(
            "curves", lambda: univariate.tape(a) if (a := flat.atoms("curve")) else None
        )
        estimators = Estimators(flat, sampling, kernels)
        return Relaxation(flat, digest, matrix, estimators, Machine(kernels, propagating))

    def narrowed(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, ...]:
        """Narrower ends for nodes `(columns, K)`, and which of them are empty."""
        lower, upper, empty = self._propagated(lower, upper)
        if self.estimators.curves:
            self.estimators.curves.narrow(lower, upper)
            lower, upper, emptied = self._propagated(lower, upper)
            empty |= emptied
        return lower, upper, empty

    def at_points(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the columns at feasible points `(n, N)`: crossed if empty, NaN for noise."""
        ends = (self.flat.lower, self.flat.upper)
        lower, upper = (np.r_[x, np.tile(end[len(x) :, None], x.shape[1])] for end in ends)
        low, high, empty = self._propagated(lower, upper)
        noise = [atom.column for atom in self.flat.atoms("noise")]
        low[noise] = high[noise] = np.nan
        return np.where(empty, np.inf, low), high

    def _propagated(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, ...]:
        low, high, empty = self.propagation(lower, upper)
        empty = empty > 0
        return np.where(empty, 0, low), np.where(empty, 0, high), empty


def _digest(model: Model, flat: Flat) -> str:
    digest = hashlib.sha256(model.for_bounds.digest.encode())
    for step in flat.steps:
        digest.update(repr(step[:3]).encode() if isinstance(step, Atom) else step[1].tobytes())
    return digest.hexdigest()
