"""Each rule, and random compositions of them, against mpmath."""

import itertools
from functools import cache

import jax
import numpy as np
import pytest
from interval.expressions import (
    OPERATIONS,
    enclose_all,
    evaluate,
    fuzz,
    judge,
    mp,
    quantile,
    random_boxes,
    run_tape,
)
from jax.scipy import special

from pbbjax.graph.builder import Builder
from pbbjax.interval import assemble

EXPRESSIONS = [(name, *range(arity)) for name, (arity, _, _) in OPERATIONS.items()]


@cache
def table(sharp):
    random = np.random.default_rng(0)
    parts = random_boxes(random, 128, 3), random_boxes(random, 192, 3, extreme=True)
    lower, upper = np.concatenate(parts, axis=1)
    bounds = enclose_all(lambda x: [evaluate(e, x) for e in EXPRESSIONS], lower, upper, sharp)
    return lower, upper, bounds


@pytest.mark.parametrize("row", range(len(EXPRESSIONS)), ids=list(OPERATIONS))
@pytest.mark.parametrize("sharp", [False, True])
def test_rule_is_sound_and_tight(row, sharp):
    lower, upper, bounds = table(sharp)
    counts = judge(EXPRESSIONS[row], row, lower, upper, bounds, np.random.default_rng(row))
    assert counts["values"] >= 40 and counts["slopes"] >= 5

    enclosure, slopes = bounds
    points = (lower == upper).all(axis=1) & enclosure.defined[:, row]
    points[128:] = False
    lo, hi = enclosure.lo[points, row], enclosure.hi[points, row]
    assert np.isclose(lo, hi, rtol=1e-11, atol=1e-11).mean() > 0.9
    assert np.isclose(slopes.lo[points, row], slopes.hi[points, row], atol=1e-9).mean() > 0.6


@pytest.mark.parametrize("seed", [0, 3])
def test_random_expressions(seed):
    counts = fuzz(seed, expressions=5)
    assert counts["values"] > 100 and counts["slopes"] > 20


def test_the_quantile_keeps_well_within_its_allowance():
    random = np.random.default_rng(0)
    tails = 10 ** -np.r_[random.uniform(0, 16, 40), random.uniform(16, 307, 20)]
    p = np.r_[random.random(60), tails, 1 - tails[:20] / 2, 0.5 + tails[20:40] / 2][:, None]
    found, _ = enclose_all(special.ndtri, p, p, sharp=False)
    for point, lo, hi in zip(p.flat, found.lo.flat, found.hi.flat, strict=True):
        assert abs(quantile(mp.mpf(point)) - (lo + hi) / 2) <= (hi - lo) / 8 < 1e-12


def test_the_quantile_and_log_gamma_are_sharp_on_wide_boxes():
    def fun(x):
        return jax.vmap(special.ndtri)(x[:1]), special.gammaln(x[1])

    found, slopes = enclose_all(fun, np.array([[0.025, 0.5]]), np.array([[0.975, 5]]), sharp=False)
    lowest = mp.loggamma(mp.findroot(mp.digamma, 1.5))
    assert np.allclose(found.hi, [1.959963984540054, np.log(24)], rtol=1e-12, atol=0)
    assert lowest - 1e-14 < found.lo[0, 1] <= lowest
    assert np.allclose(slopes.hi[0, 1, 1], float(mp.digamma(5)))


@pytest.mark.parametrize("order", range(4))
def test_each_derivative_of_log_gamma(order):
    g = Builder(1)
    tape = assemble(g.nodes, 1, enclosed=[g.make("log_gamma", 0, param=order)])
    points = np.array([1e-30, 1e-3, 0.4, 1, 1.4616, 2.5, 30, 1e9, 1e60])
    low, high = run_tape(tape, points[:-1, None], points[1:, None])[..., 0]
    exact = [mp.polygamma(order - 1, x) if order else mp.loggamma(x) for x in points.tolist()]
    for lo, hi, ends in zip(low, high, itertools.pairwise(exact), strict=True):
        assert lo <= min(ends) and max(ends) <= hi < max(ends) + 1e-12 * (1 + abs(max(ends)))


@pytest.mark.parametrize("order", range(6))
def test_each_derivative_of_the_factor_of_a_logarithmic_mean(order):
    g = Builder(1)
    tape = assemble(g.nodes, 1, enclosed=[g.make("atanh_ratio", 0, param=order)])
    points = np.array([0, 1e-30, 9e-9, 2e-8, 5e-4, 1e-3, 0.009, 0.03, 0.05, 0.07, 0.5, 1 - 1e-6])
    low, high = run_tape(tape, points[:-1, None], points[1:, None])[..., 0]
    scale = mp.factorial(order) / (2 * order + 1)
    exact = [scale * mp.hyp2f1(order + 1, order + 0.5, order + 1.5, z) for z in points.tolist()]
    for lo, hi, (least, most) in zip(low, high, itertools.pairwise(exact), strict=True):
        assert least * (1 - 1e-5) < lo <= least and most <= hi < most * (1 + 1e-5)
