"""What the solver relies on: signs, exact results, poles, and the arithmetic of its kernels."""

import itertools
from fractions import Fraction
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from interval.expressions import enclose_all

import pbbjax
from pbbjax.interval import Interval, arithmetic, compiler_options, rounding

INF = np.inf


def at_point(fun, x):
    x = np.array([x], float)
    return jax.tree.map(lambda array: array[0], enclose_all(fun, x, x, sharp=True)[0])


def test_exact_results_stay_exact():
    def fun(x):
        a, b = x[0], x[1]
        wide = jnp.tile(x, 100)
        return [
            *(a + 2 * b, np.array([1, 2]) @ x, x.sum(), wide.sum(), wide @ np.ones(200)),
            *(a * b, b**3, b / 4, jnp.sqrt(b * b), jnp.sqrt(1 - a**2), b**b, b % 2),
            *(jnp.exp(a - 1), jnp.log(a), jnp.cos(a - 1), (a - 1) ** 0.3, a**0.3),
        ]

    result = at_point(fun, [1, 3])
    expected = [7, 7, 4, 400, 400, 3, 27, 0.75, 3, 0, 27, 1, 1, 0, 1, 0, 1]
    assert result.lo.tolist() == result.hi.tolist() == expected and result.defined.all()


def test_a_mapped_function():
    result = at_point(lambda x: jax.lax.map(lambda t: t * x[0], np.array([1.0, 5])), [3])
    assert result.lo.tolist() == result.hi.tolist() == [3, 15]


def test_pole_in_passing_keeps_its_value():
    def fun(x):
        passing = [jnp.arctan(1 / x), jnp.arctan(1 / -x), jnp.exp(jnp.log(x)), jnp.exp(-(x**-2))]
        return [*passing, 2 / (x * 3), jnp.log1p(x - 1), jnp.sqrt(x - 1)]

    result = at_point(fun, [0])
    values = np.array([np.pi / 2, -np.pi / 2, 0, 0])
    assert (result.lo[:4] <= values).all() and (values <= result.hi[:4]).all()
    assert result.lo[0] > 1.5 and not result.defined.any()
    assert (result.lo[4:] == INF).all() and (result.hi[4:] == -INF).all()


def test_solver_keeps_the_floating_point_angle_of_the_origin():
    result = at_point(lambda x: jnp.arctan2(*x), [0, 0])
    assert result.lo <= 0 <= result.hi


@cache
def on_the_edge():
    def fun(x):
        g = 1 + 9 * x[1]
        return [g * (1 - jnp.sqrt(x[0] / g)), jnp.sqrt(x[0]), jnp.floor(x[1] + 0.5), x[0] * x[1]]

    return enclose_all(fun, np.zeros((2, 2)), np.array([[1.0, 1], [0, 0]]), sharp=False)


def test_signs_and_zeros_survive():
    enclosure, slopes = on_the_edge()
    assert enclosure.defined.all() and (enclosure.lo[:, [1, 3]] == 0).all()
    assert enclosure.hi[1, 3] == 0 and (slopes.lo[:, 3] == 0).all()


def test_infinite_slope_keeps_its_sign_and_stays_in_its_column():
    _, slopes = on_the_edge()
    assert (slopes.lo[:, 1, 0] > 0.49).all() and (slopes.hi[:, 1, 0] == INF).all()
    assert (slopes.hi[:, 0, 0] < 0).all() and np.isfinite(slopes.hi[:, 0, 1]).all()


def test_jump_spoils_only_the_variables_it_depends_on():
    enclosure, slopes = on_the_edge()
    assert enclosure.continuous[:, 2].tolist() == [False, True]
    assert slopes.lo[0, 2].tolist() == [0, -INF] and slopes.hi[0, 2].tolist() == [0, INF]


def test_product_of_constants_in_a_slope_is_not_rounded():
    ones = np.ones((1, 1))
    _, slopes = enclose_all(lambda x: 0.1 * (0.7 * x), ones, ones, sharp=True)
    assert Fraction(slopes.lo.item()) < Fraction(0.1) * Fraction(0.7) < Fraction(slopes.hi.item())


@pytest.mark.parametrize("sharp", [False, True])
def test_arithmetic_against_fractions(sharp):
    numbers = [-1e308, -3.7, -2, -1e-200, -2.3e-308, 0, 2.5e-308, 0.1, 1.85, 1e200]
    ends = np.array(list(itertools.combinations_with_replacement([-INF, *numbers, INF], 2))[1:-1])

    def kernel(lo, hi):
        a, b = Interval(lo[:, None], hi[:, None]), Interval(lo, hi)
        a, b = (Interval(*(jnp.broadcast_to(end, (len(lo),) * 2) for end in x)) for x in (a, b))
        signs = (b.lo >= 0) & (b.hi > 0), (b.hi <= 0) & (b.lo < 0)
        results = [f(a, b, sharp) for f in (arithmetic.add, arithmetic.sub, arithmetic.mul)]
        return *results, arithmetic.signed_div(a, b, *signs, sharp)

    with jax.enable_x64(True):
        results = np.array(jax.jit(kernel, compiler_options=compiler_options())(*ends.T))
    assert not np.isnan(results).any()
    inside = [[Fraction(x) for x in numbers if lo <= x <= hi] for lo, hi in ends]
    for i, j in itertools.product(range(len(ends)), repeat=2):
        for p, q in itertools.product({inside[i][0], inside[i][-1]}, {inside[j][0], inside[j][-1]}):
            exact = [p + q, p - q, p * q, p / q if q else None]
            for value, (lo, hi) in zip(exact, results[..., i, j].tolist(), strict=True):
                assert value is None or lo <= value <= hi
    zero = ends.tolist().index([0, 0])
    assert not results[2, :, zero].any() and not results[3, :, zero].any()


def test_down_and_up():
    x = np.array([-INF, -1.0, 0, 2.3e-308, 1.0, INF])
    with jax.enable_x64(True):
        below, above = np.asarray(rounding.down(x)), np.asarray(rounding.up(x))
    assert (below[1:] < x[1:]).all() and (above[:-1] > x[:-1]).all()
    assert below[0] == -INF and above[-1] == INF


def test_enclose_keeps_the_shapes_of_batch_and_value():
    lower = np.arange(1200.0).reshape(3, 200, 2)
    low, high = pbbjax.enclose(lambda x: [x, -x], lower, lower + 1)
    assert np.array_equal(low, np.stack([lower, -lower - 1], axis=2))
    assert np.array_equal(high, low + 1)
    assert pbbjax.enclose(jnp.sum, 0, [1, INF]) == (0, INF)
    assert pbbjax.enclose(jnp.sum, np.zeros((0, 2)), 1)[0].shape == (0,)
    assert not jax.config.jax_enable_x64


def test_logarithm_of_a_subnormal_end_is_bounded():
    low, _ = pbbjax.enclose(lambda x: jnp.log(x[0]), [[5e-324], [0]], [1])
    assert -745 < low[0] < np.log(5e-324) and low[1] == -INF


def test_lipschitz():
    def fun(x):
        return abs(x[0]) * 3, jnp.where(x[1] < 0.5, 2 - x[1], 1 - x[1])

    bounds = pbbjax.lipschitz(fun, [[-1, 0], [-1, 0]], [[1, 0.4], [1, 0.8]])
    assert bounds.tolist() == [[[3, 0], [0, 1]], [[3, 0], [0, INF]]]


@pytest.mark.parametrize(
    ("lower", "upper", "error", "words"),
    [
        ([1], [0], ValueError, "lower <= upper"),
        ([INF], [INF], ValueError, "lower < inf"),
        ([0], [np.nan], ValueError, "`upper` holds NaN"),
        (0, 1, ValueError, "one variable"),
        ([0, 0], [1, 1, 1], ValueError, "shape"),
        ([[0], [0, 0]], [1], ValueError, "`lower`"),
        (["0"], [1], TypeError, "`lower`"),
    ],
)
def test_bad_boxes_are_refused(lower, upper, error, words):
    with pytest.raises(error, match=words):
        pbbjax.enclose(jnp.sum, lower, upper)
