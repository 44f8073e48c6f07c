"""Recognises rows that are 0 whatever x is, as sums that cancel are, and pairs that add up to 0.

Rounding hides such a zero from intervals, so the constraint could never be shown to hold. A row is
multiplied out, in exact fractions, to a polynomial in the nodes that are not sums or products.
"""

import itertools
import math
import random
from collections import Counter
from collections.abc import Hashable, Sequence
from fractions import Fraction
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np

from pbbjax.graph import linear_rows, switches
from pbbjax.graph.builder import Builder
from pbbjax.graph.nodes import Node, Program, needed

Monomial = frozenset[tuple[int, int]]  # nodes with their powers, which may be negative
Polynomial = dict[Monomial, Fraction]
_MAX_TERMS, _MAX_POWER = 4096, 16
_ONE: Monomial = frozenset()
_PRIME = 2**61 - 1
_known: WeakKeyDictionary[Program, dict[int, dict[int, int]]] = WeakKeyDictionary()


def with_plain_zeros(program: Program, first: int) -> Program:
    """`program`, in which each row from `first` on that always cancels is 0 times itself.

    The factor keeps such a row undefined where it was.
    """
    rows = program.outputs[first:]
    zeros = {
        row
        for row, residue in _of_rows(program, first).items()
        if residue == 0 and program.nodes[row][1] and _vanishes(program.nodes, row)
    }
    if not (zeros and switches.applies("identities")):
        return program
    g = Builder.extending(program)
    rows = tuple(g.mul(g.zero, row) if row in zeros else row for row in rows)
    return g.program(program.outputs[:first] + rows)


def opposites(program: Program, first: int, rows: Sequence[int], slack: float) -> set[int]:
    """Those of `rows`, all from `first` on, that have another for their exact opposite.

    Each has had `slack` subtracted, so that two such rows add up to `-2 * slack`.
    """
    if len(rows) < 2:
        return set()
    residues, sums, nodes = _of_rows(program, first), linear_rows.dense(program), program.outputs
    shift, seen, found = _residue(slack), dict[Hashable, list[int]](), set[int]()

    def keys(i: int) -> list[Hashable]:
        """Of the row, and of its opposite."""
        if nodes[i] in residues:
            return [way * (residues[nodes[i]] + shift) % _PRIME for way in (1, -1)]
        assert sums
        variables, factors, _ = sums.affine(i)
        order = np.argsort(variables)
        return [(variables[order].tobytes(), (way * factors[order]).tobytes()) for way in (1, -1)]

    def cancel(i: int, k: int) -> bool:
        if sums and nodes[i] not in residues:
            return sums.affine(i)[2] + sums.affine(k)[2] == -2 * Fraction(slack)
        total = g().add(g().add(nodes[i], nodes[k]), g().constant(2 * slack))
        return _vanishes(g().nodes, total)

    g = cache(lambda: Builder.extending(program))
    for i in rows:
        own, opposite = keys(i)
        for k in seen.get(opposite, ()):
            if own != opposite and not {i, k} <= found and cancel(i, k):
                found |= {i, k}
        seen.setdefault(own, []).append(i)
    return found if found and switches.applies("opposites") else set()


def _of_rows(program: Program, first: int) -> dict[int, int]:
    """The residues of the rows from `first` on, but for the affine ones of a large matrix."""
    known = _known.setdefault(program, {})
    if first not in known:
        rows = program.outputs[first:]
        if sums := linear_rows.dense(program):
            rows = tuple(itertools.compress(rows, ~sums.plain[first:]))
        residues = _residues(program.nodes, rows)
        known[first] = {row: residues[row] for row in rows}
    return known[first]


def _residue(number: float) -> int:
    top, bottom = number.as_integer_ratio()
    return top << -(bottom.bit_length() - 1) % 61  # 2 ** 61 is 1


def _residues(nodes: Sequence[Node], rows: Sequence[int]) -> dict[int, int]:
    """The nodes modulo a prime, with a random number for each symbol: a quick test for a zero."""
    draw, found = random.Random(0), dict[int, int]()
    for i in needed(nodes, rows):
        op, operands, param = nodes[i]
        a, b = (found[operands[0]], found[operands[-1]]) if operands else (0, 0)
        if op == "constant" and math.isfinite(param):
            value = _residue(param)
        elif op in ("add", "sub", "neg"):
            value = a + b if op == "add" else a - b if op == "sub" else -a
        elif op in ("mul", "square"):
            value = a * b
        elif op == "div" and b:
            value = a * pow(b, -1, _PRIME)
        else:
            value = pow(a, param, _PRIME) if op == "integer_pow" else draw.getrandbits(60)
        found[i] = value % _PRIME
    return found


def _vanishes(nodes: Sequence[Node], row: int) -> bool:
    """Whether `row` is provably 0 wherever it is defined."""
    forms: dict[int, Polynomial] = {}
    for i in needed(nodes, [row]):
        op, operands, param = nodes[i]
        form = _expanded(op, [forms[x] for x in operands], operands, param)
        forms[i] = _symbol(i) if form is None or len(form) > _MAX_TERMS else form
    rest: Polynomial | None = forms[row]
    for divisor in sorted({nodes[i][1][1] for i in forms if nodes[i][0] == "div"}, reverse=True):
        rest = rest and _cleared(rest, divisor, forms[divisor])
    return rest == {}


def _cleared(form: Polynomial, divisor: int, value: Polynomial) -> Polynomial | None:
    """`form` times the power of `divisor`, which is `value`, that leaves no division by it."""
    by_power: dict[int, Polynomial] = {}
    for monomial, factor in form.items():
        power = min(dict(monomial).get(divisor, 0), 0)
        by_power.setdefault(power, {})[monomial - {(divisor, power)}] = factor
    total: Polynomial = {}
    for power in range(0, min(by_power) - 1, -1):  # Horner's rule
        raised = _product(total, value)
        if raised is None:
            return None
        total = _sum(raised, by_power.get(power, {}), 1)
    return total


def _symbol(node: int, power: int = 1) -> Polynomial:
    return {frozenset([(node, power)]): Fraction(1)}


def _expanded(
    op: str, forms: list[Polynomial], operands: tuple[int, ...], param: float
) -> Polynomial | None:
    if op == "constant" and math.isfinite(param):
        return {_ONE: Fraction(param)} if param else {}
    if op in ("add", "sub", "neg"):
        first, second = forms if op != "neg" else ({}, forms[0])
        return _sum(first, second, 1 if op == "add" else -1)
    if op == "div":
        return _product(forms[0], _inverse(forms[1]) or _symbol(operands[1], -1))
    if op in ("mul", "square"):
        return _product(forms[0], forms[-1])
    if op == "integer_pow" and param <= _MAX_POWER:
        result: Polynomial | None = forms[0]
        for _ in range(int(param) - 1):
            result = result and _product(result, forms[0])
        return result
    return None


def _sum(first: Polynomial, second: Polynomial, sign: int) -> Polynomial:
    total = dict(first)
    for monomial, factor in second.items():
        total[monomial] = total.get(monomial, 0) + sign * factor
    return {monomial: factor for monomial, factor in total.items() if factor}


def _inverse(form: Polynomial) -> Polynomial | None:
    if len(form) != 1:
        return None
    ((monomial, factor),) = form.items()
    return {frozenset((node, -power) for node, power in monomial): 1 / factor}


def _product(first: Polynomial, second: Polynomial) -> Polynomial | None:
    if len(first) * len(second) > _MAX_TERMS:
        return None
    total: Polynomial = {}
    for left, a in first.items():
        for right, b in second.items():
            powers = Counter(dict(left))
            powers.update(dict(right))
            monomial = frozenset(item for item in powers.items() if item[1])
            total[monomial] = total.get(monomial, 0) + a * b
    return _sum(total, {}, 1)
