"""The interior-point method, against known optima."""

import jax.numpy as jnp
import numpy as np
import pytest

import pbbjax
from pbbjax import Constraint
from pbbjax.batching import Kernels, Workers
from pbbjax.modelling.evaluator import Evaluator
from pbbjax.modelling.model import build
from pbbjax.points import local_solver
from pbbjax.solve import options

WEIGHTS, CENTRE = np.geomspace(1e-3, 1e3, 8), np.geomspace(1e4, 1e-2, 8)


def solved(problem, start):
    model = build(problem)
    evaluator = Evaluator(model, Kernels(options.devices(None)[0]), Workers(False))
    box = np.array([model.lower, model.upper])
    with np.errstate(all="ignore"):
        return local_solver.LocalSolver(evaluator)(np.array(start, float), box, np.ones(1), 1e-8)


@pytest.mark.parametrize("dense", [0, np.inf])
def test_problem_71_of_hock_and_schittkowski(dense, monkeypatch):
    monkeypatch.setattr(local_solver, "_DENSE", dense)
    limits = [Constraint(jnp.prod, 25), Constraint(lambda x: x @ x, 40, 40)]
    problem = pbbjax.Problem(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2], [1] * 4, 5, constraints=limits
    )
    x, feasible, _ = solved(problem, [1, 5, 5, 1])
    assert feasible and x == pytest.approx([1, 4.7429996, 3.8211500, 1.3794083], abs=1e-5)


def test_dependent_rows_and_an_integer_that_stays():
    twice = Constraint(lambda x: jnp.array([1, 3]) * x.sum(), [4, 12], [4, 12])
    problem = pbbjax.Problem(lambda x: x @ x, [-9] * 3, 9, integers=[2], constraints=twice)
    x, feasible, _ = solved(problem, [7, -3, 3])
    assert feasible and x == pytest.approx([0.5, 0.5, 3], abs=1e-6)


def test_rows_without_a_point():
    apart = Constraint(lambda x: [x @ x, -x.sum()], upper=[1, -3])
    assert not solved(pbbjax.Problem(lambda x: x[0], [-9] * 2, 9, constraints=apart), [0, 0])[1]


def test_a_badly_scaled_fit_without_bounds_closes_at_the_root():
    total = Constraint(jnp.sum, CENTRE.sum() + 50, CENTRE.sum() + 50)
    problem = pbbjax.Problem(
        lambda x: WEIGHTS @ (x - CENTRE) ** 2, [-np.inf] * 8, np.inf, constraints=total
    )
    result = pbbjax.run(problem, atol=1e-4, max_iterations=1)
    assert result.success and not result.assumptions
    assert result.F[0, 0] == pytest.approx(50**2 / (1 / WEIGHTS).sum(), abs=1e-4)
