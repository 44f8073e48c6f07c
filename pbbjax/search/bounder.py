"""Bounds boxes by intervals, for the default method."""

from functools import cached_property, partial

import numpy as np

from pbbjax.batching import Machine
from pbbjax.bounds.second_order import Steps, Verdict, judge
from pbbjax.search.engine import CHUNK, Engine

_SMALL_JACOBIAN = 12  # entries; with more, half as many boxes make a call worth its overhead


class Bounder:
    def __init__(self, engine: Engine, steps: Steps) -> None:
        self._engine, self._steps, model = engine, steps, engine.model
        small = model.program.rows * model.n <= _SMALL_JACOBIAN
        self.chunk = engine.affordable(CHUNK if small else CHUNK // 2)

    @cached_property
    def machine(self) -> Machine:
        model = self._engine.model
        routine, shapes = partial(judge, model, self._steps), [(model.n,)] * 2 + [(model.m,)] * 2
        return self._engine.machine(("judge", model.key, self._steps), routine, *shapes)

    def __call__(
        self, lower: np.ndarray, upper: np.ndarray, target: np.ndarray, unit: np.ndarray
    ) -> Verdict:
        return self.machine(lower, upper, target, unit[:, None])
