"""Weighted sums of a linear model, by HiGHS's simplex method. Nothing rests on its answers."""

import contextlib
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus

from pbbjax.relaxation import highs
from pbbjax.relaxation.convex.ranged import Answer, Ranged

_OPTIONS = highs.SIMPLEX | {"large_matrix_value": 1e100}
_STATUSES = np.array([highspy.HighsBasisStatus(i) for i in range(5)], object)


class Simplex:
    """It starts from `basis`, unless that is empty, and then from its last one."""

    def __init__(self, ranged: Ranged, basis: np.ndarray, check_time: Callable[[], Any]) -> None:
        self._ranged, self._basis, self._clock = ranged, basis, highs.Clock(check_time)
        self._highs: Any = None

    @property
    def basis(self) -> np.ndarray:
        """The status of each column and row."""
        found = self._highs and self._highs.getBasis()
        if not (found and found.valid):
            return self._basis
        return np.array(list(map(int, [*found.col_status, *found.row_status])), np.int8)

    def solve(self, weights: np.ndarray, margins: np.ndarray, tilt: Any = 0.0) -> Answer:
        """`tilt` `(columns,)` is added to the costs, in units of a usual one."""
        ranged, (rows, columns) = self._ranged, self._ranged.matrix.shape
        cost = weights @ ranged.costs
        usual = np.exp(np.log(abs(cost[cost != 0])).mean()) if cost.any() else 1.0
        answer = Answer("failed", np.zeros(columns), np.zeros(rows))
        with highs.solvers(0), contextlib.suppress(*highs.FAULTS):
            self._load(cost / usual + tilt, *ranged.limits(margins))
            self._highs.cbSimplexInterrupt.subscribe(self._clock)
            self._highs.run()
            answer = self._answer(usual) or answer
            self._highs.cbSimplexInterrupt.clear()  # that cycle would keep all its memory
        self._clock.raise_again()
        return answer

    def _load(self, cost: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        matrix, (rows, columns) = self._ranged.matrix, self._ranged.matrix.shape
        if self._highs:
            self._highs.changeColsCost(columns, np.arange(columns, dtype=np.int32), cost)
            self._highs.changeRowsBounds(rows, np.arange(rows, dtype=np.int32), low, high)
            return
        self._highs = highspy.Highs()
        solver: Any = self._highs  # its type stubs lack some methods
        limit = {"simplex_iteration_limit": highs.PIVOTS_PER_ROW * (rows + columns) + 100}
        for name, value in (_OPTIONS | limit).items():
            solver.setOptionValue(name, value)
        sizes = columns, rows, matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, 0.0
        entries = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data
        ends = *self._ranged.box, low, high
        solver.passModel(*sizes, cost, *ends, *entries, np.zeros(columns, np.int32))
        if len(self._basis) == rows + columns:
            start, statuses = highspy.HighsBasis(), _STATUSES[self._basis].tolist()
            start.col_status, start.row_status = statuses[:columns], statuses[columns:]
            start.alien = False
            solver.setBasis(start)

    def _answer(self, usual: float) -> Answer | None:
        status, (rows, columns) = self._highs.getModelStatus(), self._ranged.matrix.shape
        if status == HighsModelStatus.kInfeasible:
            _, found, ray = self._highs.getDualRay()
            return Answer("infeasible", np.zeros(columns), -ray if found else np.zeros(rows))
        if status == HighsModelStatus.kUnbounded:
            _, found, ray = self._highs.getPrimalRay()
            return Answer("unbounded", ray if found else np.zeros(columns), np.zeros(rows))
        solution = self._highs.getSolution()
        # HiGHS says "unknown" of a solution that misses our fine tolerances by a little.
        if status in (HighsModelStatus.kOptimal, HighsModelStatus.kUnknown) and solution.dual_valid:
            duals = -usual * np.array(solution.row_dual)
            return Answer("optimal", np.array(solution.col_value), duals)
        return None
