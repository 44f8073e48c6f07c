"""A primal-dual interior-point method, for the continuous variables of one point. It only proposes.

Inequalities `g <= 0` get slacks s and multipliers y, with `s y = mu`. All rows are regularised,
so that dependent ones do no harm, and each Newton step is one Cholesky factorisation of
`H + J' D J`. A tape takes as long for a block of points as for one. So the Hessian H comes from
differences of slopes in one call, and all steps of a line search are tried in another.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, issparse

from pbbjax.graph import affine
from pbbjax.modelling.evaluator import Evaluator
from pbbjax.modelling.model import Model
from pbbjax.points.linearisation import Linearisation

_MOST_VARIABLES, _MOST_OPERATIONS = 600, 2e7  # continuous ones; and times the size of the graph
_MOST_ITERATIONS = 60
_INSIDE = 0.01  # of a variable's scale: how far from its bounds it starts, and each slack from 0
_FIRST_MU = 0.01  # once the objective and the rows have slopes of at most 1
_TO_BOUNDARY = 0.995
_REGULARISATION = 1e-9  # a row may be missed by so much for each unit that its multiplier moves
_LEAST_SHIFT, _MOST_SHIFT = 1e-11, 1e10  # of the diagonal, to make it definite
_DIFFERENCE = 1e-7  # of a variable's scale
_LENGTHS = 0.5 ** np.arange(16)
_FEASIBLE, _RELATIVE = 1e-9, 1e-9  # in the rows; and the best accuracy, as a share of the objective
_SHORT, _MOST_SHORT = 0.02, 5  # so many such steps in a row end it: the rows seem to have no point
_MOST_IDLE = 4  # feasible steps in a row that change the objective by less than the accuracy
_FIXED = 1e-9  # of its size: a narrower range holds a constant
_DENSE = 40_000  # entries of the Jacobian
_STEP_COST, _CUBIC_COST = 4e-4, 5e-11  # seconds, roughly


class Solution(NamedTuple):
    x: np.ndarray  # (n,), the last point
    feasible: bool  # nearly, in floats
    cost: float  # an estimate of the seconds spent


def suits(model: Model) -> bool:
    """Whether it has something to move, and a Hessian that is worth its cost."""
    movable = (~model.integer & (model.lower < model.upper)).sum()
    program = model.program
    return (
        0 < movable <= _MOST_VARIABLES
        and movable * program.size <= _MOST_OPERATIONS
        and not (model.lookups or model.is_large or affine.is_affine(program))
    )


class LocalSolver:
    def __init__(self, evaluator: Evaluator) -> None:
        self._model, self._check_time = evaluator.model, evaluator.workers.check
        self._linear = Linearisation(evaluator, objectives=True)

    def __call__(
        self, start: np.ndarray, box: np.ndarray, weights: np.ndarray, accuracy: float
    ) -> Solution:
        """Minimises `weights @ F` to within `accuracy`, in `box` `(2, n)`, which may be infinite.

        The integers stay as they are in `start` `(n,)`.
        """
        x = start.clip(*box)
        free = ~self._model.integer & (box[1] - box[0] > _FIXED * abs(x))
        program = _Program(self._linear, x, free, box, weights)
        steps, feasible = _minimise(program, accuracy * program.scale, self._check_time)
        each = _STEP_COST + _CUBIC_COST * free.sum() ** 3
        each += self._linear.cost(len(_LENGTHS)) + self._linear.cost(free.sum())
        return Solution(program.x, feasible, (steps + 1) * each)


class _Program:
    """The free variables and their rows, scaled. The rows of the finite bounds come last.

    Attributes:
        x: The current point, with all variables.
        scale: Of the objective.
    """

    def __init__(
        self,
        linear: Linearisation,
        x: np.ndarray,
        free: np.ndarray,
        box: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        self._linear, self._free, m = linear, np.flatnonzero(free), len(weights)
        lower, upper = box[:, free]
        self._sizes = np.minimum(upper - lower, 1 + abs(x[free]))
        self.x = x.copy()
        self.x[free] = x[free].clip(lower + _INSIDE * self._sizes, upper - _INSIDE * self._sizes)
        side, self._bounded = np.nonzero(np.isfinite(box[:, free]))
        self._ends, self._ways = box[:, free][side, self._bounded], 2.0 * side - 1

        self._entries = np.flatnonzero(free[linear.variable])
        row = linear.row[self._entries]
        self._column = (np.cumsum(free) - 1)[linear.variable[self._entries]]
        slopes = linear(self.x[:, None])[1][self._entries, 0] * self._sizes[self._column]
        steepest = np.zeros(m + len(linear.slack))
        np.maximum.at(steepest, row, abs(np.nan_to_num(slopes)))
        self.scale = 1 / (float(weights @ steepest[:m]) or 1)
        self._factors = np.r_[weights * self.scale, 1 / np.where(steepest > 0, steepest, 1)[m:]]
        self._weighted = self._factors[row] * self._sizes[self._column]
        self._rows = m + np.flatnonzero(np.bincount(row, minlength=len(steepest))[m:])
        self._offsets = (linear.slack * linear.equality)[self._rows - m, None]
        self.equality = np.r_[linear.equality[self._rows - m], np.zeros(len(side), bool)]
        self.is_bound = np.arange(len(self.equality)) >= len(self._rows)
        # All objectives add up in row 0, and the constraints follow.
        self._row = np.where(row < m, 0, 1 + np.searchsorted(self._rows, row))
        self._varying = np.flatnonzero(np.isin(self._entries, linear.varying))
        self._m, self.size = m, len(self._free)

    def along(self, moves: np.ndarray) -> tuple[np.ndarray, ...]:
        """After each of some `moves` `(size, N)`: the point, objective, rows and raw slopes."""
        x = self.x[:, None].repeat(moves.shape[1], axis=1)
        x[self._free] += moves * self._sizes[:, None]
        values, slopes = self._linear(x)
        rows = (values[self._rows] + self._offsets) * self._factors[self._rows, None]
        bounds = x[self._free[self._bounded]] - self._ends[:, None]
        bounds *= (self._ways / self._sizes[self._bounded])[:, None]
        objective = self._factors[: self._m] @ values[: self._m]
        return x, objective, np.concatenate([rows, bounds]), slopes

    def derivatives(self, y: np.ndarray) -> tuple[np.ndarray, Any, np.ndarray]:
        """The gradient, the Jacobian, and the Hessian of the Lagrangian with multipliers `y`."""
        n, varying = self.size, self._varying
        steps = np.full(n, _DIFFERENCE)
        above = self._bounded[self._ways > 0]  # a step must not leave the box
        room = (self._ends[self._ways > 0] - self.x[self._free[above]]) / self._sizes[above]
        steps[above[room < 2 * _DIFFERENCE]] *= -1
        moves = np.eye(n, n + 1, 1) * steps[:, None] if len(varying) else np.zeros((n, 1))
        slopes = self.along(moves)[3][self._entries] * self._weighted[:, None]
        hessian = np.zeros((n, n))
        if len(varying):
            changes = (slopes[varying, 1:] - slopes[varying, :1]) / steps
            changes *= np.r_[1, y][self._row[varying], None]
            np.add.at(hessian, self._column[varying], changes)
        row = np.concatenate([self._row, 1 + np.flatnonzero(self.is_bound)])
        column = np.concatenate([self._column, self._bounded])
        entries, shape = np.concatenate([slopes[:, 0], self._ways]), (1 + len(y), n)
        if shape[0] * n > _DENSE:
            matrix = csr_array((entries, (row, column)), shape)
            return matrix[[0]].toarray()[0], matrix[1:], (hessian + hessian.T) / 2
        matrix = np.bincount(row * n + column, entries, shape[0] * n).reshape(shape)
        return matrix[0], matrix[1:], (hessian + hessian.T) / 2


def _minimise(
    program: _Program, accuracy: float, check_time: Callable[[], Any]
) -> tuple[int, bool]:
    """Moves `program.x`. Says after how many steps it ended, and whether the rows are met."""
    _, (f,), g, _ = program.along(np.zeros((program.size, 1)))
    g, slacked, mu = g[:, 0], ~program.equality, _FIRST_MU
    s = np.where(program.is_bound, -g, np.maximum(-g, _INSIDE)) * slacked
    y, pairs = np.where(slacked, mu / s, 0), max(slacked.sum(), 1)
    least, shift = accuracy, _LEAST_SHIFT
    step = short = idle = 0
    while program.size and step < _MOST_ITERATIONS and short < _MOST_SHORT and idle < _MOST_IDLE:
        check_time()
        step, accuracy = step + 1, max(least, _RELATIVE * abs(f), 1e-18)
        gradient, jacobian, hessian = program.derivatives(y)
        ratio, wanted = np.where(slacked, s / y, 0), np.where(slacked, mu / y, 0)
        stiffness = 1 / (ratio + _REGULARISATION * ~program.is_bound)
        pull = gradient + jacobian.T @ (y + stiffness * (g + wanted))
        product = (jacobian.T * stiffness) @ jacobian
        matrix = hessian + (product.toarray() if issparse(product) else product)
        dx, shift = _newton_step(matrix, -pull, shift)
        if dx is None:
            break
        dy = stiffness * (jacobian @ dx + g + wanted)
        ds = wanted - s - ratio * dy
        missed = abs(g + s).sum()
        if missed < _FEASIBLE * len(g) + 1e-300 and s @ y + abs(gradient @ dx) < accuracy:
            break

        lengths = _longest(s[slacked], ds[slacked]) * _LENGTHS
        x, values, rows, _ = program.along(dx[:, None] * lengths)
        slacks = np.maximum(s[:, None] + ds[:, None] * lengths, -rows) * slacked[:, None]
        barrier = values - mu * np.log(slacks[slacked]).sum(axis=0)
        misses = abs(rows + slacks).sum(axis=0)
        lower = barrier <= f - mu * np.log(s[slacked]).sum() + 1e-14 * abs(f)
        nearer = (misses < (1 - lengths / 100) * missed) & (missed > _FEASIBLE)
        good = np.flatnonzero(np.isfinite(barrier) & (nearer | (lower & (misses < 1 + missed))))
        if len(good) == 0:
            break
        k, dual = good[0], _longest(y[slacked], dy[slacked])
        idle = idle + 1 if abs(values[k] - f) < accuracy and misses[k] < 1e3 * _FEASIBLE else 0
        program.x, f, g, s = x[:, k], values[k], rows[:, k], slacks[:, k]
        y = y + np.where(slacked, dual, lengths[k]) * dy
        short = short + 1 if lengths[k] < _SHORT else 0
        # After a full step the point is near the central path, and mu may fall far.
        mu = max(np.clip((1 - min(lengths[k], dual)) ** 2, 0.03, 0.8) * (s @ y), accuracy / 4)
        mu /= pairs
    return step, bool(np.where(slacked, g, abs(g)).max(initial=0) < 1e3 * _FEASIBLE)


def _newton_step(
    matrix: np.ndarray, right: np.ndarray, last: float
) -> tuple[np.ndarray | None, float]:
    """And the shift that it took: none to speak of, or else one near the `last`."""
    from scipy.linalg.lapack import dposv  # slow to import

    shift = _LEAST_SHIFT if np.isfinite(matrix).all() and np.isfinite(right).all() else np.inf
    while shift < _MOST_SHIFT:
        _, step, failed = dposv(matrix + shift * np.eye(len(right)), right)
        if not failed:
            return step, shift
        shift = max(4 * shift, last / 16, 1e-8)
    return None, shift


def _longest(positive: np.ndarray, change: np.ndarray) -> float:
    """The share of `change`, up to 1, that keeps all numbers `positive`."""
    return 1 / max((-change / positive).max(initial=0) / _TO_BOUNDARY, 1)
