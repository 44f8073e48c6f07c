"""Bounds boxes for the default method, in the problem's variables or in lifted ones."""

from functools import partial

import numpy as np

from pbbjax.batching import Kernel, Machine
from pbbjax.bounds import enclosures
from pbbjax.bounds.enclosures import Enclosures
from pbbjax.bounds.second_order import Frame, Steps, Verdict, judge
from pbbjax.modelling.model import Model
from pbbjax.search.engine import CHUNK, Engine

_SMALL_JACOBIAN = 12  # entries; with more, a whole chunk no longer stays in the processor's cache
_LIFTED_CHUNK = 128


class Bounder:
    """The interpreter encloses the rows. The kernel that judges them knows only their sizes."""

    def __init__(self, engine: Engine, model: Model, steps: Steps) -> None:
        self.model, n, k, m, lifted = model, model.n, model.program.rows, model.m, model.lifted
        most = CHUNK if k * n <= _SMALL_JACOBIAN else CHUNK // 2
        chunk = engine.affordable(_LIFTED_CHUNK, passes=8) if lifted else engine.affordable(most)
        frame = Frame(k, m, lifted.curved if lifted else (), steps)
        tapes = [enclosures.tape(model)]
        shapes = [(m,), (n,), (n,), (2, Enclosures.size(k, n))]
        if lifted and lifted.curved:
            tapes.append(enclosures.bends_tape(lifted))
            shapes.append((2, 2 * len(lifted.curved) * n))
        self._machines = [Machine(engine.kernels, tape) for tape in tapes]
        self._sums = lifted and Machine(engine.kernels, enclosures.ranges_tape(lifted.sums))
        self._shared = model.widths, model.integer[:, None]
        shared = np.ones((m, 1)), *self._shared
        self._judge = Kernel(engine.kernels, frame, partial(judge, frame), shared, shapes, chunk)
        self.kernels = [self._judge, *(machine.kernel for machine in self._machines)]
        self.chunk = self._judge.chunk

    def __call__(
        self, lower: np.ndarray, upper: np.ndarray, target: np.ndarray, unit: np.ndarray
    ) -> Verdict:
        if self._sums:
            lower, upper = _narrowed(self._sums, lower, upper)
        found = (machine(lower, upper) for machine in self._machines)
        return Verdict(*self._judge((unit[:, None], *self._shared), target, lower, upper, *found))


def _narrowed(sums: Machine, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, ...]:
    """The boxes with each lifted variable cut to the range of its sum.

    Disjoint ranges leave a point, where the rows that link it to its sum then fail.
    """
    count = len(sums.tape.outputs) // 2
    ends = np.clip(sums(lower, upper)[:, :count], lower[-count:], upper[-count:])
    return np.r_[lower[:-count], ends[0]], np.r_[upper[:-count], ends[1]]
