"""A program's rows as sparse sums of a smaller program's."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pbbjax.graph.nodes import Program

_SHARED_DEPTH = 2  # below a row, a sum may serve others too, as that of an equality's two sides
_MOST_VISITS = 4  # for each node


class LinearRows(NamedTuple):
    terms: Program  # the terms are its outputs
    rows: list[list[tuple[int, Fraction]]]  # for each row, places among those with their factors


def of(program: Program) -> LinearRows | None:
    """None if it takes long. No factor is 0, so a row is real just where its terms are."""
    nodes, graph = program.nodes, program.nodes.packed()
    read = graph.operands[graph.operands != np.arange(len(nodes))[:, None]]
    shared = (np.bincount(read, minlength=len(nodes)) > 1).tolist()
    ordinary = (~np.isnan(graph.number)).tolist()
    places: dict[int, int] = {}
    rows, visits = [], 0
    for output in program.outputs:
        row, pending = [], [(output, 1, 0)]
        while pending:
            (node, sign, depth), visits = pending.pop(), visits + 1
            op, operands, _ = nodes[node]
            if op in ("add", "sub") and (depth <= _SHARED_DEPTH or not shared[node]):
                pending.append((operands[1], sign if op == "add" else -sign, depth + 1))
                pending.append((operands[0], sign, depth + 1))
            elif op == "neg" and (depth <= _SHARED_DEPTH or not shared[node]):
                pending.append((operands[0], -sign, depth + 1))
            else:
                factor = 1.0
                if op == "mul" and (ordinary[operands[0]] or ordinary[operands[1]]):
                    constant, node = operands if ordinary[operands[0]] else operands[::-1]
                    factor = nodes[constant][2]
                row.append((places.setdefault(node, len(places)), Fraction(sign * factor)))
        if visits > _MOST_VISITS * len(nodes):
            return None
        rows.append(row)
    return LinearRows(Program.of(nodes, list(places), program.n), rows)
