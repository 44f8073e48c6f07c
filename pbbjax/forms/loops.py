"""Finds the state of a loop in a graph that has it unrolled: where few values are in flight."""

from collections.abc import Sequence

from pbbjax.graph.nodes import CONDITIONS, Node

_DEEP = 100  # operations in a row; in a shallower graph, errors have no time to feed back
_STRIDE = 48  # nodes: the least distance of two cuts; each is the narrowest of twice as many
_STRIDE_AT_POINT = 128  # where only rounding errors grow, which can afford it
_HORIZON = 1024  # nodes: a value that waits longer for its next use is a result, and not state
MOST_STATE = 12


def narrow_cuts(
    nodes: Sequence[Node], order: Sequence[int], masks: Sequence[int], at_point: bool
) -> dict[int, list[int]]:
    """Some nodes of `order`, each with the few computed values that are in flight after it.

    Any choice is sound. `masks` are the nodes' `supports`.
    """
    computed = [i for i in order if masks[i] and nodes[i][1] and nodes[i][0] not in CONDITIONS]
    depth, last_use = dict[int, int](), dict[int, int]()
    for place, i in enumerate(computed):
        operands = [x for x in nodes[i][1] if x in depth]
        depth[i], last_use[i] = 1 + max((depth[x] for x in operands), default=0), place
        last_use.update((x, place) for x in operands if place - last_use[x] <= _HORIZON)
    if max(depth.values(), default=0) < _DEEP:
        return {}
    flying: dict[int, None] = {}
    states: list[list[int] | None] = []
    for place, i in enumerate(computed):
        flying[i] = None
        for x in (*nodes[i][1], i):
            if last_use.get(x) == place:
                flying.pop(x, None)
        states.append(list(flying) if len(flying) <= MOST_STATE else None)
    stride = _STRIDE_AT_POINT if at_point else _STRIDE
    cuts, start = {}, stride
    while start < len(computed) - stride:
        window = range(start, min(start + 2 * _STRIDE, len(computed)))
        narrow = [(len(state), place, state) for place in window if (state := states[place])]
        if narrow:
            _, start, state = min(narrow)
            cuts[computed[start]] = state
        start += stride
    return cuts
