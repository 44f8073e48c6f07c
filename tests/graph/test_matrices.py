"""Linear systems against exact ones by mpmath, and what holds where a pivot or determinant is 0."""

from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from interval.expressions import enclose_all, mp
from jax.scipy import linalg

import pbbjax
from pbbjax.graph.from_jax.tracing import trace
from pbbjax.graph.linear_algebra.inversion import invert
from pbbjax.graph.nodes import supports

NOISE = mp.mpf(1e-60)  # of mpmath's own solution


def at(fun, *points):
    points = np.array(points, float).reshape(len(points), -1)
    return enclose_all(fun, points, points, sharp=True)[0]


def hilbert(n):
    return 1 / (1 + np.add.outer(np.arange(n), np.arange(n)))


def assert_holds(lo, hi, exact):
    for a, value, b in zip(lo, exact, hi, strict=True):
        assert a <= value + NOISE and value - NOISE <= b


@pytest.mark.parametrize("n", [1, 2, 3, 5, 8])
@pytest.mark.parametrize("kind", ["general", "sparse", "definite"])
def test_values_and_slopes_are_those_of_the_exact_solution(n, kind):
    random = np.random.default_rng(n + 1)
    base, *moves = random.normal(size=(3, n, n))
    if kind == "sparse":
        mask = (np.eye(n) + (random.random((n, n)) < 0.25))[random.permutation(n)] > 0
        base, moves = base * mask, moves * mask[None]
    elif kind == "definite":
        base, *moves = (m + m.T for m in (base + 2 * n * np.eye(n), *moves))
    b = random.normal(size=n)

    def fun(x):
        a = base + x[0] * moves[0] + x[1] * moves[1]
        more = [jnp.linalg.cholesky(a)[-1]] if kind == "definite" else []
        return jnp.linalg.solve(a, b), jnp.linalg.det(a), jnp.linalg.slogdet(a), more

    def exact(x):
        a = mp.matrix(base) + x[0] * mp.matrix(moves[0]) + x[1] * mp.matrix(moves[1])
        more, det = mp.cholesky(a)[n - 1, :] if kind == "definite" else [], mp.det(a)
        return np.array([*mp.lu_solve(a, mp.matrix(b)), det, mp.sign(det), mp.log(abs(det)), *more])

    lower = random.uniform(-0.5, 0.5, (6, 2))
    upper = lower + np.array([1e-15, 1e-15, 1e-6, 1e-4, 1e-2, 0.3])[:, None]
    values, slopes = enclose_all(fun, lower, upper, sharp=False)
    for k, (start, stop) in enumerate(zip(lower.tolist(), upper.tolist(), strict=True)):
        here, there = (exact([mp.mpf(first), mp.mpf(start[1])]) for first in (start[0], stop[0]))
        assert_holds(values.lo[k], values.hi[k], here)
        secants = (there - here) / (mp.mpf(stop[0]) - start[0])
        assert_holds(slopes.lo[k, :, 0], slopes.hi[k, :, 0], secants)
    assert values.defined[:2].all()
    assert np.allclose(values.lo[:2], values.hi[:2], rtol=1e-5, atol=1e-5)
    assert np.allclose(slopes.lo[:2], slopes.hi[:2], rtol=1e-2, atol=1e-2)


def exchanged(n, symmetric):
    """Regular, with x on all the diagonal."""
    rest = np.ones((n, n)) - np.eye(n) + (0 if symmetric else np.eye(n, k=1))
    return lambda x: rest + x * np.eye(n)


@pytest.mark.parametrize("n", [2, 3, 4, 6, 7])
@pytest.mark.parametrize("symmetric", [False, True])
def test_a_pivot_of_zero_loses_no_point(n, symmetric):
    matrix, b = exchanged(n, symmetric), np.arange(1.0, n + 1)
    found = at(lambda x: (jnp.linalg.solve(matrix(x), b), jnp.linalg.det(matrix(x))), 0)
    exact = [*mp.lu_solve(mp.matrix(matrix(0)), mp.matrix(b)), mp.det(mp.matrix(matrix(0)))]
    assert_holds(found.lo[0], found.hi[0], exact)
    assert found.defined[0, :n].all() == (n <= (3 if symmetric else 6))


def test_an_unknown_solution_may_jump_with_any_variable():
    def fun(x):
        return jnp.linalg.solve(exchanged(4, True)(x[0]), x[1] * np.ones(4))[0] > 0

    assert pbbjax.lipschitz(fun, [0, -1], [0, 1])[0, 1] == np.inf


def test_a_run_finds_an_optimum_at_a_pivot_of_zero():
    def fun(x):
        return x[0] ** 2 + jnp.sum(jnp.linalg.solve(exchanged(4, False)(x), np.ones(4)) ** 2) / 1e9

    result = pbbjax.run(fun, [-0.25], [0.25], atol=1e-6)
    assert result.status == "converged" and result.F[0, 0] < 2e-6


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: jnp.linalg.solve(jnp.diag(jnp.array([2.0, x[0] - 1])), np.ones(2)),
        lambda x: jnp.linalg.inv(jnp.array([[x[0], 1], [1, 1]])),
        lambda x: jnp.arctan(jnp.linalg.solve((x - 1)[None], np.ones(1))),
        lambda x: linalg.solve_triangular(jnp.array([[x[0] - 1, 1], [9, 1]]), np.ones(2)),
        lambda x: jnp.linalg.cholesky(jnp.array([[1, 1], [1, x[0]]]))[:, 0],
        lambda x: jnp.linalg.cholesky(jnp.diag(jnp.array([1, x[0] - 1.5])))[:, 0],
        lambda x: jnp.linalg.solve(np.eye(2), jnp.array([1, jnp.sqrt(x[0] - 1.5)])),
        lambda x: jnp.linalg.det(jnp.eye(4).at[0, 3].set(jnp.sqrt(x[0] - 1.5))),
    ],
)
def test_all_is_undefined_where_the_matrix_is_unfit(fun):
    found = at(fun, 1, 2)
    assert (found.lo[0] > found.hi[0]).all() and found.defined[1].all()


@pytest.mark.parametrize("n", [2, 20])
def test_a_singular_constant_matrix_is_no_error(n):
    found = at(lambda x: jnp.linalg.solve(np.ones((n, n)), x * np.ones(n)), 1)
    assert (found.lo > found.hi).all()


def test_a_large_singular_constant_matrix_gives_unknown_values():
    found = at(lambda x: jnp.linalg.solve(np.ones((70, 70)), x * np.ones(70)), 1)
    assert (found.lo == -np.inf).all() and (found.hi == np.inf).all() and not found.defined.any()


def test_the_determinant_of_a_singular_matrix_is_zero():
    found = at(lambda x: [jnp.linalg.det(x * np.ones((5, 5))), jnp.linalg.det(x * np.eye(9))], 0)
    assert found.defined.all() and not found.lo.any() and not found.hi.any()


@pytest.mark.parametrize(
    "matrix",
    [
        hilbert(9),
        hilbert(18),
        hilbert(20) + 1e-8 * np.eye(20),
        np.tril(hilbert(18)),
        np.eye(3)[::-1],
    ],
)
def test_a_constant_matrix_gives_an_exact_linear_form(matrix):
    n = len(matrix)
    x = np.random.default_rng(0).normal(size=n)

    def fun(x):
        return jnp.linalg.solve(matrix, x)

    found, program = at(fun, x), trace(fun, n)
    varies = supports(program.nodes)
    for op, operands, _ in program.nodes:
        assert op == "add" or sum(bool(varies[x]) for x in operands) <= (op in ("mul", "neg"))
    assert_holds(found.lo[0], found.hi[0], mp.lu_solve(mp.matrix(matrix), mp.matrix(x)))
    assert (found.hi - found.lo).max() <= 1e-13 * abs(found.hi).max()


def test_the_radius_of_an_inverse_holds_the_exact_one():
    matrix = np.tril(hilbert(17))
    middle, radius = invert(matrix)
    exact = mp.inverse(mp.matrix(matrix))
    for i, j in zip(*np.tril_indices(17), strict=True):
        value = int(mp.sign(exact[i, j])) * exact[i, j].man * Fraction(2) ** exact[i, j].exp
        assert abs(value - middle[i, j]) <= radius[i, j] < 1e-18
    assert not np.triu(middle, 1).any() and not np.triu(radius, 1).any()


def test_an_ill_conditioned_solve_raises_no_alarm():
    low, high = pbbjax.enclose(lambda x: jnp.linalg.solve(hilbert(9), x), [0] * 9, [1] * 9)
    assert np.isfinite([low, high]).all()


@pytest.mark.parametrize("spare", [0, 1, 2])
@pytest.mark.parametrize("spelling", ["plain", "grouped", "rounded"])
def test_a_sum_over_members_has_the_exact_solution(spare, spelling):
    random, n = np.random.default_rng(spare), 4
    directions, b = random.normal(size=(n + spare, n)), random.normal(size=n)
    owners = np.arange(n + spare) // (2 if spelling == "grouped" else 1)
    rounded = [np.outer(v, v) for v in directions]

    def fun(x):
        k = 0.3 * x[owners]
        if spelling == "rounded":
            return jnp.linalg.solve(sum(k[e] * share for e, share in enumerate(rounded)), b)
        return jnp.linalg.solve((directions.T * k) @ directions, b * x[0])

    def exact(x):
        shares = [mp.matrix(v) * mp.matrix(v).T for v in directions]
        shares = list(map(mp.matrix, rounded)) if spelling == "rounded" else shares
        a = sum(
            (0.3 * mp.mpf(x[j]) * share for j, share in zip(owners, shares, strict=True)),
            mp.zeros(n),
        )
        return mp.lu_solve(a, mp.matrix(b) * (1 if spelling == "rounded" else x[0]))

    points = random.uniform(1, 3, (4, owners[-1] + 1)) * [[1], [1], [-1], [1]]
    points[1, 0], points[3, -1] = -2, 0 if spare > 1 else 1e-5
    found = at(fun, *points)
    for k, x in enumerate(points.tolist()):
        assert_holds(found.lo[k], found.hi[k], exact(x))
    assert found.defined.all() and np.allclose(found.lo, found.hi, rtol=1e-4)


def test_springs_in_series_are_bounded_sharply_and_undefined_if_one_is_missing():
    stretch = np.eye(6) - np.eye(6, k=-1)

    def fun(x):
        return jnp.linalg.solve((stretch.T * x) @ stretch, np.eye(6)[-1])[np.array([0, -1])]

    assert np.allclose(pbbjax.enclose(fun, [1] * 6, [10] * 6), [[0.1, 0.6], [1, 6]])
    found = at(fun, [1, 1, 1, 0, 1, 1])
    assert (found.lo > found.hi).all()


def test_a_ring_of_springs_is_bounded_on_a_wide_box_and_undefined_where_singular():
    stretch = np.eye(5, 4) - np.eye(5, 4, k=-1)

    def fun(x):
        return jnp.linalg.solve((stretch.T * x) @ stretch, np.eye(4)[1])

    assert np.isfinite(pbbjax.enclose(fun, [1] * 5, [10] * 5)).all()
    found = at(fun, [4, 4, 4, 4, -1])
    assert (found.lo > found.hi).all()


def test_implicit_steps_stay_tight():
    stretch = np.eye(5, 4) - np.eye(5, 4, k=-1)

    def fun(x):
        matrix = (stretch.T * x) @ stretch
        return jax.lax.fori_loop(0, 40, lambda _, y: jnp.linalg.solve(matrix, y), np.ones(4))

    found = at(fun, [1.1, 2.3, 0.7, 1.9, 3.1])
    assert np.allclose(found.lo, found.hi, rtol=1e-11, atol=0)


def test_a_chain_of_springs_keeps_its_band():
    def fun(x):
        stretch = np.eye(len(x)) - np.eye(len(x), k=-1)
        return jnp.linalg.solve((stretch.T * (1 / x)) @ stretch, np.eye(len(x))[-1])[-1]

    program = trace(fun, 40)
    assert sum(op == "div" for op, _, _ in program.nodes) < 8 * 40
