"""An equality that is written as two inequalities."""

import jax
import numpy as np
import pytest

import pbbjax
from pbbjax import Constraint
from pbbjax.batching import Kernels, Workers
from pbbjax.modelling.evaluator import Evaluator
from pbbjax.modelling.model import build
from pbbjax.points.restoration import Restorer


def total(x):
    return 0.7 * x[0] + 1.3 * x[1] ** 2


def problem(*constraints, **options):
    return pbbjax.Problem(lambda x: (x[0], x[1]), [0, 0], 9, constraints=constraints, **options)


@pytest.mark.parametrize(
    "pair",
    [
        (Constraint(total, upper=10), Constraint(total, lower=10)),
        (
            Constraint(total, lower=10),
            Constraint(lambda x: 10 - 1.3 * x[1] ** 2 - 0.7 * x[0], lower=0),
        ),
    ],
)
def test_its_points_are_found_and_count_as_feasible(pair):
    result = pbbjax.run(both := problem(*pair))
    assert result.success and len(result.X) > 20 and (abs(total(result.X.T) - 10) <= 1e-6).all()
    assert not both.evaluate(result.X)[1].any()
    assert both.evaluate([10 / 0.7 + 1e-5, 0])[1] > 0
    assert problem(pair[0]).evaluate([[0, ((10 + e) / 1.3) ** 0.5] for e in (-1e-8, 1e-8)])[1].any()


@pytest.mark.parametrize(
    ("other", "paired"),
    [
        (Constraint(lambda x: -total(x), upper=-10), True),
        (Constraint(total, lower=10 - 1e-12), False),
        (Constraint(total, lower=10 + 1e-12), False),
        (Constraint(total, upper=10), False),
        (Constraint(lambda x: total(x) + 1e-20 * x[0], lower=10), False),
    ],
)
def test_only_exact_opposites_are_relaxed(other, paired):
    apart = Constraint(lambda x: x[0], upper=5)
    for tolerance in (0, 1e-9):
        model = build(problem(Constraint(total, upper=10), other, apart, inequality_tol=tolerance))
        slacks = [1e-6 if paired else tolerance] * 2 + [tolerance]
        assert [source.slack for source in model.sources] == slacks


def test_rows_of_a_large_matrix_pair_up():
    A = np.random.default_rng(0).normal(size=(30, 100))
    limits = Constraint(lambda x: np.r_[A, -A[:3]] @ x, upper=np.r_[np.ones(30), -1, -1, -0.5])
    model = build(pbbjax.Problem(lambda x: x.sum(), [0] * 100, 1, constraints=limits))
    assert [i for i, source in enumerate(model.sources) if source.equality] == [0, 1, 30, 31]


def test_inequalities_that_leave_no_room_but_their_tolerance():
    ring = Constraint(lambda x: [x[0] + x[1], 0.75 - x[0], 90_000 - x[1]], upper=[90_000.75, 0, 0])
    model = build(
        pbbjax.Problem(lambda x: x[0], [0, 0], 2e5, constraints=ring, inequality_tol=1e-6)
    )
    evaluator = Evaluator(model, Kernels(jax.devices()[:1]), Workers())
    x, _ = Restorer(evaluator)(np.array([[0.7], [89_000.0]]), np.zeros((2, 1), bool))
    assert evaluator.verify(x)[2].all()
