"""A model is plain data."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np

import pbbjax
from pbbjax.batching import Kernels
from pbbjax.modelling import floats
from pbbjax.modelling.model import build


def test_a_model_of_lambdas_is_pickled_without_them():
    problem = pbbjax.Problem(
        lambda v, a: {"cost": a * jnp.sin(v["x"]) + v["part"], "size": v["x"] ** 1.5},
        variables={"x": pbbjax.Real(0, 2), "part": pbbjax.Choice({"small": 1.0, "large": 4.0})},
        constraints={"reach": pbbjax.Constraint(lambda v, a: v["x"] * a, lower=1)},
        maximize=["size"],
        args=(3.0,),
    )
    with jax.enable_x64(True):
        model = build(problem)
        copy = pickle.loads(pickle.dumps(model))
        rows = floats.at_points(copy.for_bounds, Kernels(jax.devices()))(np.array([[1.0], [1.0]]))
    np.testing.assert_allclose(rows[:, 0], [3 * np.sin(1) + 4, -1, -2])
    assert copy.key == model.key and copy.legend.objective_names == ("cost", "size")
