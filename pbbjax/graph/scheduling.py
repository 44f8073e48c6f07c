"""Orders the steps of a large graph so that few values wait at a time, which saves registers."""

from collections.abc import Sequence

import numpy as np

from pbbjax.graph.packed import Node, first_derived
from pbbjax.graph.reaching import followed, stable_order

_MANY = 8  # users; a value with more is kept for long anyway


def in_order(sites: np.ndarray, operands: np.ndarray, nodes: Sequence[Node]) -> np.ndarray:
    """Places in `sites`, each still after those of its `operands` `(K, sites)`.

    The number of `nodes` stands for no operand.

    A map over an array comes one operation after another, and is turned to go element by element:
    a chain of single uses moves down to where it ends, and a constant to its first use. Slopes move
    up to the values that they need, unless they would only wait there, and their chains move down.
    """
    size, count = len(nodes), len(sites)
    computed = np.r_[(operands < size).any(axis=0), False]
    own = int(np.flatnonzero(sites < first_derived(nodes)).max(initial=-1)) + 1
    place = np.full(size + 1, count, np.int32)
    place[sites] = np.arange(count)
    read, rank = place.take(operands), np.zeros(count + 1, np.int32)
    rank[:own] = _chain_ends(read[:, :own], 0, computed)
    if len(loads := np.flatnonzero(~computed[:own])):
        first_use = np.full(count + 1, count, np.int32)
        for column in read[:, :own]:
            np.minimum.at(first_use, column, rank[:own])
        rank[loads] = np.where(first_use[loads] < count, first_use[loads], 0)
    if own < count:
        if getattr(nodes, "waiting", False):
            rank[own:count] = np.arange(own, count)
        else:
            _after_operands(rank, read[:, own:], own)
        rank[own:count] = rank[own:].take(_chain_ends(read[:, own:], own, computed))
    return stable_order(rank[:count])


def _chain_ends(read: np.ndarray, first: int, computed: np.ndarray) -> np.ndarray:
    """For each of the places from `first` on, which `read` others, the one that it moves to."""
    each = np.arange(read.shape[1], dtype=np.int32)
    users, user = np.bincount(read.ravel(), minlength=len(computed)), np.empty(len(computed), int)
    for column in read:
        user[column] = each
    waiting = ((users <= _MANY) & computed).take(read).sum(axis=0, dtype=np.int8)
    these = slice(first, first + len(each))
    return followed(np.where((users[these] == 1) & (waiting <= 1), user[these], each))


def _after_operands(rank: np.ndarray, read: np.ndarray, first: int) -> None:
    """Gives each of the places from `first` on the highest rank among those that it reads."""
    places = np.arange(first, first + read.shape[1])
    if len(read) > 2:
        wide = (read[2:] < len(rank) - 1).any(axis=0)
        pairs = np.flatnonzero(np.c_[np.ones_like(wide), wide])
        places, read = places[pairs // 2], np.array([read[j::2].T.ravel()[pairs] for j in (0, 1)])
    ranks = rank.data
    for i, a, b in zip(places.data, read[0].data, read[1].data, strict=True):
        left, right = ranks[a], ranks[b]
        if right > left:
            left = right
        if left > ranks[i]:
            ranks[i] = left
