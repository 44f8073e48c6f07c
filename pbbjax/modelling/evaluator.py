"""Runs functions of one model on many boxes or points, in portions that suit its cost."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pbbjax.batching import Kernels, Machine, Workers, remembered
from pbbjax.interval import record
from pbbjax.modelling.model import Model
from pbbjax.modelling.verifier import Verifier

CHUNK = 1024
PIECE = 4096
_PASS = 3e7  # operations on single numbers, with their slopes, in a fraction of a second


@dataclass(eq=False)
class Evaluator:
    model: Model
    kernels: Kernels
    workers: Workers

    def affordable(self, most: int, passes: float = 1) -> int:
        """How many boxes take only a fraction of a second: a power of 2 up to `most`.

        `passes` is the work per box, in interval evaluations with slopes.
        """
        program = self.model.program
        fit = _PASS / (passes * (program.size + 4 * program.rows * program.n))
        return min(most, 2 ** int(math.log2(max(fit, 1))))

    def share(self, chunk: int, passes: float) -> int:
        """Boxes that a worker takes at a time: whole chunks, worth a few milliseconds."""
        return max(self.affordable(PIECE, 64 * passes) // chunk, 1) * chunk

    def machine(self, key: Hashable, routine: Callable[..., Any], *shapes: Any) -> Machine:
        """`routine` on arrays of these shapes. `key` says all that it closes over."""
        tape = remembered(key, lambda: record(routine, *shapes, check=self.workers.check))
        return Machine(self.kernels, tape)

    @cached_property
    def verifier(self) -> Verifier:
        if self.model.separable:
            from pbbjax.modelling.sparse_verifier import SparseVerifier

            return SparseVerifier(self.model, self.kernels)
        return Verifier(self.model, self.kernels, self.workers.check)

    def verify(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`x` moved inside the bounds, its values rounded up, and which are proved feasible."""
        x, verifier = self.model.inside(x), self.verifier
        self.kernels.prepare(verifier.kernel)
        values, feasible = self.workers.map(lambda part: verifier(x[:, part]), x.shape[1], PIECE)
        return x, values, feasible

    def enclosures(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ends `(k, N)` near which the rows must lie if floats compute them."""
        low, high, _, _ = self.verifier.rows(x)
        # Floats miss a zero that was shown in fractions, and nothing says by how much.
        cancels = (low == 0) & (high == 0) & (np.arange(len(low)) >= self.model.m)[:, None]
        return np.where(cancels, -np.inf, low), np.where(cancels, np.inf, high)
