"""Ordinary `jax.numpy` code: JAX's own values and secants must lie in tight enclosures."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from interval.expressions import enclose_all, run_tape
from jax import lax, nn
from jax.scipy import special

from pbbjax.graph.derivatives import jacobian, slopes
from pbbjax.graph.domains import spell_out
from pbbjax.graph.from_jax.tracing import trace
from pbbjax.interval import assemble

RANDOM = np.random.default_rng(0)
A, HIDDEN, OUTPUT = (RANDOM.normal(size=shape) for shape in [(2, 3), (48, 3), 48])
KNOTS = np.linspace(-2, 2, 9)
ARGS = (RANDOM.normal(size=(48, 3)), np.array([2, 0]), 2.0, KNOTS)


@jax.custom_jvp
def misleading_jvp(x):
    return x**3


@jax.custom_vjp
def misleading_vjp(x):
    return x**2


misleading_jvp.defjvp(lambda primals, tangents: (primals[0] ** 3, 0 * tangents[0]))
misleading_vjp.defvjp(lambda x: (x**2, None), lambda _, g: (0 * g,))


def pendulum(x):
    def step(state, t):
        angle, speed = state
        return (angle + 0.01 * speed, speed - 0.01 * (x[2] * jnp.sin(angle) + t)), angle

    return lax.scan(step, (x[0], x[1]), np.linspace(0, 1, 100))[1].mean()


def nested_loops(x):
    def outer(i, total):
        return total + lax.fori_loop(0, 2, lambda j, y: y * x[(i + j) % 3], 1.0)

    return lax.fori_loop(0, 3, outer, 0.0)


def huber(x):
    return jnp.where(abs(x) < 1, 0.5 * x**2, abs(x) - 0.5)


def first(activation):
    return lambda x: activation(x[0])


ACTIVATIONS = [
    "relu",
    "relu6",
    "elu",
    "selu",
    "celu",
    "gelu",
    "softplus",
    "silu",
    "leaky_relu",
    "log_sigmoid",
    "hard_tanh",
    "soft_sign",
    "mish",
    "squareplus",
    "sparse_plus",
    "hard_silu",
]
CONTINUOUS = {
    "slicing": lambda x: x[::-1][:2] * x[1:],
    "fancy": lambda x: x[np.array([2, 2, 0])] @ x,
    "at": lambda x: x.at[0].set(1.0).at[np.array([1, 1])].add(x[0]).sum(),
    "joined": lambda x: jnp.concatenate([x, jnp.stack([x[1], 2.0]), jnp.pad(x, 1)])[2:6],
    "split": lambda x: jnp.split(x, [1])[1] * jnp.roll(x, 1)[:2],
    "matmul": lambda x: A @ x,
    "einsum": lambda x: jnp.einsum("ij,j,ik,k->", A, x, A, x),
    "outer": lambda x: jnp.trace(jnp.outer(x, x).T),
    "norm": jnp.linalg.norm,
    "moments": lambda x: (x.mean(), x.var()),
    "prod": jnp.prod,
    "cumulative": lambda x: jnp.cumsum(x) + jnp.cumprod(x),
    "sort": jnp.sort,
    "extreme": lambda x: jnp.max(A * x),
    "clip": lambda x: (jnp.clip(x[0], -0.5, 1), jnp.clip(x, np.array([0, -np.inf, 0]), np.inf)[1]),
    "hypot": lambda x: jnp.hypot(x[0], 2),
    "polyval": lambda x: jnp.polyval(np.array([1, -2, 0.5, 3]), x[0]),
    "interp": lambda x: jnp.interp(x[:2], KNOTS, np.sin(KNOTS)),
    "sinc": first(jnp.sinc),
    "erf": lambda x: special.erf(x[0]),
    "logsumexp": special.logsumexp,
    "softmax": lambda x: nn.softmax(x)[0] + nn.log_softmax(x)[1],
    **{name: first(getattr(nn, name)) for name in ACTIVATIONS},
    "network": lambda x: OUTPUT @ jnp.tanh(HIDDEN @ x + 0.1),
    "nested": lambda x: jax.jit(jax.vmap(jax.checkpoint(lambda v: v * x[0])))(x).sum(),
    "huber": first(huber),
    "guarded root": lambda x: jnp.where(x[0] > 0, jnp.sqrt(x[0]), 0),
    "cond": lambda x: lax.cond(x[0] > 0, jnp.sqrt, jnp.square, x[0]),
    "scan": pendulum,
    "loops": nested_loops,
    "custom": lambda x: misleading_jvp(x[0]) + misleading_vjp(x[1]) + lax.stop_gradient(x[2]),
}
JUMPING = {
    "arctan2": lambda x: jnp.arctan2(x[0], x[1]),
    "ndtr": lambda x: special.ndtr(x[0]) + (x[1] > 0),
    "mod": lambda x: x[0] % 0.7,
    "where": lambda x: jnp.where(x[0] < 0.5, 2 - x[0], 1 - x[0]),
    "switch": lambda x: lax.switch(x[0].astype(int), [jnp.sin, jnp.cos, jnp.exp], x[1]),
    "argmax": lambda x: jnp.sin(x)[jnp.argmax(x**2)],
    "count": lambda x: (x > 0).sum() * x[0] + jnp.any(x > 1),
    "integers": lambda x: (3 * x[0]).astype(int) % 3 + (3 * x[1]).astype(int) // 2 + x[2],
    "moving write": lambda x: x.at[(x[0] > 0).astype(int)].set(5.0).sum(),
    "searchsorted": lambda x: jnp.searchsorted(KNOTS, x[0]),
    "interp with ends": lambda x: jnp.interp(x[0], KNOTS, KNOTS**2, right=0.0),
}
WITH_ARGS = {
    "weights": lambda x, weights, places, power, knots: jnp.sum(weights @ x),
    "places": lambda x, weights, places, power, knots: x[places] * x[places[0]],
    "exponent": lambda x, weights, places, power, knots: x[0] ** power,
    "knots": lambda x, weights, places, power, knots: jnp.interp(x[0], knots, KNOTS**2),
    "table": lambda x, weights, places, power, knots: jnp.interp(x[0], KNOTS, weights[:9, 0]),
}
FUNCTIONS = {
    name: lambda x, *_, f=f: f(x) for name, f in (CONTINUOUS | JUMPING).items()
} | WITH_ARGS


def everything(x, *args):
    return [jnp.hstack(jax.tree.leaves(fun(x, *args))) * 1.0 for fun in FUNCTIONS.values()]


_compiled = jax.jit(jax.vmap(everything, (0, *[None] * len(ARGS))))


def floats(points):
    """JAX's own values, for up to 960 points with one compilation."""
    with jax.enable_x64(True):
        values = _compiled(np.resize(points, (960, 3)), *ARGS)
    return [np.asarray(value)[: len(points)] for value in values]


@cache
def results():
    centre = np.where(RANDOM.random((240, 3)) < 0.2, 0, RANDOM.normal(size=(240, 3)).round(1))
    centre[:80] = RANDOM.normal(size=(80, 3))
    radius = np.repeat([1e-9, 0.05, 1], 80)[:, None] * RANDOM.uniform(0.5, 1, (240, 3))
    lower, upper = centre - radius, centre + radius
    x, y = RANDOM.uniform(lower, upper, (2, 240, 3))
    points = np.concatenate([x[None], np.where(np.eye(3, dtype=bool)[:, None], y, x)])
    values = [value.reshape(4, 240, -1) for value in floats(points.reshape(-1, 3))]
    edges = np.cumsum([0] + [value.shape[-1] for value in values])
    bounds = enclose_all(everything, lower, upper, False, ARGS)
    return y - x, {
        name: (values[i], jax.tree.map(lambda a, i=i: a[:, edges[i] : edges[i + 1]], bounds))
        for i, name in enumerate(FUNCTIONS)
    }


@pytest.mark.parametrize("name", FUNCTIONS)
def test_values_and_slopes(name):
    steps, table = results()
    values, (enclosure, slopes) = table[name]
    assert ((enclosure.lo - 1e-14 <= values) & (values <= enclosure.hi + 1e-14)).all()
    secants = np.moveaxis(values[1:] - values[0], 0, -1) / steps[:, None]
    noise = 1e-13 / np.abs(steps[:, None])
    assert ((slopes.lo - noise <= secants) & (secants <= slopes.hi + noise)).all()

    assert enclosure.defined.all()
    assert enclosure.continuous.all() == (name not in JUMPING)
    assert (enclosure.hi - enclosure.lo)[:80].max() < 1e-6
    assert np.median((slopes.hi - slopes.lo)[:80].max(axis=(1, 2))) < 1e-6


def test_plain_floats_are_the_function_and_its_gradient():
    x, steps = np.array([[0.35, -1.2, 0.75]]), 1e-6 * np.eye(3)
    both = jacobian(trace(everything, 3, ARGS))
    found = run_tape(assemble(both.nodes, 3, plain=both.outputs), x, x)[0, 0]
    values, gradients = np.split(found, [len(found) // 4])
    assert np.allclose(values, np.hstack(floats(x))[0], rtol=0, atol=1e-13)
    secants = (np.hstack(floats(x + steps)) - np.hstack(floats(x - steps))) / 2e-6
    assert np.allclose(gradients.reshape(-1, 3), secants.T, rtol=0, atol=1e-7)


def test_second_derivatives_see_kinks():
    both = jacobian(trace(lambda x: abs(x[0]) * x[1] ** 2.5 + jnp.exp2(x[1]), 2))
    g, rows = spell_out(both)
    tape = assemble(g.nodes, 2, enclosed=np.ravel(slopes(g, rows[1:])).tolist())
    found = run_tape(tape, np.array([[2.0, 4], [-1, 4]]), np.array([[2.0, 4], [2, 4]]))
    assert np.allclose(found[:, 0], [0, 20, 20, 15 + 16 * np.log(2) ** 2])
    assert found[:, 1, 0].tolist() == [-np.inf, np.inf]
