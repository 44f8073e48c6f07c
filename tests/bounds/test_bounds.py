"""The linear programs, the cut's order, and the bounds on separable rows."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from families import FAMILIES
from scipy.optimize import linprog

import pbbjax
from pbbjax.batching import Kernels, Machine, Workers
from pbbjax.bounds.minimax import minimax
from pbbjax.graph.lifting import lift
from pbbjax.graph.separability import forms
from pbbjax.graph.tracing import trace
from pbbjax.interval import record
from pbbjax.modelling import floats
from pbbjax.modelling.model import build
from pbbjax.search.auto import AutoStrategy
from pbbjax.search.engine import Engine
from pbbjax.solve import options


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def rows_at(program, x):
    return floats.at_points(program, Kernels(jax.devices()))(x)


def judging(problem, lifted=False):
    """The model, and the solver's own compiled kernel as a function of boxes."""
    model = build(problem)
    goal = options.goal(model, None, None, None)
    strategy = AutoStrategy(Engine(model, Kernels(jax.devices()), Workers(), goal), pbbjax.Auto())
    bounder = strategy._bounders[strategy._lifted.n if lifted else model.n]
    return bounder.model, lambda lo, hi: bounder(lo, hi, 0 * lo[: model.m], np.ones(model.m))


@pytest.mark.parametrize(
    ("m", "constraints", "n"), [(1, 0, 3), (2, 4, 5), (2, 0, 4), (3, 1, 50), (2, 12, 8)]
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
    verdict = judging(family.problem(a))[1](on_line[:, None] - radius, on_line[:, None] + radius)
    value, weights = family.values(on_line, a)[:2], verdict.weights[0]
    cut_error = (value @ weights - verdict.levels[0]) / weights.sum(axis=0)
    corner_error = (value[:, None] - verdict.corner).min(axis=0)
    assert np.polyfit(np.log(radius), np.log(cut_error), 1)[0] == pytest.approx(2, abs=0.1)
    assert np.polyfit(np.log(radius), np.log(corner_error), 1)[0] == pytest.approx(1, abs=0.1)


def test_lifted_boxes_keep_and_bound_their_points():
    family, random = FAMILIES["sums"], np.random.default_rng(1)
    for seed in range(8):
        a = family.draw(seed)
        model, judge = judging(family.problem(a), lifted=True)
        x = random.uniform(-1, 1, (4000, 3))
        y = np.c_[x, np.zeros((len(x), model.n - 3))]
        y[:, 3:] = rows_at(model.lifted.sums, y.T).T
        values = family.values(x, a)
        y, values = (
            y[family.feasible(values, -1e-9)].T,
            values[family.feasible(values, -1e-9), :2].T,
        )
        reach = (
            model.widths
            * 10 ** random.uniform(-3, 0, (2, *y.shape))
            * 10 ** random.uniform(-1, 0, y.shape[1])
        )
        lower, upper = (
            np.maximum(y - reach[0], model.lower[:, None]),
            np.minimum(y + reach[1], model.upper[:, None]),
        )
        verdict = judge(lower, upper)
        assert ((verdict.lower <= y + 1e-12) & (y - 1e-12 <= verdict.upper)).all()
        assert (verdict.corner <= values + 1e-12).all()
        slack = 1e-11 * verdict.weights.sum(axis=1)
        assert (verdict.levels <= (verdict.weights * values).sum(axis=1) + slack).all()


EXPRESSIONS = {
    "sum of squares": (lambda x: ((x - jnp.arange(4.0)) ** 2).sum(), True),
    "scalar terms": (lambda x: 3 * jnp.sin(x[0]) * x[0] - jnp.exp(x[2]) / 2 + x[3], True),
    "weighted": (lambda x: np.arange(3.0) @ jnp.cos(x[1:]), True),
    "reordered": (lambda x: (x[np.array([2, 0])] ** 4).sum() + (x[::-1] ** 3).sum(), True),
    "neighbours": (lambda x: (x[1:] * x[:-1]).sum(), False),
    "mirrored": (lambda x: (x * x[::-1]).sum(), False),
    "square of a sum": (lambda x: x.sum() ** 2, False),
    "differences": (lambda x: (jnp.diff(x) ** 2).sum(), False),
    "quotient": (lambda x: x[0] / x[1] + x[2], False),
    "chosen by another": (lambda x: jnp.where(x[0] > 0, x[1] ** 2, x[1]) + x[2], False),
    "largest": (lambda x: (x**2).max(), False),
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_separability_against_mixed_differences(name):
    fun, expected = EXPRESSIONS[name]
    graph = trace(fun, 4)
    assert forms(graph)[graph.outputs[0]].separable == expected
    p, q = np.random.default_rng(0).uniform(-2, 2, (2, 50, 4))
    mask, f = np.random.default_rng(1).random((50, 4)) < 0.5, jax.vmap(fun)
    assert np.allclose(f(p) + f(q), f(np.where(mask, p, q)) + f(np.where(mask, q, p))) == expected


def test_lifting_keeps_the_function_and_shares_one_variable():
    def fun(x):
        g = (x[1:] ** 2).sum()
        return x[0] * (1 + g), (2 - 3 * g) / (1 + x[0] ** 2)

    lifted, x = lift(trace(fun, 4), 2), jnp.array([0.3, -1.0, 0.5, 2.0])
    assert lifted.program.n == 5
    rows = rows_at(lifted.program, np.append(x, 5.25)[:, None])[:, 0]
    np.testing.assert_allclose(rows, [*fun(x), 0, 0], atol=1e-14)


@pytest.mark.parametrize(
    "branching",
    [
        lambda x: jnp.where(x[0] > 0.5, (x[0] + x[1] + x[2]) ** 2, 0.0),
        lambda x: jax.lax.cond(x[0] > 0.5, lambda x: x.sum() ** 2, lambda x: 0.0, x),
    ],
)
def test_a_sum_inside_a_branch_is_not_lifted(branching):
    """Outside its branch, such a sum's value and slope disagree."""
    assert lift(trace(branching, 3), 1) is None
