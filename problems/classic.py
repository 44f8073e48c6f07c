"""Classic small problems with bounds only."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from pbbjax.modelling.problem import Problem

from .entry import Size, published
from .spacing import sphere


def _schaffer_front(points: int) -> np.ndarray:
    return (np.linspace(0, 2, points)[:, None] - [0, 2]) ** 2


@published("Schaffer (1985)", _schaffer_front)
def schaffer() -> Problem:
    """Two parabolas in one variable."""
    return Problem(lambda x: [x[0] ** 2, (x[0] - 2) ** 2], [-1000], [1000])


def _schaffer2_front(points: int) -> np.ndarray:
    first = np.linspace(-1, 1, points)
    return np.column_stack([first, (first - np.where(first < 0, 3, 1)) ** 2])


@published("Schaffer (1985)", _schaffer2_front)
def schaffer2() -> Problem:
    """A zigzag against a parabola, with a front in two pieces."""

    def objectives(x: Array) -> list[Array]:
        return [jnp.minimum(abs(x[0] - 1) - 1, abs(x[0] - 4)), (x[0] - 5) ** 2]

    return Problem(objectives, [-5], [10])


@published("Kursawe (1991)", n=Size(3, 2))
def kursawe(n: int) -> Problem:
    """Nonsmooth and multimodal, with a broken front."""

    def objectives(x: Array) -> list[Array]:
        return [
            jnp.sum(-10 * jnp.exp(-0.2 * jnp.sqrt(x[:-1] ** 2 + x[1:] ** 2))),
            jnp.sum(abs(x) ** 0.8 + 5 * jnp.sin(x**3)),
        ]

    return Problem(objectives, [-5] * n, [5] * n)


@published("Poloni et al. (2000)")
def poloni() -> Problem:
    """A trigonometric fit against a distance, with a front in two pieces."""
    sines, cosines = np.array([[0.5, 1], [1.5, 2]]), np.array([[2, 1.5], [1, 0.5]])
    target = sines @ np.sin([1, 2]) - cosines @ np.cos([1, 2])

    def objectives(x: Array) -> list[Array]:
        waves = jnp.sum(jnp.sin(x) * sines - jnp.cos(x) * cosines, axis=1)
        return [1 + jnp.sum((waves - target) ** 2), (x[0] + 3) ** 2 + (x[1] + 1) ** 2]

    return Problem(objectives, [-math.pi] * 2, [math.pi] * 2)


@published("Viennet, Fonteix and Marc (1996)")
def viennet2() -> Problem:
    """Three convex quadratics."""

    def objectives(x: Array) -> list[Array]:
        a, b = x
        return [
            (a - 2) ** 2 / 2 + (b + 1) ** 2 / 13 + 3,
            (a + b - 3) ** 2 / 36 + (b - a + 2) ** 2 / 8 - 17,
            (a + 2 * b - 1) ** 2 / 175 + (2 * b - a) ** 2 / 17 - 13,
        ]

    return Problem(objectives, [-4, -4], [4, 4])


def _omni_front(points: int, n: int) -> np.ndarray:
    return -n * sphere(points, 2)


@published("Deb and Tiwari (2008)", _omni_front, n=Size(2, 1))
def omni_test(n: int) -> Problem:
    """One front that 3^n separate Pareto sets all reach."""

    def objectives(x: Array) -> list[Array]:
        return [jnp.sum(jnp.sin(math.pi * x)), jnp.sum(jnp.cos(math.pi * x))]

    return Problem(objectives, [0] * n, [6] * n)
