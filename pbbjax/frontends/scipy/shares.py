"""Tells that a time lies at a fixed share of a span whose ends depend on x."""

import math
from collections import defaultdict

from pbbjax.graph.builder import Builder

_DEPTH = 8
_ROUNDING = 1e-12
_ONE = -1  # the term of a constant


def share_of(g: Builder, time: int, start: int, stop: int) -> float | None:
    """s, if `time = start + s (stop - start)` up to the rounding of constants."""
    part, span = (_difference(g, end, start) for end in (time, stop))
    lead = max(span, key=lambda term: abs(span[term]), default=_ONE)
    if not span[lead]:
        return None
    share = part[lead] / span[lead]
    noise = _ROUNDING * abs(span[lead])
    if any(not abs(part[x] - share * span[x]) <= noise for x in {*part, *span}):
        return None
    return float(round(share)) if abs(share - round(share)) < _ROUNDING else share


def at_share(g: Builder, share: float, start: int, stop: int) -> int:
    """The inverse of `share_of`."""
    if share in (0, 1):
        return stop if share else start
    first, last = g.numbers[start], g.numbers[stop]
    if first is not None and last is not None:
        return g.constant(first + share * (last - first))
    return g.add(g.mul(g.constant(1 - share), start), g.mul(g.constant(share), stop))


def _difference(g: Builder, a: int, b: int) -> defaultdict[int, float]:
    """The factors of some nodes, whose sum is `a - b`."""
    terms, pending = defaultdict[int, float](float), [(a, 1.0, _DEPTH), (b, -1.0, _DEPTH)]
    while pending:
        node, factor, depth = pending.pop()
        op, operands, _ = g.nodes[node]
        numbers = [_number(g, x) for x in operands] if op in ("mul", "div") else []
        if (number := _number(g, node)) is not None:
            terms[_ONE] += factor * number
            continue
        if op in ("add", "sub", "neg", "restrict"):
            signs = {"sub": (1, -1), "neg": (-1,)}.get(op, (1, 1))
            parts: list[tuple[int, float]] = list(zip(operands, signs, strict=False))
        elif numbers and numbers[1]:
            parts = [(operands[0], numbers[1] if op == "mul" else 1 / numbers[1])]
        elif op == "mul" and numbers[0]:
            parts = [(operands[1], numbers[0])]
        else:
            parts = []
        if parts and depth:
            pending += [(x, factor * own, depth - 1) for x, own in parts]
        else:
            terms[node] += factor
    return terms


def _number(g: Builder, node: int) -> float | None:
    """A constant, or the quotient of two, which is not folded unless it is exact."""
    op, operands, _ = g.nodes[node]
    if op == "div" and g.numbers[operands[0]] is not None and g.numbers[operands[1]]:
        return float(g.numbers[operands[0]] / g.numbers[operands[1]])
    number = g.numbers[node]
    return number if number is not None and math.isfinite(number) else None
