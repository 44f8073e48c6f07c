"""Spells out where each row is defined and continuous, as conditions in the graph itself.

Afterwards no operation needs NaN: a value counts only where its `defined` condition holds, and
each comparison is told whether its operands are defined. So nothing but numbers flows through a
graph, and the derivative of an untaken branch has no flag that could reach the taken one.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pbbjax.graph import packed
from pbbjax.graph.builder import Builder
from pbbjax.graph.nodes import Program, downstream
from pbbjax.graph.zeros import may_be_minus_zero
from pbbjax.operations import COMPARISONS, CONDITIONS, DISCRETE, table
from pbbjax.operations.domains import nonzero
from pbbjax.operations.record import always

_DOMAINS = table(lambda op: op.domain)
_JUMPS = table(lambda op: op.jumps)
_KEEPS_INFINITY = table(lambda op: op.keeps_infinity)
_SPECIAL = frozenset({*_DOMAINS, *DISCRETE, *_JUMPS, "atan2", "join", "pow", "select"})
_SURVIVES_INFINITY = table(lambda op: op.survives_infinity)


class Row(NamedTuple):
    """Three nodes."""

    value: int
    defined: int  # at a point: the value is a real number, reached without passing a pole
    continuous: int  # on a box where it is defined


class _Rows(dict[int, Row]):
    """A node that is not here is its own value, and is defined and continuous everywhere."""

    def __init__(self, true: int) -> None:
        self._true = true

    def __missing__(self, node: int) -> Row:
        return Row(node, self._true, self._true)


def spell_out(program: Program, textbook: bool = False) -> tuple[Builder, list[Row]]:
    """The rows of `program`, in a graph that extends it.

    With `textbook`, arctan2(0, 0) is undefined, as in IEEE 1788, rather than 0.
    """
    g = Builder.extending(program)
    doubtful, rows = _doubtful(program), _Rows(g.one)
    masked, infinite = masked_poles(program, doubtful), set[int]()
    for i in doubtful:
        op, operands, param = program.nodes[i]
        parts = [rows[x] for x in operands]
        if op == "constant":
            rows[i] = Row(i, g.constant(not math.isnan(param)), g.one)
        elif op in ("select", "join"):
            compared = [rows[x] for x in program.nodes[operands[0]][1]]
            rows[i] = _choice(g, parts, compared if op == "join" else None)
        elif op in COMPARISONS or op in ("is_nan", "whole"):
            rows[i] = _judgement(g, op, parts, param)
        elif op not in _SPECIAL and all(rows[x].value == x for x in operands):
            rows[i] = _inherited(g, i, parts)
        else:
            rows[i] = _operation(g, op, parts, param, i in masked, textbook)
        reached = infinite and [rows[x].value for x in operands if x in infinite]
        if reached and op in _SURVIVES_INFINITY:
            values = [part.value for part in parts]
            finite = [g.is_finite(x) if x in reached else g.one for x in values]
            harmless = _SURVIVES_INFINITY[op](g, values, finite)
            rows[i] = rows[i]._replace(
                defined=g.all(rows[i].defined, g.any(harmless, _unproved(g)))
            )
        if (reached and op not in CONDITIONS) or (op == "constant" and math.isinf(param)):
            infinite.add(i)
    if all(rows[i].value == i for i in program.outputs):
        g.nodes.derived = len(program.nodes)  # only conditions were added
    return g, [
        rows[i]._replace(defined=g.all(rows[i].defined, g.is_finite(rows[i].value)))
        if i in infinite
        else rows[i]
        for i in program.outputs
    ]


def _doubtful(program: Program) -> Sequence[int]:
    """At least the nodes that may fail or jump, and all that are computed from them."""
    if len(program.nodes) < packed.LARGE:
        return range(len(program.nodes))
    graph = program.nodes.packed()
    special = graph.has(_SPECIAL)
    special &= ~(graph.has(["div"]) & ~np.isnan(graph.number[graph.operands[:, 1]]))
    special |= np.array([op == "constant" and bool(param) for op, _, param in graph.kinds])[
        graph.kind
    ]
    return downstream(program.nodes, np.flatnonzero(special).tolist())


def breaks(g: Builder, node: int) -> int:
    """Whether the operation of `node` itself may jump in the box."""
    op, operands, _ = g.nodes[node]
    if op in DISCRETE:
        return g.make("varies", node)
    return _JUMPS[op](g, node, *operands) if op in _JUMPS else g.zero


def _choice(g: Builder, parts: list[Row], compared: list[Row] | None) -> Row:
    condition, no, yes = parts

    def chosen(field: int) -> int:
        return g.make("select", condition.value, no[field], yes[field])

    seamless = condition.continuous
    if compared is None:
        # A branch that raises an error has no value that could count.
        value = no.value if yes.defined == g.zero else chosen(0)
    else:  # the choice changes only where the branches meet, unless what is compared jumps
        steady = g.all(*(g.all(g.make("sure", x.defined), x.continuous) for x in compared))
        value = g.make("join", condition.value, no.value, yes.value, steady)
        seamless = g.any(seamless, steady)
    return Row(value, chosen(1), g.all(seamless, g.make("sure", chosen(2))))


def _judgement(g: Builder, op: str, parts: list[Row], param: Any) -> Row:
    """An operation that has a value for NaN too."""
    defined = g.all(*(part.defined for part in parts))
    told = [defined] * (defined != g.one or op == "is_nan")
    value = g.make(op, *(part.value for part in parts), *told, param=param)
    return Row(value, g.one, g.make("not", breaks(g, value)))


def _inherited(g: Builder, value: int, parts: list[Row]) -> Row:
    """Defined and continuous just where all its operands are."""
    defined = continuous = one = g.one
    for _, own, steady in parts:
        if own != one:
            defined = own if defined == one else g.make("and", defined, own)
        if steady != one:
            continuous = steady if continuous == one else g.make("and", continuous, steady)
    return Row(value, defined, continuous)


def _operation(
    g: Builder, op: str, parts: list[Row], param: Any, masked: bool, textbook: bool
) -> Row:
    operands = [part.value for part in parts]
    _, defined, continuous = _inherited(g, 0, parts)
    if op in _DOMAINS:
        inside, pole = _DOMAINS[op](g, *operands, param)
        # A pole whose infinity may turn finite again keeps its value, but nothing is proved there.
        defined = g.all(defined, g.any(inside, g.all(pole, _unproved(g))) if masked else inside)
    if op == "pow":  # NaN ** 0 and 1 ** NaN are 1
        ones = zip(parts, (g.one, g.zero), strict=True)
        defined = g.any(defined, *(g.all(x.defined, g.make("eq", x.value, at)) for x, at in ones))
        operands.append(may_be_minus_zero(g, operands[0]) if masked else g.zero)
    elif op == "div" and masked and not g.numbers[operands[1]]:
        op, operands = "div_through_pole", [*operands, may_be_minus_zero(g, operands[1])]
    elif op == "atan2":
        if textbook:
            defined = g.all(defined, g.any(*(nonzero(g, x) for x in operands)))
        operands, param = [*operands, *(may_be_minus_zero(g, x) for x in operands)], textbook
    value = g.make(op, *operands, param=param)
    if (jumps := breaks(g, value)) != g.zero:
        continuous = (
            g.make("not", jumps) if op in CONDITIONS else g.all(continuous, g.make("not", jumps))
        )
    return Row(value, defined, continuous)


def _unproved(g: Builder) -> int:
    """A condition that is never proved. It is only joined by `and` and `or`, so one will do."""
    return g.make("between", param=(0.0, 1.0))


def masked_poles(program: Program, among: Sequence[int]) -> set[int]:
    """The nodes whose infinite value a later one may turn finite, as in arctan(1 / 0)."""
    masked: set[int] = set()
    for i in reversed(among):
        op, operands, param = program.nodes[i]
        keeps = always if op in ("select", "join") else _KEEPS_INFINITY.get(op)
        if i in masked or keeps is None:
            masked.update(operands)
        elif keeps is not always:
            masked.update(x for place, x in enumerate(operands) if not keeps(place, param))
    return masked
