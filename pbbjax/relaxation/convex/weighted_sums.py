"""Minimises one weighted sum of a large convex model, and proves a bound on it.

A column without an end needs a slope of the right sign in the Lagrangian, which rounding spoils.
So `prove` tries ever dearer ways to give it an end, or a slope that is clear of 0.
"""

import sys
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pbbjax.graph import switches
from pbbjax.modelling.evaluator import Evaluator
from pbbjax.relaxation.convex import interior
from pbbjax.relaxation.convex.duality import Lagrangian
from pbbjax.relaxation.convex.propagation import Propagation, closed, within
from pbbjax.relaxation.convex.ranged import Answer, Ranged
from pbbjax.relaxation.convex.simplex import Simplex

_PASSES, _BRIEF = 3, 30  # of propagation: through all rows; and in a first search for missing ends
_ATTEMPTS, _RAYS = 8, 4  # solutions, to get inside the rows; and to find a tilt that has a least
# A variable is put on a bound that only noise parts it from; or on a bound or a round number that
# the rows' margins may have moved it off.
_NOISE, _MARGINS, _GRID = 1e-11, 2e-7, 2.0**-10
_TILT = 1e-7  # of a usual cost
_BITS = 40  # of a multiplier that are kept, so that those that should be equal are
_NEGLIGIBLE = (1e-12, 1e-8)  # shares of the largest multiplier
_GENEROUS = 1000  # times the largest variable: a bound that is assumed


class Hints(NamedTuple):
    """What one weighted sum hands on to another. Empty arrays say nothing."""

    basis: np.ndarray
    margins: np.ndarray  # as `Ranged` has them; negative for a row that has no room for one


class WeightedSums:
    """What they have in common, which depends on the model alone."""

    def __init__(self, evaluator: Evaluator, pins: bool = True) -> None:
        """With `pins`, solvers see a column as fixed if the rows leave it one value."""
        self._pins = pins
        self.evaluator, self.model = evaluator, evaluator.model
        assert self.model.separable
        self.separable, self.check_time = self.model.separable, evaluator.workers.check
        self.box = self.separable.box(self.model.lower, self.model.upper)

    @cached_property
    def implied(self) -> np.ndarray:
        self.check_time()
        return Propagation(self.separable, self.box, np.zeros(self.model.m)).narrow(_PASSES)

    @cached_property
    def closed(self) -> np.ndarray:
        """`implied`, with the ends that only long chains of rows give."""
        none = np.zeros(self.model.m), np.inf
        return closed(self.separable, self.implied, none, sys.maxsize, self.check_time)

    @cached_property
    def ranged(self) -> Ranged:
        return Ranged(
            self.separable, self.model.sources, self.box, self.implied if self._pins else self.box
        )

    @cached_property
    def scaled(self) -> interior.Scaled:
        return interior.Scaled(self.ranged)

    @cached_property
    def slopes(self) -> np.ndarray:
        """`(m,)`: a size for each objective, before any range is known."""
        (row, _, weights), m = self.separable.weights, self.model.m
        sizes = abs(self.ranged.costs).sum(axis=1) + np.bincount(row, abs(weights.mid), m)[:m]
        return np.where(sizes > 0, sizes, 1)


class WeightedSum:
    """The solutions for some weights that are nearly the same.

    Attributes:
        answer: The latest.
    """

    answer: Answer

    def __init__(self, sums: WeightedSums, hints: Hints) -> None:
        self._sums, self._model, self._ranged = sums, sums.model, sums.ranged
        self._simplex = Simplex(sums.ranged, hints.basis, sums.check_time)
        fits = hints.margins.shape == sums.ranged.margins.shape
        self._margins = (hints.margins if fits else sums.ranged.margins).copy()

    @property
    def hints(self) -> Hints:
        return Hints(self._simplex.basis, self._margins)

    def value(self, weights: np.ndarray) -> float:
        """At the latest answer, in floats."""
        return float(weights @ self._ranged.objectives(self.answer.z))

    def minimise(self, weights: np.ndarray, accuracy: float) -> tuple[np.ndarray, np.ndarray]:
        """One proved point `(n, 1)` and its values, or none.

        A vertex lies on its rows, where rounding may put it outside. So they are moved in a little,
        and further where that was too little; but not those that then leave nothing feasible.
        """
        model, margins, verifier = self._model, self._margins, self._sums.evaluator.verifier
        for attempt in range(
            attempts := _ATTEMPTS if self._sums.separable.is_linear else _ATTEMPTS // 2
        ):
            answer = self.answer = self.solved(weights, accuracy)
            if answer.status == "infeasible" and (margins > 0).any():
                blamed = (self._ranged.multipliers(0 * weights, answer.duals) > 0) & (margins > 0)
                margins[
                    blamed if blamed.any() and attempt < attempts // 2 - 1 else margins > 0
                ] = -1
                continue
            if answer.status != "optimal":
                break
            x = self._variants(answer.z[: model.n])
            rows = verifier.rows(x)
            for i in np.flatnonzero(rows.defined & (rows.high[model.m :] <= 0).all(axis=0))[:1]:
                return x[:, [i]], rows.high[: model.m, [i]]
            excess = np.nan_to_num(rows.high[:, 1], posinf=0)
            missed = model.m + np.flatnonzero(excess[model.m :] > 0)
            if len(missed := missed[margins[missed] >= 0]) == 0:
                break
            margins[missed] = np.maximum(4 * (margins[missed] + excess[missed]), 1e-8)
        return np.empty((model.n, 0)), np.empty((model.m, 0))

    def prove(self, weights: np.ndarray, accuracy: float, ends: np.ndarray, is_same: bool) -> float:
        """A lower bound on `weights @ F` for all feasible x between the `ends` `(2, n)`.

        Without weights, one above 0 shows that there are none. The latest answer is for these very
        weights if it `is_same`.
        """
        enough = self.value(weights) - accuracy if weights.any() else sys.float_info.min
        level, ceiling = -np.inf, enough + 2 * accuracy if weights.any() else np.inf
        for found in self._bounds(weights, accuracy, ceiling, ends, is_same):
            # A point that is left out for being above the ceiling is above this too.
            level = max(level, min(found, ceiling))
            if level >= enough:
                break
            self._sums.check_time()
        return level

    def generous(self, ends: np.ndarray, x: np.ndarray) -> np.ndarray:
        """`ends` `(2, n)`, with round numbers where nothing implies one.

        They are far beyond the answer and the points `x`.
        """
        n = self._model.n
        size = max(abs(self.answer.z[:n]).max(initial=1), abs(x).max(initial=1))
        far = 10 ** np.ceil(np.log10(_GENEROUS * size))
        missing = np.isinf(ends) & (abs(self._sums.closed[:, :n]) > far)
        return np.where(missing, [[-far], [far]], ends)

    def conflict(self) -> np.ndarray | None:
        """Rows that are proved impossible without the help of any other, as pins would give it."""
        sums, none = WeightedSums(self._sums.evaluator, pins=False), np.zeros(self._model.m)
        answer = WeightedSum(sums, Hints(np.empty(0), 0 * self._margins)).solved(none, 0)
        for each in reversed(list(_cleaned(sums.ranged.multipliers(none, answer.duals)))):
            if Lagrangian(sums.separable, each, np.r_[answer.z, 1]).least(sums.box) > 0:
                return np.flatnonzero(each)
        return None

    def _bounds(
        self, weights: np.ndarray, accuracy: float, ceiling: float, ends: np.ndarray, is_same: bool
    ) -> Iterator[float]:
        sums, box = self._sums, self._sums.implied
        if (ends != [self._model.lower, self._model.upper]).any():
            box = within(box, sums.separable.box(*ends))
        tried = [self._lagrangian(weights, self.answer)]
        yield tried[0].least(box)
        if not is_same:
            yield self._lagrangian(
                weights, self.answer._replace(duals=0 * self.answer.duals)
            ).least(box)
        if switches.applies("cutoffs"):
            box = closed(sums.separable, box, (weights, ceiling), _BRIEF, sums.check_time)
            yield tried[0].least(box)
        answers = [self.answer] if is_same else []
        if not is_same and (answer := self.solved(weights, accuracy)).status == "optimal":
            answers, tried = [answer], [self._lagrangian(weights, answer)]
            yield tried[0].least(box)
        if weights.any() and switches.applies("tilts"):
            answers += self._tilted(weights, accuracy, box)
        for answer in reversed(answers):
            for y in _cleaned(self._ranged.multipliers(weights, answer.duals), len(weights)):
                tried.append(Lagrangian(sums.separable, y, np.r_[answer.z, 1]))
                yield tried[-1].least(box)
        if switches.applies("cutoffs"):
            box = Propagation(sums.separable, within(box, sums.closed), weights, ceiling).narrow(
                _PASSES
            )
            box = closed(sums.separable, box, (weights, ceiling), sys.maxsize, sums.check_time)
            yield from (each.least(box) for each in tried)

    def _tilted(self, weights: np.ndarray, accuracy: float, box: np.ndarray) -> list[Answer]:
        """With a cost that favours each column's open side, the true slope is clear of 0.

        That has no least along a ray that costs nothing, so its columns get no tilt.
        """
        tilt = _TILT * (1.0 * np.isinf(box[0]) - np.isinf(box[1]))[:-1]
        for _ in range(_RAYS):
            if not tilt.any():
                break
            answer = self.solved(weights, accuracy, tilt)
            if answer.status != "unbounded":
                return [answer] * (answer.status == "optimal")
            tilt[abs(answer.z) > 1e-9 * abs(answer.z).max()] = 0
        return []

    def solved(self, weights: np.ndarray, accuracy: float, tilt: Any = 0.0) -> Answer:
        sums = self._sums
        if sums.separable.is_linear:
            return self._simplex.solve(weights, self._margins, tilt)
        return interior.solve(
            sums.scaled, weights, self._margins, tilt, accuracy / 4, sums.check_time
        )

    def _lagrangian(self, weights: np.ndarray, answer: Answer) -> Lagrangian:
        y = self._ranged.multipliers(weights, answer.duals)
        return Lagrangian(self._sums.separable, y, np.r_[answer.z, 1])

    def _variants(self, x: np.ndarray) -> np.ndarray:
        """`(n, 3)`, the roundest first. Rows without room between them can only be met exactly."""
        lower, upper, near = self._model.lower, self._model.upper, _NOISE * (1 + abs(x))
        whole, close = np.round(x / _GRID) * _GRID, _MARGINS * (1 + abs(x))
        variants = np.array([np.where(abs(whole - x) < close, whole, x), x])
        for end in (lower, upper):
            variants = np.where(abs(x - end) < [close, near], end, variants)
        return self._model.inside(np.c_[variants.T, x])


def _cleaned(y: np.ndarray, m: int = 0) -> Iterator[np.ndarray]:
    """The multipliers, and then without their noise. The first m are weights, and stay."""
    yield y
    fraction, exponent = np.frexp(y[m:])
    coarse = np.ldexp(np.round(fraction * 2.0**_BITS), exponent - _BITS)
    for share in _NEGLIGIBLE:
        yield np.r_[y[:m], np.where(abs(coarse) > share * abs(coarse).max(initial=0), coarse, 0)]
