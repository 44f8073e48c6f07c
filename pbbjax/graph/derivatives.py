"""The chain rule over a graph, forwards or backwards, whichever takes fewer products."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from pbbjax.graph import chain_in_bulk, packed
from pbbjax.graph.builder import Builder
from pbbjax.graph.chain_in_bulk import Flow
from pbbjax.graph.domains import Row
from pbbjax.graph.nodes import Program, has_roots, members, needed_mask, supports
from pbbjax.graph.partials import Edges, edges

MAX_PRODUCTS = 16_000_000
# Backwards, shared factors are applied once to a sum, which gives the tighter bounds.
_BACKWARD_BIAS = 2
# At a point only time counts. Backwards, all slopes wait in registers, and many are slow.
_BIAS_IF_MANY_WAIT = 0.33
_FEW_VARIABLES = 64  # nodes for each; their slopes are then long sums, which start at the last node


def jacobian(program: Program) -> Program:
    """The k rows, and then their k * n partial derivatives. Some nodes may be idle."""
    g = Builder.extending(program)
    partials = (x for row in gradients(g, program.outputs) for x in row)
    return Program(g.nodes, (*program.outputs, *partials), g.n)


def gradients(g: Builder, outputs: Sequence[int]) -> list[list[int]]:
    """For each output and variable, the partial derivative at a point. A jump has no slope."""
    return _chain(g, outputs, False)


def slopes(g: Builder, rows: Sequence[Row]) -> list[list[int]]:
    """For each row and variable, a node whose range on a box holds every difference quotient.

    That is: if x and y in the box differ only in variable j, f(x) - f(y) lies in the range times
    x_j - y_j. It is the whole line for a row that may be undefined, and for a variable in which
    the row may jump.
    """
    masks = supports(g.nodes) if any(row.defined != g.one for row in rows) else []
    found = _chain(g, [row.value for row in rows], True)
    for row, gradient in zip(rows, found, strict=True):
        if row.defined != g.one:
            doubt = g.make("leap", g.make("not", row.defined))
            for j in members(masks[row.value] | masks[row.defined]):
                gradient[j] = g.add(gradient[j], doubt)
    return found


def _chain(g: Builder, outputs: Sequence[int], across_jumps: bool) -> list[list[int]]:
    if len(g.nodes) >= packed.LARGE and not has_roots(g.nodes):
        return _chain_in_bulk(g, outputs, across_jumps)
    masks = supports(g.nodes)
    users = dict.fromkeys(outputs, 0)  # of each node: the outputs that it reaches, as bits
    for i, output in enumerate(outputs):
        users[output] |= 1 << i
    below: dict[int, Edges] = {}  # later nodes first
    forward_cost = backward_cost = 0
    for node in range(max(outputs, default=0), g.n - 1, -1):
        if node in users and masks[node]:
            found = edges(g, node, across_jumps)
            below[node] = [(x, slope) for x, slope in found if masks[x] and slope != g.zero]
            for x, _ in below[node]:
                users[x] = users.get(x, 0) | users[node]
                forward_cost += masks[x].bit_count()
            backward_cost += len(below[node]) * users[node].bit_count()
    if _goes_backwards(forward_cost, backward_cost):
        reached = _sweep(g, enumerate(outputs), below, [*below, *range(g.n)], range(g.n))
        return [[reached[j].get(i, g.zero) for j in range(g.n)] for i in range(len(outputs))]
    above: dict[int, Edges] = {}
    for node, found in below.items():
        for x, slope in found:
            above.setdefault(x, []).append((node, slope))
    order = sorted({*range(g.n), *below, *outputs})
    reached = _sweep(g, enumerate(range(g.n)), above, order, outputs)
    return [[reached[output].get(j, g.zero) for j in range(g.n)] for output in outputs]


def _goes_backwards(forward_cost: int, backward_cost: int, bias: float = _BACKWARD_BIAS) -> bool:
    """The costs count products."""
    if min(forward_cost, backward_cost) > MAX_PRODUCTS:
        raise ValueError(
            f"The slopes take {min(forward_cost, backward_cost):,} products; the limit is "
            f"{MAX_PRODUCTS:,}. That is about the operations times the smaller of the numbers of "
            "variables and of rows. Use fewer steps, combine constraints with jnp.max, or use "
            "method='nsga2'."
        )
    return backward_cost <= min(bias * forward_cost, MAX_PRODUCTS)


def _chain_in_bulk(g: Builder, outputs: Sequence[int], across_jumps: bool) -> list[list[int]]:
    size, sites = len(g.nodes), np.flatnonzero(needed_mask(g.nodes, outputs))
    found = chain_in_bulk.all_edges(g, sites, across_jumps)
    graph, zeros = g.nodes.packed(), [g.zero, g.constant(-0.0)]
    varies = ~graph.has(["constant", "between"]).take(found.operand)
    node, operand, slope = found.where(varies & ~np.isin(found.slope, zeros))
    waiting = np.isnan(graph.number[np.flatnonzero(np.bincount(slope))]).sum()
    bias = _BACKWARD_BIAS if across_jumps else 1 if waiting < packed.LARGE else _BIAS_IF_MANY_WAIT

    backward = Flow.of(g, size, outputs, node[::-1], operand[::-1], slope[::-1])
    rows = backward.labels(node)
    cost, (node, operand, slope) = (
        int(rows.sum()),
        chain_in_bulk.Edges(node, operand, slope).where(rows > 0),
    )
    if cost > min(bias * len(node), MAX_PRODUCTS):  # forwards, each edge takes a product at least
        forward = Flow.of(g, size, range(g.n), operand, node, slope)
        if not _goes_backwards(int(forward.labels(operand).sum()), cost, bias):
            return chain_in_bulk.sweep(g, forward, outputs).tolist()
    g.nodes.waiting = size > _FEW_VARIABLES * g.n
    return chain_in_bulk.sweep(g, backward, range(g.n)).T.tolist()


def _sweep(
    g: Builder,
    seeds: Iterable[tuple[int, int]],
    onward: Mapping[int, Edges],
    order: Sequence[int],
    ends: Iterable[int],
) -> dict[int, dict[int, int]]:
    """For each of `ends`, the summed products along all paths from each labelled seed."""
    carried: dict[int, dict[int, int]] = {}
    for label, node in seeds:
        carried.setdefault(node, {})[label] = g.one
    reached: dict[int, dict[int, int]] = {end: {} for end in ends}
    for node in order:
        here = carried.pop(node, {})
        if node in reached:
            reached[node] = here
        for target, slope in onward.get(node, ()):
            there = carried.setdefault(target, {})
            for label, product in here.items():
                product = product if slope == g.one else g.make("chain", slope, product)
                there[label] = g.add(there[label], product) if label in there else product
    return reached
