"""A graph as arrays, so that a pass over a large one is a few operations of NumPy."""

import bisect
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, repeat
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from pbbjax.graph import reaching

Node = tuple[str, tuple[int, ...], Any]  # the operation, its operands and its parameter
LARGE = 4000  # nodes, from which on arrays are quicker than a loop in Python
WIDTH = 4  # operands, at most
_BLANK: Any = ("packed", None, None)
_SINGLE_READS = 16  # a graph is unpacked once one in so many of its nodes has been read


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
        return np.array([kind.op in wanted for kind in self.kinds], bool).take(self.kind)

    def arity(self) -> np.ndarray:
        return np.array([kind.arity for kind in self.kinds], np.int8).take(self.kind)

    def needed(self, roots: np.ndarray) -> np.ndarray:
        """A mask of the roots and all that they are computed from."""
        count, mask = int(roots.max(initial=0)) + 1, np.zeros(len(self.kind), bool)
        mask[:count] = reaching.needed(0, self.operands[:count], roots)
        return mask

    def constants(self, places: np.ndarray) -> list[float]:
        """The values of some nodes that are constants."""
        own = np.array([x.param if x.op == "constant" else None for x in self.kinds], float)
        number = self.number[places]
        return np.where(np.isnan(number), own[self.kind[places]], number).tolist()

    def node(self, i: int) -> Node:
        (op, arity, param), number = self.kinds[self.kind[i]], self.number.item(i)
        return op, tuple(self.operands[i, :arity].tolist()), param if math.isnan(number) else number

    def find(self, node: Node) -> int | None:
        """The last place of a node that is no constant."""
        op, operands, param = node
        kinds = [i for i, kind in enumerate(self.kinds) if kind == (op, len(operands), param)]
        if not kinds:
            return None
        start = max(operands, default=0)
        places = start + np.flatnonzero(np.isin(self.kind[start:], kinds))
        for j, operand in enumerate(operands):
            places = places[self.operands[:, j].take(places) == operand]
        return int(places[-1]) if len(places) else None

    def rows(self, which: Any) -> "Packed":
        """Some nodes, with their operands as they are."""
        return Packed(self.kinds, *(array[which] for array in self[1:]))

    def take(self, kept: np.ndarray) -> "Packed":
        """Some nodes, in rising order and with all their operands, numbered afresh."""
        place = np.zeros(len(self.kind), np.int32)
        place[kept] = np.arange(len(kept))
        operands = place.take(self.operands.take(kept, axis=0))
        return Packed(self.kinds, self.kind.take(kept), operands, self.number.take(kept))

    def unpacked(self) -> list[Node]:
        ops, params = (np.fromiter((kind[i] for kind in self.kinds), object) for i in (0, 2))
        ops, params, arity = ops[self.kind], params[self.kind], self.arity()
        ordinary = ~np.isnan(self.number)
        params[ordinary] = self.number[ordinary]
        if len(arity) and 0 < arity.min() == arity.max():
            tuples = zip(*self.operands.T[: arity[0]].tolist(), strict=True)
            return list(zip(ops.tolist(), tuples, params.tolist(), strict=True))
        operands = np.empty(len(arity), object)
        operands.fill(())
        for count in range(1, WIDTH + 1):
            some = np.flatnonzero(arity == count)
            columns = [self.operands[:, j].take(some).tolist() for j in range(count)]
            operands[some] = np.fromiter(zip(*columns, strict=True), object, len(some))
        return list(zip(ops.tolist(), operands.tolist(), params.tolist(), strict=True))


class NodeList(list[Node]):
    """A list that only grows, and remembers its first nodes as arrays."""

    derived: int | None = None  # where the slopes and conditions of the earlier nodes start
    waiting = False  # whether they can only be summed once all the earlier ones are known
    _parts: tuple[Packed, ...] = ()
    _covered = 0  # nodes, by those
    _blanks: tuple[tuple[int, Packed], ...] = ()  # where each run starts, and its nodes
    _reads = 0

    def packed(self) -> Packed:
        self._pack_the_rest()
        if len(self._parts) != 1:
            self._parts = (_joined(self._parts) if self._parts else pack_from([], 0),)
        return self._parts[0]

    def packed_since(self, start: int) -> list[Packed]:
        """The nodes from `start` on, in runs. Time goes with their number."""
        self._pack_the_rest()
        found, wanted = list[Packed](), len(self) - start
        for part in reversed(self._parts):
            if wanted <= 0:
                break
            found.append(part.rows(slice(-wanted, None)))
            wanted -= len(part.kind)
        return found[::-1]

    def extend_packed(self, later: Packed) -> None:
        self._pack_the_rest()
        self._parts += (later,)
        self._covered += len(later.kind)
        self._blanks += ((len(self), later),)
        self.__class__ = _WithBlanks
        self.extend(repeat(_BLANK, len(later.kind)))

    def unpack(self) -> None:
        for start, some in self._blanks:
            self[start : start + len(some.kind)] = some.unpacked()
        self.__class__, self._blanks = NodeList, ()

    def copy(self) -> "NodeList":
        other = type(self)(list.copy(self))
        if len(self) >= LARGE:
            self.packed()
        other._parts, other._covered, other._blanks = self._parts, self._covered, self._blanks
        return other

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        """A pickle holds the nodes once."""
        return NodeList, (list(self),)

    def _pack_the_rest(self) -> None:
        if (count := self._covered) < len(self):
            self._parts += (pack_from(list.__getitem__(self, slice(count, None)), count),)
            self._covered = len(self)


def _unpacking(method: Callable[..., Any]) -> Any:
    """A method of lists that reads all their items."""

    def unpacking(*arguments: Any) -> Any:
        for argument in arguments:
            if isinstance(argument, NodeList):
                argument.unpack()
        return method(*arguments)

    return unpacking


class _WithBlanks(NodeList):
    """What a `NodeList` is while it has some nodes only as arrays, as most never leave that form.

    Walking it fills in the blanks. It then is a `NodeList` again, and as quick to read as any list.
    """

    def __getitem__(self, i: Any) -> Any:
        blanks, found = self._blanks, list.__getitem__(self, i)
        if found is not _BLANK and not isinstance(i, slice):
            return found
        self._reads += 1
        if isinstance(i, slice) or self._reads * _SINGLE_READS > len(self):
            self.unpack()
            return list.__getitem__(self, i)
        i %= len(self)
        start, some = blanks[bisect.bisect(blanks, i, key=itemgetter(0)) - 1]
        self[i] = node = some.node(i - start)
        return node

    __iter__, __reversed__ = _unpacking(list.__iter__), _unpacking(list.__reversed__)
    __eq__, __ne__ = _unpacking(list.__eq__), _unpacking(list.__ne__)
    __add__, __radd__ = _unpacking(list.__add__), _unpacking(lambda nodes, other: other + nodes)
    __contains__, __repr__ = _unpacking(list.__contains__), _unpacking(list.__repr__)
    index, count = _unpacking(list.index), _unpacking(list.count)


def pack(nodes: Sequence[Node]) -> Packed:
    return nodes.packed() if isinstance(nodes, NodeList) else pack_from(nodes, 0)


def first_derived(nodes: Sequence[Node]) -> int:
    return getattr(nodes, "derived", None) or len(nodes)


def _joined(parts: Sequence[Packed]) -> Packed:
    """The operands of each part count from the start of the first."""
    places: dict[Any, int] = {}
    kinds, moved = list[Kind](), []
    for part in parts:
        for kind in part.kinds:
            if places.setdefault(_key(kind), len(kinds)) == len(kinds):
                kinds.append(kind)
        moved.append(np.array([places[_key(x)] for x in part.kinds], np.int32).take(part.kind))
    operands = np.concatenate([part.operands for part in parts], dtype=np.int32)
    return Packed(kinds, np.concatenate(moved), operands, np.concatenate([x.number for x in parts]))


def _key(kind: Kind) -> Any:
    """The two zeros differ, and NaN is one constant."""
    return repr(kind.param) if kind.op == "constant" else kind


def pack_from(nodes: Sequence[Node], first: int) -> Packed:
    """Some nodes, of which the first has this place in its graph."""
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
