"""The instances of Wu and Yang, *The Hybridization of Branch and Bound with Metaheuristics for
Nonconvex Multiobjective Optimization*. Instance 5.3 is `zdt2` with n = 10, in the ZDT family.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from pbbjax.modelling.constraint import Constraint
from pbbjax.modelling.problem import Problem

from .entry import Size, published
from .spacing import over_pieces


def _kinked_front(points: int) -> np.ndarray:
    first = over_pieces(np.linspace(0, 1, points), [(0, 1), (1.5, 2)])
    return np.column_stack([first, np.where(first <= 1, 2, 2.5) - first])


@published("Wu and Yang, instance 5.1", _kinked_front)
def kinked() -> Problem:
    """Nonsmooth, with a front of two line segments."""

    def objectives(x: Array) -> list[Array]:
        return [x[0], jnp.minimum(abs(x[0] - 1), 1.5 - x[0]) + x[1] + 1]

    return Problem(objectives, [0, 0], [2, 2])


def _fonseca_front(points: int, n: int) -> np.ndarray:
    return 1 - np.exp(-((np.linspace(1, -1, points)[:, None] - [1, -1]) ** 2))


@published("Fonseca and Fleming (1995); Wu and Yang, instance 5.2", _fonseca_front, n=Size(3, 1))
def fonseca(n: int) -> Problem:
    """Two Gaussian wells, with a concave front."""
    centre = 1 / math.sqrt(n)

    def objectives(x: Array) -> list[Array]:
        return [1 - jnp.exp(-jnp.sum((x - well) ** 2)) for well in (centre, -centre)]

    return Problem(objectives, [-2] * n, [2] * n)


def _failure_chances(x: Array) -> Array:
    return 0.01 * jnp.exp(-jnp.concatenate([(x[:2] / 20) ** 2.5, x[2:] / 15]))


@published("Schäffler, Schultz and Weinzierl (2002); Wu and Yang, instance 5.4", n=Size(3, 3))
def ssw(n: int) -> Problem:
    """Cost against chance of failure; mirror-image designs are equally good."""

    def objectives(x: Array) -> list[Array]:
        return [jnp.sum(x), 1 - jnp.prod(1 - _failure_chances(x))]

    return Problem(objectives, [0] * n, [40] * n, objective_names=["cost", "failure_chance"])


@published("Wu and Yang, instance 5.4", n=Size(3, 3))
def ssw_printed(n: int) -> Problem:
    """ssw with the sum that the paper prints in place of the product."""

    def objectives(x: Array) -> list[Array]:
        return [jnp.sum(x), 1 - jnp.sum(1 - _failure_chances(x))]

    return Problem(objectives, [0] * n, [40] * n)


@published("Viennet, Fonteix and Marc (1996); Wu and Yang, instance 5.5")
def viennet() -> Problem:
    """Three objectives, with a Pareto set in separate pieces."""

    def objectives(x: Array) -> list[Array]:
        square = x[0] ** 2 + x[1] ** 2
        return [
            0.5 * square + jnp.sin(square),
            (3 * x[0] - 2 * x[1] + 4) ** 2 / 8 + (x[0] - x[1] + 1) ** 2 / 27 + 15,
            1 / (square + 1) - 1.1 * jnp.exp(-square),
        ]

    return Problem(objectives, [-3, -3], [3, 3])


@published("Tanaka et al. (1995); Wu and Yang, instance 5.6")
def tanaka() -> Problem:
    """A broken front along a wavy constraint."""

    def objectives(x: Array) -> Array:
        return x

    def margins(x: Array) -> list[Array]:
        return [
            x[0] ** 2 + x[1] ** 2 - 1 - 0.1 * jnp.cos(16 * jnp.arctan(x[0] / x[1])),
            0.5 - (x[0] - 0.5) ** 2 - (x[1] - 0.5) ** 2,
        ]

    return Problem(objectives, [0, 0], [math.pi] * 2, constraints=Constraint(margins, lower=0))
