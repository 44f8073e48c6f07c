"""Planes from Taylor models, for a long smooth function of a few variables, such as a surrogate.

With an auxiliary for each of its operations, the errors of all their estimates would add up, and
the linear program would be large. As one term it keeps what cancels between them.
"""

import math
from collections.abc import Sequence
from functools import partial, reduce
from operator import or_

import numpy as np

from pbbjax.batching import Kernels, Machine, remembered
from pbbjax.forms import convexity
from pbbjax.forms.expansion import expand
from pbbjax.graph import Program
from pbbjax.graph.builder import Builder
from pbbjax.graph.domains import spell_out
from pbbjax.graph.nodes import Node, names, supports
from pbbjax.interval import record
from pbbjax.interval.arrays import Floats, Intervals, inf, stack, where
from pbbjax.modelling import floats
from pbbjax.operations import DISCRETE
from pbbjax.relaxation.extended import Auxiliary, Extended
from pbbjax.relaxation.planes import Planes

_LONG, _OPPOSED = 12, 3  # curves in such a function; and of a model's, those pressed each way
_MOST_VARIABLES = 6  # of all such functions together, as nodes multiply with that power
_MOST_COEFFICIENTS = 300_000  # of all operations together, which decides the degree
_ALGEBRAIC = names("add sub neg mul square constant variable between")
_KINKS = names("abs max min select join")


def may_help(extended: Extended) -> bool:
    """Curves that are all pressed the same way may be convex, and then their tangents are exact."""
    columns = [curve.column for curve in extended.auxiliaries("curve")]
    opposed = all(side[columns].sum() >= _OPPOSED for side in extended.sides)
    return opposed and len(columns) >= _LONG


def suit(variables: Sequence[int], n: int) -> bool:
    """Where they are about all that the model has, boxes use the same Taylor models for less."""
    return 0 < len(variables) <= min(_MOST_VARIABLES, n - 2)


def candidates(nodes: Sequence[Node]) -> dict[int, int]:
    """The long smooth functions of a few variables in a graph, each with those as bits.

    One that also adds a variable which is in none of its curves is left to the linear rows.
    """
    masks = supports(nodes)
    curves: dict[int, list[int]] = {}  # for each smooth node, some of those under it
    curved: dict[int, int] = {}  # and the variables of all of them
    for i, (op, operands, _) in enumerate(nodes):
        smooth = op not in _KINKS and op not in DISCRETE and all(x in curves for x in operands)
        if smooth and masks[i].bit_count() <= _MOST_VARIABLES:
            algebraic = op in _ALGEBRAIC or (op == "div" and not masks[operands[1]])
            own = set() if algebraic else {i}
            curves[i] = sorted(own.union(*(curves[x] for x in operands)))[:_LONG]
            curved[i] = reduce(or_, (curved[x] for x in operands), 0) if algebraic else masks[i]
    long = (i for i, under in curves.items() if len(under) == _LONG)
    return {i: masks[i] for i in long if curved[i] == masks[i] and masks[i].bit_count() > 1}


class Multivariates:
    """All such terms of a model have the same operands, so that they can share their parts."""

    def __init__(self, terms: list[Auxiliary], kernels: Kernels) -> None:
        self.column, self._operands = np.array([a.column for a in terms]), list(terms[0].operands)
        g = Builder(len(self._operands))
        rows = [
            g.copy(a.detail.nodes, a.detail.outputs, {j: j for j in range(g.n)})[0] for a in terms
        ]
        self._values = floats.machine(g.program(rows), kernels)
        program, shape = g.program([*rows, *(g.make("neg", row) for row in rows)]), (g.n,)
        tape = remembered(
            (program.digest, "planes"), lambda: record(partial(_below, program), shape, shape)
        )
        self._machine = Machine(kernels, tape)

    def planes(self, lower: np.ndarray, upper: np.ndarray) -> Planes:
        """One under and one over each term, on nodes `(columns, K)`."""
        level, slopes = self._machine(lower[self._operands], upper[self._operands])
        column, sign = np.tile(self.column, 2), np.repeat([[1], [-1]], len(self.column), axis=0)
        terms = ((0 * column + u, -slopes[:, j]) for j, u in enumerate(self._operands))
        return Planes.of(level, (column, sign), *terms)

    def values(self, z: np.ndarray) -> np.ndarray:
        return self._values(z[self._operands])

    def cost(self, nodes: int, thorough: bool) -> float:
        return (self._machine if thorough else self._values).cost(nodes)


def _below(program: Program, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Where a row is defined, it is at least `level + slopes @ x`; `(k,)` and `(k, n)`."""
    (g, rows), n, box = spell_out(program), program.n, Intervals.between(lower, upper)
    size = len(program.nodes)
    degree = next((d for d in (4, 3, 2) if size * math.comb(n + d, d) <= _MOST_COEFFICIENTS), 1)
    found = expand(g.nodes, [row.value for row in rows], [], box, degree)
    s, wide = found.algebra, found.radius > 0
    forms = (
        s.given(f.layers, e) for f, e in zip(found.forms, found.errors.ids.tolist(), strict=True)
    )
    planes = [convexity.plane(s, form, n) for form in forms]
    level, rates = stack([p.level for p in planes]), stack([p.rates for p in planes])
    # The rates are for offsets from the middle, in radii. The slopes are any floats near theirs.
    exact = (Intervals.at(rates) / Intervals.at(where(wide, found.radius, 1))).only(wide)
    slopes = exact.middle
    shift = ((exact - slopes) * (box - box.middle) - Intervals.at(slopes) * box.middle).sum(axis=1)
    usable = level.finite & abs(slopes).sum(axis=1).finite
    return where(usable, (Intervals.at(level.only(usable)) + shift).lo, -inf), slopes
