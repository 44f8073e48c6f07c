"""The formulation of a model's rows that bounds use."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pbbjax.batching import remembered
from pbbjax.frontends import ranges, samples
from pbbjax.graph import Program, switches
from pbbjax.graph.builder import Builder
from pbbjax.presolve import lookups, reformulation
from pbbjax.presolve.stocks import rule as stocks
from pbbjax.presolve.stocks.atoms import Domain, Range


def for_bounds(program: Program, lower: np.ndarray, upper: np.ndarray) -> Program:
    """The same rows between `lower` and `upper`, written so that bounds overestimate them less."""
    key = program.digest, "rewritten"
    if not stocks.may_apply(program):
        return remembered(key, lambda: reformulation.for_bounds(program))

    def rewritten() -> Program:
        points = samples.Samples(Builder(program.n), lower, upper, np.zeros(program.n, bool)).points
        domain = Domain(lower.tolist(), upper.tolist(), points, _enclosure, samples.in_floats)
        return reformulation.for_bounds(stocks.rewritten(program, domain))

    return remembered((*key, lower.tobytes(), upper.tobytes()), rewritten)


def lookups_of(program: Program) -> lookups.Lookups | None:
    if program.operations["select"] < lookups.FEWEST_TESTS:
        return None
    found = remembered((program.digest, "lookups"), lambda: lookups.find(program))
    return found if found and switches.applies("lookups") else None


def _enclosure(op: str, param: Any, operands: Sequence[Range]) -> Range:
    return ranges.enclosure(op, param, *map(ranges.Range._make, operands))
