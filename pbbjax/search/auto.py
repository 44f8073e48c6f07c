"""The default method: a cover of boxes and one of nodes, which take turns and share the front."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pbbjax.points.finder import PointFinder
from pbbjax.search import race
from pbbjax.search.adaptive import Adaptive
from pbbjax.search.auto_state import AutoBoxes, AutoState
from pbbjax.search.boxes import Arrays
from pbbjax.search.by_intervals import ByIntervals
from pbbjax.search.engine import Engine
from pbbjax.search.methods import Auto
from pbbjax.search.strategy import Strategy

if TYPE_CHECKING:
    from pbbjax.search.by_relaxation import ByRelaxation


class AutoStrategy(Strategy[AutoState, AutoBoxes]):
    state_type, box_type = AutoState, AutoBoxes
    thins = True

    def __init__(self, engine: Engine, settings: Auto) -> None:
        super().__init__(engine)
        self.boxes = ByIntervals(engine, settings, PointFinder(engine, settings.descent))
        self.kernels = [engine.verifier.kernel]

    @cached_property
    def nodes(self) -> "ByRelaxation | None":
        if not self.boxes.settings.lifting:
            return None
        # Importing SciPy and HiGHS takes longer than many a whole run.
        from pbbjax.relaxation.relaxed import Relaxation
        from pbbjax.search.by_relaxation import ByRelaxation

        relaxation = Relaxation.of(self.model, self.engine.kernels)
        return ByRelaxation(self.boxes, relaxation) if relaxation else None

    def restore(self, arrays: Arrays) -> AutoState:
        return AutoState.stored(arrays)

    def start(self, state: AutoState | None, points: np.ndarray) -> AutoState:
        if state is not None and state.race:
            digest = self.nodes and self.nodes.relaxation.digest
            state = state if digest == state.race.relaxation else race.abandoned(state, self.model)
        return self.boxes.start(state, points)

    def advance(self, state: AutoState) -> AutoState:
        if state.race is None and race.is_due(state, self.model) and self.nodes:
            state = race.begun(state, self.model, self.nodes.root(), self.nodes.relaxation.digest)
        state = race.take_turn(state)
        advanced = self._parts(state).advance(state)
        after = race.account(state, advanced)
        if self.boxes.room(after) < self.boxes.room_needed(after):
            after = after.without_rival()
        return after if after.cover is advanced.cover else self.boxes.settle(after)

    def status(self, state: AutoState) -> str | None:
        return self.boxes.status(state)

    def _parts(self, state: AutoState) -> Adaptive:
        return (state.relaxed and self.nodes) or self.boxes
