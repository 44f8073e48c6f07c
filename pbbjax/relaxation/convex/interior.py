"""Weighted sums of a curved model, by Mehrotra's interior-point method. Nothing rests on it.

Each inequality has a slack, so that the unknowns v lie between bounds and meet equations c(v) = 0.
The Hessian of a separable model is diagonal. With the slacks eliminated, Newton's system is
quasi-definite, and so has factors in any order without pivoting.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, eye_array

from pbbjax.presolve.separable import factors
from pbbjax.relaxation.convex.ranged import Answer, Ranged

_MOST_STEPS, _PATIENCE = 200, 30  # in all, and without progress
_TO_BOUNDARY, _SHORT = 0.99, 0.02  # shares of a step
_REGULARISATION, _REFINEMENTS = 1e-10, 3
_EQUAL, _STATIONARY = 1e-8, 1e-9  # residuals
_FINEST, _USUAL = 1e-11, 1e-7  # relative gaps: the least, and where no accuracy is asked for
_FAR, _DIVERGED = 1e6, 1e13  # sizes of scaled unknowns and multipliers
_OUTWARDS = np.array([[-1.0], [1.0]])


class _Point(NamedTuple):
    v: np.ndarray  # the columns, and then a slack for each row; that of an equality stays fixed
    y: np.ndarray  # the rows' multipliers
    pulls: np.ndarray  # (2, unknowns): the bounds' multipliers

    def moved(self, step: "_Point", primal: float, dual: float) -> "_Point":
        return _Point(
            self.v + primal * step.v, self.y + dual * step.y, self.pulls + dual * step.pulls
        )


class Scaled:
    """The model without its fixed columns, equilibrated."""

    def __init__(self, ranged: Ranged) -> None:
        self.ranged, model = ranged, ranged.model
        self.free = ranged.box[0] < ranged.box[1]
        self.fixed, self.m = np.where(self.free, 0, ranged.box[0]), len(ranged.offsets)
        row, column, weights = model.weights
        place = np.r_[np.arange(self.m), np.zeros(model.matrix.shape[0] - self.m, int)]
        place[ranged.above] = self.m + np.arange(len(ranged.above))
        row, moves, count = place[row], self.free[column], self.m + len(ranged.above)
        still = weights.mid[~moves] * model.curves.take(~moves).plain(self.fixed[column[~moves]])
        shift = ranged.matrix @ self.fixed + np.bincount(row[~moves], still, count)[self.m :]
        self.row, self.column = row[moves], (np.cumsum(self.free) - 1)[column[moves]]
        self.curves, self.weights = model.curves.take(moves), weights.mid[moves]

        linear, self.costs = ranged.matrix[:, self.free], ranged.costs[:, self.free]
        shape = count, linear.shape[1]
        pattern = (
            abs(linear) + csr_array((abs(self.weights), (self.row, self.column)), shape)[self.m :]
        )
        self.row_scales, self.scales = _equilibrated(pattern)
        self._pattern, self._shift = pattern, shift
        ends = self.ends(0 * ranged.margins)
        size = _usual(ends[:, shape[1] :]) or _usual(ends) or 1.0
        self.scales, self.row_scales = self.scales * size, self.row_scales / size
        self.linear = csr_array(diags_array(self.row_scales) @ linear @ diags_array(self.scales))

    def ends(self, margins: np.ndarray) -> np.ndarray:
        """`(2, unknowns)`. A row without free columns has nothing to move."""
        limits = (self.ranged.limits(margins) - self._shift) * self.row_scales
        limits[:, np.diff(self._pattern.indptr) == 0] = 0
        return np.c_[self.ranged.box[:, self.free] / self.scales, limits]

    @cached_property
    def order(self) -> np.ndarray:
        """Of the unknowns in Newton's system."""
        rows, columns = self._pattern.shape
        return factors.ordering(
            block_array([[eye_array(columns), self._pattern.T], [self._pattern, eye_array(rows)]])
        )

    def in_columns(self, v: np.ndarray) -> np.ndarray:
        z = self.fixed.copy()
        z[self.free] = v[: len(self.scales)] * self.scales
        return z


def solve(
    scaled: Scaled,
    weights: np.ndarray,
    margins: np.ndarray,
    tilt: Any,
    accuracy: float,
    check_time: Callable[[], Any],
) -> Answer:
    """It stops once the gap seems to be below `accuracy`. See `Simplex.solve`."""
    return _Method(scaled, weights, margins, tilt, check_time).run(accuracy)


class _Method:
    def __init__(
        self,
        scaled: Scaled,
        weights: np.ndarray,
        margins: np.ndarray,
        tilt: Any,
        check_time: Callable[[], Any],
    ) -> None:
        self._scaled, self._check_time, self._n = scaled, check_time, len(scaled.scales)
        ends, ranged = scaled.ends(margins), scaled.ranged
        self._is_fixed = ends[0] >= ends[1]
        self._has = (abs(ends) < 1e20) & ~self._is_fixed
        self._ends = np.where(self._has | self._is_fixed, ends, 0)
        leeway = np.where(ranged.is_equal, _EQUAL, margins[ranged.above].clip(0) / 2)
        self._leeway = leeway * scaled.row_scales + 1e-300
        self._stretch = scaled.scales[scaled.column]
        self._in_cost = scaled.row < scaled.m
        self._row = scaled.row[~self._in_cost] - scaled.m
        self._factors = scaled.weights * np.r_[weights, scaled.row_scales][scaled.row]
        self._cost = np.r_[
            (weights @ scaled.costs) * scaled.scales, np.zeros(len(scaled.row_scales))
        ]
        self._start = self._first_columns()
        gradient = self._linearised(self._start)[0]
        self._unit = np.linalg.norm(gradient) / np.sqrt((gradient != 0).sum() or 1) or 1.0
        self._cost /= self._unit
        self._cost[: self._n] += np.broadcast_to(tilt, scaled.free.shape)[scaled.free]
        self._factors[self._in_cost] /= self._unit

    def run(self, accuracy: float) -> Answer:
        scaled, point = self._scaled, self._first_point()
        best, record, since = point, np.inf, 0
        for _ in range(_MOST_STEPS):
            self._check_time()
            gradient, jacobian = self._linearised(point.v)
            residual, room = self._residual(point.v), self._room(point.v)
            pull = np.r_[jacobian.T @ point.y, -point.y]
            imbalance = (gradient + pull + (_OUTWARDS * point.pulls).sum(axis=0)) * ~self._is_fixed
            # The point must meet the rows, and not only come near its slacks.
            slack = np.where(self._has, room, np.inf).min(axis=0)[self._n :]
            allowed = np.where(slack < np.inf, slack / 2, 0) + self._leeway
            size = abs(gradient) @ abs(point.v) + 1e-3
            errors = [
                (abs(residual) / allowed).max(initial=0),
                abs(imbalance).max()
                / (_STATIONARY * max(abs(gradient).max(), abs(point.y).max(initial=1))),
                (room * point.pulls).sum()
                / max(accuracy / self._unit, (_FINEST if accuracy else _USUAL) * size),
            ]
            merit = max(errors[0], errors[1] / 1e3, errors[2])
            best, since = (point, 0) if merit < record else (best, since + 1)
            record = min(record, merit)
            diverges = max(abs(point.y).max(initial=0), abs(point.v).max()) > _DIVERGED
            if max(errors) <= 1 or since > (_PATIENCE if record > 1 else 2) or diverges:
                break
            if (point_after := self._stepped(point, gradient + pull, jacobian, residual)) is None:
                break
            point = point_after
        if record > 1 and errors[0] > 1 and abs(point.y).max(initial=0) > _FAR:
            return Answer("infeasible", scaled.in_columns(point.v), point.y * scaled.row_scales)
        if abs(point.v).max() > _DIVERGED and (gradient @ point.v) < -_FAR * _FAR:
            return Answer("unbounded", scaled.in_columns(point.v), point.y)
        best = point if max(errors) <= 1 else best
        return Answer("optimal", scaled.in_columns(best.v), best.y * scaled.row_scales * self._unit)

    def _first_columns(self) -> np.ndarray:
        """Near 0, and inside the bounds."""
        return self._inside(np.zeros(len(self._cost)), 1.0)

    def _inside(self, v: np.ndarray, distance: float) -> np.ndarray:
        low, high = np.where(self._has | self._is_fixed, self._ends, _OUTWARDS * np.inf)
        distance = np.minimum(distance, (high - low) / 4)
        return np.clip(v, low + distance, high - distance)

    def _first_point(self) -> _Point:
        """After a least step onto the linearised rows, it is as far inside as it was outside."""
        v, n = self._start, self._n
        jacobian, width = (
            self._linearised(v)[1],
            np.where(self._has.all(axis=0), np.ptp(self._ends, axis=0), 1),
        )
        if newton := self._newton(1 / width.clip(1e-6, 1) ** 2, jacobian):
            far = v + newton(np.zeros(len(v)), -self._residual(v))[0]
            outside = np.where(self._has, -self._room(far), 0).max(initial=0)
            far = self._inside(far, max(1.5 * outside, 1))
            v = next(
                u
                for share in (*0.5 ** np.arange(40), 0)
                if self._is_tame(v, u := v + share * (far - v)) or not share
            )
        room = self._room(v)
        centre = max(np.median(room[self._has]), 1) if self._has.any() else 1
        gradient = self._linearised(v)[0]
        usual = max(np.sqrt(np.mean(gradient**2)), 1)
        pulls = self._has * (
            np.minimum(centre / room, 1e3) * usual + (-_OUTWARDS * gradient).clip(0)
        )
        return _Point(v, (_OUTWARDS * pulls).sum(axis=0)[n:], pulls)

    def _stepped(
        self, point: _Point, slope: np.ndarray, jacobian: Any, residual: np.ndarray
    ) -> _Point | None:
        """`slope` is that of the Lagrangian without the bounds."""
        room, pulls, count = self._room(point.v), point.pulls, max(self._has.sum(), 1)
        weights = np.ones(len(self._factors))
        weights[~self._in_cost] = np.maximum(pulls[1, self._n :], point.y)[self._row]
        bends = np.bincount(self._scaled.column, weights * self._curves(point.v, 2), len(slope))
        newton = self._newton(bends + (pulls / room).sum(axis=0), jacobian)
        if newton is None:
            return None

        def towards(products: np.ndarray) -> tuple[_Point, float, float]:
            aim = self._has * products / room
            v, y = newton(-slope - (_OUTWARDS * aim).sum(axis=0), -residual)
            step = _Point(v, y, aim - pulls + pulls / room * _OUTWARDS * v)
            return step, _longest(room, -_OUTWARDS * v * self._has), _longest(pulls, step.pulls)

        gap, (step, primal, dual) = (room * pulls).sum(), towards(0 * room)
        reached = ((room - primal * _OUTWARDS * step.v) * (pulls + dual * step.pulls)).sum()
        centre = np.clip(reached / (gap or 1), 0.03, 1) ** 3 * gap / count
        step, primal, dual = towards(centre + min(primal, dual) * _OUTWARDS * step.v * step.pulls)
        if min(primal, dual) < _SHORT:  # the correction may be what misleads it
            plain = towards(gap / count + 0 * room)
            step, primal, dual = max((step, primal, dual), plain, key=lambda each: min(each[1:]))
        length = _TO_BOUNDARY * min(primal, dual)
        while length > 1e-12 and not self._is_tame(point.v, point.v + length * step.v):
            length /= 2
        return (
            point.moved(step, length, length)
            if np.isfinite(step.v).all() and length > 1e-12
            else None
        )

    def _is_tame(self, old: np.ndarray, new: np.ndarray) -> bool:
        """Whether no curve gets far steeper than its second derivative foretells, as exp may."""
        column = self._scaled.column
        slope, foretold = self._curves(old, 1), self._curves(old, 2) * (new - old)[column]
        return bool((abs(self._curves(new, 1)) <= 10 * (abs(slope) + abs(foretold)) + 1).all())

    def _newton(self, diagonal: np.ndarray, jacobian: Any) -> Callable[..., Any] | None:
        """Solves `diagonal dv + J'dy = first` and `J dv = second`, where J has the slacks too."""
        n, order = self._n, self._scaled.order
        give = np.where(self._is_fixed[n:], 0, 1 / diagonal[n:].clip(1e-30))
        system = block_array(
            [[diags_array(diagonal[:n]), jacobian.T], [jacobian, diags_array(-give)]], format="csr"
        )
        signs = np.r_[np.ones(n), -np.ones(len(give))]
        found = factors.factorised((system + diags_array(_REGULARISATION * signs))[order][:, order])
        if found is None:
            return None

        def solved(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            wanted = np.r_[first[:n], second + give * first[n:]]
            solution, left = np.zeros(len(wanted)), wanted
            for count in range(_REFINEMENTS + 1):
                better = solution.copy()
                better[order] += found.solve(left[order])
                rest = wanted - system @ better
                if count and not abs(rest).max() < abs(left).max():
                    break
                solution, left = better, rest
                if abs(left).max() <= 1e-12 * abs(wanted).max():
                    break
            return np.r_[solution[:n], give * (first[n:] + solution[n:])], solution[n:]

        return solved

    def _room(self, v: np.ndarray) -> np.ndarray:
        """`(2, unknowns)`: the distance to each bound, or 1 where there is none."""
        return np.where(self._has, (_OUTWARDS * (self._ends - v)).clip(1e-300), 1)

    def _curves(self, v: np.ndarray, order: int) -> np.ndarray:
        scaled, stretch = self._scaled, self._stretch
        return (
            self._factors * stretch**order * scaled.curves.plain(v[scaled.column] * stretch, order)
        )

    def _residual(self, v: np.ndarray) -> np.ndarray:
        curves = np.bincount(self._row, self._curves(v, 0)[~self._in_cost], len(v) - self._n)
        return self._scaled.linear @ v[: self._n] + curves - v[self._n :]

    def _linearised(self, v: np.ndarray) -> tuple[np.ndarray, Any]:
        """The cost's gradient, and the rows' Jacobian in the columns."""
        slopes, column, own = self._curves(v, 1), self._scaled.column, self._in_cost
        jacobian = self._scaled.linear
        if len(self._row):
            jacobian = jacobian + csr_array(
                (slopes[~own], (self._row, column[~own])), jacobian.shape
            )
        return self._cost + np.bincount(column[own], slopes[own], len(v)), jacobian


def _longest(values: np.ndarray, step: np.ndarray) -> float:
    """The share of a step, up to a little more than all, that keeps the values positive."""
    falls = step < 0
    return float((values[falls] / -step[falls]).min(initial=1 / _TO_BOUNDARY))


def _usual(values: np.ndarray) -> float:
    """The median size of those that are neither 0 nor huge; or 0."""
    sizes = abs(values[(abs(values) > 1e-30) & (abs(values) < 1e20)])
    return float(np.median(sizes)) if len(sizes) else 0.0


def _equilibrated(pattern: Any) -> tuple[np.ndarray, np.ndarray]:
    """Ruiz's factors for the rows and the columns, which bring each one's largest entry near 1."""
    entries, (rows, columns) = pattern.tocoo(), map(np.ones, pattern.shape)
    for _ in range(6):
        sizes = entries.data * rows[entries.row] * columns[entries.col]
        for scales, index in ((rows, entries.row), (columns, entries.col)):
            largest = np.zeros(len(scales))
            np.maximum.at(largest, index, sizes)
            scales /= np.sqrt(np.where(largest > 0, largest, 1))
    return rows, columns
