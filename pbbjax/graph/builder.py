"""Grows a graph. Each node is made once, in the simplest form that has exactly the same value."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from pbbjax.graph import exact, packed
from pbbjax.graph.nodes import Node, Program, downstream, needed_above
from pbbjax.graph.packed import WIDTH, Kind, NodeList, Packed
from pbbjax.graph.sharing import Places, Unlisted, key_of
from pbbjax.operations import STAIRCASES, WHOLE, having, table
from pbbjax.rounding import HUGE, around, past

_COMMUTATIVE = having(lambda op: op.commutes)
PARTIAL = having(lambda op: op.domain)  # these may give NaN or an infinity for finite operands
_ALWAYS_FINITE = WHOLE - STAIRCASES
_IEEE = table(lambda op: op.ieee)


class Builder:
    """Nodes are added and never changed. Every method returns a node.

    Attributes:
        numbers: The value of each node that is a constant, and None for the others.
        fallible: Whether each node may be NaN or infinite. Overflow does not count.
        wholes: For a real or imaginary part, the complex node that it was last taken from.
        systems: For `Program.systems`.
    """

    def __init__(self, n: int, nodes: Sequence[Node] = ()) -> None:
        """A graph of `n` variables, which starts with `nodes` in their places."""
        self.n = n
        self.nodes = NodeList()
        self.numbers: list[Any] = []
        self.fallible: list[bool] = []
        self.wholes: dict[int, int] = {}
        self.systems: list[Program] = []
        self._doubts: dict[Hashable, int] = {}
        self._known: dict[Any, int] = {}
        self._unlisted = Unlisted(self.nodes, self._known)
        if isinstance(nodes, NodeList) and len(nodes) >= packed.LARGE:
            self._adopt(nodes)
        else:
            for node in nodes or [("variable", (), j) for j in range(n)]:
                self.constant(node[2]) if node[0] == "constant" else self._shared(node)
            if nodes and len(self.nodes) < len(nodes):  # `extend` has made some node twice
                self._adopt(NodeList(nodes))
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    @staticmethod
    def extending(program: Program) -> "Builder":
        g = Builder(program.n, program.nodes)
        g.systems += program.systems
        return g

    def extend(self, nodes: Packed) -> None:
        """Many nodes, none of them constant. They are neither simplified nor shared."""
        self.nodes.extend_packed(nodes)
        self.numbers += itertools.repeat(None, len(nodes.kind))
        self.fallible += itertools.repeat(True, len(nodes.kind))

    def extend_if_new(self, nodes: Packed, fallible: list[bool]) -> bool:
        """Many nodes that `make` would not simplify, unless one of them would be shared."""
        if not self._unlisted.take(nodes):
            return False
        self.nodes.extend_packed(nodes)
        self.numbers += itertools.repeat(None, len(fallible))
        self.fallible += fallible
        return True

    def program(self, outputs: Sequence[int]) -> Program:
        program = Program.of(self.nodes, outputs, self.n)
        return replace(program, systems=tuple(self.systems)) if self.systems else program

    def constant(self, value: float) -> int:
        value = float(value)
        key = key_of(value)
        if key not in self._known:
            self._known[key] = len(self.nodes)
            self.nodes.append(("constant", (), value))
            self.numbers.append(value)
            self.fallible.append(not math.isfinite(value))
        return self._known[key]

    def constants(self, values: list[float]) -> list[int]:
        """`constant` for many that are finite and normal."""
        known, first = self._known, len(self.nodes)
        new = list(itertools.filterfalse(known.__contains__, dict.fromkeys(values)))
        known.update(zip(new, itertools.count(first)))
        places = np.arange(first, first + len(new), dtype=np.int32)
        operands, kind = places.repeat(WIDTH).reshape(-1, WIDTH), 0 * places
        nodes = Packed([Kind("constant", 0, None)], kind, operands, np.array(new))
        self.nodes.extend_packed(nodes)
        self.numbers += new
        self.fallible += [False] * len(new)
        return places.tolist() if len(new) == len(values) else list(map(known.__getitem__, values))

    def near(self, value: float) -> int:
        """A number, such as pi, that `value` misses by at most four ulps."""
        return self.make("between", param=around(value, 4))

    def rational(self, value: Fraction | int) -> int:
        """Two numbers that round to the same float must not become one node, so it is a sum."""
        nearest = self.constant(float(value))
        rest = value - Fraction(float(value))
        if float(rest) != rest:
            return self.add(nearest, self.near(float(rest)))
        return self.add(nearest, self.constant(float(rest)))

    def find(self, node: Node) -> int | None:
        """The place of a node, if it has been made."""
        return self._known.get(node)

    def holds(self, value: float) -> bool:
        """Whether a number other than 0 is one of the constants."""
        return value in self._known

    def maybe(self, *doubt: Hashable) -> int:
        """A condition that may or may not hold. It is one node only for one `doubt`."""
        return self.make("lt", self._open(doubt), self.zero)

    def unknown(self, *doubt: Hashable) -> int:
        """Any number or none, with any slopes. Those for different doubts may differ."""
        bottom = self.make("between", param=(-1.0, 1.0))
        return self.mul(self.div(self._open(doubt), bottom), self.add(self._all_variables, bottom))

    def undecided(self, *doubt: Hashable) -> int:
        """Like `maybe`, but it may also change with x."""
        return self.make("lt", self.unknown(*doubt), self.zero)

    def _open(self, doubt: Hashable) -> int:
        """A number of either sign. Equal nodes are equal numbers, so each has its own range."""
        radius = self._doubts.setdefault(doubt, len(self._doubts)) + 2.0
        return self.make("between", param=(-radius, radius))

    @cached_property
    def _all_variables(self) -> int:
        return self.total(range(self.n))

    def fresh(self) -> Hashable:
        """A doubt that is like no other."""
        return object()

    def mark(self, name: str, node: int, param: Any) -> int:
        """Wraps a node for a later rule to unwrap. No program holds the result."""
        return self._shared((name, (node,), param))

    def parts(self, node: int) -> tuple[int, ...]:
        """The real nodes that a number is made of. `Pairs` has two."""
        return (node,)

    def joined(self, *parts: int) -> int:
        """The number with these `parts`."""
        return parts[0]

    def make(self, op: str, *operands: int, param: Any = None) -> int:
        numbers = self.numbers
        if operands and numbers[operands[0]] is not None and numbers[operands[-1]] is not None:
            folded = self._fold(op, [numbers[x] for x in operands], param)
            if folded is not None:
                return folded
        if op in _REWRITES and (simpler := _REWRITES[op](self, *operands)) is not None:
            return simpler
        if op in _COMMUTATIVE and operands[0] > operands[1]:
            operands = (operands[1], operands[0], *operands[2:])
        return self._shared((op, operands, param))

    def add(self, a: int, b: int) -> int:
        return self.make("add", a, b)

    def sub(self, a: int, b: int) -> int:
        return self.make("sub", a, b)

    def mul(self, a: int, b: int) -> int:
        return self.make("mul", a, b)

    def div(self, a: int, b: int) -> int:
        return self.make("div", a, b)

    def power(self, x: int, exponent: Fraction | int) -> int:
        if exponent != int(exponent):
            return self.make("power", x, param=Fraction(exponent))
        if exponent < 0:
            return self.div(self.one, self.power(x, -exponent))
        if exponent > 2:
            return self.make("integer_pow", x, param=int(exponent))
        return self.one if exponent == 0 else x if exponent == 1 else self.make("square", x)

    def all(self, *conditions: int) -> int:
        return self._connected("and", self.one, conditions)

    def any(self, *conditions: int) -> int:
        return self._connected("or", self.zero, conditions)

    def is_finite(self, x: int) -> int:
        """The largest float counts as infinite, since intervals cannot tell the two apart."""
        return self.make("le", self.make("abs", x), self.constant(past(HUGE, 0)))

    def pairwise(self, combine: Callable[[int, int], int], terms: Iterable[int], empty: int) -> int:
        """`terms` combined in a balanced tree, which keeps both rounding and live values few."""
        stack: list[int] = []
        for count, term in enumerate(terms, 1):
            while count % 2 == 0:
                term, count = combine(stack.pop(), term), count // 2
            stack.append(term)
        return reduce(lambda later, earlier: combine(earlier, later), stack[::-1] or [empty])

    def total(self, terms: Iterable[int]) -> int:
        return self.pairwise(self.add, (x for x in terms if x != self.zero), self.zero)

    def copy(
        self, nodes: Sequence[Node], roots: Sequence[int], given: dict[int, int], joins: bool = True
    ) -> list[int]:
        """The `roots` of this or another graph, down to the nodes that are replaced as `given`.

        Those must cut off every variable. Where one is replaced by something that is not equal to
        it, the claim of a `join` above it is void: drop the `joins`, or see `branches.rejoined`.
        """
        done = dict(given)
        for i in needed_above(nodes, roots, given):
            op, operands, param = nodes[i]
            op, inner = op if joins or op != "join" else "select", (done[x] for x in operands)
            done[i] = (
                self.constant(param) if op == "constant" else self.make(op, *inner, param=param)
            )
        return [done[root] for root in roots]

    def signed(self, variable: int) -> int:
        """One that stands for a node. A variable at zero is +0.0; this may be -0.0 too."""
        return self.make("chain", self.make("between", param=(1.0, 1.0)), variable)

    def _connected(self, op: str, neutral: int, conditions: Iterable[int]) -> int:
        """Most conditions are `neutral`."""
        whole = neutral
        for condition in conditions:
            if condition != neutral:
                whole = self.make(op, whole, condition)
        return whole

    def _shared(self, node: Node) -> int:
        if node[0] in self._unlisted.ops:
            self._unlisted.reveal(node)
        place = self._known.setdefault(node, len(self.nodes))
        if place == len(self.nodes):
            self.nodes.append(node)
            self.numbers.append(None)
            self.fallible.append(self._may_fail(node))
        return place

    def _adopt(self, nodes: NodeList) -> None:
        """Starts with a large graph."""
        self.nodes, graph = nodes.copy(), nodes.packed()
        constants = np.flatnonzero(graph.has(["constant"]))
        values, numbers = graph.constants(constants), np.full(len(nodes), None)
        fallible = np.zeros(len(nodes), bool)
        numbers[constants], fallible[constants] = values, ~np.isfinite(values)
        self.numbers, self.fallible = numbers.tolist(), fallible.tolist()
        self._known = Places(self.nodes, graph)
        self._unlisted = Unlisted(self.nodes, self._known)
        safe = graph.has(["div"]) & ~np.isnan(graph.number[graph.operands[:, 1]])
        sources = np.flatnonzero((graph.has(PARTIAL) & ~safe) | fallible).tolist()
        for i in downstream(nodes, sources):
            self.fallible[i] = self.fallible[i] or self._may_fail(nodes[i])

    def _may_fail(self, node: Node) -> bool:
        op, operands, _ = node
        fallible = op in PARTIAL and not (op == "div" and self.numbers[operands[1]])
        for operand in () if op in _ALWAYS_FINITE else operands:
            fallible = fallible or self.fallible[operand]
        return fallible

    def _fold(self, op: str, values: list[Any], param: Any) -> int | None:
        """The constant that an operation on constants gives, if a float holds it exactly."""
        if None in values:
            return None
        if not all(map(math.isfinite, values)) or op == "neg":
            plain = op in _IEEE and len(values) < 3 - (op == "is_nan")
            return self.constant(_IEEE[op](*values)) if plain else None
        if op == "not" and values[0] in (0, 1):
            return self.constant(1 - values[0])
        value = exact.apply(op, param, [Fraction(x) for x in values])
        if value is None or abs(value) > HUGE or float(value) != value:
            return None
        return self.constant(float(value))


def _add(g: Builder, a: int, b: int) -> int | None:
    return a if g.numbers[b] == 0 else b if g.numbers[a] == 0 else None


def _sub(g: Builder, a: int, b: int) -> int | None:
    if a == b and not g.fallible[a]:
        return g.zero
    return a if g.numbers[b] == 0 else None


def _mul(g: Builder, a: int, b: int) -> int | None:
    if a == b:
        return g.make("square", a)
    factor, other = (g.numbers[a], b) if g.numbers[b] is None else (g.numbers[b], a)
    if factor == 0 and not g.fallible[other]:  # 0 * NaN stays undefined
        return g.zero
    return other if factor == 1 else g.make("neg", other) if factor == -1 else None


def _chain(g: Builder, a: int, b: int) -> int | None:
    """A product of the chain rule, in which 0 times anything is 0."""
    if g.numbers[a] == 0 or g.numbers[b] == 0:
        return g.zero
    return None if g.numbers[a] is None and g.numbers[b] is None and a != b else g.mul(a, b)


def _div(g: Builder, a: int, b: int) -> int | None:
    return a if g.numbers[b] == 1 else None


def _undone(op: str, g: Builder, a: int) -> int | None:
    """For an operation that is its own inverse."""
    return g.nodes[a][1][0] if g.nodes[a][0] == op else None


def _extreme(neutral: float, g: Builder, a: int, b: int) -> int | None:
    return a if g.numbers[b] == neutral or a == b else b if g.numbers[a] == neutral else None


def _connective(neutral: int, g: Builder, a: int, b: int) -> int | None:
    if 1 - neutral in (g.numbers[a], g.numbers[b]):
        return g.constant(1 - neutral)
    return _extreme(neutral, g, a, b)


def _pow(g: Builder, base: int, exponent: int, *minus_zero: int) -> int | None:
    value = g.numbers[exponent]
    return g.power(base, Fraction(value)) if value is not None and abs(value) <= 1024 else None


def _is_nan(g: Builder, a: int, *defined: int) -> int | None:
    if defined:
        return g.make("not", *defined)
    return None if g.fallible[a] else g.zero


def _eq(g: Builder, a: int, b: int, *defined: int) -> int | None:
    return g.make("not", g.make("is_nan", a)) if a == b and not defined else None


def _select(g: Builder, condition: int, no: int, yes: int, *steady: int) -> int | None:
    if g.numbers[condition] is not None:
        return yes if g.numbers[condition] else no
    return no if no == yes else None


_REWRITES: dict[str, Callable[..., int | None]] = {
    "add": _add,
    "sub": _sub,
    "mul": _mul,
    "chain": _chain,
    "div": _div,
    "neg": partial(_undone, "neg"),
    "not": partial(_undone, "not"),
    "max": partial(_extreme, -math.inf),
    "min": partial(_extreme, math.inf),
    "and": partial(_connective, 1),
    "or": partial(_connective, 0),
    "pow": _pow,
    "is_nan": _is_nan,
    "eq": _eq,
    "select": _select,
    "join": _select,
}
NOTABLE = 0.0, 1.0, -1.0, math.inf, -math.inf


def simplifies_notably(op: str) -> bool:
    """Whether an operation on floats is only rewritten for equal or `NOTABLE` operands."""
    plain = op not in _REWRITES and op not in _ALWAYS_FINITE
    return plain or op in ("add", "sub", "mul", "div", "max", "min")
