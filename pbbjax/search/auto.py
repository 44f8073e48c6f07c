"""The default method: up to three covers, which take turns and share the front."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pbbjax.bounds import outline
from pbbjax.points.finder import PointFinder
from pbbjax.search import race
from pbbjax.search.auto_state import KINDS, AutoBoxes, AutoState, Nodes, Outlines, kind_of
from pbbjax.search.boxes import Arrays
from pbbjax.search.by_intervals import ByIntervals
from pbbjax.search.by_outline import ByOutline
from pbbjax.search.engine import Engine
from pbbjax.search.episodes import Episodes
from pbbjax.search.methods import Auto
from pbbjax.search.strategy import Strategy

if TYPE_CHECKING:
    from pbbjax.search.by_relaxation import ByRelaxation


class AutoStrategy(Strategy[AutoState, AutoBoxes]):
    state_type, box_type = AutoState, AutoBoxes
    thins = True

    def __init__(self, engine: Engine, settings: Auto) -> None:
        super().__init__(engine)
        self._uses = engine.tally.uses
        self.boxes = ByIntervals(engine, settings, PointFinder(engine, engine.tally))
        self._episodes = self._uses("nsga2") and Episodes(engine, self.boxes.finder)
        self.kernels = [engine.verifier.kernel]

    @cached_property
    def nodes(self) -> "ByRelaxation | None":
        if not self._uses("linear_programs"):
            return None
        # Importing SciPy and HiGHS takes longer than many a whole run.
        from pbbjax.relaxation.relaxed import Relaxation
        from pbbjax.search.by_relaxation import ByRelaxation

        with self.engine.tally.timing("linear_programs"):
            relaxation = Relaxation.of(self.model, self.engine.kernels, self.engine.workers.check)
        return ByRelaxation(self.boxes, relaxation) if relaxation else None

    @cached_property
    def outlines(self) -> ByOutline | None:
        # An outline never narrows its hidden variables.
        if not (self._uses("aggregation") and np.isinf(self.goal.xtol).all()):
            return None
        self.engine.workers.check()
        with self.engine.tally.timing("aggregation"):
            found = outline.of(self.model, self.engine.kernels)
            return found and ByOutline(self.boxes, found)

    def restore(self, arrays: Arrays) -> AutoState:
        return AutoState.stored(arrays)

    def start(self, state: AutoState | None, points: np.ndarray) -> AutoState:
        if state is not None and state.race:
            joined = zip(KINDS, state.race.digests, strict=True)
            if any(digest and digest != self._digest(kind) for kind, digest in joined):
                state = race.abandoned(state, self.model)
        return self.boxes.start(state, points)

    def advance(self, state: AutoState) -> AutoState:
        self.boxes.finder.met = []
        boxes = self._uses("intervals") or self._uses("taylor_models")
        for kind in (Outlines, Nodes):
            if race.is_due(state, self.model, kind, not boxes) and (parts := self._lifted(kind)):
                state = race.begun(state, self.model, parts.root(), parts.digest)
        state = race.take_turn(state if boxes else race.without_boxes(state))
        advanced = (self._lifted(KINDS[kind_of(state.cover)]) or self.boxes).advance(state)
        after = race.account(state, advanced)
        if self.boxes.room(after) < self.boxes.room_needed(after):
            after = after.without_rival()
        if self._episodes:
            after = self._episodes.after(state, after)
        settled = after.cover is advanced.cover and after.revision == advanced.revision
        return after if settled else self.boxes.settle(after)

    def cut_short(self, state: AutoState) -> AutoState:
        if not (met := self.boxes.finder.met):
            return state
        x, values = map(np.hstack, zip(*met, strict=True))
        return state.having_met(x, values, self.engine.intake)

    def status(self, state: AutoState) -> str | None:
        return self.boxes.status(state) or ("precision_limit" if race.is_over(state) else None)

    def _lifted(self, kind: type[AutoBoxes]) -> "ByRelaxation | ByOutline | None":
        return self.nodes if kind is Nodes else self.outlines if kind is Outlines else None

    def _digest(self, kind: type[AutoBoxes]) -> str | None:
        return parts.digest if (parts := self._lifted(kind)) else None
