"""Convex combinations of some values, by small linear programs. Nothing rests on them."""

import contextlib
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from pbbjax.front import lattice
from pbbjax.relaxation import highs

_GRID = 2.0**-20  # of the shares, so that a mixture of round numbers is exact
_NO_WEIGHT = 1e-9


class Mixer(contextlib.ExitStack):
    """For `values` `(m, K)`: minimises t, subject to `values @ shares <= target + t * unit`."""

    def __init__(self, values: np.ndarray, unit: np.ndarray) -> None:
        super().__init__()
        self._values, self._unit, self._origin = values, unit, values.min(axis=1)

    def __enter__(self) -> Self:
        (self._solver,), (m, count) = self.enter_context(highs.solvers(1)), self._values.shape
        scaled = (self._values - self._origin[:, None]) / self._unit[:, None]
        rows = csr_array(np.block([[scaled.clip(0, 1e12), -np.ones((m, 1))], [np.ones(count), 0]]))
        self._solver.load(
            np.r_[np.zeros(count), 1],
            np.r_[np.zeros(count), -np.inf],
            np.full(count + 1, np.inf),
            np.r_[np.full(m, -np.inf), 1],
            np.r_[np.zeros(m), 1],
            rows=(rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32), rows.data),
        )
        return self

    def below(self, target: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The shares, the weights of the facet that they lie on, and their depth in units."""
        room, m = (target - self._origin) / self._unit, len(target)
        self._solver.aim(room - room.min(), np.empty(0, np.int32), np.empty(0))
        answer = self._solver.solve()
        if answer.point is None or answer.duals is None:
            return np.zeros(self._values.shape[1]), np.zeros(m), 0.0
        shares = np.round(answer.point[:-1].clip(0) / _GRID) * _GRID
        shares[shares.argmax()] += 1 - shares.sum()
        weights = np.where(-answer.duals[:m] > _NO_WEIGHT, -answer.duals[:m], 0) / self._unit
        return shares, weights, float(room.min() - answer.point[-1])

    def on_rays(self, found: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """`(N, K)`, from targets and the shares below them.

        Each is moved to the nearest ray of the lattice, if it is then still below its target.
        """
        unit, on_ray, chosen = self._unit, dict[bytes, np.ndarray](), dict[bytes, np.ndarray]()
        for target, shares in found:
            ray = np.round(lattice.position((self._values @ shares)[:, None], unit)) + 0.0
            if (key := ray.tobytes()) not in on_ray:
                on_ray[key] = self.below(lattice.on_ray(ray, unit)[:, 0])[0]
            will_do = (
                on_ray[key].any() and (self._values @ on_ray[key] < target - 1e-3 * unit).all()
            )
            chosen.setdefault(key, on_ray[key] if will_do else shares)
        return np.reshape(list(chosen.values()), (len(chosen), self._values.shape[1]))
