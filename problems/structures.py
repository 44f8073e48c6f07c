"""Structural designs: trusses, a beam and a vessel."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from pbbjax.modelling.constraint import Constraint
from pbbjax.modelling.problem import Problem

from .entry import published

_ROOT2 = math.sqrt(2)


@published("Deb and Sundar (2006)")
def welded_beam() -> Problem:
    """Cost against deflection of a welded cantilever (inches and pounds)."""
    load, overhang = 6000, 14

    def objectives(x: Array) -> list[Array]:
        weld, length, depth, width = x
        cost = 1.10471 * weld**2 * length + 0.04811 * depth * width * (overhang + length)
        return [cost, 2.1952 / (depth**3 * width)]

    def margins(x: Array) -> list[Array]:
        weld, length, depth, width = x
        throat = _ROOT2 * weld * length
        arm = jnp.sqrt(0.25 * (length**2 + (weld + depth) ** 2))
        inertia = throat * (length**2 / 12 + 0.25 * (weld + depth) ** 2)
        direct = load / throat
        twist = load * (overhang + 0.5 * length) / inertia  # shear stress per unit of arm
        shear = jnp.sqrt(direct**2 + (twist * arm) ** 2 + length * direct * twist)
        bending = 6 * load * overhang / (depth**2 * width)
        buckling = 64746.022 * (1 - 0.0282346 * depth) * depth * width**3
        return [1 - shear / 13600, 1 - bending / 30000, width - weld, buckling / load - 1]

    return Problem(
        objectives,
        [0.125, 0.1, 0.1, 0.125],
        [5, 10, 10, 5],
        constraints=Constraint(margins, lower=0),
        variable_names=["weld_thickness", "weld_length", "beam_depth", "beam_width"],
        objective_names=["cost", "deflection"],
    )


def _two_bar_front(points: int) -> np.ndarray:
    """Both bars are equally stressed, at height 2 until the short one has its largest area."""
    stress = np.geomspace(1e5, 8000 * math.sqrt(10) / 3, points)
    height = np.maximum(2, 1 / np.sqrt((stress / 8000) ** 2 - 1))
    return np.column_stack([100 * (4 + height**2) / (height * stress), stress])


@published("Palli et al. (1998); Deb and Srinivasan (2006)", _two_bar_front)
def two_bar_truss() -> Problem:
    """Volume against the larger stress of two bars (m and kPa)."""

    def bars(x: Array) -> tuple[Array, Array]:
        lengths = jnp.sqrt(x[2] ** 2 + np.array([16.0, 1.0]))
        return lengths, lengths * np.array([20.0, 80.0]) / (x[2] * x[:2])

    def objectives(x: Array) -> list[Array]:
        lengths, stresses = bars(x)
        return [jnp.sum(x[:2] * lengths), jnp.max(stresses)]

    return Problem(
        objectives,
        [0, 0, 1],
        [0.01, 0.01, 3],
        constraints=Constraint(lambda x: bars(x)[1] / 1e5, upper=1),
        variable_names=["long_bar_area", "short_bar_area", "height"],
        objective_names=["volume", "stress"],
    )


def _four_bar_front(points: int) -> np.ndarray:
    """Bar 3 stays thinnest; the others grow as 1 : sqrt 2 : sqrt 2 within their bounds."""
    growth = np.outer(np.linspace(1 / _ROOT2, 3, points), [1, _ROOT2, _ROOT2])
    areas = np.clip(growth, [1, _ROOT2, 1], 3)
    volume = 200 * (areas @ [2, _ROOT2, 1] + math.sqrt(_ROOT2))
    return np.column_stack([volume, 0.02 * ((1 / areas) @ [1, _ROOT2, 1] - 1)])


@published("Cheng and Li (1999), as RE21 of Tanabe and Ishibuchi (2020)", _four_bar_front)
def four_bar_truss() -> Problem:
    """Volume against joint displacement of a plane truss."""

    def objectives(x: Array) -> list[Array]:
        return [
            200 * (2 * x[0] + _ROOT2 * x[1] + jnp.sqrt(x[2]) + x[3]),
            0.02 * (1 / x[0] + _ROOT2 / x[1] - _ROOT2 / x[2] + 1 / x[3]),
        ]

    return Problem(
        objectives,
        [1, _ROOT2, _ROOT2, 1],
        [3, 3, 3, 3],
        variable_names=["area_1", "area_2", "area_3", "area_4"],
        objective_names=["volume", "displacement"],
    )


@published("Sandgren (1990); Kannan and Kramer (1994)")
def pressure_vessel() -> Problem:
    """One objective: the cost of a tank whose plates come in sixteenths of an inch."""

    def cost(x: Array) -> list[Array]:
        shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
        plates = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
        return [plates + shell**2 * (3.1661 * length + 19.84 * radius)]

    def margins(x: Array) -> list[Array]:
        shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
        volume = math.pi * radius**2 * (length + 4 / 3 * radius)
        return [shell - 0.0193 * radius, head - 0.00954 * radius, volume / 1296000 - 1]

    return Problem(
        cost,
        [1, 1, 10, 10],
        [99, 99, 200, 200],
        constraints=Constraint(margins, lower=0),
        integers=[0, 1],
        variable_names=["shell_sixteenths", "head_sixteenths", "radius", "length"],
        objective_names=["cost"],
    )
