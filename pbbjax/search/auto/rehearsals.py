"""Starts processes in good time for the rounds, and has them set up what parts will need.

A process takes a second or two to be of use, so this guesses whether the run will be long. Nothing
here changes the state, and so it may look at the clock.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pbbjax.batching import Recipe
from pbbjax.batching.machine import adopt, recorded
from pbbjax.front import selection, stretches
from pbbjax.graph import switches
from pbbjax.search.auto import parts, scheduler
from pbbjax.search.auto.parts import Part
from pbbjax.search.auto.state import AutoState, formulation_of
from pbbjax.search.auto.trees import Trees
from pbbjax.search.boxes import Cover

STARTING = 0.3  # the effort, in estimated seconds, from which a run looks long
_SOONEST, _BY_CLOCK = 0.4, 0.6  # of that effort, if so much of the time on the clock has reached it
_NEARLY_CLOSED = 1.5  # with a smaller gap, a run of a second ends before a new process could help
_MANY_RAYS, _A_FRONT = 20_000, 8  # to fill so many takes seconds, unless the front is a few points
_FEW = 4  # boxes, and points


def hold(recipe: Recipe, state: AutoState, tasks: int) -> None:
    """For a round of so many `tasks`."""
    trees: Trees = recipe.own
    crew, kernels = trees.engine.workers.crew, trees.engine.kernels
    if not (crew.may_share and _looks_long(trees, state) and switches.applies("rounds")):
        return
    crew.rehearse(recipe, _adopted, lambda: recorded(kernels), tasks, len(kernels.tapes))
    for cover in state.covers:
        if cover.open and (cover.blocks[-1].stamp >= 0).all():
            kind = formulation_of(cover), state.degrees.current
            crew.rehearse(recipe, _rehearsed, partial(_tiny_part, state, cover), tasks, kind)


def _looks_long(trees: Trees, state: AutoState) -> bool:
    goal, gap = trees.engine.goal, scheduler.leader(state).gap
    is_fine = not goal.atol.any() and np.sort(goal.rtol)[1:].prod() * _MANY_RAYS < 1
    if is_fine and trees.original.finder.can_move and len(state.front) >= _A_FRONT:
        return gap > _NEARLY_CLOSED
    # Counts know nothing of imports and recordings, nor of how slow the machine is.
    so_far = max(state.effort, min(_BY_CLOCK * trees.engine.searched, state.effort / _SOONEST))
    return so_far >= STARTING and gap * min(so_far, 1) ** 2 >= _NEARLY_CLOSED


def _tiny_part(state: AutoState, cover: Cover) -> Part:
    """It takes the steps of a real one, with next to no work."""
    few = Cover.of(cover.take(_FEW)[0])
    front = selection.subset(state.front, np.arange(len(state.front)) < _FEW, state.unit)
    stretch = stretches.divided(few.gather("corner"), state.unit, 1)[0][1]
    alone = replace(parts.alone(state, few, front, front.fresh), mip_credit=-np.inf, bounded=0)
    return Part(alone, stretch, 0, _FEW)


def _adopted(_: Trees, tapes: list[bytes]) -> None:
    adopt(tapes)


def _rehearsed(trees: Trees, part: Part) -> None:
    parts.advanced(trees, part)
