"""Whole runs on linear, convex and integer models, against enumeration and closed forms."""

import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from families import covered, shortfall
from fuzzing import trials
from scipy.optimize import LinearConstraint, linprog, milp, minimize
from scipy.special import softmax

import pbbjax
from pbbjax import Constraint

N = 12
RANDOM = np.random.default_rng(1)
LOADINGS = RANDOM.normal(size=(N + 3, N)) / 10
COVARIANCE, MEAN = LOADINGS.T @ LOADINGS + np.eye(N) / 100, RANDOM.uniform(0, 0.1, N)
ROOT = np.linalg.cholesky(COVARIANCE).T
WHOLE = Constraint(jnp.sum, 1, 1)


def efficient():
    """Portfolios of least variance, where short sales are allowed."""
    both = np.c_[np.ones(N), MEAN]
    solved = np.linalg.solve(COVARIANCE, both)
    return np.c_[np.ones(60), np.linspace(0.03, 0.12, 60)] @ np.linalg.solve(
        both.T @ solved, solved.T
    )


RISKS = {
    "form": lambda w: w @ COVARIANCE @ w,
    "root of a form": lambda w: jnp.sqrt(w @ COVARIANCE @ w),
    "norm": lambda w: jnp.linalg.norm(ROOT @ w),
    "outer product": lambda w: 1e6 * jnp.sum(COVARIANCE * jnp.outer(w, w)),
    "double loop": lambda w: sum(
        COVARIANCE[i, j] * w[i] * w[j] for i in range(N) for j in range(N)
    ),
}


@pytest.mark.parametrize("name", RISKS)
def test_a_convex_model_closes_with_hardly_a_split(name):
    limits = [WHOLE, Constraint(lambda w: MEAN @ w, upper=0.12)]
    problem = pbbjax.Problem(lambda w: (RISKS[name](w), -MEAN @ w), [-2] * N, 2, constraints=limits)
    result = pbbjax.run(problem, max_iterations=6)
    assert result.success and result.stats.boxes <= 15
    assert shortfall(result.F - result.gap, problem.evaluate(efficient())[0]) <= 0
    assert problem.evaluate(result.X)[1].max() == 0


FEATURES, OBSERVED = RANDOM.normal(size=(20, N)), 3 * RANDOM.normal(size=20)
LOSSES = {
    "huber": lambda r: jnp.where(abs(r) <= 1, 0.5 * r**2, abs(r) - 0.5).sum(),
    "logistic": lambda r: jnp.log1p(jnp.exp(r)).sum(),
    "logsumexp": jax.nn.logsumexp,
}


@pytest.mark.parametrize("name", LOSSES)
def test_a_convex_loss_against_a_local_solver(name, nodes_alone):
    def f(x):
        return LOSSES[name](FEATURES @ x - OBSERVED), x @ x

    with jax.enable_x64(True):
        both = jax.jit(jax.value_and_grad(lambda x, weight: f(x)[0] + weight * f(x)[1]))
        x = [minimize(both, np.zeros(N), (w,), jac=True).x for w in np.geomspace(1, 50, 12)]
    problem = pbbjax.Problem(f, [-2] * N, 2, constraints=Constraint(lambda x: x @ x, upper=9))
    result, (values, violation) = pbbjax.run(problem, max_iterations=8), problem.evaluate(x)
    assert result.success and shortfall(result.F - result.gap, values[violation == 0]) <= 0


def test_entropy_against_the_softmax():
    problem = pbbjax.Problem(lambda w: (w @ jnp.log(w), -MEAN @ w), [0] * N, 1, constraints=WHOLE)
    result = pbbjax.run(problem, rtol=0.02, max_iterations=40)
    best = softmax(np.geomspace(1, 500, 30)[:, None] * MEAN, axis=1)
    assert result.success and shortfall(result.F - result.gap, problem.evaluate(best)[0]) <= 0


@pytest.mark.parametrize("threshold", [0, 1e-6])
def test_fixed_charges_against_enumeration(threshold, nodes_alone):
    fixed, *rates = np.random.default_rng(0).uniform([[5], [1], [1]], [[20], [3], [3]], (3, 7))
    problem = pbbjax.Problem(
        lambda x: (fixed @ (x > threshold) + rates[0] @ x, rates[1] @ x),
        [0] * 7,
        10,
        constraints=Constraint(jnp.sum, lower=25),
    )
    values, violation = problem.evaluate(list(itertools.product([0, 5, 10], repeat=7)))
    result = pbbjax.run(problem, max_iterations=30)
    assert result.success and shortfall(result.F - result.gap, values[violation == 0]) <= 0


def test_steps_whose_best_points_lie_just_on_them(nodes_alone):
    hire, *rates = np.random.default_rng(2).uniform([[8], [1], [1]], [[70], [9], [9]], (3, 6))
    problem = pbbjax.Problem(
        lambda x: (hire @ jnp.ceil(x / 5) + rates[0] @ x, rates[1] @ x),
        [0] * 6,
        20,
        constraints=Constraint(jnp.sum, lower=50),
    )
    values, violation = problem.evaluate(list(itertools.product(range(0, 21, 5), repeat=6)))
    result = pbbjax.run(problem, max_iterations=30)
    assert result.success and shortfall(result.F - result.gap, values[violation == 0]) <= 0


@pytest.mark.parametrize("seed", [24, 72])
def test_rounded_sums_against_their_integer_program(seed, nodes_alone):
    random = np.random.default_rng(seed)
    n, k = random.integers(4, 9), random.integers(3, 7)
    use = (random.uniform(0.2, 2, (k, n)) * (random.random((k, n)) < 0.6)).round(2)
    price = random.uniform(0.5, 3, k).round(2)
    gain = (price @ use * random.uniform(0.7, 1.3, n)).round(2)
    best = milp(
        np.r_[-gain, price],
        constraints=LinearConstraint(np.c_[use, -np.eye(k)], ub=-1e-4),
        integrality=np.arange(n + k) >= n,
        bounds=(0, np.r_[np.full(n, 2), np.full(k, 99)]),
    )
    problem = pbbjax.Problem(lambda x: price @ jnp.ceil(use @ x) - gain @ x, [0] * n, 2)
    result = pbbjax.run(problem, atol=0.01, rtol=0, max_iterations=15)
    values, _ = problem.evaluate([best.x[:n].clip(0, 2)])
    assert result.certified and shortfall(result.F - result.gap, values) <= 0
    assert result.gap[0] < price.min(), result.gap  # less than one step of the cheapest sum


def test_a_count_of_nonzeros_against_all_subsets(nodes_alone):
    features = FEATURES[:, :6]
    problem = pbbjax.Problem(
        lambda x: (jnp.sum((features @ x - OBSERVED) ** 2), jnp.sum(abs(x) > 1e-3)), [-4] * 6, 4
    )
    fits = [np.linalg.lstsq(features * used, OBSERVED)[0] for used in np.ndindex(*[2] * 6)]
    result = pbbjax.run(problem, max_iterations=30)
    assert result.success and shortfall(result.F - result.gap, problem.evaluate(fits)[0]) <= 0


def test_the_mean_of_the_worst_losses_against_its_linear_program(nodes_alone):
    losses = np.random.default_rng(0).normal(size=(16, N)) / 5 - MEAN
    problem = pbbjax.Problem(
        lambda w: (jnp.sort(losses @ w)[-4:].mean(), -MEAN @ w), [0] * N, 1, constraints=WHOLE
    )
    excess, total = np.c_[losses, -np.ones(16), -np.eye(16)], [np.r_[np.ones(N), np.zeros(17)]]
    bounds = [(0, 1)] * N + [(None, None)] + [(0, None)] * 16
    costs = (np.r_[-k * MEAN, 1, np.full(16, 0.25)] for k in np.geomspace(0.1, 50, 12))
    best = [linprog(c, excess, np.zeros(16), total, [1], bounds).x[:N].clip(0, 1) for c in costs]
    result = pbbjax.run(problem, max_iterations=8)
    assert result.success and shortfall(result.F - result.gap, problem.evaluate(best)[0]) <= 0


def test_weights_that_are_divided_by_their_sum(nodes_alone):
    def f(w):
        return w @ COVARIANCE @ w, -MEAN @ w

    with jax.enable_x64(True):
        slope = jax.jit(jax.value_and_grad(lambda w, k: f(w)[0] + k * f(w)[1]))
        options = {"bounds": [(0, 1)] * N, "constraints": LinearConstraint(np.ones(N), 1, 1)}
        best = [minimize(slope, MEAN, (k,), jac=True, **options).x for k in (0, 0.1, 0.3, 1, 9)]
    problem = pbbjax.Problem(lambda x: f(x / x.sum()), [0] * N, 1)
    result = pbbjax.run(problem, max_iterations=8)
    assert result.success and shortfall(result.F - result.gap, problem.evaluate(best)[0]) <= 0


def test_a_pole_that_a_constraint_rules_out_leaves_a_finite_gap(nodes_alone):
    def film(x):
        return x[0] / (x[1] - 0.3) - 0.1

    limit = Constraint(film, lower=0.5)
    problem = pbbjax.Problem(lambda x: (x[0] / film(x) ** 3, -x[1]), [0.1, 0], 1, constraints=limit)
    result = pbbjax.run(problem, max_iterations=40)
    values, violation = problem.evaluate(np.random.default_rng(0).random((5000, 2)))
    assert result.success and shortfall(result.F - result.gap, values[violation == 0]) <= 0


def knapsack(seed, step):
    random = np.random.default_rng(seed)
    weight, profit = random.integers(5, 60, N), random.integers(5, 60, (2, N)) * step
    room = Constraint(lambda x: weight @ x, upper=weight.sum() // 2)
    problem = pbbjax.Problem(lambda x: -profit @ x, [0] * N, 1, integers=range(N), constraints=room)
    x = np.array(list(itertools.product([0.0, 1.0], repeat=N)))
    x = x[x @ weight <= room.upper]
    x = x[moocore.is_nondominated(x @ -profit.T, keep_weakly=True)]
    return problem, x, x @ -profit.T


@pytest.mark.parametrize(("seed", "step"), [(0, 1), (1, 1), (2, 0.25), (3, 1000), (4, 0.1)])
def test_a_knapsack_against_enumeration(seed, step, nodes_alone):
    problem, x, values = knapsack(seed, step)
    for limit in (2, 5, None):
        result = pbbjax.run(problem, atol=step / 2, max_iterations=limit)
        assert np.isfinite(result.gap).all()
        assert shortfall(result.F - result.gap, values) <= 1e-9 and covered(result, x).all()
    assert result.success and shortfall(result.F, values) <= 1e-9
    assert (result.gap < 1e-300).all() or step == 0.1


def test_whole_objectives_do_not_hide_a_missing_point():
    problem, x, values = knapsack(0, 1)
    for i in range(len(x)):
        report = pbbjax.certify(problem, np.delete(x, i, axis=0), atol=0.5)
        true = shortfall(np.delete(values, i, axis=0), values)
        assert (true <= report.gap).all() and (report.gap <= true + 1e-9).all()


def test_three_objectives_and_a_resume_that_repeats_the_run(tmp_path):
    centres = np.eye(N)[:3] * 2
    problem = pbbjax.Problem(
        lambda x: ((x - centres) ** 2).sum(axis=1),
        [-3] * N,
        3,
        constraints=Constraint(jnp.sum, 2, 2),
    )
    whole = pbbjax.run(problem, rtol=0.03)
    optimal = np.random.default_rng(0).dirichlet([0.5] * 3, 300) @ centres
    assert whole.success and shortfall(whole.F - whole.gap, problem.evaluate(optimal)[0]) <= 0
    assert whole.stats.iterations > 1
    pbbjax.run(problem, rtol=0.03, max_iterations=1, checkpoint=tmp_path / "half.npz")
    np.testing.assert_array_equal(pbbjax.run(problem, resume=tmp_path / "half.npz").X, whole.X)


PLAN = pbbjax.Problem(
    lambda x, price: (price * x[0] + x[1] + 3 * x[2], x[1] * 2 + x[0] / 2),
    [0, 0, 0],
    np.inf,
    constraints=LinearConstraint([[1, 1, 1]], 4, 4),
    args=(2.0,),
)
CORNERS = np.array([[4.0, 8], [8, 2], [12, 0]])


def test_constraints_stand_in_for_infinite_bounds():
    result = pbbjax.run(PLAN, xtol=0.5)
    assert result.success and shortfall(result.F - result.gap, CORNERS) <= 0
    assert (result.boxes.upper - result.boxes.lower <= 0.5).all()
    assert covered(result, np.array([[2.0, 2, 0], [2, 0, 2]]), 2e-6).all()
    rates = pbbjax.sensitivity(result).rates[:, 1, 0]
    np.testing.assert_allclose(np.nanmedian(rates[result.F[:, 0] < 8]), -1.5, rtol=1e-6)
    disc = Constraint(lambda x: (x[0] - 1) ** 2 + jnp.exp(x[1]) + x[1] ** 2, upper=5)
    assert pbbjax.run(lambda x: x[0], [-np.inf] * 2, np.inf, constraints=disc).success
    impossible = pbbjax.run(PLAN.replace(constraints=LinearConstraint([[1, 1, 1]], ub=-1)))
    assert impossible.status == "infeasible"


def test_points_land_on_bilinear_equalities():
    """On x y = 1 and y z = 2, the front of (x + z, y) is 3 / y against y."""
    both = Constraint(lambda x: (x[0] * x[1], x[1] * x[2]), [1, 2], [1, 2])
    result = pbbjax.run(lambda x: (x[0] + x[2], x[1]), [0.1, 0.5, 0.1], [9, 3, 9], constraints=both)
    y = np.linspace(0.5, 3, 99)
    assert result.success and shortfall(result.F - result.gap, np.c_[3 / y, y]) <= 0
    np.testing.assert_allclose(result.F.prod(axis=1), 3, rtol=1e-5)


def test_columns_without_finite_ranges_lose_no_node(nodes_alone):
    def entropy(x):
        u = x[0] + x[1]
        return jnp.where(u * jnp.log(u) > 0, x[0] / u, 0) + u * jnp.log(u), x[0]

    problem = pbbjax.Problem(entropy, [-1, -1], 1)
    values, violation = problem.evaluate(np.random.default_rng(0).uniform(-1, 1, (2000, 2)))
    for limit in (1, 3, 12):
        result = pbbjax.run(problem, max_iterations=limit)
        assert result.certified and shortfall(result.front_bounds, values[violation == 0]) <= 0


@pytest.mark.parametrize("seed", range(3))
def test_random_models(seed, nodes_alone):
    assert trials.model(seed)["certificates"] == 1


@pytest.mark.parametrize("seed", range(3))
def test_random_steps_and_kinks(seed, nodes_alone):
    assert trials.step(seed)["witnesses"] > 0


def test_a_blend_against_a_grid():
    """Its products of shares are multiplied by the equality that they sum to 1."""
    synergy, price = np.random.default_rng(2).normal(size=(4, 4)), np.array([1.0, 2, 4, 5])
    problem = pbbjax.Problem(lambda x: (x @ synergy @ x, price @ x), [0] * 4, 1, constraints=WHOLE)
    grid = np.array(list(itertools.product(range(21), repeat=3)))
    grid = np.c_[grid, 20 - grid.sum(axis=1)][grid.sum(axis=1) <= 20] / 20
    result = pbbjax.run(problem, rtol=2e-3)
    assert result.success and shortfall(result.F - result.gap, problem.evaluate(grid)[0]) <= 0
