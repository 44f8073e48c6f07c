"""The chain rule on a large graph, in array operations. `derivatives.py` has it node by node."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pbbjax.graph.builder import Builder
from pbbjax.graph.nodes import members, needed
from pbbjax.graph.packed import WIDTH, Kind, Packed, first_derived, pack
from pbbjax.graph.partials import edges
from pbbjax.graph.reaching import distinct, followed, stable_order
from pbbjax.graph.templates import SLOTS, resolved, sorts
from pbbjax.operations import DISCRETE, having

_WITH_EDGES = DISCRETE | having(lambda op: op.slopes)  # the others are only read by conditions
_FEW = 16  # nodes of one sort, which are not worth a template
_LOOK_DEEPER = ("power",)  # their slopes depend on what their operands are made of
_SPARSE = 16  # places of a table for each entry, beyond which a search takes its place
_STEPS = [Kind("mul", 2, None), Kind("chain", 2, None), Kind("neg", 1, None), Kind("add", 2, None)]


class Edges(NamedTuple):
    """`slope` is that of `node` in `operand`."""

    node: np.ndarray
    operand: np.ndarray
    slope: np.ndarray

    def where(self, kept: np.ndarray) -> "Edges":
        return self if kept.all() else Edges(*(column[kept] for column in self))


class Flow(NamedTuple):
    """Edges in the direction of a sweep: every edge into a node comes before those out of it."""

    seeds: Sequence[int]
    source: np.ndarray
    target: np.ndarray
    slope: np.ndarray
    same: np.ndarray  # (nodes,): the node whose products each has. No edge touches any other
    sets: list[int]  # of seeds, as bits
    reached: np.ndarray  # (nodes,), places in those

    @staticmethod
    def of(g: Builder, size: int, seeds: Sequence[int], *edges: np.ndarray) -> "Flow":
        """From sources, targets and slopes. A node's only edge goes if its slope is 1."""
        source, target, slope = edges
        inflows = np.bincount(target, minlength=size)
        inflows[list(seeds)] += 1
        passes, same = (
            (slope == g.one) & (inflows == 1).take(target),
            np.arange(size, dtype=np.int32),
        )
        same[target[passes]] = source[passes]
        same, kept = followed(same), np.flatnonzero(~passes)
        source, target, slope = same.take(source.take(kept)), target.take(kept), slope.take(kept)

        bits = [0] * size
        for i, seed in enumerate(seeds):
            bits[seed] |= 1 << i
        for start, end in zip(source.data, target.data, strict=True):
            bits[end] |= bits[start]
        if len(seeds) <= 8:
            sets, reached = list(range(1 << len(seeds))), np.frombuffer(bytes(bits), np.uint8)
        else:
            places = dict(zip(dict.fromkeys(bits), itertools.count()))
            sets, reached = list(places), np.fromiter(map(places.__getitem__, bits), int, size)
        return Flow(seeds, source, target, slope, same, sets, reached.take(same))

    def labels(self, nodes: np.ndarray) -> np.ndarray:
        """How many seeds reach each."""
        return np.array([each.bit_count() for each in self.sets]).take(self.reached.take(nodes))


def all_edges(g: Builder, sites: np.ndarray, across_jumps: bool) -> Edges:
    """Of some nodes, sorted by node."""
    graph, g.nodes.derived = pack(g.nodes), first_derived(g.nodes)
    sites = sites[graph.has(_WITH_EDGES).take(sites)]
    # The slope of a quotient by a common constant is one node for all.
    divisor = np.where(graph.has(["div"])[sites], graph.operands[sites, 1], 0)
    fixed = ~np.isnan(graph.number[divisor]) & (np.bincount(divisor, minlength=1)[divisor] >= _FEW)
    divisor *= fixed
    examples, sort = sorts(graph.kind[sites], np.searchsorted(distinct(divisor), divisor))
    common = (np.bincount(sort) >= _FEW) & ~graph.has(_LOOK_DEEPER)[sites[examples]]
    found = [
        (node, *edge)
        for node in sites[~common[sort]].tolist()
        for edge in edges(g, node, across_jumps)
    ]
    parts = [np.array(found, np.int32).reshape(-1, 3).T]
    for which in np.flatnonzero(common).tolist():
        kind, some = graph.kinds[graph.kind[sites[examples[which]]]], sites[sort == which]
        arguments, same = (
            [*graph.operands.take(some, axis=0).T, some],
            [1] * int(fixed[examples[which]]),
        )
        parts.append(_by_template(g, kind, arguments, same, across_jumps))
    table = np.concatenate(parts, axis=1)
    return Edges(*table.take(stable_order(table[0]), axis=1))


def _by_template(
    g: Builder, kind: Kind, arguments: list[np.ndarray], same: list[int], across_jumps: bool
) -> np.ndarray:
    """`(3, edges)` for nodes of one kind.

    `arguments` are each one's operands, and then itself. Those at the places `same` do not differ.
    """
    slots = [("variable", (), j) for j in range(WIDTH)]
    scratch = Builder(WIDTH, [*slots, (kind.op, tuple(range(kind.arity)), kind.param)])
    scratch.fallible[:SLOTS] = [True] * SLOTS  # so nothing folds that holds only for real numbers
    found = np.array(edges(scratch, WIDTH, across_jumps), int).reshape(-1, 2)

    reference, rows = {j: j for j in range(SLOTS)}, list[int]()
    reference |= {j: ~int(arguments[j][0]) for j in same}
    for i in needed(scratch.nodes, found.ravel().tolist()):
        op, operands, param = scratch.nodes[i]
        if i not in reference and all(reference[x] < 0 for x in operands):
            shared = (~reference[x] for x in operands)
            reference[i] = ~(
                g.constant(param) if op == "constant" else g.make(op, *shared, param=param)
            )
        elif i not in reference:
            reference[i] = SLOTS + len(rows)
            rows.append(i)
    lookup = np.array([reference.get(i, 0) for i in range(len(scratch.nodes))])
    template, count = pack(scratch.nodes), len(arguments[0])
    made = len(g.nodes) + np.arange(count * len(rows)).reshape(count, len(rows))
    given = resolved(lookup[template.operands[rows]].ravel(), arguments, made.T).T
    kind_of, number = (np.tile(column[rows], count) for column in (template.kind, template.number))
    g.extend(Packed(template.kinds, kind_of, given.reshape(-1, WIDTH), number))
    ends = (resolved(column, arguments, made.T).T.ravel() for column in lookup[found].T)
    return np.array([arguments[WIDTH].repeat(len(found)), *ends], np.int32)


def sweep(g: Builder, flow: Flow, ends: Sequence[int]) -> np.ndarray:
    """`(ends, seeds)`: the summed products along all paths from each seed to each end."""
    count, first = len(flow.seeds), len(g.nodes)
    slope, inflow, previous, final = _entries(flow, g.one, ends)

    # A product with 1 is no node, and neither is the first sum in a slot.
    adds, passes = previous >= 0, slope == g.one
    origin = followed(np.where(passes & ~adds, inflow, np.arange(len(slope), dtype=np.int32)))
    of_one = ((origin < count) & ~adds[origin])[inflow]
    of_one[:count] = True
    multiplies = ~passes & ~of_one
    stop = np.cumsum(multiplies.view(np.int8) + adds, dtype=np.int32) + first
    product = np.where(multiplies, stop - adds - 1, slope)
    total = np.where(adds, stop - 1, product)[origin]
    flowing = total[inflow]
    product = np.where(passes & ~of_one, flowing, product)

    size = int(stop[-1]) - first
    kind = np.full(size, _STEPS.index(Kind("add", 2, None)), np.int32)
    operands = np.arange(first, first + size, dtype=np.int32).repeat(WIDTH).reshape(-1, WIDTH)
    row = stop[adds] - 1 - first
    operands[:, 0][row], operands[:, 1][row] = total[previous[adds]], product[adds]
    node, factor, other = product[multiplies], slope[multiplies], flowing[multiplies]
    number = pack(g.nodes).number
    negates, row = (number == -1)[factor], node - first
    kind[row] = np.where(negates, np.int8(2), np.isnan(number)[factor])
    operands[:, 0][row] = np.where(negates, other, factor)
    operands[:, 1][row] = np.where(negates, node, other)
    g.extend(Packed(_STEPS, kind, operands, np.broadcast_to(np.nan, size)))
    return np.where(final < 0, g.zero, total[final])


def _entries(flow: Flow, one: int, ends: Sequence[int]) -> tuple[np.ndarray, ...]:
    """An entry is a product that flows into a slot, which is a node and a seed. Seeds come first.

    Returns:
        The slope of each; the last entry of the slot that it flows from; the one before it in its
        own slot, or -1; and `(ends, seeds)`, the last ones of those slots, or -1.
    """
    count, (edge, label) = len(flow.seeds), _labelled(flow)
    own, limit = np.arange(count, dtype=np.int32), len(flow.same) * count
    source, target, seeds = (
        np.multiply(nodes, count, dtype=np.int32 if limit < 2**31 else np.int64)
        for nodes in (flow.source, flow.target, flow.seeds)
    )
    slot = np.r_[seeds + own, target[edge] + label]
    order = stable_order(slot).astype(np.int32)
    slot = slot[order]
    closes = np.r_[slot[1:] != slot[:-1], True]
    previous = np.empty_like(order)
    previous[order] = np.roll(np.where(closes, -1, order), 1)
    last = _lookup(slot[closes], order[closes], limit)
    slope = np.r_[np.full(count, one, np.int32), flow.slope.astype(np.int32)[edge]]
    inflow = np.r_[own, last(source[edge] + label)]
    return slope, inflow, previous, last(flow.same[list(ends), None].astype(int) * count + own)


def _labelled(flow: Flow) -> tuple[np.ndarray, np.ndarray]:
    """An edge and a seed, for each seed that reaches each edge."""
    lists, which = [members(bits) for bits in flow.sets], flow.reached.take(flow.source)
    sizes = np.array(list(map(len, lists)), np.int32)
    own = sizes.take(which)
    shift = (np.cumsum(sizes, dtype=np.int32) - sizes).take(which) - (
        np.cumsum(own, dtype=np.int32) - own
    )
    edge = np.repeat(np.arange(len(which), dtype=np.int32), own)
    every = np.fromiter(itertools.chain.from_iterable(lists), np.int32)
    return edge, every[np.arange(len(edge), dtype=np.int32) + shift.repeat(own)]


def _lookup(keys: np.ndarray, values: np.ndarray, limit: int) -> Callable[[np.ndarray], np.ndarray]:
    """From rising `keys` below `limit` to their values, and from others to -1."""
    if limit <= _SPARSE * len(keys):
        table = np.full(limit, -1, np.int32)
        table[keys] = values
        return table.take

    def search(asked: np.ndarray) -> np.ndarray:
        place = np.searchsorted(keys, asked).clip(max=len(keys) - 1)
        return np.where(keys.take(place) == asked, values.take(place), -1)

    return search
