"""Whole runs by the method for large convex models, against closed forms and SciPy's solver."""

import numpy as np
import pytest
from fuzzing import trials
from matplotlib.figure import Figure
from scipy import optimize, sparse

import pbbjax
from pbbjax import Constraint, Problem
from pbbjax.graph import switches
from pbbjax.modelling import model


@pytest.fixture(autouse=True)
def _as_large(monkeypatch):
    monkeypatch.setattr(model, "_DENSE", (0, 0))


def assert_reaches(result, values):
    assert result.success and result.certified and not result.assumptions, result.message
    assert all((result.F - result.gap <= value + 1e-9).all(axis=1).any() for value in values)
    assert not result.problem.evaluate(result.X)[1].any()


def linear(costs, matrix, least, most, lower=0, upper=np.inf):
    """The problem, and the values of some weighted sums."""
    rows, ends = optimize.LinearConstraint(matrix, least, most), optimize.Bounds(lower, upper)
    blends = np.random.default_rng(0).dirichlet(np.full(len(costs), 0.3), 12) @ costs
    values = [costs @ optimize.milp(blend, constraints=rows, bounds=ends).x for blend in blends]
    return Problem(
        lambda x: costs @ x, np.zeros(costs.shape[1]) + lower, upper, constraints=rows
    ), values


def store(hours=12):
    """Panels on a small roof, and a battery of any size, which costs no carbon."""
    rng, one, each = np.random.default_rng(0), sparse.eye_array(hours), np.ones((hours, 1))
    sun = np.sin(np.arange(hours) * 2 * np.pi / hours).clip(0).round(3)[:, None]
    later = sparse.eye_array(hours, k=1) + sparse.eye_array(hours, k=1 - hours)
    blocks = [
        [sun, None, one, -one, one, None],
        [None, each, None, None, None, -one],
        [None, None, None, 0.95 * one, -one / 0.95, one - later],
    ]
    bought = np.r_[0, 0, np.ones(hours), np.zeros(3 * hours)]
    costs = np.array([0.3 * bought + np.r_[0.9, 0.2, np.zeros(4 * hours)], 0.4 * bought])
    least, most = (
        np.r_[rng.uniform(5, 15, hours), np.zeros(2 * hours)],
        np.repeat([np.inf, np.inf, 0], hours),
    )
    return linear(
        costs, sparse.block_array(blocks), least, most, 0, np.r_[25, np.full(4 * hours + 1, np.inf)]
    )


def test_an_objective_that_leaves_variables_unlimited():
    problem, values = store()
    assert_reaches(pbbjax.run(problem), values)
    with switches.off("tilts"):
        (sentence,) = pbbjax.run(problem).assumptions
    assert sentence.startswith("Only designs with x1 <= 100000, ")


def test_a_design_beyond_an_assumed_bound_withdraws_it():
    """The front has no end, so each bound that is assumed is passed."""
    problem = Problem(
        lambda x: [
            x[0] ** 2 + (2 * x[1] - 0.3) ** 2 + x[2] ** 2 / 2 + x[0],
            x[2] - 0.3 * x[0] + 0.5,
        ],
        [0, 0.1, -2],
        [np.inf, 3.1, np.inf],
        constraints=Constraint(lambda x: x[1] - np.log1p(x[1]) ** 0.5, upper=-0.2087),
    )
    result = pbbjax.run(problem, rtol=0.03, max_iterations=6)
    assert result.certified and result.assumptions and result.X.max() > 1e7
    assert (result.boxes.upper >= result.X).all()
    further = pbbjax.run(problem, resume=result, start=[[1e20, 0.2, 0]], max_iterations=1)
    assert further.certified and further.X.max() == 1e20 <= further.boxes.upper[0, 0]


def test_inequalities_that_leave_no_room():
    """Whole supplies add up to the demands. With three objectives."""
    matrix = np.r_[np.kron(np.eye(3), np.ones(4)), np.kron(np.ones(3), np.eye(4))]
    least, most = np.r_[[-np.inf] * 3, 3, 5, 7, 9], np.r_[8, 8, 8, [np.inf] * 4]
    problem, values = linear(np.random.default_rng(1).uniform(1, 9, (3, 12)), matrix, least, most)
    assert_reaches(pbbjax.run(problem, rtol=0.05), values)
    tenths = problem.replace(constraints=optimize.LinearConstraint(0.7 * matrix, least, most))
    assert "inequality_tol" in pbbjax.run(tenths, rtol=0.2).message
    assert pbbjax.run(tenths, rtol=0.2, inequality_tol=1e-6).success


def test_distances_from_two_points_without_any_bounds():
    a, b = np.arange(6.0), np.ones(6)
    result = pbbjax.run(
        lambda x: (((x - a) ** 2).sum(), ((x - b) ** 2).sum()), np.full(6, -np.inf), np.inf
    )
    assert len(result.pieces()) == 1 and result.plot_boxes(Figure().subplots()).get_xlim()[1] < 2
    share = np.linspace(0, 1, 200)
    assert_reaches(result, ((a - b) ** 2).sum() * np.c_[share**2, (1 - share) ** 2])


def test_one_objective_with_logarithms():
    """The best shares are in proportion to the weights."""
    weights = np.arange(1.0, 9)
    budget = Constraint(lambda x: x.sum(), 72, 72)
    result = pbbjax.run(
        lambda x: weights @ np.log(x), np.zeros(8), np.inf, constraints=budget, maximize=True
    )
    best = weights @ np.log(2 * weights)
    assert (
        result.success
        and result.F[0, 0] - 1e-5 <= best <= result.F[0, 0] + result.gap[0] < best + 1e-2
    )


def test_a_resumed_run_repeats_an_unbroken_one(tmp_path):
    problem = store()[0]
    whole = pbbjax.run(problem)
    pbbjax.run(problem, max_iterations=3).save(tmp_path / "part.npz")
    resumed = pbbjax.run(problem, resume=tmp_path / "part.npz")
    assert np.array_equal(whole.X, resumed.X) and np.array_equal(whole.gap, resumed.gap)
    closer = pbbjax.run(problem, resume=resumed, rtol=3e-3)
    assert closer.success and (closer.gap < 0.5 * whole.gap).all()
    assert pbbjax.run(problem, time_limit=0).status == "time_limit"


def test_a_curved_model_of_middle_size_is_not_split_unless_that_is_asked_for(monkeypatch):
    monkeypatch.setattr(model, "_DENSE", (99, 99))
    monkeypatch.setattr(model, "_CURVED", 2)
    budget = Constraint(sum, upper=3)
    problem = Problem(lambda x: (sum(x * x), -sum(x)), np.zeros(3), np.inf, constraints=budget)
    result = pbbjax.run(problem, rtol=0.1)
    assert result.success and np.isinf(result.boxes.upper).all()
    split = pbbjax.run(problem, resume=result, xtol=2, max_iterations=0)
    assert split.certified and np.isfinite(split.boxes.upper).all()
    assert result.X[0].tolist() in split.X.tolist()
    assert np.isfinite(
        pbbjax.run(problem, resume=split, rtol=1, max_iterations=0).boxes.upper
    ).all()


def test_certify_and_refine():
    problem = store()[0]
    result = pbbjax.run(problem)
    ends = pbbjax.certify(problem, result.X[[0, -1]], resume=result)
    assert (
        ends.feasible.all()
        and (ends.at_least > 5 * result.gap).all()
        and (ends.at_least <= ends.gap).all()
    )
    row = len(result.F) // 2
    best = result.refine("f0", within={"f1": result.F[row, 1]})
    assert best.success and -1e-4 <= result.F[row, 0] - best.F[0, 0] <= result.gap[0]


@pytest.mark.parametrize("power", [1, 2])
def test_prices_are_the_gains_of_solving_again(power):
    def stated(demand=6.0, most=2.0):
        need = Constraint(lambda x: x[0] + x[1] + x[2], lower=demand, name="demand")
        costs = np.array([[1, 4, 0.5], [-5, -2, -1]])
        return Problem(
            lambda x: costs @ x**power,
            [0, 0, 0],
            [9, 9, 1] * np.array([1, 1, most / 2]),
            constraints=need,
            maximize=[False, True],
        )

    result = pbbjax.run(stated(), rtol=0.1)
    row = len(result.F) // 2
    prices = {each.name: each.price["f0"] for each in result.explain(row).limits}

    def least(**changes):
        return result.refine(
            "f0", {"f1": result.F[row, 1]}, problem=stated(**changes), atol=1e-5
        ).F[0, 0]

    wanted = {"demand": least(demand=6.01), "x2": least(most=2.02)}
    assert prices == pytest.approx(
        {name: (value - least()) / 0.01 for name, value in wanted.items()}, rel=0.03
    )


@pytest.mark.parametrize("power", [1, 2])
def test_a_conflict_is_named(power):
    constraints = {
        "small": Constraint(lambda x: x[0] ** power + x[1] ** power, upper=1),
        "idle": Constraint(lambda x: x[2] - x[0], upper=5),
        "large": Constraint(lambda x: x[0] + 2 * x[1], lower=3),
    }
    result = pbbjax.run(lambda x: (x[0], x[2]), np.zeros(3), 9, constraints=constraints)
    assert (
        result.status == "infeasible" and result.certified and result.conflict == ("small", "large")
    )


def test_a_front_without_an_end_is_refused():
    with pytest.raises(ValueError, match="upper bound of 'x1' must be finite"):
        pbbjax.run(
            lambda x: (x[0], x[0] - x[1]), [0, 0], [1, np.inf], constraints=Constraint(sum, lower=1)
        )


def test_random_convex_models():
    assert sum(trials.convex_model(seed)["converged"] for seed in (6, 45, 112)) >= 3
