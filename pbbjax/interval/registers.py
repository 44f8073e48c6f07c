"""Gives each value of a tape a register, and finds the values that nothing needs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

_UNUSED, _CARRIED = -1, -2


class Loop(NamedTuple):
    start: int  # the values from here to `stop` are made inside it
    stop: int
    again: int
    first_inner: int


def allocate(
    inputs: int,
    reads: np.ndarray,
    outputs: np.ndarray,
    loops: Sequence[Loop],
    carrier: Mapping[int, int],
) -> np.ndarray:
    """The register of each value, or -1 if it is not needed. The inputs keep the first ones.

    Going backwards, a value gets its register where it is last read, and frees it where it is made.

    Args:
        reads: `(instructions, 3)`, the operands of each value after the inputs.
        carrier: For a value that a loop carries into its next round, the one that it replaces.
    """
    count = inputs + len(reads)
    owner = np.arange(count)
    for value in sorted(carrier):
        owner[value] = owner[carrier[value]]
    reads, place = owner[reads], [*range(inputs), *[_UNUSED] * len(reads)]
    for value in carrier:
        place[value] = _CARRIED
    free = list(range(count - 1, inputs - 1, -1))
    take, give = free.pop, free.append

    def keep(values: np.ndarray) -> None:
        for value in values.tolist():
            if place[value] == _UNUSED:
                place[value] = take()

    def walk(start: int, stop: int) -> None:
        operands = reads[start - inputs : stop - inputs][::-1].T.tolist()
        for value, a, b, c in zip(range(stop - 1, start - 1, -1), *operands, strict=True):
            register = place[value]
            if register == _UNUSED:
                continue
            if register >= 0:
                give(register)
            elif place[owner[value]] < 0:
                place[owner[value]] = take()
            if place[a] < 0:
                place[a] = take()
            if place[b] < 0:
                place[b] = take()
            if place[c] < 0:
                place[c] = take()

    keep(owner[outputs])
    stop = count
    for loop in reversed(loops):
        walk(loop.stop, stop)
        # What a loop reads from before it must last through every round.
        inside, stop = reads[loop.start - inputs : loop.stop - inputs], loop.stop
        keep(np.r_[owner[loop.again], np.unique(inside[inside < loop.start])])
    walk(inputs, stop)
    return np.array(place)[owner]
