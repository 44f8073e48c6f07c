"""Gaussian elimination in an order that is fixed by the pattern of zeros."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from pbbjax.graph.builder import Builder
from pbbjax.graph.linear_algebra.entries import Matrix, is_zero


class Step(NamedTuple):
    row: int
    column: int
    pivot: int
    beside: dict[int, int]  # the rest of its row, by column
    below: dict[int, int]  # the rest of its column, by row


class Elimination:
    """Its results hold wherever none of the `doubtful` pivots is 0.

    A pivot that is alone in its row or column is a factor of the determinant, so if it is 0 the
    matrix is singular. A doubtful one may be 0 in a regular matrix.
    """

    def __init__(self, g: Builder, matrix: Matrix, check_size: Callable[[], None]) -> None:
        self._g, self.steps = g, list[Step]()
        rows = {
            i: {j: x for j, x in enumerate(row) if not is_zero(g, x)}
            for i, row in enumerate(matrix)
        }
        while any(rows.values()):
            check_size()
            i, j = _next_pivot(rows)
            beside = rows.pop(i)
            below = {k: row.pop(j) for k, row in rows.items() if j in row}
            self.steps.append(Step(i, j, beside.pop(j), beside, below))
            update(g, rows, self.steps[-1])
        self.complete = not rows  # if not, only zeros were left
        self.doubtful = [
            step
            for step in self.steps
            if step.beside and step.below and not any(g.numbers[x] for x in g.parts(step.pivot))
        ]

    def solve(self, b: list[int]) -> list[int]:
        g, b, x = self._g, list(b), [self._g.zero] * len(b)
        for i, _, pivot, _, below in self.steps:
            for k, entry in () if is_zero(g, b[i]) else below.items():
                b[k] = g.sub(b[k], g.mul(entry, g.div(b[i], pivot)))
        for i, j, pivot, beside, _ in reversed(self.steps):
            known = g.total(g.mul(a, x[k]) for k, a in beside.items() if not is_zero(g, x[k]))
            rest = g.sub(b[i], known)
            x[j] = rest if is_zero(g, rest) else g.div(rest, pivot)
        return x

    def factors(self) -> list[int]:
        """Of the determinant."""
        if not self.complete:
            return [self._g.zero]
        columns = [step.column for step in sorted(self.steps, key=lambda step: step.row)]
        swaps = sum(a > b for i, b in enumerate(columns) for a in columns[:i])
        return [self._g.constant((-1) ** swaps), *(step.pivot for step in self.steps)]


def update(g: Builder, rows: dict[int, dict[int, int]], step: Step) -> None:
    """Turns the remaining `rows` into the Schur complement. Mirrored entries stay one node."""
    terms: dict[tuple[int, int], int] = {}
    for i, a in step.below.items():
        for j, b in step.beside.items():
            key = min(a, b), max(a, b)
            if key not in terms and a == b:
                terms[key] = g.div(g.make("square", a), step.pivot)
            elif key not in terms:
                terms[key] = g.mul(g.div(a, step.pivot), b)
            rows[i][j] = g.sub(rows[i].get(j, g.zero), terms[key])
            if is_zero(g, rows[i][j]):
                del rows[i][j]


def _next_pivot(rows: dict[int, dict[int, int]]) -> tuple[int, int]:
    """One that changes no other entry, or else the one on the diagonal that changes the fewest.

    The diagonal pivots of a definite or diagonally dominant matrix are never 0.
    """
    heights = Counter(j for row in rows.values() for j in row)

    def cost(place: tuple[int, int]) -> tuple[bool, int, int]:
        i, j = place
        changed = (len(rows[i]) - 1) * (heights[j] - 1)
        return changed > 0 and i != j, changed, -i

    return min(((i, j) for i, row in rows.items() for j in row), key=cost)
