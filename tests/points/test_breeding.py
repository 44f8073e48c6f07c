"""The evolution that the default method runs on the whole box."""

import jax
import jax.numpy as jnp
import numpy as np
from families import shortfall

import pbbjax
from pbbjax.batching import Kernels, Workers
from pbbjax.modelling.evaluator import Evaluator
from pbbjax.modelling.model import build
from pbbjax.points.breeding import Breeder
from pbbjax.search.auto import episodes


def rugged(x):
    distance = jnp.sum((y := x[1:] - 0.3) ** 2 + 0.1 * (1 - jnp.cos(40 * y)))
    return x[0] + distance, 1 - jnp.sqrt(x[0]) + distance


def test_it_reaches_a_constrained_front_past_undefined_points_and_keeps_integers_whole():
    problem = pbbjax.Problem(
        lambda x: jnp.array(rugged(x[:-1])) + abs(x[-1] - 3),
        [-1] + [0] * 6,
        [1] * 6 + [9],
        constraints=pbbjax.Constraint(lambda x: x[0], lower=0.25),
        integers=[6],
    )
    breeder = Breeder(Evaluator(build(problem), Kernels(jax.devices()), Workers()))
    with np.errstate(all="ignore"):
        x = breeder(np.empty((7, 0)), 200, np.random.default_rng(0))
    (values, violation), t = problem.evaluate(x.T), np.linspace(0.5, 1, 50)
    assert not violation.any() and shortfall(values, np.c_[t**2, 1 - t]) < 0.01


def test_an_episode_gives_an_unfinished_run_its_front(monkeypatch):
    monkeypatch.setattr(episodes, "_FIRST", 1e-3)
    problem, t = pbbjax.Problem(rugged, [0] * 8, 1), np.linspace(0, 1, 50)
    errors = [
        shortfall(pbbjax.run(problem, method=method, max_iterations=2).F, np.c_[t**2, 1 - t])
        for method in (pbbjax.Auto(lifting=False), pbbjax.Auto(lifting=False, evolution=None))
    ]
    assert errors[0] < 0.03 < errors[1]
