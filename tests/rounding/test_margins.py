"""Each margin against exact fractions, on chains of operations that all round the same way."""

import math
import operator
from fractions import Fraction
from functools import reduce

import jax
import numpy as np
import pytest

from pbbjax import rounding
from pbbjax.batching import Kernels, Machine
from pbbjax.forms.scalars import Scalars
from pbbjax.interval import record
from pbbjax.interval.arrays import Floats, stack
from pbbjax.rounding import ULP, steps

exact = np.vectorize(Fraction, otypes=[object])
# Added to a number just above 1, these lose almost half an ulp, and gain it.
LOST, GAINED = 0.499 * ULP, 0.501 * ULP
COUNTS = [1, 2, 4, 9, 60]


def numbers(*shape, decades=30):
    random = np.random.default_rng(shape)
    return random.normal(size=shape) * 10 ** random.uniform(-decades, decades, shape)


def chains(count):
    """Results of `count` roundings, of both signs: the floats, and the fractions."""
    sums = np.array([[1, 1, -1, -1], *[[LOST, GAINED, -LOST, -GAINED]] * count])
    factors = numbers(count + 1, 200, decades=2)
    floats = np.r_[reduce(operator.add, sums), reduce(operator.mul, factors)]
    return floats, np.r_[exact(sums).sum(axis=0), exact(factors).prod(axis=0)]


@pytest.mark.parametrize("operation", [operator.add, operator.mul, operator.truediv])
def test_one_operation(operation):
    a, b = np.c_[numbers(2, 300), [[1e-200, -1e-200, 1.0], [1e-200, 1e-200, 1.0]]]
    found, truth = operation(a, b), operation(exact(a), exact(b))
    assert (exact(rounding.down(found)) < truth).all() and (truth < exact(rounding.up(found))).all()
    inward = exact(rounding.inward(found))
    assert (abs(inward) <= abs(truth)).all() and (inward * truth >= 0).all()


@pytest.mark.parametrize("count", COUNTS)
def test_relative_margins(count):
    found, truth = chains(count)
    assert (abs(exact(rounding.shrunk(found, count))) <= abs(truth)).all()
    assert (abs(exact(rounding.grown(found, count))) >= abs(truth)).all()
    assert (abs(exact(rounding.amply(found))) >= abs(truth)).all()
    low, high = rounding.lowered(found, count), rounding.raised(found, count)
    assert ((exact(low) <= truth) & (truth <= exact(high))).all()
    assert (high - low <= (2 * count + 2) * ULP * abs(found)).all()


def test_underflow_is_covered():
    lost, truth = np.array([1e-200]) * 1e-200, Fraction(1e-200) ** 2
    assert truth <= Fraction(rounding.raised(lost, 1)[0])
    assert Fraction(rounding.lowered(-lost, 1)[0]) <= -truth
    assert Fraction(rounding.least_sum(-lost)[0]) <= -truth
    assert Fraction(rounding.least_total(-lost[None])[0]) <= -truth


def test_rescaling():
    x = np.r_[abs(numbers(100, decades=100)), 0, 5e-324]
    for old, new in [*abs(numbers(20, 2)).tolist(), (1e-280, 1e280)]:
        truth = exact(x) * Fraction(old) / Fraction(new)
        assert (exact(rounding.rescaled(x, old / new)) >= truth).all()


@pytest.mark.parametrize("count", COUNTS)
def test_sums_that_cancel(count):
    worst = np.array([[1.0, -1], *[[GAINED, -LOST]] * (count - 1), [-1, 1]])
    terms = np.c_[worst, numbers(count + 1, 200, decades=3)]
    terms[-1, 2:100] = -terms[:-1, 2:100].sum(axis=0)
    truth, size = exact(terms).sum(axis=0), abs(terms).sum(axis=0)
    for least in (rounding.least_sum(*terms), rounding.least_total(terms)):
        assert (exact(least) <= truth).all()
        assert (truth - exact(least) <= exact((2 * count + 10) * ULP * size)).all()


def test_terms_that_were_rounded_four_times():
    found, truth = chains(4)
    assert (abs(exact(found) - truth) <= exact(rounding.sum_error(abs(found), 1))).all()


def test_a_sum_that_overflows_proves_nothing():
    terms = np.array([[1e308, np.inf, np.nan, -np.inf], [1e308, -np.inf, 1, 1]])
    with np.errstate(all="ignore"):
        assert (rounding.least_total(terms) == -np.inf).all()
        assert (rounding.least_sum(*terms) == -np.inf).all()


@pytest.mark.parametrize("way", [-1, 1])
def test_fractions(way):
    quotients = np.divide(*exact(numbers(2, 200))).tolist()
    for value in [*quotients, Fraction(0), Fraction(3, 4), Fraction(1, 10**400)]:
        found = rounding.rounded(value, way)
        assert type(found) is float and (Fraction(found) - value) * way >= 0
        assert (Fraction(math.nextafter(found, -way * math.inf)) - value) * way < 0
        assert (Fraction(rounding.past(value, way * math.inf)) - value) * way > 0


def test_an_interval_around_a_number():
    for value in [*numbers(100).tolist(), 0.0, 1.0, -2.0]:
        lo, hi = map(Fraction, rounding.around(value, 3))
        assert min(hi - Fraction(value), Fraction(value) - lo) >= 3 * math.ulp(value)


def test_margins_on_a_tape():
    """XLA may flush subnormals, and fuse a product with a sum."""

    def routine(x):
        s, node = Scalars(x.assembler), int(x.ids)
        by_forms = Floats(x.assembler, [s.grown(node, 9), s.with_rounding(s.zero, node)])
        return stack(
            [rounding.lowered(x, 9), rounding.raised(x, 9), rounding.grown(x, 9)]
        ), by_forms

    machine = Machine(Kernels(jax.devices()[:1]), record(routine, ()))
    found, truth = chains(9)
    (low, high, grown), (also_grown, _) = map(exact, machine(found))
    assert ((low <= truth) & (truth <= high)).all()
    assert (abs(grown) >= abs(truth)).all() and (also_grown == grown).all()
    (low, high, _), _ = machine(np.array([5e-324, -2e-308]))
    assert (low < -2e-308).all() and (high > 2e-308).all()

    terms = np.array([[1, 1], *[[LOST, GAINED]] * steps.STEP_ULPS])
    total = reduce(operator.add, terms)
    allowed = exact(machine(total)[1][1])
    assert (abs(exact(total) - exact(terms).sum(axis=0)) <= allowed).all()
