"""Narrows an infinite box, so that each feasible point is matched or beaten by one that is left."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from pbbjax.batching import Machine
from pbbjax.bounds.monotone_tails import MonotoneTails
from pbbjax.front import Front
from pbbjax.graph import Program, switches
from pbbjax.graph.domains import spell_out
from pbbjax.interval import assemble
from pbbjax.relaxation import obbt
from pbbjax.relaxation.relaxed import Relaxation
from pbbjax.search.engine import Engine

_FARTHEST = 2.0**50  # an end beyond this is as good as none, and too large for an integer
_PASSES, _PROGRESS = 20, 0.9  # of propagation; another follows if a range shrinks to this share
# The edges of the slabs. Far out, a product of powers is decided on ever wider ones. The
# last is the largest bound that a user may give.
_EDGES = np.r_[-np.inf, 0, 2.0 ** (np.geomspace(1, 996, 125) - 1), 1e300]
_MOST_SLICING = 3.0  # estimated seconds, if each slab took all passes
OUTWARDS = np.array([[-1.0], [1.0]])  # of the lower and the upper ends
_MOST_ONE_BY_ONE = 500  # missing ends; programs and slabs would use up their budgets on more


class Deduction:
    """Each rule keeps all Pareto points, but for those that `level` accounts for.

    Attributes:
        box: `(2, n)`.
        level: `(2, n)`, as in `Limits`.
    """

    def __init__(self, engine: Engine, box: np.ndarray) -> None:
        self._engine, self._model = engine, engine.model
        self._open = np.isinf([self._model.lower, self._model.upper])
        self.box, self.level = box.copy(), OUTWARDS * np.full(box.shape, np.inf)
        self._front = Front.empty(self._model.n, self._model.m)
        self._slicing = 0.0

    @property
    def missing(self) -> np.ndarray:
        """`(2, n)`."""
        return self._open & ~(self.box * OUTWARDS <= _FARTHEST)

    def narrow(self, front: Front | None = None) -> None:
        """By the cheapest rule that finds an end, until none does. `front` has proved points."""
        if front is not None and switches.applies("ceilings"):
            best = np.unique(front.values.argmin(axis=1))
            empty, unit = Front.empty(self._model.n, self._model.m), np.ones(self._model.m)
            x = front.x[:, best]
            values = np.fmin(front.values[:, best], self._objectives(x, x)[1])
            self._front = empty.add(x, values, unit)
        rules = [self._by_propagation, self._by_strict_tails, self._by_complements]
        rules += [self._by_programs, self._by_tails, *[self._by_slabs] * (front is not None)]
        if self._model.is_large:  # the others work end by end, or on all slopes
            rules = rules[:1]
        while self.missing.any() and any(map(self._finds_an_end, rules)):
            pass

    def _finds_an_end(self, rule: Callable[[], None]) -> bool:
        self._engine.workers.check()
        before = self.missing.sum()
        rule()
        return bool(self.missing.sum() < before)

    @cached_property
    def _relaxation(self) -> Relaxation | None:
        model = replace(self._model, seeks_bounds=not self._model.is_large)  # that is linear
        return Relaxation.of(model, self._engine.kernels, self._engine.workers.check)

    @cached_property
    def _tails(self) -> MonotoneTails:
        return MonotoneTails(self._model, self._engine.kernels)

    def _by_strict_tails(self) -> None:
        if switches.applies("monotone_tails"):
            self.box = self._tails.narrowed(self.box, self.missing, strictly=True)

    def _by_tails(self) -> None:
        if switches.applies("monotone_tails"):
            box = self._tails.narrowed(self.box, self.missing, strictly=False)
            self.box, self.level = box, np.where(box == self.box, self.level, box)

    def _by_propagation(self) -> None:
        if self._relaxation:
            self._keep(self._nodes(self._relaxation))

    def _by_programs(self) -> None:
        if self.missing.sum() > _MOST_ONE_BY_ONE:
            return
        if not ((relaxation := self._relaxation) and switches.applies("obbt")):
            return
        nodes, n = self._nodes(relaxation), self._model.n
        x = self._front.x[:, :1] if len(self._front) else np.clip(0, *self.box)[:, None]
        centre = np.nan_to_num(np.mean(relaxation.at_points(x), axis=0)[:, 0], posinf=0, neginf=0)
        for k in range(nodes.shape[2]):
            wanted = self.missing & ~(nodes[:, :n, k] * OUTWARDS <= _FARTHEST)
            if wanted.any():
                nodes[..., k] = obbt.narrowed(relaxation, nodes[..., k], wanted, centre)
        self._keep(_propagated(relaxation, nodes))

    def _by_complements(self) -> None:
        """Each pair is a disjunction: one of the two is at its lower end."""
        if not ((relaxation := self._relaxation) and switches.applies("monotone_tails")):
            return
        pairs = self._tails.complements(self.missing)
        nodes = self._nodes(relaxation) if pairs else np.empty(0)
        for pair in pairs:
            if self.missing[1, pair].any():
                cases = np.array([nodes, nodes])
                for case, j in zip(cases, pair, strict=True):
                    case[1, j] = np.minimum(case[1, j], self._model.lower[j])
                self._keep(_propagated(relaxation, np.concatenate(cases, axis=2)))

    def _by_slabs(self) -> None:
        """Shaving: a variable's tail is cut into slabs, of which propagation empties the outer."""
        if self.missing.sum() > _MOST_ONE_BY_ONE:
            return
        if not ((relaxation := self._relaxation) and switches.applies("slabs")):
            return
        for side, j in np.argwhere(self.missing):
            if self._slicing > _MOST_SLICING or not self.missing[side, j]:
                continue
            nodes, way = self._nodes(relaxation), 2 * side - 1
            inner, outer = np.tile([_EDGES[:-1], _EDGES[1:]], nodes.shape[2])
            slabs = np.repeat(nodes, len(_EDGES) - 1, axis=2)
            slabs[1 - side, j] = way * np.maximum(way * slabs[1 - side, j], inner)
            slabs[side, j] = way * np.minimum(way * slabs[side, j], outer)
            left = _propagated(relaxation, slabs[..., slabs[0, j] <= slabs[1, j]])
            if (way * left[side, j] <= _FARTHEST).all():
                self._keep(left)
            once = 2 * relaxation.propagation.cost(len(inner))
            self._slicing += _PASSES * (once + relaxation.estimators.cost(len(inner), False))

    def _nodes(self, relaxation: Relaxation) -> np.ndarray:
        """`(2, columns, K)`: one for each local upper bound, which is its objectives' ceiling.

        A value that is at or below none of those is beaten by a point, in every objective.
        """
        ceilings = self._ceilings()
        boxes = np.repeat(self.box[..., None], ceilings.shape[1], axis=2)
        nodes = np.array(relaxation.extended.lifted(*boxes))
        nodes[1, relaxation.extended.objectives] = ceilings
        return _propagated(relaxation, nodes)

    def _ceilings(self) -> np.ndarray:
        """The local upper bounds, but for those that an objective at its floor cannot get below.

        A Pareto value that is not strictly below any is a point's own. So the points stand in.
        """
        ceilings = self._front.local_upper_bounds
        if not (len(self._front) and switches.applies("floors")):
            return ceilings
        is_shut = (ceilings <= self._objectives(*self.box[..., None])[0]).any(axis=0)
        return np.c_[ceilings[:, ~is_shut], self._front.values] if is_shut.any() else ceilings

    @cached_property
    def _objectives(self) -> Machine:
        """Their ends on boxes, in the arithmetic that keeps a 0 exact."""
        program = self._model.program
        g, rows = spell_out(Program.of(program.nodes, program.outputs[: self._model.m], program.n))
        tape = assemble(g.nodes, g.n, enclosed=[row.value for row in rows], sharp=True)
        return Machine(self._engine.kernels, tape)

    def _keep(self, nodes: np.ndarray) -> None:
        """Their hull. Without nodes nothing is feasible, and the search shows that on any box."""
        lower, upper = nodes[:, : self._model.n]
        hull = (lower.min(axis=1), upper.max(axis=1)) if lower.size else [np.clip(0, *self.box)] * 2
        self.box = np.array([np.fmax(hull[0], self.box[0]), np.fmin(hull[1], self.box[1])])


def _propagated(relaxation: Relaxation, nodes: np.ndarray) -> np.ndarray:
    """Without those that are empty."""
    for _ in range(_PASSES):
        if nodes.size == 0:
            break
        relaxation.check_time()
        lower, upper, empty = relaxation.narrowed(*nodes.copy())
        before, nodes = nodes[..., ~empty], np.array([lower, upper])[..., ~empty]
        shrunk = nodes[1] - nodes[0] < _PROGRESS * (before[1] - before[0])
        if not (shrunk | (np.isinf(before) & np.isfinite(nodes))).any():
            break
    return nodes
