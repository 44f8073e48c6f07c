"""A function with kinks and jumps, as a family of smooth pieces. This serves estimates, not proofs.

Each `min`, `abs`, `if`, table and rounding takes a *decision*: a comparison or a whole number. With
all decisions frozen the function is smooth. It is the true one for as long as each decision's
*switch*, a further row, stays at or below 0. So a kink becomes a constraint with a multiplier.
"""

import itertools
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from pbbjax.graph.builder import Builder
from pbbjax.graph.derivatives import gradients
from pbbjax.graph.nodes import Program, needed, supports
from pbbjax.graph.splines import Piece
from pbbjax.operations import table

_OFFSETS = table(lambda op: op.offset)
_MOST_NODES, _MOST_SLOPES = 1_000_000, 200_000  # nodes, or switches, times the variables
_SMOOTH = 1e-9  # a smaller relative change of slope at a knot is rounding


class Frozen(NamedTuple):
    decisions: Program  # from the n variables to the q decisions
    # From the variables and the decisions to the rows and the switches, and then to their slopes
    # in the n variables.
    linearised: Program


def frozen(program: Program, moving: Sequence[int]) -> Frozen | None:
    """None if the `moving` variables change no decision, or the graph is too large."""
    if len(program.nodes) * min(program.n, 16) > _MOST_NODES:
        return None
    g, mask = Builder(program.n), sum(1 << j for j in moving)
    done, masks = list(range(program.n)), supports(program.nodes)
    for i in range(program.n, len(program.nodes)):
        op, operands, param = program.nodes[i]
        parts = [done[x] for x in operands]
        spelt = _with_decisions(g, op, parts, param) if masks[i] & mask else None
        if spelt is None:
            spelt = g.constant(param) if op == "constant" else g.make(op, *parts, param=param)
        done.append(spelt)
    rows, masks = [done[x] for x in program.outputs], supports(g.nodes)
    switches = {i: _switches(g, i) for i in needed(g.nodes, rows) if masks[i] & mask}
    decisions = [i for i, own in switches.items() if own]
    rows += [row for own in switches.values() for row in own]
    if not decisions or len(decisions) * g.n > _MOST_SLOPES:
        return None
    slopes = [x for row in gradients(g, rows) for x in row]
    wider = Builder(g.n + len(decisions))
    given = {old: new for new, old in enumerate([*range(g.n), *decisions])}
    return Frozen(g.program(decisions), wider.program(wider.copy(g.nodes, rows + slopes, given)))


def _with_decisions(g: Builder, op: str, parts: list[int], param: Any) -> int | None:
    """An operation that hides a decision, in terms of `select`, comparisons and roundings."""

    def if_less(a: int, b: int, yes: int, no: int) -> int:
        return g.make("select", g.make("lt", a, b), no, yes)

    a, b = (*parts, 0, 0)[:2]
    match op:
        case "min":
            return if_less(a, b, a, b)
        case "max":
            return if_less(a, b, b, a)
        case "abs":
            return if_less(a, g.zero, g.make("neg", a), a)
        case "sign":
            return if_less(a, g.zero, g.constant(-1), g.make("lt", g.zero, a))
        case "trunc":
            return if_less(a, g.zero, g.make("ceil", a), g.make("floor", a))
        case "mod":
            return g.sub(a, g.mul(b, g.make("floor", g.div(a, b))))
        case "rem":
            return g.sub(a, g.mul(b, _with_decisions(g, "trunc", [g.div(a, b)], None) or 0))
        case "broken_line":
            return _piecewise(g, a, _segments(*param))
        case "spline" if any(itertools.starmap(_has_kink, itertools.pairwise(param.pieces))):
            return _piecewise(g, a, param.pieces)
    return None


def _switches(g: Builder, node: int) -> list[int]:
    """Rows that are at most 0 where `node` has the value that it is frozen at."""
    op, operands, _ = g.nodes[node]
    if op in ("lt", "le"):
        a, b = operands[:2]
        return [g.make("select", node, g.sub(b, a), g.sub(a, b))]
    if op in _OFFSETS:
        (least, most), added = map(g.rational, _OFFSETS[op]), g.sub(node, operands[0])
        return [g.sub(least, added), g.sub(added, most)]
    return []


def _segments(knots: Sequence[float], values: Sequence[float]) -> list[Piece]:
    ends = [-float("inf"), *knots, float("inf")]
    points = [(Fraction(knot), Fraction(value)) for knot, value in zip(knots, values, strict=True)]
    lines = [(a, (p, (q - p) / (b - a))) for (a, p), (b, q) in itertools.pairwise(points)]
    flat = [(knot, (value,)) for knot, value in (points[0], points[-1])]
    return [
        Piece(start, stop, float(origin), terms)
        for start, stop, (origin, terms) in zip(
            ends, ends[1:], [flat[0], *lines, flat[1]], strict=False
        )
    ]


def _has_kink(left: Piece, right: Piece) -> bool:
    before, after = (piece.derivative().at(Fraction(right.start)) for piece in (left, right))
    return abs(before - after) > _SMOOTH * (abs(before) + abs(after))


def _piecewise(g: Builder, x: int, pieces: Sequence[Piece]) -> int:
    def polynomial(piece: Piece) -> int:
        value, run = g.zero, g.sub(x, g.constant(piece.origin))
        for coefficient in reversed(piece.coefficients):
            value = g.add(g.mul(value, run), g.constant(float(coefficient)))
        return value

    value = polynomial(pieces[0])
    for piece in pieces[1:]:
        value = g.make("select", g.make("le", g.constant(piece.start), x), value, polynomial(piece))
    return value
