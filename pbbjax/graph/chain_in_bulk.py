"""The chain rule on a large graph, in array operations. `derivatives.py` has it node by node."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pbbjax.graph.builder import Builder
from pbbjax.graph.nodes import members, needed
from pbbjax.graph.packed import WIDTH, Kind, Packed, first_derived, pack
from pbbjax.graph.partials import edges
from pbbjax.graph.templates import SLOTS, Copies, followed, sorts
from pbbjax.operations import DISCRETE, having

_WITH_EDGES = DISCRETE | having(lambda op: op.slopes)  # the others are only read by conditions
_FEW = 16  # nodes of one sort, which are not worth a template
_LOOK_DEEPER = ("power",)  # their slopes depend on what their operands are made of


class Edges(NamedTuple):
    """`slope` is that of `node` in `operand`."""

    node: np.ndarray
    operand: np.ndarray
    slope: np.ndarray


def all_edges(g: Builder, sites: np.ndarray, across_jumps: bool) -> Edges:
    """Of some nodes, sorted by node."""
    graph, g.nodes.derived = pack(g.nodes), first_derived(g.nodes)
    sites = sites[graph.has(_WITH_EDGES)[sites]]
    # The slope of a quotient by a common constant is one node for all.
    divisor = np.where(graph.has(["div"])[sites], graph.operands[sites, 1], 0)
    fixed = ~np.isnan(graph.number[divisor]) & (np.bincount(divisor, minlength=1)[divisor] >= _FEW)
    examples, sort = sorts(graph.kind[sites], np.unique(divisor * fixed, return_inverse=True)[1])
    common = (np.bincount(sort) >= _FEW) & ~graph.has(_LOOK_DEEPER)[sites[examples]]
    found = [
        (node, *edge)
        for node in sites[~common[sort]].tolist()
        for edge in edges(g, node, across_jumps)
    ]
    parts = [np.array(found, np.int64).reshape(-1, 3).T]
    for which in np.flatnonzero(common).tolist():
        kind, some = graph.kinds[graph.kind[sites[examples[which]]]], sites[sort == which]
        arguments, same = np.c_[graph.operands[some], some], [1] * int(fixed[examples[which]])
        parts.append(_by_template(g, kind, arguments, same, across_jumps))
    table = np.concatenate(parts, axis=1)
    return Edges(*table[:, np.argsort(table[0], kind="stable")])


def _by_template(
    g: Builder, kind: Kind, arguments: np.ndarray, same: list[int], across_jumps: bool
) -> np.ndarray:
    """`(3, edges)` for nodes of one kind.

    `arguments` are each one's operands, and then itself. Those at the places `same` do not differ.
    """
    slots = [("variable", (), j) for j in range(WIDTH)]
    scratch = Builder(WIDTH, [*slots, (kind.op, tuple(range(kind.arity)), kind.param)])
    scratch.fallible[:SLOTS] = [True] * SLOTS  # so nothing folds that holds only for real numbers
    found = np.array(edges(scratch, WIDTH, across_jumps), int).reshape(-1, 2)

    reference, rows = {j: j for j in range(SLOTS)}, list[int]()
    reference |= {j: ~int(arguments[0, j]) for j in same}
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
    template, count = pack(scratch.nodes), len(arguments)
    copies = Copies.of([len(rows)], np.zeros(count, int), len(g.nodes))
    row = np.array(rows, int)[copies.row]
    given = copies.rows(lookup[template.operands[rows]], arguments)
    g.extend(Packed(template.kinds, template.kind[row], given, template.number[row]))
    site, edge = np.divmod(np.arange(count * len(found)), len(found) or 1)
    ends = copies.resolve(lookup[found], edge, site, arguments)
    return np.r_[arguments[None, site, WIDTH], ends.T]


def sweep(
    g: Builder,
    seeds: Sequence[int],
    source: np.ndarray,
    target: np.ndarray,
    slope: np.ndarray,
    labels: Sequence[int],
    ends: Sequence[int],
) -> np.ndarray:
    """`(ends, seeds)`: the summed products along all paths from each seed to each end.

    Every edge into a node comes before those out of it. `labels` has, for each node, the bits of
    the seeds that reach it.
    """
    count = len(seeds)
    distinct = {mask: i for i, mask in enumerate(dict.fromkeys(labels))}
    lists = [members(mask) for mask in distinct]
    which = np.fromiter(map(distinct.__getitem__, labels), int, len(labels))
    copies = Copies.of(list(map(len, lists)), which[source], 0)
    edge, label = copies.site, np.fromiter((j for each in lists for j in each), int)[copies.row]

    # An entry is a product that flows into a slot, which is a node and a label. Seeds come first.
    slot = np.r_[np.multiply(seeds, count) + np.arange(count), target[edge] * count + label]
    slope, size = np.r_[np.full(count, g.one), slope[edge]], len(slot)
    order = np.argsort(slot, kind="stable")
    repeats = slot[order[1:]] == slot[order[:-1]]
    previous = np.full(size, -1)
    previous[order[1:][repeats]] = order[:-1][repeats]
    last = order[np.r_[~repeats, True]]
    slots = slot[last]
    inflow = np.r_[np.arange(count), last[np.searchsorted(slots, source[edge] * count + label)]]

    # A product with 1 is no node, and neither is the first sum in a slot.
    adds, passes = previous >= 0, slope == g.one
    origin = followed(np.where(passes & ~adds, inflow, np.arange(size)))
    of_one = (origin[inflow] < count) & ~adds[origin[inflow]]
    of_one[:count] = True
    multiplies = ~passes & ~of_one
    stop = len(g.nodes) + np.cumsum(multiplies.astype(int) + adds)
    product = np.where(multiplies, stop - adds - 1, slope)
    origin = followed(np.where(passes & ~adds & ~of_one, inflow, np.arange(size)))
    total = np.where(adds, stop - 1, product)[origin]
    product = np.where(passes & ~of_one, total[inflow], product)

    number = pack(g.nodes).number[slope]
    kind = np.where(number == -1, 2, np.isnan(number))
    first = np.where(kind == 2, total[inflow], slope)
    second = np.where(kind == 2, product, total[inflow])
    made = np.c_[multiplies, adds].ravel()
    kinds = [
        Kind("mul", 2, None),
        Kind("chain", 2, None),
        Kind("neg", 1, None),
        Kind("add", 2, None),
    ]
    operands = np.repeat(len(g.nodes) + np.arange(made.sum())[:, None], WIDTH, axis=1)
    operands[:, :2] = np.c_[first, second, total[previous], product].reshape(-1, 2)[made]
    kind = np.c_[kind, np.full(size, 3)].ravel()[made]
    g.extend(Packed(kinds, kind, operands, np.full(len(kind), np.nan)))

    asked = np.multiply(ends, count)[:, None] + np.arange(count)
    place = np.searchsorted(slots, asked).clip(max=len(slots) - 1)
    return np.where(slots[place] == asked, total[last[place]], g.zero)
