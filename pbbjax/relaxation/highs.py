"""HiGHS, for small programs. Nothing rests on its answers, so a call that fails only gives none."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import highspy
import numpy as np
from highspy import HighsBasisStatus, HighsModelStatus

SIMPLEX: dict[str, Any] = {
    "output_flag": False,
    "solver": "simplex",
    "parallel": "off",
    "threads": 1,
    "simplex_dual_edge_weight_strategy": 1,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
# Presolve would cost more than most of these programs, and withhold rays.
_OPTIONS = SIMPLEX | {"presolve": "off"}
# Only the search itself. On programs of this size the rest costs more than it saves.
_MIP_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "mip_max_nodes": 100,
    "mip_rel_gap": 0.0,
    "mip_improving_solution_save": True,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 1,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
PIVOTS_PER_ROW = 20  # a limit that does not depend on the clock
_SLICE = 0.3  # estimated seconds of pivots, after which the simplex method pauses for the clock
FAULTS = (RuntimeError, ValueError, IndexError, OverflowError, MemoryError)  # from C++

AT_LOWER, BASIC, AT_UPPER = range(3)
_STATUSES = np.array([HighsBasisStatus.kLower, HighsBasisStatus.kBasic, HighsBasisStatus.kUpper])

# Seconds, roughly, that are charged for a solution, and for each pivot's pass over an entry.
_SOLVE_COST, _PIVOT_COST, _ENTRY_COST = 2e-4, 5e-6, 3e-9
_MIP_COST, _MIP_PIVOT_COST = 8e-3, 1e-4


class Answer(NamedTuple):
    point: np.ndarray | None  # (columns,), if it is optimal
    duals: np.ndarray | None  # (rows,), of the last basis, or the ray of an infeasible program
    infeasible: bool
    cost: float  # an estimate of the seconds spent, which does not depend on the clock


class Solver:
    """One linear program, to be minimised. Rows are given as `starts`, `columns` and `entries`."""

    def __init__(self) -> None:
        self._highs: Any = highspy.Highs()  # its type stubs lack some methods
        self._columns = self._rows = 0
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)

    def load(
        self, cost: np.ndarray, *ends: np.ndarray, rows: tuple[np.ndarray, ...], scale: bool = False
    ) -> None:
        """`ends` are the lower and upper ones of the columns, and then of the rows.

        With `scale`, HiGHS equilibrates the program.
        """
        self._highs.setOptionValue("simplex_scale_strategy", 2 if scale else 0)
        self._columns, self._rows = len(cost), len(rows[0])
        sizes = self._columns, self._rows, len(rows[1]), int(highspy.MatrixFormat.kRowwise), 1, 0.0
        with contextlib.suppress(*FAULTS):
            self._highs.passModel(*sizes, cost, *ends, *rows, np.zeros(len(cost), np.int32))

    def add(self, lower: np.ndarray, rows: tuple[np.ndarray, ...]) -> None:
        self._rows += len(lower)
        with contextlib.suppress(*FAULTS):
            self._highs.addRows(len(lower), lower, np.full(len(lower), np.inf), len(rows[1]), *rows)

    def aim(self, upper: np.ndarray, columns: np.ndarray, cost: np.ndarray) -> None:
        """Sets the upper ends of the first rows, and the cost of some columns."""
        first = np.arange(len(upper), dtype=np.int32)
        with contextlib.suppress(*FAULTS):
            self._highs.changeRowsBounds(len(upper), first, np.full(len(upper), -np.inf), upper)
            self._highs.changeColsCost(len(columns), columns, cost)

    def confine(self, column: int, lower: float, upper: float) -> None:
        with contextlib.suppress(*FAULTS):
            self._highs.changeColBounds(column, lower, upper)

    def start_from(self, columns: np.ndarray, rows: np.ndarray) -> None:
        """Each column and row is `AT_LOWER`, `BASIC` or `AT_UPPER`. HiGHS mends a wrong count."""
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = _STATUSES[columns].tolist(), _STATUSES[rows].tolist()
        basis.alien = bool((columns == BASIC).sum() + (rows == BASIC).sum() != len(rows))
        basis.valid = True
        with contextlib.suppress(*FAULTS):
            self._highs.setBasis(basis)

    def basis(self) -> tuple[np.ndarray, np.ndarray] | None:
        """After an optimal solution, the columns that are basic and the rows that are not."""
        with contextlib.suppress(*FAULTS):
            status, basic = self._highs.getBasicVariables()
            if status == highspy.HighsStatus.kOk and len(basic) == self._rows:
                tight = np.ones(self._rows, bool)
                tight[-1 - basic[basic < 0]] = False
                return basic[basic >= 0], np.flatnonzero(tight)
        return None

    def solve(self, check_time: Callable[[], Any] = bool) -> Answer:
        highs, point, duals, infeasible, cost = self._highs, None, None, False, _SOLVE_COST
        with contextlib.suppress(*FAULTS):
            per_pivot = _PIVOT_COST + _ENTRY_COST * highs.getNumNz()
            most, at_a_time = PIVOTS_PER_ROW * self._rows + 100, int(_SLICE / per_pivot) + 10
            for done in range(0, most, at_a_time):
                check_time()
                cost += (self._pivot(min(at_a_time, most - done)) + 5) * per_pivot
                if (status := highs.getModelStatus()) != HighsModelStatus.kIterationLimit:
                    break
            infeasible = status == HighsModelStatus.kInfeasible
            if not infeasible:
                solution = highs.getSolution()
                point = solution.col_value if status == HighsModelStatus.kOptimal else None
                duals = solution.row_dual
            else:  # this may solve again, under the same limit
                _, found, ray = highs.getDualRay()
                duals = ray if found else None
        return Answer(_sized(point, self._columns), _sized(duals, self._rows), infeasible, cost)

    def _pivot(self, most: int) -> int:
        """Goes on from the last basis, and says for how many pivots."""
        self._highs.setOptionValue("simplex_iteration_limit", most)
        self._highs.run()
        known, pivots = self._highs.getInfoValue("simplex_iteration_count")
        return max(pivots, 0) if known == highspy.HighsStatus.kOk else 0  # else any number

    def clear(self) -> bool:
        """Whether it can be used again."""
        with contextlib.suppress(*FAULTS):
            self._highs.clearModel()
            return True
        return False


class Clock:
    """A callback that ends a solution once `check_time` raises. No error can pass through HiGHS."""

    def __init__(self, check_time: Callable[[], Any]) -> None:
        self._check_time = check_time
        self._raised: BaseException | None = None

    def __call__(self, event: Any) -> None:
        try:
            self._check_time()
        except BaseException as error:
            self._raised = self._raised or error
            event.interrupt()

    def raise_again(self) -> None:
        if self._raised:
            raise self._raised


def integer_points(
    cost: np.ndarray,
    *ends: np.ndarray,
    rows: tuple[np.ndarray, ...],
    integer: np.ndarray,
    gap: float,
    check_time: Callable[[], Any],
) -> tuple[np.ndarray, float]:
    """Ever better points `(columns, N)` from a short branch and cut, and its estimated seconds.

    The program is given as to `Solver.load`. The search ends at an absolute `gap`, or after so
    many nodes. The clock can only abandon it.
    """
    highs: Any = highspy.Highs()
    found: list[list[float]] = []
    clock = Clock(check_time)
    sizes = len(cost), len(rows[0]), len(rows[1]), int(highspy.MatrixFormat.kRowwise), 1, 0.0
    spent = _MIP_COST
    with solvers(0), contextlib.suppress(*FAULTS):
        for name, value in (_MIP_OPTIONS | {"mip_abs_gap": gap}).items():
            highs.setOptionValue(name, value)
        highs.passModel(*sizes, cost, *ends, *rows, integer.astype(np.int32))
        highs.cbMipInterrupt.subscribe(clock)
        highs.run()
        found = [solution.col_value for solution in highs.getSavedMipSolutions()]
        found += [highs.getSolution().col_value] * highs.getSolution().value_valid
        info = highs.getInfo()
        if info.valid:
            pivots = max(info.simplex_iteration_count, 0)
            spent += pivots * (_MIP_PIVOT_COST + _ENTRY_COST * len(rows[1]))
    clock.raise_again()
    points = [point for point in found if len(point) == len(cost)]
    return np.array(points).reshape(-1, len(cost)).T, spent


_idle: list[Solver] = []


@contextlib.contextmanager
def solvers(count: int) -> Iterator[list[Solver]]:
    """Making one takes as long as a small program, so they are used again."""
    taken: list[Solver] = []
    with contextlib.suppress(IndexError):
        while len(taken) < count:
            taken.append(_idle.pop())
    taken += [Solver() for _ in range(count - len(taken))]
    # The first solve in a thread fixes `threads` there, and any that asks for another count fails.
    # So neither may the user's count outlast into our programs, nor ours into theirs.
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield taken
    finally:
        highspy.Highs.resetGlobalScheduler(True)
        _idle.extend([solver for solver in taken if solver.clear()])


def _sized(values: Any, size: int) -> np.ndarray | None:
    """None also where HiGHS has refused a part of the program."""
    return np.asarray(values) if values is not None and len(values) == size else None
