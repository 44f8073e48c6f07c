"""Models that solve equations, as a user would write them."""

import math

import numpy as np
from scipy.optimize import brentq, fsolve

from pbbjax import Problem, Real


def cooler(v):
    """A counterflow exchanger, rated by its logarithmic mean temperature difference."""
    area, cold, hot = v["area"], 4.18 * v["flow"], 8.0

    def balance(duty):
        a, b = 70 - duty / cold, 70 - duty / hot
        return area * v["speed"] ** 0.8 * (a - b) / math.log(a / b) - duty

    duty = brentq(balance, 1e-3, 0.999999 * 70 * min(cold, hot))
    return {"duty": duty, "cost": 9 * area**0.7 + area * v["speed"] ** 2.8 + 4 * v["flow"]}


def through_reactor(v, recycle):
    """A -> B -> C in a stirred tank. A separator sends most of A back, apart from a purge."""
    a, b = 100 + recycle[0], recycle[1]
    time = 10 * v["volume"] / (a + b)
    first = 1.2 * math.exp(-6000 * (1 / v["t"] - 1 / 350)) * time
    second = 0.15 * math.exp(-8500 * (1 / v["t"] - 1 / 350)) * time
    a = a / (1 + first)
    b = (b + first * a) / (1 + second)
    top = v["split"] * np.array([a, 0.1 * b])
    cost = 40 * v["volume"] ** 0.6 + 0.9 * top.sum() + 0.8 * v["t"] + 5 / (1 - v["split"])
    return (1 - v["purge"]) * top, {"cost": cost, "product": b - top[1]}


def recycle(v):
    return through_reactor(v, fsolve(lambda r: through_reactor(v, r)[0] - r, [30.0, 5.0]))[1]


def substituted(v):
    """The same loop, closed by successive substitution."""
    stream, change = np.zeros(2), 1.0
    while change > 1e-6:
        new, _ = through_reactor(v, stream)
        stream, change = new, abs(new - stream).sum()
    return through_reactor(v, stream)[1]


PLANT = {
    "volume": Real(2, 60),
    "t": Real(320, 390),
    "split": Real(0.5, 0.95),
    "purge": Real(0.1, 0.5),
}
MODELS = {
    "cooler": Problem(
        cooler,
        variables={"area": Real(1, 12), "flow": Real(1, 5), "speed": Real(0.5, 2)},
        maximize=["duty"],
    ),
    "recycle": Problem(recycle, variables=PLANT, maximize=["product"]),
    "substituted_recycle": Problem(substituted, variables=PLANT, maximize=["product"]),
}
