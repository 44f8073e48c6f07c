"""NSGA-II and MOEA/D-DE at full size on the whole box. An iteration is a generation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.batching import Kernel, over_boxes
from pbbjax.front import Front, selection
from pbbjax.front.archive import nondominated
from pbbjax.modelling import floats
from pbbjax.modelling.black_box import BlackBox
from pbbjax.points.evolution import MOEAD, NSGA2, Landscape, Population, loop
from pbbjax.points.evolution.population import graded
from pbbjax.search.boxes import Arrays, Boxes, Cover
from pbbjax.search.engine import Engine
from pbbjax.search.goal import typical_size
from pbbjax.search.mini import landscape
from pbbjax.search.state import State, under
from pbbjax.search.strategy import Strategy

_FIELDS = len(Population._fields)
_MOST_PRESSURE = 1e100


@dataclass(frozen=True, eq=False, kw_only=True)
class BaselineState(State[Boxes]):
    population: Population | None = None  # in NumPy, with a last axis of length 1
    pressure: float = 1.0  # multiplies the penalty, and grows while most members are infeasible

    def to_arrays(self) -> Arrays:
        members = self.population._asdict() if self.population else {}
        arrays = {f"population/{name}": a for name, a in members.items()}
        return super().to_arrays() | arrays | {"state/pressure": np.asarray(self.pressure)}

    @classmethod
    def from_arrays(cls, arrays: Arrays, covers: list[Cover[Boxes]]) -> Self:
        members: dict[str, Any] = under("population/", arrays)
        population = Population(**members) if members else None
        pressure = float(arrays.get("state/pressure", 1))
        state = super().from_arrays(arrays, covers)
        return replace(state, population=population, pressure=pressure)


class Baseline(Strategy[BaselineState, Boxes]):
    state_type, box_type = BaselineState, Boxes
    proves = False

    def __init__(self, engine: Engine, settings: NSGA2 | MOEAD) -> None:
        super().__init__(engine)
        self.settings, model = settings, self.model
        size, n, m = settings.population, model.n, model.m
        self._shapes = [(size, n), (size, m), (size,), (m,), ()]
        if isinstance(model.traced, BlackBox):
            self._rows = floats.Embedded(_unknown, (), "black box")
            judged = [(size, n), (size, model.traced.rows), *self._shapes]
            steps: dict[Any, Any] = {
                _sampled: self._shapes[:1],
                _bred: self._shapes,
                _selected: judged,
            }
        else:
            self._rows = floats.rows(model.traced, engine.kernels)
            steps = {_first: self._shapes[:1], _next: self._shapes}
        self._steps = {step: self._kernel(step, shapes) for step, shapes in steps.items()}
        self.kernels = list(self._steps.values())

    def start(self, state: BaselineState | None, points: np.ndarray) -> BaselineState:
        if state and state.population and state.population.x.shape[:2] == self._shapes[0]:
            return state
        if state is not None:
            points = np.c_[points, state.front.x]
        start = np.full((*self._shapes[0], 1), np.nan)
        start[: points.shape[1], :, 0] = points.T[: len(start)]
        unscaled = self._shared(np.ones(self.model.m))
        if isinstance(self.model.traced, BlackBox):
            unborn = self._steps[_sampled](unscaled, start)
            given, step = (*self._called(unborn[0]), *unborn), self._steps[_selected]
        else:
            given, step = (start,), self._steps[_first]
        typical, blank = typical_size(step(unscaled, *given)[1][..., 0].T), self.blank()
        state = replace(blank, typical=typical, front=(state or blank).front)
        return self._with_generation(state, step(self._shared(state.typical), *given))

    def advance(self, state: BaselineState) -> BaselineState:
        assert state.population
        shared = self._shared(state.typical * state.pressure)
        parents = list(map(np.asarray, state.population))
        if not isinstance(self.model.traced, BlackBox):
            return self._with_generation(state, self._steps[_next](shared, *parents))
        children = self._called(*self._steps[_bred](shared, *parents))
        return self._with_generation(state, self._steps[_selected](shared, *children, *parents))

    def status(self, state: BaselineState) -> str | None:
        return "iteration_limit" if state.iteration >= self.settings.generations else None

    def _kernel(self, step: Any, shapes: list[tuple[int, ...]]) -> Kernel:
        key = self._rows.key and (step.__name__, self.settings, self._rows.key)
        function, shared = partial(step, self._rows.function, self.settings), np.ones(self.model.m)
        return Kernel(self.engine.kernels, key, function, self._shared(shared), shapes, 1)

    def _called(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points `(P, n, 1)`, and a black box's rows `(P, k, 1)` there."""
        assert isinstance(self.model.traced, BlackBox)
        rows = self.model.traced.rows_at(x[..., 0].T, self.engine.workers)
        return x, rows.T[..., None]

    def _shared(self, scale: np.ndarray) -> tuple[Any, ...]:
        key = self.engine.random(0).integers(2**32, size=2, dtype=np.uint32)
        ground = self._rows.formula, self.model.integer, scale
        return key, ground, self.model.lower, self.model.upper

    def _with_generation(self, state: BaselineState, columns: tuple[Any, ...]) -> BaselineState:
        """`columns` are a population's, and then the points, values and violations of its brood."""
        population, pressure = Population(*columns[:_FIELDS]), state.pressure
        violation = population.violation[:, 0]
        excess = violation[(violation > 0) & (violation < np.inf)]
        if self.settings.penalty and 2 * len(excess) > len(violation):
            # At once as much as a typical value, so that the constraints' units do not matter.
            felt = 1 / (self.settings.penalty * np.median(excess))
            pressure = min(max(2 * pressure, felt), _MOST_PRESSURE)
            forgotten: Any = np.full(population.ideal.shape, np.inf)  # it had the old penalty
            population = population._replace(ideal=forgotten)
        front = self._best(state.front, columns[:3], columns[_FIELDS:])
        state = replace(state, population=population, pressure=pressure)
        return state.with_front(front, self.settings.population)

    def _best(self, earlier: Front, members: Sequence[Any], brood: Sequence[Any]) -> Front:
        """The nondominated of all feasible points so far, and at most as many as the population."""
        new = (np.concatenate(pair)[..., 0].T for pair in zip(members, brood, strict=True))
        old = earlier.x, earlier.values, np.zeros(len(earlier))
        x, values, violation = (np.concatenate(pair, -1) for pair in zip(new, old, strict=True))
        best, size = np.flatnonzero(violation == 0), self.settings.population
        best = best[nondominated(values[:, best], keep_equal=False)]
        best = best[selection.spread_out(values[:, best], best < size, size)]
        blank = Front.empty(self.model.n, self.model.m)
        return Front(x[:, best], values[:, best], blank.defining, np.zeros(len(best), bool))


def _first(rows: Any, settings: NSGA2 | MOEAD, shared: Any, start: jax.Array) -> Any:
    key, *ground = shared
    begin = partial(loop.init, settings, key, landscape(rows, *ground))
    population = over_boxes(begin)(start)
    return *population, *population[:3]


def _next(rows: Any, settings: NSGA2 | MOEAD, shared: Any, *columns: jax.Array) -> Any:
    key, *ground = shared
    box = landscape(rows, *ground)

    def step(parents: Population) -> Any:
        children = loop.breed(settings, key, box, parents)
        return _generation(settings, key, box, parents, children, jax.vmap(box.evaluate)(children))

    return over_boxes(step)(_population(columns))


def _generation(
    settings: NSGA2 | MOEAD,
    key: jax.Array,
    box: Landscape,
    parents: Population,
    children: jax.Array,
    found: tuple[jax.Array, jax.Array],
) -> Any:
    survivors = loop.select(settings, key, box, parents, children, found)
    return *survivors, children, *graded(children, *found)


# A black box is called between these steps, in Python, where its errors and Ctrl-C work as usual.


def _sampled(rows: Any, settings: NSGA2 | MOEAD, shared: Any, start: jax.Array) -> Any:
    key, *ground = shared
    return tuple(over_boxes(partial(loop.sampled, settings, key, landscape(rows, *ground)))(start))


def _bred(rows: Any, settings: NSGA2 | MOEAD, shared: Any, *columns: jax.Array) -> Any:
    key, *ground = shared
    breed = partial(loop.breed, settings, key, landscape(rows, *ground))
    return (over_boxes(breed)(_population(columns)),)


def _selected(rows: Any, settings: NSGA2 | MOEAD, shared: Any, *columns: jax.Array) -> Any:
    key, *ground = shared
    children, found, *parents = columns
    m = parents[1].shape[1]
    select = partial(_generation, settings, key, landscape(rows, *ground))
    return tuple(over_boxes(select)(_population(parents), children, (found[:, :m], found[:, m:])))


def _unknown(formula: Any, x: jax.Array) -> jax.Array:
    raise AssertionError("no kernel calls a black box")


def _population(columns: Sequence[jax.Array]) -> Population:
    return Population(*columns)._replace(generation=columns[-1].astype(jnp.int32))
