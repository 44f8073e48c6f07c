"""A result claims no more than was proved, and says what stands in the way."""

from fractions import Fraction

import jax.numpy as jnp
import numpy as np
import pytest
from families import PARABOLAS, shortfall

import pbbjax
from pbbjax import Constraint
from pbbjax.search.auto.contractors.enclosure import Enclosure

T = np.linspace(0, 2, 201)


@pytest.mark.parametrize(
    ("first", "reach"),
    [
        (lambda t: t**2, 1e6),
        (lambda t: t**2, 1e12),
        (lambda t: t**10, 1e3),
        (lambda t: jnp.cosh(t), 200),
    ],
)
def test_generous_bounds_and_steep_objectives_do_not_loosen_rtol(first, reach):
    result = pbbjax.run(lambda x: (first(x[0]), (x[0] - 2) ** 2), [-reach], [reach], rtol=1e-2)
    front = np.c_[first(T), (T - 2) ** 2]
    assert result.success and (result.gap <= 1.03e-2 * np.ptp(front, axis=0)).all()
    assert shortfall(result.F - result.gap, front) <= 1e-6


def test_a_floor_is_named_where_the_front_has_no_range():
    result = pbbjax.run(PARABOLAS, args=(0.0, np.ones(2)))
    assert result.success and "No range was found in f0, f1" in result.message


@pytest.mark.parametrize("mask", [[1, 0, 1], [1, 1, 1], [0, 0, 0], np.array([0, 1, 1])])
def test_scipys_integrality_is_not_read_as_indices(mask):
    with pytest.raises(ValueError, match=r"is a mask.*Write integers="):
        pbbjax.Problem(jnp.sum, [0] * 3, 5, integers=mask)


@pytest.mark.parametrize("offset", [0.0, 1e6, 1e15])
def test_at_least_is_attained_by_a_returned_point(offset):
    problem = pbbjax.Problem(lambda x: (offset + x[0], offset + 10 - x[0]), 0, 10, integers=[0])
    assert not pbbjax.certify(problem, np.arange(11.0)[:, None], atol=0.5).at_least.any()
    report = pbbjax.certify(problem, [[0], [10]], atol=0.5)
    assert (report.at_least <= 5).all() and (report.gap >= 5).all()
    assert (report.at_least > 4.99).all() or offset > 1e14


@pytest.mark.parametrize(
    "used",
    [
        lambda x: x[0] / 3 + x[1] / 3 - 2,
        lambda x: (x[0] + 1) / 7 + x[1] / 7 - 1,
        lambda x: 1 / 8 - 1 / (x[0] + x[1] + 2) + x[0] / 3 * 3 - x[0],
    ],
)
def test_a_budget_that_is_met_exactly_is_met(used):
    options = {"integers": [0, 1], "maximize": True, "constraints": Constraint(used, upper=0)}
    result = pbbjax.run(lambda x: x, [0, 0], 6, atol=0.5, **options)
    assert result.success and sorted(result.X.tolist()) == [[k, 6 - k] for k in range(7)]


@pytest.mark.parametrize(
    "zero",
    [
        lambda x: 0.1 * x[0] + x[1] - x[1] - x[0] * 0.1,
        lambda x: (x[0] + x[1]) ** 2 - x @ x - 2 * x[0] * x[1],
        lambda x: jnp.sum(jnp.exp(x) / jnp.exp(x).sum()) - 1,
    ],
)
def test_a_constraint_that_is_identically_zero_holds(zero):
    result = pbbjax.run(PARABOLAS, constraints=Constraint(lambda x, *_: zero(x), upper=0))
    assert result.success and shortfall(result.F - result.gap, np.c_[T**2, (T - 2) ** 2]) <= 0


def test_a_zero_that_is_not_defined_everywhere_keeps_its_domain():
    def zero(x, *_):
        root = jnp.sqrt(1 - x[0])
        return root / 3 * 3 - root

    result = pbbjax.run(PARABOLAS, constraints=Constraint(zero, upper=0))
    assert result.success and 0.98 < result.X[:, 0].max() <= 1


def test_what_rounding_decides_is_named_with_its_cure():
    assert 5 * Fraction(0.1) > Fraction(0.5)
    limits = [
        Constraint(jnp.sum, lower=0),
        Constraint(lambda x: [x[0], 0.1 * x.sum()], upper=[9, 0.5]),
    ]
    problem = pbbjax.Problem(
        lambda x: x, [0, 0], 5, integers=[0, 1], maximize=True, constraints=limits
    )
    strict = pbbjax.run(problem, atol=0.5)
    assert not strict.success and (strict.X.sum(axis=1) == 4).all()
    assert "value 1 of constraint 1" in strict.message and "inequality_tol" in strict.message
    relaxed = pbbjax.run(problem, atol=0.5, inequality_tol=1e-9)
    assert relaxed.success and relaxed.X.sum(axis=1).tolist() == [5] * 6


def test_an_identity_that_cannot_be_shown_is_named():
    one = Constraint(lambda x, *_: jnp.sin(x[0]) ** 2 + jnp.cos(x[0]) ** 2, upper=1)
    result = pbbjax.run(PARABOLAS, constraints=one, max_iterations=4)
    assert "constraint 0 is within rounding" in result.message
    assert pbbjax.run(PARABOLAS, constraints=one, inequality_tol=1e-12).success


FAULTS = {
    "corner": lambda found: found._replace(corner=found.corner + 0.05),
    "cut": lambda found: found._replace(levels=found.levels + 3),
    "emptiness": lambda found: found._replace(
        lower=np.where(abs(found.lower[0] - 1) < 0.2, np.inf, found.lower)
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_wrong_bound_voids_the_certificate(name, monkeypatch):
    sound = Enclosure.verdict
    monkeypatch.setattr(Enclosure, "verdict", lambda *a: FAULTS[name](sound(*a)))
    with pytest.warns(UserWarning, match="contradicts a bound"):
        result = pbbjax.run(PARABOLAS)
    assert not result.certified and not result.success and np.isinf(result.gap).all()


def test_a_function_that_changes_from_call_to_call_is_not_certified():
    noise = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="same values at every call"):
        result = pbbjax.run(lambda x: (x[0] + noise.random(), 1 - x[0]), 0, 1)
    assert not result.certified


def test_a_value_on_a_jump_is_exact_or_is_said_to_be_loose():
    exact = pbbjax.run(lambda x: x[0] - 5 * (x[0] / 3 + x[0] / 3 >= 2 * x[0] / 3), 1, 1)
    assert exact.F.tolist() == [[-4]] and "plain value" not in exact.message
    loose = pbbjax.run(lambda x: x[0] - 5 * (2 * jnp.sin(x[0]) >= jnp.sin(x[0]) / 0.5), 1, 1)
    assert "f0 is up to 5 worse than the plain value" in loose.message


def test_values_at_the_edge_of_floats_give_no_nan():
    result = pbbjax.run(
        lambda x: (1e30 * x[0] + x[1], -x[0]), [-1e290] * 2, 1e290, max_iterations=3
    )
    assert result.status != "infeasible" and not np.isnan([result.gap, result.tolerance]).any()


def test_a_singular_system_raises_no_alarm_about_the_trace():
    def solved(x):
        return jnp.linalg.solve((np.tri(2).T * x[::-1]) @ np.tri(2), x[::-1])

    low, high = pbbjax.enclose(solved, [0.1, 0], [0.3, 0])
    assert (low > high).all()


@pytest.mark.parametrize("seed", range(4))
def test_points_that_are_not_returned_do_not_widen_the_tolerance(seed):
    result = pbbjax.run(pbbjax.problems.get("dtlz3"), seed=seed, max_iterations=2)
    assert (result.tolerance <= 0.01001 * np.ptp(result.F, axis=0)).all() or not result.success
