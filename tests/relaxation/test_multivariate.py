"""A long smooth function in a linear plan stays one term, with planes from Taylor models."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from families import shortfall

import pbbjax
from pbbjax.batching import Kernels
from pbbjax.modelling.model import build
from pbbjax.relaxation.relaxed import Relaxation

RANDOM = np.random.default_rng(0)
CENTRES, WEIGHTS = RANDOM.random((14, 2)), RANDOM.normal(size=(14, 2))
RATES = np.array([[1.0, 2, 3, 4], [4, 2, 1, 0.5]])
FEATURES = {
    "kernel": lambda x, xp: xp.exp(-3 * ((x[..., None, :] - CENTRES) ** 2).sum(axis=-1)),
    "network": lambda x, xp: xp.tanh(x @ (4 * CENTRES.T - 2) + CENTRES[::-1, 0]),
    "partial": lambda x, xp: xp.sqrt(x @ (CENTRES.T + 0.5) - 0.3),
}


def plan(features, weights=WEIGHTS):
    return pbbjax.Problem(
        lambda x: features(x[:2], jnp) @ weights + RATES @ x[2:],
        [0] * 6,
        1,
        constraints=pbbjax.Constraint(lambda x: x[2:].sum(), 1, 1),
    )


def relaxation_of(problem):
    return Relaxation.of(build(problem), Kernels(jax.devices()))


@pytest.mark.parametrize("name", FEATURES)
def test_planes_hold_at_points_of_their_nodes_and_close_in(name):
    random, relaxation = np.random.default_rng(1), relaxation_of(plan(FEATURES[name]))
    terms = relaxation.extended.auxiliaries("multivariate")
    assert len(terms) == 2 and not relaxation.extended.auxiliaries("curve")
    width = np.geomspace(1e-4, 1, 60) * (random.random((6, 60)) > 0.1)
    low = random.random((6, 60)) * (1 - width)
    lower, upper = relaxation.extended.lifted(low, low + width)
    with np.errstate(all="ignore"):
        planes = relaxation.estimators.first(lower, upper, lower * np.nan)
        for share in random.uniform(-0.3, 1.3, (200, 6, 60)).clip(0, 1):
            z = np.zeros_like(lower)
            z[:6] = low + share * width
            z[[term.column for term in terms]] = (FEATURES[name](z[:2].T, np) @ WEIGHTS).T
            missed = planes.shortfall(z)
            assert not (missed > 1e-13).any()
    assert np.nanmedian(missed[:, :15]) > -1e-5


def test_the_front_of_a_plan_with_a_surrogate():
    """The two parts are independent, so each value is a sum of one of each."""
    result = pbbjax.run(plan(FEATURES["kernel"]), max_iterations=25)
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 41)] * 2), axis=-1).reshape(-1, 2)
    mixes = np.linspace(RATES.T[:-1], RATES.T[1:], 4).reshape(-1, 1, 2)
    values = (FEATURES["kernel"](grid, np) @ WEIGHTS + mixes).reshape(-1, 2)
    assert result.success and shortfall(result.F - result.gap, values) <= 0


def test_a_convex_sum_keeps_its_exact_tangents():
    convex = plan(lambda x, xp: xp.exp(x @ CENTRES.T), abs(WEIGHTS))
    assert not relaxation_of(convex).extended.auxiliaries("multivariate")
