"""What the graph says of a node, such as that two branches meet, holds wherever it is used."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from fuzzing import trials
from fuzzing.forcing import nodes_alone
from jax import lax

import pbbjax
from pbbjax.batching import Kernels, Machine
from pbbjax.bounds import aggregated
from pbbjax.bounds.enclosures import ranges_tape
from pbbjax.graph import branches
from pbbjax.modelling.model import build
from pbbjax.relaxation import duality
from pbbjax.search.auto.node_branching import Brancher


def operations(program):
    return {op for op, _, _ in program.nodes}


def aggregated_of(fun):
    with jax.enable_x64(True):
        return aggregated.of(
            build(pbbjax.Problem(fun, [0] * 9, 1)), Kernels(jax.devices())
        ).structure


def bonus(x):
    return jnp.where(x[0] > 0.999, 1000 * jnp.sum((x[0] - 0.999) * jnp.cos(5 * x[1:])), 0.0)


def with_bonus(x):
    return x[0] + bonus(x), (x[0] - 0.5) ** 2


def test_a_step_around_a_sum_jumps_in_the_aggregated_model():
    found = aggregated_of(with_bonus)
    assert "select" in operations(found.aggregated) and "join" not in operations(found.aggregated)
    assert "restrict" not in operations(found.values)
    result = pbbjax.run(with_bonus, [0] * 9, 1, atol=0.1)
    assert result.success and result.F[:, 0].min() == pytest.approx(-7, abs=0.1)


def test_a_kink_in_the_sum_itself_stays_a_kink():
    def f(x):
        total = jnp.sum(jnp.cos(5 * x[1:]))
        return x[0] + jnp.where(total > 1, total - 1, 0.0), -x[0]

    assert "join" in operations(aggregated_of(f).aggregated)


@pytest.mark.parametrize("seed", [1014, 1017, 1025])
def test_steps_around_random_sums(seed):
    assert trials.stepped_sum(seed)["witnesses"] > 0


def test_random_numpy_models_with_args():
    assert sum(trials.numpy_model(seed)["certificates"] for seed in [*range(1003, 1021), 2249]) > 9


@pytest.mark.parametrize("fun", [jnp.logaddexp, jnp.hypot, jnp.remainder, jnp.floor_divide])
@pytest.mark.parametrize("shapes", [((2,), (2, 2)), ((2, 2), (2,)), ((2, 2), (2, 2, 2))])
@pytest.mark.parametrize("depth", [0, 1])
def test_a_recognised_function_under_vmap(fun, shapes, depth):
    first, second = (int(np.prod(shape)) for shape in shapes)

    def f(x):
        a, b = x[:first].reshape(shapes[0]), x[first:].reshape(shapes[1])
        deep = depth and a.ndim > 1 and b.ndim > 1
        return jax.vmap(jax.vmap(fun) if deep else fun)(a, b)

    x = np.random.default_rng(0).uniform(0.3, 4, first + second)
    with jax.enable_x64(True):
        expected = np.asarray(f(jnp.asarray(x)))
    np.testing.assert_allclose(pbbjax.enclose(f, x, x), [expected] * 2, rtol=1e-9)


def test_each_doubt_is_its_own():
    """Either order of equal elements may come out, and need not be the same in two sorts."""

    def f(x):
        one, other = (
            lax.sort((jnp.array([x[0], x[0], last]), jnp.arange(3)), is_stable=False)[1][0]
            for last in (jnp.inf, jnp.nan)
        )
        return jnp.array([one - other], float)

    low, high = pbbjax.enclose(f, [1.0], [1.0])
    assert low <= -1 and high >= 1


QUOTIENTS = [
    lambda u, v: (u - v) / (u**2 - v**2),
    lambda u, v: (u**4 - v**4) / (v - u),
    lambda u, v: (u - v) / (u**3 - v**3) * u,
    lambda u, v: jnp.log(u / v) / (u - v),
    lambda u, v: (u - v) / (jnp.log(u) - jnp.log(v)),
    lambda u, v: u * v / (-(v**2) * u),
    lambda u, v: u / (u / v),
    lambda u, v: (u * v) / (jnp.exp(u * v) - 1) / (u + v),
    lambda u, v: u * jnp.log(u) / v,
    lambda u, v: -(u - v) * v / (u * (v - u)),
    lambda u, v: jnp.tanh(u) / (u * -v),
]


@pytest.mark.parametrize("quotient", QUOTIENTS)
def test_a_pole_that_turns_finite_keeps_its_value_in_the_spelling_for_bounds(quotient):
    def f(x):
        q = quotient(*x)
        return jnp.arctan(q), jnp.arctan(1 / q), 1 / (1 + jnp.exp(q)), jnp.clip(q, -9, 9)

    x = np.array(list(itertools.product([-2.0, -1, 0, 1, 2], repeat=2))).T
    with jax.enable_x64(True):
        expected = np.array(f(jnp.asarray(x)))
        program = build(pbbjax.Problem(f, [-2, -2], 2)).for_bounds
        low, high = Machine(Kernels(jax.devices()), ranges_tape(program))(x, x)
    holds = (low[:4] - 1e-12 <= expected) & (expected <= high[:4] + 1e-12) & (high[4:] > 0)
    assert holds[np.isfinite(expected)].all()


def test_a_false_join_in_an_aggregated_model_voids_the_certificate(monkeypatch):
    monkeypatch.setattr(branches, "rejoined", lambda program, free: program)
    with pytest.warns(UserWarning, match="contradicts a bound"):
        # It stops while the aggregated tree leads, so that the result would rest on its cover.
        result = pbbjax.run(
            lambda x: with_bonus(x / 1.0001), [0] * 9, 1.0001, atol=0.1, max_iterations=6
        )
    assert not result.certified


def lifts_cuts(prove):
    def wrong(*given):
        cut = prove(*given)
        return cut._replace(level=cut.level + 0.3 * cut.weights.sum(axis=0))

    return wrong


def loses_halves(split):
    return lambda *given: (halves := split(*given))[np.arange(len(halves)) % 4 > 0]


@pytest.mark.parametrize(
    ("owner", "name", "fault"), [(duality, "prove", lifts_cuts), (Brancher, "split", loses_halves)]
)
def test_a_fault_in_the_nodes_is_seen_by_their_own_check(owner, name, fault, monkeypatch):
    def f(x):
        return x[0] * x[1] + jnp.sin(9 * x[2]) * x[0], x[2] - x[0] * x[1] * jnp.cos(7 * x[1])

    monkeypatch.setattr(owner, name, fault(getattr(owner, name)))
    for check in ("check_gap", "check_cover"):
        monkeypatch.setattr(pbbjax.search.cross_checks, check, lambda *_: None)
    with nodes_alone(), pytest.warns(UserWarning, match="contradicts a bound"):
        assert not pbbjax.run(f, [-1] * 3, 1, rtol=1e-3, max_iterations=12).certified
