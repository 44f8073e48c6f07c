import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from pbbjax.batching import own_settings
from pbbjax.modelling import in_numpy

X = np.array([0.3, 0.8, 0.55])


def quickly(fun):
    with own_settings(), jax.disable_jit(), in_numpy.evaluating():
        return fun(X)


def compiled(fun):
    with own_settings():
        return jax.jit(fun)(X)


def test_each_operation_gives_what_jax_does():
    def fun(x):
        two = ["add", "div", "max", "min", "mul", "pow", "sub"]
        each = [getattr(lax, n)(*(x, x[::-1])[: 1 + (n in two)]) for n in in_numpy._ELEMENTWISE]
        table = jnp.stack([*each, lax.integer_pow(x, -3), lax.convert_element_type(x, float)], 1)
        folds = [fold(table, axis=1) for fold in (jnp.sum, jnp.prod, jnp.max, jnp.min)]
        return [table, jnp.concatenate(folds), lax.broadcast_in_dim(x, (2, 3, 4), (1,))]

    for found, expected in zip(quickly(fun), compiled(fun), strict=True):
        assert isinstance(found, np.ndarray) and not found.flags.writeable
        np.testing.assert_allclose(found, expected, rtol=1e-13)


@pytest.mark.parametrize(
    "fun", [lambda x: jnp.sort(jnp.exp(x)), lambda x: lax.div(np.arange(3) + 6, np.full(3, 4))]
)
def test_other_operations_and_types_are_left_to_jax(fun):
    found = quickly(fun)
    assert isinstance(found, jax.Array)
    np.testing.assert_allclose(found, compiled(fun), rtol=1e-13)
