"""The ZDT family: x[0] moves along the front, and the rest set a distance g >= 1 from it."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from pbbjax.modelling.problem import Problem

from .entry import Size, published
from .spacing import over_pieces

_SOURCE = "Zitzler, Deb and Thiele (2000)"

# Each piece ends at a local minimum of the curve; the next starts where it is that low again.
_ZDT3_PIECES = [
    (0.0, 0.0830015349),
    (0.1822287281, 0.2577623634),
    (0.4093136749, 0.4538821041),
    (0.6183967945, 0.6525117038),
    (0.8233317984, 0.8518328654),
]


def _distance(x: Array) -> Array:
    return 1 + 9 * jnp.sum(x[1:]) / (len(x) - 1)


def _convex_front(points: int, n: int) -> np.ndarray:
    root = np.linspace(0, 1, points)
    return np.column_stack([root**2, 1 - root])


def _concave_front(points: int, n: int, start: float = 0) -> np.ndarray:
    first = np.linspace(start, 1, points)
    return np.column_stack([first, 1 - first**2])


def _zdt3_front(points: int, n: int) -> np.ndarray:
    first = over_pieces(np.linspace(0, 1, points), _ZDT3_PIECES)
    return np.column_stack([first, 1 - np.sqrt(first) - first * np.sin(10 * np.pi * first)])


def _zdt6_front(points: int, n: int) -> np.ndarray:
    angle = math.atan(9 * math.pi)  # 6 pi x[0] where the first objective is least
    return _concave_front(
        points, n, 1 - math.exp(-4 * angle / (6 * math.pi)) * math.sin(angle) ** 6
    )


@published(_SOURCE, _convex_front, n=Size(30, 2))
def zdt1(n: int) -> Problem:
    """A convex front, infinitely steep at one end."""

    def objectives(x: Array) -> list[Array]:
        g = _distance(x)
        return [x[0], g * (1 - jnp.sqrt(x[0] / g))]

    return Problem(objectives, [0] * n, [1] * n)


@published(f"{_SOURCE}; Wu and Yang, instance 5.3", _concave_front, n=Size(10, 2))
def zdt2(n: int) -> Problem:
    """A concave front."""

    def objectives(x: Array) -> list[Array]:
        g = _distance(x)
        return [x[0], g * (1 - (x[0] / g) ** 2)]

    return Problem(objectives, [0] * n, [1] * n)


@published(_SOURCE, _zdt3_front, n=Size(30, 2))
def zdt3(n: int) -> Problem:
    """A front in five pieces."""

    def objectives(x: Array) -> list[Array]:
        g = _distance(x)
        ratio = x[0] / g
        return [x[0], g * (1 - jnp.sqrt(ratio) - ratio * jnp.sin(10 * math.pi * x[0]))]

    return Problem(objectives, [0] * n, [1] * n)


@published(_SOURCE, _convex_front, n=Size(10, 2))
def zdt4(n: int) -> Problem:
    """The front of zdt1 behind a great many local fronts."""

    def objectives(x: Array) -> list[Array]:
        g = 1 + 10 * (n - 1) + jnp.sum(x[1:] ** 2 - 10 * jnp.cos(4 * math.pi * x[1:]))
        return [x[0], g * (1 - jnp.sqrt(x[0] / g))]

    return Problem(objectives, [0] + [-5] * (n - 1), [1] + [5] * (n - 1))


@published(_SOURCE, _zdt6_front, n=Size(10, 2))
def zdt6(n: int) -> Problem:
    """A concave front that the variables cover very unevenly."""

    def objectives(x: Array) -> list[Array]:
        first = 1 - jnp.exp(-4 * x[0]) * jnp.sin(6 * math.pi * x[0]) ** 6
        g = 1 + 9 * (jnp.sum(x[1:]) / (n - 1)) ** 0.25
        return [first, g * (1 - (first / g) ** 2)]

    return Problem(objectives, [0] * n, [1] * n)
