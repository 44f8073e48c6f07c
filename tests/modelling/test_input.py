"""Slips are refused before anything compiles, with the cause and the cure."""

import jax.numpy as jnp
import numpy as np
import pytest

import pbbjax
from pbbjax import Constraint
from pbbjax.batching import Kernel
from pbbjax.graph.from_jax import unrolling

SLIPS = [
    ({"lower": [2, 0]}, r"lower\[0\].*swapped"),
    ({"upper": [1, 1e301]}, "upper must be finite"),
    ({"upper": [1, None]}, "upper holds NaN or None"),
    ({"upper": [1, 1, 1]}, "upper has 3 entries for 2 variables"),
    ({"upper": [[1, 1]]}, "upper must be a number or a flat list"),
    ({"upper": "1"}, "upper must be a number"),
    ({"upper": None}, "needs lower and upper"),
    ({"lower": np.zeros(200_001), "upper": 1}, "1 to 200000"),
    ({"objectives": [sum, sum]}, "one function"),
    ({"objectives": "tanaka"}, "problems.get"),
    ({"objectives": lambda x: None}, "returned NoneType"),
    ({"objectives": lambda x: {"cost": x}}, "'cost' has 2 values"),
    ({"objectives": lambda x: jnp.outer(x, x)}, r"shape \(2, 2\)"),
    ({"objectives": lambda x: (x**2, x[0])}, "jnp.sum"),
    ({"objectives": lambda x: jnp.tile(x, 20)}, "1 to 10 objectives"),
    ({"objectives": lambda x: (x[1], x[2])}, "test_input.py"),
    ({"constraints": jnp.sum}, r"Constraint\(g, upper=0\).*Constraint\(g, lower=0\)"),
    ({"constraints": Constraint(lambda x: x, upper=[1, 2, 3])}, "3 entries for 2"),
    ({"constraints": Constraint(lambda x: x[0] < x[1], upper=0)}, "real numbers"),
    ({"maximize": [0, 1]}, "maximize must be True, False"),
    ({"maximize": [True] * 3}, "maximize has 3 entries"),
    ({"integers": [True, False]}, "flatnonzero"),
    ({"integers": [2]}, "integers holds 2"),
    ({"integers": [0], "lower": [0.2, 0], "upper": [0.8, 1]}, "whole number"),
    ({"equality_tol": -1}, "equality_tol"),
    ({"rtol": -1}, "rtol"),
    ({"rtol": 0}, "both 0"),
    ({"atol": [1, 2, 3]}, "atol has 3 entries"),
    ({"xtol": 0}, "xtol must be positive"),
    ({"rtoll": 1}, "rtoll"),
    ({"method": "pbb-moaed"}, "Did you mean 'pbb-moead'"),
    ({"method": "xyz"}, "Choose from auto"),
    ({"method": pbbjax.PBB}, "method must be"),
    ({"seed": 1.5}, "seed"),
    ({"time_limit": -1}, "time_limit"),
    ({"max_boxes": 0}, "max_boxes"),
    ({"max_iterations": "3"}, "max_iterations"),
    ({"callback": 3}, "callback"),
    ({"progress": "yes"}, "progress"),
    ({"devices": 2}, "devices"),
    ({"devices": []}, "devices"),
    ({"start": [[0, 0, 0]]}, "start has shape"),
    ({"resume": 3}, "resume"),
    ({"checkpoint": "no/such/folder/a.npz"}, "cannot be written"),
    ({"checkpoint": "."}, "not a file"),
]


@pytest.fixture(autouse=True)
def nothing_compiles(monkeypatch):
    monkeypatch.setattr(Kernel, "compile", lambda self: pytest.fail("a kernel was compiled"))


@pytest.mark.parametrize(("slip", "message"), SLIPS)
def test_slip(slip, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pbbjax.run(**{"objectives": lambda x: x, "lower": [0, 0], "upper": [1, 1]} | slip)


@pytest.mark.parametrize("bounds", [{}, {"lower": 2, "upper": 1}])
def test_a_constraint_needs_a_range(bounds):
    with pytest.raises(ValueError, match="upper"):
        Constraint(jnp.sum, **bounds)


def test_float32_bounds_that_lost_digits():
    with pytest.warns(UserWarning, match="float32"):
        pbbjax.Problem(jnp.sum, jnp.array([0.1]), 1)
    assert pbbjax.Problem(jnp.sum, jnp.array([0.5, 0]), 1).upper.tolist() == [1, 1]


def test_too_many_operations(monkeypatch):
    monkeypatch.setattr(unrolling, "MAX_OPERATIONS", 20)
    with pytest.raises(ValueError, match=r"more than 20 operations(.|\n)*test_input.py"):
        pbbjax.run(lambda x: sum(jnp.sin(k * x[0]) for k in range(20)), [0], [1])


def test_arithmetic_that_returns_one_array_is_evaluated_at_all_points_at_once(monkeypatch):
    problem = pbbjax.Problem(lambda x: 2 * x, [0, 0], 1, constraints=Constraint(lambda x: x[0], 1))
    monkeypatch.setattr("pbbjax.modelling.function.Function.at_point", None)
    F, violation = problem.evaluate([[0.25, 1], [1, 0]])
    assert F.tolist() == [[0.5, 2], [2, 0]] and violation.tolist() == [0.75, 0]


def test_evaluate_is_right_for_a_number_of_points_at_which_xla_is_not():
    A, X = np.split(np.random.default_rng(0).normal(size=(20_002, 3)), [2])
    F, _ = pbbjax.Problem(lambda x: jnp.abs(A @ x).sum(), [-9] * 3, 9).evaluate(X)
    np.testing.assert_allclose(F[:, 0], abs(X @ A.T).sum(axis=1), rtol=1e-12)


def test_evaluate_reports_values_and_violations():
    limits = [Constraint(jnp.sum, 1, 1), Constraint(lambda x: jnp.log(x[0]), upper=0)]
    problem = pbbjax.Problem(lambda x: 2 * x, [0, 0], 1, constraints=limits, equality_tol=0.25)
    F, violation = problem.evaluate([[0.5, 0.6], [1, 1], [0, 1]])
    assert F.tolist() == [[1, 1.2], [2, 2], [0, 2]] and violation.tolist() == [0, 0.75, np.inf]
