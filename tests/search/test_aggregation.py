"""Models whose variables act through a few numbers, against closed forms and brute force."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from families import covered, shortfall
from fuzzing import trials

import pbbjax
from pbbjax import Constraint
from pbbjax.batching import Kernels
from pbbjax.bounds import aggregated
from pbbjax.modelling import floats
from pbbjax.modelling.model import build

N = 9
T = np.linspace(0, 1, 101)
SHIFTS = np.linspace(0.11, 0.87, N - 1)


def follow(x):
    return jnp.sin(2 * x[:1] + SHIFTS) ** 2


def chain(first):
    x = [first]
    for _ in SHIFTS:
        x.append(0.8 - 0.5 * x[-1] ** 2)
    return np.array(x[1:])


# A distance whose least value is 0 whatever x[0] is, and the other variables that give it.
DISTANCES = {
    "waves": (
        lambda x: jnp.sum((y := x[1:] - SHIFTS) ** 2 + 1 - jnp.cos(70 * y)),
        lambda t: SHIFTS,
    ),
    "wells": (
        lambda x: jnp.sum(jnp.minimum(0.1 + x[1:], 1e5 * abs(x[1:] - SHIFTS))),
        lambda t: SHIFTS,
    ),
    "linked": (lambda x: jnp.sum(abs(x[1:] - follow(x))), lambda t: np.sin(2 * t + SHIFTS) ** 2),
    "chain": (lambda x: jnp.sum((x[1:] - 0.8 + 0.5 * x[:-1] ** 2) ** 2), chain),
    "product": (
        lambda x: jnp.sum((y := x[1:] - follow(x)) ** 2) + 1 - jnp.prod(jnp.cos(30 * y)),
        lambda t: np.sin(2 * t + SHIFTS) ** 2,
    ),
}


def problem_of(distance, **more):
    return pbbjax.Problem(
        lambda x: (x[0] + distance(x), 1 - x[0] ** 2 + distance(x)), [0] * N, 1, **more
    )


def aggregated_of(problem):
    return aggregated.of(build(problem), Kernels(jax.devices()))


@pytest.mark.parametrize("name", DISTANCES)
def test_a_front_behind_many_variables(name):
    distance, best = DISTANCES[name]
    result = pbbjax.run(problem_of(distance), max_iterations=12)
    assert result.success and shortfall(result.F - result.gap, np.c_[T, 1 - T**2]) <= 0
    assert covered(result, np.array([[t, *best(t)] for t in T])).all()
    np.testing.assert_allclose(result.F, result.problem.evaluate(result.X)[0], atol=1e-6)


def test_a_constraint_on_the_aggregate_and_a_resume_that_repeats_the_run(tmp_path):
    distance = DISTANCES["waves"][0]
    band = Constraint(lambda x: (distance(x) - 0.5) * (distance(x) - 0.9), upper=0)
    problem = problem_of(distance, constraints=band)
    whole = pbbjax.run(problem, rtol=1e-3, max_iterations=20)
    assert whole.success and shortfall(whole.F - whole.gap, 0.5 + np.c_[T, 1 - T**2]) <= 0
    assert not problem.evaluate(whole.X)[1].any() and whole.stats.iterations > 2
    pbbjax.run(problem, rtol=1e-3, max_iterations=2, checkpoint=tmp_path / "half.npz")
    np.testing.assert_array_equal(pbbjax.run(problem, resume=tmp_path / "half.npz").X, whole.X)
    narrow = pbbjax.run(problem, resume=tmp_path / "half.npz", xtol=0.5, max_iterations=4)
    assert narrow.certified and shortfall(narrow.front_bounds, 0.5 + np.c_[T, 1 - T**2]) <= 0


def test_an_aggregated_model_that_promises_too_much_leaves_the_proof_to_the_other_covers():
    """The sum's least value depends on x[0], so most aggregated points stand for none."""
    problem = pbbjax.Problem(
        lambda x: (x[0], jnp.sum((x[1:] - 2 + x[0]) ** 2) / (N - 1)), [0] * N, 1
    )
    assert aggregated_of(problem)
    result = pbbjax.run(problem, max_iterations=200)
    assert result.success and shortfall(result.F - result.gap, np.c_[T, (1 - T) ** 2]) <= 0
    assert covered(result, np.c_[T, np.ones((len(T), N - 1))]).all()


def test_a_resume_amid_three_covers_and_episodes_repeats_the_run(tmp_path):
    def f(x):
        return x[0], jnp.sum(jnp.cos(9 * x[1:] * x[:-1] + 4 * x[0]) * x[1:]) - 3 * x[0]

    problem = pbbjax.Problem(f, [0] * N, 1)
    whole = pbbjax.run(problem, max_iterations=16)
    assert not whole.success and "cover/2/lower" in whole._resume()
    for limit in (4, 8, 12, 16):
        path = tmp_path / "run.npz"
        pieces = pbbjax.run(problem, max_iterations=limit, checkpoint=path, resume=path)
    np.testing.assert_array_equal(pieces.X, whole.X)
    np.testing.assert_array_equal(pieces.boxes.lower, whole.boxes.lower)


def test_a_variable_is_not_collapsed_onto_a_point_that_only_the_aggregated_model_has():
    """With an aggregate, x[0] = 0 is best. In the model, the sum needs it from 7/8 to 15/16."""
    rates = np.array([1, 2])
    problem = pbbjax.Problem(lambda x: rates * x[0] + jnp.sum((x[1:] - 2 + x[0]) ** 2), [0] * N, 1)
    pareto = np.c_[[7 / 8, 0.9, 15 / 16], np.ones((3, N - 1))]
    for limit in (1, 2, 4):
        assert covered(pbbjax.run(problem, max_iterations=limit), pareto).all()


def test_an_aggregated_model_that_cannot_be_split_any_more_ends_the_run():
    problem = pbbjax.Problem(lambda x: x[0] + jnp.sum(jnp.sin(x[1:]) + 0.1), [0] * 30, 1)
    assert pbbjax.run(problem, atol=1e-18, max_iterations=60).status == "precision_limit"


def test_a_sum_that_one_of_its_terms_goes_around_is_no_aggregate():
    problem = problem_of(lambda x: x[1:].sum() ** 2 - jnp.sin(3 * x[1]))
    assert (
        aggregated_of(problem).model.lower[1] <= problem.evaluate(np.eye(N)[1] * 0.4)[0][0] < -0.7
    )


SUMS = {
    "smooth": lambda x: jnp.sum(jnp.sin(9 * x[1:] + SHIFTS) * x[1:]) - 3 * x[0],
    "jumps": lambda x: 2 - jnp.mean(jnp.floor(4 * x[1:] + SHIFTS) - 5 * x[1:]) / 3,
    "pairs": lambda x: sum(x[j] * (0.5 - x[j + 1]) ** 3 for j in range(1, N, 2)),
}


@pytest.mark.parametrize("name", SUMS)
def test_the_aggregated_model_takes_the_values_of_the_model_on_a_range_that_is_no_wider(name):
    problem = pbbjax.Problem(
        lambda x: (jnp.tanh(SUMS[name](x)) * x[0], SUMS[name](x) ** 2), [0] * N, 1
    )
    found, kernels = aggregated_of(problem), Kernels(jax.devices())
    random = np.random.default_rng(0).uniform(-0.1, 1.1, (N, 20_000)).clip(0, 1)
    parts = floats.at_points(found.structure.values, kernels)(random)
    values = floats.at_points(found.model.program, kernels)(
        np.array([random[0], parts.sum(axis=0)])
    )
    np.testing.assert_allclose(values.T, problem.evaluate(random.T)[0], atol=1e-12)
    least, greatest = parts.min(axis=1).sum(), parts.max(axis=1).sum()
    assert least - 0.01 < found.model.lower[1] <= least + 1e-14
    assert greatest - 1e-14 <= found.model.upper[1] < greatest + 0.01


@pytest.mark.parametrize(
    "rows",
    [
        lambda x: (x.sum(), x @ x),
        lambda x: (x[0], jnp.where(jnp.any(x[1:] > SHIFTS), 1, -x[0])),
        lambda x: (x[0], jnp.where(jnp.sum(jnp.sqrt(x[1:] - 0.5)) > 1, 0, -x[0])),
        lambda x: (x[0], jnp.arctan(jnp.sum(1 / x[1:])) - x[0]),
    ],
)
def test_there_is_none_for_shared_variables_or_a_sum_that_may_not_be_real(rows):
    assert aggregated_of(pbbjax.Problem(rows, [0] * N, 1)) is None


@pytest.mark.parametrize("seed", range(3))
def test_random_aggregates(seed):
    assert trials.aggregate(seed)["certificates"] == 1


def test_points_that_rounding_blurs_are_left_out():
    """Beside 0.35, the power makes a rounding error of the quotient as large as the front."""
    problem = problem_of(lambda x: jnp.mean(abs(x[1:] / 0.7 - 0.35) ** 0.02))
    result = pbbjax.run(problem, max_iterations=6)
    assert len(result.X) > 20 and result.F.min() < 0.8
    assert (abs(result.F - problem.evaluate(result.X)[0]) <= 1e-3 * result.tolerance).all()
