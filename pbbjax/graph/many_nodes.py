"""Makes the nodes of a map or of a product of matrices with NumPy.

The graph is the very one that `Builder.make` would give. So whatever it might simplify or share is
left to it, and only runs of plain new nodes are added as arrays.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import repeat

import numpy as np

from pbbjax.graph.builder import NOTABLE, PARTIAL, Builder, simplifies_notably
from pbbjax.graph.packed import WIDTH, Kind, Packed
from pbbjax.operations import OPERATIONS
from pbbjax.rounding.limits import TINY

MANY = 256  # nodes, from which on arrays are quicker
_RUN = 16_384  # nodes; if one of them exists already, they are all made one by one
_VARYING, _NOTABLE, _ORDINARY = range(3)
_CLASSES = {None: _VARYING} | dict.fromkeys(NOTABLE, _NOTABLE)


def constants(g: Builder, numbers: np.ndarray) -> np.ndarray:
    """Of a vector of floats."""

    def at_once(some: np.ndarray) -> np.ndarray:
        return np.array(g.constants(some.tolist()))

    ordinary = np.isfinite(numbers) & (abs(numbers) >= TINY)
    return _by_runs(ordinary, 1, at_once, g.constant, numbers)


def elementwise(g: Builder, op: str, *operands: np.ndarray) -> np.ndarray:
    """An operation on floats, for vectors of nodes."""
    if op == "mul" and np.array_equal(operands[0], operands[1]):
        varying = (_classes(g, operands[0]) == _VARYING).all()
        op, operands = ("square", operands[:1]) if varying else (op, operands)
    classes = np.array([_classes(g, x) for x in operands])
    plain = (classes == _VARYING).any(axis=0) & (classes != _NOTABLE).all(axis=0)
    if len(operands) == 2:
        plain &= operands[0] != operands[1]
    plain &= len(operands) <= 2 and simplifies_notably(op)

    def at_once(*some: np.ndarray) -> np.ndarray | None:
        fallible = np.any([_fallible(g, x) for x in some], axis=0)
        if op == "div":
            fallible |= _classes(g, some[1]) == _VARYING
        else:
            fallible |= op in PARTIAL
        table = np.sort(some, axis=0) if OPERATIONS[op].commutes else np.array(some)
        kind = np.zeros(len(fallible), np.int32)
        return _added(g, [Kind(op, len(some), None)], kind, table.T, fallible)

    return _by_runs(plain, 1, at_once, lambda *nodes: g.make(op, *nodes), *operands)


def dots(g: Builder, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`(R, C)`: the sums of products of `rows` `(R, L)` with `columns` `(C, L)`."""
    length, shape = rows.shape[1], (len(rows), len(columns))
    classes = [_classes(g, side) for side in (rows, columns)]
    fallible = [_fallible(g, side) for side in (rows, columns)]
    zero = [side == g.zero for side in (rows, columns)]
    # One side must be all ordinary constants or all varying, and the other all varying.
    varying = [(side == _VARYING).all(axis=1) for side in classes]
    usable = [(side != _NOTABLE).all(axis=1) for side in classes]
    plain = np.outer(varying[0], usable[1]) | np.outer(usable[0], varying[1])
    row, column = np.indices(shape).reshape(2, -1)

    def at_once(row: np.ndarray, column: np.ndarray) -> np.ndarray | None:
        a, b, fails = rows[row], columns[column], fallible[0][row] | fallible[1][column]
        if (a == b).any() or not (fails == fails[:, :1]).all():
            return None
        leaves, sums = _tree(length)
        table = np.empty((len(a), 2 * length - 1, 2), int)
        table[:] = sums + (len(g.nodes) + len(sums) * np.arange(len(a)))[:, None, None]
        table[:, leaves, 0], table[:, leaves, 1] = np.minimum(a, b), np.maximum(a, b)
        kind = np.ones(table.shape[:2], np.int32)
        kind[:, leaves] = 0
        kinds, fails = [Kind("mul", 2, None), Kind("add", 2, None)], fails[:, 0].repeat(len(sums))
        made = _added(g, kinds, kind.ravel(), table.reshape(-1, 2), fails)
        return None if made is None else made[len(sums) - 1 :: len(sums)]

    def one(i: int, j: int) -> int:
        counts = ~((zero[0][i] & ~fallible[1][j]) | (zero[1][j] & ~fallible[0][i]))
        return g.total(map(g.mul, rows[i, counts].tolist(), columns[j, counts].tolist()))

    return _by_runs(plain.ravel(), 2 * length - 1, at_once, one, row, column).reshape(shape)


@cache
def _tree(length: int) -> tuple[np.ndarray, np.ndarray]:
    """In the order of `Builder.total`: the places of the terms, and the operands of each place."""
    leaves, operands = list[int](), list[tuple[int, int]]()

    def terms() -> Iterator[int]:
        for _ in range(length):
            leaves.append(add(0, 0))
            yield leaves[-1]

    def add(a: int, b: int) -> int:
        operands.append((a, b))
        return len(operands) - 1

    Builder(0).pairwise(add, terms(), 0)
    return np.array(leaves), np.array(operands)


def _by_runs(
    plain: np.ndarray,
    size: int,
    at_once: Callable[..., np.ndarray | None],
    one: Callable[..., int],
    *columns: np.ndarray,
) -> np.ndarray:
    """A node for each entry of the `columns`, in their order. Each takes `size` nodes to make."""
    made, done, most = np.empty(len(plain), np.int64), 0, math.ceil(_RUN / size)

    def singly(stop: int) -> None:
        made[done:stop] = list(map(one, *(column[done:stop].tolist() for column in columns)))

    runs = np.flatnonzero(np.diff(plain, prepend=False, append=False)).reshape(-1, 2)
    for first, last in runs[(runs[:, 1] - runs[:, 0]) * size >= MANY].tolist():
        for start in range(first, last, most):
            singly(start)
            done, stop = start, min(start + most, last)
            if (found := at_once(*(column[start:stop] for column in columns))) is not None:
                made[start:stop], done = found, stop
    singly(len(plain))
    return made


def _added(
    g: Builder, kinds: list[Kind], kind: np.ndarray, operands: np.ndarray, fallible: np.ndarray
) -> np.ndarray | None:
    places = len(g.nodes) + np.arange(len(kind), dtype=np.int32)
    table = places.repeat(WIDTH).reshape(-1, WIDTH)
    table[:, : operands.shape[1]] = operands
    nodes = Packed(kinds, kind, table, np.broadcast_to(np.nan, len(kind)))
    return places if g.extend_if_new(nodes, fallible.tolist()) else None


def _classes(g: Builder, nodes: np.ndarray) -> np.ndarray:
    numbers = map(g.numbers.__getitem__, nodes.ravel().tolist())
    return np.fromiter(map(_CLASSES.get, numbers, repeat(_ORDINARY)), np.int8).reshape(nodes.shape)


def _fallible(g: Builder, nodes: np.ndarray) -> np.ndarray:
    flags = map(g.fallible.__getitem__, nodes.ravel().tolist())
    return np.frombuffer(bytes(flags), bool).reshape(nodes.shape)
