"""NSGA-II and MOEA/D-DE at full size on the whole box. An iteration is a generation."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.batching import over_boxes
from pbbjax.front import Front
from pbbjax.front.archive import nondominated
from pbbjax.modelling.model import Model
from pbbjax.points import evolution
from pbbjax.points.evolution import MOEAD, NSGA2, Population
from pbbjax.search.engine import Engine
from pbbjax.search.goal import typical_size
from pbbjax.search.mini import landscape
from pbbjax.search.state import State
from pbbjax.search.strategy import Strategy


class Baseline(Strategy):
    proves = False

    def __init__(self, engine: Engine, settings: NSGA2 | MOEAD) -> None:
        super().__init__(engine)
        self.settings, model = settings, self.model
        size, n, m = settings.population, model.n, model.m
        shared = self._shared(np.ones(m))
        self._shapes = [(size, n), (size, m), (size,), (m,), ()]
        self._first = engine.kernel(
            ("init", settings), partial(_first, model, settings), shared, self._shapes[:1], 1
        )
        self._next = engine.kernel(
            ("step", settings), partial(_next, model, settings), shared, self._shapes, 1
        )
        self.kernels = [self._first, self._next]

    def start(self, state: State | None, points: np.ndarray) -> State:
        if state is not None and state.memory.get("x", points).shape == (*self._shapes[0], 1):
            return state
        if state is not None:
            points = np.c_[points, state.front.x]
        start = np.full((*self._shapes[0], 1), np.nan)
        start[: points.shape[1], :, 0] = points.T[: len(start)]
        values = self._first(self._shared(np.ones(self.model.m)), start)[1]
        state = replace(self.blank(), typical=typical_size(values[..., 0].T))
        return self._with_population(state, self._first(self._shared(state.typical), start))

    def advance(self, state: State) -> State:
        population = (state.memory[name] for name in Population._fields)
        return self._with_population(state, self._next(self._shared(state.typical), *population))

    def status(self, state: State) -> str | None:
        return "iteration_limit" if state.iteration >= self.settings.generations else None

    def _shared(self, scale: np.ndarray) -> tuple[Any, ...]:
        key = self.engine.random(0).integers(2**32, size=2, dtype=np.uint32)
        return key, self.model.args, self.model.lower, self.model.upper, scale

    def _with_population(self, state: State, columns: tuple[np.ndarray, ...]) -> State:
        x, values, violation = (column[..., 0].T for column in columns[:3])
        best = np.flatnonzero(violation == 0)
        best = best[nondominated(values[:, best], keep_equal=False)]
        front = Front.empty(self.model.n, self.model.m)
        front = Front(x[:, best], values[:, best], front.defining, np.zeros(len(best), bool))
        state = state.remember(**dict(zip(Population._fields, columns, strict=True)))
        return state.with_front(front, self.settings.population)


def _first(model: Model, settings: NSGA2 | MOEAD, shared: Any, start: jax.Array) -> Any:
    key, *ground = shared
    begin = partial(evolution.init, settings, key, landscape(model, *ground))
    return tuple(over_boxes(begin)(start))


def _next(model: Model, settings: NSGA2 | MOEAD, shared: Any, *columns: jax.Array) -> Any:
    key, *ground = shared
    population = Population(*columns)._replace(generation=columns[-1].astype(jnp.int32))
    step = partial(evolution.step, settings, key, landscape(model, *ground))
    return tuple(over_boxes(step)(population))
