"""A system's solution in terms of its members' forces, against plain solves."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from fuzzing import trials
from fuzzing.forcing import nodes_alone

import pbbjax
from pbbjax.batching import Kernels
from pbbjax.modelling import floats
from pbbjax.modelling.model import build
from pbbjax.relaxation.member_forces import lifted

ANGLES = np.radians([20, 65, 110, 160])
BARS = np.c_[np.cos(ANGLES), np.sin(ANGLES)]
LOAD = np.array([3.0, -4.0])


def fan(areas):
    """Bars from one joint to a wall. Rounding has made each one's matrix regular."""
    u = np.linalg.solve(sum(a * np.outer(t, t) for a, t in zip(areas, BARS, strict=True)), LOAD)
    return sum(areas), -u[1]


def lift(function, lower, upper=4.0):
    return lifted(build(pbbjax.Problem(function, lower, upper)), Kernels(jax.devices()[:1]))


def test_each_design_has_forces_that_give_its_rows():
    model, rng = lift(fan, [0.05] * 4), np.random.default_rng(0)
    rows = floats.machine(model.program, Kernels(jax.devices()[:1]))
    assert model.program.rows == 2 + 2 * 2
    for areas in 0.05 * 80 ** rng.uniform(-0.3, 1.3, (40, 4)).clip(0, 1):
        # The two equalities are linear in the two forces.
        points = np.zeros((model.n, 3))
        points[:4], points[4:6, 1:] = areas[:, None], np.eye(2)
        misfits = rows(points)[2::2]
        points[4:6, 0] = np.linalg.solve(misfits[:, 1:] - misfits[:, :1], -misfits[:, 0])
        assert (abs(points[:, 0]) <= model.upper).all()
        np.testing.assert_allclose(rows(points)[:2, 0], fan(areas), rtol=1e-8)


def test_what_rounding_leaves_is_allowed_for():
    """A rest of 5e-10 counts as rounding, and moves the solution by about as much."""

    def springs(x):
        matrix = x[0] * jnp.array([[1, 5e-10], [5e-10, 1e-10]]) + x[1] * jnp.diag(jnp.array([0, 1]))
        return jnp.linalg.solve(matrix, jnp.ones(2))

    model = lift(springs, [1, 1], 2)
    rows = floats.machine(model.program, Kernels(jax.devices()[:1]))
    ends = np.c_[model.lower, model.upper]
    ends[:2] = [[2], [1]]
    low, high = np.sort(rows(ends))[1]
    assert low < np.linalg.solve([[2, 1e-9], [1e-9, 1 + 2e-10]], [1, 1])[1] < high < low + 1e-5


@pytest.mark.parametrize(
    ("function", "least"),
    [
        (fan, 0.0),
        (lambda x: fan([x[0], x[1], x[2], x[3] - 1]), 0.5),
        (lambda x: jnp.linalg.solve(jnp.array([[x[0], x[1]], [x[1], x[2] + x[3]]]), LOAD), 0.5),
    ],
    ids=["a member may vanish", "or be negative", "no sum over members"],
)
def test_other_systems_are_left_alone(function, least):
    assert lift(function, [least] * 4) is None


def test_a_run_closes_and_covers_a_grid():
    with nodes_alone():
        result = pbbjax.run(fan, [0.05] * 4, 4, atol=[0.2, 0.2], max_iterations=60)
    assert result.success
    grid = np.stack(np.meshgrid(*[np.geomspace(0.05, 4, 7)] * 4), -1).reshape(-1, 4)
    values = np.array([fan(areas) for areas in grid])
    assert (result.F - result.gap <= values[:, None]).all(axis=2).any(axis=1).all()


def test_designs_without_the_structure_are_kept():
    """Its last bar has an area only in the branch that solves it."""

    def optional(x):
        weight = x[0] + x[1] + x[2] + x[3] - x[4]
        if x[3] > x[4]:
            return weight, fan([x[0], x[1], x[2], 0.5 + np.sqrt(x[3] - x[4])])[1]
        return weight, 3 + (x[3] - 2) ** 2 + (x[4] - 3) ** 2

    with nodes_alone():
        result = pbbjax.run(optional, [0.05] * 5, 4, max_iterations=6)
    assert result.certified
    lightest = np.array([0.05, 0.05, 0.05, 0.05, 4])
    assert (result.F - result.gap <= optional(lightest)).all(axis=1).any()


@pytest.mark.parametrize("seed", range(3))
def test_random_structures(seed):
    assert trials.structure(seed)["witnesses"]
