"""Sparse matrices in a model, and linear models beyond the size of dense slopes."""

import numpy as np
import plain_calls
import pytest
from scipy import optimize, sparse

import pbbjax
from pbbjax.graph import affine, packed
from pbbjax.modelling import constraint
from pbbjax.modelling.model import build

DENSE = np.array([[2.0, 0, -1, 0], [0, 0, 0, 0], [0.5, 3, 0, 1]])
REPEATED = sparse.coo_array(([1, 2, 4], ([0, 0, 2], [1, 1, 3])), (3, 4))
MATRICES = [sparse.csr_array(DENSE), sparse.csc_matrix(DENSE), sparse.dia_array(DENSE), REPEATED]


def products(x, A):
    first, second = A @ np.sin(x), x[:3] @ A
    return np.r_[first, second, A.dot(x**2), (A @ np.c_[x, x * x]).sum()]


@pytest.mark.parametrize("matrix", MATRICES, ids=lambda matrix: type(matrix).__name__)
def test_products_are_those_of_plain_calls(matrix):
    problem = pbbjax.Problem(lambda x: products(x, matrix)[1:], [-1] * 4, 2)
    plain_calls.assert_faithful(problem)
    plain_calls.assert_faithful(problem.replace(objectives=lambda x, A: A @ x, args=(matrix,)))


def test_a_star_is_the_product_only_for_the_older_classes():
    array, matrix = MATRICES[:2]
    plain_calls.assert_faithful(pbbjax.Problem(lambda x: matrix * x, [-1] * 4, 2))
    with pytest.raises(TypeError):
        build(pbbjax.Problem(lambda x: (array * x).sum(axis=0), [-1] * 4, 2))


@pytest.mark.parametrize("large", [0, 10**9])
def test_slopes_are_differences_of_plain_calls(large, monkeypatch):
    def rows(x):
        shared = 0.9 * (x[0] - x[1] / 3) + 2
        return shared, -(shared - 4 * shared) / 7 + x[2], x[3], 5.0, x[0] * 2 + 3 * x[0]

    monkeypatch.setattr(packed, "LARGE", large)
    program = build(pbbjax.Problem(rows, [0] * 4, 1)).program
    wanted = np.array([np.subtract(rows(x), rows(0 * x)) for x in np.eye(4)]).T
    assert affine.is_affine(program)
    np.testing.assert_allclose(affine.slopes(program).toarray(), wanted, atol=1e-15)


@pytest.mark.parametrize(
    "function", [lambda x: x[0] * x[1], lambda x: 1 / x[0], lambda x: abs(x[0])]
)
def test_what_is_not_linear(function):
    assert not affine.is_affine(build(pbbjax.Problem(function, [-1, -1], 2)).program)


def covering(n):
    """Each two neighbours must add up to 1."""
    rng = np.random.default_rng(0)
    costs, matrix = (
        rng.uniform(1, 3, (2, n)),
        sparse.eye_array(n - 1, n) + sparse.eye_array(n - 1, n, k=1),
    )
    rows = optimize.LinearConstraint(matrix, lb=1)
    return costs, matrix, pbbjax.Problem(lambda x: costs @ x, np.zeros(n), 1, constraints=rows)


def test_a_linear_model_of_more_than_a_thousand_variables(monkeypatch):
    monkeypatch.setattr(constraint, "_MOST_DENSE", 1000)
    costs, matrix, problem = covering(1100)
    result = pbbjax.run(problem, rtol=0.05)
    assert result.success and result.certified and (matrix @ result.X.T >= 1 - 1e-15).all()
    np.testing.assert_allclose(result.F, result.X @ costs.T)
    for weight in np.linspace(0, 1, 7):
        blend = [weight, 1 - weight] @ costs
        value = costs @ optimize.linprog(blend, -matrix, -np.ones(1099), bounds=(0, 1)).x
        assert (result.F - result.gap <= value + 1e-6).all(axis=1).any()
    assert "price in f1" in str(result.explain(0))
    with pytest.raises(ValueError, match="at most 1,000 variables"):
        pbbjax.sensitivity(result)
    with pytest.raises(ValueError, match='Only method="auto"'):
        pbbjax.run(problem, method="bb")
    with pytest.raises(ValueError, match="by linear programs alone"):
        pbbjax.run(problem, method=pbbjax.Auto(off=["linear_programs"]))
    with pytest.raises(ValueError, match=r"1100 variables; .* convex in the objective 'f0'"):
        pbbjax.run(problem.replace(objectives=lambda x: (x[0] * x[1], x[2])))
