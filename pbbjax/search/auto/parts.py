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


class Part(NamedTuple):
    state: AutoState  # with one cover
    stretch: Stretch  # where it fills the front
    budget: float  # of effort
    least: int  # boxes that are worth an iteration
    seconds: float = np.inf  # after which its answer is of no use
    folds: bool = False  # whether it is to close its boxes, and give back none of their pieces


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
    engine, state, counterexample = trees.engine, part.state, None
    first, waiting = state.front, [state.front.x[:, :0]]
    recipes.start_clock(engine, part.seconds)
    try:
        tree = trees.of(state)
        while most := _next_batch(tree, part, state):
            engine.workers.check()
            state = tree.iterate(replace(state, most_split=most)).after_iteration(state)
            front = state.front
            astray = front.fresh & ~part.stretch.holds(front.values, state.unit)
            waiting.append(front.x[:, astray])
            front = front.with_fresh(front.fresh & ~astray)
            state = replace(state, front=front, iteration=state.iteration + 1)
    except cross_checks.Contradiction as contradiction:
        counterexample = contradiction.x
    except Overdue:
        if not engine.is_copy:
            raise
        return None
    front = state.front
    old = stretches.places(np.r_[first.x, first.values], np.r_[front.x, front.values])
    x, values, fresh = (column[..., old < 0] for column in (front.x, front.values, front.fresh))
    fresh |= stretches.places(np.hstack(waiting), x) >= 0
    tried = front.x[:, np.r_[first.fresh, False][old] & ~front.fresh]
    cover = _folded(part.state.cover, state.cover) if part.folds else state.cover
    cover = Cover.of(cover.blocks[0].join(cover.blocks[1:]))  # which spares the driver the sorting
    state = replace(state, front=Front(x, values, front.defining[:, :0], fresh), cover=cover)
    return Answer(state, tried, engine.tally.taken() if engine.is_copy else {}, counterexample)


def _next_batch(tree: Tree, part: Part, state: AutoState) -> int:
    """As many boxes as the budget has left for. None once too few are open to be worth it."""
    first = part.state
    affordable = (part.budget - (state.effort - first.effort)) / state.split_cost
    fewest = 1 if part.folds else min(part.least, first.cover.open) / 2
    if state is not first and (
        2 * affordable < part.least
        or state.cover.open < fewest
        or tree.room(state) < 1
        or state.schedule.setbacks > first.schedule.setbacks
    ):
        return 0
    return max(int(affordable), part.least)


def _folded(given: Cover[AutoBoxes], pieces: Cover[AutoBoxes]) -> Cover[AutoBoxes]:
    """The `given` boxes in place of their `pieces`, if those have all closed and are more.

    A Pareto point in such a box is in one of the pieces, so their largest gap holds for it.
    """
    if max(pieces.gap, pieces.urgency) > 1 or len(pieces) <= len(given):
        return pieces
    boxes = given.blocks[0].join(given.blocks[1:])
    boxes.gap = boxes.urgency = pieces.gap
    boxes.stamp = FOLDED
    return Cover((boxes,))
