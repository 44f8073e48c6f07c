"""What is known of a matrix before any arithmetic: its zeros, and which entries are the same.

All of it holds only where every entry is defined, which `requiring` puts back.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction

from pbbjax.graph.builder import Builder

Matrix = list[list[int]]
Polynomial = dict[tuple[int, ...], Fraction]  # from the nodes of a product to its coefficient
# How far an entry is multiplied out: enough for a sum over the elements that meet at a joint.
_DEPTH, _TERMS = 24, 64


def is_zero(g: Builder, node: int) -> bool:
    return all(g.numbers[x] == 0 for x in g.parts(node))


def requiring(g: Builder, values: Iterable[int], needed: Iterable[int]) -> list[int]:
    """The same values, but undefined wherever one of `needed` is: 0 times NaN is NaN."""
    doubtful = dict.fromkeys(x for node in needed for x in g.parts(node) if g.fallible[x])
    nothing = g.mul(g.zero, g.total(doubtful))
    if nothing == g.zero:
        return list(values)
    return [g.joined(*(g.add(x, nothing) for x in g.parts(value))) for value in values]


def tidied(g: Builder, matrix: Matrix) -> Matrix:
    """With the constant 0 for entries that cancel, and one node for those that are equal."""
    expand = Expander(g)
    first = {frozenset[tuple[tuple[int, ...], Fraction]](): g.zero}

    def tidy(node: int) -> int:
        if g.numbers[node] is not None:
            return node
        return first.setdefault(frozenset(expand(node).items()), node)

    return [[g.joined(*map(tidy, g.parts(entry))) for entry in row] for row in matrix]


class Expander:
    """Multiplies nodes out, to polynomials in the nodes that are no sums or products."""

    def __init__(self, g: Builder) -> None:
        self._g, self._known = g, dict[int, Polynomial]()

    def __call__(self, node: int, depth: int = _DEPTH) -> Polynomial:
        if node not in self._known:
            (op, operands, _), number, found = self._g.nodes[node], self._g.numbers[node], None
            if number is not None and math.isfinite(number):
                found = _collected([((), Fraction(number))])
            elif depth and op in ("add", "sub", "neg", "mul", "square", "div"):
                found = _combined(op, *(self(x, depth - 1) for x in (operands[0], operands[-1])))
            self._known[node] = {(node,): Fraction(1)} if found is None else found
        return self._known[node]


def _combined(op: str, p: Polynomial, q: Polynomial) -> Polynomial | None:
    if op == "div":
        return {key: c / q[()] for key, c in p.items()} if not p or set(q) == {()} else None
    if op in ("mul", "square"):
        if len(p) * len(q) > _TERMS or any(len(key) > _DEPTH for key in (*p, *q)):
            return None
        pairs = itertools.product(p.items(), q.items())
        return _collected((tuple(sorted(s + t)), a * b) for (s, a), (t, b) in pairs)
    second = ((key, c if op == "add" else -c) for key, c in q.items())
    found = _collected(second if op == "neg" else [*p.items(), *second])
    return found if len(found) <= _TERMS else None


def _collected(terms: Iterable[tuple[tuple[int, ...], Fraction]]) -> Polynomial:
    total: Polynomial = defaultdict(Fraction)
    for key, coefficient in terms:
        total[key] += coefficient
    return {key: coefficient for key, coefficient in total.items() if coefficient}
