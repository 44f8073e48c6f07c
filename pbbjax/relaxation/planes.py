"""Linear rows that hold for one auxiliary on one node, in real arithmetic."""

from typing import Any, NamedTuple

import numpy as np

from pbbjax.relaxation.extended import LARGEST, SMALLEST


class Planes(NamedTuple):
    """On each of K nodes, R rows `coefficients @ z[columns] >= level`. The auxiliary is first."""

    columns: np.ndarray  # (width, R), with a width of 3 or more
    coefficients: np.ndarray  # (width, R, K)
    level: np.ndarray  # (R, K), -inf for a row that says nothing

    @staticmethod
    def of(level: np.ndarray, *terms: tuple[np.ndarray, Any]) -> "Planes":
        """From columns `(R,)` with their coefficients."""
        width = max(len(terms), 3)
        columns = np.array([terms[min(i, len(terms) - 1)][0] for i in range(width)], int)
        coefficients = np.zeros((width, *level.shape))
        for row, (_, coefficient) in zip(coefficients, terms, strict=False):
            row[...] = coefficient
        size = abs(coefficients)
        usable = ((size < LARGEST) & ((size > SMALLEST) | (size == 0))).all(axis=0)
        usable &= abs(level) < LARGEST
        return Planes(columns, np.where(usable, coefficients, 0), np.where(usable, level, -np.inf))

    @staticmethod
    def joined(parts: list["Planes"], count: int) -> "Planes":
        none = Planes(np.empty((3, 0), int), np.empty((3, 0, count)), np.empty((0, count)))
        width = max(len(part.columns) for part in (none, *parts))
        columns, coefficients, levels = zip(
            *(p._widened(width) for p in (none, *parts)), strict=True
        )
        return Planes(np.hstack(columns), np.concatenate(coefficients, 1), np.vstack(levels))

    def shortfall(self, z: np.ndarray) -> np.ndarray:
        """`(R, K)`: by how much the points `(columns, K)` break each row."""
        return self.level - (self.coefficients * z[self.columns]).sum(axis=0)

    def on(self, nodes: np.ndarray) -> "Planes":
        return Planes(self.columns, self.coefficients[..., nodes], self.level[:, nodes])

    def where(self, wanted: np.ndarray) -> "Planes":
        """Only the rows that are `wanted` `(R, K)`."""
        kept = np.flatnonzero(wanted.any(axis=1))
        level = np.where(wanted[kept], self.level[kept], -np.inf)
        return Planes(self.columns[:, kept], self.coefficients[:, kept], level)

    def _widened(self, width: int) -> "Planes":
        if (more := width - len(self.columns)) == 0:
            return self
        columns = np.pad(self.columns, ((0, more), (0, 0)), "edge")
        return Planes(columns, np.pad(self.coefficients, ((0, more), (0, 0), (0, 0))), self.level)
