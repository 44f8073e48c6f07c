"""NSGA-II and MOEA/D-DE at full size on the whole box. An iteration is a generation."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.batching import Kernel, over_boxes
from pbbjax.front import Front
from pbbjax.front.archive import nondominated
from pbbjax.modelling import floats
from pbbjax.points import evolution
from pbbjax.points.evolution import MOEAD, NSGA2, Population
from pbbjax.search.boxes import Arrays, Boxes, Cover
from pbbjax.search.engine import Engine
from pbbjax.search.goal import typical_size
from pbbjax.search.mini import landscape
from pbbjax.search.state import State, under
from pbbjax.search.strategy import Strategy


@dataclass(frozen=True, eq=False, kw_only=True)
class BaselineState(State[Boxes]):
    population: Population | None = None  # in NumPy, with a last axis of length 1

    def to_arrays(self) -> Arrays:
        members = self.population._asdict() if self.population else {}
        return super().to_arrays() | {f"population/{name}": a for name, a in members.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays, covers: list[Cover[Boxes]]) -> Self:
        members: dict[str, Any] = under("population/", arrays)
        population = Population(**members) if members else None
        return replace(super().from_arrays(arrays, covers), population=population)


class Baseline(Strategy[BaselineState, Boxes]):
    state_type, box_type = BaselineState, Boxes
    proves = False

    def __init__(self, engine: Engine, settings: NSGA2 | MOEAD) -> None:
        super().__init__(engine)
        self.settings, model = settings, self.model
        size, n, m = settings.population, model.n, model.m
        rows = floats.rows(model.traced, engine.kernels)
        self._formula, self._shapes = rows.formula, [(size, n), (size, m), (size,), (m,), ()]

        def kernel(step: Any, shapes: list[tuple[int, ...]]) -> Kernel:
            key = rows.key and (step.__name__, settings, rows.key)
            function = partial(step, rows.function, settings)
            return Kernel(engine.kernels, key, function, self._shared(np.ones(m)), shapes, 1)

        self._first, self._next = kernel(_first, self._shapes[:1]), kernel(_next, self._shapes)
        self.kernels = [self._first, self._next]

    def start(self, state: BaselineState | None, points: np.ndarray) -> BaselineState:
        if state and state.population and state.population.x.shape[:2] == self._shapes[0]:
            return state
        if state is not None:
            points = np.c_[points, state.front.x]
        start = np.full((*self._shapes[0], 1), np.nan)
        start[: points.shape[1], :, 0] = points.T[: len(start)]
        values = self._first(self._shared(np.ones(self.model.m)), start)[1]
        state = replace(self.blank(), typical=typical_size(values[..., 0].T))
        return self._with_population(state, self._first(self._shared(state.typical), start))

    def advance(self, state: BaselineState) -> BaselineState:
        assert state.population
        columns = self._next(self._shared(state.typical), *map(np.asarray, state.population))
        return self._with_population(state, columns)

    def status(self, state: BaselineState) -> str | None:
        return "iteration_limit" if state.iteration >= self.settings.generations else None

    def _shared(self, scale: np.ndarray) -> tuple[Any, ...]:
        key = self.engine.random(0).integers(2**32, size=2, dtype=np.uint32)
        return key, (self._formula, self.model.integer, scale), self.model.lower, self.model.upper

    def _with_population(self, state: BaselineState, columns: tuple[Any, ...]) -> BaselineState:
        x, values, violation = (column[..., 0].T for column in columns[:3])
        best = np.flatnonzero(violation == 0)
        best = best[nondominated(values[:, best], keep_equal=False)]
        front = Front.empty(self.model.n, self.model.m)
        front = Front(x[:, best], values[:, best], front.defining, np.zeros(len(best), bool))
        state = replace(state, population=Population(*columns))
        return state.with_front(front, self.settings.population)


def _first(rows: Any, settings: NSGA2 | MOEAD, shared: Any, start: jax.Array) -> Any:
    key, *ground = shared
    begin = partial(evolution.init, settings, key, landscape(rows, *ground))
    return tuple(over_boxes(begin)(start))


def _next(rows: Any, settings: NSGA2 | MOEAD, shared: Any, *columns: jax.Array) -> Any:
    key, *ground = shared
    population = Population(*columns)._replace(generation=columns[-1].astype(jnp.int32))
    step = partial(evolution.step, settings, key, landscape(rows, *ground))
    return tuple(over_boxes(step)(population))
