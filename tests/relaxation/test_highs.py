"""HiGHS beside the user's own use of it, and under the clock."""

from functools import partial

import highspy
import numpy as np
import pytest

import pbbjax
from pbbjax.relaxation import highs, linear_programs
from pbbjax.search.engine import Engine


def users_solve(threads):
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", threads)
    solver.addVar(0, 1)
    return solver.run() == highspy.HighsStatus.kOk


def test_neither_side_fixes_the_others_threads():
    for threads in (3, 2):
        assert users_solve(threads)
        with highs.solvers(1) as (solver,):
            row = np.zeros(1, np.int32), np.zeros(1, np.int32), np.ones(1)
            solver.load(np.ones(1), *np.array([[0.0], [9], [2], [9]]), rows=row)
            assert solver.solve().point.tolist() == [2]
    assert users_solve(4)


def test_a_long_program_pauses_for_the_clock_and_goes_on(monkeypatch):
    random, n = np.random.default_rng(0), 80
    entries, cost = random.random(n * n), -random.random(n)
    rows = np.arange(0, n * n, n, dtype=np.int32), np.tile(np.arange(n, dtype=np.int32), n), entries
    ends = np.zeros(n), np.ones(n), np.zeros(n), np.full(n, n / 8)
    values, pauses = [], []
    for seconds in (1e3, 0):
        monkeypatch.setattr(highs, "_SLICE", seconds)
        with highs.solvers(1) as (solver,):
            solver.load(cost, *ends, rows=rows)
            values.append(cost @ solver.solve(partial(pauses.append, seconds)).point)
    assert values[0] == pytest.approx(values[1]) and pauses.count(1e3) == 1 < pauses.count(0)


def test_no_program_is_solved_once_the_time_is_up(nodes_alone, monkeypatch):
    real, pivot, up, late = linear_programs.LinearPrograms.solve, highs.Solver._pivot, [], []
    monkeypatch.setattr(
        linear_programs.LinearPrograms, "solve", lambda *given: up.append(1) or real(*given)
    )
    monkeypatch.setattr(highs.Solver, "_pivot", lambda *given: late.extend(up) or pivot(*given))
    monkeypatch.setattr(Engine, "overdue", property(lambda _: bool(up)))
    worth, weight = np.random.default_rng(0).integers(10, 99, (2, 2, 20))
    room = pbbjax.Constraint(lambda x: weight @ x, upper=500)
    result = pbbjax.run(lambda x: -worth @ x, [0] * 20, 1, integers=range(20), constraints=room)
    assert result.status == "time_limit" and not late
