"""Bounds in logarithms, against points of their boxes and closed forms."""

from functools import partial

import jax
import numpy as np
import pytest
from fuzzing import powers, trials
from fuzzing.certificates import Case
from fuzzing.forcing import logarithms_alone
from fuzzing.program import Program

import pbbjax
from pbbjax.batching import Kernels, Machine
from pbbjax.bounds import logarithmic
from pbbjax.bounds.mean_value import Steps
from pbbjax.interval import record
from pbbjax.modelling.model import build

# Two objectives, the second maximised, and a row that is kept below its median.
ROWS = {
    "sums": "a * b + 1 / a, b / (a + c), (a + b) / (b * c + 2) + a / c",
    "differences": "c / (a * b - 0.4 * c), a * (3 * b - c) - b, b * (a - 0.3 * c) ** 2",
    "signs": "(-a - b) * c + 9 / c, jnp.sqrt((a - 1.5) ** 2) * b / (a - 1.5), (a - 1.2) ** 3 * b",
    "leaves": "b * jnp.log(1 + a * c), jnp.exp(-b / c) / a, jnp.where(a > 2, 2, 1) * b * c",
    "zeros": "z**0.6 * a + z / b + 1 / a, c * z / (z + b), z * a + b / z",
    "unsigned": "jnp.sin(3 * a) * b + c, a * b - c * c, jnp.cos(2 * b * c) * a",
}


@pytest.mark.parametrize("name", ROWS)
def test_verdicts_hold_at_points_of_the_box(name):
    rng, no = np.random.default_rng(0), np.zeros(4, bool)
    source = f"def model(x, p):\n    a, b, c, z = x\n    return jnp.array([{ROWS[name]}])\n"
    program, lower, upper = (
        Program(source, np.zeros(1)),
        np.array([1, 0.5, 0.2, 0]),
        np.full(4, 3.0),
    )
    points = lower + rng.uniform(-0.1, 1.1, (500, 4)).clip(0, 1) * (upper - lower)
    values = program.values(points)
    limits = np.array([-np.inf]), np.nanmedian(values[:, 2:], axis=0)
    case = Case(program, lower, upper, no, np.array([False, True]), *limits, points, values, {})
    counts = powers.check_verdicts(case, rng)
    assert counts["values"] > 1000 and counts["tight"] > 100


@pytest.mark.parametrize("seed", range(3))
def test_random_models(seed):
    assert trials.sizing(seed)["certificates"]


def verdict_on(problem):
    model, kernels, one = build(problem), Kernels(jax.devices()[:1]), np.ones((1, 1))
    routine = partial(logarithmic.bound, model, Steps(), logarithmic.signomials(model, kernels))
    machine = Machine(kernels, record(routine, (model.n,), (model.n,), (1,), (1,)))
    return machine(model.lower[:, None], model.upper[:, None], np.inf * one, one)


def test_a_product_of_powers_is_exact_on_any_box():
    verdict = verdict_on(pbbjax.Problem(lambda x: (x[0] * x[1]) ** 1.5 / x[0] ** 2, [1, 1], 1e4))
    assert 0.01 * (1 - 1e-9) < verdict.corner[0, 0] <= 0.01


def test_a_sum_cancels_as_a_whole():
    def share(x):
        return (
            (x[0] + x[1]) ** 0.5 * x[0] ** 2 / (9 * (x[0] + x[1]) ** 0.25) / (x[0] + x[1]) ** 0.25
        )

    assert 1 - 1e-9 < verdict_on(pbbjax.Problem(share, [3, 1], 100)).corner[0, 0] <= 1


def test_a_model_without_products_is_left_alone():
    model = build(pbbjax.Problem(lambda x: [x[0] + 2 * x[1], np.sin(x[0])], [1, 1], 2))
    assert logarithmic.signomials(model, Kernels(jax.devices()[:1])) is None


def test_a_long_recurrence_is_left_alone():
    """Each of its sums would be an offset of every form."""

    def decay(x):
        y = x[0]
        for _ in range(100):
            y = 0.9 * y + x[1] / y
        return y

    model = build(pbbjax.Problem(decay, [1, 0.9], [2, 1]))
    assert logarithmic.signomials(model, Kernels(jax.devices()[:1])) is None


def open_tank():
    """The least sheet for a volume V is 3 (2 V) ** (2 / 3)."""
    return pbbjax.Problem(
        lambda x: (x[0] * x[1] + 2 * x[2] * (x[0] + x[1]), x[0] * x[1] * x[2]),
        [0.01] * 3,
        100,
        maximize=[False, True],
        constraints=pbbjax.Constraint(lambda x: x[0] * x[1] * x[2], 1, 8),
    )


def test_a_run_finds_the_closed_form():
    with logarithms_alone():
        result = pbbjax.run(open_tank())
    assert result.success and result.stats.methods["logarithms"].pruned > 0
    volume = np.linspace(1, 8, 200)[:, None]
    sheet, (spare, short) = 3 * (2 * volume) ** (2 / 3), result.gap
    covered = (result.F[:, 0] <= sheet + spare) & (result.F[:, 1] >= volume - short)
    assert covered.any(axis=1).all()


def beams(x):
    """Three stepped cantilevers in a row: their mass, and the tip's deflection."""
    width, depth = x[:3], x[3:]
    return (width * depth).sum(), (np.array([19, 7, 1]) / (width * depth**3)).sum()


def test_a_run_turns_to_them_and_resumes_exactly(tmp_path):
    slender = pbbjax.Constraint(lambda x: x[3:] / x[:3], upper=6)
    stress = pbbjax.Constraint(lambda x: np.array([3, 2, 1]) / (x[:3] * x[3:] ** 2), upper=1)
    problem = pbbjax.Problem(beams, [0.02] * 6, 50, constraints=[slender, stress])
    method = pbbjax.Auto(lifting=False, evolution=None, off=["taylor_models"])
    run = partial(pbbjax.run, problem, rtol=1e-4, method=method)
    whole, part = run(max_iterations=10), run(max_iterations=9)
    assert part.stats.methods["logarithms"].pruned > 0
    part.save(tmp_path / "part.npz")
    again = run(max_iterations=10, resume=tmp_path / "part.npz")
    np.testing.assert_array_equal(again.boxes.lower, whole.boxes.lower)
