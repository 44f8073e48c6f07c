"""What every method works with during one run."""

import sys
import time
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pbbjax.batching import Machine, Tally
from pbbjax.front import Assessment, LowerSets, SearchRegion
from pbbjax.modelling.evaluator import CHUNK, PIECE, Evaluator
from pbbjax.search.goal import Goal

__all__ = ["CHUNK", "PIECE", "Engine"]

_INTAKE = 2**20


@dataclass(eq=False)
class Engine(Evaluator):
    """An evaluator with the run's goal, seed and limits."""

    goal: Goal
    seed: int = 0
    max_boxes: int = sys.maxsize
    box_floats: float = np.inf  # a larger node counts as several boxes towards `max_boxes`
    time_limit: float = np.inf
    max_iterations: int | None = None
    started: float = field(default_factory=time.perf_counter)
    off: Iterable[str] = ()  # bounds and heuristics
    is_copy: bool = False  # whether it serves a worker

    @cached_property
    def tally(self) -> Tally:
        return Tally(self.kernels, self.off)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    @property
    def searched(self) -> float:
        """The seconds without compilation."""
        return self.seconds - self.kernels.compile_seconds

    @property
    def overdue(self) -> bool:
        return self.seconds_left <= 0

    @property
    def seconds_left(self) -> float:
        return self.time_limit - self.searched

    @property
    def piece(self) -> int:
        """Boxes that a worker measures at a time. Each objective beyond three slows it a lot."""
        return PIECE >> 2 * min(max(self.model.m - 3, 0), 3)

    @property
    def intake(self) -> int:
        """Points that join a front in a fraction of a second."""
        return max(_INTAKE >> 2 * self.model.m, 64) if self.model.m > 2 else sys.maxsize

    def machine(self, key: Hashable, routine: Callable[..., Any], *shapes: Any) -> Machine:
        self.workers.check()
        return super().machine(key, routine, *shapes)

    def random(self, iteration: int) -> np.random.Generator:
        """Depends on nothing that a checkpoint would have to store."""
        return np.random.default_rng([self.seed, iteration])

    def assess(self, region: SearchRegion, sets: LowerSets, precise_to: float = 1) -> Assessment:
        def assess(part: slice) -> Assessment:
            return region.assess(LowerSets(*(column[..., part] for column in sets)), precise_to)

        return Assessment(*self.workers.map_here(assess, sets.corner.shape[1], self.piece))
