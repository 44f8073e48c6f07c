"""The check of a graph against the function itself: no alarm for honest ones, one for the rest."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pbbjax
from pbbjax.modelling import agreement

WEIGHTS = np.random.default_rng(1).random(5000)
TABLE = np.float32([1, 3e-8, 77.75])


@pytest.mark.filterwarnings("ignore:A float32 constant")
@pytest.mark.parametrize(
    "fun",
    [
        lambda x: [x[0], jnp.sum(WEIGHTS / WEIGHTS.sum()) - 1],
        lambda x: x * (1 - jnp.tanh(np.array([9.0, 10, 11]))),
        lambda x: x * jnp.floor(jnp.log10(10.0 ** np.arange(9))),
        lambda x: jnp.interp(x[0], np.arange(3.0), TABLE),
        lambda x: (1e8 + x) - 1e8,
    ],
)
def test_rounding_raises_no_alarm(fun):
    low, high = pbbjax.enclose(fun, [0], [2])
    assert (low <= high).all()


def test_a_function_with_a_state_is_refused():
    calls = itertools.count()
    with pytest.raises(ValueError, match="same values"):
        pbbjax.enclose(lambda x: x * (1 + 1e-7 * next(calls)), [1], [2])


def test_a_function_that_works_only_when_traced_raises_no_alarm():
    x, args = np.ones((1, 1)), np.zeros(1)
    assert agreement.disagreement(lambda x: args.at[0].set(x[0]), 1, x, x, x) is None


def test_the_check_of_a_large_function_leaves_float32_code_working():
    constant = np.array([0.1])
    inner = jax.jit(lambda x: x * constant)
    pbbjax.enclose(lambda x: (inner(x) * WEIGHTS).sum(), [1], [1])
    assert jax.jit(lambda x: x - constant)(jnp.ones(1)).dtype == np.float32
