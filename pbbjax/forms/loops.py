"""Finds the state of a loop in a graph that has it unrolled: where few values are in flight."""

import math
from collections.abc import Sequence
from itertools import accumulate

from pbbjax.graph import packed, reaching
from pbbjax.graph.nodes import Node
from pbbjax.operations import CONDITIONS

_DEEP = 100  # operations in a row; in a shallower graph, errors have no time to feed back
_STRIDE = 48  # nodes: the least distance of two cuts; each is the narrowest of twice as many
_STRIDE_AT_POINT = 128  # where only rounding errors grow, which can afford it
_HORIZON = 1024  # nodes: a value that waits longer for its next use is a result, and not state
MOST_STATE, MOST_STATE_AT_POINT = 12, 64
# Intervals add up the errors that arrive along each path to a result, which ought to cancel. At a
# point, a loop has 2**20 paths, its state 2**8, and a stride ends where they have grown by 2**4.
_LOOP, _FED_BACK, _GROWTH = 20, 8, 4


def narrow_cuts(
    nodes: Sequence[Node], order: Sequence[int], masks: Sequence[int], at_point: bool
) -> dict[int, list[int]]:
    """Some nodes of `order`, each with the few computed values that are in flight after it.

    Any choice is sound. `masks` are the nodes' `supports`.
    """
    computed = [i for i in order if masks[i] and nodes[i][1] and nodes[i][0] not in CONDITIONS]
    depth: dict[int, int] = {}
    for i in computed:
        depth[i] = 1 + max((depth.get(x, 0) for x in nodes[i][1]), default=0)
    if max(depth.values(), default=0) < _DEEP:
        return {}
    bits = _paths(nodes, computed) if at_point else dict.fromkeys(computed, _LOOP)
    ahead = [*accumulate((bits[i] for i in reversed(computed)), max)][::-1]
    if ahead[0] < _LOOP:
        return {}
    # What a loop only records has far fewer paths than what it goes on with.
    last_use: dict[int, int] = {}
    for place, i in enumerate(computed):
        if bits[i] >= max(_FED_BACK, ahead[place] / 2):
            last_use[i] = place
        for x in nodes[i][1]:
            if x in last_use and place - last_use[x] <= _HORIZON and bits[i] >= bits[x] / 2:
                last_use[x] = place
    stride, most = (_STRIDE_AT_POINT, MOST_STATE_AT_POINT) if at_point else (_STRIDE, MOST_STATE)
    flying: dict[int, None] = {}
    states: list[list[int] | None] = []
    for place, i in enumerate(computed):
        if i in last_use:
            flying[i] = None
        for x in (*nodes[i][1], i):
            if last_use.get(x) == place:
                flying.pop(x, None)
        states.append(list(flying) if len(flying) <= most else None)

    def after(cut: int, farthest: int) -> int:
        places = range(cut + 1, min(cut + farthest, len(computed)))
        return next((p for p in places if ahead[p] < ahead[cut] - _GROWTH), cut + farthest)

    cuts, start = {}, after(0, stride)
    while start < len(computed) - _STRIDE:
        window = range(start, min(after(start, 2 * _STRIDE), len(computed)))
        narrow = [(len(state), place, state) for place in window if (state := states[place])]
        if narrow:
            _, start, state = min(narrow)
            cuts[computed[start]] = state
        start = after(start, stride)
    return cuts


def may_have_loop(nodes: Sequence[Node]) -> bool:
    """A quick test, which every graph with `narrow_cuts` at a point passes."""
    if len(nodes) >= packed.LARGE and not reaching.is_deep(packed.pack(nodes).operands, _DEEP):
        return False
    depth, paths = [0] * len(nodes), [0.0] * len(nodes)
    for i in reversed(range(len(nodes))):
        below, own = depth[i] + 1, paths[i] or 1.0
        if below >= _DEEP and own >= 2.0**_LOOP:
            return True
        for x in nodes[i][1]:
            paths[x] += own
            if depth[x] < below:
                depth[x] = below
    return max(depth) + 1 >= _DEEP and max(paths) >= 2.0**_LOOP


def _paths(nodes: Sequence[Node], computed: list[int]) -> dict[int, float]:
    """The binary logarithm of the number of paths from each value to the results."""
    bits: dict[int, float] = {}
    for i in reversed(computed):
        own = bits.setdefault(i, 0)
        for x in set(nodes[i][1]):
            other = bits.get(x, -math.inf)
            bits[x] = max(own, other) + math.log2(1 + 2 ** -abs(own - other))
    return {i: bits[i] for i in computed}
