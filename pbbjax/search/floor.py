"""What stands in for `rtol * range` where an objective seems to have no range on the front.

The first floor comes from random points, so it may lie far above a range that is really there.
A run that has met a floor therefore tries a lower one, for one objective at a time. It goes back
only if the trial cannot be finished, and has not proved that there is a range.
"""

from dataclasses import replace

import numpy as np

from pbbjax.front import selection
from pbbjax.search.goal import ROUNDING, Goal
from pbbjax.search.state import Floor, State

_STEP = 1e-6  # long, so that a front that is one point needs few trials
_DEEPEST = 1e-40  # of the typical size, or of 1 if that is less; at 0, rounding sets no end
_VISIBLE = 4e-15  # of the values: a smaller range is not told from the margins of the gap
_RETRY = 4  # a trial that failed is made again if it has become this many times easier
_NEGLIGIBLE = 1e-6  # of the values, or of 1: a floor that few would call a gap
# A trial may bound so many boxes, and such a share of those before it.
_BRIEF, _THOROUGH = (20_000, 0.25), (200_000, 2)


def lowered(goal: Goal, state: State) -> Floor:
    """For a `state` that meets its tolerance: the floor to try next, or the final one."""
    level, passed = state.floor.level, state.floor.level < state.floor.fallback
    refused = np.where(passed, 0, state.floor.refused)
    now, spread = goal.floor(state), goal.spread(state)
    size = abs(state.front.values).min(axis=1)
    lowest = np.maximum(ROUNDING * size, _DEEPEST * np.minimum(state.typical, 1))
    lower = np.maximum(_STEP * now, lowest)
    # At the lowest floor, only a range that shows among the points is worth a look.
    under_spread = np.where(spread > np.maximum(_VISIBLE * size, _STEP * lowest), spread / 2, now)
    lower = np.where(lower < now / 2, lower, under_spread)
    aim = goal.for_spread(lower, spread)
    worth = goal.collapsed(state) & (lower < now) & (aim > _RETRY * refused)
    if not worth.any():
        return Floor(level, level, refused, np.inf)

    i = np.argmax(np.where(worth, now / lowest, 0))
    boxes, share = _BRIEF if now[i] <= _NEGLIGIBLE * max(size[i], 1) else _THOROUGH
    tried = np.arange(len(level)) == i
    deadline = (1 + share) * state.bounded + boxes
    return Floor(np.where(tried, lower, level), level, np.where(tried, aim, refused), deadline)


def abandoned(state: State) -> Floor:
    """The floor after a trial that cannot be finished."""
    floor = state.floor
    i = int(np.argmax(floor.level < floor.fallback))
    if _has_range(state, i):
        return floor._replace(fallback=floor.level, refused=0 * floor.refused, deadline=np.inf)
    return floor._replace(level=floor.fallback, deadline=np.inf)


def afresh(state: State) -> State:
    """`state` without the trial and the failures that belonged to another goal or method."""
    met = state.floor.fallback
    return replace(state, floor=Floor(met, met, np.zeros(len(met)), np.inf))


def _has_range(state: State, i: int) -> bool:
    """Whether the Pareto front is proved to differ in objective i.

    If it did not, every point would be dominated by one that is least in objective i. So the
    points within the gap of that least value would by themselves meet the gap.
    """
    front, gap = state.front, state.cover.gap
    least = front.values[i] <= front.values[i].min() + gap * state.unit[i]
    best = selection.subset(front, least, state.unit)
    return best.lag(front.values, state.unit)[0] > gap
