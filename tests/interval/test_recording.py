"""Routines on a tape give what NumPy gives, whatever is folded, shared or looped."""

from fractions import Fraction

import jax
import numpy as np
import pytest

from pbbjax.batching import Kernels, Machine
from pbbjax.interval import arrays, record
from pbbjax.interval.arrays import Intervals
from pbbjax.interval.recording import repeat


def run(routine, *columns):
    tape = record(routine, *(column.shape[:-1] for column in columns))
    return Machine(Kernels(jax.devices()), tape)(*columns)


SPARSE = np.random.default_rng(0).choice([0, 0, 0, 1, -2.5], (30, 12))
ROUTINES = {
    "arithmetic": lambda xp, a, b: (a * b - 2 / (abs(b) + 1)).sum(axis=0) - a[0] / 3,
    "constants": lambda xp, a, b: xp.maximum((0 * a + 2) * b, 1 * a - 0).min(axis=1),
    "sparse": lambda xp, a, b: xp.where(SPARSE > 0, a.reshape(12), SPARSE * b.reshape(12)),
    "conditions": lambda xp, a, b: xp.where(((a < b) & ~(a > 0)).any(axis=0) | (b >= 1), a, -b),
    "rounding": lambda xp, a, b: xp.concatenate([xp.floor(a), xp.ceil(b).clip(-1, 0.5)], axis=1),
}


@pytest.mark.parametrize("name", ROUTINES)
@pytest.mark.parametrize("count", [0, 1, 130, 5000])
def test_floats_against_numpy(name, count):
    a, b = np.random.default_rng(count).normal(size=(2, 3, 4, count))
    found = run(lambda a, b: ROUTINES[name](arrays, a, b), a, b)
    assert found.shape[-1] == count
    for i in range(0, count, 43):
        np.testing.assert_allclose(found[..., i], ROUTINES[name](np, a[..., i], b[..., i]), 1e-14)


def test_intervals_hold_the_exact_result():
    x = np.random.default_rng(0).normal(size=(3, 5, 50)) * 10.0 ** np.arange(-8, 12, 4)[:, None]

    def routine(x):
        found = (Intervals.at(x[0]) * x[1] * 0.1 - x[2]).sum()
        return found.lo, found.hi

    exact = np.vectorize(Fraction)(x)
    exact = (exact[0] * exact[1] * Fraction(0.1) - exact[2]).sum(axis=0)
    low, high = run(routine, x)
    assert ((low <= exact) & (exact <= high)).all()
    assert (high - low <= 1e-14 * abs(x[0] * x[1]).sum(axis=0) + 1e-14 * abs(x[2]).sum(0)).all()


def test_the_state_of_nested_loops_changes_all_at_once():
    def program(loop, x):
        def outer(state, i):
            a, b, c, _ = state

            def inner(state, j):
                u, v = state
                return (v + a * x[1], u - j), True

            u, _ = loop(inner, (b, x[0] * x[1]), 3)
            return (b, a, u + c, u + c), True

        return loop(outer, (x[0], x[1], x[0], x[1] * x[0]), 4)

    def plain(step, state, most):
        for i in range(most):
            state, _ = step(state, i)
        return state

    x = np.random.default_rng(0).uniform(-1, 1, (2, 200))
    np.testing.assert_allclose(run(lambda x: program(repeat, x), x), program(plain, x), 1e-13)


def test_a_loop_goes_on_for_its_slowest_box():
    def halved(x):
        def step(x, _):
            x = arrays.where(x > 1, x / 2, x)
            return x, x > 1

        return repeat(step, x, 20)

    np.testing.assert_array_equal(
        run(halved, np.array([0.3, 3, 3000, 2**22])), [0.3, 0.75, 3000 / 4096, 4]
    )
