"""The reformulation is the same function, and has finite bounds where the first has none."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from families import shortfall
from forms.containment import expanded
from fuzzing import trials

import pbbjax
from pbbjax.batching import Kernels, Machine
from pbbjax.bounds.enclosures import ranges_tape
from pbbjax.graph import switches
from pbbjax.modelling.model import build

# On the unit square: the formula, and its least and greatest value or limit.
AWKWARD = {
    "common factor": (lambda a, b: (a * b + a * b) * (a - b) / (a - b), 0, 2),
    "radii": (
        lambda a, b: ((a + 1) ** 2 - (b + 1) ** 2) / ((b + 1) ** 3 - (a + 1) ** 3),
        -2 / 3,
        -1 / 3,
    ),
    "logarithmic mean": (lambda a, b: ((a + 1) - (b + 1)) / jnp.log((a + 1) / (b + 1)), 1, 2),
    "two logarithms": (
        lambda a, b: (jnp.log(a + 1) - jnp.log(b + 1)) / ((a + 1) - (b + 1)),
        0.5,
        1,
    ),
    "decay": (lambda a, b: (1 - jnp.exp(-2 * a)) / a, (1 - np.exp(-2)) / 2, 2),
    "fin": (lambda a, b: jnp.tanh(a * b) / (a * b), np.tanh(1), 1),
    "slit": (lambda a, b: jnp.sin(3 * a) / a, np.sin(3), 3),
    "entropy": (lambda a, b: -a * jnp.log(a / 2), 0, 2 / np.e),
    "step in a divisor": (lambda a, b: 1 / (jnp.floor(0.35 - a) + 0.35), -1 / 0.65, 1 / 0.35),
    "logsumexp": (
        lambda a, b: jax.nn.logsumexp(900 * jnp.array([a, b])),
        np.log(2),
        900 + np.log(2),
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_bounds_are_finite_and_true(name):
    formula, least, greatest = AWKWARD[name]
    model = build(pbbjax.Problem(lambda x: formula(*x), [0, 0], 1))
    machine = Machine(Kernels(jax.devices()), ranges_tape(model.for_bounds))
    low, high = machine(np.zeros((2, 1)), np.ones((2, 1)))[:, 0, 0]
    width = greatest - least
    assert (
        least - 4 * width <= low <= least + 1e-12
        and greatest - 1e-12 <= high <= greatest + 4 * width
    )


@pytest.mark.parametrize("name", ["logarithmic mean", "two logarithms"])
def test_a_logarithmic_mean_is_smooth_where_its_terms_meet(name):
    program = build(pbbjax.Problem(lambda x: AWKWARD[name][0](*x), [0, 0], 1)).for_bounds
    lower = np.full((2, 2), 0.5)
    wide, narrow = expanded(program, lower, lower + np.array([[0.2], [0.1]]), 2)["errors"][0]
    assert 6 * narrow < wide < 1e-2


RULE_FOR = {
    "common factor": "common_factors",
    "decay": "common_zeros",
    "entropy": "x_log_x",
    "step in a divisor": "stepping_divisors",
    "logsumexp": "logsumexp",
}


@pytest.mark.parametrize("name", RULE_FOR)
def test_each_rule_has_its_switch(name):
    def is_rewritten():
        model = build(pbbjax.Problem(lambda x: AWKWARD[name][0](*x), [0, 0], 1))
        return model.for_bounds.digest != model.program.digest

    assert is_rewritten()
    with switches.off(RULE_FOR[name]):
        assert not is_rewritten()


@pytest.mark.parametrize("seed", range(60))
def test_random_quotients_keep_their_values_and_domains(seed):
    assert trials.ratio(seed)["values"] > 0


def test_a_front_that_runs_into_a_removable_pole():
    """Along a = b the quotient is 0 / 0. Its limit 2 / (3 a) is the front."""

    def f(x):
        return (x[0] ** 2 - x[1] ** 2) / (x[0] ** 3 - x[1] ** 3), jnp.max(x)

    result, a = pbbjax.run(f, [1, 1], 2), np.linspace(1, 2, 50)
    assert result.success and shortfall(result.F - result.gap, np.c_[2 / (3 * a), a]) <= 0
    plain, violation = result.problem.evaluate(result.X)
    assert not violation.any() and (abs(plain - result.F) <= 1e-3 * result.tolerance).all()


def test_a_factor_that_cancelled_inside_another_still_makes_its_zero_undefined():
    def f(x):
        return jnp.where((0 - x[0] * (x[1] - 317) / (x[1] - 317)) / x[0] < 0, 0.0, -5.0) + x[0]

    assert pbbjax.run(f, [1, 0], [2, 100_000], integers=[1]).front_bounds.min() <= -4


def test_a_true_pole_stays_one():
    result = pbbjax.run(
        lambda x: ((x[0] - x[1]) / (x[0] - x[1]) ** 2, x[0]), [0, 0], 1, max_iterations=8
    )
    assert np.isinf(result.gap).all()
