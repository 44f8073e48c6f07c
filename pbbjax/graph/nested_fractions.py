"""Complex fractions within fractions, as impedances in parallel are.

Their parts come near poles that cancel in the end, which intervals do not see. So each complex
value keeps its factors, and is spelt anew from those when one cancels.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import reduce
from typing import NamedTuple

from pbbjax.graph.builder import Builder

_MOST_DEGREE = 24  # in the given numbers; a longer product might leave the range of floats
_MOST_DEPTH = 24  # of sums within sums

Powers = tuple[tuple[int, int], ...]  # of factors, each of which is a finite node or a "sum"


class Factors(NamedTuple):
    """A product of `powers`, which is undefined wherever one of the `divisors` is 0."""

    powers: Powers
    divisors: frozenset[int]


class Nesting:
    """`plain` makes a node by its textbook formula."""

    def __init__(self, g: Builder, plain: Callable[..., int]) -> None:
        self._g, self._plain = g, plain
        self._sums: dict[int, int] = {}

    def factors(self, op: str, a: int, b: int) -> tuple[Factors | None, bool]:
        """Of a sum, difference, product or quotient, if known; and whether one has cancelled."""
        first, second = self._of(a), self._of(b)
        if not (first and second):
            return None, False
        left, right = Counter(dict(first.powers)), Counter(dict(second.powers))
        divisors, cancelled = first.divisors | second.divisors, False
        if op in ("add", "sub"):
            powers = Counter({f: min(left[f], right[f]) for f in {*left, *right}})
            terms = [_sorted((f, side[f] - p) for f, p in powers.items()) for side in (left, right)]
            degree = max(map(self._degree, terms))
            depth = 1 + max((self._depth(f) for term in terms for f, _ in term), default=0)
            if depth > _MOST_DEPTH:
                return None, False
            param = op, *(sorted(terms) if op == "add" else terms), depth, degree
            powers[self._g.mark("sum", self._g.zero, param)] += 1
        else:
            way, powers = 1 if op == "mul" else -1, left.copy()
            powers.update({f: way * p for f, p in right.items()})
            cancelled = any(way * p * left[f] < 0 and self._is_sum(f) for f, p in right.items())
            divisors |= set(right if op == "div" else ())
        found = Factors(_sorted(powers.items()), divisors)
        return (found, cancelled) if self._degree(found.powers) <= _MOST_DEGREE else (None, False)

    def spelt(self, factors: Factors) -> tuple[int, list[int]]:
        """The value as one fraction, and the further nodes that must not be 0."""
        above, below = ([(f, w * p) for f, p in factors.powers if w * p > 0] for w in (1, -1))
        value = self._plain("div", self._product(above), self._product(below))
        return value, [self._node(f) for f in sorted(factors.divisors - dict(below).keys())]

    def _of(self, node: int) -> Factors | None:
        op, _, param = self._g.nodes[node]
        if op == "complex" and param:
            return param
        return None if self._g.fallible[node] else Factors(((node, 1),), frozenset())

    def _is_sum(self, factor: int) -> bool:
        return self._g.nodes[factor][0] == "sum"

    def _degree(self, powers: Powers) -> int:
        return sum(abs(p) * (self._g.nodes[f][2][-1] if self._is_sum(f) else 1) for f, p in powers)

    def _depth(self, factor: int) -> int:
        return self._g.nodes[factor][2][-2] if self._is_sum(factor) else 0

    def _node(self, factor: int) -> int:
        if not self._is_sum(factor):
            return factor
        if factor not in self._sums:
            op, left, right, *_ = self._g.nodes[factor][2]
            self._sums[factor] = self._plain(op, self._product(left), self._product(right))
        return self._sums[factor]

    def _product(self, powers: Iterable[tuple[int, int]]) -> int:
        nodes = [node for f, p in powers for node in [self._node(f)] * p]
        return reduce(lambda a, b: self._plain("mul", a, b), nodes or [self._g.one])


def _sorted(powers: Iterable[tuple[int, int]]) -> Powers:
    return tuple(sorted((f, p) for f, p in powers if p))
