"""Linear systems, determinants and Cholesky factors, spelt out in arithmetic on nodes."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from itertools import chain

import numpy as np

from pbbjax.graph import switches
from pbbjax.graph.builder import Builder
from pbbjax.graph.combinations import coefficient
from pbbjax.graph.linear_algebra.cofactors import Cofactors
from pbbjax.graph.linear_algebra.elimination import Elimination, Step, update
from pbbjax.graph.linear_algebra.entries import Expander, Matrix, is_zero, requiring, tidied
from pbbjax.graph.linear_algebra.force_method import Members, members
from pbbjax.graph.linear_algebra.inversion import Undecided, invert
from pbbjax.graph.nodes import Program

# Up to the first size cofactors are about as tight as elimination, and up to the second affordable.
_TINY, _SMALL = 3, 6
_MULTIPLIER = 16  # an entry this many times its pivot makes elimination the looser of the two
_CONTRAST = 1e4  # of two stiffnesses; beyond it one may be 0, where the force method fails

_LARGEST_NOTED, _MOST_NOTED = 32, 6  # rows of a system for `Program.systems`; and such systems

Check = Callable[[], None]  # raises if the graph has grown too large
Solver = Callable[[list[int]], list[int]]  # from a right-hand side to the solution


def solve(g: Builder, matrix: Matrix, columns: Matrix, check_size: Check) -> Matrix:
    """The solution for each column. All of it is undefined where the matrix is singular."""
    tidy = tidied(g, matrix)
    numbers = np.array([[[g.numbers[x] for x in g.parts(a)] for a in row] for row in tidy], float)
    symmetric = False
    if np.isfinite(numbers).all():
        solver = _constant_solver(g, numbers)
    else:
        solver = _solver(g, tidy, check_size)
        symmetric = numbers.shape[-1] == 1 and _is_symmetric(tidy)
        if symmetric and (found := members(g, tidy)):
            by_forces = switches.applies("force_method")
            solver = _by_forces(g, found, solver, check_size) if by_forces else solver
    solutions = []
    for b in columns:
        check_size()
        solutions.append(requiring(g, solver(b), chain(b, *matrix)))
        if symmetric and 1 < len(b) <= _LARGEST_NOTED and len(g.systems) < _MOST_NOTED:
            _note(g, Program.of(g.nodes, [*solutions[-1], *b, *chain(*tidy)], g.n))
    return solutions


def _note(g: Builder, system: Program) -> None:
    if all(system.digest != known.digest for known in g.systems):
        g.systems.append(system)


def determinant(g: Builder, matrix: Matrix, check_size: Check) -> list[int]:
    """As a list of one node."""
    return _from_factors(g, matrix, check_size, lambda factors: [g.pairwise(g.mul, factors, g.one)])


def log_determinant(g: Builder, matrix: Matrix, check_size: Check) -> list[int]:
    """The sign of a real determinant, and the logarithm of its size."""

    def results(factors: list[int]) -> list[int]:
        sign = g.pairwise(g.mul, (g.make("sign", x) for x in factors), g.one)
        return [sign, g.total(g.make("log", g.make("abs", x)) for x in factors)]

    return _from_factors(g, matrix, check_size, results)


def cholesky(g: Builder, matrix: Matrix, check_size: Check) -> Matrix:
    """The lower factor, from the lower triangle of a real matrix.

    The matrix is positive definite exactly if all pivots are positive. If not, all is undefined.
    """
    n = len(matrix)
    given = [[matrix[max(i, j)][min(i, j)] for j in range(n)] for i in range(n)]
    rows = {
        i: {j: x for j, x in enumerate(row) if not is_zero(g, x)}
        for i, row in enumerate(tidied(g, given))
    }
    factor = [[g.zero] * n for _ in range(n)]
    for k in range(n):
        check_size()
        pivot = rows.pop(k).get(k, g.zero)
        below = {i: row.pop(k) for i, row in rows.items() if k in row}
        factor[k][k] = g.power(pivot, Fraction(1, 2))
        for i, entry in below.items():
            factor[i][k] = g.div(entry, factor[k][k])
        update(g, rows, Step(k, k, pivot, below, below))
    needed = chain(_nonzero(g, [factor[k][k] for k in range(n)]), *given)
    flat = requiring(g, chain(*factor), needed)
    return [flat[i * n : (i + 1) * n] for i in range(n)]


def _solver(g: Builder, matrix: Matrix, check_size: Check) -> Solver:
    elimination = Elimination(g, matrix, check_size)
    regular = _nonzero(g, elimination.factors())

    def by_elimination(b: list[int]) -> list[int]:
        return requiring(g, elimination.solve(b), regular)

    # A symmetric matrix is most often a definite one, which needs no second formula.
    if not elimination.doubtful or len(matrix) > (_TINY if _is_symmetric(matrix) else _SMALL):
        return lambda b: _guarded(g, elimination.doubtful, by_elimination(b))
    cofactors = Cofactors(g, matrix)

    def by_cofactors(b: list[int]) -> list[int]:
        return requiring(g, cofactors.solve(b), _nonzero(g, [cofactors.determinant]))

    if len(matrix) <= _TINY:
        return by_cofactors
    # Both formulas give the one solution, so they meet. The test is false if a pivot is 0.
    either = partial(g.make, "join", _multipliers_are_small(g, elimination.doubtful))
    return lambda b: list(map(either, by_cofactors(b), by_elimination(b)))


def _by_forces(g: Builder, found: Members, otherwise: Solver, check_size: Check) -> Solver:
    small = _solver(g, found.flexibility(g), check_size)

    def by_forces(b: list[int]) -> list[int]:
        return found.solve(g, small, b)

    if not len(found.transfer):  # each stiffness is a factor of the determinant
        return lambda b: requiring(g, by_forces(b), _nonzero(g, found.stiffnesses))
    sizes = [g.make("abs", k) for k in found.stiffnesses]
    least, most = (g.pairwise(partial(g.make, op), sizes, g.zero) for op in ("min", "max"))
    either = partial(g.make, "join", g.make("lt", most, g.mul(g.constant(_CONTRAST), least)))
    expand = Expander(g)

    def solution(b: list[int]) -> list[int]:
        """Only for a plain load: it magnifies the width of b more, which a loop would compound."""
        atoms = {atom for entry in b for product in expand(entry) for atom in product}
        plain = all(g.nodes[atom][0] == "variable" for atom in atoms)
        return list(map(either, otherwise(b), by_forces(b))) if plain else otherwise(b)

    return solution


def _is_symmetric(matrix: Matrix) -> bool:
    return matrix == [list(column) for column in zip(*matrix, strict=True)]


def _from_factors(
    g: Builder, matrix: Matrix, check_size: Check, results: Callable[[list[int]], list[int]]
) -> list[int]:
    tidy = tidied(g, matrix)
    if len(matrix) <= _SMALL:
        values = results([Cofactors(g, tidy).determinant])
    else:
        elimination = Elimination(g, tidy, check_size)
        values = _guarded(g, elimination.doubtful, results(elimination.factors()))
    return requiring(g, values, chain(*matrix))


def _nonzero(g: Builder, nodes: Sequence[int]) -> list[int]:
    """Nodes that are undefined where these are 0, as 0 / 0 is."""
    return [g.div(g.zero, x if len(g.parts(x)) == 1 else g.make("abs", x)) for x in nodes]


def _guarded(g: Builder, doubtful: Sequence[Step], values: list[int]) -> list[int]:
    """Where a doubtful pivot is 0, the values are unknown rather than undefined."""
    if not doubtful:
        return values
    usable = g.all(*(g.make("lt", g.zero, g.make("abs", step.pivot)) for step in doubtful))
    return [
        g.joined(*(g.make("select", usable, g.unknown(x), x) for x in g.parts(value)))
        for value in values
    ]


def _multipliers_are_small(g: Builder, steps: Sequence[Step]) -> int:
    def largest(nodes: list[int]) -> int:
        return g.pairwise(partial(g.make, "max"), nodes, g.zero)

    def excess(step: Step) -> int:
        allowed = g.mul(g.constant(_MULTIPLIER), g.make("abs", step.pivot))
        return g.sub(largest([g.make("abs", x) for x in step.below.values()]), allowed)

    return g.make("lt", largest(list(map(excess, steps))), g.zero)


def _constant_solver(g: Builder, parts: np.ndarray) -> Solver:
    """Each unknown as a linear form. `parts` is `(n, n, 1)`, or `(n, n, 2)` if complex."""
    n, _, count = parts.shape
    real, imaginary = parts[..., 0], parts[..., -1]
    matrix = real if count == 1 else np.block([[real, -imaginary], [imaginary, real]])
    try:
        inverse = invert(matrix)
    except Undecided:
        return lambda b: [g.joined(*(g.unknown(g.fresh()) for _ in range(count))) for _ in b]
    if inverse is None:
        return lambda b: [g.joined(*[g.constant(math.nan)] * count)] * n
    rows = [list(map(partial(coefficient, g), *row)) for row in zip(*inverse, strict=True)]

    def solution(b: list[int]) -> list[int]:
        given = list(chain(*zip(*map(g.parts, b), strict=True)))
        x = [
            g.total(g.mul(c, y) for c, y in zip(row, given, strict=True) if g.zero not in (c, y))
            for row in rows
        ]
        return [g.joined(*x[i::n]) for i in range(n)]

    return solution
