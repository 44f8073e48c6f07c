"""Tables and forests are descended for each box. Enumeration is the judge."""

import itertools
import operator
from fractions import Fraction

import jax.numpy as jnp
import numpy as np
import pytest
from fuzzing import lookups, trials
from interval.expressions import enclose_program
from sklearn.ensemble import RandomForestRegressor

import pbbjax
from pbbjax.graph import switches
from pbbjax.modelling.model import build

RANDOM = np.random.default_rng(0)
FIRST, SECOND = RANDOM.normal(size=(2, 40))


@pytest.fixture
def small_ones_too():
    with lookups.small_ones_too():
        yield


def tables(first, second):
    variables = {"i": pbbjax.Integer(0, 39), "j": pbbjax.Integer(0, 39)}
    return build(pbbjax.Problem(lambda v: first[v["i"]] + second[v["j"]], variables=variables))


def test_ranges_are_those_of_the_entries_rounded_outward(small_ones_too):
    lower, upper = np.sort(np.random.default_rng(1).integers(0, 40, (2, 2, 200)), axis=0)
    upper[:, :20] = lower[:, :20]
    found = tables(FIRST, SECOND).lookups.ranges(lower.astype(float), upper.astype(float))
    for (i, j), (p, q), low, high, varies in zip(lower.T, upper.T, *np.vstack(found), strict=True):
        least, most = (
            Fraction(end(FIRST[i : p + 1])) + Fraction(end(SECOND[j : q + 1])) for end in (min, max)
        )
        assert 0 <= least - Fraction(low) < 1e-13 and 0 <= Fraction(high) - most < 1e-13
        assert varies == (least < most)


@pytest.mark.parametrize("test", [operator.lt, operator.le, operator.gt, operator.ge])
def test_a_limit_itself_is_on_the_side_that_the_comparison_says(small_ones_too, test):
    def stairs(x):
        value = 0.0
        for limit in range(8)[:: -1 if test(0, 1) else 1]:
            value = jnp.where(test(x[0], limit), FIRST[limit], value)
        return value

    x = np.arange(-1, 9, 0.5)[None]
    low, high, _ = build(pbbjax.Problem(stairs, [-1], 9)).lookups.ranges(x, x)
    assert (low == high).all()
    np.testing.assert_allclose(low[0], [stairs(point) for point in x.T], rtol=1e-6)


def test_whole_numbers_add_up_exactly(small_ones_too):
    first, second, x = (100 * FIRST).round(), (100 * SECOND).round(), np.array([[3.0], [17.0]])
    low, high, _ = tables(first, second).lookups.ranges(x, x)
    assert low == high == first[3] + second[17]


def test_a_variable_that_seems_monotone_may_move_a_lookup(small_ones_too):
    def chosen(v):
        return v["i"] + 30 * FIRST[v["i"]] + v["y"]

    problem = pbbjax.Problem(chosen, variables={"i": pbbjax.Integer(0, 39), "y": pbbjax.Real(0, 1)})
    result = pbbjax.run(problem, atol=1e-6)
    best = np.argmin(np.arange(40) + 30 * FIRST)
    assert build(problem).lookups and result.success and result.certified and best > 0
    assert result.X[0, 0] == best
    assert ((result.boxes.lower[:, 0] <= best) & (best <= result.boxes.upper[:, 0])).any()


@pytest.mark.parametrize(
    ("after", "least"),
    [(lambda y: jnp.arctan2(y, -1.0), -np.pi), (lambda y: jnp.arctan(1 / y), -np.pi / 2)],
)
def test_a_leaf_keeps_the_sign_of_its_zero(small_ones_too, after, least):
    table = np.where(np.arange(40) == 7, -0.0, 1 + abs(FIRST))
    problem = pbbjax.Problem(lambda v: after(table[v["i"]]), variables={"i": pbbjax.Integer(0, 39)})
    at = np.array([[7.0, 0.0]])
    assert enclose_program(build(problem).lookups.rest, at, at, True)[0].lo.item() <= least


def test_the_front_of_a_forest_is_that_of_its_cells(small_ones_too):
    rows = np.random.default_rng(2).random((30, 2))
    forest = RandomForestRegressor(8, random_state=0).fit(rows, np.sin(5 * rows).sum(axis=1))
    problem = pbbjax.Problem(lambda x: (forest.predict([x])[0], x[0] + x[1]), [0, 0], 1)
    result = pbbjax.run(problem, atol=0.01)
    cells = np.array(list(itertools.product(np.linspace(0, 1, 120), repeat=2)))
    truth = np.c_[forest.predict(cells), cells.sum(axis=1)]
    assert build(problem).lookups and result.success and result.certified
    assert (result.F[:, None] - result.gap - truth).max(axis=2).min(axis=0).max() <= 1e-12
    assert np.allclose(result.F[:, 0], forest.predict(result.X), rtol=1e-12)
    with switches.off("lookups"):
        assert build(problem).lookups is None


def test_certificates_of_random_lookups():
    assert sum(trials.lookup(seed)["looked_up"] for seed in range(2)) == 2
