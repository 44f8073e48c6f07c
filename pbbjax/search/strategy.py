"""The iteration that every branch and bound method shares. A method supplies the parts."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np

from pbbjax import rounding
from pbbjax.batching import Kernel
from pbbjax.front import Assessment, Front, SearchRegion
from pbbjax.front.archive import nondominated
from pbbjax.points.admission import NEEDED
from pbbjax.search import cross_checks, nadir, tolerance_floor
from pbbjax.search.boxes import FOLDED, Arrays, B, Cover, in_variables
from pbbjax.search.engine import Engine
from pbbjax.search.goal import typical_size
from pbbjax.search.split import padded, splittable
from pbbjax.search.state import Floor, State, stored_covers

_SAMPLE = 128
_PATIENCE = 200_000  # boxes
LARGE_FRONT = 4096  # points
_REOPENED = 1.0005  # the urgency of a box that only a range needs split; below any other above 1
_MOST_REOPENED, _MOST_REOPENINGS = 128, 32  # boxes at a time, and times

S = TypeVar("S", bound=State)


class Strategy(ABC, Generic[S, B]):
    """How a method starts, advances and ends."""

    state_type: type[S]
    box_type: type[B]
    thins = False  # whether the user gets an even subset of the archive, or all of it
    proves = True

    def __init__(self, engine: Engine) -> None:
        self.kernels: list[Kernel] = []  # those that every run needs
        self.engine, self.model, self.goal = engine, engine.model, engine.goal

    def blank(self) -> S:
        """The state before anything is evaluated."""
        lower, upper, m = self.model.lower[:, None], self.model.upper[:, None], self.model.m
        return self.state_type(
            front=Front.empty(self.model.n, m),
            cover=Cover((self.box_type.unknown(lower, upper, m),)),
            unit=np.ones(m),
            typical=np.ones(m),
            floor=Floor.first(m),
            proved=self.proves,
        )

    def restore(self, arrays: Arrays) -> S:
        """The state that this or another method stored, with such covers as this one refines."""
        cover = in_variables(stored_covers(arrays, self.box_type), self.model.n, self.box_type)
        return self.state_type.from_arrays(arrays, [cover])

    def sample(self) -> np.ndarray:
        share = self.engine.random(0).random((self.model.n, self.engine.affordable(_SAMPLE)))
        return self.model.inside(self.model.lower[:, None] + share * self.model.widths)

    @abstractmethod
    def start(self, state: S | None, points: np.ndarray) -> S:
        """The first state, or `state` made ready to go on. `points` `(n, N)` are suggestions."""

    @abstractmethod
    def advance(self, state: S, /) -> S: ...

    @abstractmethod
    def status(self, state: S) -> str | None:
        """Why the method itself cannot or need not go on."""

    def cut_short(self, state: S) -> S:
        """The last whole state, with what is worth keeping of the iteration after it."""
        return state

    def assumptions(self, state: S) -> tuple[str, ...]:
        """What its proof takes for granted."""
        return self.model.assumptions

    def tolerance(self, state: S) -> np.ndarray:
        """The gap `(m,)` that was asked for."""
        return self.goal.tolerance(state)

    def fullness(self, state: S) -> float:
        """The share of `max_boxes` that is in use."""
        return self.used(state) / self.engine.max_boxes

    def used(self, state: S) -> float:
        """What counts towards `max_boxes`."""
        return state.elsewhere + sum(len(cover) * self._weight(cover) for cover in state.covers)

    def _weight(self, cover: Cover[B]) -> float:
        """What each of its boxes counts for."""
        return max(len(cover.blocks[0].table) / self.engine.box_floats, 1)


class Covering(Strategy[S, B]):
    """Keeps a cover whose gap it measures, and makes sure of any reason to stop."""

    @abstractmethod
    def discard(self, boxes: B, state: S) -> B:
        """The boxes that may still hold a Pareto point, with their gaps. Writes to `boxes`."""

    def start(self, state: S | None, points: np.ndarray) -> S:
        if state is None:
            sample = self.sample()
            x, values, feasible = self.engine.verify(sample)
            state = replace(self.blank(), typical=typical_size(values), evaluations=x.shape[1])
            if self.thins and points.shape[1] == 0:
                state = state.having_met(x[:, feasible], values[:, feasible], self.engine.intake)
        if state.reopenings and state.cover.urgency == _REOPENED and points.shape[1] == 0:
            return state  # it has been reviewed for this goal, and a second time would count
        # An unbroken run would not have looked at the unit here either.
        is_due = not state.has_same_goal or _is_unit_due(state, state.iteration - 1)
        state = self._in_unit(state, self._unit(state) if is_due else state.unit)
        if not _stuck(state):  # as it may have been under a tighter tolerance
            state = replace(state, stuck_since=np.inf)
        if points.shape[1]:
            state = self._with_suggestions(state, points)
        return self._reviewed(state)

    def _with_suggestions(self, state: S, points: np.ndarray) -> S:
        """Beyond a first portion, only those that the tolerance needs join, while there is time."""
        engine, portions = self.engine, -(-points.shape[1] // self.engine.intake)
        for i in range(portions):
            state = self._in_new_unit(self._with_points(state, points[:, i::portions], deep=i > 0))
            if i + 1 < portions and engine.workers.agree(int, engine.overdue)[0]:
                break
        return state

    def settle(self, state: S) -> S:
        """Follows the range of the front, and makes sure of any reason to stop."""
        if _is_unit_due(state, state.iteration):
            state = self._in_new_unit(state)
        state = self._reviewed(state)
        since = min(state.stuck_since, state.bounded)
        return replace(state, stuck_since=since if _stuck(state) else np.inf)

    def _reviewed(self, state: S) -> S:
        """Takes a last look before a limit, and makes sure of the tolerance before convergence."""
        if state.cover.urgency == _REOPENED:
            state = replace(state, cover=state.cover.map(self._with_own_urgency))
        while True:
            if self._obstacle(state):
                state = self._last_look(state)
            on_trial = state.floor.deadline < np.inf
            if _meets_gap(state) and len(state.front):
                state = replace(state, floor=tolerance_floor.lowered(self.engine, state))
                if state.floor.deadline == np.inf:
                    revision, state = state.revision, self._with_ranges_checked(state)
                    if state.revision == revision:
                        return state
            elif on_trial and (self._obstacle(state) or state.bounded > state.floor.deadline):
                state = self._measured(state)
                if not _meets_gap(state):
                    unmet = tolerance_floor.unmet(self.engine, state, bool(self._obstacle(state)))
                    state = replace(state, floor=unmet, stuck_since=np.inf)
            else:
                return state
            state = self._measured(self._in_new_unit(state))

    def _with_ranges_checked(self, state: S) -> S:
        """Works on the proof of the ranges for a while, and then counts only what is proved."""
        doubted = nadir.doubted(self.engine, state) if state.proved else {}
        if doubted:
            matters = nadir.matters(self.engine, state)
            doubted = {i: z for i, z in doubted.items() if matters[i]}
        if not doubted:
            return state
        # The proof finds points at the knee. They must not make the ends look too far to count.
        counted = state.front.values[:, self.goal.worthwhile(state)].max(axis=1)
        state = self._measured(replace(state, counted=counted))
        if state.reopenings < _MOST_REOPENINGS:
            after = self._reopened(state, np.hstack(list(doubted.values())))
            if after is not None:
                return replace(after, reopenings=state.reopenings + 1)
        unproved = doubted.keys() & nadir.doubted(self.engine, state).keys()  # as measured anew
        return self._in_new_unit(replace(state, widest=nadir.widest(self.engine, state, unproved)))

    def _reopened(self, state: S, z: np.ndarray) -> S | None:
        """With a point that is at or below a column of `z`, or else the boxes that may hold one."""
        boxes = state.cover.joined()
        depth = nadir.depths(z, boxes, state.unit)
        deepest = np.argsort(-depth, kind="stable")[: min((depth >= 0).sum(), _MOST_REOPENED)]
        if len(deepest) == 0:
            return None
        some = boxes[deepest]
        corners = np.c_[some.centre, some.lower, some.upper][: self.model.n]
        x, values, feasible = self.engine.verify(corners)
        below = feasible & (values[:, None] <= z[..., None]).all(axis=0).any(axis=0)
        if below.any():
            return self._with_points(state, x[:, below], distinct=True)
        deepest = deepest[some.score.any(axis=0)]
        if len(deepest) == 0 or self.room(state) < max(self.room_needed(state), len(deepest)):
            return None
        boxes.urgency[deepest] = _REOPENED
        if state.reopenings % 2 and boxes.n == self.model.n:
            # Scores serve the gap, and neglect an objective that must be known far more closely.
            share = (boxes.upper - boxes.lower)[:, deepest] / self.model.widths
            boxes.score[:, deepest] = np.where(boxes.score[:, deepest] > 0, share, 0)
        return replace(state, cover=Cover.of(boxes))

    def _with_own_urgency(self, block: B) -> B:
        boxes = block.like(block.table.copy())
        boxes.urgency = self.urgency(boxes)
        return boxes

    def _last_look(self, state: S) -> S:
        """Measures old boxes again, and takes the points of those that splitting cannot help.

        Such a box offered its points when it was made, but a looser tolerance may not have
        needed them.
        """
        n, state = self.model.n, self._measured(state)
        stuck = [block[block.stuck] for block in state.cover.blocks]
        boxes = stuck[0].join(stuck[1:])
        if len(boxes):
            wide = (boxes.lower < boxes.upper).any(axis=0)
            points = np.c_[boxes.centre, boxes.lower[:, wide], boxes.upper[:, wide]][:n]
            state = self._with_points(state, points, distinct=True)
        unit = state.unit
        for step in (self._measured, self._in_new_unit, self._measured):
            state = step(state)  # each may copy all boxes, so no earlier state is held on to
        if not _stuck(state):
            state = replace(state, stuck_since=np.inf)
        # A narrower unit can leave further boxes stuck.
        narrower = (state.unit < unit).any()
        return self._last_look(state) if narrower and self._obstacle(state) else state

    def _measured(self, state: S) -> S:
        """`state` with no gap in its cover that dates from an earlier front or unit."""

        def measured(block: B) -> B:
            stale = (block.stamp >= 0) & (block.stamp < state.revision)
            return self.discard(block.like(block.table.copy()), state) if stale.any() else block

        if all(((b.stamp < 0) | (b.stamp >= state.revision)).all() for b in state.cover.blocks):
            return state
        return replace(state, cover=state.cover.map(measured))

    def _with_points(
        self, state: S, points: np.ndarray, distinct: bool = False, deep: bool = False
    ) -> S:
        """`distinct` leaves out the values that the front has, and `deep` those that it is near."""
        x, values, wanted = self.engine.verify(points)
        if deep:
            wanted[wanted] = state.front.depth(values[:, wanted], state.unit) > NEEDED
        x, values = x[:, wanted], values[:, wanted]
        if distinct:
            known = np.c_[state.front.values, values]
            wanted = nondominated(known, keep_equal=False)[len(state.front) :]
            x, values = x[:, wanted], values[:, wanted]
        after = state.with_front(state.front.add(x, values, state.unit), points.shape[1])
        cross_checks.check_gap(state, after)
        return after

    def room(self, state: S) -> int:
        """How many more boxes may be live in `state.cover`."""
        return int((self.engine.max_boxes - self.used(state)) // self._weight(state.cover))

    def room_needed(self, state: S) -> int:
        """The fewest further boxes with which an iteration is worth making."""
        return max(1, int(self.engine.max_boxes // self._weight(state.cover)) // 20)

    def status(self, state: S) -> str | None:
        cover = state.cover
        if len(cover) == 0 and len(state.front) == 0:
            return "infeasible"
        if _meets_gap(state):
            wide = any((self.oversize(block) > 1).any() for block in cover.blocks)
            return "precision_limit" if wide else "converged"
        return self._obstacle(state)

    def _obstacle(self, state: S) -> str | None:
        if state.cover.urgency <= 1:
            return "precision_limit" if state.cover.gap > 1 else None
        # A stuck box decides the gap. The rest of the front still gets a fair amount of work.
        if state.bounded > 2 * state.stuck_since + _PATIENCE:
            return "precision_limit"
        return "box_limit" if self.room(state) < self.room_needed(state) else None

    def oversize(self, boxes: B) -> np.ndarray:
        """`(n, K)`: each width over `xtol`."""
        if np.isinf(self.goal.xtol).all():
            return np.zeros((1, len(boxes)))
        return (boxes.upper - boxes.lower) / padded(self.goal.xtol, boxes.n, np.inf)[:, None]

    def urgency(self, boxes: B) -> np.ndarray:
        """The gap, where splitting can lower it; and above 1 for a box that is too wide."""
        urgency = np.where(boxes.score.any(axis=0), boxes.gap, np.minimum(boxes.gap, 1))
        if np.isinf(self.goal.xtol).all():
            return urgency
        wide = (self.oversize(boxes) > 1) & splittable(boxes, self.model.integer)
        return np.maximum(urgency, 1.001 * wide.any(axis=0))

    def reopened(self, boxes: B) -> np.ndarray:
        """`(K,)`: whether a box meets the gap, and needs a better bound to prove a range."""
        return boxes.urgency == _REOPENED

    def measure(self, boxes: B, state: S, region: SearchRegion, slacks: int = 0) -> Assessment:
        """Assesses `boxes`, and writes their gaps."""
        found = region.assess(boxes.lower_sets, slacks=slacks)
        # An inherited gap is true too, but a box retires only on the strength of its own bounds.
        inherited, stamp = np.maximum(boxes.gap, 1.001), np.array(state.revision)
        if (folded := boxes.stamp == FOLDED).any():  # or on that of its pieces'
            folded &= boxes.gap <= 1
            inherited, stamp = (
                np.where(folded, boxes.gap, inherited),
                np.where(folded, FOLDED, stamp),
            )
        boxes.gap, boxes.stamp = np.minimum(found.gap, inherited), stamp
        return found

    def _in_new_unit(self, state: S) -> S:
        unit = self._unit(state)
        return state if unit is state.unit else self._in_unit(state, unit)

    def _unit(self, state: S) -> np.ndarray:
        """It stays a little under the tolerance, and changes seldom."""
        tolerance = rounding.shrunk(self.goal.tolerance(state), 1e-12 / rounding.ULP)
        unit = tolerance * np.where(self.goal.rtol > 0, 0.98, 1)
        if (serves := (state.unit <= tolerance) & (1.08 * state.unit >= tolerance)).all():
            return state.unit
        # Any fall of a unit undoes the proofs of folded boxes, whose gaps are just under 1.
        return np.where(serves & state.cover.has_folded, state.unit, unit)

    def _in_unit(self, state: S, unit: np.ndarray) -> S:
        """Also works out each box's urgency again."""
        changed = unit is not state.unit
        ratio = (state.unit / unit).max()

        def rescaled(block: B) -> B:
            boxes = block.like(block.table.copy())
            if changed:
                boxes.gap = rounding.rescaled(boxes.gap, ratio)
                # Its own bounds may now show more than its pieces did.
                boxes.stamp[(boxes.stamp == FOLDED) & (boxes.gap > 1)] = state.revision
            boxes.urgency = self.urgency(boxes)
            return boxes

        state = state.map_boxes(rescaled)
        front = state.front.with_fresh(state.front.fresh | changed)
        return replace(state, front=front, unit=unit, revision=state.revision + changed)


class BranchAndBound(Covering[S, B]):
    def advance(self, before: S, /) -> S:
        state = self.iterate(before)
        cross_checks.check_gap(before, state)
        return self.settle(state)

    def iterate(self, before: S) -> S:
        """All of an iteration that needs no view of the whole cover."""
        chosen, state = self.select(before)
        children = self.split(chosen, state)
        children, findings = self.bound(children, state)
        state = self.improve(state, chosen, children, findings)
        return replace(state, cover=state.cover.add(self.discard(children, state)))

    @abstractmethod
    def select(self, state: S) -> tuple[B, S]:
        """The boxes to split, and the state without them."""

    @abstractmethod
    def split(self, chosen: B, state: S) -> B: ...

    @abstractmethod
    def bound(self, children: B, state: S) -> tuple[B, Any]:
        """The boxes that may be feasible with their lower bounds, and what `improve` can use."""

    @abstractmethod
    def improve(self, state: S, chosen: B, children: B, findings: Any, /) -> S:
        """The state with a better front, and with the work counted. It cross-checks its points."""


def _is_unit_due(state: State, iteration: int) -> bool:
    """Finding the range of a large front is worth it only now and then, and at the end."""
    return len(state.front) < LARGE_FRONT or iteration % 4 == 0 or state.cover.urgency <= 1


def _meets_gap(state: State) -> bool:
    return state.cover.urgency <= 1 and state.cover.gap <= 1


def _stuck(state: State) -> bool:
    """Whether a box cannot be resolved, or the front is running off towards a pole."""
    if state.cover.gap < np.inf or len(state.front) == 0:
        return state.cover.stuck
    return state.cover.stuck or bool((state.front.values.min(axis=1) < -1e12 * state.typical).any())
