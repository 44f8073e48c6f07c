"""One iteration of the default method: the tree whose turn it is advances."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pbbjax.bounds import aggregated
from pbbjax.search.auto import scheduler
from pbbjax.search.auto.aggregated import AggregatedTree
from pbbjax.search.auto.episodes import Episodes
from pbbjax.search.auto.original import OriginalTree
from pbbjax.search.auto.state import (
    AGGREGATED,
    EXTENDED,
    AutoBoxes,
    AutoState,
    Schedule,
    formulation_of,
)
from pbbjax.search.boxes import Arrays, in_variables
from pbbjax.search.engine import Engine
from pbbjax.search.methods import Auto
from pbbjax.search.strategy import Strategy

if TYPE_CHECKING:  # importing SciPy and HiGHS takes longer than many a whole run
    from pbbjax.relaxation.relaxed import Relaxation
    from pbbjax.search.auto.extended import ExtendedTree


class AutoStrategy(Strategy[AutoState, AutoBoxes]):
    state_type, box_type = AutoState, AutoBoxes
    thins = True

    def __init__(self, engine: Engine, settings: Auto) -> None:
        super().__init__(engine)
        self._uses = engine.tally.uses
        self.original = OriginalTree(engine, settings, lambda: self.relaxation)
        breeds = self._uses("nsga2") and not self.model.is_large
        self._episodes = breeds and Episodes(engine, self.original.finder)
        self.kernels = [engine.verifier.kernel]

    @cached_property
    def relaxation(self) -> "Relaxation | None":
        from pbbjax.relaxation.relaxed import Relaxation

        return Relaxation.of(self.model, self.engine.kernels, self.engine.workers.check)

    @cached_property
    def extended(self) -> "ExtendedTree | None":
        if not self._uses("linear_programs"):
            return None
        from pbbjax.search.auto.extended import ExtendedTree

        with self.engine.tally.timing("linear_programs"):
            return ExtendedTree(self.original, self.relaxation) if self.relaxation else None

    @cached_property
    def aggregated(self) -> AggregatedTree | None:
        # It never narrows its hidden variables.
        if self.model.is_large or not (
            self._uses("aggregation") and np.isinf(self.goal.xtol).all()
        ):
            return None
        self.engine.workers.check()
        with self.engine.tally.timing("aggregation"):
            found = aggregated.of(self.model, self.engine.kernels)
            return found and AggregatedTree(self.original, found)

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
        tree = self._tree(formulation_of(state.cover)) or self.original
        advanced = tree.advance(state)
        after = scheduler.account(state, advanced, tree.exact)
        if self.original.room(after) < self.original.room_needed(after):
            after = replace(after, rivals=())
        if self._episodes:
            after = self._episodes.after(state, after)
        settled = after.cover is advanced.cover and after.revision == advanced.revision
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
        if self.model.is_large and not self.extended:
            raise ValueError(
                "A model of this size is bounded by linear programs alone. Do not switch them off, "
                "and keep its coefficients between 1e-100 and 1e100."
            )
        for formulation in (AGGREGATED, EXTENDED):
            if state.schedule.digests[formulation]:
                continue
            due = not boxes or scheduler.is_due(state, self.model, formulation)
            if due and (tree := self._tree(formulation)):
                state = scheduler.joined(state, self.model, tree.root(), tree.digest)
        return state if boxes else scheduler.without_original(state)

    def _tree(self, formulation: int) -> "ExtendedTree | AggregatedTree | None":
        if formulation == EXTENDED:
            return self.extended
        return self.aggregated if formulation == AGGREGATED else None

    def _means_the_same(self, schedule: Schedule) -> bool:
        """Whether the further columns of a resumed state are those of this run's trees."""
        trees = ((self._tree(i), digest) for i, digest in enumerate(schedule.digests) if digest)
        return all(tree and tree.digest == digest for tree, digest in trees)
