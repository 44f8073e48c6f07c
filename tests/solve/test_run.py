"""Tolerances, statuses, limits and the shape of the front."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from families import PARABOLAS, covered, shortfall
from scipy.optimize import LinearConstraint, NonlinearConstraint

import pbbjax
from pbbjax import Constraint

T = np.linspace(0, 2, 401)
PARETO_SET, FRONT = np.c_[T, 0.3 + 0 * T], np.c_[T**2, (T - 2) ** 2]


def assert_true(result, scale=1.0):
    assert result.certified and covered(result, PARETO_SET).all()
    assert shortfall(result.front_bounds / scale, FRONT) <= 1e-12
    assert np.isinf(result.gap).all() or shortfall((result.F - result.gap) / scale, FRONT) <= 1e-12


@pytest.mark.parametrize("scale", [[1, 1], [1e-6, 1e6]])
@pytest.mark.parametrize("rtol", [1e-2, 1e-3])
def test_the_front_is_even_complete_and_small(rtol, scale):
    result = pbbjax.run(PARABOLAS, args=(2.0, np.array(scale, float)), rtol=rtol)
    assert result.success and (result.gap <= rtol * np.ptp(result.F, axis=0)).all()
    assert_true(result, np.array(scale))
    np.testing.assert_allclose(result.F[[0, -1]] / scale, [[0, 4], [4, 0]], atol=4 * rtol)
    assert 0.3 / rtol < len(result.F) < 1.4 / rtol
    steps = abs(np.diff(result.F / scale, axis=0)).sum(axis=1)
    assert steps.max() < 2 * np.median(steps)


def test_absolute_and_mixed_tolerances():
    result = pbbjax.run(PARABOLAS, atol=[0.1, 0.002])
    assert result.success and (result.gap <= [0.1, 0.002]).all()
    result = pbbjax.run(PARABOLAS, atol=[0, 0.5], rtol=[1e-3, 0])
    np.testing.assert_allclose(result.tolerance, [4e-3, 0.5], rtol=0.02)


def test_xtol():
    result = pbbjax.run(PARABOLAS, rtol=0.1, xtol=[0.01, 0.003])
    assert result.success and (result.boxes.upper - result.boxes.lower <= [0.01, 0.003]).all()
    assert_true(result)


def test_a_front_that_is_one_point():
    result = pbbjax.run(PARABOLAS, args=(0.0, np.ones(2)))
    assert result.success and len(result.F) == 1 and (result.gap < 1e-7).all()


@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"max_iterations": 0}, "iteration_limit"),
        ({"max_iterations": 2}, "iteration_limit"),
        ({"max_boxes": 1}, "box_limit"),
        ({"max_boxes": 30}, "box_limit"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda result: result.stats.iterations == 2}, "stopped"),
    ],
)
def test_a_run_that_is_cut_short_is_still_right(limit, status):
    result = pbbjax.run(PARABOLAS, rtol=1e-4, **limit)
    assert result.status == status and not result.success and "resume" in result.message
    assert result.X.shape[1:] == result.F.shape[1:] == result.boxes.lower.shape[1:] == (2,)
    assert_true(result)
    finished = pbbjax.run(PARABOLAS, rtol=1e-3, resume=result)
    assert finished.success and finished.stats.iterations >= result.stats.iterations
    assert_true(finished)


def test_the_callback_sees_true_read_only_results_in_the_users_precision():
    seen = []
    result = pbbjax.run(PARABOLAS, callback=lambda r: seen.append((r, jnp.ones(1).dtype)))
    assert [r.stats.iterations for r, _ in seen] == [record.iteration for record in result.history]
    for partial, dtype in seen:
        assert dtype == np.float32 and not partial.F.flags.writeable
        assert_true(partial)


def test_the_seed_decides_and_global_state_is_left_alone():
    before = np.random.get_state()[1].copy()
    first, second = (pbbjax.run(PARABOLAS, seed=3) for _ in range(2))
    np.testing.assert_array_equal(first.X, second.X)
    np.testing.assert_array_equal(np.random.get_state()[1], before)
    assert jnp.ones(1).dtype == np.float32


def test_jax_debugging_modes_do_not_matter():
    with jax.debug_nans(True), jax.debug_infs(True), jax.numpy_rank_promotion("raise"):
        assert pbbjax.run(PARABOLAS).success


def test_new_args_need_one_trace_and_no_compilation():
    calls = []

    def counted(x, *arguments):
        calls.extend([1] * isinstance(x, jax.core.Tracer))
        return PARABOLAS.objectives(jnp.asarray(x), *arguments)

    pbbjax.run(PARABOLAS)
    result = pbbjax.run(PARABOLAS.replace(objectives=counted), args=(3.0, np.ones(2)), rtol=1e-3)
    assert len(calls) == 1 and result.stats.compile_seconds == 0
    assert result.X[:, 0].max() == pytest.approx(3, abs=0.01)
    pbbjax.certify(PARABOLAS.replace(objectives=counted), [[1, 0.3]])
    assert len(calls) == 2


def test_changed_closed_over_data_is_seen():
    centre = np.array([0.25])
    problem = pbbjax.Problem(lambda x: jnp.cos(40 * x[0]) / 50 + abs(x - centre).sum(), 0, 1)
    for value in (np.pi / 40, 5 * np.pi / 40):
        centre[0] = value
        result = pbbjax.run(problem)
        assert result.success and result.X.shape == (1, 1)
        assert result.F[0, 0] == pytest.approx(-0.02, abs=1e-8)
        assert covered(result, [[value]]).all()


def test_equivalent_regions_all_appear():
    result = pbbjax.run(pbbjax.problems.get("ssw"))
    lean = result.X[:, 0] - result.X[:, 1]
    assert result.success and min((lean > 10).sum(), (lean < -10).sum()) >= 10


def test_five_objectives():
    corners = np.array([[1, 0], [0, 1], [-1, 0], [0, -1], [0.7, 0.7]])
    result = pbbjax.run(lambda x: ((x - corners) ** 2).sum(axis=1), [-2, -2], [2, 2], rtol=0.03)
    inside = np.random.default_rng(0).dirichlet(np.full(5, 0.3), 500) @ corners
    assert result.success and covered(result, inside).all()
    assert shortfall(result.F - result.gap, ((inside[:, None] - corners) ** 2).sum(axis=2)) <= 0


def test_mixed_integers_maximize_and_scipy_constraints():
    result = pbbjax.run(
        lambda x: (x[0] + x[1], x[0] ** 2 + x[2]),
        jnp.array([0, 0, 0]),
        (9.5, 0.5, 1),
        maximize=[True, False],
        integers=[0],
        constraints=[
            LinearConstraint([[2, 0, 0]], ub=8),
            NonlinearConstraint(lambda x: x[2] - x[1], 0, 0),
        ],
    )
    assert result.success and set(result.X[:, 0]) == {0, 1, 2, 3, 4}
    assert abs(result.X[:, 1] - result.X[:, 2]).max() <= 1.000001e-6
    k, t = np.mgrid[0:5, 0:0.5:20j].reshape(2, -1)
    values = np.c_[-k - t, k**2 + t]
    assert shortfall(result.F * [-1, 1] - result.gap, values) <= 0
    assert shortfall(result.front_bounds * [-1, 1], values) <= 0


def test_rings_thick_thin_and_empty():
    def solve(inner, outer):
        def ring(x, inner, outer):
            squared = (x[0] - 0.3) ** 2 + (x[1] - 0.7) ** 2
            return inner - squared, squared - outer

        limits = Constraint(ring, upper=0)
        return pbbjax.run(lambda x, *_: x, [0, 0], 1, constraints=limits, args=(inner, outer))

    for inner, outer in [(0.01, 0.04), (0.04 - 1e-9, 0.04), (-1.0, 1e-12)]:
        result, angle = solve(inner, outer), np.linspace(0, np.pi / 2, 99)
        arc = [0.3, 0.7] - np.sqrt(outer) * np.c_[np.cos(angle), np.sin(angle)]
        assert result.success and covered(result, arc, 1e-15).all()
        assert shortfall(result.F - result.gap, arc) <= 1e-15
    result = solve(0.05, 0.04)
    assert result.status == "infeasible" and result.certified
    assert result.X.shape == result.F.shape == result.boxes.lower.shape == (0, 2)
    result = solve(-1.0, 0.0)  # only the centre is feasible
    assert result.status == "converged" and result.X.tolist() == [[0.3, 0.7]]


def test_a_real_pymoo_front_gets_a_proved_gap():
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems.functional import FunctionalProblem

    rows = [lambda x, i=i: PARABOLAS.objectives(x, *PARABOLAS.args)[i] for i in range(2)]
    theirs = FunctionalProblem(2, rows, xl=PARABOLAS.lower, xu=PARABOLAS.upper)
    found = minimize(theirs, NSGA2(pop_size=30), ("n_gen", 15), seed=1)
    report = pbbjax.certify(PARABOLAS, np.r_[found.X, [[1, 7]]], atol=2e-3)
    t = np.linspace(0, 2, 20001)
    true_gap = shortfall(found.F, np.c_[t**2, (t - 2) ** 2])
    assert report.feasible.tolist() == [True] * len(found.X) + [False]
    assert (report.at_least - 1e-3 <= true_gap).all() and (true_gap <= report.gap).all()
    assert (report.gap <= true_gap + 2.5e-3).all()
    assert np.isinf(pbbjax.certify(PARABOLAS, [[1, 7]], resume=report.result).gap).all()
