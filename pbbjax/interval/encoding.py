"""Translates a graph into instructions, for plain floats at points or for intervals on boxes."""

from collections.abc import Sequence

from pbbjax.graph.nodes import Node, needed
from pbbjax.interval.on_boxes import OnBoxes
from pbbjax.interval.on_points import Encoder, OnPoints
from pbbjax.interval.tape import Assembler, Tape


def assemble(
    nodes: Sequence[Node],
    n: int,
    *,
    enclosed: Sequence[int] = (),
    plain: Sequence[int] = (),
    sharp: bool = False,
) -> Tape:
    """A tape that gives enclosures of some nodes, and then the plain values of some.

    With `sharp`, products, quotients and roots that are exact stay so, at twice their cost.
    """
    assembler = Assembler(n)
    results = _encode(OnBoxes(assembler, sharp), nodes, enclosed)
    return assembler.tape(results + _encode(OnPoints(assembler), nodes, plain))


def _encode(encoder: Encoder, nodes: Sequence[Node], roots: Sequence[int]) -> list[int]:
    values: dict[int, int] = {}
    for i in needed(nodes, roots):
        op, operands, param = nodes[i]
        values[i] = encoder.encode(op, [values[x] for x in operands], param)
    return [values[root] for root in roots]
