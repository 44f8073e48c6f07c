"""Tables and splines of one number as nodes, and what they do beyond their ends."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pbbjax.frontends.trace import Trace
from pbbjax.graph import splines
from pbbjax.graph.builder import Builder


class Pieces(NamedTuple):
    """Several piecewise polynomials with the same knots."""

    knots: np.ndarray  # (K + 1,), rising
    coefficients: np.ndarray  # (K, degree + 1, ...), the constant first

    @staticmethod
    def of(spline: Callable[[np.ndarray, int], Any], knots: Any, degree: int) -> "Pieces":
        """From the derivatives `spline(x, order)`, which has the points along its first axis."""
        knots = np.unique(np.asarray(knots, float))
        terms = [spline(knots[:-1], k) / math.factorial(k) for k in range(degree + 1)]
        return Pieces(knots, np.stack(terms, axis=1))

    def derivative(self, order: int) -> "Pieces":
        terms = self.coefficients
        for _ in range(order):
            powers = np.arange(terms.shape[1]).reshape(-1, *[1] * (terms.ndim - 2))
            terms = (terms * powers)[:, min(1, len(powers) - 1) :]
        return Pieces(self.knots, terms)

    def at(self, g: Builder, x: int) -> np.ndarray:
        """The outer pieces go on for ever."""
        return each(lambda terms: splines.piecewise(g, self.knots, terms, x), self.coefficients, 2)


def each(make: Callable[[np.ndarray], int], table: np.ndarray, axes: int) -> np.ndarray:
    """A node for each place along the further axes of a table."""
    nodes = [make(table[..., *place]) for place in np.ndindex(table.shape[axes:])]
    return np.array(nodes, np.int64).reshape(table.shape[axes:])


def broken_line(g: Builder, knots: np.ndarray, values: np.ndarray, x: int, extends: bool) -> int:
    """Of one table. Beyond its ends it is flat unless it `extends`. Equal knots make a step."""
    distinct = np.diff(knots) > 0
    slopes = np.diff(values)[distinct] / np.diff(knots)[distinct]
    if extends or not distinct.all() or not slopes.any():
        terms, (low, high) = np.c_[values[:-1][distinct], slopes], map(g.constant, knots[[0, -1]])
        inside = x if extends else g.make("min", g.make("max", x, low), high)
        line = splines.piecewise(g, np.unique(knots), terms, inside)
        return (
            line
            if distinct[-1]
            else g.make("select", g.make("le", high, x), line, g.constant(values[-1]))
        )
    return g.make("broken_line", x, param=(tuple(knots.tolist()), tuple(values.tolist())))


def staircase(g: Builder, edges: Sequence[float], cases: Sequence[int], x: int, op: str) -> int:
    """`cases[i]`, where i counts the edges for which `op(edge, x)` holds. NaN is past all."""
    if len(cases) == 1:
        return cases[0]
    half = len(cases) // 2
    below = staircase(g, edges[: half - 1], cases[:half], x, op)
    above = staircase(g, edges[half:], cases[half:], x, op)
    before = g.make("le" if op == "lt" else "lt", x, g.constant(edges[half - 1]))
    return g.make("select", before, above, below)


def beyond(trace: Trace, x: int, low: float, high: float) -> tuple[int, int]:
    """The conditions that x is below `low`, and that it is above `high`."""
    g, known = trace.g, trace.ranges(x)
    return (
        g.zero if known.low >= low else g.make("lt", x, g.constant(low)),
        g.zero if known.high <= high else g.make("lt", g.constant(high), x),
    )


def clipped(trace: Trace, x: int, low: float, high: float) -> int:
    g, known = trace.g, trace.ranges(x)
    x = x if known.low >= low else g.make("max", x, g.constant(low))
    return x if known.high <= high else g.make("min", x, g.constant(high))


def wrapped(trace: Trace, x: int, low: float, high: float) -> int:
    """For a periodic function."""
    g, known = trace.g, trace.ranges(x)
    if low <= known.low and known.high < high:
        return x
    start = g.constant(low)
    return g.add(start, g.make("mod", g.sub(x, start), g.constant(high - low)))


def filled(g: Builder, nodes: np.ndarray, condition: int, values: Any) -> np.ndarray:
    """`values` where the condition holds."""
    pairs = zip(nodes.ravel().tolist(), np.broadcast_to(values, nodes.shape).ravel(), strict=True)
    chosen = [g.make("select", condition, node, g.constant(value)) for node, value in pairs]
    return np.array(chosen, np.int64).reshape(nodes.shape)
