"""Every node's ranges and cuts hold for all feasible points in it."""

from fractions import Fraction
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pbbjax
from pbbjax import Constraint
from pbbjax.batching import Kernels, Workers
from pbbjax.interval.compiling import plain_jit
from pbbjax.modelling.model import build
from pbbjax.relaxation import duality, linear_programs
from pbbjax.relaxation.duality import Multipliers
from pbbjax.search.auto import scheduler
from pbbjax.search.auto.strategy import AutoStrategy
from pbbjax.search.engine import Engine
from pbbjax.solve import options

A = np.random.default_rng(0).normal(size=(7, 3))
SINGULAR = np.outer(A[0], A[0]) + 1e-13 * np.diag([1, -1, 1])
TABLE = np.array([3.0, -1, 4, 1, -5, 9, 2])
ROWS = {
    "linear": lambda x: A[0] @ x / 3 - 0.1,
    "convex form": lambda x: x @ (A.T @ A) @ x,
    "nearly singular form": lambda x: x @ SINGULAR @ x,
    "indefinite form": lambda x: x @ A[:3] @ x,
    "fit": lambda x: jnp.mean((A @ x - TABLE) ** 2) / 4,
    "norm": lambda x: jnp.linalg.norm(A[:2] @ x - 1) + jnp.hypot(x[0], x[2] - 0.5),
    "root of a form": lambda x: jnp.sqrt(x @ (A.T @ A) @ x + 0.3),
    "expanded distance": lambda x: jnp.sqrt(x @ x - 2 * x[0] + 1.25),
    "kinks": lambda x: abs(A[:2] @ x).sum() - jnp.max(A[2:5] @ x) + jnp.minimum(x[0], x[1] * x[2]),
    "tied kinks": lambda x: (
        jnp.sort(A[:4] @ x + 0.2) @ TABLE[:4] / 4
        + 2 * jnp.maximum(x[0] - 0.5, 0)
        - jnp.minimum(1, 2 * x[0])
        - abs(1.5 - 3 * x[0]) / 2
    ),
    "tied shares": lambda x: (
        TABLE[:3] @ (x / (x @ np.array([2.0, -1, 3]) + 19)) + A[0] @ ((x + 3) / (x + 3).sum())
    ),
    "tied roundings": lambda x: (
        jnp.ceil(x[0] * 2.5 + x[1]) - jnp.round(x[1] / 0.3) + jnp.trunc(x[2] * 3) - x[2] // 0.4
    ),
    "counts": lambda x: jnp.sum(A @ x > 0.2) + x[0] * jnp.sum(x.astype(int)),
    "count that overflows": lambda x: (
        ((x > 0).astype(jnp.int8) * 100).sum(dtype=jnp.int8).astype(float) / 50 + x[0]
    ),
    "products": lambda x: x[0] * x[1] * (x[2] + 1) - (x[0] + x[1]) * (x[1] - x[2] + 2),
    "quotients": lambda x: (x[0] + x[1]) / (x[2] + 4) + x[0] / (x[1] + 0.3) / 50,
    "curves": lambda x: jnp.sin(3 * x[0]) * x[0] + jnp.exp(x[1] - x[2]) - jnp.tanh(x.sum()) ** 3,
    "curves between the knots": lambda x: 3 * jnp.sum(jnp.sin(40 * x + 1) ** 15) + x[0],
    "partial": lambda x: jnp.log(x[0] + x[1] + 2) + jnp.sqrt(x[2] + 1) * x[0],
    "jumps": lambda x: jnp.floor(x[0] + x[1]) + jnp.where(x[2] > 0, 1 + x[2], 0),
    "table": lambda x: jnp.asarray(TABLE)[jnp.round(x[0]).astype(int) + 3] * x[1],
    "guard": lambda x: jnp.where(x[0] > x[1], jnp.sqrt(x[0] - x[1]) * x[2], x[2] ** 2),
    "undefined operand": lambda x: jnp.where(x[0] * jnp.sqrt(x[1] * x[2]) > 1, 2.0, -1.0),
    "masked poles": lambda x: jnp.arctan(x[0] / x[1]) + jnp.exp(-1 / (x[1] * x[2]) ** 2),
    "breakpoints": lambda x: (
        jnp.where(abs(x[0] - x[1]) < 1, (x[0] - x[1]) ** 2, 0.5)
        + (jnp.arctan2(x[2], 2 - x[2]) > 0.3)
    ),
    "entropy": lambda x: jnp.sum((x + 3) * jnp.log(x + 3)) / 9 - jax.nn.logsumexp(A[:3] @ x),
    "compound quotient": lambda x: x[2] / (1 + (x[0] / x[1]) ** 2) + jnp.tanh(x[0] / x[1]),
    "soft": lambda x: jnp.logaddexp(x[0], x[1] * 2) + jnp.arctan2(x[0], x[2]),
}


def strategy_for(model):
    engine = Engine(model, Kernels(jax.devices()), Workers(), options.goal(model, None, 0.01, None))
    return AutoStrategy(engine, pbbjax.Auto())


def bounded_nodes(problem, lower, upper):
    """What bounding leaves of some nodes. `moved` holds the place that each one had."""
    strategy = strategy_for(model := build(problem))
    with np.errstate(all="ignore"):
        state, root = strategy.start(None, np.empty((model.n, 0))), strategy.trees.extended.root()
        nodes = root[np.zeros(lower.shape[1], int)]
        nodes.lower[: model.n], nodes.upper[: model.n] = lower, upper
        nodes.moved = np.arange(len(nodes))
        return strategy.trees.extended.bound(nodes, scheduler.joined(state, model, root, ""))[0]


@cache
def compiled(row):
    """For points `(N, 3)`: the row there, at the mirror images, and at the rolled points."""
    return plain_jit(lambda X: jax.vmap(row)(jnp.vstack([X, X[:, ::-1], jnp.roll(X, 1, axis=1)])))


def check_nodes(row, sign, whole, scale=1.0):
    random = np.random.default_rng(0)
    problem = pbbjax.Problem(
        lambda x: (sign * scale * row(x), A[1] @ x - sign * row(x[::-1]) / 4),
        [-3] * 3,
        3,
        constraints=Constraint(lambda x: row(jnp.roll(x, 1)) * x[0], lower=-6, upper=9),
        integers=[0, 1] * whole,
    )
    reach = 10 ** random.uniform(-2.5, 0.8, 24) * random.uniform(0.2, 1, (2, 3, 24))
    centre, rounded = random.uniform(-3, 3, (3, 24)), (np.arange(3) < 2 * whole)[:, None]
    lower, upper = ((centre + way * r).clip(-3, 3) for way, r in zip((-1, 1), reach, strict=True))
    lower, upper = (
        np.where(rounded, np.floor(lower), lower),
        np.where(rounded, np.ceil(upper), upper),
    )
    x = lower + random.uniform(-0.3, 1.3, (300, 3, 24)).clip(0, 1) * (upper - lower)
    x = np.where(rounded, np.round(x), x.clip(lower, upper)) + 0.0
    X = x.swapaxes(1, 2)
    with jax.enable_x64(True), np.errstate(all="ignore"):
        own, mirrored, rolled = np.array(compiled(row)(X.reshape(-1, 3))).reshape(3, 300, 24)
        values = np.stack([sign * scale * own, X @ A[1] - sign * mirrored / 4], axis=-1)
        limited = rolled * X[..., 0]
    feasible = np.isfinite(values).all(axis=-1) & (limited >= -6) & (limited <= 9)

    nodes = bounded_nodes(problem, lower, upper)
    alive = nodes.moved.astype(int)
    assert not np.delete(feasible, alive, axis=1).any()
    x, values, feasible = x[..., alive], values[:, alive], feasible[:, alive]
    assert feasible.sum() > 300
    assert ((nodes.lower[:3] <= x) & (x <= nodes.upper[:3])).all(axis=1)[feasible].all()
    values = np.where(feasible[..., None], values, 0)
    values = values + 1e-11 * (abs(values) + np.array([scale, 1]))
    assert (values >= nodes.corner.T)[feasible].all()
    with np.errstate(invalid="ignore"):
        sums = np.einsum("cmk,skm->skc", nodes.weights, values)
    assert (sums >= nodes.levels.T)[feasible].all()
    return nodes


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", ROWS)
def test_nodes_against_points_inside_them(name, sign, whole):
    assert (check_nodes(ROWS[name], sign, whole).levels > -np.inf).any()


def test_a_limit_on_curves_keeps_each_place_where_it_holds():
    dips = Constraint(lambda x: jnp.sin(30 * x), upper=-0.9)
    lower = np.random.default_rng(0).uniform(-3, 0, (2, 24))
    nodes = bounded_nodes(
        pbbjax.Problem(lambda x: x, [-3] * 2, 3, constraints=dips), lower, lower + 2
    )
    first = (np.ceil((30 * lower + np.pi / 2) / (2 * np.pi)) * 2 * np.pi - np.pi / 2) / 30
    assert len(nodes) == 24 and (nodes.lower[:2] <= first).all()


@pytest.mark.parametrize("offset", [0, -7, 2**53])
def test_the_halves_of_a_step_hold_all_its_whole_numbers(offset):
    random = np.random.default_rng(0)
    problem = pbbjax.Problem(lambda x: jnp.ceil(A[0] @ x) * x[0], [-3] * 3, 3)
    with np.errstate(all="ignore"):
        search = strategy_for(build(problem)).trees.extended
        (step,) = np.flatnonzero(search.brancher.integer)
        for low, high, point in offset + np.sort(random.uniform(0, 7, (100, 3)))[:, [0, 2, 1]]:
            node = search.root()
            node.lower[step], node.upper[step], node.point[step] = low, high, point
            worth = np.eye(node.n)[:, [step]]
            halves = search.brancher.split(node, worth)
            ends = list(zip(halves.lower[step].tolist(), halves.upper[step].tolist(), strict=True))
            for k in range(int(np.ceil(low)), int(np.floor(high)) + 1):
                assert any(a <= k <= b for a, b in ends)


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_badly_scaled_nodes(scale):
    for name in ("convex form", "products", "curves"):
        check_nodes(ROWS[name], 1, False, scale)


@pytest.mark.parametrize("nonsense", [0.3, 1e6, np.nan])
def test_nonsense_from_the_solver_only_weakens_the_bounds(nonsense, monkeypatch):
    solve, random = linear_programs.LinearPrograms.solve, np.random.default_rng(0)

    def spoilt(*arguments):
        def spoil(array):
            return array + nonsense * random.normal(size=array.shape) * (random.random() < 0.7)

        z, multipliers = solve(*arguments)
        weights, *rest = map(spoil, multipliers)
        return linear_programs.Solution(spoil(z), Multipliers(weights * random.integers(2), *rest))

    monkeypatch.setattr(linear_programs.LinearPrograms, "solve", spoilt)
    for name in ("linear", "norm", "products", "curves"):
        check_nodes(ROWS[name], 1, name == "linear")


def test_a_cut_allows_for_its_own_rounding(monkeypatch):
    """The level is compared with the same sum in fractions, where the terms cancel badly."""
    prove, checked = duality.prove, []
    exact = np.vectorize(lambda v: Fraction(v if np.isfinite(v) else 0), otypes=[object])

    def compared(matrix, planes, lower, upper, proposed, unit):
        cut = prove(matrix, planes, lower, upper, proposed, unit)
        total = unit @ np.maximum(proposed.weights, 0)
        for k in np.flatnonzero((total > 0) & (cut.level > -np.inf)):
            y = proposed.rows[:, k] / total[k]
            limit = np.where(y > 0, matrix.lower[:, 0], matrix.upper[:, 0])
            y = exact(np.where(np.isfinite(limit), y, 0))
            residual = -exact(matrix.columns.toarray()) @ y
            residual[matrix.objectives] += exact(cut.weights[:, k])
            ends = np.where(residual > 0, lower[:, k], upper[:, k])
            checked.append(y @ exact(limit) + residual @ exact(ends) - Fraction(cut.level[k]))
        return cut

    monkeypatch.setattr(duality, "prove", compared)
    limits = Constraint(lambda x: A[2:] @ (x - 1e8), upper=1)
    problem = pbbjax.Problem(lambda x: A[:2] @ x, [1e8 - 3] * 3, 1e8 + 3, constraints=limits)
    lower = 1e8 - np.random.default_rng(0).uniform(0, 3, (3, 30))
    bounded_nodes(problem, lower, lower + 3)
    assert len(checked) > 30 and min(checked) >= 0 and max(checked) < 1e-2
