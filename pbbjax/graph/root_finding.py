"""Iterations that come near a root in plain floats. They only propose; intervals decide.

The variables of a residual are its unknowns, and then its parameters.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from pbbjax.graph.builder import Builder
from pbbjax.graph.derivatives import gradients
from pbbjax.graph.nodes import Program

_RESOLUTION = 4e-16  # of Brent's method, relative to the root
_FLOOR = 1e-4  # of the bracket: a smaller root is resolved no finer than one of this size
_BACKTRACK = 0.3  # what is left of a Newton step that did not help
_NUDGE = 0.01  # the relative step away from a singular Jacobian
_NEVER_ZERO = 1e-150
_CONVERGED, _TINY_STEP = 1e-6, 1e-14  # relative to the point and the start, and absolute


class Iteration(NamedTuple):
    """The state starts with the unknowns."""

    first: Program  # of the starts and the parameters
    step: Program  # of the state and the parameters


def brent(residual: Program) -> Iteration:
    """Brent's method, which among several roots takes the one that `brentq` takes.

    The state is the best point, the last one and one across the root, each with its residual; the
    last two steps; the size of the bracket; and the residual that stands in for NaN.
    """
    count = residual.n - 1
    g = Builder(2 + count)
    at_a, at_b = (_called(g, residual, [end, *range(2, g.n)])[0] for end in (0, 1))
    spare = g.make("neg", _or_else(g, at_a, at_b))
    a, b = (0, _or_else(g, at_a, spare)), (1, _or_else(g, at_b, spare))
    width = g.sub(1, 0)
    first = g.program([*_ordered(g, b, a, a, (width, width)), width, spare])

    g = Builder(10 + count)
    best, last, across, steps, size, spare = (0, 1), (2, 3), (4, 5), (6, 7), 8, 9
    move, taken = _brent_move(g, best, last, across, steps, size)
    point = g.add(best[0], move)
    value = _or_else(g, _called(g, residual, [point, *range(10, g.n)])[0], spare)
    return Iteration(
        first, g.program([*_ordered(g, (point, value), best, across, taken), size, spare])
    )


def _ordered(
    g: Builder, new: Sequence[int], last: Sequence[int], across: Sequence[int], steps: Sequence[int]
) -> list[int]:
    """Keeps the root between the best point and the one across."""
    crossed = g.make("lt", g.mul(g.make("sign", new[1]), g.make("sign", last[1])), g.zero)
    across = _either(g, crossed, last, across)
    steps = _either(g, crossed, [g.sub(new[0], last[0])] * 2, steps)
    worse = g.make("lt", g.make("abs", across[1]), g.make("abs", new[1]))
    return [*_either(g, worse, [*across, *new, *new], [*new, *last, *across]), *steps]


def _brent_move(
    g: Builder,
    best: Sequence[int],
    last: Sequence[int],
    across: Sequence[int],
    steps: Sequence[int],
    size: int,
) -> tuple[int, list[int]]:
    """The next move, which is 0 at the end, and the last two steps after it."""
    magnitude, below = partial(g.make, "abs"), partial(g.make, "lt")

    def times(factor: float, x: int) -> int:
        return g.mul(g.constant(factor), x)

    least = times(_RESOLUTION, g.add(magnitude(best[0]), times(_FLOOR, size)))
    half = times(0.5, g.sub(across[0], best[0]))
    near, far = (g.div(g.sub(f, best[1]), g.sub(x, best[0])) for x, f in (last, across))
    quadratic = g.div(
        g.sub(g.mul(across[1], far), g.mul(last[1], near)),
        g.mul(g.mul(far, near), g.sub(across[1], last[1])),
    )
    inverse_slope = g.make(
        "select", g.make("eq", last[0], across[0]), quadratic, g.div(g.one, near)
    )
    guess = g.make("neg", g.mul(best[1], inverse_slope))
    allowed = g.make("min", magnitude(steps[0]), g.sub(times(3, magnitude(half)), least))
    trusted = g.all(
        below(least, magnitude(steps[0])),
        below(magnitude(best[1]), magnitude(last[1])),
        below(times(2, magnitude(guess)), allowed),
    )
    taken = _either(g, trusted, [steps[1], guess], [half, half])
    shortest = g.mul(g.make("sign", half), least)
    move = g.make("select", below(least, magnitude(taken[1])), shortest, taken[1])
    going = g.all(below(g.zero, magnitude(best[1])), g.make("le", least, magnitude(half)))
    return g.mul(going, move), taken


def newton(residual: Program, damped: bool) -> Iteration:
    """Newton's method. It backtracks from NaN and, if `damped`, from a larger residual.

    The state is the last good point, the step from it, and the squared norm of its residual.
    """
    n, count = residual.rows, residual.n - residual.rows
    g = Builder(n + count)
    first = g.program([*range(n), *[g.zero] * n, g.constant(math.inf)])

    g = Builder(2 * n + 1 + count)
    point, step, norm, infinity = range(n), range(n, 2 * n), 2 * n, g.constant(math.inf)
    trial = list(map(g.add, point, step))
    found = _called(g, linearised(residual, n), [*trial, *range(2 * n + 1, g.n)])
    values, jacobian = found[:n], _rows(found[n:], n)
    (ahead,) = solved(g, jacobian, [[g.make("neg", value) for value in values]])
    reached = g.total(g.make("square", value) for value in values)
    nudges = (
        g.mul(g.constant(_NUDGE * (1 + j / n)), g.add(g.make("abs", y), g.constant(_NUDGE)))
        for j, y in enumerate(trial)
    )
    regular = g.make("lt", g.total(g.make("abs", x) for x in ahead), infinity)
    moves = g.any(regular, g.make("le", reached, g.zero))
    ahead = [g.make("select", regular, g.zero, x) for x in ahead]
    onward = _either(g, moves, [*ahead, reached], [*nudges, infinity])
    back = [*point, *(g.mul(g.constant(_BACKTRACK), x) for x in step), norm]
    accepted = g.make("lt", reached, norm if damped else infinity)
    return Iteration(first, g.program(_either(g, accepted, [*trial, *onward], back)))


def changes_sign(residual: Program) -> Program:
    """Of a point, the ends of a bracket and the parameters."""
    g = Builder(residual.n + 2)
    signs = (g.make("sign", _called(g, residual, [end, *range(3, g.n)])[0]) for end in (1, 2))
    return g.program([g.make("le", g.mul(*signs), g.zero)])


def has_converged(residual: Program) -> Program:
    """Of a point, the starts and the parameters: whether Newton's next step would be short."""
    n, g = residual.rows, Builder(residual.n + residual.rows)
    found = _called(g, linearised(residual, n), [*range(n), *range(2 * n, g.n)])
    (step,) = solved(g, _rows(found[n:], n), [found[:n]])
    length, size, left = (
        g.total(g.make("abs", x) for x in some) for some in (step, range(2 * n), found[:n])
    )
    short = g.make("le", length, g.add(g.mul(g.constant(_CONVERGED), size), g.constant(_TINY_STEP)))
    return g.program([g.any(short, g.make("le", left, g.zero))])


def linearised(residual: Program, columns: int) -> Program:
    """The residuals, and then the derivatives of each in the first variables."""
    g = Builder.extending(residual)
    partials = (x for row in gradients(g, residual.outputs) for x in row[:columns])
    return g.program([*residual.outputs, *partials])


def sensitivities(residual: Program) -> Program:
    """For each parameter, the derivatives `-r_p / r_y` of the unknowns."""
    n, g = residual.rows, Builder.extending(residual)
    partials = gradients(g, residual.outputs)
    sides = [[g.make("neg", row[j]) for row in partials] for j in range(n, g.n)]
    columns = solved(g, [row[:n] for row in partials], sides)
    return g.program([x for column in columns for x in column])


def inverse_jacobian(residual: Program) -> Program:
    """Of `r_y`, row by row."""
    n, g = residual.rows, Builder.extending(residual)
    jacobian = [row[:n] for row in gradients(g, residual.outputs)]
    columns = solved(g, jacobian, [[g.constant(i == j) for i in range(n)] for j in range(n)])
    return g.program([column[i] for i in range(n) for column in columns])


def solved(g: Builder, matrix: list[list[int]], sides: list[list[int]]) -> list[list[int]]:
    """The solution for each right-hand side, by Givens rotations, which need no pivots."""
    n, times = len(matrix), partial(g.make, "chain")
    rows = [[*row, *(side[i] for side in sides)] for i, row in enumerate(matrix)]
    for k in range(n):
        for i in (i for i in range(k + 1, n) if g.numbers[rows[i][k]] != 0):
            a, b = g.add(rows[k][k], g.constant(_NEVER_ZERO)), rows[i][k]
            length = g.make("hypot", a, b)
            cosine, sine = g.div(a, length), g.div(b, length)
            pairs = list(zip(rows[k][k:], rows[i][k:], strict=True))
            rows[k][k:] = [g.add(times(cosine, p), times(sine, q)) for p, q in pairs]
            rows[i][k:] = [g.sub(times(cosine, q), times(sine, p)) for p, q in pairs]
    solutions = []
    for column in range(n, n + len(sides)):
        x = [g.zero] * n
        for k in reversed(range(n)):
            known = g.total(times(rows[k][j], x[j]) for j in range(k + 1, n))
            x[k] = g.div(g.sub(rows[k][column], known), rows[k][k])
        solutions.append(x)
    return solutions


def _called(g: Builder, program: Program, inputs: Sequence[int]) -> list[int]:
    return g.copy(program.nodes, program.outputs, dict(enumerate(inputs)))


def _rows(entries: list[int], n: int) -> list[list[int]]:
    return [entries[start : start + n] for start in range(0, len(entries), n)]


def _either(g: Builder, condition: int, yes: Sequence[int], no: Sequence[int]) -> list[int]:
    return [g.make("select", condition, b, a) for a, b in zip(yes, no, strict=True)]


def _or_else(g: Builder, x: int, spare: int) -> int:
    """`x` where it is finite."""
    return g.make("select", g.is_finite(x), spare, x)
