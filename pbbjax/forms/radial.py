"""Finds `P(s) * exp(-c s)` for a polynomial P in `s = sqrt(q)`, as in Matérn's kernels.

The root has no series at 0, but such a product may have several derivatives in q there. They are
of the same kind, so whatever cancels in them does so in exact fractions.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from pbbjax.graph import switches
from pbbjax.graph.nodes import Node

Polynomial = dict[int, Fraction]  # the factor of each power of s, which may be negative
_DEPTH, _HIGHEST = 8, 6
_MEANT_TO_CANCEL = 1e-9  # a share of a coefficient that the user's constants miss by rounding
_EXTREME = 1e20  # of a coefficient or the rate


class Radial(NamedTuple):
    """The value is within `error` of this product."""

    terms: tuple[tuple[int, Fraction], ...]
    rate: Fraction
    error: float

    def derivative(self) -> "Radial":
        """In q."""
        found: Polynomial = {}
        for k, factor in self.terms:
            found = _sum(found, {k - 2: k * factor / 2, k - 1: -self.rate * factor / 2})
        return Radial(tuple(sorted(found.items())), self.rate, 0)

    @property
    def smoothness(self) -> int:
        """How many derivatives are continuous at 0."""
        derivative = self.derivative()
        return 0 if derivative.terms[0][0] < 0 else 1 + derivative.smoothness


def recognised(nodes: Sequence[Node]) -> Sequence[Node]:
    """`nodes`, with a "radial" of q for each such product that has a derivative at 0."""
    found = list(nodes)
    for i, (op, operands, _) in enumerate(nodes):
        for factor, decay in (operands, operands[::-1]) if op == "mul" else ():
            if nodes[decay][0] == "exp" and (node := _radial(nodes, factor, nodes[decay][1][0])):
                found[i] = node if switches.applies("radial") else nodes[i]
    return found


def _radial(nodes: Sequence[Node], factor: int, exponent: int) -> Node | None:
    root = _chain(nodes, exponent)[-1][0]
    if nodes[root][0] != "power" or nodes[root][2] != Fraction(1, 2):
        return None
    radicand = nodes[root][1][0]
    known = {x: {2: 1 / scale, 0: -shift / scale} for x, scale, shift in _chain(nodes, radicand)}
    known[root] = {1: Fraction(1)}
    line, written = (_polynomial(nodes, x, known, _DEPTH) for x in (exponent, factor))
    if not (line and written and set(line) == {1} and line[1] < 0 and 0 in written):
        return None
    rate, meant = -line[1], dict(written)
    for odd, k in ((1, 1), (3, 2)):  # the odd terms of the series in s are to vanish
        weights = {j: (-rate) ** (odd - j) / math.factorial(odd - j) for j in range(odd + 1)}
        change = sum(meant.get(j, 0) * weight for j, weight in weights.items()) / weights[k]
        if k not in meant or abs(change) > _MEANT_TO_CANCEL * abs(meant[k]):
            break
        meant[k] -= change
    if not all(1 / _EXTREME < abs(number) < _EXTREME for number in (rate, *meant.values())):
        return None
    # For k of 1 or 2, s ** k * exp(-c s) is well below 1 / c ** k.
    error = float(sum(abs(meant[k] - written[k]) / rate**k for k in meant))
    radial = Radial(tuple(sorted(meant.items())), rate, error)
    return ("radial", (radicand,), radial) if radial.smoothness else None


def _chain(nodes: Sequence[Node], top: int) -> list[tuple[int, Fraction, Fraction]]:
    """The nodes x under `top`, itself first, of which it is `scale * x + shift`."""
    chain = [(top, Fraction(1), Fraction(0))]
    while len(chain) < _DEPTH:
        node, scale, shift = chain[-1]
        varying = [x for x in nodes[node][1] if nodes[x][0] != "constant"]
        line = len(varying) == 1 and _polynomial(nodes, node, {varying[0]: {1: Fraction(1)}}, 2)
        if not line or max(line) != 1:
            break
        chain.append((varying[0], scale * line[1], shift + scale * line.get(0, 0)))
    return chain


def _polynomial(
    nodes: Sequence[Node], node: int, known: dict[int, Polynomial], depth: int
) -> Polynomial | None:
    op, operands, param = nodes[node]
    if node in known:
        return _sum(known[node], {})
    if op == "constant":
        return _sum({0: Fraction(param)}, {}) if math.isfinite(param) else None
    if depth == 0 or op not in ("add", "sub", "neg", "mul", "div", "square", "integer_pow"):
        return None
    a = _polynomial(nodes, operands[0], known, depth - 1)
    b = a and _polynomial(nodes, operands[-1], known, depth - 1)
    if not (a and b):
        return None
    if op in ("add", "sub", "neg"):
        return _sum({} if op == "neg" else a, b, 1 if op == "add" else -1)
    if op == "div":
        return {k: factor / b[0] for k, factor in a.items()} if set(b) == {0} else None
    if max(a) + max(b) * ((param or 2) - 1) > _HIGHEST or max(b) == 0 < (param or 0):
        return None
    for _ in range((param or 2) - 1):
        product: Polynomial = {}
        for k, factor in a.items():
            product = _sum(product, {k + j: factor * other for j, other in b.items()})
        a = product
    return a


def _sum(a: Polynomial, b: Polynomial, sign: int = 1) -> Polynomial:
    total = {k: a.get(k, Fraction(0)) + sign * b.get(k, 0) for k in {*a, *b}}
    return {k: factor for k, factor in total.items() if factor}
