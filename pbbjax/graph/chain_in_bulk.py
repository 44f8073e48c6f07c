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


class Labels(NamedTuple):
    """For each node, the seeds that reach it."""

    sets: list[int]  # as bits
    which: np.ndarray  # (nodes,), places in those

    @staticmethod
    def spread(size: int, seeds: Sequence[int], source: np.ndarray, target: np.ndarray) -> "Labels":
        """Along some edges, in this order."""
        bits = [0] * size
        for i, seed in enumerate(seeds):
            bits[seed] |= 1 << i
        for start, end in zip(source.data, target.data, strict=True):
            bits[end] |= bits[start]
        if len(seeds) <= 8:
            return Labels(list(range(1 << len(seeds))), np.frombuffer(bytes(bits), np.uint8))
        places = dict(zip(dict.fromkeys(bits), itertools.count()))
        return Labels(list(places), np.fromiter(map(places.__getitem__, bits), int, size))

    def count(self, nodes: np.ndarray) -> np.ndarray:  # type: ignore[override]
        return np.array([each.bit_count() for each in self.sets]).take(self.which.take(nodes))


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
    parts = [np.array(found, np.int64).reshape(-1, 3).T]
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
    return np.array([arguments[WIDTH].repeat(len(found)), *ends])


def sweep(
    g: Builder,
    seeds: Sequence[int],
    source: np.ndarray,
    target: np.ndarray,
    slope: np.ndarray,
    labels: Labels,
    ends: Sequence[int],
) -> np.ndarray:
    """`(ends, seeds)`: the summed products along all paths from each seed to each end.

    Every edge into a node comes before those out of it.
    """
    count = len(seeds)
    edge, label = _entries(labels, source)

    # An entry is a product that flows into a slot, which is a node and a label. Seeds come first.
    slot = np.r_[np.multiply(seeds, count) + np.arange(count), target.take(edge) * count + label]
    slope, each = np.r_[np.full(count, g.one), slope.take(edge)], np.arange(len(slot))
    order = stable_order(slot)
    ordered = slot.take(order)
    opens = np.r_[True, ordered[1:] != ordered[:-1]]
    adds, previous = np.empty(len(slot), bool), np.empty(len(slot), int)
    adds[order], previous[order] = ~opens, np.roll(order, 1)
    closes = np.flatnonzero(np.roll(opens, -1))
    last = _lookup(ordered.take(closes), order.take(closes), len(labels.which) * count)
    inflow = np.r_[each[:count], last(source.take(edge) * count + label)]

    # A product with 1 is no node, and neither is the first sum in a slot.
    passes = slope == g.one
    origin = followed(np.where(passes & ~adds, inflow, each))
    of_one = ((origin < count) & ~adds.take(origin))[inflow]
    of_one[:count] = True
    multiplies = ~passes & ~of_one
    stop = np.cumsum(multiplies.view(np.int8) + adds) + len(g.nodes)
    product = np.where(multiplies, stop - adds - 1, slope)
    total = np.where(adds, stop - 1, product).take(origin)
    flowing = total.take(inflow)
    product = np.where(passes & ~of_one, flowing, product)

    first, size = len(g.nodes), stop[-1] - len(g.nodes)
    kind = np.full(size, _STEPS.index(Kind("add", 2, None)), np.int32)
    operands = np.arange(first, first + size, dtype=np.int32).repeat(WIDTH).reshape(-1, WIDTH)
    some = np.flatnonzero(adds)
    row = stop.take(some) - 1 - first
    operands[:, 0][row], operands[:, 1][row] = total.take(previous.take(some)), product.take(some)
    some = np.flatnonzero(multiplies)
    node, factor, other = product.take(some), slope.take(some), flowing.take(some)
    number = pack(g.nodes).number.take(factor)
    negates, row = number == -1, node - first
    kind[row] = np.where(negates, 2, np.isnan(number))
    operands[:, 0][row] = np.where(negates, other, factor)
    operands[:, 1][row] = np.where(negates, node, other)
    g.extend(Packed(_STEPS, kind, operands, np.full(size, np.nan)))

    found = last(np.multiply(ends, count)[:, None] + np.arange(count))
    return np.where(found < 0, g.zero, total[found])


def _entries(labels: Labels, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A place in `nodes` and a label, for each label of each."""
    lists, which = [members(bits) for bits in labels.sets], labels.which.take(nodes)
    sizes = np.array(list(map(len, lists)))
    own = sizes.take(which)
    shift = (np.cumsum(sizes) - sizes).take(which) - (np.cumsum(own) - own)
    place = np.repeat(np.arange(len(nodes)), own)
    every = np.fromiter(itertools.chain.from_iterable(lists), int)
    return place, every.take(np.arange(len(place)) + shift.take(place))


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
