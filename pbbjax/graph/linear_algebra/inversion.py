"""The inverse of a constant matrix, exactly or within a proved radius."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

# Exact entries grow with the size. Up to the first size they are as quick as any, and up to the
# second they take seconds, for a matrix that floats cannot invert.
_ALWAYS_EXACT, _EVER_EXACT = 16, 64
_KEPT_BITS = 256  # of an approximate inverse, below its largest entry
_RESIDUAL = Fraction(1, 2**80)  # leaves a radius far below one rounding
_NEWTON_STEPS = 8  # each squares the residual


class Inverse(NamedTuple):
    """Arrays of fractions."""

    middle: np.ndarray
    radius: np.ndarray


class Undecided(Exception):
    """The matrix is large, and singular or too nearly so to tell."""


def invert(matrix: np.ndarray) -> Inverse | None:
    """None if the matrix, whose entries are finite floats, is singular."""
    return _invert(matrix.tobytes(), len(matrix))


@lru_cache(maxsize=4)  # a loop solves with the same matrix at every step
def _invert(data: bytes, n: int) -> Inverse | None:
    matrix = np.frombuffer(data).reshape(n, n)
    if n > _ALWAYS_EXACT and (found := _refined(matrix)) is not None:
        return found
    if n > _EVER_EXACT:
        raise Undecided
    exact = invert_exactly(matrix)
    return None if exact is None else Inverse(exact, np.zeros((n, n), object))


def _whole(matrix: np.ndarray) -> tuple[np.ndarray, int]:
    """Python integers, and their common denominator."""
    ratios = [x.as_integer_ratio() for x in matrix.ravel().tolist()]
    scale = math.lcm(*(bottom for _, bottom in ratios))
    whole = np.array([top * (scale // bottom) for top, bottom in ratios], object)
    return whole.reshape(matrix.shape), scale


def invert_exactly(matrix: np.ndarray) -> np.ndarray | None:
    """For floats or fractions, by Bareiss's elimination, in which every division is exact."""
    n, last = len(matrix), 1
    rows, scales = zip(*map(_whole, matrix), strict=True)
    table = np.c_[np.array(rows), np.diag(np.array(scales, object))]
    for k in range(n):
        usable = k + np.flatnonzero(table[k:, k])
        if not len(usable):
            return None
        table[[k, usable[0]]] = table[[usable[0], k]]
        row = table[k].copy()
        table = (table * row[k] - np.outer(table[:, k], row)) // last
        table[k], last = row, row[k]
    return table[:, n:] * Fraction(1, last)


def _refined(matrix: np.ndarray) -> Inverse | None:
    """By Newton's iteration R += E R, with the residual E = I - R A computed exactly.

    If e = |E| < 1 in the row-sum norm, A is regular, and its inverse is R + (E + E**2 + ...) R.
    So each column of R is right to e / (1 - e) times its largest entry.
    """
    try:
        guess = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return None
    if not np.isfinite(guess).all():
        return None
    (whole, scale), (inverse, coarse) = _whole(matrix), _whole(guess)
    fine = 2 ** max(_KEPT_BITS - int(np.frexp(abs(guess).max())[1]), 0)
    inverse, one = inverse * fine // coarse, scale * fine
    for _ in range(_NEWTON_STEPS):
        residual = np.eye(len(matrix), dtype=object) * one - inverse @ whole
        norm = Fraction(abs(residual).sum(axis=1).max(), one)
        if norm < _RESIDUAL:
            radius = abs(inverse).max(axis=0) * (norm / (1 - norm) / fine)
            possible = _reachable(matrix)
            return Inverse(
                np.where(possible, inverse * Fraction(1, fine), 0), np.where(possible, radius, 0)
            )
        inverse = inverse + residual @ inverse // one
    return None


def _reachable(matrix: np.ndarray) -> np.ndarray:
    """Where the inverse may differ from 0, being a polynomial in the matrix."""
    pattern = (matrix != 0) | np.eye(len(matrix), dtype=bool)
    for _ in range(len(matrix).bit_length()):
        pattern = pattern @ pattern
    return pattern
