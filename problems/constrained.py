"""Classic small problems with inequality constraints."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from pbbjax.modelling.constraint import Constraint
from pbbjax.modelling.problem import Problem

from .entry import Size, published

_CTP_SOURCE = "Deb, Pratap and Meyarivan (2001)"


@published("Osyczka and Kundu (1995)")
def osyczka() -> Problem:
    """Six constraints, whose active set changes along the front."""

    def objectives(x: Array) -> list[Array]:
        squares = (x[:5] - np.array([2.0, 2, 1, 4, 1])) ** 2
        return [-25 * squares[0] - jnp.sum(squares[1:]), jnp.sum(x**2)]

    def margins(x: Array) -> list[Array]:
        return [
            x[0] + x[1] - 2,
            6 - x[0] - x[1],
            2 + x[0] - x[1],
            2 - x[0] + 3 * x[1],
            4 - (x[2] - 3) ** 2 - x[3],
            (x[4] - 3) ** 2 + x[5] - 4,
        ]

    lower, upper = [0, 0, 1, 0, 1, 0], [10, 10, 5, 6, 5, 10]
    return Problem(objectives, lower, upper, constraints=Constraint(margins, lower=0))


def _binh_korn_front(points: int) -> np.ndarray:
    x = np.minimum(np.linspace(0, 5, points)[:, None], [5, 3])
    return np.column_stack([4 * (x**2).sum(axis=1), ((x - 5) ** 2).sum(axis=1)])


@published("Binh and Korn (1997)", _binh_korn_front)
def binh_korn() -> Problem:
    """Two paraboloids, inside one circle and outside another."""

    def objectives(x: Array) -> list[Array]:
        return [4 * jnp.sum(x**2), jnp.sum((x - 5) ** 2)]

    inside = Constraint(lambda x: (x[0] - 5) ** 2 + x[1] ** 2, upper=25)
    outside = Constraint(lambda x: (x[0] - 8) ** 2 + (x[1] + 3) ** 2, lower=7.7)
    return Problem(objectives, [0, 0], [5, 3], constraints=[inside, outside])


@published("Chankong and Haimes (1983); Srinivas and Deb (1994)")
def srinivas() -> Problem:
    """Two quadratics on a disc cut by a line."""

    def objectives(x: Array) -> list[Array]:
        return [2 + (x[0] - 2) ** 2 + (x[1] - 1) ** 2, 9 * x[0] - (x[1] - 1) ** 2]

    limits = Constraint(lambda x: [jnp.sum(x**2), x[0] - 3 * x[1]], upper=[225, -10])
    return Problem(objectives, [-20, -20], [20, 20], constraints=limits)


def _constr_front(points: int) -> np.ndarray:
    first = np.linspace(7 / 18, 1, points)
    return np.column_stack([first, np.maximum(7 - 9 * first, 1) / first])


@published("Deb (2001)", _constr_front)
def constr() -> Problem:
    """A hyperbola, part of which a linear constraint cuts off."""
    limits = Constraint(lambda x: [9 * x[0] + x[1], 9 * x[0] - x[1]], lower=[6, 1])
    return Problem(lambda x: [x[0], (1 + x[1]) / x[0]], [0.1, 0], [1, 5], constraints=limits)


def _kita_front(points: int) -> np.ndarray:
    along = np.linspace(0, 3, points)
    return np.column_stack([6.5 - along / 6 - along**2, 7.5 + along / 3])


@published("Kita et al. (1996)", _kita_front)
def kita() -> Problem:
    """Two objectives to maximise over a polygon."""

    def objectives(x: Array) -> list[Array]:
        return [x[1] - x[0] ** 2, x[0] / 2 + x[1] + 1]

    def sides(x: Array) -> list[Array]:
        return [x[0] / 6 + x[1], x[0] / 2 + x[1], 5 * x[0] + x[1]]

    polygon = Constraint(sides, upper=[6.5, 7.5, 30])
    return Problem(objectives, [0, 0], [7, 7], constraints=polygon, maximize=True)


@published("Viennet, Fonteix and Marc (1996)")
def viennet4() -> Problem:
    """Three convex quadratics on a triangle."""

    def objectives(x: Array) -> list[Array]:
        a, b = x
        return [
            (a - 2) ** 2 / 2 + (b + 1) ** 2 / 13 + 3,
            (a + b - 3) ** 2 / 175 + (2 * b - a) ** 2 / 17 - 13,
            (3 * a - 2 * b + 4) ** 2 / 8 + (a - b + 1) ** 2 / 27 + 15,
        ]

    triangle = Constraint(lambda x: [4 * x[0] + x[1], -x[0], x[0] - x[1]], upper=[4, 1, 2])
    return Problem(objectives, [-4, -4], [4, 4], constraints=triangle)


def _ctp1_curves() -> tuple[np.ndarray, np.ndarray]:
    """Heights a and rates b of three curves a exp(-b t), which cross at t = 1/3 and 2/3."""
    heights, rates = [1.0], [1.0]
    for crossing in (1 / 3, 2 / 3):
        level = heights[-1] * math.exp(-rates[-1] * crossing)
        heights.append((heights[-1] + level) / 2)
        rates.append(math.log(heights[-1] / level) / crossing)
    return np.array(heights), np.array(rates)


def _ctp1_front(points: int, n: int) -> np.ndarray:
    heights, rates = _ctp1_curves()
    first = np.linspace(0, 1, points)
    return np.column_stack([first, (heights * np.exp(-np.outer(first, rates))).max(axis=1)])


@published(_CTP_SOURCE, _ctp1_front, n=Size(2, 2))
def ctp1(n: int) -> Problem:
    """Two thirds of the front lie on constraints."""
    heights, rates = _ctp1_curves()

    def objectives(x: Array) -> list[Array]:
        g = 1 + jnp.sum(x[1:])
        return [x[0], g * jnp.exp(-x[0] / g)]

    def margins(x: Array) -> Array:
        first, second = objectives(x)
        return second - jnp.exp(-first * rates[1:]) * heights[1:]

    return Problem(objectives, [0] * n, [1] * n, constraints=Constraint(margins, lower=0))


def _wavy(
    n: int, angle: float, height: float, frequency: float, power: float, lift: float
) -> Problem:
    """A CTP problem: the values must lie above a wave along a line through (0, `lift`)."""
    cosine, sine = math.cos(angle), math.sin(angle)

    def objectives(x: Array) -> list[Array]:
        g = 1 + jnp.sum(x[1:])
        return [x[0], g * (1 - jnp.sqrt(x[0] / g))]

    def margin(x: Array) -> Array:
        first, second = objectives(x)
        along = sine * (second - lift) + cosine * first
        across = cosine * (second - lift) - sine * first
        return across - height * abs(jnp.sin(frequency * math.pi * along)) ** power

    return Problem(objectives, [0] * n, [1] * n, constraints=Constraint(margin, lower=0))


@published(_CTP_SOURCE, n=Size(2, 2))
def ctp2(n: int) -> Problem:
    """A wavy constraint breaks the front into many short pieces."""
    return _wavy(n, angle=-0.2 * math.pi, height=0.2, frequency=10, power=6, lift=1)


@published(_CTP_SOURCE, n=Size(2, 2))
def ctp3(n: int) -> Problem:
    """A front of single points, each at the tip of a feasible spike."""
    return _wavy(n, angle=-0.2 * math.pi, height=0.1, frequency=10, power=0.5, lift=1)


@published(_CTP_SOURCE, n=Size(2, 2))
def ctp7(n: int) -> Problem:
    """Infeasible bands run across the front."""
    return _wavy(n, angle=-0.05 * math.pi, height=40, frequency=5, power=6, lift=0)
