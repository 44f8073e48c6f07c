"""The solution of equations, as a function of the numbers that they depend on.

The parameters of these operations hold a `graph.equations.Equations`.
"""

from collections.abc import Sequence
from typing import Any

from pbbjax.operations.domains import EVERYWHERE
from pbbjax.operations.record import Edges, Graph, Operation, if_all_finite


def bundled(nodes: Sequence[tuple[str, tuple[int, ...], Any]], node: int) -> list[int]:
    """The numbers in a bundle."""
    op, operands, _ = nodes[node]
    return [x for part in operands for x in bundled(nodes, part)] if op == "bundle" else [node]


def _root_slopes(g: Graph, y: int, bundle: int) -> Edges:
    equations, i = g.nodes[y][2]
    parameters = bundled(g.nodes, bundle)[equations.starts :]
    return [
        (p, g.make("root_slope", bundle, param=(equations, i, j))) for j, p in enumerate(parameters)
    ]


RECORDS = (
    # Hands any number of operands to a root. It is no number itself: its value, 0, says nothing of
    # them, so no variable may take its place. Its slopes only pass a root's jump on to them.
    Operation(
        "bundle",
        EVERYWHERE,
        lambda g, y, *operands: [(x, g.one) for x in operands],
        survives_infinity=if_all_finite,
    ),
    # The parameter is the equations, and the place of one unknown.
    Operation(
        "root",
        lambda g, bundle, param: (g.make("solvable", bundle, param=param[0]), g.zero),
        _root_slopes,
        jumps=lambda g, y, bundle: g.make("root_leaps", bundle, param=g.nodes[y][2][0]),
    ),
    Operation("root_slope", EVERYWHERE, None, kind="switch"),  # of an unknown in a parameter
    Operation("solvable", EVERYWHERE, None, kind="logic", minus_zero="never"),
    Operation("root_leaps", EVERYWHERE, None),  # that the solution may jump in the box
    # The argument of a callback while that is read: any number between its two operands. The
    # parameter tells it from others.
    Operation("placeholder", EVERYWHERE, None, kind="switch"),
)
