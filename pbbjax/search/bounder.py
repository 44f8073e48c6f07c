"""Bounds boxes for the default method, in the problem's variables or in lifted ones."""

from functools import partial

import numpy as np

from pbbjax.batching import Machine
from pbbjax.bounds import enclosures
from pbbjax.bounds.second_order import Steps, Verdict, judge
from pbbjax.modelling.model import Model
from pbbjax.search.engine import CHUNK, Engine

_SMALL_JACOBIAN = 12  # entries; with more, half as many boxes make a call worth its overhead
_LIFTED_CHUNK = 128


class Bounder:
    def __init__(self, engine: Engine, model: Model, steps: Steps) -> None:
        self.model, n, m, lifted = model, model.n, model.m, model.lifted
        most = CHUNK if model.program.rows * n <= _SMALL_JACOBIAN else CHUNK // 2
        self.chunk = engine.affordable(_LIFTED_CHUNK, 8) if lifted else engine.affordable(most)
        routine, key = partial(judge, model, steps), ("judge", model.key, steps)
        self._judge = engine.machine(key, routine, (n,), (n,), (m,), (m,))
        self._sums = lifted and Machine(engine.kernels, enclosures.ranges_tape(lifted.sums))
        self.kernel = self._judge.kernel

    def __call__(
        self, lower: np.ndarray, upper: np.ndarray, target: np.ndarray, unit: np.ndarray
    ) -> Verdict:
        if self._sums:
            lower, upper = _narrowed(self._sums, lower, upper)
        return self._judge(lower, upper, target, unit[:, None])


def _narrowed(sums: Machine, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, ...]:
    """The boxes with each lifted variable cut to the range of its sum.

    Disjoint ranges leave a point, where the rows that link it to its sum then fail.
    """
    ranges, _ = np.split(sums(lower, upper), 2, axis=1)
    count = ranges.shape[1]
    ends = np.clip(ranges, lower[-count:], upper[-count:])
    return np.r_[lower[:-count], ends[0]], np.r_[upper[:-count], ends[1]]
