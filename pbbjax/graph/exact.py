"""Evaluate a graph in rational numbers, without any rounding, as far as its operations allow."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

from pbbjax.graph.nodes import Node
from pbbjax.operations import table
from pbbjax.operations.rationals import MAX_BITS, Exact, bits

_VALUES = table(lambda op: op.exact)


def apply(op: str, param: Any, operands: Sequence[Exact]) -> Exact:
    """The value of one operation."""
    if op in ("select", "join"):
        return None if operands[0] is None else operands[1 + int(operands[0])]
    if op in ("and", "or") and (op == "or") in operands:
        return Fraction(op == "or")
    known = [x for x in operands if x is not None]
    if len(known) < len(operands) or op not in _VALUES:
        return None
    value = _VALUES[op](*known) if param is None else _VALUES[op](*known, param)
    if value is None:
        return None
    value = value if isinstance(value, Fraction) else Fraction(value)
    return value if bits(value) <= MAX_BITS else None


def evaluate(nodes: Sequence[Node], order: Iterable[int], x: Sequence[float]) -> dict[int, Exact]:
    """The values at `x` of the nodes in `order`, which holds the operands of each before it."""
    values: dict[int, Exact] = {}
    for i in order:
        op, operands, param = nodes[i]
        if op == "variable":
            values[i] = Fraction(x[param])
        else:
            values[i] = apply(op, param, [values[operand] for operand in operands])
    return values
