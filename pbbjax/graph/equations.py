"""Equations `r(y, p) = 0`, whose solution y is a node of the graph that computes p."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from pbbjax.graph import packed, root_finding
from pbbjax.graph.builder import Builder
from pbbjax.graph.derivatives import slopes
from pbbjax.graph.domains import Row, spell_out
from pbbjax.graph.nodes import Program

Method = Literal["bracket", "damped", "newton"]
_CHECKS = 5  # iterations that cost as much as enclosing the root


@dataclass(frozen=True, eq=False, repr=False)
class Equations:
    """Their inputs are the starts, or the lower and upper end of a bracket, and then p.

    They are taken to have at most one solution. In a bracket, that is a point at which the
    residual is 0 or changes sign. There is none unless it has opposite signs at the ends, and then
    it is taken to be defined between them.
    The method and its number of iterations decide how well it is enclosed, but not what it is.
    """

    residual: Program  # of y and then p, with one row for each unknown
    method: Method
    iterations: int

    def __repr__(self) -> str:
        """A graph's digest is made of this."""
        return f"Equations({self.residual.digest}, {self.method}, {self.iterations})"

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Equations) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(self.residual.digest)

    @property
    def unknowns(self) -> int:
        return self.residual.rows

    @property
    def starts(self) -> int:
        """The inputs before p."""
        return 2 if self.method == "bracket" else self.unknowns

    @property
    def size(self) -> int:
        """About the operations that it takes to solve them, and to check that."""
        return (self.iterations + _CHECKS) * self.iteration.step.size

    def roots(self, g: Builder, inputs: Sequence[int]) -> list[int]:
        """The node of each unknown."""
        width, bundles = packed.WIDTH, list(inputs)
        while len(bundles) > width:
            bundles = [
                g.make("bundle", *bundles[start : start + width])
                for start in range(0, len(bundles), width)
            ]
        bundle = g.make("bundle", *bundles)
        return [g.make("root", bundle, param=(self, i)) for i in range(self.unknowns)]

    # For plain floats.

    @cached_property
    def solution(self) -> Program:
        """The unknowns, as a function of the inputs."""
        g = Builder(self.starts + self.residual.n - self.unknowns)
        return g.program(self.roots(g, range(g.n)))

    @cached_property
    def iteration(self) -> root_finding.Iteration:
        if self.method == "bracket":
            return root_finding.brent(self.residual)
        return root_finding.newton(self.residual, self.method == "damped")

    @cached_property
    def plausible(self) -> Program:
        """Of the last iterate and the inputs: whether it is to count as the solution."""
        if self.method == "bracket":
            return root_finding.changes_sign(self.residual)
        return root_finding.has_converged(self.residual)

    @cached_property
    def sensitivities(self) -> Program:
        return root_finding.sensitivities(self.residual)

    @cached_property
    def inverse_jacobian(self) -> Program:
        return root_finding.inverse_jacobian(self.residual)

    # For intervals: these have their domains spelt out.

    @cached_property
    def values(self) -> Program:
        """The residuals, and whether all are defined."""
        g, rows = spell_out(self.residual)
        return g.program([*(row.value for row in rows), g.all(*(row.defined for row in rows))])

    @cached_property
    def steady_values(self) -> Program:
        """The residuals, and whether all are defined and continuous."""
        g, rows = spell_out(self.residual)
        return g.program([*(row.value for row in rows), _steady(g, rows)])

    @cached_property
    def slopes(self) -> Program:
        """Each residual's slopes in y and p, and whether all are defined and continuous."""
        g, rows = spell_out(self.residual)
        steady = _steady(g, rows)
        return g.program([*(x for row in slopes(g, rows) for x in row), steady])


def _steady(g: Builder, rows: Sequence[Row]) -> int:
    return g.all(*(g.all(row.defined, row.continuous) for row in rows))
