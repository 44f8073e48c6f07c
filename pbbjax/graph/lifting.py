"""Rewrites `F(x)` as `H(x, z)` subject to `z = s(x)`, where `s` are the separable sums in `F`.

A box then has a range for each sum as well. Splitting that range narrows every use of the sum at
once, which splitting its variables one by one would take exponentially many boxes to do.
"""

from typing import NamedTuple

from pbbjax.graph.builder import Builder
from pbbjax.graph.derivatives import gradients
from pbbjax.graph.nodes import Program, needed
from pbbjax.graph.separability import Form, forms

MAX_SUMS = 6
_FEWEST_VARIABLES = 3


class Lifted(NamedTuple):
    """Programs of `y = (x, z)`."""

    program: Program  # the original rows, then `s(x) - z` and `z - s(x)`
    sums: Program  # `s(x)`
    curved: tuple[int, ...]  # the rows of `program` that are separable and not linear
    # The curved rows, and then the sum of the partial derivatives of each. A separable function's
    # Hessian is diagonal, so it is the gradient of that sum.
    bends: Program


def lift(program: Program, m: int) -> Lifted | None:
    """The lifted form of a program with `m` objectives, or None if it has no sum worth lifting."""
    sums, n = _sums(program, m), program.n
    if not sums:
        return None
    g, x = Builder(n + len(sums)), {j: j for j in range(n)}
    inner = g.copy(program.nodes, sums, x)
    outer = g.copy(program.nodes, program.outputs, x | {s: n + i for i, s in enumerate(sums)})
    pairs = list(zip(inner, range(n, g.n), strict=True))
    rows = [*outer, *(g.sub(*pair[::way]) for way in (1, -1) for pair in pairs)]
    lifted = g.program(rows)
    known = forms(lifted)
    curved = [
        i for i, row in enumerate(lifted.outputs) if known[row].separable and not known[row].linear
    ]
    bent = [rows[i] for i in curved]
    bends = g.program([*bent, *map(g.total, gradients(g, bent))])
    return Lifted(lifted, g.program(inner), tuple(curved), bends)


def _sums(program: Program, m: int) -> list[int]:
    """The largest separable sums that are objectives, or that something nonlinear uses."""
    known = forms(program)
    used = list(program.outputs[:m])
    for form, (_, operands, _) in zip(known, program.nodes, strict=True):
        used += () if form.separable else operands
    cores = {_core(program, known, node) for node in used if known[node].is_sum} - _tied(program)
    large = [node for node in cores if known[node].variables >= _FEWEST_VARIABLES]
    return sorted(large, key=lambda node: (-known[node].variables, node))[:MAX_SUMS]


def _core(program: Program, known: list[Form], node: int) -> int:
    """The sum without the constants around it, so that `g` and `1 + g` share one variable."""
    while len(varying := [x for x in program.nodes[node][1] if known[x].variables]) == 1:
        node = varying[0]
    return node


def _tied(program: Program) -> set[int]:
    """Nodes that cannot vary on their own.

    A join relies on how its branches were computed, and what is computed inside a branch has true
    slopes only where that branch is taken.
    """
    conditional: set[int] = set()
    for i, (op, operands, _) in enumerate(program.nodes):
        if op == "restrict" or not conditional.isdisjoint(operands):
            conditional.add(i)
    joins = [x for op, operands, _ in program.nodes if op == "join" for x in operands]
    return conditional.union(needed(program.nodes, joins))
