"""Recognises rows that are 0 whatever x is, as sums that cancel are.

Rounding hides such a zero from intervals, so the constraint could never be shown to hold. A row is
multiplied out, in exact fractions, to a polynomial in the nodes that are not sums or products.
"""

import math
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

from pbbjax.graph.nodes import Node, needed

Monomial = frozenset[tuple[int, int]]  # nodes with their powers, which may be negative
Polynomial = dict[Monomial, Fraction]
_MAX_TERMS = 4096
_ONE: Monomial = frozenset()


def vanishes(nodes: Sequence[Node], row: int) -> bool:
    """Whether `row` is provably 0 wherever it is defined."""
    forms: dict[int, Polynomial] = {}
    for i in needed(nodes, [row]):
        op, operands, param = nodes[i]
        form = _expanded(op, [forms[x] for x in operands], operands, param)
        forms[i] = _atom(i) if form is None or len(form) > _MAX_TERMS else form
    return not forms[row]


def _atom(node: int, power: int = 1) -> Polynomial:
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
        return _product(forms[0], _inverse(forms[1]) or _atom(operands[1], -1))
    if op in ("mul", "square"):
        return _product(forms[0], forms[-1])
    if op == "integer_pow" and param <= 16:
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
