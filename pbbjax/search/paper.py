"""The parts of the paper's methods: Algorithm 1, and Algorithm 4 on top of it."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pbbjax.batching import Kernel, Machine
from pbbjax.batching.workers import Columns
from pbbjax.bounds import enclosures, lipschitz
from pbbjax.front.archive import nondominated
from pbbjax.modelling import floats
from pbbjax.points.descent import penalty
from pbbjax.search import cross_checks, recipes
from pbbjax.search.boxes import B, Boxes, Cover, Field
from pbbjax.search.engine import PIECE, Engine
from pbbjax.search.methods import BB, PBB
from pbbjax.search.mini import MiniMOEA
from pbbjax.search.split import bisect, splittable
from pbbjax.search.state import State
from pbbjax.search.strategy import BranchAndBound


class Tested(NamedTuple):
    """What the feasibility test leaves."""

    bounded: int
    empty: Boxes  # some of those that failed it


class Basic(BranchAndBound[State, B]):
    """Algorithm 1: bisect every box, bound it by (3.3), and try its midpoint."""

    state_type = State

    def __init__(self, engine: Engine, settings: BB | PBB, box_type: type[B]) -> None:
        super().__init__(engine)
        self.box_type = box_type
        self.accuracy, model = settings.accuracy, self.model
        make: Any = Hybrid if isinstance(settings, PBB) else partial(Basic, box_type=box_type)
        recipe = recipes.recipe_of(self, partial(make, settings=settings))
        self._spread = partial(recipes.spread, recipe)
        ends, routine = [(model.n,)] * 2, partial(lipschitz.corner, model)
        self.corner = engine.machine(("corner", model.key), routine, *ends)
        self.kernels = [self.corner.kernel, engine.verifier.kernel]

    def select(self, state: State) -> tuple[B, State]:
        chosen, cover = state.cover.take(len(state.cover))
        return chosen, replace(state, cover=cover)

    def split(self, chosen: B, state: State) -> B:
        return bisect(chosen, chosen.upper - chosen.lower, self.model.integer)

    def bound(self, children: B, state: State) -> tuple[B, Tested]:
        ends = children.lower, children.upper
        children.corner, passed = self._spread(Basic._corners, None, ends, PIECE)
        feasible = passed > 0
        children.score = splittable(children, self.model.integer)
        return children[feasible], Tested(
            len(children), cross_checks.some_empty(children, ~feasible)
        )

    def _corners(self, _: None, lower: np.ndarray, upper: np.ndarray) -> Columns:
        return self.corner(lower, upper)

    def improve(self, state: State, chosen: B, children: B, findings: Tested) -> State:
        state = self.find_points(replace(state, bounded=state.bounded + findings.bounded), children)
        cross_checks.check_empty(self.engine, state, findings.empty)
        return state

    def find_points(self, state: State, boxes: B) -> State:
        x, values, feasible = self.engine.verify(boxes.centre)
        x, values = x[:, feasible], values[:, feasible]
        state = state.with_front(state.front.add(x, values, state.unit), len(boxes))
        cross_checks.check_boxes(state, boxes, x, values, np.flatnonzero(feasible))
        return state

    def discard(self, boxes: B, state: State) -> B:
        """Algorithm 3: a box goes if each of its lower bounds is dominated."""
        state.front.region(state.unit)  # once for all pieces
        shared, piece = replace(state, cover=Cover((boxes[:0],)), history=()), self.engine.piece
        return boxes.like(*self._spread(Basic._undominated, shared, (boxes.table,), piece))

    def _undominated(self, state: State, table: np.ndarray) -> Columns:
        some = state.cover.blocks[0].like(table)
        bounds, owner = some.lower_bounds()
        some = some[np.unique(owner[~state.front.dominates(bounds, state.unit)])]
        self.measure(some, state, state.front.region(state.unit))
        some.gap = np.maximum(some.gap, 0)
        some.urgency = self.urgency(some)
        return (some.table,)

    def urgency(self, boxes: B) -> np.ndarray:
        """Without a tolerance no box retires."""
        if self.goal.stated:
            return super().urgency(boxes)
        return np.where(boxes.score.any(axis=0), 2.0, 0)

    def room_needed(self, state: State) -> int:
        return int((state.cover.gather("urgency") > 1).sum())

    def status(self, state: State) -> str | None:
        if self.goal.stated or len(state.cover) == 0:
            return super().status(state)
        if self._meets_accuracy(state):
            return "converged"
        if self.engine.max_iterations is None and state.iteration >= 6 * self.model.n:
            return "iteration_limit"
        return super().status(state)

    def tolerance(self, state: State) -> np.ndarray:
        """Where the paper's rule ends a run, its `accuracy` in the proportions of the gap."""
        tolerance = super().tolerance(state)
        if self.goal.stated or len(state.cover) == 0 or not self._meets_accuracy(state):
            return tolerance
        return np.maximum(tolerance, self.accuracy * (state.unit / state.unit.min()))

    def _meets_accuracy(self, state: State) -> bool:
        bounds = np.hstack([block.lower_bounds()[0] for block in state.cover.blocks])
        upper = state.front.values
        return _within(upper, bounds, self.accuracy) and _within(bounds, upper, self.accuracy)


class HybridBoxes(Boxes):
    ideal = Field("m", unknown=-np.inf)  # no feasible value is lower in every objective at once
    elite = Field(unknown=1)  # the paper's flag

    def lower_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The paper's sets L(B) as columns, and the box that each belongs to (Theorem 3.9)."""
        improved = (self.ideal > self.corner).all(axis=0)
        plain, raised = np.flatnonzero(~improved), np.flatnonzero(improved)
        corner, ideal = self.corner[:, raised], self.ideal[:, raised]
        sets = [np.where(axis[:, None], ideal, corner) for axis in np.eye(self.m, dtype=bool)]
        return np.hstack([self.corner[:, plain], *sets]), np.r_[plain, np.tile(raised, self.m)]

    def rule_out(self, values: np.ndarray, box: np.ndarray) -> np.ndarray:
        return super().rule_out(values, box) | (values < self.ideal[:, box]).all(axis=0)


class Hybrid(Basic[HybridBoxes]):
    """Algorithm 4: a mini MOEA finds the points, and its ideal point improves the lower bound."""

    def __init__(self, engine: Engine, settings: PBB) -> None:
        super().__init__(engine, settings, HybridBoxes)
        self.settings, self.mini = settings, MiniMOEA(engine, settings.evolution)
        model, n, m = self.model, self.model.n, self.model.m
        k, linearise = model.program.rows, floats.rows_and_jacobian(model.program, engine.kernels)
        self._formula = linearise.formula
        self._descent = Kernel(
            engine.kernels,
            ("subproblem", linearise.key),
            partial(penalty.solve_each, linearise.function),
            self._formula,
            [(n,), (n,), (m,), (k,)],
            engine.affordable(128, passes=8),
        )
        self._ranges = Machine(engine.kernels, enclosures.ranges_tape(model.program))
        self._improve = engine.machine(
            ("improve", model.key), partial(lipschitz.improve, model), (n,), (n,), (m,), (m,), (k,)
        )
        self.kernels += [self.mini.kernel, self._descent]
        self.proves = settings.verify

    def bound(self, children: HybridBoxes, state: State) -> tuple[HybridBoxes, Tested]:
        children.ideal = -np.inf
        return super().bound(children, state)

    def find_points(self, state: State, boxes: HybridBoxes) -> State:
        settings, (n, m) = self.settings, (self.model.n, self.model.m)
        repair = settings.repair and state.iteration + 1 == 3 * n
        # With no elite left, nothing would look for points any more.
        everyone = repair or not settings.elitism or not boxes.elite.any()
        boxes.elite = np.maximum(boxes.elite, everyone)
        worst = everyone | nondominated(-boxes.corner)
        tried = np.flatnonzero((boxes.elite > 0) | worst)
        columns, piece = self.mini.columns(boxes[tried], state), 4 * self.mini.kernel.chunk
        (population,) = self._spread(Hybrid._evolved, state.typical, columns, piece)
        x, values, feasible = self.engine.verify(population.reshape(n, -1))
        owner = np.tile(tried, population.shape[1])

        ideal = np.where(feasible, values, np.inf).reshape(m, *population.shape[1:]).min(axis=1)
        raised = worst[tried] & np.isfinite(ideal - boxes.corner[:, tried]).all(axis=0)
        solved = self._improve_lower_bounds(boxes, tried[raised], ideal[:, raised])
        pairs = zip((x, values, feasible, owner), (*solved, tried[raised]), strict=True)
        x, values, feasible, owner = (np.concatenate(pair, axis=-1) for pair in pairs)
        x, values, owner = x[:, feasible], values[:, feasible], owner[feasible]

        # The flags follow this iteration's upper bounds, and under constraints the earlier ones
        # too. The front always keeps the earlier ones, because they justified discards.
        earlier = state.front.values[:, : len(state.front) * (self.model.program.rows > m)]
        best = np.flatnonzero(nondominated(np.c_[values, earlier])[: len(owner)])
        boxes.elite = boxes.elite * np.isin(np.arange(len(boxes)), owner[best])
        known = np.c_[state.front.values, values[:, best]]
        new = best[nondominated(known, keep_equal=False)[len(state.front) :]]
        front = state.front.add(x[:, new], values[:, new], state.unit)
        evaluations = len(tried) * self.mini.evaluations + int(raised.sum()) * (penalty.STEPS + 1)
        state = state.with_front(front, evaluations)
        cross_checks.check_boxes(state, boxes, x, values, owner)
        return state

    def _evolved(self, typical: np.ndarray, *columns: np.ndarray) -> Columns:
        return (self.mini.evolve(typical, *columns),)

    def _improve_lower_bounds(
        self, boxes: HybridBoxes, which: np.ndarray, ideal: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Algorithm 2. Returns the solutions of its subproblems, as `Engine.verify` does."""
        columns = (boxes.lower[:, which], boxes.upper[:, which], boxes.corner[:, which], ideal)
        piece = 4 * self._descent.chunk
        ideal, weights, level, x = self._spread(Hybrid._improved, None, columns, piece)
        boxes.ideal[:, which] = ideal
        boxes.weights[0][:, which], boxes.levels[0, which] = weights, level
        return self.engine.verify(x)

    def _improved(self, _: None, *columns: np.ndarray) -> Columns:
        lower, upper, corner, aim = columns
        low, high = self._ranges(lower, upper)[:, : self.model.program.rows]
        scale = np.where((high - low > 1e-150) & (high - low < 1e150), high - low, 1)
        x, rows, multipliers = self._descent(self._formula, lower, upper, aim, scale)
        value, weights, level = self._improve(lower, upper, corner, aim, multipliers)
        return value if self.settings.verify else _as_printed(rows, aim), weights, level, x


def _as_printed(rows: np.ndarray, ideal: np.ndarray) -> np.ndarray:
    """Trusts the local solver: `ideal` stands unless the point that it found beats it."""
    values, excess = np.split(rows, [len(ideal)])
    beaten = (values <= ideal).all(axis=0) & (values < ideal).any(axis=0)
    return np.where(beaten & (excess <= 0).all(axis=0), -np.inf, ideal)


def _within(points: np.ndarray, others: np.ndarray, distance: float) -> bool:
    """Whether each column of `points` has one of `others` within `distance`."""
    if others.shape[1] == 0:
        return False
    points, others = (a[:, np.argsort(a[0], kind="stable")] for a in (points, others))
    # Small groups in a scrambled order, so that a far point is met soon.
    starts = np.arange(0, points.shape[1], 16)
    for start in starts[np.argsort(starts * 0.0386271243 % 1)]:
        some = points[:, start : start + 16]
        first = np.searchsorted(others[0], some[0, 0] - distance)
        last = np.searchsorted(others[0], some[0, -1] + distance, "right")
        squares = ((some[:, :, None] - others[:, None, first:last]) ** 2).sum(axis=0)
        if not (squares.min(axis=1, initial=np.inf) <= distance**2).all():
            return False
    return True
