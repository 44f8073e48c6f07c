"""The DTLZ family: m - 1 variables move along the front, and the rest set a distance g from it."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from pbbjax.modelling.constraint import Constraint
from pbbjax.modelling.problem import Problem

from .entry import Size, published
from .spacing import cube, over_pieces, simplex, sphere

_SOURCE = "Deb, Thiele, Laumanns and Zitzler (2005)"
_OBJECTIVES = Size(3, 2)

# Where t * (1 + sin(3 pi t)) is higher than at any smaller t.
_DTLZ7_PIECES = [(0.0, 0.2514118360), (0.6316265308, 0.8594008566)]


def _variables(distance: int) -> Size:
    """By default there are `distance` variables after the m - 1 that set the position."""
    return Size(distance - 1, 0, above="m")


def _products(radius: Array, kept: Array, turned: Array) -> list[Array]:
    """The m objectives `radius * prod(kept[:k]) * turned[k]`, from k = m - 1 (no turn) down."""
    values = []
    for keep, turn in zip(kept, turned, strict=True):
        values.append(radius * turn)
        radius = radius * keep
    return [radius, *reversed(values)]


def _spherical(position: Array, g: Array) -> list[Array]:
    angles = position * (math.pi / 2)
    return _products(1 + g, jnp.cos(angles), jnp.sin(angles))


def _degenerate(position: Array, g: Array) -> list[Array]:
    squeezed = (1 + 2 * g * position[1:]) / (2 * (1 + g))
    return _spherical(jnp.concatenate([position[:1], squeezed]), g)


def _bowl(tail: Array) -> Array:
    return jnp.sum((tail - 0.5) ** 2)


def _ripples(tail: Array) -> Array:
    return 100 * (len(tail) + jnp.sum((tail - 0.5) ** 2 - jnp.cos(20 * math.pi * (tail - 0.5))))


def _plane_front(points: int, n: int, m: int) -> np.ndarray:
    return simplex(points, m) / 2


def _sphere_front(points: int, n: int, m: int) -> np.ndarray:
    return sphere(points, m)


def _arc_front(points: int, n: int, m: int) -> np.ndarray | None:
    if m > 3:  # The front then has parts off the arc, with g > 0.
        return None
    arc = sphere(points, 2)
    return arc if m == 2 else arc[:, [0, 0, 1]] / np.sqrt([2, 2, 1])


def _dtlz7_front(points: int, n: int, m: int) -> np.ndarray:
    position = over_pieces(cube(points, m - 1), _DTLZ7_PIECES)
    last = 2 * m - (position * (1 + np.sin(3 * np.pi * position))).sum(axis=1)
    return np.column_stack([position, last])


def _convex_front(points: int, n: int, m: int) -> np.ndarray:
    return simplex(points, m) ** ([2] * (m - 1) + [1])


def _ellipsoids_front(points: int, n: int, m: int) -> np.ndarray | None:
    if n < m + 3:  # The corners need g = 1, and each distance variable gives at most 1/4.
        return None
    rays = sphere(points, m)
    return rays / np.sqrt(1 - 0.75 * rays.max(axis=1, keepdims=True) ** 2)


@published(_SOURCE, _plane_front, m=_OBJECTIVES, n=_variables(5))
def dtlz1(n: int, m: int) -> Problem:
    """A flat front behind many local fronts."""

    def objectives(x: Array) -> list[Array]:
        return _products(0.5 * (1 + _ripples(x[m - 1 :])), x[: m - 1], 1 - x[: m - 1])

    return Problem(objectives, [0] * n, [1] * n)


@published(_SOURCE, _sphere_front, m=_OBJECTIVES, n=_variables(10))
def dtlz2(n: int, m: int) -> Problem:
    """A spherical front."""
    return Problem(lambda x: _spherical(x[: m - 1], _bowl(x[m - 1 :])), [0] * n, [1] * n)


@published(_SOURCE, _sphere_front, m=_OBJECTIVES, n=_variables(10))
def dtlz3(n: int, m: int) -> Problem:
    """A spherical front behind many local fronts."""
    return Problem(lambda x: _spherical(x[: m - 1], _ripples(x[m - 1 :])), [0] * n, [1] * n)


@published(_SOURCE, _sphere_front, m=_OBJECTIVES, n=_variables(10))
def dtlz4(n: int, m: int) -> Problem:
    """A spherical front that the variables cover very unevenly."""
    return Problem(lambda x: _spherical(x[: m - 1] ** 100, _bowl(x[m - 1 :])), [0] * n, [1] * n)


@published(_SOURCE, _arc_front, m=_OBJECTIVES, n=_variables(10))
def dtlz5(n: int, m: int) -> Problem:
    """Three objectives whose front is only a curve."""
    return Problem(lambda x: _degenerate(x[: m - 1], _bowl(x[m - 1 :])), [0] * n, [1] * n)


@published(_SOURCE, _arc_front, m=_OBJECTIVES, n=_variables(10))
def dtlz6(n: int, m: int) -> Problem:
    """The curve of dtlz5, with an infinitely steep approach."""

    def objectives(x: Array) -> list[Array]:
        return _degenerate(x[: m - 1], jnp.sum(x[m - 1 :] ** 0.1))

    return Problem(objectives, [0] * n, [1] * n)


@published(_SOURCE, _dtlz7_front, m=_OBJECTIVES, n=_variables(20))
def dtlz7(n: int, m: int) -> Problem:
    """A front in 2^(m - 1) patches."""

    def objectives(x: Array) -> Array:
        position, g = x[: m - 1], 1 + 9 * jnp.sum(x[m - 1 :]) / (n - m + 1)
        last = m * (1 + g) - jnp.sum(position * (1 + jnp.sin(3 * math.pi * position)))
        return jnp.concatenate([position, last[None]])

    return Problem(objectives, [0] * n, [1] * n)


@published("Deb and Jain (2014)", _convex_front, m=_OBJECTIVES, n=_variables(10))
def convex_dtlz2(n: int, m: int) -> Problem:
    """dtlz2 bent into a convex front."""

    def objectives(x: Array) -> list[Array]:
        *others, last = _spherical(x[: m - 1], _bowl(x[m - 1 :]))
        return [*(value**4 for value in others), last**2]

    return Problem(objectives, [0] * n, [1] * n)


@published("Jain and Deb (2014)", _ellipsoids_front, m=_OBJECTIVES, n=_variables(5))
def c3_dtlz4(n: int, m: int) -> Problem:
    """dtlz4 with a front made of m constraint surfaces."""
    problem = dtlz4.build(n, m)

    def ellipsoids(x: Array) -> Array:
        squares = jnp.stack(problem.objectives(x)) ** 2
        return jnp.sum(squares * (1 - 0.75 * np.eye(m)), axis=1)

    return problem.replace(constraints=Constraint(ellipsoids, lower=1))
