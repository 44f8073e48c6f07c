"""Proves the points of a large separable model, by products with its matrices."""

import numpy as np

from pbbjax.batching import Kernels
from pbbjax.modelling.model import Model
from pbbjax.modelling.verifier import PointEnclosures, Verifier

_NUMBERS = 2**20  # of the rows that are enclosed at a time


class SparseVerifier(Verifier):
    """It records no tape, and needs no fractions: a row that is exact in floats is seen to be."""

    def __init__(self, model: Model, kernels: Kernels) -> None:
        assert model.separable
        self._model, self._form, self.kernel = model, model.separable.form, kernels.probe

    def with_blur(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        m, found = self._model.m, []
        for low, high, defined, _ in map(self._at, self._portions(x)):
            found.append(
                (high[:m].copy(), defined & (high[m:] <= 0).all(axis=0), high[:m] - low[:m])
            )
        values, feasible, blur = (
            np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)
        )
        return values, feasible, blur

    def rows(self, x: np.ndarray) -> PointEnclosures:
        fields = zip(*map(self._at, self._portions(x)), strict=True)
        return PointEnclosures(*(np.concatenate(parts, axis=-1) for parts in fields))

    def _portions(self, x: np.ndarray) -> list[np.ndarray]:
        size = max(_NUMBERS // sum(self._form.rows.shape), 1)
        return [x[:, start : start + size] for start in range(0, max(x.shape[1], 1), size)]

    def _at(self, x: np.ndarray) -> PointEnclosures:
        with np.errstate(all="ignore"):
            rows, defined = self._form.at_points(x)
            low, high = rows.ends
        defined &= np.isfinite(rows.mid).all(axis=0) & np.isfinite(rows.radius).all(axis=0)
        return PointEnclosures(low, high, defined, defined)
