"""Some rows of a model, as a function of x that goes into a graph without being walked."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pbbjax.frontends.arrays.conversion import nodes_of
from pbbjax.frontends.rules import Walker, rule
from pbbjax.graph.nodes import Node, needed
from pbbjax.languages import formulae
from pbbjax.modelling.returned import Keyed


@dataclass(slots=True)
class Row:
    """The sum of `factors * x[columns]` and of some terms. A column may be repeated.

    Attributes:
        maximize: None for a constraint.
    """

    name: str
    lower: float = -np.inf
    upper: float = np.inf
    maximize: bool | None = None
    columns: list[int] = field(default_factory=list)
    factors: list[float] = field(default_factory=list)
    terms: list[int] = field(default_factory=list)


class RowFunction:
    """Plain data: a matrix in compressed rows, and each row's terms."""

    numpy_only = is_data = True

    def __init__(self, rows: Sequence[Row], terms: list[Node]) -> None:
        self._names = tuple(row.name for row in rows)
        self._starts = np.cumsum([0, *(len(row.columns) for row in rows)])
        self._columns = np.array([j for row in rows for j in row.columns], int)
        self._factors = np.array([a for row in rows for a in row.factors], float)
        self._terms = terms
        self._roots = {i: tuple(row.terms) for i, row in enumerate(rows) if row.terms}
        self._order = needed(terms, itertools.chain(*self._roots.values()))

    def __repr__(self) -> str:
        return f"<{len(self._names):,} rows of an algebraic model>"

    def __call__(self, x: Any) -> Keyed:
        x, count = np.asarray(x, float), len(self._names)
        row = np.repeat(np.arange(count), np.diff(self._starts))
        with np.errstate(all="ignore"):
            sums = np.bincount(row, self._factors * x[self._columns], count).astype(float)
            found = formulae.values(self._terms, self._order, x)
            for i, roots in self._roots.items():
                sums[i] += sum(map(found.__getitem__, roots))
        return Keyed(self._names, sums)


@rule(f"{__name__}.RowFunction.__call__", raw=True)
def _walked(walker: Walker, function: RowFunction, x: Any) -> Keyed:
    trace, g = walker.trace, walker.trace.g
    variables = nodes_of(trace, walker.settled(x))
    factors = map(g.constant, function._factors.tolist())
    products = list(map(g.mul, factors, variables[function._columns].tolist()))
    found = formulae.nodes(function._terms, function._order, trace, variables.tolist())
    sums = [
        g.total([*products[start:stop], *map(found.__getitem__, function._roots.get(i, ()))])
        for i, (start, stop) in enumerate(itertools.pairwise(function._starts.tolist()))
    ]
    return Keyed(function._names, trace.cells(np.array(sums)))
