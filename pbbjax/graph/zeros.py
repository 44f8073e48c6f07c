"""Which zeros may be -0.0. That decides the sign of a pole, and the side of arctan2's cut."""

import math

from pbbjax.graph.builder import Builder
from pbbjax.operations import having

_UNSIGNED = having(lambda op: op.minus_zero == "never")
_KEEP_SIGN = having(lambda op: op.minus_zero == "kept")
_DEPTH = 4


def may_be_minus_zero(g: Builder, node: int) -> int:
    """A condition that holds at least where `node` is -0.0. A variable at zero is +0.0."""
    op, operands, _ = g.nodes[node]
    if op in ("select", "join") and operands[2] == g.zero:
        test, compared, _ = g.nodes[operands[0]]
        if test == "eq" and set(compared[:2]) == {operands[1], g.zero}:  # where(x == 0, 0, x)
            return g.zero
    if op in _UNSIGNED:
        return g.zero
    return _signed(g, node, _DEPTH, negative=False)


def _signed(g: Builder, node: int, depth: int, negative: bool = True) -> int:
    """A condition that holds at least where `node` is -0.0 or, if asked, `negative`."""
    op, operands, param = g.nodes[node]
    if op == "constant":
        return g.constant(math.copysign(1, param) < 0 and (negative or param == 0))
    below = g.make("lt", node, g.zero) if negative else g.zero
    if op in _UNSIGNED or (op == "integer_pow" and param % 2 == 0):
        return below
    # A sum of a number and a constant that is not 0 cancels to +0.0.
    if op in ("add", "sub") and any(g.numbers[x] for x in operands):
        return below
    if depth and op == "sub":
        return g.any(below, _signed(g, operands[0], depth - 1))
    if depth and op in _KEEP_SIGN:
        numbers = operands[1:3] if op in ("select", "join") else operands
        return g.any(*(_signed(g, x, depth - 1) for x in numbers))
    return g.one
