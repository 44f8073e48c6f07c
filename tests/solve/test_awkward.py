"""Awkward mathematics. The cases share one compilation: an argument picks among them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from families import covered, shortfall
from jax import lax

import pbbjax

CASES = {  # objectives of (x, y) in [-1, 1] x [0, 1], and whether the run can converge
    "undefined on a half": (lambda x, y: (x + y, 1 - jnp.sqrt(x)), True),
    "undefined in a band": (lambda x, y: (x + y, jnp.sqrt(x * x - 0.1) - 3 * x), True),
    "jump": (lambda x, y: (x, jnp.where(x < 0.3, 2 - x, 1 - x) + y), True),
    "steps": (lambda x, y: (jnp.floor(3 * x) + y, -x), True),
    "step at the bound": (lambda x, y: (x + y, -jnp.floor(x)), True),
    "infinite slope": (lambda x, y: (abs(x - 0.3) ** 0.2 + y, x), True),
    "one flat objective": (lambda x, y: ((x - 0.3) ** 2 + y, 0 * x + 1), True),
    "all flat": (lambda x, y: (0 * x, 0 * y + 2), True),
    "plateau": (lambda x, y: (jnp.maximum(x, 0) + y, jnp.maximum(0.5 - x, 0)), True),
    "large offset": (lambda x, y: (1e9 + x + y, (x - 1) ** 2), True),
    "far point for nothing": (lambda x, y: (x + y, -x + 1e6 * jnp.exp(-(x + 1) * 1e9)), True),
    "harmless pole": (lambda x, y: (x + y, 1 / (x + 2) + 1e-3 / x**2), True),
    "pole": (lambda x, y: (x + y, 1 / (x - 0.3)), False),
    "logarithm to minus infinity": (lambda x, y: (jnp.log(x) + y, -x), False),
    "overflow": (lambda x, y: (x + y, -jnp.exp(900 * x)), False),
}
FUNCTIONS = [fun for fun, _ in CASES.values()]


def solve(name, upper=(1, 1), **options):
    index = list(CASES).index(name)

    def chosen(x, index):
        return lax.switch(index, FUNCTIONS, x[0], x[1])

    return pbbjax.run(chosen, [-1, 0], upper, args=(index,), **options)


@pytest.mark.parametrize("name", CASES)
def test_the_result_and_the_status_are_true(name):
    fun, converges = CASES[name]
    result = solve(name, max_boxes=20_000)
    x = np.r_[np.linspace(-1, 1, 1001), 0.3 - 1e-9, 1e-12, -1 + 1e-7]
    with jax.enable_x64(True), np.errstate(all="ignore"):
        values = np.c_[fun(x, 0 * x)]
    values = values[np.isfinite(values).all(axis=1)]
    assert result.status in (["converged"] if converges else ["precision_limit", "box_limit"])
    assert np.isfinite(result.F).all() and not np.isnan(result.gap).any()
    slack = 1e-14 * abs(values)
    assert shortfall(result.front_bounds, values + slack) <= 0
    assert shortfall(result.F - result.gap, values + slack) <= 0
    if converges:
        assert (result.gap <= 0.01 * np.ptp(result.F, axis=0) + 1e-8).all()


def test_a_far_point_neither_appears_nor_widens_the_tolerance():
    result = solve("far point for nothing")
    assert result.F[:, 1].max() < 3 and (result.gap < 0.04).all()


def test_a_line_of_poles_ends_without_a_limit():
    result = solve("pole")
    assert result.status == "precision_limit" and "pole" in result.message
    assert result.stats.boxes < 1_000_000


def test_flat_objectives_keep_every_point_in_the_cover():
    points = np.random.default_rng(0).random((50, 2))
    assert covered(solve("all flat"), points).all()


def test_fixed_variables():
    assert (solve("jump", upper=(1, 0)).X[:, 1] == 0).all()
    result = solve("jump", upper=(-1, 0))
    assert result.success and result.X.tolist() == [[-1, 0]]


def test_nowhere_defined_is_infeasible():
    assert solve("undefined on a half", upper=(-0.1, 1)).status == "infeasible"


def test_a_tolerance_below_rounding_ends():
    result = solve("one flat objective", atol=1e-40)
    assert result.status in ("precision_limit", "converged") and (result.gap < 1e-12).all()
    assert result.success == (result.gap <= 1e-40).all()


def test_evolution_runs_what_intervals_refuse():
    def fun(x):
        return x[0], jax.scipy.special.digamma(2 - x[0])

    with pytest.raises(pbbjax.UnsupportedOperation, match=r"digamma(.|\n)*test_awkward.py"):
        pbbjax.run(fun, [0], [0.5])
    result = pbbjax.run(fun, [0], [0.5], method=pbbjax.MOEAD(population=20, generations=20))
    assert len(result.F) > 10 and not result.certified
