"""A part of the open boxes, and the ordinary iterations that a worker makes on it.

A part proves what the whole search does, for the x in its boxes. Its front is a piece of the whole
one, and its unit stays as it is. So its discards and gaps hold for the whole front too, once that
has the part's new points.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pbbjax.batching import Overdue
from pbbjax.front import Front, stretches
from pbbjax.front.stretches import Stretch
from pbbjax.search import cross_checks, recipes
from pbbjax.search.auto.state import AutoBoxes, AutoState
from pbbjax.search.auto.tree import Tree
from pbbjax.search.auto.trees import Trees
from pbbjax.search.boxes import FOLDED, Cover

_TO_CLOSE = 4  # boxes that are to be folded may take so many times the work that was expected
_LOAN = 0.125  # of `max_boxes`: what their pieces may take in the worker
_SMALLER = 16  # times fewer than make a part; an iteration would split fewer yet for nothing


class Part(NamedTuple):
    state: AutoState  # with one cover
    stretch: Stretch  # where it fills the front
    budget: float  # of effort
    least: int  # boxes that are worth an iteration
    seconds: float = np.inf  # after which its answer is of no use
    folds: bool = False  # whether it is to close its boxes, and give back none of their pieces
    fewest: float = 1  # open boxes, below which it gives them back


class Answer(NamedTuple):
    state: AutoState  # its front has only the new points, and no bounds
    tried: np.ndarray  # the x of earlier points that are no longer fresh
    counts: dict[str, Counter[str]]  # for the driver's tally
    counterexample: np.ndarray | None


def alone(state: AutoState, cover: Cover, front: Front, fresh: np.ndarray) -> AutoState:
    """The state of a part with that `cover` and `front`, where only `fresh` points may be."""
    front = Front(front.x, front.values, front.defining, front.fresh & fresh)
    return replace(state, cover=cover, rivals=(), front=front, history=(), pending=None)


def advanced(trees: Trees, part: Part) -> Answer | None:
    """None if a worker's time ran out."""
    engine, first, counterexample = trees.engine, part.state.front, None
    recipes.start_clock(engine, part.seconds)
    try:
        search = _Search(trees.of(part.state), part)
        if part.folds:
            search.fold()
        else:
            search.advance(part.budget)
    except cross_checks.Contradiction as contradiction:
        counterexample = contradiction.x
    except Overdue:
        if not engine.is_copy:
            raise
        return None
    state, front = search.state, search.state.front
    old = stretches.places(np.r_[first.x, first.values], np.r_[front.x, front.values])
    x, values, fresh = (column[..., old < 0] for column in (front.x, front.values, front.fresh))
    fresh |= stretches.places(np.hstack(search.astray), x) >= 0
    tried = front.x[:, np.r_[first.fresh, False][old] & ~front.fresh]
    cover = Cover.of(*state.cover.blocks)  # which spares the driver the sorting
    state = replace(state, front=Front(x, values, front.defining[:, :0], fresh), cover=cover)
    return Answer(state, tried, engine.tally.taken() if engine.is_copy else {}, counterexample)


class _Search:
    """`astray` are the x of fresh points beyond the stretch, which are left to other parts."""

    def __init__(self, tree: Tree, part: Part) -> None:
        self._tree, self._part, self.state = tree, part, part.state
        self.astray = [part.state.front.x[:, :0]]

    def advance(self, budget: float) -> None:
        first, tree = self.state, self._tree
        while most := self._next_batch(first, budget):
            tree.engine.workers.check()
            state = tree.iterate(replace(self.state, most_split=most)).after_iteration(self.state)
            front = state.front
            astray = front.fresh & ~self._part.stretch.holds(front.values, state.unit)
            self.astray.append(front.x[:, astray])
            front = front.with_fresh(front.fresh & ~astray)
            self.state = replace(state, front=front, iteration=state.iteration + 1)

    def fold(self) -> None:
        """Closes a few boxes at a time, so that the pieces of only those need room."""
        first, budget, tree = self.state, self._part.budget, self._tree
        waiting, done = first.cover, list[AutoBoxes]()
        loan = _LOAN * tree.engine.max_boxes
        room = tree.room(replace(first, elsewhere=first.elsewhere - loan))
        affordable = min(budget / first.split_cost, room / _TO_CLOSE)
        while waiting.open and self.state.effort - first.effort <= budget / 2:
            count = max(affordable / self.state.splits_to_close, self._part.least / _SMALLER, 1)
            boxes, waiting = waiting.take(int(count))
            left = self._closed(Cover.of(boxes), tree.used(first), loan)
            done += left.blocks
            if len(left) > len(boxes) or left.open:
                break
        self.state = replace(self.state, cover=Cover((*waiting.blocks, *done)))

    def _closed(self, boxes: Cover[AutoBoxes], used: float, loan: float) -> Cover[AutoBoxes]:
        """`boxes` folded, or else pieces of them that the driver has room for.

        `used` counts them and all other boxes. The `loan` is room that only this process lends.
        """
        before = replace(self.state, cover=boxes, elsewhere=0)
        self.state = replace(before, elsewhere=used - self._tree.used(before))
        self.advance(budget := _TO_CLOSE * self._part.budget)
        left, state = _folded(boxes, self.state.cover), self.state
        if left.open and self._tree.room(state) < 1:
            self.state = replace(state, elsewhere=state.elsewhere - loan)
            self.advance(budget)
            further = _folded(boxes, self.state.cover)
            # The earlier pieces are still a cover, and a better front leaves their gaps true.
            left = further if len(further) <= len(left) else left
        splits = (self.state.bounded - before.bounded) / 2 / len(boxes)
        self.state = replace(self.state, splits_to_close=max(splits, before.splits_to_close / 2, 1))
        return left

    def _next_batch(self, first: AutoState, budget: float) -> int:
        """As many boxes as the budget has left for. None once too few are open to be worth it."""
        state, least = self.state, self._part.least
        affordable = (budget - (state.effort - first.effort)) / state.split_cost
        if state is not first and (
            2 * affordable < least
            or state.cover.open < self._part.fewest
            or self._tree.room(state) < 1
            or state.schedule.setbacks > first.schedule.setbacks
        ):
            return 0
        return max(int(affordable), least)


def _folded(given: Cover[AutoBoxes], pieces: Cover[AutoBoxes]) -> Cover[AutoBoxes]:
    """The `given` boxes in place of their `pieces`, if those have all closed and are more.

    A Pareto point in such a box is in one of the pieces, so their largest gap holds for it.
    """
    if max(pieces.gap, pieces.urgency) > 1 or len(pieces) <= len(given):
        return pieces
    boxes = given.joined()
    boxes.gap = boxes.urgency = pieces.gap
    boxes.stamp = FOLDED
    return Cover((boxes,))
