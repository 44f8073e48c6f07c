"""The paper's methods, on its instance 5.1 with an optional well that no sampling finds."""

import jax.numpy as jnp
import numpy as np
import pytest
from families import FAMILIES, covered, shortfall

import pbbjax
from pbbjax.search.paper import HybridBoxes
from pbbjax.search.state import stored_covers

WELL = np.array([0.7137, 1.3391])
CERTIFIED = ["auto", "bb", "pbb-moead", "pbb-nsga2"]


def kinked(x, depth, xp=jnp):
    well = depth * xp.exp(-((x[0] - WELL[0]) ** 2 + (x[1] - WELL[1]) ** 2) / 1e-14)
    return x[0], xp.minimum(abs(x[0] - 1), 1.5 - x[0]) + x[1] + 1 - well


def solve(method, depth=0.0, **options):
    return pbbjax.run(kinked, [0, 0], [2, 2], args=(depth,), method=method, **options)


PARETO_SET = np.c_[np.r_[np.linspace(0, 1, 50), np.linspace(1.501, 2, 50)], np.zeros(100)]
FRONT = np.array(kinked(PARETO_SET.T, 0, np)).T


@pytest.mark.parametrize("method", CERTIFIED)
def test_instance_and_narrow_well(method):
    result = solve(method)
    assert result.certified and covered(result, PARETO_SET).all()
    assert shortfall(result.F - result.gap, FRONT) <= 1e-12
    assert shortfall(result.front_bounds, FRONT) <= 1e-12
    assert result.gap.max() < 0.05

    result, bottom = solve(method, depth=50.0), np.array([kinked(WELL, 50, np)])
    assert covered(result, [WELL]).all()
    assert shortfall(result.F - result.gap, bottom) <= 1e-12
    assert shortfall(result.front_bounds, bottom) <= 1e-12

    result = solve(method, atol=0.01)
    assert result.success and (result.gap <= 0.01).all() and covered(result, PARETO_SET).all()


@pytest.mark.parametrize("method", ["nsga2", "moead"])
def test_pure_evolution_misses_the_well_and_claims_nothing(method):
    result = solve(method, depth=50.0)
    assert shortfall(result.F, FRONT) < 0.05 and result.F[:, 1].min() > 0
    assert not result.certified and np.isinf(result.gap).all() and not result.success
    half = solve(method, depth=50.0, max_iterations=100)
    np.testing.assert_array_equal(solve(method, depth=50.0, resume=half).X, result.X)
    assert solve("auto", depth=50.0, resume=half).certified


def test_the_hybrid_keeps_fewer_boxes_than_algorithm_1():
    hybrid, basic = (solve(method, max_iterations=12) for method in ("pbb-moead", "bb"))
    assert 64 <= len(hybrid.boxes.lower) <= 120 < len(basic.boxes.lower)


def test_elitism_saves_evaluations_and_the_repair_spends_some():
    def evaluations(**settings):
        return solve(pbbjax.PBB(**settings), max_iterations=6).stats.evaluations

    assert evaluations(repair=False) < evaluations() <= evaluations(elitism=False)


def test_equation_3_3_and_its_replacement_across_a_jump():
    def fun(x):
        return x[0] ** 2 + 3 * x[1], jnp.where(x[0] < 0.5, 2 - x[0], 1 - x[0])

    result = pbbjax.run(fun, [0, 0], [0.8, 1], method="bb", max_iterations=1)
    # The lower half is [0, 0.8] x [0, 0.5], where the slopes are at most 1.6 and 3.
    expected = 0.4**2 + 0.75 - 0.5 * min(4.6 * 0.8, 3 * 1.3)
    np.testing.assert_allclose(result.front_bounds, [[expected, 0.2]], rtol=1e-12)


def test_algorithm_2_is_proved_under_constraints():
    family, random, improved = FAMILIES["two objectives"], np.random.default_rng(0), 0
    for seed in range(5):
        a = family.draw(seed)
        result = pbbjax.run(family.problem(a), method=pbbjax.PBB(elitism=False), max_iterations=9)
        best = family.values(family.best(a)[0], a)[:, :2]
        assert shortfall(result.F - result.gap, best) <= 1e-11
        assert shortfall(result.front_bounds, best) <= 1e-11
        for boxes in stored_covers(result._resume(), HybridBoxes)[0].blocks:
            x = boxes.lower.T + random.random((300, len(boxes), 2)) * (boxes.upper - boxes.lower).T
            values = family.values(x, a)
            assert not (values[..., :2] < boxes.ideal.T).all(axis=-1)[family.feasible(values)].any()
            improved += (boxes.ideal > boxes.corner).all(axis=0).sum()
    assert improved > 20


def test_algorithm_2_as_printed_is_not_certified():
    result = solve(pbbjax.PBB(verify=False))
    assert not result.certified and np.isinf(result.gap).all()
    assert shortfall(result.F, FRONT) < 0.05
