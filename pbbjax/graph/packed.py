"""A graph as arrays, so that a pass over a large one is a few operations of NumPy."""

import math
import sys
from collections.abc import Iterable, Sequence
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

Node = tuple[str, tuple[int, ...], Any]  # the operation, its operands and its parameter
LARGE = 4000  # nodes, from which on arrays are quicker than a loop in Python
WIDTH = 4  # operands, at most
_BLANK: Any = ("packed", None, None)
_MOST_ROUNDS = 48  # of dropping the nodes that nothing uses


class Kind(NamedTuple):
    """All that a node is, but for its operands. An ordinary constant has no parameter here."""

    op: str
    arity: int
    param: Any


class Packed(NamedTuple):
    kinds: list[Kind]
    kind: np.ndarray  # (N,), places in `kinds`
    operands: np.ndarray  # (N, WIDTH), filled up with the node itself
    number: np.ndarray  # (N,): the value of a constant that is finite and normal, else NaN

    def has(self, ops: Iterable[str]) -> np.ndarray:
        """Which nodes have one of these operations."""
        wanted = frozenset(ops)
        return np.array([kind.op in wanted for kind in self.kinds], bool)[self.kind]

    def arity(self) -> np.ndarray:
        return np.array([kind.arity for kind in self.kinds], int)[self.kind]

    def needed(self, roots: np.ndarray) -> np.ndarray | None:
        """A mask of the roots and all that they are computed from. None if that takes long."""
        count = int(roots.max(initial=0)) + 1
        operands, live = self.operands[:count], np.arange(len(self.kind)) < count
        users = np.bincount(operands[operands != np.arange(count)[:, None]], minlength=count)
        users[roots] += 1
        idle = np.flatnonzero(users == 0)
        for _ in range(_MOST_ROUNDS):
            if len(idle) == 0:
                return live
            live[idle], freed = False, operands[idle].ravel()
            np.subtract.at(users, freed, 1)
            idle = np.unique(freed[(users[freed] == 0) & live[freed]])
        return None

    def then(self, later: "Packed") -> "Packed":
        """With further nodes, whose operands count from the start of this."""
        places: dict[Any, int] = {}
        for i, kind in enumerate(self.kinds):
            places.setdefault(_key(kind), i)
        kinds = [*self.kinds, *(kind for kind in later.kinds if _key(kind) not in places)]
        for i, kind in enumerate(kinds[len(self.kinds) :], len(self.kinds)):
            places.setdefault(_key(kind), i)
        moved = np.array([places[_key(kind)] for kind in later.kinds], np.int32)[later.kind]
        arrays = zip(self[1:], (moved, *later[2:]), strict=True)
        return Packed(kinds, *map(np.concatenate, arrays))

    def take(self, kept: np.ndarray) -> "Packed":
        """Some nodes, in rising order and with all their operands, numbered afresh."""
        place = np.zeros(len(self.kind), np.int32)
        place[kept] = np.arange(len(kept))
        return Packed(self.kinds, self.kind[kept], place[self.operands[kept]], self.number[kept])

    def unpacked(self) -> list[Node]:
        ops, params = (np.fromiter((kind[i] for kind in self.kinds), object) for i in (0, 2))
        ops, params, arity = ops[self.kind], params[self.kind], self.arity()
        ordinary = ~np.isnan(self.number)
        params[ordinary] = self.number[ordinary]
        operands = np.empty(len(arity), object)
        operands.fill(())
        for count in range(1, WIDTH + 1):
            some = np.flatnonzero(arity == count)
            columns = self.operands[some, :count].T.tolist()
            operands[some] = np.fromiter(zip(*columns, strict=True), object, len(some))
        return list(zip(ops.tolist(), operands.tolist(), params.tolist(), strict=True))


class NodeList(list[Node]):
    """A list that only grows, and remembers its first nodes as arrays.

    Nodes that arrive as arrays mostly leave as arrays, so the list has blanks for them until
    `unpack` is called.
    """

    derived: int | None = None  # where the slopes of the earlier nodes start
    _packed: Packed | None = None
    _blanks: tuple[tuple[int, Packed], ...] = ()  # where each run starts, and its nodes

    def packed(self) -> Packed:
        known = self._packed
        if known is None:
            known = _pack(self, 0)
        elif (count := len(known.kind)) < len(self):
            known = known.then(_pack(self[count:], count))
        self._packed = known
        return known

    def extend_packed(self, later: Packed) -> None:
        self._packed = self.packed().then(later) if self else later
        self._blanks += ((len(self), later),)
        self.extend([_BLANK] * len(later.kind))

    def unpack(self) -> None:
        for start, some in self._blanks:
            self[start : start + len(some.kind)] = some.unpacked()
        self._blanks = ()

    def copy(self) -> "NodeList":
        self.unpack()
        other = NodeList(self)
        other._packed = self.packed() if len(self) >= LARGE else None
        return other

    def __getstate__(self) -> None:
        """A pickle holds the nodes once."""
        self.unpack()


def pack(nodes: Sequence[Node]) -> Packed:
    return nodes.packed() if isinstance(nodes, NodeList) else _pack(nodes, 0)


def first_derived(nodes: Sequence[Node]) -> int:
    return getattr(nodes, "derived", None) or len(nodes)


def unpack(nodes: Sequence[Node]) -> None:
    """Makes them fit to be walked one by one."""
    if isinstance(nodes, NodeList):
        nodes.unpack()


def _key(kind: Kind) -> Any:
    """The two zeros differ, and NaN is one constant."""
    return repr(kind.param) if kind.op == "constant" else kind


def _pack(nodes: Sequence[Node], first: int) -> Packed:
    count = len(nodes)
    ops, operands, params = (list(map(itemgetter(i), nodes)) for i in range(3))
    arity = np.fromiter(map(len, operands), np.int32, count)
    table = np.repeat(np.arange(first, first + count, dtype=np.int32)[:, None], WIDTH, axis=1)
    table[np.arange(WIDTH) < arity[:, None]] = np.fromiter(chain.from_iterable(operands), np.int32)

    codes = {op: i for i, op in enumerate(dict.fromkeys(ops))}
    code = np.fromiter(map(codes.__getitem__, ops), np.int32, count)
    param, number = np.fromiter(params, object, count), np.full(count, math.nan)
    constant = code == codes.get("constant", -1)
    number[constant] = param[constant]
    ordinary = (abs(number) >= sys.float_info.min) & np.isfinite(number)
    number[~ordinary], param[ordinary] = math.nan, None

    names = list(codes)
    plain, kind = np.unique(code * (WIDTH + 1) + arity, return_inverse=True)
    kinds = [Kind(names[each // (WIDTH + 1)], each % (WIDTH + 1), None) for each in plain.tolist()]
    places: dict[Any, int] = {}
    for i in np.flatnonzero(np.not_equal(param, None)).tolist():  # type: ignore[call-overload]
        own = Kind(ops[i], len(operands[i]), params[i])
        kind[i] = places.setdefault(_key(own), len(kinds))
        if kind[i] == len(kinds):
            kinds.append(own)
    return Packed(kinds, kind.astype(np.int32), table, number)
