"""Verdicts and whole runs with forms, against brute force; and when a run turns to them."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from families import FAMILIES, PARABOLAS
from forms.test_containment import controlled
from fuzzing import trials
from fuzzing.forcing import forms_alone
from search.test_guarantee import assert_promises_hold, truth

import pbbjax
from pbbjax.batching import Kernels, Machine
from pbbjax.bounds.mean_value import Steps
from pbbjax.bounds.taylor import bound
from pbbjax.interval import record
from pbbjax.modelling.model import build

CASES = list(zip(FAMILIES, (2, 3, 2, 1, 4), strict=False))


@pytest.mark.parametrize(("name", "degree"), CASES)
def test_verdicts_hold_at_points_of_the_box(name, degree):
    family, random = FAMILIES[name], np.random.default_rng(degree)
    a, n, m = family.draw(1), family.n, family.m
    model = build(family.problem(a))
    tape = record(partial(bound, model, Steps(), degree), (n,), (n,), (m,), (m,))
    centre = random.uniform(-1, 1, (n, 400))
    reach = 10 ** random.uniform(-2, 0, 400) * np.array([-1, 1])[:, None, None]
    lower, upper = (model.inside(model.upper[:, None] * end) for end in centre + reach)
    machine = Machine(Kernels(jax.devices()[:1]), tape)
    verdict = machine(lower, upper, random.normal(size=(m, 400)), np.ones((m, 1)))
    closest = np.inf
    for share in random.uniform(-0.3, 1.3, (60, n, 400)).clip(0, 1):
        x = model.inside(lower + share * (upper - lower)).clip(lower, upper)
        values = family.values(x.T, a)
        feasible, y = family.feasible(values, -1e-12), values.T[:m]
        assert ((verdict.lower <= x) & (x <= verdict.upper))[:, feasible].all()
        assert (verdict.corner <= y + 1e-12)[:, feasible].all()
        # Contraction relies on the cut's gain from the end at which it is least.
        gain = verdict.slope * (x - np.where(verdict.slope > 0, lower, upper))
        slack = ((verdict.weights * y).sum(axis=1) - verdict.levels - gain.sum(axis=1))[:, feasible]
        assert (slack >= -1e-12).all()
        closest = min(closest, slack.min())
    assert closest < 1e-4


@pytest.mark.parametrize(("name", "degree"), CASES)
def test_finished_and_unfinished_runs(name, degree):
    problem = FAMILIES[name].problem(truth(name, 0)[0])
    with forms_alone(degree):
        assert_promises_hold(pbbjax.run(problem, rtol=1e-3, max_iterations=2), name, 0)
        result = pbbjax.run(problem, rtol=0.02, max_iterations=60)
    assert result.success
    assert_promises_hold(result, name, 0)


@pytest.mark.parametrize("seed", range(4))
def test_random_programs(seed):
    with forms_alone(1 + seed):
        trials.needle(seed)


def test_curvature_counts_in_a_cut():
    """Whatever the box, a convex quadratic is bounded by its least value."""
    problem = pbbjax.Problem(
        lambda x: [(x[0] + x[1] - 0.5) * (x[0] + 0.9 * x[1]) + x[1] * x[1]], [-1, -1], 2
    )
    tape = record(partial(bound, build(problem), Steps(), 2), (2,), (2,), (1,), (1,))
    one = np.ones((1, 1))
    verdict = Machine(Kernels(jax.devices()[:1]), tape)(
        -one.repeat(2, 0), 2 * one.repeat(2, 0), one, one
    )
    least = -0.25 * np.array([0.5, 0.45]) @ np.linalg.solve([[1, 0.95], [0.95, 1.9]], [0.5, 0.45])
    assert least - 1e-3 < verdict.levels[0] / verdict.weights[0, 0] <= least


def cancelling(x):
    """Bumps with large weights of alternating signs."""
    bumps = jnp.exp(-jnp.sum((x - np.linspace(0, 1, 6)[:, None]) ** 2, axis=1) / 4)
    rest = 300 * bumps @ np.array([1.0, -5, 10, -10, 5, -1]) + (x[1] - x[2]) ** 2
    return x[0] + rest, (1 - x[0]) ** 2 + rest


def test_a_run_turns_to_forms_and_resumes_with_them():
    run = partial(
        pbbjax.run, pbbjax.Problem(cancelling, [0] * 3, 1), method=pbbjax.Auto(lifting=False)
    )
    whole = run(rtol=0.01, max_iterations=40)
    assert whole.success and whole._resume()["auto/degrees"][0] >= 2
    early = run(rtol=0.01, max_iterations=whole.stats.iterations - 2)
    assert early._resume()["auto/degrees"][0] >= 2
    resumed = run(rtol=0.01, resume=early)
    np.testing.assert_array_equal(resumed.F, whole.F)
    np.testing.assert_array_equal(resumed.boxes.lower, whole.boxes.lower)


def test_an_easy_run_records_no_form():
    assert pbbjax.run(PARABOLAS, rtol=1e-4)._resume()["auto/degrees"][1] == 0


def test_points_are_tight_in_a_long_loop():
    result = pbbjax.run(pbbjax.Problem(controlled, [0.5] * 2, 0.6), rtol=0.1, max_iterations=1)
    excess = result.F - np.transpose(controlled(result.X.T))
    assert len(excess) and (excess >= 0).all() and (excess < 1e-8).all()
