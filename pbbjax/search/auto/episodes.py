"""When the default method breeds points: in a run that is far from its end, ever more seldom."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pbbjax.graph import affine
from pbbjax.points.finder import PointFinder
from pbbjax.points.starts import Starts
from pbbjax.search.auto.state import EXTENDED, AutoState
from pbbjax.search.engine import Engine

if TYPE_CHECKING:
    from pbbjax.points.breeding import Breeder

_FIRST, _GROWTH = 0.1, 2.5  # the work at the first episode, and its factor up to each next one
_FIRST_BESIDE_NODES = 0.5
_SHARE, _LEAST_WORK, _MOST_WORK = 0.2, 0.1, 4.0  # of the work so far, within these limits
_FAR = 0.1  # of the front's range: with a smaller gap, no point can be missing that matters more
_LEAST_PER_NODE = 3e-6  # of work: about 16 generations. Fewer breed nothing
_SEEDED = 4  # one in so many of the population


class Episodes:
    def __init__(self, engine: Engine, finder: PointFinder) -> None:
        self._engine, self._finder = engine, finder

    @cached_property
    def _breeder(self) -> "Breeder":
        from pbbjax.points.breeding import Breeder

        return Breeder(self._engine)

    @cached_property
    def _first_beside_nodes(self) -> float:
        """Linear programs give better points sooner, and in a linear model all that are needed."""
        return np.inf if affine.is_affine(self._engine.model.program) else _FIRST_BESIDE_NODES

    def after(self, before: AutoState, state: AutoState) -> AutoState:
        """`state`, with the points of an episode if one fell due since `before`."""
        count, front = _episodes(state.work), state.front
        if count == _episodes(before.work) or state.cover.gap <= 1:
            return state
        if len(front) and (state.cover.gap * state.unit < _FAR * np.ptp(front.values, 1)).all():
            return state
        if state.schedule.digests[EXTENDED] and state.work < self._first_beside_nodes:
            return state
        work = np.clip(_SHARE * state.work, _LEAST_WORK, _MOST_WORK)
        if work < _LEAST_PER_NODE * self._engine.model.program.size:
            return state
        random = self._engine.random(state.iteration + 1)
        from pbbjax.points.breeding import POPULATION

        # Every other episode starts afresh, in case the front has fallen into the wrong valley.
        seeds = random.permutation(len(front))[: POPULATION // _SEEDED * (count % 2)]
        generations = int(work / self._breeder.cost)
        with self._engine.tally.timing("nsga2", calls=1):
            x = self._breeder(front.x[:, seeds], generations, random)
        harvest = self._finder.absorb("nsga2", front, state.unit, x)
        state = state.with_front(harvest.front, POPULATION * (generations + 2))
        none = Starts(x[:, :0], x[:, :0], front.values[:, :0])
        harvest = self._finder.fill(
            state.front, state.unit, {}, none, iteration=0, bounded=state.bounded
        )
        return state.with_front(harvest.front, harvest.evaluations)


def _episodes(work: float) -> int:
    return 0 if work < _FIRST else 1 + int(np.log(work / _FIRST) / np.log(_GROWTH))
