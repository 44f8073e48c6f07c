"""The values that are not sums of others: variables, kinks, choices, and other operations."""

import math
from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from pbbjax.presolve import sums
from pbbjax.presolve.sums import ONE, Sum
from pbbjax.rounding import rounded

KINKS, CHOICES = ("min", "max"), ("select", "join")
End = Fraction | float  # a float is infinite
Range = tuple[float, float, bool]  # both ends, and whether the value is real all over the box
_FAR = 1e300
_NOISE = 1e-9  # of the terms of a sum in floats


class Domain(NamedTuple):
    """The problem's box, and how to compute an operation with its parameter on operands there."""

    lower: Sequence[float]
    upper: Sequence[float]
    points: np.ndarray  # (n, N), some samples
    enclose: Callable[[str, Any, Sequence[Range]], Range]
    evaluate: Callable[..., Any]  # in plain floats


class Atom(NamedTuple):
    """One that may not be `real` stands alone in every sum, since NaN does not cancel."""

    op: str  # of the graph, or "sum" for its one operand
    operands: tuple[Sum, ...]
    param: Any
    low: End
    high: End
    real: bool
    depth: int  # about how many kinks and choices lie on the longest path to it
    turn: int  # it depends on no atom with a later one
    samples: Any  # its plain values at the domain's points


class Atoms(list[Atom]):
    """Each is known by its place. One may be replaced by an equal sum of others."""

    def __init__(self, domain: Domain) -> None:
        super().__init__([Atom("constant", (), 1.0, Fraction(1), Fraction(1), True, 0, 0, 1.0)])
        self._domain = domain
        self._replaced: dict[int, Sum] = {}
        self._known: dict[Hashable, Sum] = {}

    def variable(self, j: int) -> Sum:
        lower, upper, points, *_ = self._domain
        ends = _exact(lower[j]), _exact(upper[j])
        self.append(Atom("variable", (), j, *ends, True, 0, len(self), points[j]))
        return sums.alone(len(self) - 1)

    def make(self, op: str, *operands: Sum, param: Any = None, turn: int = 0) -> Sum:
        """With a `turn` it is a new atom. Else it is made only once, and has the last turn."""
        key = op, param, *map(sums.key_of, operands)
        if not turn and key in self._known:
            return self.current(self._known[key])
        spans = [self._span(x) for x in operands]
        low, high, real = spans[0] if op == "sum" else self._domain.enclose(op, param, spans)
        if real and low == high and math.isfinite(low):
            return sums.number(low)
        values = [sum(self._terms(x), np.float64(0)) for x in operands]
        samples = values[0] if op == "sum" else 1.0 * self._domain.evaluate(op, param, *values)
        depth = max(map(self.depth, operands), default=0) + (op in KINKS or op in CHOICES)
        ends, turn = (_exact(low), _exact(high)), turn or len(self)
        self.append(Atom(op, operands, param, *ends, real, depth, turn, samples))
        self._known[key] = sums.alone(len(self) - 1)
        return self._known[key]

    def replace(self, atom: int, by: Sum) -> None:
        """`by` is equal to it, does not depend on it, and has no later turn."""
        self._replaced[atom] = by

    def current(self, a: Sum) -> Sum:
        """Without atoms that have been replaced."""
        while not self._replaced.keys().isdisjoint(a):
            for atom in [atom for atom in a if atom in self._replaced]:
                a = sums.substituted(a, atom, self._replaced[atom])
        return a

    def operands(self, atom: int) -> list[Sum]:
        return [self.current(x) for x in self[atom].operands]

    def are_real(self, *operands: Sum) -> bool:
        return all(self[atom].real for a in operands if len(a) == 1 for atom in a)

    def depth(self, a: Sum) -> int:
        return max((self[atom].depth for atom in a), default=0)

    def deepest(self, a: Sum) -> int:
        return max(a, key=lambda atom: (self[atom].depth, atom), default=ONE)

    def kinks(self, a: Sum) -> list[int]:
        """Those of a sum, the latest first."""
        found = (atom for atom in a if self[atom].op in KINKS)
        return sorted(found, key=lambda atom: (self[atom].turn, atom), reverse=True)

    def seems_negative(self, a: Sum) -> bool:
        """At some sample. This only saves the search for a proof."""
        return bool(np.any(sum(x + _NOISE * abs(x) for x in self._terms(a)) < -(_NOISE**2)))

    def least(self, a: Sum) -> End:
        """A lower bound on the box. A kink is one of its operands, whose terms may cancel."""
        found = self._least_by_terms(a)
        if len(a) > 1 and self[atom := self.deepest(a)].op in KINKS:
            operands = self.operands(atom)
            if any(other != ONE and other in a for x in operands for other in x):
                ends = (self._least_by_terms(sums.substituted(a, atom, x)) for x in operands)
                is_least = (self[atom].op == "min") == (a[atom] > 0)
                found = max(found, min(ends) if is_least else max(ends))
        return found

    def _terms(self, a: Sum) -> list[Any]:
        return [sums.roughly(c) * self[atom].samples for atom, c in a.items()]

    def _least_by_terms(self, a: Sum) -> End:
        numerator, denominator = 0, 1  # of the total, which is reduced only once
        for atom, c in a.items():
            p, q = c.as_integer_ratio()
            end = self[atom].low if p > 0 else self[atom].high
            if isinstance(end, float):
                return -math.inf
            r, s = end.as_integer_ratio()
            if r:
                numerator, denominator = (
                    numerator * q * s + p * r * denominator,
                    denominator * q * s,
                )
        return Fraction(numerator, denominator)

    def _span(self, a: Sum) -> Range:
        def down(end: End) -> float:
            if isinstance(end, Fraction) and abs(sums.roughly(end)) < _FAR:
                return rounded(end, -1)
            return -math.inf if end < 0 else _FAR / 2

        return down(self.least(a)), -down(self.least(sums.scaled(a, -1))), self.are_real(a)


def _exact(end: float) -> End:
    return Fraction(end) if math.isfinite(end) else end
