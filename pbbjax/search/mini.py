"""A mini MOEA on each of many boxes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.batching import Kernel, over_boxes
from pbbjax.modelling import floats
from pbbjax.points.evolution import MOEAD, NSGA2, Landscape, loop
from pbbjax.search.boxes import Boxes
from pbbjax.search.engine import Engine
from pbbjax.search.state import State

_SEEDS = 2
_CHUNK = 32  # boxes; their populations then fill the interpreter's registers well


def landscape(
    rows: Callable[[Any, jax.Array], jax.Array], shared: Any, lower: Any, upper: Any
) -> Landscape:
    """`shared` holds the formula for `rows`, the integer flags and the objectives' scale."""
    formula, integer, scale = shared

    def evaluate(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        found = rows(formula, x)
        return found[: len(scale)], found[len(scale) :]

    return Landscape(evaluate, lower, upper, integer, scale)


class MiniMOEA:
    def __init__(self, engine: Engine, settings: NSGA2 | MOEAD) -> None:
        self.engine, model = engine, engine.model
        self.evaluations = settings.population * (settings.generations + 1)
        rows = floats.rows(model.program, engine.kernels)
        self._shared = rows.formula, model.integer
        self.kernel = Kernel(
            engine.kernels,
            (settings, rows.key),
            partial(_evolve, rows.function, settings),
            (*self._shared, np.ones(model.m)),
            [(model.n,), (model.n,), (2,), (_SEEDS, model.n)],
            engine.affordable(_CHUNK, passes=self.evaluations / 8),
        )

    def columns(self, boxes: Boxes, state: State) -> tuple[np.ndarray, ...]:
        """What `evolve` takes of each box."""
        keys = self.engine.random(state.iteration + 1).integers(2**31, size=(2, len(boxes)))
        return boxes.lower, boxes.upper, keys, _seeds(boxes, state)

    def evolve(self, typical: np.ndarray, *columns: np.ndarray) -> np.ndarray:
        """The last population of each box, `(n, population, K)`."""
        return self.kernel((*self._shared, typical), *columns)[0]


def _seeds(boxes: Boxes, state: State) -> np.ndarray:
    """`(_SEEDS, n, K)`: the known points on either side of each box's corner; NaN if none."""
    front = state.front
    if len(front) == 0:
        return np.full((_SEEDS, *boxes.lower.shape), np.nan)
    order = np.argsort(front.values[0], kind="stable")
    after = np.searchsorted(front.values[0, order], boxes.corner[0])
    return np.array([front.x[:, order.take(after - i, mode="clip")] for i in range(_SEEDS)])


def _evolve(rows: Any, settings: NSGA2 | MOEAD, shared: Any, *columns: jax.Array) -> Any:
    def one_box(
        lower: jax.Array, upper: jax.Array, key: jax.Array, seeds: jax.Array
    ) -> tuple[jax.Array]:
        ground = landscape(rows, shared, lower, upper)
        return (loop.evolve(settings, key.astype(jnp.uint32), ground, seeds).x.T,)

    return over_boxes(one_box)(*columns)
