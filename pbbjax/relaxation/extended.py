"""The extended formulation: linear rows, and auxiliary variables that equal nonlinear terms.

Its *columns* are the variables, the objectives and the auxiliaries. Every feasible x has values of
the other columns that satisfy all rows and terms exactly.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

# Of an auxiliary's operands u, v, ...:
#   square, abs, product, quotient, max
#   curve: any function of u, which `detail` holds as a program
#   multivariate: a long smooth function of a few variables, likewise
#   opaque: any function, likewise; only its range is known
#   share: u ** 2 / v, for a length v of which u is a part
#   noise: a number whose size is at most (weights @ |operands|) ** power, as `detail` has them
Kind = Literal[
    "square",
    "abs",
    "product",
    "quotient",
    "max",
    "curve",
    "multivariate",
    "opaque",
    "share",
    "noise",
]
_CONVEX = ("square", "abs", "max", "share")
SMALLEST, LARGEST = 1e-100, 1e100  # of a coefficient, so that products with it stay normal


class Auxiliary(NamedTuple):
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
    """For each column, from which sides its auxiliary has to be estimated."""

    below: np.ndarray
    above: np.ndarray


@dataclass(frozen=True, eq=False)
class Extended:
    n: int
    m: int
    steps: tuple[Auxiliary | LinearRow, ...]  # each after those that give its operands
    lower: np.ndarray  # (columns,)
    upper: np.ndarray
    granularity: np.ndarray  # (columns,): each is a multiple of this, where it is not 0
    forces: tuple[int, ...] = ()  # the columns of the variables that `member_forces.py` has added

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
        """Whether tangents alone can make the relaxation exact, for fixed integer variables."""
        below, above = self.sides
        return not any(
            above[step.column] or (below[step.column] and step.kind not in _CONVEX)
            for step in self.steps
            if isinstance(step, Auxiliary) and step.kind != "noise"
        )

    @cached_property
    def uses(self) -> np.ndarray:
        """For each column, the number of rows and auxiliaries that read it."""
        read = [
            step.operands if isinstance(step, Auxiliary) else step.columns for step in self.steps
        ]
        return np.bincount(np.concatenate(read).astype(int), minlength=len(self.lower))

    def lifted(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Boxes `(n, K)` as nodes, in which the further columns have their full ranges."""
        low, high = (np.tile(end[:, None], lower.shape[1]) for end in (self.lower, self.upper))
        low[: self.n], high[: self.n] = lower, upper
        return low, high

    def auxiliaries(self, kind: Kind) -> list[Auxiliary]:
        return [step for step in self.steps if isinstance(step, Auxiliary) and step.kind == kind]

    @cached_property
    def _needs(self) -> tuple[list[LinearRow], Sides]:
        """A column that the optimum presses down needs estimates from below, and no others."""
        below, above = np.zeros((2, len(self.lower)), bool)
        below[self.objectives] = True
        rows, coned = [], []
        for step in reversed(self.steps):
            if isinstance(step, Auxiliary):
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
