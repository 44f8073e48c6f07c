"""Trade-off rates and shifts, against closed forms and fronts that are solved again."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest

import pbbjax
from pbbjax import Constraint, Problem, sensitivity
from pbbjax.results.pricing.multipliers import balance


def outside_circle(x, data):
    return x[0] ** 2 + x[1] ** 2 - data["radius"] ** 2


def stretched(x, data):
    return 1e6 * (x[0] + data["offset"][0]), -1e-6 * (x[1] + data["offset"][1] * x[0])


ARC = Problem(
    stretched,
    [0, 0],
    [2, 2],
    constraints=Constraint(outside_circle, lower=0),
    maximize=[False, True],
    args=({"radius": 1.0, "offset": [0.0, 0.0]},),
)


@pytest.fixture(scope="module")
def arc():
    return pbbjax.run(ARC, rtol=1e-3)


@pytest.fixture
def at(arc):
    """The sensitivity at chosen points of a problem, which saves solving it."""

    def at(problem, X):
        X = np.array(X, float)
        F, _ = problem.evaluate(X)
        flags = np.broadcast_to(problem.maximize, F.shape[1])
        tolerance = np.full(F.shape[1], 1e-3)
        return sensitivity(replace(arc, X=X, F=F, maximize=flags, tolerance=tolerance), problem)

    return at


def test_closed_form_with_maximize_pytree_args_and_scales_far_apart(arc):
    found = sensitivity(arc)
    inner = arc.X.min(axis=1) > 0.02
    x, y = arc.X[inner].T
    assert inner.sum() > 50
    np.testing.assert_allclose(found.rates[inner, 1, 0], 1e-12 * x / y, rtol=1e-6)
    np.testing.assert_allclose(found.rates[inner, 0, 1], 1e12 * y / x, rtol=1e-6)
    np.testing.assert_allclose(found.rates[inner, 0, 0], 1)
    (shifts,) = found.shifts
    np.testing.assert_allclose(shifts["radius"][inner], np.c_[1e6 / x, -1e-6 / y], rtol=1e-6)
    np.testing.assert_allclose(shifts["offset"][inner, 0, 0], 1e6, rtol=1e-6)
    np.testing.assert_allclose(shifts["offset"][inner, 1, 1], -1e-6 * x, rtol=1e-6)
    assert "estimates" in repr(found)


def test_against_finite_differences_of_fronts_solved_again(arc):
    def second_objective(radius, first):
        front = pbbjax.run(ARC, args=({"radius": radius, "offset": [0.0, 0.0]},), rtol=1e-4).F
        return np.interp(first, *front.T)

    found, middle = sensitivity(arc), (arc.F[:, 0] > 2e5) & (arc.F[:, 0] < 8e5)
    first = arc.F[middle, 0]
    shift = (second_objective(1.02, first) - second_objective(0.98, first)) / 0.04
    np.testing.assert_allclose(found.shifts[0]["radius"][middle, 1], shift, rtol=0.01)
    above, below = second_objective(1.0, np.array([first + 2e4, first - 2e4]))
    np.testing.assert_allclose(found.rates[middle, 1, 0], (above - below) / 4e4, rtol=0.02)


def test_points_near_their_bounds_with_an_integer_and_an_index(at):
    def objectives(x, weights, which):
        return x[0] + x[3], weights[which] * (1 - jnp.sqrt(x[0])) + x[1] - x[2] - x[3] / 2

    problem = Problem(objectives, 0, [1, 1, 1, 3], integers=[3], args=([5.0, 2.0], 1))
    first, second = np.array([0.04, 0.25, 0.81, 1.0, 0.5]), [0.999, 0.999, 0.999, 1, 0.999]
    found = at(problem, np.c_[first, [1e-3, 0, 1e-5, 0, 0.3], second, [1, 2, 0, 1, 1]])
    np.testing.assert_allclose(found.rates[:3, 1, 0], -1 / np.sqrt(first[:3]))
    np.testing.assert_allclose(found.shifts[0][:3, 1], np.c_[[0] * 3, 1 - np.sqrt(first[:3])])
    assert np.isnan(found.shifts[1]).all()
    assert np.isnan(found.rates[3:]).all()  # an end of the front, and a point far from it
    assert found.residual[4] > 0.1


def test_three_objectives_on_an_equality(at):
    sphere = Constraint(lambda x, radius: x @ x - radius**2, 0, 0)
    X = np.array([[2, 3, 6], [6, 2, 3], [7, 0, 0]]) / 7
    found = at(Problem(lambda x, _: x, 0, [2] * 3, constraints=sphere, args=(1.0,)), X)
    np.testing.assert_allclose(found.rates[0, 2], [-2 / 6, -3 / 6, 1])
    np.testing.assert_allclose(found.shifts[0][:2], 1 / X[:2], rtol=1e-6)
    assert np.isnan(found.rates[2]).all()


def test_a_kink_has_no_rate(at):
    problem = Problem(lambda x: (x[0], jnp.maximum(2 - 3 * x[0], 1 - x[0])), [0], [1])
    found = at(problem, [[0.49], [0.5], [0.51]])
    np.testing.assert_allclose(found.rates[:, 1, 0], [-3, np.nan, -1])
    assert found.shifts == ()


def test_a_constraint_that_coincides_with_a_bound_has_no_shift(at):
    floor = Constraint(lambda x, least: x[1] - least, lower=0)
    problem = Problem(lambda x, _: (x[0], x[1] - x[0]), 0, [1, 1], constraints=floor, args=(0.0,))
    found = at(problem, [[0.5, 0]])
    assert found.rates[0, 1, 0] == pytest.approx(-1)
    assert np.isnan(found.shifts[0]).all()
    raised = at(problem.replace(args=(0.25,)), [[0.5, 0.25]])
    np.testing.assert_allclose(raised.shifts[0], [[1, 1]])


def test_one_objective_and_only_integers(at):
    problem = Problem(lambda x, a: (x[0] - a) ** 2 + a**3, [-3], [3], args=(2.0,))
    np.testing.assert_allclose(at(problem, [[2.0001]]).shifts[0], [[12]], rtol=1e-3)
    steps = Problem(lambda x: (x[0], -x[0]), [0], [3], integers=[0])
    assert np.isnan(at(steps, [[1], [2]]).rates).all()


def test_an_empty_front(arc):
    found = sensitivity(replace(arc, X=arc.X[:0], F=arc.F[:0]))
    assert found.rates.shape == (0, 2, 2)
    assert found.shifts[0]["offset"].shape == (0, 2, 2)


def test_a_loaded_result_needs_its_own_problem(arc, tmp_path):
    arc.save(tmp_path / "arc.npz")
    loaded = pbbjax.load(tmp_path / "arc.npz")
    np.testing.assert_array_equal(sensitivity(loaded, ARC).rates, sensitivity(arc).rates)
    with pytest.raises(ValueError, match=r"sensitivity\(result, problem\)"):
        sensitivity(loaded)
    with pytest.raises(ValueError, match="3 variables"):
        sensitivity(loaded, pbbjax.problems.get("fonseca"))
    with pytest.raises(ValueError, match="same args"):
        sensitivity(loaded, ARC.replace(args=({"radius": 1.0, "offset": [0.5, 0.0]},)))
    with pytest.raises(TypeError, match="result must be"):
        sensitivity(ARC)


def test_constraints_that_repeat_each_other_still_balance():
    """Their gradients are dependent columns, on which older versions of `nnls` fail."""
    random = np.random.default_rng(0)
    for _ in range(3000):
        columns = random.integers(-1, 2, (4, 5)) + 1e-8 * random.normal(size=(4, 5))
        columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1)
        repeated = np.c_[columns, columns[:, 2:], 2 * columns[:, 2:]]
        assert balance(repeated, 2)[1] == pytest.approx(balance(columns, 2)[1], abs=1e-3)
