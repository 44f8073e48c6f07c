"""A primal-dual interior point method for a convex quadratic on a box. It only proposes."""

import numpy as np

from pbbjax.interval.arrays import Floats, concatenate, maximum, stack
from pbbjax.interval.recording import repeat

_CENTRING = 0.1  # each round aims at this share of the duality gap
_INSIDE = 0.995  # of the way to the boundary, at most


def least_point(matrix: Floats, rates: Floats, rounds: int) -> Floats:
    """About where `t @ matrix @ t + rates @ t` is least for |t| <= 1. A round gains a digit."""
    n, sides = len(rates), np.array([[1.0], [-1.0]])
    scale = 1 / (abs(rates) + matrix[np.arange(n), np.arange(n)]).max().clip(1e-250)
    matrix, rates = matrix * (2 * scale), rates * scale

    def step(state: tuple[Floats, Floats], _: Floats) -> tuple[tuple[Floats, Floats], bool]:
        t, prices = state
        slacks = 1 + sides * t
        pull, stiffness = (slacks * prices).sum() * (_CENTRING / (2 * n)) / slacks, prices / slacks
        force = pull[0] - pull[1] - rates - matrix.dot(t[:, None])
        move = _solved(matrix + np.eye(n) * (stiffness.sum(axis=0) + 1e-15), force)
        change = pull - prices - stiffness * (sides * move)
        length = _INSIDE / maximum(-(sides * move) / slacks, -change / prices).max(initial=_INSIDE)
        return (t.plus_product(length, move), prices.plus_product(length, change)), True

    t, _ = repeat(step, (0 * rates, stack([0 * rates + 1] * 2)), rounds)
    return t.only(t.finite).clip(-1, 1)


def _solved(matrix: Floats, right: Floats) -> Floats:
    """For a positive definite matrix, of which only the upper triangle is read."""
    first = right[:1] / matrix[0, 0]
    if len(right) == 1:
        return first
    row = matrix[0, 1:] / -matrix[0, 0]
    rest = _solved(
        matrix[1:, 1:].plus_product(matrix[0, 1:, None], row), right[1:].plus_product(row, right[0])
    )
    return concatenate([first + row.dot(rest), rest])
