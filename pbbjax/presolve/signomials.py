"""Reads a graph as sums of products of powers, nested to any depth.

A *monomial* is a sign times powers of the sizes of some *factors*. A factor is a constant, a
variable that is never negative, a sum of monomials, or any other node, which is then a *leaf*.

Each factor is expected to have one sign. That is only a guess. A node equals its monomial wherever
it is defined and its factors have their signs, which `forms/logarithms.py` proves box by box.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from pbbjax.graph.nodes import Program, names

_MOST_TERMS, _MOST_FACTORS = 48, 24  # a longer sum or product stays a factor of the next one
_PRODUCTS = names("mul div neg square integer_pow power")
_HIGHEST = 1000  # exponent


class Monomial(NamedTuple):
    sign: int
    powers: dict[int, Fraction]  # a factor that has cancelled stays, with the exponent 0
    divisors: frozenset[int] = frozenset()  # the factors that must not be 0

    def times(self, other: "Monomial") -> "Monomial":
        powers = self.powers | {x: self.powers.get(x, 0) + k for x, k in other.powers.items()}
        return Monomial(self.sign * other.sign, powers, self.divisors | other.divisors)

    def to_the(self, k: Fraction) -> "Monomial":
        """Of a positive one, unless `k` is whole."""
        divisors = frozenset(self.powers) if k < 0 else self.divisors
        sign = -1 if self.sign < 0 and k % 2 else 1
        return Monomial(sign, {x: j * k for x, j in self.powers.items()}, divisors)


Terms = tuple[Monomial, ...]  # a sum; 0 has none
_MINUS, _INVERSE = Monomial(-1, {}), Fraction(-1)


class Signomials:
    """The rows of a program.

    Attributes:
        rows: The terms of each row; None for one that is no such sum.
        sums: The terms of each node that is a sum.
        numbers: The value of each constant.
        factors: The others that the rows need, each after its own factors.
    """

    def __init__(self, program: Program, signs: Sequence[int]) -> None:
        """`signs` has the guess for each node: 1, -1, or 0 for one that has no usual sign."""
        self.program, self.signs = program, signs
        self.numbers = {i: c for i, (op, _, c) in enumerate(program.nodes) if op == "constant"}
        self.sums: dict[int, Terms] = {}
        self._monomials: list[Monomial | None] = []
        self._terms: list[Terms | None] = []
        for node in range(len(program.nodes)):
            terms, monomial = self._as_sum(node), self._as_product(node)
            monomial = monomial if monomial and _is_modest(monomial) else None
            if terms and len(terms) == 1 and self.program.nodes[node][0] in ("add", "sub"):
                monomial = terms[0]
            elif terms and len(terms) > 1 and not monomial:
                self.sums[node] = terms
            self._monomials.append(monomial := monomial or self._as_factor(node))
            self._terms.append(terms if terms is not None else monomial and (monomial,))
        self.rows = [self._multiplied_out(self._terms[row]) for row in program.outputs]
        self.factors = self._needed()

    @property
    def terms(self) -> list[Monomial]:
        """Of the rows and of the sums in them."""
        sums = (*self.rows, *(self.sums.get(x) for x in self.factors))
        return [term for terms in sums for term in terms or ()]

    def _as_product(self, node: int) -> Monomial | None:
        op, operands, param = self.program.nodes[node]
        if op not in _PRODUCTS:
            return None
        a, b = self._monomials[operands[0]], self._monomials[operands[-1]]
        if not (a and b):
            return None
        if op in ("mul", "div", "neg"):
            return a.times(_MINUS if op == "neg" else b if op == "mul" else b.to_the(_INVERSE))
        return a.to_the(Fraction(param or 2)) if a.sign > 0 or op != "power" else None

    def _as_sum(self, node: int) -> Terms | None:
        """A constant factor goes into each term."""
        op, operands, param = self.program.nodes[node]
        if op == "constant":
            return () if param == 0 else None
        if op in ("add", "sub"):
            first, second = (self._terms[x] for x in operands)
            if first and second and len(first + second) > _MOST_TERMS:
                first, second = (m and (m,) for m in map(self._monomials.__getitem__, operands))
            second = _multiple(second, _MINUS) if op == "sub" else second
            return None if first is None or second is None else first + second
        if op == "neg":
            return _multiple(self._terms[operands[0]], _MINUS)
        for a, b in {"mul": (operands, operands[::-1]), "div": (operands,)}.get(op, ()):
            factor = self._monomials[b]
            if self._terms[a] == ():  # 0 times anything is 0, or else undefined
                return ()
            if factor and factor.powers.keys() <= self.numbers.keys() and _is_modest(factor):
                return _multiple(self._terms[a], factor if op == "mul" else factor.to_the(_INVERSE))
        return None

    def _as_factor(self, node: int) -> Monomial | None:
        number, sign = self.numbers.get(node), self.signs[node]
        if number is not None:
            sign = int(math.copysign(1, number)) if 0 < abs(number) < math.inf else 0
        return Monomial(sign, {node: Fraction(1)}) if sign else None

    def _multiplied_out(self, terms: Terms | None) -> Terms | None:
        """The positive terms of a row, whose sum is then convex in more of its parts."""
        done: list[Monomial] = []
        pending = list(terms or ())[::-1]
        while pending:
            term = pending.pop()
            room = _MOST_TERMS - len(done) - len(pending)
            sums = (x for x, k in term.powers.items() if k == 1 and self._is_plain_sum(x, room))
            if term.sign < 0 or (x := next(sums, None)) is None:
                done.append(term)
                continue
            # Its terms prove its sign. Where it is a divisor and 0, the row is undefined.
            powers = {y: k for y, k in term.powers.items() if y != x}
            rest = Monomial(self.signs[x], powers, term.divisors - {x})
            pending += (part.times(rest) for part in reversed(self.sums[x]))
        return terms and tuple(done)

    def _is_plain_sum(self, node: int, most: int) -> bool:
        terms = self.sums.get(node, ())
        return 0 < len(terms) <= most and all(term.sign == self.signs[node] for term in terms)

    def _needed(self) -> list[int]:
        found = {x for terms in self.rows for term in terms or () for x in term.powers}
        for node in reversed(self.sums):
            if node in found:
                found.update(x for term in self.sums[node] for x in term.powers)
        return sorted(found - self.numbers.keys())


def _multiple(terms: Terms | None, factor: Monomial) -> Terms | None:
    return terms and tuple(term.times(factor) for term in terms)


def _is_modest(monomial: Monomial) -> bool:
    powers = monomial.powers.values()
    return len(powers) <= _MOST_FACTORS and max(map(abs, powers)) <= _HIGHEST
