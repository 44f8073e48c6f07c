"""The force method, for a matrix that is a sum over members, as of a truss or a circuit.

Let A be the sum of k v v' over the members, each with a stiffness k(x) and a constant direction v.
Take n of the directions as the rows of a regular B, and the other r as the rows of T B. With the
compliances 1 / k of the two groups on the diagonals of C and D, the solution of A u = b is

    u = inv(B) C (s - T' f),   where   s = inv(B') b   and   (D + T C T') f = T C s.

The constants are exact. So only r unknowns are left to elimination, in which each stiffness
would meet itself in differences that intervals cannot cancel. Where no k is 0, A is singular
exactly if the small matrix is.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from pbbjax.graph.builder import HUGE, Builder
from pbbjax.graph.combinations import combination
from pbbjax.graph.linear_algebra.entries import Expander, Matrix, Polynomial, requiring
from pbbjax.graph.linear_algebra.inversion import invert_exactly

_LARGEST = 32  # rows; the inverse of B takes fractions that grow with them, and may be full
_REDUNDANT = 1  # members; with two, elimination alone closed networks that this left open
_LONGEST = 2**256  # denominator in a direction; one that a user wrote comes from floats
_INDEPENDENT = 1e-6  # the share of a direction that must lie outside those already in B

Direction = tuple[Fraction, ...]  # its largest element is 1


class Members(NamedTuple):
    stiffnesses: list[int]  # of those in B, and then of the others
    inverse: np.ndarray  # of B
    transfer: np.ndarray  # T

    def flexibility(self, g: Builder) -> Matrix:
        """D + T C T'."""
        rows = np.c_[self.transfer, np.eye(len(self.transfer), dtype=object)]
        compliances = [g.div(g.one, k) for k in self.stiffnesses]
        return [[combination(g, p * q, compliances) for q in rows] for p in rows]

    def solve(self, g: Builder, small: Callable[[list[int]], list[int]], b: list[int]) -> list[int]:
        """`small` solves a system with the `flexibility`."""

        def times(matrix: np.ndarray, vector: list[int]) -> list[int]:
            return [combination(g, row, vector) for row in matrix]

        def stretches(forces: list[int]) -> list[int]:
            return [
                g.zero if s == g.zero else g.div(s, k) for s, k in zip(forces, own, strict=True)
            ]

        own, s = self.stiffnesses[: len(b)], times(self.inverse.T, b)
        f = small(times(self.transfer, stretches(s)))
        u = times(self.inverse, stretches(list(map(g.sub, s, times(self.transfer.T, f)))))
        return requiring(g, u, f)


def members(g: Builder, matrix: Matrix) -> Members | None:
    """Those of a real symmetric matrix, if there are few more than rows."""
    n, expand = len(matrix), Expander(g)
    if n > _LARGEST:
        return None
    shares: dict[tuple[int, ...], dict[tuple[int, int], Fraction]] = defaultdict(dict)
    for i, j in np.ndindex(n, n):
        for product, c in expand(matrix[i][j]).items():
            shares[product][i, j] = c
    found: dict[Direction, Polynomial] = defaultdict(dict)
    for product, share in shares.items():
        for c, direction in _squares(share, n):
            found[direction][product] = c
            unwieldy = abs(c) > HUGE or any(v.denominator > _LONGEST for v in direction)
            if unwieldy or len(found) > n + min(n // 2, _REDUNDANT):
                return None
        if share:
            return None
    # Multiplied out, a sum of products would be looser than it was written.
    if any(len(k) > 1 and max(map(len, k)) > 1 for k in found.values()):
        return None
    directions, polynomials = np.array(list(found), object), list(found.values())
    chosen = independent(
        directions.astype(float), [float(max(map(abs, k.values()))) for k in polynomials]
    )
    inverse = invert_exactly(directions[chosen]) if len(chosen) == n else None
    if inverse is None:
        return None
    others = [e for e in range(len(found)) if e not in chosen]
    multiplied = partial(g.pairwise, g.mul, empty=g.one)
    stiffnesses = [combination(g, k.values(), map(multiplied, k)) for k in polynomials]
    return Members([stiffnesses[e] for e in chosen + others], inverse, directions[others] @ inverse)


def _squares(rest: dict[tuple[int, int], Fraction], n: int) -> Iterator[tuple[Fraction, Direction]]:
    """Takes terms c v v' out of a symmetric matrix, in place, until its diagonal is 0."""
    while diagonal := [(abs(c), i) for (i, j), c in rest.items() if i == j]:
        k = max(diagonal)[1]
        pivot, row = rest[k, k], {j: c for (i, j), c in rest.items() if i == k}
        top = max((row[j] for j in sorted(row)), key=abs)
        yield top * top / pivot, tuple(row.get(j, 0) / top for j in range(n))
        for i, a in row.items():
            for j, b in row.items():
                rest[i, j] = rest.get((i, j), 0) - a * b / pivot
                if not rest[i, j]:
                    del rest[i, j]


def independent(directions: np.ndarray, sizes: list[float]) -> list[int]:
    """Independent rows, the stiffest first, by Gram-Schmidt."""
    chosen: list[int] = []
    while (lengths := np.linalg.norm(directions, axis=1)).max() > _INDEPENDENT:
        chosen.append(int(np.where(lengths > _INDEPENDENT, lengths * np.sqrt(sizes), -1).argmax()))
        unit = directions[chosen[-1]] / lengths[chosen[-1]]
        directions = directions - np.outer(directions @ unit, unit)
    return chosen
