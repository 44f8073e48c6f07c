"""A slow iteration becomes its fixed point. Its limit is known in closed form."""

import math

import jax
import numpy as np
import pytest
from families import shortfall

import pbbjax
from pbbjax.batching import Kernels
from pbbjax.graph import switches
from pbbjax.modelling.model import build
from pbbjax.modelling.verifier import Verifier


def number(x):
    y, change = 0.0, 1.0
    while change > 1e-8:
        new = x[0] + x[1] * y
        y, change = new, abs(new - y)
    return y


def array(x):
    y = np.zeros(2)
    for _ in range(1000):
        new = np.array([x[0] + x[1] * y[1], 0.5 * (y[0] + y[1])])
        if abs(new - y).max() < 1e-9:
            return new[0]
        y = new
    raise RuntimeError("no convergence")


def listed(x):
    y = [0.0, 0.0]
    while True:
        new = [x[0] + x[1] * y[0], y[0]]
        done, y = abs(new[0] - y[0]) < 1e-8, new
        if done:
            break
    new[0] = 0.0  # both names are one list
    return y[0] + y[1]


def damped(x):
    y, flow = 0.0, 1.0
    while abs(flow - y) > 1e-8:
        y += 0.5 * (flow - y)
        flow = x[0] + x[1] * abs(y)
    return flow


def problem_of(loop):
    return pbbjax.Problem(lambda x: (loop(x), -x[0] * math.exp(x[1])), [1, 0.3], [2, 0.8])


@pytest.mark.parametrize("loop", [number, array, listed, damped])
def test_a_slow_loop_is_its_limit(loop):
    model, x = build(problem_of(loop)), np.array([[1.0, 0.3], [1.3, 0.55], [2.0, 0.8]])
    assert model.program.has(["root"]) and len(model.program.nodes) < 60
    assert any("fixed point" in sentence for sentence in model.legend.assumptions)
    low, high, *_ = Verifier(model, Kernels(jax.devices()[:1])).rows(x.T)
    exact = x[:, 0] / (1 - x[:, 1])
    np.testing.assert_allclose([low[0], high[0]], [exact, exact], rtol=1e-12)


def test_the_front_of_a_slow_loop():
    result, gain = pbbjax.run(problem_of(number)), np.linspace(0.3, 0.8, 30)
    witnesses = np.c_[2 / (1 - gain), -2 * np.exp(gain)]
    assert result.success and shortfall(result.F - result.gap, witnesses) <= 1e-6


def test_a_quick_loop_and_the_switch_keep_the_passes():
    quick = pbbjax.Problem(lambda x: (number(x), x[0]), [1, 0.01], [2, 0.1])
    assert not build(quick).program.has(["root"])
    with switches.off("loop_limits"):
        assert not build(problem_of(number)).program.has(["root"])


def test_passes_that_differ_are_kept():
    """The last pass alone has another fixed point than the one before it."""

    def alternating(x):
        y, change, odd = 0.0, 1.0, False
        while change > 1e-4:
            new = x[0] + x[1] * (y + 1e-6 if odd else y - 1e-6)
            y, change, odd = new, abs(new - y), not odd
        return y

    assert not build(problem_of(alternating)).program.has(["root"])
