"""Gives each value of a tape a register, and finds the values that nothing needs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pbbjax.graph.reaching import followed, needed, stable_order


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

    A value holds its register from where it is made to where it is last read.

    Args:
        reads: `(instructions, 3)`, the operands of each value after the inputs.
        carrier: For a value that a loop carries into its next round, the one that it replaces.
    """
    count = inputs + len(reads)
    roots = [*carrier, *carrier.values(), *(loop.again for loop in loops)]
    live = needed(inputs, reads, np.r_[outputs, roots].astype(int))
    reader = np.arange(inputs, count, dtype=np.int32) * live[inputs:]
    last = np.zeros(count, np.int32)
    for column in reads.T:
        np.maximum.at(last, column, reader)
    last[outputs] = count
    for start, stop, again, _ in loops:
        # What a loop reads from before it must last through every round.
        inside = np.r_[reads[start - inputs : stop - inputs].ravel(), again]
        lasting = np.r_[inside[inside < start], again]
        last[lasting] = np.maximum(last[lasting], stop)
    owner: dict[int, int] = {}
    for value in sorted(carrier):
        own = owner[value] = owner.get(carrier[value], carrier[value])
        last[own], live[value] = max(last[own], last[value], value), False

    live[:inputs] = False
    takers, place = np.flatnonzero(live), np.full(count, -1, np.int32)
    earlier = np.r_[0, np.cumsum(live)]
    place[:inputs] = np.arange(inputs)
    place[takers] = inputs + _from_a_stack(earlier.take(last.take(takers)))
    place[list(owner)] = place[list(owner.values())]
    return place


def _from_a_stack(ends: np.ndarray) -> np.ndarray:
    """Registers for values of which the k-th is free again before the `ends[k]`-th is made.

    Each takes the register that was freed last, which is still in the processor's cache. Like
    brackets, takings and freeings alternate at each number of registers in use. So the j-th
    freeing at one such level hands its register to the taking after the j-th at that level.
    """
    count = len(ends)
    each, freed = np.arange(count), stable_order(ends)
    taken_at = each - np.cumsum(np.bincount(ends, minlength=count)[:count])
    freed_at = ends.take(freed) - each - 1
    takings, freeings = stable_order(taken_at), freed.take(stable_order(freed_at))
    donor = np.empty(count, int)
    donor[takings[1:]] = freeings[:-1]
    levels = np.bincount(taken_at)
    openers = takings[np.cumsum(levels) - levels]
    donor[openers] = openers
    return taken_at.take(followed(donor))
