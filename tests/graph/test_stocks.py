"""Stocks are spelt anew for bounds: with the same exact values, and far narrower enclosures."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from fuzzing import stocks, trials
from fuzzing.statements import function_of

import pbbjax
from pbbjax.batching import Kernels, Machine
from pbbjax.bounds.enclosures import ranges_tape
from pbbjax.graph import switches
from pbbjax.modelling.model import build

RULE, CLIPPED, BOTH_AT_ONCE, _, TANK, ORDERS, ONE_FLOW, _, TWO_OUTFLOWS, *_ = stocks.STEPS
PARTS = {name: options[0] for name, options in stocks.PARTS.items()} | {"s": "s"}
HOURS = [[2, 0.5], [1.5, 1], [0.25, 1], [1, 0.75], [0.5, 2], [2, 0.25], [0.75, 1], [0, 1.5]]


def source(step, days=1, first="0.0", **changes):
    return stocks.source_of([step.format(**PARTS | changes)], HOURS * days, first)


def model_of(text):
    return build(pbbjax.Problem(function_of(text), [0] * 3, [3, 3, 2]))


@pytest.mark.parametrize(
    "text",
    [
        source(RULE),
        source(RULE, slip="1e-13"),
        source(RULE, first="1.0"),  # above the size, if that is small
        source(RULE, floor="0.25", first="x[1]"),
        source(CLIPPED, floor="0.1 * x[1]"),
        source(BOTH_AT_ONCE, slip="0.5", size="2.0", first="1.0"),
        source(BOTH_AT_ONCE, slip="-0.25", size="2.0", first="1.0"),
        source(TWO_OUTFLOWS, slip="0.5"),
        source(TANK, slip="1e-13"),
        source(ORDERS),
    ],
    ids=itertools.count(),
)
def test_values_are_exact_also_where_a_rule_just_fails_to_hold(text):
    counts = stocks.check(text, np.random.default_rng(0), blind=True, lower=[0, 0, 0])
    assert counts["values"] > 0


def test_values_of_random_stocks_are_exact():
    assert sum(trials.stock(seed)["rewritten"] for seed in range(8)) >= 5


@pytest.mark.parametrize("step", [RULE, CLIPPED, BOTH_AT_ONCE, ONE_FLOW], ids=range(4))
def test_the_error_of_a_level_does_not_grow_exponentially(step):
    model, x = model_of(source(step, days=4)), np.array([[1.1], [0.6], [1.7]])
    (traced, rewritten) = (
        np.ptp(Machine(Kernels(jax.devices()), ranges_tape(program))(x, x + 1e-9)[:, 2])
        for program in (model.program, model.for_bounds)
    )
    assert rewritten < 1e-7 < 1e-2 * traced
    assert not model.for_bounds.has(["select", "join"])


def test_the_rule_has_a_switch():
    with switches.off("stocks"):
        assert model_of(source(RULE)).for_bounds.has(["select"])


def test_what_holds_on_one_box_is_not_used_on_another():
    function = function_of(source(RULE))
    models = [build(pbbjax.Problem(function, [0, least, 0], [3, 3, 2])) for least in (0, -1)]
    assert [model.for_bounds.has(["select"]) for model in models] == [False, True]


@pytest.mark.parametrize(
    ("last", "is_rewritten"),
    [
        (lambda level: 1 / level, True),
        (lambda level: jnp.arctan(1 / -level), False),
        (lambda level: jnp.arctan2(-level, -1), False),
    ],
)
def test_the_sign_of_a_zero_is_kept_where_it_shows(last, is_rewritten):
    def tank(x):
        level = 0.0
        for sun, load in HOURS:
            level += jnp.clip(sun * x[0] - load, -level, x[1] - level)
        return last(level)

    model = build(pbbjax.Problem(tank, [0, 0], 3))
    assert (model.for_bounds is not model.program) == is_rewritten


def test_a_battery_is_proved_and_no_design_on_a_grid_beats_the_proof():
    model = function_of(source(RULE, days=3, rate="0.5 * x[1]"))

    def battery(x):
        sold, bought, _ = model([x[0], x[1], 0.0])
        return sold + 12 * x[0] + 3 * x[1], bought - x[1]

    result = pbbjax.run(battery, [0, 0], 3, progress=False, max_iterations=30)
    assert result.success and result.certified
    grid = np.array([battery(x) for x in itertools.product(np.linspace(0, 3, 60), repeat=2)])
    assert (result.F - result.gap <= grid[:, None] + 1e-9).all(axis=2).any(axis=1).all()
    np.testing.assert_allclose(result.F, [battery(x) for x in result.X], atol=1e-9)
