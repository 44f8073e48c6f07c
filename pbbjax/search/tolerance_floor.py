"""What stands in for `rtol * range` where an objective seems to have no range on the front.

The first floor comes from random points, so it may lie far above a range that is really there.
A run that has met a floor therefore tries a lower one, for one objective at a time. It goes back
only if the trial cannot be finished, and the points show no range. Nothing here depends on the
units of an objective.
"""

from dataclasses import replace

import numpy as np

from pbbjax.front import selection
from pbbjax.search.engine import Engine
from pbbjax.search.goal import ROUNDING
from pbbjax.search.state import Floor, State

_STEP = 1e-6  # long, so that a front that is one point needs few trials
_DEEPEST = 1e-40  # of the objective's size near the front; at 0, rounding sets no end
_VISIBLE = 4e-15  # of the values: a smaller range is not told from the margins of the gap
_RETRY = 4  # a trial that failed is made again if it has become this many times easier
_NEGLIGIBLE = 1e-6  # of the values, or of that size: a floor that few would call a gap
# A trial may bound so many boxes, and such a share of those before it.
_BRIEF, _THOROUGH = (20_000, 0.25), (200_000, 2)
# A descent leaves the variables about so inexact. A range is many times what that can explain.
_INEXACT, _ABOVE_NOISE = 1e-7, 10
_PROBED = 16  # points


def lowered(engine: Engine, state: State) -> Floor:
    """For a `state` that meets its tolerance: the floor to try next, or the final one."""
    goal, level = engine.goal, state.floor.level
    refused = np.where(level < state.floor.fallback, 0, state.floor.refused)
    final, collapsed = Floor(level, level, refused, np.inf), goal.collapsed(state)
    if not collapsed.any():
        return final
    now, spread = goal.floor(state), goal.spread(state)
    size, nearby = abs(state.front.values).min(axis=1), nearby_size(engine, state)
    lowest = np.maximum(ROUNDING * size, _DEEPEST * nearby)
    lower = np.maximum(_STEP * now, lowest)
    # At the lowest floor, only a range that shows among the points is worth a look.
    under_spread = np.where(spread > np.maximum(_VISIBLE * size, _STEP * lowest), spread / 2, now)
    lower = np.where(lower < now / 2, lower, under_spread)
    aim = goal.for_spread(lower, spread)
    worth = collapsed & (lower < now)
    # A trial would undo the proofs of folded boxes, and leave no room to make them again.
    unpromising = (aim <= _RETRY * refused) | state.cover.has_folded
    if (worth & unpromising).any():
        worth &= ~unpromising | _shows_range(engine, state)
    if not worth.any():
        return final

    i = np.argmax(np.where(worth, now / lowest, 0))
    effort = _BRIEF if now[i] <= _NEGLIGIBLE * max(size[i], nearby[i]) else _THOROUGH
    tried = np.arange(len(level)) == i
    refused = np.where(tried, aim, refused)
    return Floor(np.where(tried, lower, level), level, refused, _deadline(state, *effort))


def unmet(engine: Engine, state: State, blocked: bool) -> Floor:
    """The floor for a trial that is past its deadline, or `blocked` from going on."""
    floor = state.floor
    i = int(np.argmax(floor.level < floor.fallback))
    proved = _has_range(state, i)
    if not (proved or _shows_range(engine, state)[i]):
        return floor._replace(level=floor.fallback, deadline=np.inf)
    if proved or blocked:
        return floor._replace(fallback=floor.level, refused=0 * floor.refused, deadline=np.inf)
    return floor._replace(deadline=_deadline(state, *_BRIEF))  # better points may yet close it up


def afresh(state: State) -> State:
    """`state` without the trial and the failures that belonged to another goal or method."""
    met = state.floor.fallback
    floor = Floor(met, met, np.zeros(len(met)), np.inf)
    return replace(state, floor=floor, widest=np.inf, counted=-np.inf, reopenings=0)


def nearby_size(engine: Engine, state: State) -> np.ndarray:
    """`(m,)`: each objective's typical size near the front, which generous bounds do not raise."""
    nearby = _variation(engine, state, 1)
    return np.where(nearby > 0, np.minimum(nearby, state.typical), state.typical)


def _deadline(state: State, boxes: int, share: float) -> float:
    return (1 + share) * state.bounded + boxes


def _has_range(state: State, i: int) -> bool:
    """Whether the Pareto front is proved to differ in objective i.

    If it did not, every point would be dominated by one that is least in objective i. So the
    points within the gap of that least value would by themselves meet the gap.
    """
    front, gap = state.front, state.cover.gap
    least = front.values[i] <= front.values[i].min() + gap * state.unit[i]
    best = selection.subset(front, least, state.unit)
    return best.lag(front.values, state.unit)[0] > gap


def _shows_range(engine: Engine, state: State) -> np.ndarray:
    """`(m,)`: whether the points differ by more than their inexactness explains."""
    counted = selection.worthwhile(state.front, lambda _: np.inf + state.unit)
    spread = np.ptp(state.front.values[:, counted], axis=1)
    return spread > _ABOVE_NOISE * _variation(engine, state, _INEXACT)


def _variation(engine: Engine, state: State, share: float) -> np.ndarray:
    """`(m,)`: how much each objective varies around a point of the front, rounding included.

    The variables move by a `share` of their own size, which is at least 1 and at most their range.
    """
    model, x = engine.model, state.front.x[:, :: len(state.front) // _PROBED + 1]
    step = share * np.minimum(np.maximum(abs(x), 1), model.widths)
    step *= np.random.default_rng(0).uniform(-1, 1, x.shape)
    rows = engine.verifier.rows(model.inside(np.hstack([x, x + step, x - step])))
    low, high = (end[: model.m].reshape(model.m, 3, -1) for end in (rows.low, rows.high))
    high = np.where(np.isfinite(high), high, -np.inf)
    low = np.where(np.isfinite(low), low, np.inf)
    return np.median((high.max(axis=1) - low.min(axis=1)).clip(0), axis=1)
