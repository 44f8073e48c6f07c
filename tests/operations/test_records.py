"""Holds each record to mpmath, to `jax.grad` and to floats, through the cases that have it."""

import itertools
from fractions import Fraction
from functools import cache, partial

import jax
import numpy as np
import pytest
from forms.containment import expanded
from interval.expressions import OPERATIONS as CASES
from interval.expressions import enclose_program, evaluate, judge, mp, random_boxes

from pbbjax.batching import Kernels, Machine
from pbbjax.graph import exact
from pbbjax.graph.builder import Builder
from pbbjax.graph.derivatives import jacobian, slopes
from pbbjax.graph.domains import spell_out
from pbbjax.graph.from_jax.tracing import as_program, trace
from pbbjax.interval import record, recording
from pbbjax.operations import OPERATIONS, WHOLE, having, implicit
from pbbjax.presolve.reformulation import for_bounds

# These only choose the centre of a box, which `tests/bounds` checks.
CENTRING = {"midpoint", "steep"}
# No function of JAX gives these. `tests/graph` has their equations and splines.
NOT_OF_JAX = {"spline", "spline_slope", *(op.name for op in implicit.RECORDS)}
OF_FORMULAS = sorted(OPERATIONS.keys() - CENTRING - NOT_OF_JAX)
OF_NUMBERS = sorted(
    having(lambda op: op.slopes or op.kind in ("staircase", "comparison"))
    - {"div_through_pole", "select", "join", *NOT_OF_JAX}
)
NUMBERS = [np.nan, np.inf, -np.inf, 0.0, -0.0, 1, -1, 0.5, -0.5, 0.25, -0.75, 2, -2.5, 3, 8, -30]


@cache
def programs():
    """For each case, the program that is bounded, and all nodes that its bounds are made of."""
    found = {}
    for name, (arity, function, _) in CASES.items():
        program = for_bounds(as_program(trace(lambda x, f=function, k=arity: f(*x[:k]), 3)))
        g, rows = spell_out(program)
        used = g.program([*program.outputs, *rows[0], *slopes(g, rows)[0]])
        found[name, *range(arity)] = program, used.nodes
    return found


def case_of(name):
    """The simplest case that has the operation: in its formula, or else in its bounds."""
    for part in (lambda case: programs()[case][0].nodes, lambda case: programs()[case][1]):
        if cases := [case for case in programs() if name in (node[0] for node in part(case))]:
            case = min(cases, key=lambda case: len(part(case)))
            return case, next(node for node in part(case) if node[0] == name)
    if name == "log2" and not hasattr(jax.lax, "log2_p"):
        pytest.skip("This JAX writes log2 as a quotient.")
    pytest.fail(f"No case in tests/interval/expressions.py has the operation {name}.")


def plain(program, x):
    tape = record(partial(recording.evaluate, program.nodes, program.outputs), (program.n,))
    return Machine(Kernels(jax.devices()[:1]), tape)(x.T).T


@pytest.mark.parametrize("name", OF_FORMULAS)
def test_domain_enclosure_and_slopes_against_mpmath(name):
    case, random = case_of(name)[0], np.random.default_rng(0)
    lower, upper = random_boxes(random, 128, 3)
    bounds = enclose_program(programs()[case][0], lower, upper, sharp=False)
    counts = judge(case, 0, lower, upper, bounds, random)
    assert counts["values"] >= 15 and counts["slopes"] >= 2


@pytest.mark.parametrize("name", OF_FORMULAS)
def test_value_and_derivative_against_jax(name):
    case, x = case_of(name)[0], np.random.default_rng(0).uniform(-1.9, 1.9, (48, 3))
    with jax.enable_x64(True):
        both = jax.jit(jax.vmap(jax.value_and_grad(lambda x: 1.0 * evaluate(case, x))))
        expected = np.column_stack(both(x))
    real = np.isfinite(expected).all(axis=1)
    assert real.sum() >= 5
    found = plain(jacobian(programs()[case][0]), x[real])
    assert np.allclose(found, expected[real], rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("name", sorted(having(lambda op: op.monotone)))
def test_plain_values_keep_well_within_their_allowance(name):
    rule, case, random = OPERATIONS[name].monotone, case_of(name)[0], np.random.default_rng(0)
    near = 10 ** -random.uniform(0, 16, 50)
    spots = [spot for spot in {*rule.domain, rule.anchor[0]} if np.isfinite(spot)]
    x = np.hstack(
        [random.uniform(-1, 1, 80), 1 / near[:20], *(np.r_[near, -near] + s for s in spots)]
    )
    x = x[(rule.domain[0] < x) & (x < rule.domain[1])]
    g = Builder(1)
    y = plain(g.program([g.make(name, 0)]), x[:, None])[:, 0]
    truths = (evaluate(case, [mp.mpf(point)], exact=True) for point in x.tolist())
    pairs = zip(y.tolist(), truths, strict=True)
    errors = [abs(value / truth - 1) for value, truth in pairs if 1e-300 < abs(truth) < 1e300]
    assert len(errors) > 50 and max(errors) * 2**52 < rule.ulps / 2


@pytest.mark.parametrize("name", OF_NUMBERS)
def test_claims_against_floats(name):
    op, (_, operands, param) = OPERATIONS[name], case_of(name)[1]
    g = Builder(len(operands))
    x = np.array(list(itertools.product(NUMBERS, repeat=g.n)))
    y = plain(g.program([g.make(name, *range(g.n), param=param)]), x)[:, 0]
    finite, nan = np.isfinite(x).all(axis=1), np.isnan(x).any(axis=1)
    minus_zero = (y == 0) & np.signbit(y)

    assert op.domain or name == "cosine" or np.isfinite(y[finite]).all()
    assert not op.keeps_nan or np.isnan(y[nan]).all()
    assert name not in WHOLE or (y[finite] % 1 == 0).all()
    assert op.minus_zero != "never" or not minus_zero.any()
    assert op.minus_zero != "kept" or np.signbit(x[minus_zero]).any(axis=1).all()
    for place in range(g.n) if op.keeps_infinity else ():
        if op.keeps_infinity(place, param):
            assert not np.isfinite(y[np.isinf(x[:, place])]).any()
    if op.commutes:
        square = y.reshape(len(NUMBERS), -1)
        assert np.array_equal(square, square.T, equal_nan=True)
    if op.offset:
        added = y[finite] - x[finite, 0]
        assert op.offset[0] <= added.min() and added.max() <= op.offset[1]
    if op.slopes and not (op.survives_infinity or op.domain or name in ("cosine", "hypot")):
        assert not np.isnan(y[~nan]).any()  # of those two, only our plain floats divide infinities
    for point, value in zip(x[finite].tolist(), y[finite], strict=True):
        known = exact.apply(name, param, list(map(Fraction, point)))
        assert known is None or value == pytest.approx(float(known), rel=1e-13, abs=0)


@pytest.mark.parametrize("name", sorted(having(lambda op: op.smooth) - {"x_log_x", "atanh_ratio"}))
def test_taylor_models_have_their_order(name):
    case = case_of(name)[0]
    lower = np.full((2, 3), 1.3 if name == "acosh" else 0.3)
    upper = lower + np.array([[0.02], [0.01]])
    wide, narrow = expanded(lambda x: [evaluate(case, x)], lower, upper, 2)["errors"][0]
    assert wide > 6 * narrow
