"""Stocks that step through `min`, `max` and `if`, as a user would write them."""

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax import Problem, Real

RANDOM = np.random.default_rng(3)
RAIN = (RANDOM.random(180) < 0.3) * RANDOM.gamma(1.2, 8, 180)
NEED = 1.0 + 0.5 * np.sin(np.arange(180) / 28) + 0.2 * RANDOM.random(180)
DEMAND = RANDOM.gamma(4, 5, 104) * (1 + 0.3 * np.sin(np.arange(104) / 8))
HOURS, SEASON = np.arange(168), np.sin(np.arange(120) * np.pi / 6)
SUN = np.sin((HOURS % 24 - 6) * np.pi / 12).clip(0) * RANDOM.uniform(0.3, 1, 7).repeat(24)
LOAD = 8 + 4 * np.cos(HOURS * np.pi / 12) + RANDOM.random(168)
INFLOW, WANTED = RANDOM.gamma(2, 20, 120) * (1 + 0.7 * SEASON), 35 - 12 * SEASON


def cistern(v):
    level, mains, spilt = 0.5 * v["tank"], 0.0, 0.0
    for rain, need in zip(RAIN, NEED, strict=True):
        level += 0.85 * v["roof"] * rain / 1000
        if level > v["tank"]:
            spilt += level - v["tank"]
            level = v["tank"]
        used = min(level, need, v["pump"])
        level -= used
        mains += need - used
    cost = 300 * v["tank"] ** 0.8 + 12 * v["roof"] + 900 * v["pump"] + 2 * spilt
    return {"cost": cost, "mains": mains}


def backorders(v):
    stock, ordered, held, short, extra = v["target"], [0.0, 0.0], 0.0, 0.0, 0.0
    for demand in DEMAND:
        stock += ordered.pop(0) - demand
        if stock >= 0:
            held += stock
        else:
            short -= stock
        order = min(max(v["target"] - stock - sum(ordered), 0), v["capacity"])
        extra += max(order - v["contract"], 0)
        ordered.append(order)
    cost = 0.2 * held + 25 * v["capacity"] + 40 * v["contract"] + 1.1 * extra
    return {"cost": cost, "short": short / DEMAND.sum()}


def heat_store(v):
    size, loss = 58 * v["volume"], 2e-4 * v["volume"] ** (-1 / 3) / v["insulation"]
    heat = gas = 0.0
    for sun, load in zip(SUN, LOAD, strict=True):
        heat *= 1 - loss
        net = 0.6 * v["area"] * sun - load
        charge, drawn = np.clip(net, 0, size - heat), min(max(-net, 0), heat)
        heat += charge - drawn
        gas += max(-net, 0) - drawn
    vessel = 1500 * v["volume"] ** 0.7 + 9000 * v["insulation"] * v["volume"] ** (2 / 3)
    return {"cost": 400 * v["area"] + vessel, "gas": gas}


def reservoir(x):
    size, hedge, turbine = x

    def month(stored, row):
        inflow, wanted = row
        release = jnp.minimum(wanted, hedge * (stored + inflow))
        stored += inflow - release
        spill = jnp.where(stored > size, stored - size, 0.0)
        return stored - spill, ((1 - release / wanted) ** 2, jnp.minimum(release + spill, turbine))

    _, (deficit, power) = jax.lax.scan(month, 0.5 * size, (INFLOW, WANTED))
    return 3 * size**0.9 + 8 * turbine - 0.15 * power.sum(), deficit.mean()


def two_stores(v):
    charge = hydrogen = diesel = 0.0
    for sun, load in zip(SUN[:96], LOAD[:96], strict=True):
        net = v["pv"] * sun - load
        if net >= 0:
            stored = min(net, v["battery"] - charge)
            charge += stored
            hydrogen += 0.7 * min(net - stored, v["electrolyser"], (300 - hydrogen) / 0.7)
        else:
            drawn = min(-net, charge)
            charge -= drawn
            burnt = min(-net - drawn, 0.5 * hydrogen)
            hydrogen -= burnt / 0.5
            diesel += -net - drawn - burnt
    return {"cost": 900 * v["pv"] + 400 * v["battery"] + 700 * v["electrolyser"], "diesel": diesel}


def _problem(function, **ranges):
    return Problem(function, variables={name: Real(*ends) for name, ends in ranges.items()})


MODELS = {
    "cistern": _problem(cistern, tank=(1, 40), roof=(50, 600), pump=(0.3, 2)),
    "backorders": _problem(backorders, target=(20, 200), capacity=(15, 60), contract=(0, 40)),
    "heat_store": _problem(heat_store, area=(10, 150), volume=(0.5, 10), insulation=(0.02, 0.3)),
    "reservoir": Problem(reservoir, [20, 0.2, 10], [400, 1, 90]),
    "two_stores": _problem(two_stores, pv=(10, 100), battery=(0, 150), electrolyser=(0, 40)),
}
