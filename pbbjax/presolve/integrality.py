"""Rows that take only multiples of some step, as integer costs of integer variables do."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce

from pbbjax.graph.nodes import Program, needed
from pbbjax.operations import WHOLE, having

_SAME_GRAIN = having(lambda op: op.keeps_grain)
_FINEST = 2**30  # a step below 1 over this is of no use


def granularities(program: Program, rows: Sequence[int], integer: Sequence[bool]) -> list[float]:
    """For each row, a float of which all its values are multiples; 0 if none is known."""
    found: dict[int, Fraction | None] = {}
    for i in needed(program.nodes, rows):
        op, operands, param = program.nodes[i]
        parts = [found[x] for x in (operands[1:] if op in ("select", "join") else operands)]
        known = [part for part in parts if part is not None]
        granularity = None
        if op in WHOLE:
            granularity = Fraction(1)
        elif op == "variable":
            granularity = Fraction(1) if integer[param] else None
        elif op == "constant":
            granularity = abs(Fraction(param)) if math.isfinite(param) else None
        elif len(known) < len(parts):
            pass
        elif op in _SAME_GRAIN:
            granularity = reduce(_common, known)
        elif op in ("mul", "square"):
            granularity = known[0] * known[-1]
        useful = granularity is not None and max(granularity.as_integer_ratio()) <= _FINEST
        found[i] = granularity if useful else None
    return [float(found[row] or 0) for row in rows]


def _common(a: Fraction, b: Fraction) -> Fraction:
    top = math.gcd(a.numerator * b.denominator, b.numerator * a.denominator)
    return Fraction(top, a.denominator * b.denominator)
