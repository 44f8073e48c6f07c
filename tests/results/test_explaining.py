"""Prices, against closed forms and against finite differences of `refine`."""

import math
import re
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

import pbbjax
from pbbjax import Choice, Constraint, Integer, Problem, Real
from pbbjax.batching import Kernels
from pbbjax.modelling.model import build
from pbbjax.results.pricing.local import Pieces

PUMPS = {"small": {"price": 2.0, "gain": 1.0}, "large": {"price": 3.5, "gain": 1.5}}


def station(v):
    """A tariff with a kink at 8 hours, a pump's curve with one at 1, and a surcharge's jump."""
    hours, speed, bore, pump = v["hours"], v["speed"], v["bore"], v["pump"]
    efficiency = np.interp(speed, [0.4, 1.0, 1.6], [0.5, 0.9, 0.3])
    tariff = 0.02 * hours + 2 * max(hours - 8, 0)
    surcharge = 6 if v["lining"] > 0.6 else 0
    flow = v["pumps"] * pump["gain"] * efficiency * bore**0.8 * (1 + v["lining"]) * v["head"] ** 0.5
    return {
        "cost": v["pumps"] ** 2 * pump["price"]
        + bore**2
        + v["head"]
        + tariff
        + surcharge
        + v["seal"],
        "water": flow * hours**0.5,
        "stress": v["head"] * bore / v["seal"] ** 0.02,
    }


def stations(stress=3.0, seal=1.0):
    return Problem(
        station,
        variables={
            "hours": Real(4, 12),
            "speed": Real(0.5, 1.5),
            "bore": Real(1, 3),
            "head": Real(0.5, 4),
            "lining": Real(0, 0.7),
            "seal": Real(seal, 2),
            "pumps": Integer(1, 3),
            "pump": Choice(PUMPS),
        },
        minimize=["cost"],
        maximize=["water"],
        constraints={"stress": Constraint("stress", upper=stress)},
    )


def limits(result, row=0, problem=None):
    return {each.name: each for each in result.explain(row, problem).limits}


@pytest.fixture(scope="module")
def front():
    return pbbjax.run(stations(), within={"cost": 24}, rtol=0.05)


@pytest.mark.parametrize(
    ("wish", "objective", "name", "limit"),
    [(11.5, "cost", "stress", 3), (21, "water", "seal", 1)],
)
def test_prices_are_finite_differences_of_refine(front, wish, objective, name, limit):
    row = front.best("water", within={"cost": wish})
    found = limits(front, row)
    assert set(found) - {"pumps"} == {"stress", "seal"} and found[name].limit == limit
    assert re.search("kink or a jump .* speed, lining", str(front.explain(row)))
    held = dict(zip(front.objective_names, front.F[row], strict=True)) | {objective: None}
    above, below = (
        front.refine(objective, held, problem=stations(**{name: limit + step}), atol=1e-4)
        for step in (0.05, -0.05)
    )
    assert above.success and below.success
    slope = (above.F[0, 0] - below.F[0, 0]) / 0.1
    assert found[name].price[objective] == pytest.approx(slope, rel=0.04)  # the front is coarse


def test_sensitivity_has_rates_on_kinks(front):
    rates = pbbjax.sensitivity(front).rates[:, 1, 0]
    assert np.isfinite(rates).mean() > 0.9
    row = front.best("water", within={"cost": 21})
    (cost, water), ranges = front.F[row], np.ptp(front.F, axis=0)

    def around(cost):
        limits = ({"cost": cost + step} for step in (0.05, -0.05))
        return [front.refine("water", limit, atol=1e-4).F[0, 0] for limit in limits]

    # The rate is that of the polished design, which gains an equal share of each range.
    above, below = around(cost)
    saved = ((above + below) / 2 - water) / ((above - below) / 0.1 + ranges[1] / ranges[0])
    above, below = around(cost - saved)
    assert rates[row] == pytest.approx((above - below) / 0.1, rel=0.02)


@pytest.mark.parametrize("penalty", [lambda d: 3 * abs(d), lambda d: jnp.where(d > 0, 5.0, 0)])
def test_a_kink_or_a_jump_that_moves_with_an_argument(penalty):
    def model(x, knee):
        return x[0], (1 - x[0]) ** 2 - x[1] + penalty(x[1] - knee * (1 + x[0]))

    result = pbbjax.run(model, 0, [1, 2], args=(0.5,), rtol=0.02)
    found, x = pbbjax.sensitivity(result), result.X[:, 0]
    inner = (x > 0.05) & (x < 0.95)
    np.testing.assert_allclose(found.rates[inner, 1, 0], 2 * x[inner] - 2.5, atol=0.05)
    np.testing.assert_allclose(found.shifts[0][inner, 1], -1 - x[inner], atol=0.03)


def test_a_design_is_polished_before_it_is_priced(front):
    row = front.best("water", within={"cost": 21})
    X = front.X.copy()
    X[row, :5] *= [1.1, 0.9, 0.95, 0.97, 0.8]
    rough = replace(front, X=X, F=stations().evaluate(X)[0])
    assert limits(rough, row)["stress"].value < 2.8
    assert set(limits(rough, row)) == set(limits(front, row))
    assert "a better design that a local search found" in str(rough.explain(row))


def test_a_corner_has_another_price_for_a_fall():
    problem = Problem(
        lambda x: (3 * x[0], -2 * x[0]), 0, 5, constraints=Constraint(sum, 1, name="n")
    )
    result = pbbjax.run(problem, rtol=0.1)
    (limit,) = result.explain(result.best(0)).limits
    assert (limit.side, limit.kind, limit.price["f0"]) == (
        "lower",
        "constraint",
        pytest.approx(3, 1e-4),
    )
    assert math.isnan(limit.price["f1"])
    assert limit.note.startswith(
        "A rise has no price in f1, since no design nearby would do. "
        "For a fall, the price is 0 in f0"
    )
    (limit,) = result.explain(result.best(1)).limits
    assert (limit.name, limit.price) == ("x0", {"f0": 0, "f1": 0})
    assert "With the other objectives free, the price is -2 in f1." in limit.note


def test_equalities_fixed_variables_and_one_objective():
    problem = Problem(
        lambda x: x[0] ** 2 + x[1] ** 2 + x[2] ** 3,
        -5,
        [5] * 3,
        constraints={"total": Constraint(sum, 4, 4)},
    )
    found = limits(pbbjax.run(problem.fix({"x2": 1}), atol=1e-3))
    assert found["total"].side == "both" and found["total"].price["f0"] == pytest.approx(3, 1e-3)
    assert set(found) == {"total"}  # at 1, x2 costs 3 and saves 3
    assert limits(pbbjax.run(problem.fix({"x2": 2}), atol=1e-3))["x2"].price == pytest.approx(
        {"f0": 10}, 1e-3
    )


def test_a_refined_result_prices_its_limits():
    result = pbbjax.run(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), -5, 5, rtol=0.1)
    assert "the objectives limit only each other" in str(result.explain(result.knee()))
    assert limits(result.refine(0, {1: 0.25}))["f1"].price["f0"] == pytest.approx(-3, 1e-3)


def test_whole_numbers_have_limits_but_no_prices():
    capacity = {"weight": Constraint(lambda x: 3 * x[0] + 4 * x[1], upper=15.5)}
    result = pbbjax.run(
        lambda x: -2 * x[0] - x[1], 0, [3, 9], integers=[0, 1], constraints=capacity
    )
    found = limits(result)
    assert set(found) == {"x0", "weight"} and "rules out x1 = 2" in found["weight"].note
    assert all(
        math.isnan(each.price["f0"]) and "no price" in each.note.lower() for each in found.values()
    )


def test_a_black_box_has_limits_but_no_prices():
    def noisy(x):
        return x[0] + x[1] + 1e-3 * np.random.default_rng().random()

    floor = {"floor": Constraint(lambda x: x[0], 0.5, 2)}
    result = replace(pbbjax.run(sum, 0, [1, 1], constraints=floor, atol=1e-6), certified=False)
    found = limits(result, problem=result.problem.replace(objectives=noisy))
    assert {name: each.limit for name, each in found.items()} == {"floor": 0.5, "x1": 0}
    assert "black box" in found["floor"].note


def test_a_loaded_result_and_bad_rows(front, tmp_path):
    front.save(tmp_path / "front.npz")
    loaded, row = pbbjax.load(tmp_path / "front.npz"), front.knee()
    assert str(loaded.explain(row, stations())) == str(front.explain(row - len(front.X)))
    with pytest.raises(ValueError, match=r"explain\(row, problem\)"):
        loaded.explain(row)
    with pytest.raises(ValueError, match="problem that was solved"):
        loaded.explain(row, pbbjax.problems.get("tanaka"))
    with pytest.raises(TypeError, match="explain takes one row"):
        front.explain([1, 2])


def test_names_stay_text_in_a_notebook():
    result = pbbjax.run(lambda v: {"<i>": v["<b>"]}, variables={"<b>": Real(1, 2)})
    page = result.explain(0)._repr_html_()
    assert "<td>&lt;b&gt; (bound)</td>" in page and "<b>" not in page and "<i>" not in page


def test_frozen_pieces_are_the_function_while_their_switches_hold():
    line = make_interp_spline([-3, -1, 0.5, 3], [1, -2, 4, 0], k=1)

    def model(x):
        a, b = x
        steps = np.floor(a) + np.trunc(2 * b) + np.sign(a - b) + np.round(b) + np.ceil(a * b)
        tables = np.interp(a, [-1, 0, 2], [3, 1, 2]) * line(b)
        return min(a, b) * abs(a) + max(a, 1), a * steps, tables, a % 1.5 + np.fmod(b, 0.7)

    problem, X = Problem(model, -3, [3, 3]), np.random.default_rng(0).uniform(-2.8, 2.8, (2000, 2))
    pieces = Pieces(build(problem).traced, np.ones(2, bool), Kernels(jax.local_devices()[:1]))
    moved = X + 0.05 * np.random.default_rng(1).uniform(-1, 1, X.shape)
    rows, slopes = pieces(moved, pieces.decisions(X))
    holds, same = (
        (rows[:, 4:] <= 0).all(axis=1),
        np.isclose(rows[:, :4], problem.evaluate(moved)[0]),
    )
    assert 0.5 < holds.mean() < 0.95 and same[holds].all() and not same[~holds].all()
    further = pieces(moved + np.array([1e-7, 0]), pieces.decisions(X))[0]
    np.testing.assert_allclose(slopes[..., 0], (further - rows) / 1e-7, atol=1e-4)
