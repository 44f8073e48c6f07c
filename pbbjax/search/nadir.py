"""Proves that the range behind `rtol` is that of the Pareto front, and not only of the points.

A point within the tolerance may still be dominated, by one that is a little better in one objective
and far better in another. If it is the worst in that objective, it inflates the range, and with it
the tolerance. Let z be a point's value with objective i lowered. If no feasible value is at or
below z, the Pareto point that matches or beats that point lies above z in objective i.
"""

from collections.abc import Iterable

import numpy as np

from pbbjax.front import SearchRegion
from pbbjax.search import tolerance_floor
from pbbjax.search.boxes import Boxes
from pbbjax.search.engine import Engine
from pbbjax.search.state import State

_SLACK = 1.5  # the gap is proved to be at most so many times the tolerance of the true range
# Of an objective's size near the front. Where the true range is 0, points still differ by their
# errors, and to polish those away would only make the tolerance shrink with them.
_NEGLIGIBLE = 1e-5
_TRIED = 32, 512  # points of a large front; as a rule the first few do


def doubted(engine: Engine, state: State) -> dict[int, np.ndarray]:
    """For each objective whose range is not yet proved, a z `(m, 1)` to rule out."""
    goal, gap = engine.goal, state.cover.gap * state.unit
    needed = (gap / _SLACK - goal.atol) / goal.rtol
    relative = np.flatnonzero((goal.rtol > 0) & (needed > 0) & ~goal.collapsed(state)).tolist()
    return {i: z for i in relative if (z := _doubt(state, i, needed[i])) is not None}


def matters(engine: Engine, state: State) -> np.ndarray:
    """`(m,)`: whether the tolerance is large enough for its range to be worth a proof."""
    return state.unit > _NEGLIGIBLE * tolerance_floor.nearby_size(engine, state)


def depths(z: np.ndarray, boxes: Boxes, unit: np.ndarray) -> np.ndarray:
    """`(K,)`: how far each box may reach below a column of `z`; negative if it does not."""
    return SearchRegion(z, unit).assess(boxes.lower_sets).gap


def widest(engine: Engine, state: State, objectives: Iterable[int]) -> np.ndarray:
    """`(m,)`: the most that a range may count for, given what is proved for these `objectives`."""
    goal = engine.goal
    most = np.zeros(len(state.unit)) + state.widest
    least = _NEGLIGIBLE * tolerance_floor.nearby_size(engine, state) / goal.rtol
    for i in objectives:
        width = goal.spread(state)[i] / 2
        while width > least[i] and _doubt(state, i, width / _SLACK) is not None:
            width /= 2
        most[i] = min(most[i], max(width, least[i]))
    return most


def _doubt(state: State, i: int, width: float) -> np.ndarray | None:
    """The most promising z for a range of `width` in objective i; None if one is ruled out."""
    best = state.front.best
    level = best[i].min() + width
    z = best[:, best[i] > level]
    if z.size == 0:
        return None
    ends = np.r_[z[i].argmax(), z.argmin(axis=1)]
    z[i] = level
    for stride in dict.fromkeys(z.shape[1] // tried + 1 for tried in _TRIED):
        lag, farthest = state.front.lag(z[:, ::stride], state.unit)
        if lag > state.cover.gap:
            return None
    some = [z[:, k, None] for k in dict.fromkeys([stride * farthest, *np.delete(ends, i + 1)])]
    blocks = state.cover.blocks
    rivals = [sum((depths(one, block, state.unit) >= 0).sum() for block in blocks) for one in some]
    return some[np.argmin(rivals)] if min(rivals) else None
