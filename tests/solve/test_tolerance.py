"""A run converges only at the tolerance that was asked for, for the points that it returns."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from families import PARABOLAS, shortfall

import pbbjax
from pbbjax import Constraint, Problem
from pbbjax.search import strategy, tolerance_floor


@pytest.mark.parametrize("seed", range(4))
def test_the_returned_gap_is_within_the_tolerance(seed):
    """Few points are feasible here, so boxes close on gaps that they inherited."""

    def figures(x):
        cost = 0.8 * x[0] + 2.1 * x[1] + 3.3 * x[2]
        return cost, 0.002 * x[0] ** 2 + 0.05 * x[1] - 0.001 * x[1] * x[2]

    def total(x):
        return x[0] + x[1] + x[2]

    limits = [Constraint(total, upper=100), Constraint(lambda x: -total(x), upper=-100)]
    problem = Problem(figures, [5] * 3, 80, constraints=limits)
    result = pbbjax.run(problem, seed=seed)
    assert result.success and (result.gap <= result.tolerance).all()
    assert (result.tolerance <= 0.010001 * np.ptp(result.F, axis=0)).all()
    x = np.array([[a, b, 100 - a - b] for a in range(5, 81) for b in range(5, 81)])
    values = problem.evaluate(x[(x[:, 2] >= 5) & (x[:, 2] <= 80)])[0]
    assert shortfall(result.F - result.gap, values) <= 0


@pytest.mark.parametrize("method", ["bb", "pbb-nsga2"])
def test_the_papers_rule_reports_its_own_tolerance(method):
    result = pbbjax.run(PARABOLAS, args=(2.0, np.array([1e-3, 1e-2])), method=method)
    assert result.success and (result.gap <= result.tolerance).all()
    assert result.tolerance.min() == pytest.approx(0.02)


def rippled(scale):
    """Each objective is 0 at its only minimum, and 1e11 is typical within the bounds."""

    def bowl(d):
        return scale * (jnp.sum(d**2) ** 2 + jnp.sum(1 - jnp.cos(5 * d * jnp.roll(d, 1) + 4 * d)))

    return Problem(lambda x: (bowl(x), bowl(x - 0.5)), [-500] * 3, 500)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_a_floor_never_hides_a_range_that_the_points_show(scale, monkeypatch):
    for effort in ("_BRIEF", "_THOROUGH"):  # as if the model were too hard for any trial
        monkeypatch.setattr(tolerance_floor, effort, (1, 0))
    problem = rippled(scale)
    result = pbbjax.run(problem, start=[[0] * 3, [0.5] * 3])
    ends = problem.evaluate([[0] * 3, [0.5] * 3])[0]
    assert result.success and (result.gap <= 0.0101 * np.ptp(ends, axis=0)).all()


def test_the_floors_of_a_run_do_not_depend_on_the_units():
    def lowest(scale):
        result = pbbjax.run(lambda x: scale * jnp.sum(x**4), [-3, -5], 7)
        assert result.success
        return result.tolerance / scale

    assert lowest(2.0**-40) == pytest.approx(lowest(2.0**40), rel=0.01, abs=0)


def cliff(x):
    """Beside f0 = 0 the points climb to 1000, and a narrow well dominates all of that."""
    well = jnp.exp(-(((x[0] - 0.0037) / 1e-5) ** 2))
    return x[0] + 0.006 * (1 - x[1]) - 0.012 * well * (1 - x[1]) ** 8, 1 - x[0] + 1000 * x[1]


def in_other_units(x):
    return 5 - 1e-6 * cliff(x)[0], 1e4 * cliff(x)[1] + 1e8


CLIFFS = {  # each with the true ranges, from the well's point and the far ends
    "plain": (Problem(cliff, [0, 0], 1), [1.01, 1]),
    "units": (Problem(in_other_units, [0, 0], 1, maximize=[True, False]), [1.01e-6, 1e4]),
    "three objectives": (
        Problem(lambda x: (cliff(x)[0] + x[2], cliff(x)[1], 1 - x[2]), [0, 0, 0], 1),
        [2.01, 1, 1],
    ),
    "equality": (
        Problem(
            lambda x: (cliff(x)[0], 1 - x[0] + 1000 * x[2]),
            [0, 0, 0],
            1,
            constraints=Constraint(lambda x: x[1] - x[2], 0, 0),
        ),
        [1.01, 1],
    ),
}


@pytest.mark.parametrize("name", CLIFFS)
def test_a_dominated_point_does_not_set_the_range(name):
    problem, ranges = CLIFFS[name]
    rtol = 0.01 if len(ranges) == 2 else 0.05
    result = pbbjax.run(problem, rtol=rtol)
    assert result.success and (result.gap <= 1.5 * rtol * np.array(ranges)).all()


def test_a_range_that_is_not_proved_does_not_count(monkeypatch, tmp_path):
    monkeypatch.setattr(strategy, "_MOST_REOPENINGS", 0)
    problem = CLIFFS["plain"][0]
    result = pbbjax.run(problem, checkpoint=tmp_path / "run.npz")
    assert result.success and (result.gap <= 0.0152).all()
    again = pbbjax.run(problem, resume=tmp_path / "run.npz")
    assert again.success and (again.tolerance == result.tolerance).all()


def test_a_run_that_is_resumed_during_the_proof_of_a_range_repeats_an_unbroken_one():
    problem = CLIFFS["plain"][0]
    whole, result = pbbjax.run(problem), None
    for limit in range(1, whole.stats.iterations + 1):
        result = pbbjax.run(problem, max_iterations=limit, resume=result)
        assert result.success == (limit == whole.stats.iterations)
    np.testing.assert_array_equal(result.X, whole.X)


def test_the_proof_of_a_range_keeps_the_far_ends_of_a_sharp_knee():
    """A two-bar truss with its violations as an objective. The thinnest bars are optimal."""

    def figures(x):
        long, short = jnp.sqrt(16 + x[2] ** 2), jnp.sqrt(1 + x[2] ** 2)
        volume, stress = x[0] * long + x[1] * short, 20 * long / (x[0] * x[2])
        excess = jnp.array([volume - 0.1, stress - 1e5, 80 * short / (x[2] * x[1]) - 1e5])
        return volume, stress, jnp.maximum(excess, 0).sum()

    problem = Problem(figures, [1e-5, 1e-5, 1], [100, 100, 3])
    result = pbbjax.run(problem, max_iterations=40)
    assert result.success and len(result.X) < 1000
    np.testing.assert_allclose(result.F[:, 1].max(), 20 * 17**0.5 / 1e-5)


def test_a_range_that_is_only_the_error_of_the_points_is_named():
    def figures(x):
        off = jnp.sum((x[1:] - 0.3 * x[0]) ** 2)  # 0 on the whole front
        return x[0] + off, 1 - x[0] ** 2 + off, off

    result = pbbjax.run(figures, [0] * 3, 1)
    assert result.success and result.gap[2] < 1e-5 and " in f2, " in result.message


@pytest.mark.parametrize(("m", "step"), [(1, 10), (2, 10), (2, 0.25), (3, 1)])
def test_certify_adds_only_the_runs_own_gap_to_whole_objectives(m, step):
    random = np.random.default_rng(m)
    worth, weight = random.integers(1, 9, (m, 10)) * step, random.integers(3, 20, 10)
    room = Constraint(lambda x: weight @ x, upper=weight.sum() // 2)
    problem = Problem(
        lambda x: worth @ x, [0] * 10, 1, integers=range(10), constraints=room, maximize=True
    )
    every = np.array(list(itertools.product([0.0, 1], repeat=10)))
    every = every[every @ weight <= room.upper]
    for x in (every[:1], every[::37]):
        report = pbbjax.certify(problem, x)
        share = shortfall(-x @ worth.T / report.gap, -every @ worth.T / report.gap)
        assert share <= 1
        assert (report.gap <= (share * report.gap + report.result.gap) * (1 + 1e-9)).all()
