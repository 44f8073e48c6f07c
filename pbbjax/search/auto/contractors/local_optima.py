"""For one objective: points by the local solver, from those of the nodes' linear programs."""

from functools import cached_property

import numpy as np

from pbbjax.points import local_solver
from pbbjax.points.finder import PointFinder
from pbbjax.points.local_solver import LocalSolver
from pbbjax.relaxation.relaxed import Relaxation
from pbbjax.search.auto.contractors.contractor import Step
from pbbjax.search.auto.state import Nodes

_ACCURACY = 0.003  # units
_CANDIDATES = 32  # nodes whose rounded integers are propagated


class LocalOptima:
    def __init__(self, relaxation: Relaxation, finder: PointFinder) -> None:
        self._relaxation, self._finder, self._model = relaxation, finder, finder.model

    @staticmethod
    def of(relaxation: Relaxation, finder: PointFinder) -> "LocalOptima | None":
        model = finder.model
        suits = model.m == 1 and finder.tally.uses("interior_point") and local_solver.suits(model)
        return LocalOptima(relaxation, finder) if suits else None

    @cached_property
    def _solver(self) -> LocalSolver:
        return LocalSolver(self._finder.evaluator)

    def from_best(self, nodes: Nodes, step: Step, tried: set[bytes]) -> np.ndarray | None:
        """Starts from the best node with integers that are possible and not yet `tried`.

        Returns all columns `(columns, 1)` at the optimum, if that is feasible.
        """
        finder, n = self._finder, self._model.n
        with finder.tally.timing("interior_point"):
            if (found := self._start(nodes, tried)) is None:
                return None
            finder.tally.add("interior_point", calls=1)
            x, feasible, cost = self._solver(*found, np.ones(1), _ACCURACY * step.state.unit[0])
        step.charge(cost)
        if not feasible:
            return None
        harvest = finder.absorb("interior_point", step.state.front, step.state.unit, x[:, None])
        step.keep(harvest)
        if not harvest.tried.feasible[0]:
            return None
        low, high = self._relaxation.at_points(harvest.tried.x[:n])
        return np.nan_to_num(0.5 * low + 0.5 * high, posinf=0, neginf=0)

    def _start(self, nodes: Nodes, tried: set[bytes]) -> tuple[np.ndarray, np.ndarray] | None:
        """A point, and the box that its integers leave."""
        model, integer = self._model, self._model.integer[:, None]
        x = model.inside(nodes.point[: model.n])
        rounded = (abs(x - nodes.point[: model.n]) * integer).sum(axis=0).round(3)
        order = np.lexsort((-nodes.depth, rounded))
        keys = {x[model.integer, k].tobytes(): k for k in order[::-1].tolist()}
        firsts = [k for key, k in keys.items() if key not in tried]
        x = x[:, order[np.isin(order, firsts)][:_CANDIDATES]]
        if x.size == 0:
            return None
        ends = (np.where(integer, x, end[:, None]) for end in (model.lower, model.upper))
        lower, upper, empty = self._relaxation.propagated(*self._relaxation.extended.lifted(*ends))
        k = int(empty.argmin())
        tried.update(
            each[model.integer].tobytes() for each in x.T[: len(x.T) if empty[k] else k + 1]
        )
        return None if empty[k] else (x[:, k], np.array([lower, upper])[:, : model.n, k])
