"""The graph: a list of scalar operations on real numbers, in which equal expressions are one node.

A node is known by its place in the list, and comes after its operands. A condition is 0 or 1, and
an integer is a whole number. As in floating point, an operation outside its domain gives NaN.
`pbbjax.operations` has the record of each operation.
"""

import hashlib
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pbbjax.graph import packed
from pbbjax.graph.packed import Node as Node
from pbbjax.graph.packed import NodeList
from pbbjax.operations import STAIRCASES

_SMALL_PART = 32  # one in so many nodes


def names(text: str) -> frozenset[str]:
    """The set of names in a text."""
    return frozenset(text.split())


def needed(nodes: Sequence[Node], roots: Iterable[int]) -> list[int]:
    """The roots and all that they are computed from, operands first."""
    live, found = bytearray(len(nodes)), []
    for root in roots:
        live[root] = 1
    previous, node = live.rfind, len(nodes)
    while node:
        node = node - 1 if live[node - 1] else previous(1, 0, node)
        if node < 0:
            break
        found.append(node)
        for operand in nodes[node][1]:
            live[operand] = 1
    return found[::-1]


def needed_above(nodes: Sequence[Node], roots: Iterable[int], given: Container[int]) -> list[int]:
    """`needed`, without the `given` nodes and what only they need."""
    found, pending = set[int](), list(roots)
    while pending:
        if (node := pending.pop()) not in given and node not in found:
            found.add(node)
            pending += nodes[node][1]
    return sorted(found)


def few_needed(nodes: Sequence[Node], roots: Sequence[int]) -> list[int] | None:
    """`needed`, unless that is a large graph. Only then are arrays of all the nodes worthwhile."""
    if len(nodes) < packed.LARGE:
        return needed(nodes, roots)
    found = set(roots)
    pending, most = list(found), min(packed.LARGE, len(nodes) // _SMALL_PART)
    while pending and len(found) <= most:
        new = set(nodes[pending.pop()][1]) - found
        found |= new
        pending += new
    return None if pending else sorted(found)


def needed_mask(nodes: Sequence[Node], roots: Sequence[int]) -> np.ndarray:
    """`needed`, for a large part of a large graph."""
    return packed.pack(nodes).needed(np.array(roots, int))


def downstream(nodes: Sequence[Node], sources: Iterable[int]) -> list[int]:
    """The sources and all that is computed from them, operands first."""
    found = set(sources)
    for i in range(min(found, default=len(nodes)), len(nodes)):
        if not found.isdisjoint(nodes[i][1]):
            found.add(i)
    return sorted(found)


def supports(nodes: Sequence[Node]) -> list[int]:
    """For each node, the variables that it may depend on, as the bits of an integer."""
    masks: list[int] = []
    for op, operands, param in nodes:
        mask = 1 << param if op == "variable" else 0
        for operand in operands:
            mask = masks[operand] if mask == 0 else mask | masks[operand]
        masks.append(mask)
    return masks


def has_roots(nodes: Sequence[Node]) -> bool:
    """Whether it solves equations, whose bundles neither templates nor relaxations can hold."""
    if len(nodes) < packed.LARGE:
        return any(op == "bundle" for op, _, _ in nodes)
    graph = packed.pack(nodes)
    return any(kind.op == "bundle" for kind in graph.kinds) and bool(graph.has(["bundle"]).any())


def members(mask: int) -> list[int]:
    """The variables in one of `supports`."""
    return [j for j, bit in enumerate(bin(mask)[:1:-1]) if bit == "1"]


@dataclass(frozen=True, eq=False)
class Program:
    """A function from `n` variables, which are the first nodes, to one row per output."""

    nodes: NodeList  # never added to
    outputs: tuple[int, ...]
    n: int
    # Some symmetric linear systems that it may solve. The rows of each are its solution, its
    # right-hand side and its matrix.
    systems: tuple["Program", ...] = ()

    @staticmethod
    def of(nodes: Sequence[Node], outputs: Sequence[int], n: int) -> "Program":
        """The program with only those of `nodes` that its outputs need."""
        roots = [*range(n), *outputs]
        kept: Any = few_needed(nodes, roots)
        if kept is None:
            kept = np.flatnonzero(needed_mask(nodes, roots))
        if len(kept) == len(nodes):
            return Program(
                nodes.copy() if isinstance(nodes, NodeList) else NodeList(nodes), tuple(outputs), n
            )
        if isinstance(kept, np.ndarray):
            some = NodeList()
            some.extend_packed(packed.pack(nodes).take(kept))
            return Program(some, tuple(np.searchsorted(kept, outputs).tolist()), n)
        place = {old: new for new, old in enumerate(kept)}.__getitem__
        moved = (
            (op, tuple(map(place, operands)), param)
            for op, operands, param in map(nodes.__getitem__, kept)
        )
        return Program(NodeList(moved), tuple(map(place, outputs)), n)

    @property
    def rows(self) -> int:
        return len(self.outputs)

    @cached_property
    def digest(self) -> str:
        """Equal for two programs only if they are the same."""
        if len(self.nodes) < packed.LARGE:
            return self.written_digest
        graph = packed.pack(self.nodes)
        count, first = len(graph.kind), np.full(len(graph.kinds), len(graph.kind))
        np.minimum.at(first, graph.kind, np.arange(count))
        kinds = [graph.kinds[i] for i in np.argsort(first) if first[i] < count]
        digest = hashlib.sha256(repr((self.outputs, self.n, kinds)).encode())
        number = np.where(np.isnan(graph.number), 0, graph.number).astype("<f8")
        for array in (first.astype("<i4").take(graph.kind), graph.operands.astype("<i4"), number):
            digest.update(array.ravel().data)
        return digest.hexdigest()

    @cached_property
    def written_digest(self) -> str:
        """Likewise, from its text. That takes longer, and studies store it."""
        digest = hashlib.sha256(repr((self.outputs, self.n)).encode())
        for start in range(0, len(self.nodes), 4096):
            digest.update(repr(tuple(self.nodes[start : start + 4096])).encode())
        return digest.hexdigest()

    @cached_property
    def rounds(self) -> bool:
        """Whether it rounds to whole numbers or tests equality, where one ulp makes a jump."""
        return self.has(STAIRCASES | names("eq mod rem whole"))

    @cached_property
    def size(self) -> int:
        """About the operations of one evaluation, with those that it takes to solve equations."""
        roots = (node for node in self.nodes if node[0] == "root") if self.has(["root"]) else ()
        solved = {(operands, param[0]) for _, operands, param in roots}
        return len(self.nodes) + sum(equations.size for _, equations in solved)

    def has(self, ops: Iterable[str]) -> bool:
        return not self.operations.keys().isdisjoint(ops)

    @cached_property
    def operations(self) -> Counter[str]:
        """How often each occurs."""
        if len(self.nodes) < packed.LARGE:
            return Counter(op for op, _, _ in self.nodes)
        graph, counts = self.nodes.packed(), Counter[str]()
        for kind, count in zip(graph.kinds, np.bincount(graph.kind).tolist(), strict=False):
            counts[kind.op] += count
        return +counts

    @cached_property
    def divides(self) -> bool:
        """Whether some divisor is no constant."""
        if not self.has(["div"]):
            return False
        graph = self.nodes.packed()
        return not graph.has(["constant"])[graph.operands[graph.has(["div"]), 1]].all()
