"""A divisor that steps over 0, as `floor(x) + 0.35` does, has no pole.

Its values lie on a lattice, which keeps a known distance from 0 on either side. Clipping each sign
to that distance changes no value, and gives intervals a finite quotient.
"""

import math
from fractions import Fraction

from pbbjax import rounding
from pbbjax.graph.builder import Builder
from pbbjax.operations import CONDITIONS, STAIRCASES

_DEPTH = 6  # of the sums and multiples around a step


def rewritten(g: Builder, node: int) -> int:
    op, operands, _ = g.nodes[node]
    if op not in ("abs", "div") or (hole := _hole(g, operands[-1])) is None:
        return node
    if op == "abs":
        return g.make("max", node, g.constant(min(-hole[0], hole[1])))
    (a, b), sides = operands, zip(("min", "max"), hole, strict=True)
    negative, positive = (g.div(a, g.make(side, b, g.constant(end))) for side, end in sides)
    return g.make("select", g.make("lt", b, g.zero), positive, negative)


def _hole(g: Builder, node: int) -> tuple[float, float] | None:
    """Two numbers on either side of 0, between which a stepping node has no value."""
    offset, step = _lattice(g, node) or (0, 0)
    if not (step and offset % step and 1e-100 < step < 1e100):
        return None
    above = offset % step
    return rounding.past(above - step, 0), rounding.past(above, 0)


def _lattice(g: Builder, node: int, depth: int = _DEPTH) -> tuple[Fraction, Fraction] | None:
    """An offset and a step, if each value of the node is the offset plus a multiple of the step."""
    op, operands, param = g.nodes[node]
    if op == "constant":
        return (Fraction(param), Fraction(0)) if math.isfinite(param) else None
    if op in STAIRCASES or op in CONDITIONS:
        return Fraction(0), Fraction(1)
    if depth == 0 or op not in ("add", "sub", "mul", "neg"):
        return None
    first = _lattice(g, operands[0], depth - 1)
    second = first and _lattice(g, operands[-1], depth - 1)
    if not (first and second):
        return None
    (a, p), (b, q) = first, second
    if op == "neg":
        return -a, p
    if p and q:
        return None
    return (a * b, abs(a * q + b * p)) if op == "mul" else (a + b if op == "add" else a - b, p + q)
