"""What gets instructions in a large graph: constants go into their users, multiples into sums."""

from typing import NamedTuple

import numpy as np

from pbbjax.graph.packed import Kind, Packed

_PRODUCTS, _SUMS = ("mul", "chain"), ("add", "sub", "lt", "le", "min", "max")
WEIGHTED = Kind("weighted", 2, None)  # the sum of its operands times the step's two numbers


class Steps(NamedTuple):
    """S nodes: constants, then the others in order. A missing operand is the graph's size."""

    kinds: list[Kind]
    node: np.ndarray  # (S,)
    kind: np.ndarray  # (S,)
    operands: np.ndarray  # (2 or 4, S)
    held: np.ndarray  # (S,): the place, from 1, of an operand that is the first number; or 0
    numbers: np.ndarray  # (2, S)

    def take(self, places: np.ndarray) -> "Steps":
        return Steps(self.kinds, *(array.take(places, axis=-1) for array in self[1:]))


def of(graph: Packed, wanted: np.ndarray, roots: np.ndarray, fuse: bool) -> Steps:
    """For the `roots`. The mask `wanted` has them and their operands."""
    size, ordinary = len(wanted), ~np.isnan(graph.number)
    node = np.flatnonzero(wanted & ~graph.has(["variable"]) & ~ordinary)
    kind = graph.kind.take(node)
    arity = np.array([each.arity for each in graph.kinds], np.int8).take(kind)
    operands = np.empty((2 if arity.max(initial=0) <= 2 else 4, len(node)), np.int32)
    for j, column in enumerate(operands):
        column[:] = graph.operands[:, j].take(node)
        column[arity <= j] = size
    users = np.zeros(size + 1, np.int32)
    for column in (*operands, roots):
        np.add.at(users, column, np.int32(1))
    once, ordinary = users == 1, np.r_[ordinary, False]

    # A constant that is loaded where it is used keeps no register waiting.
    product, plain_sum = (_having(graph.kinds, ops).take(kind) for ops in (_PRODUCTS, _SUMS))
    held, numbers = np.zeros(len(node), np.int8), np.ones((2, len(node)))
    for j, column in enumerate(operands[:2]):
        free = ordinary.take(column) & (product | (plain_sum & once.take(column))) & (held == 0)
        some = np.flatnonzero(free)
        held[some], numbers[0, some], column[some] = j + 1, graph.number.take(column[some]), size
    steps = Steps([*graph.kinds, WEIGHTED], node, kind, operands, held, numbers)
    if fuse and len(multiples := np.flatnonzero(product & (held > 0) & once.take(node))):
        steps = _fused(steps, multiples, size)

    loaded = np.zeros(size + 1, bool)
    for column in steps.operands:
        loaded[column] = True
    loads = np.flatnonzero(loaded & ordinary)
    rows = len(steps.operands), len(loads)
    new = loads, graph.kind[loads], np.full(rows, size), 0 * loads, graph.number[[loads, loads]]
    return Steps(
        steps.kinds,
        *(np.concatenate([a.astype(b.dtype), b], -1) for a, b in zip(new, steps[1:], strict=True)),
    )


def _having(kinds: list[Kind], ops: tuple[str, ...]) -> np.ndarray:
    return np.array([kind.op in ops for kind in kinds], bool)


def _fused(steps: Steps, multiples: np.ndarray, size: int) -> Steps:
    """Each sum takes in the `multiples` that it adds, which have no other user."""
    kinds, node, kind, operands, held, numbers = steps
    place = np.full(size + 1, -1, np.int32)
    place[node.take(multiples)] = multiples
    adds = _having(kinds, ("add", "sub")).take(kind) & (held == 0)
    kept, fused = np.ones(len(node), bool), np.zeros(len(node), bool)
    for column, factors in zip(operands, numbers, strict=False):
        inner = place.take(column)
        sums = np.flatnonzero(adds & (inner >= 0))
        inner = inner.take(sums)
        column[sums] = np.minimum(operands[0].take(inner), operands[1].take(inner))
        factors[sums], kept[inner], fused[sums] = numbers[0].take(inner), False, True
    numbers[1, fused & _having(kinds, ("sub",)).take(kind)] *= -1
    kind[fused] = len(kinds) - 1
    return steps.take(np.flatnonzero(kept)) if fused.any() else steps
