"""Orders a large graph's nodes so that few values wait at a time, which saves registers."""

import numpy as np

from pbbjax.graph.packed import Packed
from pbbjax.graph.templates import followed

_MANY = 8  # users; a value with more is kept for long anyway


def in_order(graph: Packed, sites: np.ndarray, derived: int) -> np.ndarray:
    """`sites`, each still after its operands. The nodes from `derived` on are slopes of the others.

    A map over an array comes one operation after another, and is turned to go element by element:
    a chain of single uses moves down to where it ends, and a constant to its first use. Slopes move
    up to the values that they need.
    """
    own = sites[sites < derived]
    operands = graph.operands[own]
    real = operands != own[:, None]
    users = np.bincount(operands[real], minlength=derived)
    waits = (users <= _MANY) & (graph.arity()[:derived] > 0)
    user = np.arange(derived)
    user[operands[real]] = own[np.nonzero(real)[0]]
    moves = own[(users[own] == 1) & ((real & waits[operands]).sum(axis=1) <= 1)]
    rank = np.arange(derived)
    rank[moves] = user[moves]
    rank = followed(rank)
    first_use = np.full(derived, derived)
    np.minimum.at(first_use, operands[real], rank[own[np.nonzero(real)[0]]])
    rank = np.where(graph.has(["constant"])[:derived] & (users > 0), first_use, rank)

    ranks, later = rank.tolist() + [0] * (len(graph.kind) - derived), sites[len(own) :]
    operands = graph.operands[later]
    wide = operands[:, 2] != later
    node = np.repeat(later, 1 + wide)
    pairs = operands.reshape(-1, 2)[np.c_[np.ones_like(wide), wide].ravel()]
    for i, a, b in zip(node.tolist(), *pairs.T.tolist(), strict=True):
        first, second = ranks[a], ranks[b]
        if second > first:
            first = second
        if first > ranks[i]:
            ranks[i] = first
    return sites[np.argsort(np.array(ranks)[sites], kind="stable")]
