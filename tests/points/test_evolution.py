"""NSGA-II and MOEA/D-DE against plain slow versions and closed-form fronts."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from pbbjax.points.evolution import (
    MOEAD,
    NSGA2,
    Landscape,
    moead,
    nsga2,
    randomness,
)
from pbbjax.points.evolution.loop import evolve, init, step

both = pytest.mark.parametrize("algorithm", [NSGA2, MOEAD])
KEY = np.array([0, 1], np.uint32)


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def landscape(evaluate, lower, upper, scale, integer=False):
    lower, upper, scale = (jnp.asarray(v, float) for v in (lower, upper, scale))
    return Landscape(
        evaluate, lower, upper, jnp.broadcast_to(jnp.asarray(integer), lower.shape), scale
    )


def run(settings, *description):
    return jax.device_get(jax.jit(lambda key: evolve(settings, key, landscape(*description)))(KEY))


def shortfall(found, front):
    """The most by which a point of `front` beats the found point that matches it best."""
    return (found[:, None] - front).max(axis=2).min(axis=0).max()


def slow_ranks(F):
    def beats(i, j):
        return (F[i] <= F[j]).all() and ((F[i] < F[j]).any() or i < j)

    rank, left = np.zeros(len(F), int), set(range(len(F)))
    while left := {j for j in left if any(beats(i, j) for i in left)}:
        rank[list(left)] += 1
    return rank


def slow_crowding(F, rank):
    distance = np.zeros(len(F))
    for level in set(rank):
        for column in F.T:
            order = sorted(np.flatnonzero(rank == level), key=column.__getitem__)
            spread = np.ptp(column[rank == 0]) or 1
            distance[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / spread
            distance[[order[0], order[-1]]] = np.inf
    return distance


@pytest.mark.parametrize(("size", "objectives"), [(20, 2), (67, 3)])
def test_nsga2_selection_matches_the_slow_version(size, objectives):
    @jax.jit
    def select(F):
        rank = nsga2.ranks(F, size)
        return rank, nsga2.crowding(F, rank), nsga2.survivors(F, size // 2)

    rng = np.random.default_rng(0)
    for levels in (3, 8, 1000):
        F = rng.integers(levels, size=(size, objectives)).astype(float)
        rank, distance, kept = jax.device_get(select(F))
        np.testing.assert_array_equal(rank, slow_ranks(F))
        np.testing.assert_allclose(distance, slow_crowding(F, rank), atol=1e-4)
        best = np.lexsort((-distance, rank))[: size // 2]
        assert len(set(kept)) == size // 2
        np.testing.assert_array_equal(rank[kept], rank[best])
        np.testing.assert_allclose(distance[kept], distance[best], rtol=1e-4)


def test_moead_selection_matches_the_slow_version():
    size, settings = 9, MOEAD(population=9, neighbours=5, neighbour_rate=1)
    share = np.linspace(0, 1, size)
    weights = 1 / np.maximum(np.column_stack([share, 1 - share]), 1e-6)
    select = jax.jit(lambda F: moead.survivors(settings, jnp.uint32(1), F, jnp.zeros(2)))
    for F in np.random.default_rng(0).random((20, 2 * size, 2)):
        cost = (F[:, None] * weights).max(axis=2)
        expected = size + np.arange(size)
        for child in range(size):
            pool = np.argsort(abs(np.arange(size) - child), kind="stable")[:5]
            for j in [j for j in pool if cost[child, j] <= cost[size + j, j]][:2]:
                if cost[child, j] < cost[expected[j], j]:
                    expected[j] = child
        np.testing.assert_array_equal(select(F), expected)


@pytest.mark.parametrize(("size", "objectives"), [(10, 2), (10, 3), (200, 5), (4, 6)])
def test_directions_are_distinct_and_hold_the_corners(size, objectives):
    directions = moead.directions(size, objectives)
    assert np.unique(directions, axis=0).shape == (size, objectives)
    np.testing.assert_allclose(directions.sum(axis=1), 1)
    assert (directions == 1).sum() == min(size, objectives)


def test_random_numbers_are_uniform_and_unrelated_between_keys():
    draw = jax.jit(jax.vmap(lambda key: randomness.uniform(randomness.stream_of(key), 4096)))
    draws = np.asarray(draw(np.array([[0, 0], [0, 1], [1, 0], [1, 1]])))
    assert draws.min() > 0 and draws.max() < 1
    assert abs(np.sort(draws) - np.linspace(0, 1, 4096)).max() < 0.03
    series = np.vstack([draws[:, 1:], draws[:, :-1]])
    assert abs(np.corrcoef(series) - np.eye(8)).max() < 0.06


@both
def test_full_size_run_finds_fonsecas_front_at_scales_far_apart(algorithm):
    scale = np.array([1e-6, 1e6])

    def evaluate(x):
        squares = jnp.stack([((x - sign / np.sqrt(3)) ** 2).sum() for sign in (1, -1)])
        return scale * (1 - jnp.exp(-squares)), jnp.zeros(0)

    found = run(algorithm(), evaluate, [-2] * 3, [2] * 3, scale)
    t = np.linspace(-1, 1, 500)[:, None]
    assert shortfall(found.values / scale, 1 - np.exp(-((t - [1, -1]) ** 2))) < 0.02


@both
def test_three_objectives_reach_the_sphere_that_a_constraint_cuts_out(algorithm):
    settings = algorithm(population=60, generations=150, penalty=10, crossover_rate=0.9)
    found = run(settings, lambda x: (x, 1 - (x**2).sum(keepdims=True)), [0] * 3, [2] * 3, [1] * 3)
    front = abs(np.random.default_rng(0).normal(size=(300, 3)))
    front /= np.linalg.norm(front, axis=1, keepdims=True)
    np.testing.assert_allclose(found.violation, (1 - (found.x**2).sum(axis=1)).clip(0), atol=1e-12)
    assert shortfall(found.values[found.violation == 0], front) < 0.2


@both
def test_mini_runs_on_awkward_boxes(algorithm):
    """One objective; an integer and a fixed variable; NaN and -inf in part or all of a box."""
    traces = []

    def evaluate(x):
        traces.append(x)
        value = (jnp.sqrt(x[0]) - 0.5) ** 2 + (x[1] - 2.2) ** 2 + x[2]
        return jnp.where(x[0] > 0.9, -jnp.inf, value)[None], jnp.sqrt(4 - x[1:2]) - 9

    def mini(key, lower, upper):
        box = landscape(evaluate, lower, upper, [1], [False, True, False])
        return evolve(algorithm(population=10, generations=20), key, box)

    lower = np.array([[-1, 0, 0.1]] * 31 + [[-2, 0, 0.1]])
    upper = np.array([[1, 5, 0.1]] * 31 + [[-1, 5, 0.1]])
    found = jax.device_get(jax.jit(jax.vmap(mini))(np.arange(32), lower, upper))
    assert len(traces) == 1
    assert ((lower[:, None] <= found.x) & (found.x <= upper[:, None])).all()
    assert (found.x[..., 1] % 1 == 0).all()
    assert np.isposinf(found.values[-1]).all() and np.isposinf(found.violation[-1]).all()
    x, values = found.x[:-1], found.values[:-1, :, 0]
    np.testing.assert_allclose(values, (x[..., 0] ** 0.5 - 0.5) ** 2 + (x[..., 1] - 2.2) ** 2 + 0.1)
    assert np.quantile(values.min(axis=1), 0.9) < 0.14 + 1e-2
    assert len(np.unique(x[:, 0, 0])) == 31


@both
def test_steps_from_given_points_add_up_to_evolve(algorithm):
    settings = algorithm(population=6, generations=3)
    box = landscape(lambda x: (x * x[::-1] - x, x[:0]), [0, 0], [1, 3], [1, 1], [False, True])
    start, key = np.array([[0.25, 1.8], [7, -1], [np.nan, 1]]), jax.random.key(5)
    population = jax.jit(lambda: init(settings, key, box, start))()
    assert {(0.25, 2), (1, 0)} <= set(map(tuple, population.x.tolist()))
    assert np.isfinite(population.values).all()
    advance = jax.jit(lambda population: step(settings, key, box, population))
    for _ in range(3):
        population = advance(population)
    whole = jax.jit(lambda: evolve(settings, key, box, start))()
    assert whole.generation == population.generation == 3
    np.testing.assert_allclose(whole.x, population.x, atol=1e-5)


@pytest.mark.parametrize(
    ("algorithm", "name", "value", "error"),
    [
        (NSGA2, "population", 3, ValueError),
        (NSGA2, "population", 10.0, TypeError),
        (NSGA2, "generations", True, TypeError),
        (NSGA2, "penalty", float("nan"), ValueError),
        (NSGA2, "crossover_rate", 1.5, ValueError),
        (MOEAD, "penalty", -1, ValueError),
        (MOEAD, "mutation_rate", "high", TypeError),
        (MOEAD, "neighbours", 201, ValueError),
        (MOEAD, "replacements", 0, ValueError),
    ],
)
def test_bad_settings_are_named(algorithm, name, value, error):
    with pytest.raises(error, match=f"{algorithm.__name__}: {name} must be .* got"):
        algorithm(**{name: value})


def test_settings_are_frozen_values():
    assert len({NSGA2(), NSGA2(population=np.int64(200), penalty=1), MOEAD()}) == 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        NSGA2().population = 10
