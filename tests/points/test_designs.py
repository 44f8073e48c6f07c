"""Designs that are there are returned, with their own values."""

import math
from fractions import Fraction

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import pbbjax
from pbbjax import MOEAD, NSGA2, Constraint, Problem


@pytest.mark.parametrize("algorithm", [NSGA2, MOEAD])
@pytest.mark.parametrize("unit", [1e-9, 1e-2, 1e9])
def test_evolution_stays_feasible_in_any_units_of_a_constraint(algorithm, unit):
    """The objectives pull away from the feasible half. The front is x0 + x1 = 1."""
    half = Constraint(lambda x: unit * (x[0] + x[1]), lower=unit)
    problem = Problem(lambda x: x[:2], [0] * 3, 1, constraints=half)
    result = pbbjax.run(problem, method=algorithm(population=40, generations=20))
    assert 15 <= len(result.X) <= 40 and not problem.evaluate(result.X)[1].any()
    assert moocore.hypervolume(result.F, ref=[1, 1]) > 0.4  # of at most 0.5


@pytest.mark.parametrize("algorithm", [NSGA2, MOEAD])
def test_evolution_forgets_no_design_that_it_has_seen(algorithm, tmp_path):
    seen = []

    def figures(x):
        values = math.sqrt(x[0]), math.exp(x[1])
        seen.append((*values, x[0] + x[1]))
        return values

    problem = Problem(figures, [0, 0], 1, constraints=Constraint(lambda x: x[0] + x[1], lower=1.5))
    method, path = algorithm(population=40, generations=6, penalty=0), tmp_path / "run.npz"
    pbbjax.run(problem, method=method, max_iterations=3, checkpoint=path)
    result = pbbjax.run(problem, method=method, resume=path)
    feasible = np.array([row[:2] for row in seen if row[2] >= 1.5])
    best = np.unique(feasible[moocore.is_nondominated(feasible)], axis=0)
    np.testing.assert_allclose(result.F, best, rtol=1e-12)


def test_a_raised_penalty_survives_a_resume():
    half = Constraint(lambda x: 1e-6 * (x[0] + x[1]), lower=1e-6)
    problem = Problem(lambda x: x[:2], [0] * 3, 1, constraints=half)
    method = NSGA2(population=40, generations=20)
    early = pbbjax.run(problem, method=method, max_iterations=7)
    resumed = pbbjax.run(problem, method=method, resume=early)
    np.testing.assert_array_equal(resumed.X, pbbjax.run(problem, method=method).X)


# Each simulation is a step, the first state, the number of steps and the parameters' bounds.


def mount(p, state):
    """Two masses on a stiff spring."""
    machine, v, base, u = state
    force = p[0] * (base - machine) + p[1] * (u - v)
    v, u = v + force / 22500, u + (300_000 * (1 - base) - force) / 3000
    return [machine + v / 250, v, base + u / 250, u]


def resonator(p, state):
    """So few operations a step that errors double with every handful."""
    return [1 + p[0] * state[0] - p[1] * state[1], state[0]]


def chain(p, state):
    """Eight masses: more state than forms follow on a box."""
    q, v = state[:8], state[8:]
    pulls = [p[0] * (b - a) for a, b in zip([1, *q], q, strict=False)]
    v = [p[1] * w + (b - a) / 2 for w, a, b in zip(v, pulls, [*pulls[1:], 0], strict=True)]
    return [a + w / 2 for a, w in zip(q, v, strict=True)] + v


SIMULATIONS = {
    "stiff": (mount, 4, 170, [2e4, 400], [8e4, 2400]),
    "stiff and short": (mount, 4, 45, [2e4, 400], [8e4, 2400]),
    "resonant": (resonator, 2, 200, [1.5, 0.9], [1.8, 0.99]),
    "large": (chain, 16, 70, [1, 0.9], [3, 0.99]),
}


@pytest.mark.parametrize("name", SIMULATIONS)
def test_values_of_a_simulation_against_exact_fractions(name):
    step, size, steps, lower, upper = SIMULATIONS[name]

    def figures(p):
        def advance(state, _):
            return step(p, state), state[:2]

        first, second = jax.lax.scan(advance, [0.0] * size, length=steps)[1]
        return jnp.var(first), jnp.mean(second**2)

    def exactly(p):
        states = [[Fraction(0)] * size]
        while len(states) < steps:
            states.append(step(list(map(Fraction, p)), states[-1]))
        first, second = np.array([state[:2] for state in states], float).T
        return first.var(), np.mean(second**2)

    share = np.array([[0, 0], [0, 1], [1, 0], [1, 1], [0.5, 0.25]])
    x = lower + share * np.subtract(upper, lower)
    report = pbbjax.certify(Problem(figures, lower, upper), x, time_limit=0)
    excess = report.F / [exactly(p) for p in x] - 1
    assert report.feasible.all() and (excess > -1e-13).all() and (excess < 1e-6).all()
