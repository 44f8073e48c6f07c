"""What a state proves, for the points that the user gets."""

from typing import NamedTuple

import numpy as np

from pbbjax import rounding
from pbbjax.front import Front, LowerSets, selection
from pbbjax.front.archive import nondominated
from pbbjax.search.state import State
from pbbjax.search.strategy import Strategy

_AFFORDABLE = 12  # pieces of work
_LARGE = 100_000  # local upper bounds, times the objectives
_OF_POINTS, _OF_RANGE = 0.8, 0.95


class Conclusion(NamedTuple):
    """In the minimised form, one point or box per column."""

    x: np.ndarray
    values: np.ndarray
    gap: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    front_bounds: np.ndarray


def conclude(strategy: Strategy, state: State, thorough: bool) -> Conclusion:
    """`thorough` measures every box against the final points, which tightens gap and cover."""
    archive, cover, gap = state.front, state.cover, state.cover.gap
    chosen, alive = archive.is_best, np.ones(len(cover), bool)
    # A run that was cut short ends promptly. Its archive and its boxes' gaps are true as they are.
    few_points = archive.defining.shape[1] <= _AFFORDABLE * strategy.engine.piece // 2
    thorough = thorough and (gap <= 1 or len(cover) <= _AFFORDABLE * strategy.engine.piece)
    if state.proved and len(archive) and (gap <= 1 or few_points):
        chosen, gap, unbeaten = _choose(strategy, state, chosen, thorough)
        alive = unbeaten if strategy.thins else alive
    chosen = np.flatnonzero(chosen)[np.lexsort(archive.values[::-1, chosen])]
    chosen = chosen[np.diff(archive.x[:, chosen], prepend=np.nan).any(axis=0)]  # no point twice
    values, gaps = archive.values[:, chosen], state.in_objectives(gap)
    if strategy.thins and len(chosen) and np.isfinite(gaps).all():
        bounds = rounding.down(values - gaps[:, None])
    else:
        # A feasible value is above a box's lower bounds, or above a point that beat its box.
        bounds = np.hstack([*(block.lower_bounds()[0] for block in cover.blocks), values])
        bounds = bounds[:, nondominated(bounds, keep_equal=False)]
    lower, upper = (cover.gather(end)[: strategy.model.n] for end in ("lower", "upper"))
    if not alive.all():
        lower, upper = lower[:, alive], upper[:, alive]
    return Conclusion(archive.x[:, chosen], values, gaps, lower, upper, bounds)


def _choose(
    strategy: Strategy, state: State, best: np.ndarray, thorough: bool
) -> tuple[np.ndarray, float, np.ndarray]:
    """The points to return, the gap that holds for just those, and the boxes still unbeaten.

    The points left out may have justified discards, so their values count like boxes.
    """
    archive, cover, unit = state.front, state.cover, state.unit
    chosen, front = best, archive
    every_box = np.ones(len(cover), bool)
    if cover.has_folded:  # all points may be needed
        return best, cover.gap, every_box
    if strategy.thins:
        eligible = best & strategy.goal.worthwhile(state)
        # The designs of a convex model have no niches.
        place = archive.x[:0] if strategy.model.separable else strategy.model.place(archive.x)
        chosen = selection.even_subset(place, archive.values, unit, eligible)
        if cover.gap <= 1 and _is_nearly_all(archive, chosen):
            return best, cover.gap, every_box
        front = selection.subset(archive, chosen, unit)
    if not thorough:
        loss = _gaps(strategy, front, unit, LowerSets.above(archive.values[:, ~chosen]))
        return chosen, rounding.grown(cover.gap + loss.max(initial=0), 5), every_box

    left_out = archive.values[:, ~chosen]
    sets = cover.lower_sets.with_points(left_out)
    gaps = _gaps(strategy, front, unit, sets)
    unbeaten, over = gaps[: len(cover)] >= 0, np.flatnonzero(gaps > 1)
    if cover.gap <= 1 and len(over):
        sets = LowerSets(*(column[..., over] for column in sets))
        chosen, front = selection.complete(archive, chosen, front, sets, unit)
        gaps[over] = _gaps(strategy, front, unit, sets)
    through_archive = rounding.grown(cover.gap + gaps[len(cover) :].max(initial=0), 5)
    gap = min(float(gaps.max(initial=0)), through_archive)
    if cover.gap <= 1 < gap:  # a box's gap is inherited, and its own bounds do not show it
        return best, cover.gap, unbeaten
    return chosen, gap, unbeaten


def _is_nearly_all(archive: Front, chosen: np.ndarray) -> bool:
    """Of so many points that a proof for just those would take long, and spare the user little."""
    if archive.defining.size < _LARGE or chosen.sum() < _OF_POINTS * archive.is_best.sum():
        return False
    spread, whole = np.ptp(archive.values[:, chosen], axis=1), np.ptp(archive.best, axis=1)
    return bool((spread >= _OF_RANGE * whole).all())


def _gaps(strategy: Strategy, front: Front, unit: np.ndarray, sets: LowerSets) -> np.ndarray:
    return strategy.engine.assess(front.region(unit, strategy.model.granularity), sets).gap
