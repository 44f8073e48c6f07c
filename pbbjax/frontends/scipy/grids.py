"""Tables and tensor-product splines of several numbers, as nodes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pbbjax.frontends.scipy.curves import Pieces, staircase
from pbbjax.graph import splines
from pbbjax.graph.builder import Builder


class Axis(NamedTuple):
    """The B-splines along one axis, or a derivative of them."""

    knots: np.ndarray  # as SciPy has them, with the outer ones repeated
    degree: int
    order: int = 0

    @staticmethod
    def linear(points: np.ndarray) -> "Axis":
        return Axis(np.r_[points[0], points, points[-1]], 1)

    def pieces(self, b_spline: Any, coefficients: np.ndarray) -> Pieces:
        """Of the sums with coefficients along the first axis. `b_spline` is SciPy's class."""
        spline = b_spline(self.knots, coefficients, self.degree)
        inner = self.knots[self.degree : len(self.knots) - self.degree]
        return Pieces.of(spline, inner, self.degree).derivative(self.order)


def tensor_spline(
    g: Builder, b_spline: Any, axes: Sequence[Axis], coefficients: np.ndarray, x: Sequence[int]
) -> np.ndarray:
    """A node for each place along the further axes of `coefficients`.

    Along an axis, `sum(B[i] c[i])` is written `sum(T[i] (c[i] - c[i - 1]))` with the tail sums T
    of the B-splines. Most of those are exactly 0 or 1 on a box, and the others multiply only
    differences, so intervals lose little.
    """
    for k in range(len(axes) - 1):
        coefficients = np.diff(coefficients, axis=k, prepend=0)
    last = len(axes) - 1
    nodes = axes[last].pieces(b_spline, np.moveaxis(coefficients, last, 0)).at(g, x[last])
    for k in reversed(range(last)):
        tails, rows = _tails(g, b_spline, axes[k], x[k]), np.moveaxis(nodes, k, -1)
        sums = [g.total(map(g.mul, tails, row)) for row in rows.reshape(-1, len(tails)).tolist()]
        nodes = np.array(sums, np.int64).reshape(rows.shape[:-1])
    return nodes


def _tails(g: Builder, b_spline: Any, axis: Axis, x: int) -> list[int]:
    count = len(axis.knots) - axis.degree - 1
    knots, terms = axis.pieces(b_spline, np.tri(count))
    tails = [g.constant(axis.order == 0)]
    for i in range(1, count):  # it rises between two knots, and is 0 before them and 1 after
        first, last = np.searchsorted(knots, axis.knots[[i, i + axis.degree]]).tolist()
        own = terms[..., i].copy()
        own[:first], own[last:] = 0, 0
        own[last:, 0] = axis.order == 0
        start, stop = max(first - 1, 0), last + 1
        tails.append(splines.piecewise(g, knots[start : stop + 1], own[start:stop], x))
    return tails


def looked_up(
    g: Builder, edges: Sequence[np.ndarray], table: np.ndarray, x: Sequence[int], op: str
) -> int:
    """The entry whose place along each axis counts the edges for which `op(edge, x)` holds."""
    if not len(edges):
        return g.constant(float(table))
    cases = [looked_up(g, edges[1:], part, x[1:], op) for part in table]
    return staircase(g, edges[0].tolist(), cases, x[0], op)
