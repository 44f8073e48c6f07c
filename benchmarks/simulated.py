"""How large a model closes to 1%: python benchmarks/simulated.py [KIND:SIZE ...]."""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np

import pbbjax

DEFAULT = "relu:128", "kernel:400", "matern:200", "steps:400"


def response(x):
    a, b, c, d = x.T
    return np.c_[
        (a - 0.8) ** 2 + (b - 0.6) ** 2 + 0.3 * c * d, a**2 + b * np.sin(3 * c) + (d - 0.5) ** 2
    ]


def network(width, activation):
    """Two random hidden layers in four variables, and a fitted last one."""
    random = np.random.default_rng(0)
    layers = [
        (random.normal(0, a**-0.5, (a, width)), random.normal(0, 0.5, width)) for a in (4, width)
    ]

    def hidden(x):
        x = 2 * x - 1
        for matrix, bias in layers:
            x = activation(x @ matrix + bias)
        return x

    with jax.enable_x64(True):
        features = np.asarray(hidden(x := random.random((1000, 4))))
    last = np.linalg.solve(features.T @ features + 0.1 * np.eye(width), features.T @ response(x))
    return pbbjax.Problem(lambda x: hidden(x) @ last, [0] * 4, 1)


def kernel(count, shape):
    """A Gaussian process through so many samples of four variables."""
    samples = np.random.default_rng(0).random((count, 4))
    gram = shape(((samples[:, None] - samples) ** 2).sum(axis=-1), np) + 1e-4 * np.eye(count)
    weights = np.linalg.solve(gram, response(samples))
    return pbbjax.Problem(
        lambda x: shape(((x - samples) ** 2).sum(axis=-1), jnp) @ weights, [0] * 4, 1
    )


def matern(q, xp):
    return (1 + xp.sqrt(5 * q) + 5 * q / 3) * xp.exp(-xp.sqrt(5 * q))


def steps(count):
    """A stiffening spring under three gains, in Euler steps: error against effort."""

    def f(gains):
        def step(state, _):
            y, v, integral, _, _ = state
            u = gains[0] * (1 - y) + gains[1] * integral - gains[2] * v
            rates = v, u - v - y - 0.2 * y**3, 1 - y, (1 - y) ** 2, u**2
            return tuple(x + 8 / count * rate for x, rate in zip(state, rates, strict=True)), None

        return jax.lax.scan(step, (0.0,) * 5, length=count)[0][3:]

    return pbbjax.Problem(f, [0.2, 0, 0], [4, 1, 2])


def plan(surrogate):
    """Beside it, ten linear purchases must cover a demand that depends on its first input."""
    rates = np.random.default_rng(10).uniform(0, 0.5, (2, 10))
    return pbbjax.Problem(
        lambda x: surrogate.objectives(x[:4]) + rates @ x[4:],
        [0] * 14,
        [1] * 4 + [0.3] * 10,
        constraints=pbbjax.Constraint(lambda x: x[4:].sum() - x[0], 0.5, 0.5),
    )


KINDS = {
    "relu": lambda width: network(width, jax.nn.relu),
    "tanh": lambda width: network(width, jnp.tanh),
    "kernel": lambda count: kernel(count, lambda q, xp: xp.exp(-q)),
    "matern": lambda count: kernel(count, matern),
    "steps": steps,
    "kernel_plan": lambda count: plan(KINDS["kernel"](count)),
    "tanh_plan": lambda width: plan(KINDS["tanh"](width)),
}

if __name__ == "__main__":
    for case in sys.argv[1:] or DEFAULT:
        kind, size = case.split(":")
        problem, start = KINDS[kind](int(size)), time.process_time()
        result = pbbjax.run(problem, rtol=0.01, time_limit=60, progress=False)
        seconds = time.process_time() - start
        print(
            f"{case}: {result.status}, {result.stats.boxes:,} boxes, {seconds:.0f} s of CPU",
            flush=True,
        )
