"""Products and quotients as powers of their factors, so that equal factors can cancel.

Regrouping a product changes nothing, even with zeros and infinities in it. Cancelling a factor d
does: the product was NaN where d is 0 or not finite. So `0 * (d / d)` is subtracted again.

Two further rules, with switches of their own, find more to cancel. `common_zeros` takes `u - v` out
of `f(u) - f(v)`, where each of its zeros is one across the fraction's line too, so that no point
becomes undefined. `x_log_x` makes one factor of `z log z`, which is undefined at the same z.
"""

import math
from collections import Counter
from fractions import Fraction
from functools import reduce

from pbbjax.graph import switches
from pbbjax.graph.builder import Builder
from pbbjax.graph.partials import edges
from pbbjax.operations import having

Powers = dict[int, int]  # the exponent of each factor
_MOST_FACTORS, _HIGHEST_DIFFERENCE = 16, 8
_THROUGH_ZERO = having(lambda op: op.chords)


class Products:
    """Follows a growing graph."""

    def __init__(self, g: Builder) -> None:
        self._g = g
        self._powers: dict[int, Powers] = {}
        self._cancelled: dict[int, frozenset[int]] = {}

    def simplest(self, node: int) -> int:
        """A node with the same value and the same domain."""
        g, parts = self._g, self._operands(node)
        terms = [(x, k * power) for part, k in parts for x, power in self._of(part).items()]
        if not 0 < len(terms) <= _MOST_FACTORS:
            return node
        terms = self._with_common_zeros(terms)
        cancelled = self._opposed(terms)
        guards = cancelled.union(*(self._cancelled.get(part, ()) for part, _ in parts))
        powers = _summed(terms)
        if bounded := self._with_bounded_logarithm(powers):
            powers = bounded
        if cancelled or bounded:
            node = self._product(powers)
            for x in sorted(guards):
                node = g.sub(node, g.mul(g.zero, g.div(x, x)))
        if g.numbers[node] is None and node not in powers:
            self._powers[node], self._cancelled[node] = powers, guards
        return node

    def _operands(self, node: int) -> list[tuple[int, int]]:
        g = self._g
        op, operands, param = g.nodes[node]
        numbers = (g.numbers[x] for x in operands)
        if any(c is not None and not 0 < abs(c) < math.inf for c in numbers):
            return []
        if op in ("mul", "div"):
            return [(operands[0], 1), (operands[1], 1 if op == "mul" else -1)]
        if op == "neg":
            return [(operands[0], 1), (g.constant(-1), 1)]
        return [(operands[0], param or 2)] if op in ("square", "integer_pow") else []

    def _of(self, node: int) -> Powers:
        return self._powers.get(node, {node: 1})

    def _varies(self, node: int) -> bool:
        return self._g.nodes[node][0] not in ("constant", "between")

    def _opposed(self, terms: list[tuple[int, int]]) -> frozenset[int]:
        above, below = ({x for x, k in terms if k * way > 0} for way in (1, -1))
        return frozenset(filter(self._varies, above & below))

    def _product(self, powers: Powers) -> int:
        g = self._g
        above, below = (
            reduce(g.mul, [g.power(x, k * way) for x, k in powers.items() if k * way > 0], g.one)
            for way in (1, -1)
        )
        return g.div(above, below)

    def _with_common_zeros(self, terms: list[tuple[int, int]]) -> list[tuple[int, int]]:
        """Parts a factor in two where all its zeros are zeros across the fraction's line too."""
        if all(k > 0 or not self._varies(x) for x, k in terms):
            return terms
        zeros = {x: self._zeros(x) for x, _ in terms}
        parted = []
        for x, k in terms:
            across = {z for y, j in terms if j * k < 0 for z in (y, *zeros[y])}
            varying = [(z, j) for z, j in zeros[x].items() if self._varies(z)]
            opposed = any(y == x and j * k < 0 for y, j in terms)
            common = varying and not opposed and all(z in across and j > 0 for z, j in varying)
            if common and switches.applies("common_zeros"):
                parted += [(z, j * k) for z, j in (*zeros[x].items(), self._rest(x))]
            else:
                parted.append((x, k))
        return parted

    def _ends(self, node: int) -> tuple[str, int, int] | None:
        """f, u and v, if the node is `f(u) - f(v)` for a function that `_rest` knows."""
        g = self._g
        op, operands, _ = g.nodes[node]
        inner = [g.nodes[x] for x in operands]
        if op == "log" and inner[0][0] == "div":
            return op, *inner[0][1]  # type: ignore[return-value]
        if op in _THROUGH_ZERO or op == "sin":
            return None if g.fallible[operands[0]] else (op, operands[0], g.zero)
        if op != "sub":
            return None
        (f, u, first), (h, v, second) = inner
        if f == h == "log":
            return f, u[0], v[0]
        if g.fallible[node]:
            return None
        if {f, h} <= {"exp", "constant"} and {first, second} <= {None, 1} and f + h != "expexp":
            return "exp", *(x[0] if x else g.zero for x in (u, v))  # type: ignore[return-value]
        if f == h and f in ("square", "integer_pow") and first == second:
            return (f, u[0], v[0]) if (first or 2) <= _HIGHEST_DIFFERENCE else None
        return None

    def _zeros(self, node: int) -> Powers:
        """The factors of `u - v`, where the node is `f(u) - f(v)` or `u - v` itself."""
        g, (op, operands, _) = self._g, self._g.nodes[node]
        u, v = ends[1:] if (ends := self._ends(node)) else operands if op == "sub" else (0, 0)
        if u == v:
            return {}
        swapped = u == g.zero or (v != g.zero and u > v)
        u, v = (v, u) if swapped else (u, v)
        apart = g.sub(u, v)  # its factors would be defined where one that cancelled is 0
        factors = {apart: 1} if self._cancelled.get(apart) else self._of(apart)
        powers = _summed([*factors.items(), (g.constant(-1), swapped)])
        return {} if powers == {node: 1} else powers

    def _rest(self, node: int) -> tuple[int, int]:
        """The node over its `_zeros`, as a power of one that has a finite enclosure around them."""
        g = self._g
        if (ends := self._ends(node)) is None:
            return g.one, 1
        op, u, v = ends
        if op == "sin":
            return g.make("sinc", g.mul(u, g.near(1 / math.pi)), param=0), 1
        if op in ("square", "integer_pow"):
            order = g.nodes[g.nodes[node][1][0]][2] or 2
            terms = (g.mul(g.power(u, k), g.power(v, order - 1 - k)) for k in range(order))
            return g.total(terms), 1
        if op == "log":
            return self._log_mean(u, v, g.nodes[node][0] == "log"), -1
        # A chord's slope lies between those at its ends.
        slopes = (g.one if x == g.zero else edges(g, g.make(op, x), False)[0][1] for x in (u, v))
        return self._clipped(g.div(node, g.sub(u, v)), *slopes), 1

    def _log_mean(self, u: int, v: int, any_sign: bool) -> int:
        """`(u - v) / log(u / v)`, by a formula that is smooth where u = v."""
        g = self._g
        w = g.sub(g.one, g.div(g.constant(2), g.add(g.one, g.div(u, v))))
        ratio = g.make("atanh_ratio", g.make("square", w), param=0)
        mean = g.div(g.mul(g.constant(0.5), g.add(u, v)), ratio)
        return mean if any_sign else g.add(mean, g.mul(g.zero, g.power(u, Fraction(1, 2))))

    def _clipped(self, x: int, a: int, b: int) -> int:
        g = self._g
        return g.make("min", g.make("max", x, g.make("min", a, b)), g.make("max", a, b))

    def _with_bounded_logarithm(self, powers: Powers) -> Powers | None:
        """`z log z` becomes one factor, which has a limit at 0."""
        g = self._g
        for x, k in powers.items():
            op, operands, _ = g.nodes[x]
            if op in ("log", "log2") and k > 0:
                z, own = operands[0], self._of(operands[0])
                shared = [0 < j <= powers.get(y, 0) for y, j in own.items() if self._varies(y)]
                if shared and all(shared) and switches.applies("x_log_x"):
                    taken = [(x, -1), *((y, -j) for y, j in own.items())]
                    base = [(g.near(math.log(2)), -1)] * (op == "log2")
                    return _summed([*powers.items(), *taken, *base, (g.make("x_log_x", z), 1)])
        return None


def _summed(terms: list[tuple[int, int]]) -> Powers:
    total: Counter[int] = Counter()
    for x, k in terms:
        total[x] += k
    return {x: k for x, k in total.items() if k}
