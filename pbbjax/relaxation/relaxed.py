"""All that bounding by the extended formulation needs."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pbbjax.batching import Kernels, Machine, remembered
from pbbjax.modelling.model import Model
from pbbjax.relaxation import propagation, univariate
from pbbjax.relaxation.duality import Matrix
from pbbjax.relaxation.estimators import Estimators
from pbbjax.relaxation.extended import Auxiliary, Extended
from pbbjax.relaxation.extending import extend


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Each part is made when it is first needed, and remembered. `check_time` may raise then."""

    model: Model
    extended: Extended
    kernels: Kernels
    check_time: Callable[[], Any]
    unbounded: "Relaxation | None" = (
        None  # that of the model on an infinite box, to share parts with
    )

    @staticmethod
    def of(
        model: Model, kernels: Kernels, check_time: Callable[[], Any] = bool
    ) -> "Relaxation | None":
        check_time()
        if model.is_large and np.isfinite([model.lower, model.upper]).any():
            return _narrowed(model, kernels, check_time)
        extended = remembered(("extended", model.key), lambda: extend(model, kernels))
        return Relaxation(model, extended, kernels, check_time) if extended else None

    @cached_property
    def digest(self) -> str:
        """Equal for two only if their columns mean the same."""
        digest = hashlib.sha256(self.model.for_bounds.digest.encode())
        for step in self.extended.steps:
            digest.update(
                repr(step[:3]).encode() if isinstance(step, Auxiliary) else step[1].tobytes()
            )
        return digest.hexdigest()

    @cached_property
    def matrix(self) -> Matrix:
        return self._made(Matrix)

    @cached_property
    def propagation(self) -> Machine:
        return Machine(self.kernels, self._made(propagation.tape))

    @cached_property
    def estimators(self) -> Estimators:
        return Estimators(self.extended, self._made(univariate.tape), self.kernels)

    def propagated(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, ...]:
        """Narrower ends for nodes `(columns, K)`, and which of them are empty."""
        low, high, empty = self.propagation(lower, upper)
        empty = empty > 0
        return np.where(empty, 0, low), np.where(empty, 0, high), empty

    def narrowed(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, ...]:
        """Like `propagated`, and also backwards through the curves."""
        lower, upper, empty = self.propagated(lower, upper)
        if self.estimators.curves:
            self.estimators.curves.narrow(lower, upper)
            lower, upper, emptied = self.propagated(lower, upper)
            empty |= emptied
        return lower, upper, empty

    def at_points(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the columns at feasible points `(n, N)`: crossed if empty, NaN for noise."""
        low, high, empty = self.propagated(*self.extended.lifted(x, x))
        noise = [auxiliary.column for auxiliary in self.extended.auxiliaries("noise")]
        low[noise] = high[noise] = np.nan
        return np.where(empty, np.inf, low), high

    def _made(self, make: Callable[[Extended], Any]) -> Any:
        self.check_time()
        owner = self.unbounded or self
        # With the digest, since a worker is given the tapes of a machine whose columns may differ.
        return remembered((make, owner.model.key, owner.digest), lambda: make(owner.extended))


def _narrowed(model: Model, kernels: Kernels, check_time: Callable[[], Any]) -> Relaxation | None:
    """What holds on an infinite box holds on any. For a linear model that loses nothing.

    So the boxes that are tried for its missing bounds all share one formulation.
    """
    far = np.full(model.n, np.inf)
    unbounded = Relaxation.of(replace(model, lower=-far, upper=far), kernels, check_time)
    if unbounded is None:
        return None
    lower, upper = unbounded.extended.lifted(model.lower[:, None], model.upper[:, None])
    extended = replace(unbounded.extended, lower=lower[:, 0], upper=upper[:, 0])
    return Relaxation(model, extended, kernels, check_time, unbounded)
