"""Piecewise polynomials of one number."""

import hashlib
import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pbbjax.graph.builder import Builder

_ROUNDING = 1e-11  # of the terms of two pieces: a smaller step between them is not meant


class Piece(NamedTuple):
    """A polynomial in `x - origin`, which holds from `start` to `stop`."""

    start: float
    stop: float
    origin: float
    coefficients: tuple[Fraction, ...]  # the constant first

    def at(self, x: Fraction) -> Fraction:
        value = Fraction(0)
        for coefficient in reversed(self.coefficients):
            value = value * (x - Fraction(self.origin)) + coefficient
        return value

    def size(self) -> Fraction:
        """Of its terms at its far end."""
        width = Fraction(self.stop) - Fraction(self.origin)
        return Fraction(sum(abs(c) * width**k for k, c in enumerate(self.coefficients)))

    def derivative(self) -> "Piece":
        terms = tuple(k * c for k, c in enumerate(self.coefficients))
        return self._replace(coefficients=terms[1:] or terms)

    def limits(self) -> tuple[Fraction, Fraction] | None:
        """Bounds from its Bernstein coefficients, if it starts at its origin and has an end."""
        if self.start != self.origin or self.stop == math.inf:
            return None
        width, degree = Fraction(self.stop) - Fraction(self.start), len(self.coefficients) - 1
        terms = [c * width**k / math.comb(degree, k) for k, c in enumerate(self.coefficients)]
        points = [sum(math.comb(i, k) * terms[k] for k in range(i + 1)) for i in range(degree + 1)]
        return Fraction(min(points)), Fraction(max(points))


class Spline:
    """Pieces that cover all numbers, and meet exactly. It is the parameter of a node."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self.pieces = tuple(pieces)
        self._digest = hashlib.sha256(repr(self.pieces).encode()).hexdigest()

    def __repr__(self) -> str:
        return f"Spline({self._digest})"

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Spline) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def at(self, x: Fraction) -> Fraction:
        return next(piece for piece in self.pieces if x <= piece.stop).at(x)

    def in_floats(self, x: np.ndarray) -> np.ndarray:
        place = np.searchsorted([piece.start for piece in self.pieces[1:]], x, "right")
        origins, terms = (
            np.array(column, float)[place] for column in [*zip(*self.pieces, strict=True)][2:]
        )
        return np.polynomial.polynomial.polyval(x - origins, terms.T, tensor=False)

    @cached_property
    def slopes(self) -> tuple[Piece, ...]:
        """The derivative of each piece. These need not meet."""
        return tuple(piece.derivative() for piece in self.pieces)

    @cached_property
    def limits(self) -> list[list[tuple[Fraction, Fraction] | None]]:
        """Those of the pieces, and of their slopes."""
        return [[piece.limits() for piece in some] for some in (self.pieces, self.slopes)]


def piecewise(g: Builder, knots: np.ndarray, coefficients: np.ndarray, x: int) -> int:
    """The polynomial with `coefficients[i]`, the constant first, in `x - knots[i]`, from that knot
    up to the next. The outer ones go on for ever. All numbers are finite, and the knots rise.

    Pieces that miss each other only by the rounding of their coefficients are tilted to meet.
    """
    runs = _runs(_pieces(knots.tolist(), coefficients.tolist()))

    def among(some: list[list[Piece]]) -> int:
        if len(some) == 1:
            return _continuous(g, some[0], x)
        half = len(some) // 2
        later = g.make("le", g.constant(some[half][0].start), x)
        return g.make("select", later, among(some[:half]), among(some[half:]))

    return among(runs)


def _pieces(knots: list[float], rows: list[list[float]]) -> list[Piece]:
    return [
        Piece(start, stop, start, tuple(map(Fraction, row)))
        for (start, stop), row in zip(itertools.pairwise(knots), rows, strict=True)
    ]


def _runs(pieces: list[Piece]) -> list[list[Piece]]:
    """The stretches between the jumps."""
    runs = [[pieces[0]]]
    for piece in pieces[1:]:
        last = runs[-1][-1]
        width, terms = Fraction(last.stop) - Fraction(last.start), last.coefficients
        step = piece.coefficients[0] - last.at(Fraction(last.stop))
        size = last.size() + piece.size()
        if step and (len(terms) < 2 or abs(step) > _ROUNDING * size):
            runs.append([piece])
            continue
        if step:
            runs[-1][-1] = last._replace(
                coefficients=(terms[0], terms[1] + step / width, *terms[2:])
            )
        runs[-1].append(piece)
    return runs


def _continuous(g: Builder, pieces: list[Piece], x: int) -> int:
    first, last = pieces[0], pieces[-1]
    if not any(c for piece in pieces for c in piece.coefficients[1:]):
        return g.add(g.constant(float(first.coefficients[0])), g.mul(g.zero, x))
    before = first._replace(start=-math.inf, stop=first.start)
    after = last._replace(start=last.stop, stop=math.inf)
    return g.make("spline", x, param=Spline([before, *pieces, after]))
