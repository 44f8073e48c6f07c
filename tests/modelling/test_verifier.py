"""A point passes only if it is feasible in real numbers, and its value is never understated."""

from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from pbbjax import Constraint, Problem
from pbbjax.batching import Kernels
from pbbjax.modelling.model import build
from pbbjax.modelling.verifier import Verifier

TENTHS = np.mgrid[1:10, 1:10].reshape(2, -1) / 10


def verify(points, objective=lambda x: x[0], *constraints):
    limits = [Constraint(constraint, upper=0) for constraint in constraints]
    problem = Problem(lambda x: [objective(x)], [-1e3] * 2, [1e3] * 2, constraints=limits)
    verifier = Verifier(build(problem), Kernels(jax.devices()[:1]))
    with np.errstate(all="ignore"):  # as in a run
        values, feasible = verifier(np.array(points, float))
    return values[0].tolist(), feasible.tolist()


def exactly(function, points):
    return [function([Fraction(a), Fraction(b)]) for a, b in np.transpose(points).tolist()]


def test_constraints_that_only_rounding_decides():
    """At each point, both are a hair to one side of 0."""

    def first(x):
        return (x[0] + 3) - 3 - x[0] + (x[0] * 10 - 1) * (x[0] * 10 - 2) * (x[0] * 10 - 7)

    def second(x):
        return (x[1] * 10 - 1) * (x[1] * 10 - 3) * (x[1] * 10 - 6)

    points = np.array([np.repeat([0.1, 0.2, 0.7], 3), np.tile([0.1, 0.3, 0.6], 3)])
    truth = exactly(lambda x: first(x) <= 0 and second(x) <= 0, points)
    assert any(truth) and not all(truth)
    assert verify(points, lambda x: x[0], first, second)[1] == truth


def test_an_irrational_constraint_that_intervals_leave_open_does_not_pass():
    points = [[np.nextafter(np.pi, 4), 3.14], [0, 0]]
    assert verify(points, lambda x: x[0], lambda x: -1 - jnp.cos(x[0]) + 1e-20)[1] == [False, True]


@pytest.mark.parametrize(
    ("objective", "outside"),
    [
        (lambda x: jnp.sqrt(x[0]), -1e-9),
        (lambda x: jnp.sqrt(1 - 10 * x[0]), 0.1),  # the float 0.1 is above a tenth
        (lambda x: 1 / jnp.exp(x[0]) * jnp.exp(x[0] - 1), 800),  # floats give NaN
        (lambda x: jnp.exp(x[0]) * 1e-300, 710),
    ],
)
def test_undefined_points_do_not_pass(objective, outside):
    assert verify([[0.05, outside], [0, 0]], objective)[1] == [True, False]


def test_a_point_at_which_floats_overflow_on_the_way_does_not_pass():
    def objective(x):
        return jnp.minimum(jnp.maximum(jnp.exp(x[0]) - jnp.exp(x[0] + 1), -1), 1)

    assert verify([[1, 800], [0, 0]], objective)[1] == [True, False]


def damped(x):
    a, b = 1, 0
    for _ in range(150):
        a, b = (3 * a - 2 * x[0] * b + 1) / 4, (2 * x[1] * a + 3 * b) / 4
    return a


@pytest.mark.parametrize(
    ("objective", "in_fractions"),
    [
        (lambda x: x[0] / 3 + x[1] * x[0],) * 2,
        (lambda x: jnp.floor(10 * x[0]) + x[1] / 3, lambda x: 10 * x[0] // 1 + x[1] / 3),
        (damped, damped),
    ],
    ids=["intervals", "fractions on a jump", "forms in a loop"],
)
def test_values_are_just_above_the_truth(objective, in_fractions):
    points = TENTHS[:, ::4]
    values, feasible = verify(points, objective)
    assert all(feasible)
    for value, truth in zip(values, exactly(in_fractions, points), strict=True):
        assert truth <= Fraction(value) < truth + 1e-7
