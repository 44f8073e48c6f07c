"""The logarithm of a sum of exponentials becomes `logaddexp` in pairs.

It is usually written with its largest term subtracted and added again, to keep floats in range.
For finite terms that shift changes nothing in real numbers, but intervals would count it twice.
"""

from functools import partial

from pbbjax.graph.builder import Builder

_MOST_TERMS = 4096


def rewritten(g: Builder, node: int) -> int:
    op, operands, _ = g.nodes[node]
    better = None
    if op == "add":
        better = _without_shift(g, *operands)
    elif op == "log":
        better = _log(g, operands[0])
    elif op == "log1p" and g.nodes[operands[0]][0] in ("exp", "add"):
        better = _log(g, g.add(operands[0], g.one))
    return node if better is None else better


def _log(g: Builder, total: int) -> int | None:
    """`logaddexp` of the unshifted terms, less their common shift."""
    exponents: list[int] = []
    pending = list(g.nodes[total][1] if g.nodes[total][0] == "abs" else [total])
    while pending and len(exponents) + len(pending) <= _MOST_TERMS:
        op, operands, param = g.nodes[pending.pop()]
        if op == "add":
            pending += operands
        elif op == "exp" or (op == "constant" and param == 1):
            exponents.append(operands[0] if operands else g.zero)
        else:
            return None
    if pending or len(exponents) < 2 or g.fallible[total]:
        return None
    shifts = {g.nodes[x][1][1] if g.nodes[x][0] == "sub" else g.zero for x in exponents}
    shift = shifts.pop() if len(shifts) == 1 else g.zero
    terms = (x if shift == g.zero else g.nodes[x][1][0] for x in exponents)
    return g.sub(g.pairwise(partial(g.make, "logaddexp"), terms, g.zero), shift)


def _without_shift(g: Builder, a: int, b: int) -> int | None:
    """What was subtracted from a `logaddexp` is added again."""
    for difference, shift in ((a, b), (b, a)):
        op, operands, _ = g.nodes[difference]
        if op == "sub" and operands[1] == shift and g.nodes[operands[0]][0] == "logaddexp":
            return None if g.fallible[shift] else operands[0]
    return None
