"""The small linear programs, and the order of the cut."""

from functools import partial

import jax
import numpy as np
import pytest
from families import FAMILIES
from pymoo.problems import get_problem
from scipy.optimize import linprog

import pbbjax
from pbbjax.batching import Kernels, Machine, Workers
from pbbjax.bounds.mean_value import Steps
from pbbjax.bounds.minimax import minimax
from pbbjax.interval import record
from pbbjax.modelling.model import build
from pbbjax.search.auto.contractors.enclosure import Enclosure
from pbbjax.search.engine import Engine
from pbbjax.solve import options


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def judging(problem):
    """The solver's own bounding, as a function of boxes."""
    model = build(problem)
    engine = Engine(model, Kernels(jax.devices()), Workers(), options.goal(model, None, None, None))
    return lambda lo, hi: Enclosure(engine, Steps()).verdict(
        lo, hi, 0 * lo[: model.m], np.ones(model.m)
    )


@pytest.mark.parametrize(
    ("m", "constraints", "n"),
    [(1, 0, 3), (2, 4, 5), (2, 0, 4), (3, 1, 50), (2, 12, 8), (1, 1, 4), (2, 0, 1), (2, 0, 30)],
)
def test_minimax_against_highs(m, constraints, n):
    random, k = np.random.default_rng(n), m + constraints
    values = random.normal(size=(k, 30)) - (np.arange(k) >= m)[:, None]
    slopes = random.normal(size=(k, n, 30)) * (random.random((k, n, 30)) < 0.7)
    tape = record(partial(minimax, m=m), (k,), (k, n))
    step, prices = Machine(Kernels(jax.devices()), tape)(values, slopes)
    for c, a, d, y in zip(values.T, np.moveaxis(slopes, -1, 0), step.T, prices.T, strict=True):
        rows, bounds = np.c_[a, -1.0 * (np.arange(k) < m)], [(-1, 1)] * n + [(None, None)]
        exact, dual = (
            linprog(np.r_[np.zeros(n), 1], rows, -c, bounds=bounds),
            y @ c - abs(y @ a).sum(),
        )
        if exact.success:
            assert (c + a @ d)[:m].max() == pytest.approx(exact.fun, abs=1e-3)
            assert dual / y[:m].sum() == pytest.approx(exact.fun, abs=1e-3)
        else:
            assert dual > 0


def test_the_cuts_error_falls_with_the_square_of_the_width():
    family = FAMILIES["two objectives"]
    a = family.draw(0)
    a |= {"bend": np.ones((4, 2)), "tilt": np.zeros((4, 2)), "height": np.zeros(4)}
    a |= {"limit": np.array([0, 0, 99.0, 99.0])}
    # Two round bowls: the Pareto set is the line between their centres.
    on_line, radius = np.array([0.6, 0.4]) @ a["centre"][:2], 0.02 / 2.0 ** np.arange(8)
    verdict = judging(family.problem(a))(on_line[:, None] - radius, on_line[:, None] + radius)
    value, weights = family.values(on_line, a)[:2], verdict.weights[0]
    cut_error = (value @ weights - verdict.levels[0]) / weights.sum(axis=0)
    corner_error = (value[:, None] - verdict.corner).min(axis=0)
    assert np.polyfit(np.log(radius), np.log(cut_error), 1)[0] == pytest.approx(2, abs=0.1)
    assert np.polyfit(np.log(radius), np.log(corner_error), 1)[0] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_box_without_a_bound_is_split_in_its_widest_side(sign):
    problem = pbbjax.Problem(lambda x: (sign / (x.sum() - 1) ** 2, x[0]), [0] * 3, 1)
    widths = np.array([np.roll([0.5, 0.01, 0.001], k) for k in range(3)]).T
    score = judging(problem)(1 / 3 - widths / 2, 1 / 3 + widths / 2).score
    np.testing.assert_allclose(score / score.sum(axis=0), widths / widths.sum(axis=0), atol=1e-3)


def test_a_slight_jump_in_one_objective_does_not_hide_its_variable_from_the_others():
    """On one edge of this front, rounding may put an objective below 0, and pymoo resets it."""
    problem = get_problem("wfg6", n_var=6, n_obj=3)
    assert pbbjax.run(problem, max_boxes=20_000, workers=1).success
