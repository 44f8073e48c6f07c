"""Finds equal nodes among those that a builder has as arrays, mostly without listing them."""

import itertools
from typing import Any

import numpy as np

from pbbjax.graph.packed import Node, NodeList, Packed
from pbbjax.graph.reaching import distinct

_MOST_SEARCHES = 200  # which take about as long as listing the nodes


class Places(dict[Any, int]):
    """Of the nodes of a builder that starts with a large graph, which mostly adds only a few.

    It searches the arrays for those, and lists all nodes only once that has happened often.
    """

    def __init__(self, nodes: NodeList, graph: Packed) -> None:
        self._nodes, self._graph, self._searches = nodes, graph, 0
        self._ops = {kind.op for kind in graph.kinds}
        odd = np.flatnonzero(graph.has(["constant"]) & np.isnan(graph.number))
        self.update(zip(map(key_of, graph.constants(odd)), odd.tolist(), strict=True))

    def __contains__(self, key: Any) -> bool:
        """Of a constant."""
        if self._ops and isinstance(key, float) and not super().__contains__(key):
            places = np.flatnonzero(self._graph.number == key)
            self._note(key, int(places[-1]) if len(places) else None)
        return super().__contains__(key)

    def setdefault(self, node: Node, place: int) -> int:  # type: ignore[override]
        might_be_there = node[0] in self._ops and max(node[1], default=0) < len(self._graph.kind)
        if might_be_there and not super().__contains__(node):
            self._note(node, self._graph.find(node))
        return super().setdefault(node, place)

    def _note(self, key: Any, place: int | None) -> None:
        self._searches += 1
        if place is not None:
            self[key] = place
        if self._searches > _MOST_SEARCHES:
            nodes = self._nodes[: len(self._graph.kind)]
            keys = (key_of(node[2]) if node[0] == "constant" else node for node in nodes)
            self.update(zip(keys, itertools.count()))
            self._ops = set()


def key_of(value: float) -> Any:
    """Of a constant. It parts the zeros, and joins the NaNs."""
    return value if value and value == value else repr(value)


class Unlisted:
    """The nodes that a builder was given as arrays, and that are not among its `known` ones yet.

    A node is surely new if one of its operands has no user. Only another one needs the list.
    """

    def __init__(self, nodes: NodeList, known: dict[Any, int]) -> None:
        self.ops: set[str] = set()
        self._nodes, self._known = nodes, known
        self._runs: list[tuple[int, Packed]] = []
        self._used = bytearray()  # for each node, whether one of these first nodes uses it

    def take(self, later: Packed) -> bool:
        """Notes further nodes of one or two operands, unless two nodes would then be equal."""
        first = len(self._nodes)
        for part in self._nodes.packed_since(len(self._used)):
            self._note(part)
        a, b = later.operands[:, :2].T
        used = np.frombuffer(self._used, bool)
        new = (a >= first) | ((b >= first) & (later.arity() == 2))
        new |= ~used.take(a, mode="clip") | (~used.take(b, mode="clip") & (b < first))
        del used  # a view keeps the bytes from growing
        if not new.all():
            self._list()
            if not self._known.keys().isdisjoint(later.rows(np.flatnonzero(~new)).unpacked()):
                return False
        size, second = first + len(a), np.where(later.arity() == 2, b, a)
        keys = (later.kind.astype(np.int64) * size + a) * size + second
        if len(distinct(keys)) < len(keys):
            return False
        self._note(later)
        self._runs.append((first, later))
        self.ops.update(kind.op for kind in later.kinds)
        return True

    def reveal(self, node: Node) -> None:
        """Afterwards the node is known, if there is one like it."""
        used = self._used
        if all(x < len(used) and used[x] for x in node[1]):
            self._list()

    def _note(self, part: Packed) -> None:
        own = np.arange(len(self._used), len(self._used) + len(part.kind))
        self._used += bytes(len(own))
        np.frombuffer(self._used, bool)[part.operands[part.operands != own[:, None]]] = True

    def _list(self) -> None:
        for first, run in self._runs:
            self._known.update(zip(run.unpacked(), itertools.count(first)))
        self._runs, self.ops = [], set()
