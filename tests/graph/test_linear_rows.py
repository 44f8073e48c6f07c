"""Rows that are a large matrix times a few terms, against exact fractions."""

from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog

import pbbjax
from pbbjax.batching import Kernels
from pbbjax.graph import exact, linear_rows
from pbbjax.graph.from_jax import tracing
from pbbjax.modelling.by_matrix import RowMatrix
from pbbjax.modelling.model import build
from pbbjax.modelling.verifier import Verifier

RANDOM = np.random.default_rng(0)
DENSE = RANDOM.normal(size=(60, 140))
WHOLE = RANDOM.integers(-999, 999, (20, 140)).astype(float)


def fractions(array):
    return np.vectorize(Fraction, otypes=[object])(array)


def test_the_matrix_times_the_terms_is_the_rows():
    def f(x):
        shared, chain = DENSE[:9] @ x, x[0]
        for i in range(1, 140):
            chain = -(x[i] * x[i - 1] - chain) if i % 3 else 0.3 * x[i] - chain
        deep = 1 - (2 - (3 - (4 - shared)))
        return jnp.r_[shared - 1, 1 - shared, deep, chain, -(-1 - chain), WHOLE @ x**2, x[3], 0, 2]

    program, x = tracing.trace(f, 140), RANDOM.random(140).tolist()
    sums = linear_rows.of(program)

    def values(of):
        found = exact.evaluate(of.nodes, range(len(of.nodes)), x)
        return [found[i] for i in of.outputs]

    terms = values(sums.terms)
    rows = [sum(terms[i] * factor for i, factor in sums.fractions(k)) for k in range(program.rows)]
    assert rows == values(program)
    assert len(sums.terms.nodes) < len(program.nodes) / 2
    assert np.flatnonzero(sums.plain).tolist() == [*range(18), program.rows - 3]


@pytest.mark.parametrize("kind", ["any", "whole", "large and whole", "tiny", "wide"])
def test_a_matrix_encloses_its_rows(kind):
    matrix = np.r_[DENSE[:20], WHOLE]
    sums = linear_rows.dense(tracing.trace(lambda x: matrix @ x, 140))
    low = {"whole": 1, "large and whole": 2.0**53 / 3}.get(kind, 0) * np.ones((140, 4))
    low = (
        np.round(low * RANDOM.integers(-9, 9, low.shape))
        if low.any()
        else RANDOM.normal(size=low.shape)
    )
    low *= 1e-315 if kind == "tiny" else 1
    high = low + (kind == "wide") * RANDOM.random(low.shape)
    least, most = RowMatrix(sums)(low, high)

    up, down, low, high = map(fractions, (matrix.clip(0), matrix.clip(max=0), low, high))
    assert (fractions(least) <= up @ low + down @ high).all()
    assert (fractions(most) >= up @ high + down @ low).all()
    assert (least == most)[20:].all() == (kind == "whole")


def test_points_are_verified_through_the_matrix():
    def limits(x):
        return jnp.r_[
            DENSE @ jnp.sqrt(x) - 40, WHOLE @ x - WHOLE.sum(axis=1), 0.3 * x[0] - 0.3, -1e9 * x[1]
        ]

    lower = np.r_[1, -np.ones(139)]
    problem = pbbjax.Problem(
        lambda x: (x[0], x[1]), lower, 1e300, constraints=pbbjax.Constraint(limits, upper=0)
    )
    verifier = Verifier(build(problem), Kernels(jax.devices()))
    assert len(verifier.machine.tape.code) < 5000
    x = np.ones((140, 5))
    x[1, 1:] = 1 + 2**-52, 1 - 2**-53, -0.5, 1e300
    assert (DENSE.sum(axis=1) < 39).all()
    with np.errstate(invalid="ignore"):
        assert verifier(x)[1].tolist() == [True, False, False, False, False]
        assert verifier.rows(x).possible.tolist() == [True, True, True, False, False]


def test_a_dense_linear_program_has_the_front_that_scipy_finds():
    A, c = abs(DENSE), RANDOM.random((2, 140)) * [[1], [-1]]
    A = np.r_[A, A[:20, ::-1]]
    limit = A.sum(axis=1) / 2
    rows = pbbjax.Constraint(lambda x: A @ x, upper=limit)
    problem = pbbjax.Problem(lambda x: c @ x, np.zeros(140), 1, constraints=rows)
    result = pbbjax.run(problem, rtol=0.05)
    assert result.status == "converged"
    assert (fractions(A) @ fractions(result.X[::7].T) <= fractions(limit)[:, None]).all()
    np.testing.assert_allclose(result.G, result.X @ A.T, rtol=1e-12, atol=1e-12)
    for weights in ([1, 0], [0.7, 0.3], [0.5, 0.5], [0.2, 0.8], [0, 1]):
        best = linprog(weights @ c, A, limit, bounds=(0, 1)).fun
        assert best - 1e-7 <= (result.F @ weights).min() <= best + result.gap @ weights + 1e-7
