"""Sizing models, which are made of products of powers, as a user would write them."""

import math

from pbbjax import Choice, Constraint, Integer, Problem, Real


def transformer(v):
    """A 50 kVA single-phase core type, in metres."""
    area = v["limb"] * v["stack"]
    turns = 2400 / (4.44 * 50 * v["flux"] * area)
    iron = 7650 * area * (2 * v["height"] + 2 * (v["inner"] + v["outer"] + 0.02) + 4 * v["limb"])
    lengths = [
        2 * (v["limb"] + v["stack"]) + math.pi * r
        for r in (v["inner"], 2 * v["inner"] + v["outer"])
    ]
    windows = [0.45 * v["height"] * v[side] for side in ("inner", "outer")]
    copper = sum(8900 * w * length for w, length in zip(windows, lengths, strict=True))
    heat = sum(
        2.1e-8 * (21 * turns) ** 2 * length / w for w, length in zip(windows, lengths, strict=True)
    )
    loss = heat + v["steel"]["loss"] * iron * v["flux"] ** 1.8
    reactance = (
        8e-6 * turns**2 * 50 * lengths[0] * (0.01 + (v["inner"] + v["outer"]) / 3) / v["height"]
    )
    return {
        "cost": v["steel"]["price"] * iron + 11 * copper,
        "loss": loss,
        "rise": (heat / (v["height"] * lengths[1]) / 10) ** 0.8,
        "drop": reactance * 21 / 2400,
    }


def aircraft(v):
    """An electric glider's mass against its energy for a flight."""
    area, weight = v["span"] * v["chord"], 9.81 * v["mass"]
    pressure = 0.6 * v["speed"] ** 2
    friction = (
        0.074 / (7e4 * v["speed"] * v["chord"]) ** 0.2 * (1 + 2 * v["thick"] + 60 * v["thick"] ** 4)
    )
    body = 0.01 * v["boom"] * v["tube"] ** 0.8 + 0.012 * v["tail"] + 0.01
    drag = pressure * (2.05 * friction * area + body) + weight**2 / (
        pressure * 2.8 * v["span"] ** 2
    )
    power = drag * v["speed"] * (1.2 + drag / (3.2 * pressure * v["rotor"] ** 2))
    energy = power * 2e5 / v["speed"] / 3600
    spar = 2e-5 * weight * v["span"] ** 2 / (v["thick"] * v["chord"])
    parts = 1.1 * area + spar + 12 * v["boom"] * v["tube"] + v["tail"] + 2 * v["rotor"] ** 2.5
    return {
        "mass": v["mass"],
        "energy": energy,
        "closure": (5 + parts + energy / 200 + 0.004 * power) / v["mass"],
        "lift": weight / (pressure * area),
        "volume": v["tail"] * v["boom"] / (area * v["chord"]),
        "bending": v["tail"] * pressure * v["boom"] ** 2 / v["tube"] ** 3,
    }


def inductor(v):
    """A gapped choke for a converter, in millimetres and kilohertz."""
    core, window = v["leg"] * v["depth"], v["width"] * v["height"]
    path = 2 * (v["width"] + v["height"]) + 3 * v["leg"]
    fringe = 1 + v["gap"] / math.sqrt(core) * math.log(2 * v["height"] / v["gap"])
    henry = 1.257e-9 * v["turns"] ** 2 * core * fringe / (v["gap"] + path / 2000)
    ripple = 0.1 / (henry * v["khz"])
    swing = 1e6 * henry * ripple / (v["turns"] * core)
    wire = v["turns"] * (2 * (v["leg"] + v["depth"]) + math.pi * v["width"])
    ohms = 2.2e-5 * wire * v["turns"] / (0.4 * window)
    loss = ohms * (100 + ripple**2 / 12 * (1 + (v["khz"] / 60) ** 2))
    loss += 3e-5 * core * path * v["khz"] ** 1.4 * (swing / 2) ** 2.6 + 0.02 * v["khz"]
    return {
        "volume": (2 * v["leg"] + 2 * v["width"])
        * (v["height"] + v["leg"])
        * (v["depth"] + 2 * v["width"]),
        "loss": loss,
        "peak": swing * (10 / ripple + 0.5),
        "ripple": ripple,
    }


STEELS = {"M19": {"price": 1.6, "loss": 1.1}, "M4": {"price": 3.4, "loss": 0.45}}
MODELS = {
    "transformer": Problem(
        transformer,
        variables={"limb": Real(0.04, 0.3), "stack": Real(0.04, 0.3), "height": Real(0.1, 1)}
        | {"inner": Real(0.005, 0.1), "outer": Real(0.005, 0.1), "flux": Real(0.6, 1.7)}
        | {"steel": Choice(STEELS)},
        minimize=["cost", "loss"],
        constraints=[Constraint("rise", upper=90), Constraint("drop", upper=0.06)],
    ),
    "aircraft": Problem(
        aircraft,
        variables={"span": Real(1, 12), "chord": Real(0.1, 1), "mass": Real(5, 100)}
        | {"speed": Real(8, 50), "thick": Real(0.06, 0.25), "boom": Real(0.3, 4)}
        | {"tube": Real(0.01, 0.2), "tail": Real(0.02, 2), "rotor": Real(0.1, 1.5)},
        minimize=["mass", "energy"],
        constraints=[
            Constraint("closure", upper=1),
            Constraint("lift", upper=1.1),
            Constraint("volume", lower=0.5),
            Constraint("bending", upper=2e6),
        ],
    ),
    "inductor": Problem(
        inductor,
        variables={"leg": Real(5, 40), "depth": Real(5, 40), "width": Real(3, 25)}
        | {
            "height": Real(8, 60),
            "gap": Real(0.2, 5),
            "turns": Integer(5, 80),
            "khz": Real(20, 400),
        },
        minimize=["volume", "loss"],
        constraints=[Constraint("peak", upper=0.35), Constraint("ripple", upper=6)],
    ),
}
