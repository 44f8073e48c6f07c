"""NSGA-II on the whole box, in NumPy. Unlike the mini MOEAs, it needs no compilation."""

import moocore
import numpy as np

from pbbjax.modelling import floats
from pbbjax.modelling.evaluator import Evaluator
from pbbjax.points.evolution import NSGA2, Landscape, variation

POPULATION = 128
_SETTINGS = NSGA2()
_DIFFERENTIAL, _WEIGHT = 0.25, 0.5  # the share of children that step along a difference instead
_GENERATION_COST, _ENTRY_COST = 5e-4, 6e-8  # seconds, roughly, beside the tape's
_WORST = 1e150


class Breeder:
    def __init__(self, evaluator: Evaluator) -> None:
        self._model = model = evaluator.model
        self._rows = floats.machine(model.program, evaluator.kernels)
        self._check_time = evaluator.workers.check
        self._box = Landscape(None, model.lower, model.upper, model.integer, None)  # type: ignore[arg-type]
        self.cost = _GENERATION_COST + _ENTRY_COST * POPULATION * model.n  # of a generation
        self.cost += self._rows.cost(POPULATION)

    def __call__(
        self, seeds: np.ndarray, generations: int, random: np.random.Generator
    ) -> np.ndarray:
        """The last population `(n, POPULATION)`, from `seeds` `(n, N)` and random points."""
        model = self._model
        x = model.lower[:, None] + random.random((model.n, POPULATION)) * model.widths
        x[:, : seeds.shape[1]] = seeds
        x = model.inside(x).T
        rows = self._evaluated(x)
        sizes = np.median(abs(rows[:, model.m :]), axis=0).clip(1 / _WORST)
        for _ in range(generations):
            self._check_time()
            children = self._children(x, random)
            x, rows = np.r_[children, x], np.r_[self._evaluated(children), rows]
            violation = (rows[:, model.m :].clip(0) / sizes).sum(axis=1)
            kept = _best_first(rows[:, : model.m], violation)[:POPULATION]
            x, rows = x[kept], rows[kept]
        return x.T

    def _evaluated(self, x: np.ndarray) -> np.ndarray:
        rows = self._rows(x.T).T
        return np.where(np.isfinite(rows).all(axis=1)[:, None], rows.clip(-_WORST, _WORST), _WORST)

    def _children(self, x: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The population is sorted, so the lower index wins a tournament."""
        first, second, third = x[random.integers(len(x), size=(2, 3, len(x))).min(axis=0)]
        share, mutation, rounding = random.random((3, *x.shape))
        mixed = variation.simulated_binary(first, second, 2 * share, _SETTINGS.crossover_index)
        children = np.where(share < 0.5, mixed, first)
        # Such steps follow valleys and constraints that lie across the axes.
        some = int(_DIFFERENTIAL * len(x))
        children[:some] = first[:some] + _WEIGHT * (second[:some] - third[:some])
        mutation[: some // 2] = 1
        children = variation.mutate(self._box, children, mutation, None, _SETTINGS.mutation_index)
        return variation.repair(self._box, children, rounding)


def _best_first(values: np.ndarray, violation: np.ndarray) -> np.ndarray:
    """By violation, then by nondominated rank, then by the room around each point."""
    rank, room = np.zeros(len(values), int), np.zeros(len(values))
    feasible = np.flatnonzero(violation == 0)
    if len(feasible) and values.shape[1] > 1:
        rank[feasible] = moocore.pareto_rank(values[feasible])
        for column in values[feasible].T:
            order = np.lexsort((column, rank[feasible]))
            level, ranks = column[order], rank[feasible[order]]
            spread = np.ptp(level[ranks == ranks[0]]) or 1
            steps = np.r_[np.inf, np.where(np.diff(ranks) > 0, np.inf, np.diff(level)), np.inf]
            room[feasible[order]] += (steps[:-1] + steps[1:]) / spread
    return np.lexsort((values[:, 0], -room, rank, violation))
