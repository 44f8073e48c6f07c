"""Large graphs are handled as arrays. That must give what the passes in Python give."""

import contextlib
import pickle
from collections import OrderedDict
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from fuzzing import trials
from fuzzing.forcing import nodes_alone

import pbbjax
from pbbjax.batching import Kernels, Machine, machine
from pbbjax.graph import chain_in_bulk, many_nodes, packed, reaching
from pbbjax.graph.builder import Builder
from pbbjax.graph.derivatives import jacobian
from pbbjax.graph.from_jax import repeating, tracing
from pbbjax.graph.nodes import needed, needed_mask
from pbbjax.interval import assemble, registers
from pbbjax.modelling import floats
from pbbjax.modelling.model import build
from pbbjax.modelling.verifier import Verifier
from pbbjax.relaxation import propagation


@contextlib.contextmanager
def always_in_bulk():
    with (
        mock.patch.object(packed, "LARGE", 0),
        mock.patch.object(chain_in_bulk, "_FEW", 1),
        mock.patch.object(propagation, "_LONG", 2),
        mock.patch.object(machine, "_remembered", OrderedDict()),
    ):
        yield


def random_program(seed):
    program, at = trials.sampled_program(np.random.default_rng([seed, 2]))
    return program.quick, at.lower, at.upper


@pytest.mark.parametrize("seed", range(30, 42))
def test_enclosures_and_slopes_of_random_programs(seed):
    fun, lower, upper = random_program(seed)
    ends = pbbjax.enclose(fun, lower, upper)
    with always_in_bulk():
        np.testing.assert_allclose(pbbjax.enclose(fun, lower, upper), ends, rtol=1e-13)
        assert trials.slopes(seed)["slopes"] > 0


@pytest.mark.parametrize("seed", range(6))
def test_certificates_by_nodes(seed):
    with always_in_bulk(), nodes_alone():
        assert trials.model(seed)["certificates"] == 1


def simulation(x):
    def step(y, u):
        y = y + 0.01 * (x[0] * (u - y) - x[1] * jnp.abs(y) / 3)
        return y, jnp.tanh(y)

    end, path = jax.lax.scan(step, x[2], np.sin(np.arange(600.0)))
    return jnp.array([end, path.mean()])


WEIGHTS = np.random.default_rng(0).normal(size=(60, 60)) / 8
LARGE = {
    "simulation": (simulation, 3),
    "fit": (lambda x: jnp.mean((x[0] * jnp.exp(-x[1] * WEIGHTS[:30]) - 1) ** 2)[None], 2),
    "network": (lambda x: WEIGHTS[:2] @ jnp.tanh(WEIGHTS @ jnp.tanh(WEIGHTS @ x)), 60),
    "plan": (lambda x: WEIGHTS @ x - x[::-1] ** 2, 60),
}


@pytest.mark.parametrize("name", LARGE)
def test_the_jacobian_of_a_large_graph_is_that_of_jax(name):
    fun, n = LARGE[name]
    x, program = np.random.default_rng(1).uniform(0.2, 1, n), tracing.trace(fun, n)
    assert len(program.nodes) > packed.LARGE
    with jax.enable_x64(True):
        expected = np.r_[fun(x), jax.jacfwd(fun)(x).ravel()]
        linearise = floats.linearise(program, Kernels(jax.devices()))
        np.testing.assert_allclose(linearise(x[:, None])[:, 0], expected, rtol=1e-10, atol=1e-14)
    slopes = pbbjax.lipschitz(fun, x, x).ravel()
    np.testing.assert_allclose(slopes, abs(expected[program.rows :]), rtol=1e-8, atol=1e-12)


def test_a_long_map_and_its_slopes_need_few_registers():
    t = np.linspace(0, 4, 5000)
    program = tracing.trace(lambda x: jnp.mean((x[0] * jnp.exp(-x[1] * t) - t) ** 2), 2)
    assert floats.linearise(program, Kernels(jax.devices())).tape.registers < 100


def test_arrays_hold_every_node_as_it_is():
    def f(x):
        odd = jnp.array([0.0, -0.0, jnp.inf, jnp.nan, 1e-310, 2.5])
        return jnp.where(x[0] > 1, x[1] ** 1.5, jnp.arctan2(x[0] ** 3, odd)) + simulation(x)[0]

    program = tracing.trace(f, 3)
    assert repr(program.nodes.packed().unpacked()) == repr(list(program.nodes))
    copy = pickle.loads(pickle.dumps(program))
    assert copy.digest == program.digest
    roots = program.outputs[:1]
    assert np.flatnonzero(needed_mask(program.nodes, roots)).tolist() == needed(copy.nodes, roots)


def test_nodes_that_are_still_arrays_read_as_a_list_does():
    nodes = list(tracing.trace(LARGE["fit"][0], 2).nodes)

    def fresh():
        found = packed.NodeList()
        found.extend_packed(packed.pack(nodes))
        return found

    assert fresh() == fresh() == nodes
    assert (fresh()[-1], fresh()[5:9], next(reversed(fresh()))) == (
        nodes[-1],
        nodes[5:9],
        nodes[-1],
    )
    assert nodes[:1] + fresh() + fresh() == nodes[:1] + 2 * nodes
    assert nodes[99] in fresh()
    assert fresh().index(nodes[99]) == 99


def test_the_digest_of_a_large_graph_follows_its_numbers_and_nothing_else():
    one, other = (tracing.trace(lambda x, c=c: c * simulation(x), 3) for c in (2.0, 2.0 + 1e-15))
    fresh = type(one)(packed.NodeList(one.nodes), one.outputs, one.n)
    assert one.digest == fresh.digest != other.digest


def test_a_loop_beyond_the_limit_is_refused_before_it_is_unrolled(monkeypatch):
    made, make = [], Builder._shared
    monkeypatch.setattr(Builder, "_shared", lambda *a: made.append(None) or make(*a))
    with pytest.raises(ValueError, match="operations"):
        pbbjax.run(lambda x: jax.lax.fori_loop(0, 2_000_000, lambda _, y: y * x + 1 / y, x), [1], 2)
    assert len(made) < 100_000


def test_slopes_that_were_made_as_arrays_have_slopes_in_turn():
    program, x = tracing.trace(lambda x: jnp.sin(x[0] * x[1]) ** 3 / x[0], 2), np.array([0.7, 1.3])
    expected = floats.linearise(jacobian(program), Kernels(jax.devices()))(x[:, None])
    with always_in_bulk():
        found = floats.linearise(jacobian(program), Kernels(jax.devices()))(x[:, None])
    np.testing.assert_allclose(found, expected, rtol=1e-12)


ODD = np.r_[
    WEIGHTS.ravel()[:700], 0, 1, -1, np.inf, np.nan, 1e-310, -0.0, WEIGHTS.ravel()[600:1300]
]
SPARSE = np.round(8 * WEIGHTS) * (abs(WEIGHTS) > 0.1)
ARRAYS = {
    "odd numbers": lambda x: jnp.maximum(x[0] * ODD, ODD) / ODD - ODD / (x[1] + ODD),
    "written twice": lambda x: jnp.exp(x[0] * ODD) * jnp.exp(x[0] * ODD) - x[0] * ODD[::-1],
    "0 times it": lambda x: jnp.r_[
        0 * jnp.log(x[0] + WEIGHTS[:9]), 0 * jnp.sin(x[0] / WEIGHTS[:9])
    ],
    "sparse": lambda x: SPARSE @ jnp.log(x) + SPARSE @ x + (WEIGHTS @ x + WEIGHTS[::-1] @ x),
    "quadratic": lambda x: (WEIGHTS * x) @ jnp.stack([x, 1 / x, x.at[3].set(0)], axis=1),
    "may fail": lambda x: 0 * jnp.r_[WEIGHTS @ x.at[5].set(x[5] ** 0.5), WEIGHTS @ (1 / x)],
    "batches": lambda x: jnp.einsum("bij,bj->bi", WEIGHTS.reshape(3, 60, 20), x.reshape(3, 20)),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_maps_and_products_give_the_same_graph_as_single_nodes_do(name, monkeypatch):
    at_once = tracing.trace(ARRAYS[name], 60)
    monkeypatch.setattr(many_nodes, "MANY", 10**9)
    singly = tracing.trace(ARRAYS[name], 60)
    assert at_once.digest == singly.digest
    assert at_once.written_digest == singly.written_digest


def test_a_builder_shares_the_nodes_of_a_large_graph_that_it_starts_with():
    program = tracing.trace(simulation, 3)
    g = Builder.extending(program)
    size = len(g.nodes)
    for i in range(3, len(program.nodes), 7):
        op, operands, param = program.nodes[i]
        assert i == (g.constant(param) if op == "constant" else g.make(op, *operands, param=param))
    assert len(g.nodes) == size


def test_sums_that_take_in_their_multiples_have_the_same_ends():
    def f(x):
        return jnp.r_[WEIGHTS @ x - 3 * (SPARSE @ x), 1 - 0.3 * x, x[::-1] + 1e300 * x]

    random, program = np.random.default_rng(2), tracing.trace(f, 60)
    ends = random.choice([0, 1, -1, 0.1, 1e-300, -3e7, 1e10, np.inf], (2, 60, 40))
    ends[..., 20:] = random.normal(size=(2, 60, 20))
    lower, upper = np.minimum(*ends).clip(max=1e300), np.maximum(*ends)

    def enclosures():
        tape = assemble(program.nodes, 60, enclosed=program.outputs)
        return len(tape.code), Machine(Kernels(jax.devices()), tape)(lower, upper)

    length, fused = enclosures()
    with mock.patch.object(packed, "LARGE", 10**9):
        full_length, plain = enclosures()
    assert length < 0.7 * full_length
    np.testing.assert_array_equal(fused, plain)


@pytest.mark.parametrize("seed", range(20))
def test_registers_keep_each_value_until_it_is_read_and_are_as_few_as_can_be(seed):
    random, count = np.random.default_rng(seed), 3 + 40 * seed
    back = random.geometric(random.choice([0.5, 0.02]), (count, 3))
    reads = (np.arange(3, count + 3)[:, None] - back).clip(0).astype(np.int32)
    outputs = random.integers(count + 3, size=5)
    place = registers.allocate(3, reads, outputs, [], {})

    live, most = set(outputs.tolist()), 0
    for value in reversed(range(3, count + 3)):
        assert (place[value] >= 0) == (value in live)
        assert len({place[x] for x in live}) == len(live)
        most = max(most, len(live - {0, 1, 2}))
        if value in live:
            live = live - {value} | set(reads[value - 3].tolist())
    assert place.max() + 1 == 3 + most


def test_the_depth_of_a_graph():
    chain = (np.arange(50)[:, None] - [1, 0]).clip(0)
    assert reaching.is_deep(chain, 50)
    assert not reaching.is_deep(chain, 51)


def pendulum(x, y, _):
    def rates(y):
        return jnp.stack([y[1], -x[0] * jnp.sin(y[0]) - x[1] * y[1] ** 3])

    y = y + 0.1 * rates(y + 0.05 * rates(y))
    return y, (y @ y, x[0] + x[1])


# Each has its first state, its step, and whether the steps become copies of each other.
LOOPS = {
    "pendulum": (np.array([1.0, 0.0]), pendulum, True),
    "delay": ((1.0, 0.0), lambda x, y, _: ((x[0] * y[0] - y[1] / 3, y[0]), y[0]), False),
    "signs": (0.5, lambda x, y, _: (-(x[0] * -y + 1), jnp.log(y)), True),
    "long delay": (np.ones(5), lambda x, y, _: (jnp.r_[x[0] * y[4] + y[0], y[:4]], 1.0), False),
    "swap": ((1.0, 2.0), lambda x, y, _: ((y[1] * x[0], y[0]), 1.0), False),
    "clock": ((1.0, 0.0), lambda x, y, _: ((y[0] * x[0] + y[1], y[1] + 0.1), 1.0), False),
    "data": (1.0, lambda x, y, t: (y * x[0] + t, y), False),
    "data handed on": (1.0, lambda x, y, t: (y * x[0] + 2, 2 * t), False),
}


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("name", LOOPS)
def test_a_loop_that_repeats_itself_gives_the_same_graph_as_single_steps_do(name, reverse):
    start, step, repeats = LOOPS[name]

    def f(x):
        return jax.lax.scan(lambda y, t: step(x, y, t), start, np.arange(300.0), reverse=reverse)

    found, repeat = [], repeating.repeat
    with mock.patch.object(repeating, "repeat", lambda *a: found.append(repeat(*a)) or found[-1]):
        at_once = tracing.trace(f, 2)
    with mock.patch.object(repeating, "repeat", lambda *_: None):
        assert tracing.trace(f, 2).written_digest == at_once.written_digest
    assert any(each is not None for each in found) == repeats


def test_a_point_at_which_the_floats_of_a_large_graph_overflow_is_not_feasible():
    t = np.linspace(1, 2, 6000)

    def f(x):
        return x[0], jnp.tanh(jnp.exp(x[0] * t) - jnp.exp(x[1] * t)).sum()

    verifier = Verifier(build(pbbjax.Problem(f, [0, 0], 1000)), Kernels(jax.devices()))
    x = np.array([[0.5, 400, 400], [0.25, 400, 0]])
    with np.errstate(all="ignore"):
        values, feasible = verifier(x)
        again = verifier(x[:, ::-1])
    assert feasible.tolist() == [True, False, True]
    assert values[1, 0] == pytest.approx(np.tanh(np.exp(0.5 * t) - np.exp(0.25 * t)).sum())
    np.testing.assert_array_equal(again[0], values[:, ::-1])
