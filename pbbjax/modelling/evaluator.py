"""Runs functions of one model on many boxes or points, in portions that suit its cost."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from pbbjax.batching import Kernel, Kernels, Workers, over_boxes
from pbbjax.modelling.model import Model

CHUNK = 1024
PIECE = 4096


@dataclass(eq=False)
class Evaluator:
    model: Model
    kernels: Kernels
    workers: Workers

    def affordable(self, most: int, passes: float = 1) -> int:
        """How many boxes fit in memory and in a fraction of a second: a power of 2 up to `most`.

        `passes` is the work per box, in interval evaluations with slopes.
        """
        program = self.model.program
        table = 4 * program.rows * self.model.n
        fit = min(2e7 / (program.footprint + table), 3e7 / (passes * (program.work + table)))
        return min(most, 2 ** int(np.log2(max(fit, 1))))

    def share(self, chunk: int, passes: float) -> int:
        """Boxes that a worker takes at a time: whole chunks, worth a few milliseconds."""
        return max(self.affordable(PIECE, 64 * passes) // chunk, 1) * chunk

    def kernel(
        self,
        key: Hashable,
        function: Callable[..., tuple[jax.Array, ...]],
        shared: Any,
        shapes: Sequence[tuple[int, ...]],
        chunk: int,
    ) -> Kernel:
        return Kernel(self.kernels, (key, self.model.key), function, shared, shapes, chunk)

    @cached_property
    def verifier(self) -> Kernel:
        model = self.model

        def verify(args: Any, x: jax.Array) -> tuple[jax.Array, jax.Array]:
            rows = over_boxes(lambda point: model.program.enclose(point, point, args, True))(x)
            # The user's own floats may overflow on the way to a value that is finite in theory.
            floats = over_boxes(lambda point: model.program.evaluate(point, args))(x)
            proved = (rows.defined & (abs(floats) < np.inf)).all(axis=0)
            return rows.hi[: model.m], proved & (rows.hi[model.m :] <= 0).all(axis=0)

        return self.kernel("verify", verify, model.args, [(model.n,)], self.affordable(CHUNK))

    def verify(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`x` moved inside the bounds, its values rounded up, and which are proved feasible."""
        x = self.model.inside(x)
        self.kernels.prepare(self.verifier)
        values, feasible = self.workers.map(
            lambda part: self.verifier(self.model.args, x[:, part]), x.shape[1], PIECE
        )
        return x, values, feasible
