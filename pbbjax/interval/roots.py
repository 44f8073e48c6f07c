"""Encloses the solution of equations, and its slopes, for all parameters in a box.

Plain floats propose a centre c, and an inverse C of the Jacobian there. Signs of the residual
then fence in one unknown, and the interval Newton method encloses several.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pbbjax.graph.equations import Equations
from pbbjax.graph.nodes import Program
from pbbjax.interval.arrays import (
    Floats,
    Intervals,
    concatenate,
    inf,
    maximum,
    minimum,
    stack,
    where,
)
from pbbjax.interval.on_points import Encoder, OnPoints

# Any values of these are sound.
_FIRST_TRIAL = 4e-15  # of the centre
_LEAST_TRIAL = 1e-290
_FENCE_GROWTH = (1.1, 1.5, 3.0)  # of the distance at which the sign should be sure, if it was not
_FENCE_SLACK = 1.02  # and if it was
_INFLATION = (0.2, 0.2, 0.5)  # of the width, on each side, in each round of Newton's method
_FAR = 1e300


class Linearisation(NamedTuple):
    """`y = c - C r(c, p) + rest`, where the solution is `regular`."""

    slopes: Intervals  # (n, k), of the unknowns in the parameters
    rest: Intervals  # (n,)
    regular: Floats  # whether the solution is continuous, and these two hold


class _Guessing(OnPoints):
    """A tape of intervals has a quicker choice than one of plain floats."""

    def select(self, condition: int, no: int, yes: int) -> int:
        return self.assembler.emit_ternary("where", condition, yes, no)

    join = select


class Solution:
    """Of some equations on one box.

    Attributes:
        roots: `(n,)`, which hold the solution wherever there is one.
        solvable: The condition that there is one.
        centre, inverse: c `(n,)` and C `(n, n)`, both finite.
    """

    def __init__(self, boxes: Encoder, equations: Equations, inputs: list[int]) -> None:
        self._boxes, self._equations, self._n = boxes, equations, equations.unknowns
        given, points = Intervals(boxes.assembler, inputs), _Guessing(boxes.assembler)
        self._parameters, middle = given[equations.starts :], given.middle.ids.tolist()
        centre = points.iterated(equations, middle)
        inverse = points.run(equations.inverse_jacobian, [*centre, *middle[equations.starts :]])
        self.centre = _finite(Floats(boxes.assembler, centre))
        self.inverse = _finite(Floats(boxes.assembler, inverse)).reshape(self._n, self._n)
        self._line = Intervals(boxes.assembler, boxes.encode("between", [], (-inf, inf)))
        if equations.method == "bracket":
            self.roots, self.solvable = self._in_bracket(given[0], given[1])
            return
        roots, proved = self._near_centre() if self._n == 1 else self._by_newton()
        self.roots = where(proved, roots, self._line)
        self.solvable = Intervals.between(proved, proved * 0 + 1)

    @cached_property
    def linearisation(self) -> Linearisation:
        """Two solutions in the box differ by `r_y dy + r_p dp = 0`, for slopes in their ranges."""
        n, around = self._n, _hull(self.roots, self.centre)
        slopes, steady = self._preconditioned(around)
        found, regular = _eliminated(slopes[:, :n], -slopes[:, n:])
        identity = _thin(self.centre[0] * 0 + np.eye(n))
        rest = ((identity - slopes[:, :n]) * (around - _thin(self.centre))).sum(axis=1)
        regular &= steady
        return Linearisation(where(regular, found, self._line), rest, regular)

    # One unknown. Between opposite signs lies a root, and so the only one.

    def _in_bracket(self, a: Intervals, b: Intervals) -> tuple[Intervals, Intervals]:
        (left, has_left), (right, has_right) = self._residual(a[None]), self._residual(b[None])
        left, right = left[0], right[0]
        rises, falls = (left.hi < 0) | (right.lo > 0), (left.lo > 0) | (right.hi < 0)
        rising = where(rises | falls, rises, self.inverse[0, 0] > 0)
        # A trial beyond the far end of some point's bracket would say nothing of its root.
        low, fenced_below = self._fence(-1, rising, minimum(a.lo, b.lo), b.lo)
        high, fenced_above = self._fence(1, rising, a.hi, maximum(a.hi, b.hi))
        # Where the ends do not tell the direction, two trials inside every bracket do.
        inside = fenced_below & fenced_above & (a.hi <= low) & (low <= high) & (high <= b.lo)
        trusted = rises | falls | inside
        low = where(trusted & fenced_below, maximum(low, a.lo), a.lo)
        high = where(trusted & fenced_above, minimum(high, b.hi), b.hi)
        roots = Intervals.between(minimum(low, high), maximum(low, high))[None]

        changes = ((left.hi <= 0) & (right.lo >= 0)) | ((left.lo >= 0) & (right.hi <= 0))
        sure = changes & has_left.lo & has_right.lo & self._residual(roots)[1].lo
        possible = ~(rises & falls) & has_left.hi & has_right.hi
        return roots, Intervals.between(sure & possible, possible)

    def _near_centre(self) -> tuple[Intervals, Floats]:
        """Without a bracket, a jump or a pole is no root."""
        rising, far = self.inverse[0, 0] > 0, self.centre[0] * 0 + _FAR
        (low, below), (high, above) = (self._fence(way, rising, -far, far) for way in (-1, 1))
        roots = Intervals.between(minimum(low, high), maximum(low, high))[None]
        return roots, below & above & self._preconditioned(roots)[1]

    def _fence(
        self, way: int, rising: Floats, least: Floats, most: Floats
    ) -> tuple[Floats, Floats]:
        """A point from `least` to `most`, and whether the residual surely has the sign there that
        it has on one side of the root: below it if `way` is -1, and above it if that is 1."""
        centre, run = self.centre[0], abs(self.inverse[0, 0])
        smallest = abs(centre) * _FIRST_TRIAL + _LEAST_TRIAL
        distance, best, found = smallest, centre, centre * 0
        for growth in (*_FENCE_GROWTH, None):
            ahead = (centre + distance * way).clip(least, most)
            trial = ahead.clip(-_FAR, _FAR)
            value, defined = self._residual(_thin(trial)[None])
            margin = where(rising if way > 0 else ~rising, value[0].lo, -value[0].hi)
            usable = defined.hi if self._equations.method == "bracket" else defined.lo
            proved = (margin > 0) & usable & trial.equals(ahead)
            nearer = proved & (~found | ((trial - best) * way < 0))
            best, found = where(nearer, trial, best), found | proved
            if growth:
                tried = abs(trial - centre)
                wanted = (tried - margin * run).clip(0) * where(proved, _FENCE_SLACK, growth)
                distance = where((wanted < _FAR) & usable, wanted, tried * 0.5) + smallest
        return best, found

    # Several unknowns.

    def _by_newton(self) -> tuple[Intervals, Floats]:
        """If `c - r(c, P) / r_y(Y, P)` lies inside Y, it holds one solution for each p."""
        centre = _thin(self.centre)
        value, defined = self._residual(centre)
        side = -(_thin(self.inverse) * value).sum(axis=1)
        steps, roots, found = side, centre, defined.lo * 0
        smallest = abs(self.centre) * _FIRST_TRIAL + _LEAST_TRIAL
        for share in _INFLATION:
            low, high = steps.lo.clip(-_FAR, 0), steps.hi.clip(0, _FAR)
            margin = (high - low) * share + smallest
            trial = Intervals.between(self.centre + low - margin, self.centre + high + margin)
            slopes, steady = self._preconditioned(trial)
            steps, regular = _eliminated(slopes[:, : self._n], side[:, None])
            steps = steps[:, 0]
            image = centre + steps
            inside = ((trial.lo < image.lo) & (image.hi < trial.hi)).all()
            proved = inside & regular & steady & defined.lo
            roots, found = where(proved & ~found, image, roots), found | proved
        return roots, found

    def _residual(self, y: Intervals) -> tuple[Intervals, Intervals]:
        """`(n,)`, and the condition that it is defined."""
        found = self._enclosed(self._equations.values, y)
        return found[:-1], found[-1]

    def _preconditioned(self, y: Intervals) -> tuple[Intervals, Floats]:
        """C times the slopes in y and p, and whether the residuals are surely continuous."""
        found = self._enclosed(self._equations.slopes, y)
        slopes = found[:-1].reshape(self._n, -1)
        return (_thin(self.inverse)[:, :, None] * slopes[None]).sum(axis=1), found[-1].lo

    def _enclosed(self, program: Program, y: Intervals) -> Intervals:
        inputs = concatenate([y, self._parameters]).ids.tolist()
        return Intervals(y.assembler, self._boxes.run(program, inputs))


def _eliminated(matrix: Intervals, sides: Intervals) -> tuple[Intervals, Floats]:
    """Gaussian elimination: the solutions `(n, k)` for every matrix and right-hand side in these
    ranges, and whether they hold, which they do unless a pivot may be 0."""
    n, rows = len(matrix), list(concatenate([matrix, sides], 1))
    for k in range(n):
        for i in range(k + 1, n):
            rows[i] = rows[i] - rows[k] * (rows[i][k] / rows[k][k])
    solutions: list[Intervals] = []
    for k in reversed(range(n)):
        rest = rows[k][n:]
        for j, later in enumerate(solutions, k + 1):
            rest = rest - later * rows[k][j]
        solutions.insert(0, rest / rows[k][k])
    pivots = stack([rows[k][k] for k in range(n)])
    return stack(solutions), (abs(pivots).lo > 0).all()


def _finite(x: Floats) -> Floats:
    """0 in place of NaN, and of what is too large or too small to be an interval of one point."""
    return x.only((abs(x) < _FAR) & (abs(x) > _LEAST_TRIAL))


def _thin(x: Floats) -> Intervals:
    return Intervals.between(x, x)


def _hull(a: Intervals, x: Floats) -> Intervals:
    return Intervals.between(minimum(a.lo, x), maximum(a.hi, x))
