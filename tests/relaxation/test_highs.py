"""HiGHS beside the user's own use of it, and under the clock."""

import highspy
import numpy as np
import pytest

import pbbjax
from pbbjax.relaxation import highs, programs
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


@pytest.mark.parametrize("method", ["solve", "dive"])
def test_no_program_is_solved_once_the_time_is_up(method, nodes_alone, monkeypatch):
    real, solve, up, late = getattr(programs.Programs, method), highs.Solver.solve, [], []
    monkeypatch.setattr(programs.Programs, method, lambda *given: up.append(1) or real(*given))
    monkeypatch.setattr(highs.Solver, "solve", lambda *given: late.extend(up) or solve(*given))
    monkeypatch.setattr(Engine, "overdue", property(lambda _: bool(up)))
    worth, weight = np.random.default_rng(0).integers(10, 99, (2, 2, 20))
    room = pbbjax.Constraint(lambda x: weight @ x, upper=500)
    result = pbbjax.run(lambda x: -worth @ x, [0] * 20, 1, integers=range(20), constraints=room)
    assert result.status == "time_limit" and not late
