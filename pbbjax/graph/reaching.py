"""Passes over any acyclic graph that is given as arrays: what is needed, and where chains end."""

import numpy as np

_MANY = 48  # nodes, from which on a round of NumPy is quicker than a loop over them
_ONE = np.int32(1)  # `ufunc.at` is slow where it has to convert


def needed(first: int, reads: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """A mask of the roots and all that they are computed from. Time goes with what is idle.

    `reads` is `(N, K)`: the operands of the nodes from `first` on, or else the node itself.
    """
    users = _users(first, reads)
    users[roots] += 1
    idle = first + np.flatnonzero(users[first:] == 0)
    while len(idle) > _MANY:
        idle = _drop(first, reads, users, idle)
    pending, left, width = idle.tolist(), users.data, reads.shape[1]
    operands = reads.ravel().data
    while pending:
        start = (pending.pop() - first) * width
        for operand in operands[start : start + width]:
            left[operand] -= 1
            if left[operand] == 0 and operand >= first:
                pending.append(operand)
    return users > 0


def is_deep(reads: np.ndarray, depth: int) -> bool:
    """Whether some path has so many nodes."""
    users = _users(0, reads)
    idle = np.flatnonzero(users == 0)
    for _ in range(depth - 1):
        idle = _drop(0, reads, users, idle)
    return len(idle) > 0


def _users(first: int, reads: np.ndarray) -> np.ndarray:
    count = first + len(reads)
    users, own = np.zeros(count, np.int32), np.arange(first, count, dtype=reads.dtype)
    for column in reads.T:
        np.add.at(users, column[column != own], _ONE)
    return users


def _drop(first: int, reads: np.ndarray, users: np.ndarray, idle: np.ndarray) -> np.ndarray:
    """Takes the `idle` nodes out of `users`, and gives those that only they have used."""
    freed = reads.take(idle - first, axis=0).ravel()
    np.subtract.at(users, freed, _ONE)
    return distinct(freed[(users.take(freed) == 0) & (freed >= first)])


def distinct(values: np.ndarray) -> np.ndarray:
    """`np.unique`, which is many times slower in recent versions of NumPy."""
    values = np.sort(values)
    return values[np.r_[True, values[1:] != values[:-1]][: len(values)]]


def followed(pointer: np.ndarray) -> np.ndarray:
    """Where each place leads in the end. An end points at itself."""
    while not np.array_equal(further := pointer.take(pointer), pointer):
        pointer = further
    return pointer


def stable_order(keys: np.ndarray) -> np.ndarray:
    """A stable `argsort` of whole numbers from 0 on, by a plain sort, which NumPy vectorises."""
    top, bits = int(keys.max(initial=0)), len(keys).bit_length()
    if top < 2**16:
        return np.argsort(keys.astype(np.uint16), kind="stable")
    if top.bit_length() + bits > 62:
        return np.argsort(keys, kind="stable")
    joint = keys.astype(np.int64) << bits
    joint |= np.arange(len(keys))
    joint.sort()
    joint &= (1 << bits) - 1
    return joint
