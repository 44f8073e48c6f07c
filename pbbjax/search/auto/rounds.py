"""An iteration of a long run: parts of the open boxes advance side by side, and then share all.

The parts depend on the state alone, so the result does not depend on who works on them.
"""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from pbbjax.batching import Overdue
from pbbjax.front import Front, stretches
from pbbjax.front.stretches import Stretch
from pbbjax.graph import switches
from pbbjax.search import recipes
from pbbjax.search.auto import merging, parts, rehearsals, scheduler
from pbbjax.search.auto.parts import Answer, Part
from pbbjax.search.auto.state import EXTENDED, AutoBoxes, AutoState, formulation_of
from pbbjax.search.auto.trees import Trees
from pbbjax.search.boxes import Cover

FIRST_ROUND = 1.0  # efforts are in estimated seconds
_SHARE, _MOST_SHARE = 0.2, 0.5  # of the effort so far: a round's, which a time limit may waste
_LEAST_PARTS, _DEAR_PARTS, _MOST_PARTS = 4, 8, 128
LEAST_BUDGET, _USUAL_BUDGET, _MOST_BUDGET = 0.1, 0.2, 0.5  # of a part
SMALL_FRONT = 2000  # local upper bounds; each part gets all of so few
_CORNERS = 8  # for groups of its boxes; a part gets the front above those
_LEAN, _DEAR, _SMALL = 0.01, 0.05, 2  # the upkeep of an iteration, twice; a gap
_UPKEEPS = 3  # iterations that a part may make on a large front, since a round costs the driver one
# Parts fold once this share of `max_boxes` is in use: if most boxes are closed, or if the gap is
# below this and to close the rest would not take so many times the effort so far.
CROWDED, IN_REACH, _HOPELESS = 0.6, 20, 300
# For each box that a part is given, it has the budget for so many splits. One that folds is
# given so many times the boxes that it may close. Each takes at most this power of its gap.
_SPLITS, _GROWTH = 2, 2.5
_TO_FOLD = 24  # batches of nodes; with fewer, the iterations that close them would be nearly empty
_FEW_NODES = 24
YOUNG = 0.25  # the work of splitting all boxes of a tree that has just joined
_UNDER_WAY = 3.0  # the effort from which the other trees no longer wait for such a one


class Rounds:
    def __init__(self, trees: Trees) -> None:
        self._trees, self._engine, self._original = trees, trees.engine, trees.original
        self._recipe = recipes.recipe_of(trees, partial(Trees, settings=trees.original.settings))

    def advance(self, state: AutoState) -> AutoState | None:
        """None if an ordinary iteration is to be made."""
        if state.effort < FIRST_ROUND:
            rehearsals.hold(self._recipe, state, _LEAST_PARTS)
            return None
        # Nodes, and a large front, give each part an overhead that wants a larger budget.
        is_lean = formulation_of(scheduler.leader(state)) != EXTENDED and state.front_cost < _LEAN
        count = _parts(state.effort * (2 if is_lean else 1))
        budget = float(np.clip(_SHARE * state.effort / count, LEAST_BUDGET, _MOST_BUDGET))
        if scheduler.leader(state).open < self.least(state):  # a hedge must not hold up its end
            budget = LEAST_BUDGET
        shares = self._shares(state, count, budget)
        for formulation in shares:
            prepared = self._trees[formulation].prepared(scheduler.led_by(state, formulation))
            state = replace(prepared, cover=state.cover, rivals=state.rivals)
        rehearsals.hold(self._recipe, state, _parts(2 * state.effort))
        if not shares:
            return None
        rests, given = {}, []
        for formulation in shares:
            some, rests[formulation] = self._cut(state, formulation, shares, budget)
            given += some
        given.sort(key=_expected_effort, reverse=True)
        meanwhile = partial(merging.get_ready, state)
        workers = self._engine.workers
        answers = workers.share(self._recipe, parts.advanced, given, self._note, meanwhile)
        return merging.merged(self._trees, state, rests, given, answers)

    def least(self, state: AutoState) -> int:
        """The fewest boxes of `state.cover` that make a part."""
        least = self._trees[formulation_of(state.cover)].least_batch(state)
        is_dear, boxes = state.front_cost > _DEAR, state.cover.open
        if is_dear and state.cover.gap < _SMALL:  # and so are the pieces of front
            return min(least, max(boxes // _DEAR_PARTS, 1))
        if formulation_of(state.cover) != EXTENDED:
            return least
        if is_dear:  # small parts are better than idle cores
            return min(least, max(boxes // _DEAR_PARTS, min(_FEW_NODES, boxes // 2), 1))
        return min(least, max(boxes // 2, min(_FEW_NODES, len(state.cover)), 1))

    def _budget(self, state: AutoState, usual: float) -> float:
        """Of a part of `state.cover`. Boxes need no more to fold: bisection fills their chunks."""
        if formulation_of(state.cover) == EXTENDED and self._is_crowded(state):
            return max(usual, _TO_FOLD * self.least(state) * state.split_cost)
        return usual

    def _shares(self, state: AutoState, count: int, budget: float) -> dict[int, int]:
        """How many parts each tree gets."""
        if not switches.applies("rounds"):
            return {}
        if any(self._original.reopened(block[:1]).any() for block in state.cover.blocks):
            return {}
        is_young = state.rivals and len(state.cover) * state.split_cost < YOUNG
        if is_young and state.front_cost < _DEAR and state.effort < _UNDER_WAY:
            return {}  # it needs many quick turns, and a round would give it one
        most, work = {}, {}
        for cover in state.covers:
            least = self.least(own := replace(state, cover=cover))
            most[formulation_of(cover)] = max(cover.open // least, 1)
            splits = min(least, cover.open)
            work[formulation_of(cover)] = max(self._budget(own, budget), splits * own.split_cost)
        room = self._original.room(state) // self.least(state)
        dear = max(int(_MOST_SHARE * state.effort / work[formulation_of(state.cover)]), 2)
        turns = scheduler.turns(state, most, work, min(count, room, dear))
        shares = Counter(turns)
        # One core of two would wait. But a lone part on its piece is quicker than the whole front.
        if len(turns) % 2 and (len(turns) > 1 or state.front_cost <= _DEAR):
            shares[shares.most_common(1)[0][0]] -= 1
        return +shares

    def _cut(
        self, whole: AutoState, formulation: int, shares: dict[int, int], budget: float
    ) -> tuple[list[Part], Cover]:
        """Parts of a tree's most urgent boxes, and its cover without them."""
        state, count = scheduler.led_by(whole, formulation), shares[formulation]
        front, least, folds = state.front, self.least(state), self._is_crowded(state)
        budget = self._budget(state, budget)
        if folds and not state.splits_to_close:
            state = replace(state, splits_to_close=min(state.cover.urgency, 1e6) ** _GROWTH)
        splits = state.splits_to_close / _SPLITS if folds else _SPLITS
        spare = (self._engine.max_boxes - self._original.used(state)) / sum(shares.values())
        boxes, rest = state.cover.take(count * max(int(budget / state.split_cost / splits), least))
        aims, bounds = _aims(boxes, front), front.local_upper_bounds.shape[1]
        # A front that is full must look so to each part.
        in_pieces = bounds > SMALL_FRONT and not self._original.finder.is_full(front)
        fills = formulation == max(shares, key=shares.__getitem__)
        if (leader := scheduler.leader(whole)) is state.cover or leader.gap >= _SMALL:
            most = _MOST_SHARE * state.effort / sum(shares.values())
            budget = max(budget, min(_UPKEEPS * state.front_cost, most))

        def part(some: np.ndarray, stretch: Stretch) -> Part:
            by_urgency = some[np.argsort(-boxes.urgency[some], kind="stable")]
            cover, near = Cover((boxes[by_urgency],)), front
            if in_pieces:
                corners = _corners(boxes.corner[:, some], aims[:, some], state.unit)
                near, stretch = stretches.above(front, corners), stretch._replace(corners=corners)
            if not fills:
                stretch = stretch._replace(corners=stretch.corners[:, :0])
            own = parts.alone(state, cover, near, stretch.holds(near.values, state.unit))
            own = replace(
                own,
                bounded=state.bounded * near.defining.shape[1] // bounds,
                propagation_due=state.work + (state.propagation_due - state.work) / count,
                mip_credit=state.mip_credit / count,
                elsewhere=self._engine.max_boxes - spare - self._original.used(own),
            )
            # Where the front is what costs, a few boxes are as quick here as in the next round.
            fewest = 1 if folds or own.front_cost > _DEAR else min(least, cover.open) / 2
            return Part(own, stretch, budget, least, self._engine.seconds_left, folds, fewest)

        start = self._engine.workers.start
        begun = [start(partial(part, *each)) for each in stretches.divided(aims, state.unit, count)]
        return [finished() for finished in begun], rest

    def _is_crowded(self, state: AutoState) -> bool:
        """Whether to fold. That takes more work than the most urgent boxes first, so it waits."""
        cover, engine = state.cover, self._engine
        full = self._original.fullness(replace(state, rivals=()))
        if full <= CROWDED or np.isfinite(engine.goal.xtol).any():
            return False
        left = cover.open * state.splits_to_close * state.split_cost
        is_in_reach = cover.urgency <= IN_REACH and left <= _HOPELESS * state.effort
        return is_in_reach or 2 * cover.open < len(cover)

    def _note(self, answer: Answer | None) -> None:
        """Keeps what counts even if the round never ends."""
        if answer is None:
            raise Overdue
        for name, counts in answer.counts.items():
            self._engine.tally.add(name, **counts)
        if (met := self._original.finder.met) is not None:
            met.append((answer.state.front.x, answer.state.front.values))


def _aims(boxes: AutoBoxes, front: Front) -> np.ndarray:
    """`(m, K)`: where on the front each box belongs."""
    if len(front) == 0:
        return np.zeros(boxes.corner.shape)
    return boxes.target.clip(front.values.min(axis=1)[:, None], front.values.max(axis=1)[:, None])


def _corners(corners: np.ndarray, aims: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """A few values, such that each of the `corners` `(m, K)` is at or above one."""
    groups = stretches.divided(aims, unit, min(corners.shape[1], _CORNERS))
    return np.c_[*(corners[:, group].min(axis=1) for group, _ in groups)]


def _parts(effort: float) -> int:
    """A power of two, so that the usual numbers of cores all have as many."""
    wanted = np.clip(_SHARE * effort / _USUAL_BUDGET, _LEAST_PARTS, _MOST_PARTS)
    return 2 ** int(np.log2(wanted))


def _expected_effort(part: Part) -> float:
    state = part.state
    return max(part.budget, min(part.least, len(state.cover)) * state.split_cost) + state.front_cost
