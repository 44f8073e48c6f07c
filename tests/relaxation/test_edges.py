"""Models at the edge of what floats, forms and programs can express."""

import highspy
import jax.numpy as jnp
import numpy as np
import pytest
from families import shortfall

import pbbjax
from pbbjax import Constraint


def test_two_squares_of_one_column_both_count(nodes_alone):
    def objectives(x):
        total = x[0] + x[1]
        return -jnp.hypot(jnp.maximum(total, (2 * x[0] + 2 * x[1]) / 2), total), x[0]

    result = pbbjax.run(objectives, [0, 0], 1)
    assert result.success
    np.testing.assert_allclose(result.F[:, 0], -(2**0.5) * (1 + result.F[:, 1]), atol=0.03)


def test_values_that_overflow_do_not_make_a_model_infeasible(nodes_alone):
    result = pbbjax.run(
        lambda x: (1e30 * x[0] + x[1], -x[0]), [-1e290] * 2, 1e290, max_iterations=2
    )
    assert result.status != "infeasible" and len(result.boxes.lower)


def test_a_tolerance_below_rounding_ends_the_run(nodes_alone):
    problem = pbbjax.Problem(lambda x: (x[0] / 3 + 1e17, 1e17 - x[0] / 7), [0], 1, integers=[0])
    assert pbbjax.run(problem, atol=1e-3, max_iterations=60).status == "precision_limit"


def test_a_degenerate_vertex_lands():
    """Full suppliers and met demands depend on each other, so they must move together."""
    costs = np.array(
        [
            [4, 10, 5, 17, 3, 14, 18, 6, 6, 15, 12, 11, 17, 2, 6, 8, 18, 2, 9, 10],
            [1, 9, 13, 9, 6, 12, 19, 3, 6, 18, 6, 13, 7, 16, 12, 18, 13, 12, 10, 1],
        ]
    )
    limits = [
        Constraint(lambda x: x.reshape(4, 5).sum(axis=1), upper=30),
        Constraint(lambda x: x.reshape(4, 5).sum(axis=0), 20, 20),
    ]
    problem = pbbjax.Problem(lambda x: costs @ x, [0] * 20, np.inf, constraints=limits)
    result = pbbjax.run(problem, max_iterations=3)
    assert result.success


def throw(*_):
    raise RuntimeError


@pytest.mark.parametrize(
    "faults",
    [
        *({name: throw} for name in ("run", "passModel", "addRows", "changeRowsBounds")),
        *({name: throw} for name in ("getSolution", "getInfoValue", "clearModel")),
        {"getModelStatus": lambda _: highspy.HighsModelStatus.kInfeasible, "getDualRay": throw},
        {"getModelStatus": lambda _: highspy.HighsModelStatus.kInfeasible},
        {
            "passModel": lambda *_: None,
            "getModelStatus": lambda _: highspy.HighsModelStatus.kOptimal,
        },
    ],
)
def test_a_failing_solver_leaves_a_true_result(faults, nodes_alone, monkeypatch):
    for name, fault in faults.items():
        monkeypatch.setattr(highspy.Highs, name, fault)
    result = pbbjax.run(lambda x: (x[0] ** 2, (x[0] - 1) ** 2), [-1], 2, max_iterations=4)
    t = np.linspace(0, 1, 50)
    assert result.certified and np.isfinite(result.gap).all()
    assert shortfall(result.F - result.gap, np.c_[t**2, (t - 1) ** 2]) <= 0
