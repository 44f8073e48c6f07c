"""The trees of one run. Each is set up when it is first asked for."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pbbjax.bounds import aggregated
from pbbjax.search.auto.aggregated import AggregatedTree
from pbbjax.search.auto.original import OriginalTree
from pbbjax.search.auto.state import EXTENDED, ORIGINAL, AutoState, formulation_of
from pbbjax.search.auto.tree import Tree
from pbbjax.search.engine import Engine
from pbbjax.search.methods import Auto

if TYPE_CHECKING:  # importing SciPy and HiGHS takes longer than many a whole run
    from pbbjax.relaxation.relaxed import Relaxation
    from pbbjax.search.auto.extended import ExtendedTree


class Trees:
    def __init__(self, engine: Engine, settings: Auto) -> None:
        self.engine, self.model, self._uses = engine, engine.model, engine.tally.uses
        self.original = OriginalTree(engine, settings, lambda: self.relaxation)

    def __getitem__(self, formulation: int) -> Tree:
        """One that has joined the search."""
        tree = self.original if formulation == ORIGINAL else self.further(formulation)
        assert tree
        return tree

    def of(self, state: AutoState) -> Tree:
        """That of `state.cover`. Another machine may have given the model other columns."""
        if (formulation := formulation_of(state.cover)) == ORIGINAL:
            return self.original
        tree = self.further(formulation)
        if not (tree and tree.digest == state.schedule.digests[formulation]):
            raise RuntimeError("The worker has another formulation of the model")
        return tree

    def further(self, formulation: int) -> "ExtendedTree | AggregatedTree | None":
        """None if the model has no such formulation."""
        return self.extended if formulation == EXTENDED else self.aggregated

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
            self._uses("aggregation") and np.isinf(self.engine.goal.xtol).all()
        ):
            return None
        self.engine.workers.check()
        with self.engine.tally.timing("aggregation"):
            found = aggregated.of(self.model, self.engine.kernels)
            return found and AggregatedTree(self.original, found)
