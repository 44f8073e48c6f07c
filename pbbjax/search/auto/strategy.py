"""One iteration of the default method: the tree whose turn it is advances."""

from dataclasses import replace

import numpy as np

from pbbjax.search.auto import scheduler
from pbbjax.search.auto.episodes import Episodes
from pbbjax.search.auto.rounds import Rounds
from pbbjax.search.auto.state import (
    AGGREGATED,
    EXTENDED,
    AutoBoxes,
    AutoState,
    Schedule,
    formulation_of,
)
from pbbjax.search.auto.trees import Trees
from pbbjax.search.boxes import Arrays, in_variables
from pbbjax.search.engine import Engine
from pbbjax.search.methods import Auto
from pbbjax.search.strategy import Strategy


class AutoStrategy(Strategy[AutoState, AutoBoxes]):
    state_type, box_type = AutoState, AutoBoxes
    thins = True

    def __init__(self, engine: Engine, settings: Auto) -> None:
        super().__init__(engine)
        self._uses = engine.tally.uses
        self.trees = Trees(engine, settings)
        self.original = self.trees.original
        breeds = self._uses("nsga2") and not self.model.is_large
        self._episodes = breeds and Episodes(engine, self.original.finder)
        self.kernels, self._rounds = [engine.verifier.kernel], Rounds(self.trees)

    def restore(self, arrays: Arrays) -> AutoState:
        return AutoState.stored(arrays) or super().restore(arrays)

    def start(self, state: AutoState | None, points: np.ndarray) -> AutoState:
        if state is not None and not self._means_the_same(state.schedule):
            cover = in_variables(state.covers, self.model.n, AutoBoxes)
            state = replace(state, cover=cover, rivals=(), schedule=Schedule())
        return self.original.start(state, points)

    def advance(self, state: AutoState) -> AutoState:
        self.original.finder.met = []
        state = scheduler.next_turn(self._with_due_formulations(state))
        if after := self._rounds.advance(state):
            advanced = None
        else:
            tree = self.trees[formulation_of(state.cover)]
            advanced = tree.advance(state)
            after = scheduler.account(state, advanced, tree.exact)
        if self.original.room(after) < self.original.room_needed(after):
            after = replace(after, rivals=())
        if self._episodes:
            after = self._episodes.after(state, after)
        settled = advanced and after.cover is advanced.cover and after.revision == advanced.revision
        return after if settled else self.original.settle(after)

    def cut_short(self, state: AutoState) -> AutoState:
        if not (met := self.original.finder.met):
            return state
        x, values = map(np.hstack, zip(*met, strict=True))
        return state.having_met(x, values, self.engine.intake)

    def status(self, state: AutoState) -> str | None:
        status = self.original.status(state)
        return status or ("precision_limit" if scheduler.is_over(state) else None)

    def _with_due_formulations(self, state: AutoState) -> AutoState:
        boxes = (self._uses("intervals") or self._uses("taylor_models")) and not self.model.is_large
        if self.model.is_large and not self.trees.extended:
            raise ValueError(
                "A model of this size is bounded by linear programs alone. Do not switch them off, "
                "and keep its coefficients between 1e-100 and 1e100."
            )
        for formulation in (AGGREGATED, EXTENDED):
            if state.schedule.digests[formulation]:
                continue
            due = not boxes or scheduler.is_due(state, self.model, formulation)
            if due and (tree := self.trees.further(formulation)):
                state = scheduler.joined(state, self.model, tree.root(), tree.digest)
        return state if boxes else scheduler.without_original(state)

    def _means_the_same(self, schedule: Schedule) -> bool:
        """Whether the further columns of a resumed state are those of this run's trees."""
        trees = (
            (self.trees.further(i), digest) for i, digest in enumerate(schedule.digests) if digest
        )
        return all(tree and tree.digest == digest for tree, digest in trees)
