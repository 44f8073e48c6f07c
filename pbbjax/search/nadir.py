"""Proves that the range behind `rtol` is that of the Pareto front, and not only of the points.

A point within the tolerance may still be dominated, by one that is a little better in one objective
and far better in another. If it is the worst in that objective, it inflates the range, and with it
the tolerance. Let z be a point's value with objective i lowered. If no feasible value is at or
below z, the Pareto point that matches or beats that point lies above z in objective i.
"""

import numpy as np

from pbbjax.front import SearchRegion
from pbbjax.search import floor
from pbbjax.search.boxes import Boxes
from pbbjax.search.engine import Engine
from pbbjax.search.state import State

_SLACK = 1.5  # the gap is proved to be at most so many times the tolerance of the true range
# Of an objective's size near the front. Where the true range is 0, points still differ by their
# errors, and to polish those away would only make the tolerance shrink with them.
_NEGLIGIBLE = 1e-5


def doubted(engine: Engine, state: State) -> dict[int, np.ndarray]:
    """For each objective whose range the gap alone does not prove, a z `(m, 1)` to rule out."""
    goal, gap = engine.goal, state.cover.gap * state.unit
    needed = (gap / _SLACK - goal.atol) / goal.rtol
    relative = np.flatnonzero((goal.rtol > 0) & (needed > 0) & ~goal.collapsed(state)).tolist()
    return {i: z for i in relative if (z := _doubt(state, i, needed[i])) is not None}


def matters(engine: Engine, state: State) -> np.ndarray:
    """`(m,)`: whether the tolerance is large enough for its range to be worth a proof."""
    return state.unit > _NEGLIGIBLE * floor.nearby_size(engine, state)


def depths(z: np.ndarray, boxes: Boxes, unit: np.ndarray) -> np.ndarray:
    """`(K,)`: how far each box may reach below a column of `z`; negative if it does not."""
    return SearchRegion(z, unit).assess(boxes.lower_sets).gap


def unproved(engine: Engine, state: State) -> list[int]:
    """The objectives whose range may be far smaller than that of the points."""
    return [i for i, z in doubted(engine, state).items() if _may_reach(state, z)]


def widest(engine: Engine, state: State) -> np.ndarray:
    """`(m,)`: the most that each range may count for, given what the boxes prove of it."""
    goal = engine.goal
    most = np.zeros(len(state.unit)) + state.widest
    least = _NEGLIGIBLE * floor.nearby_size(engine, state) / goal.rtol
    for i in unproved(engine, state):
        width = goal.spread(state)[i] / 2
        while width > least[i] and (z := _doubt(state, i, width / _SLACK)) is not None:
            if not _may_reach(state, z):
                break
            width /= 2
        most[i] = min(most[i], max(width, least[i]))
    return most


def _doubt(state: State, i: int, width: float) -> np.ndarray | None:
    """The most promising z for a range of `width` in objective i; None if the gap rules it out."""
    front = state.front
    level = front.best[i].min() + width
    z = front.best[:, front.best[i] > level]
    z[i] = level
    if z.size == 0:
        return None
    lag, best = front.lag(z, state.unit)
    return z[:, best, None] if lag <= state.cover.gap else None


def _may_reach(state: State, z: np.ndarray) -> bool:
    return any((depths(z, block, state.unit) >= 0).any() for block in state.cover.blocks)
