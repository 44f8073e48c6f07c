"""A model as linear rows and atoms over columns: the variables, the objectives, and further ones.

Every feasible x has values of the other columns that satisfy all rows and atoms exactly.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

# Of an atom's operands u, v, ...:
#   square, abs, product, quotient, max
#   curve: any function of u, which `detail` holds as a program
#   opaque: any function, likewise; only its range is known
#   share: u ** 2 / v, for a length v of which u is a part
#   noise: a number whose size is at most (weights @ |operands|) ** power, as `detail` has them
Kind = Literal["square", "abs", "product", "quotient", "max", "curve", "opaque", "share", "noise"]
_CONVEX = ("square", "abs", "max", "share")
SMALLEST, LARGEST = 1e-100, 1e100  # of a coefficient, so that products with it stay normal


class Atom(NamedTuple):
    kind: Kind
    column: int
    operands: tuple[int, ...]
    detail: Any = None


class LinearRow(NamedTuple):
    """`lower <= coefficients @ z[columns] <= upper`, before each coefficient was rounded once."""

    columns: np.ndarray
    coefficients: np.ndarray
    exact: np.ndarray  # of each coefficient
    lower: float
    upper: float
    defines: bool = False  # whether it gives its last column, whose coefficient is -1
    serves: int | None = None  # the length that it helps to estimate from below


class Sides(NamedTuple):
    """For each column, from which sides its atom has to be estimated."""

    below: np.ndarray
    above: np.ndarray


@dataclass(frozen=True, eq=False)
class Flat:
    n: int
    m: int
    steps: tuple[Atom | LinearRow, ...]  # each after those that give its operands
    lower: np.ndarray  # (columns,)
    upper: np.ndarray
    granularity: np.ndarray  # (columns,): each is a multiple of this, where it is not 0

    @property
    def objectives(self) -> slice:
        return slice(self.n, self.n + self.m)

    @property
    def rows(self) -> list[LinearRow]:
        """Those that a linear program needs."""
        return self._needs[0]

    @property
    def sides(self) -> Sides:
        return self._needs[1]

    @cached_property
    def convex(self) -> bool:
        """Whether tangents alone can make the relaxation exact, for fixed whole variables."""
        below, above = self.sides
        return not any(
            above[step.column] or (below[step.column] and step.kind not in _CONVEX)
            for step in self.steps
            if isinstance(step, Atom) and step.kind != "noise"
        )

    @cached_property
    def uses(self) -> np.ndarray:
        """For each column, the number of rows and atoms that read it."""
        read = [step.operands if isinstance(step, Atom) else step.columns for step in self.steps]
        return np.bincount(np.concatenate(read).astype(int), minlength=len(self.lower))

    def atoms(self, kind: Kind) -> list[Atom]:
        return [step for step in self.steps if isinstance(step, Atom) and step.kind == kind]

    @cached_property
    def _needs(self) -> tuple[list[LinearRow], Sides]:
        """A column that the optimum presses down needs estimates from below, and no others."""
        below, above = np.zeros((2, len(self.lower)), bool)
        below[self.objectives] = True
        rows, coned = [], []
        for step in reversed(self.steps):
            if isinstance(step, Atom):
                down, up = below[step.column] and step.column not in coned, above[step.column]
                if step.kind == "max":
                    below[list(step.operands)] |= down
                    above[list(step.operands)] |= up
                elif (down or up) and step.kind != "noise":
                    both = list(step.operands[:1] if step.kind == "share" else step.operands)
                    below[both] = above[both] = True
            elif step.serves is not None:
                if below[step.serves]:
                    below[step.columns] = True
                    rows.append(step)
                    coned.append(step.serves)
            else:
                last = step.columns[-1]
                down = below[last] if step.defines else step.upper < np.inf
                up = above[last] if step.defines else step.lower > -np.inf
                terms = slice(None, -1 if step.defines else None)
                columns, rising = step.columns[terms], step.coefficients[terms] > 0
                below[columns] |= np.where(rising, down, up)
                above[columns] |= np.where(rising, up, down)
                rows += [step] if down or up else []
        below[coned] = False
        return rows[::-1], Sides(below, above)
