"""Determinants by Laplace's expansion, which never divides. Its cost doubles with each row."""

from pbbjax.graph.builder import Builder
from pbbjax.graph.linear_algebra.entries import Matrix, is_zero


class Cofactors:
    def __init__(self, g: Builder, matrix: Matrix) -> None:
        self._g, self._matrix, self._all = g, matrix, tuple(range(len(matrix)))
        self._minors: dict[tuple[tuple[int, ...], tuple[int, ...]], int] = {((), ()): g.one}
        self.determinant = self._minor(self._all, self._all)

    def solve(self, b: list[int]) -> list[int]:
        """By Cramer's rule, which divides by 0 exactly where the matrix is singular."""
        g, every = self._g, self._all

        def numerator(j: int) -> int:
            given = (i for i in every if not is_zero(g, b[i]))
            return self._alternating(
                [(i + j, b[i], self._minor(_without(every, i), _without(every, j))) for i in given]
            )

        return [g.div(numerator(j), self.determinant) for j in every]

    def _minor(self, rows: tuple[int, ...], columns: tuple[int, ...]) -> int:
        if (rows, columns) not in self._minors:
            top = self._matrix[rows[0]]
            self._minors[rows, columns] = self._alternating(
                [
                    (place, top[j], self._minor(rows[1:], _without(columns, place)))
                    for place, j in enumerate(columns)
                    if not is_zero(self._g, top[j])
                ]
            )
        return self._minors[rows, columns]

    def _alternating(self, terms: list[tuple[int, int, int]]) -> int:
        """The sum of (-1) ** k * a * b over the terms (k, a, b)."""
        g = self._g
        even, odd = (
            g.total(g.mul(a, b) for k, a, b in terms if k % 2 == parity and not is_zero(g, b))
            for parity in (0, 1)
        )
        return g.sub(even, odd)


def _without(items: tuple[int, ...], place: int) -> tuple[int, ...]:
    return items[:place] + items[place + 1 :]
