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
from pbbjax.batching import Kernels, machine
from pbbjax.graph import chain_in_bulk, packed
from pbbjax.graph.builder import Builder
from pbbjax.graph.derivatives import jacobian
from pbbjax.graph.from_jax import tracing
from pbbjax.graph.nodes import needed, needed_mask
from pbbjax.modelling import floats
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
