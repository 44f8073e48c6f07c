"""Linear combinations of atoms, in exact fractions. Only `accumulate` changes one."""

import math
from collections.abc import Hashable
from fractions import Fraction
from typing import Any

Sum = dict[Any, Fraction]  # from each atom to its coefficient, which is not 0
ONE = 0  # the atom that is the number 1
_ZERO, _UNIT = Fraction(0), Fraction(1)


def number(value: float | Fraction) -> Sum:
    return {ONE: Fraction(value)} if value else {}


def alone(atom: int) -> Sum:
    return {atom: _UNIT}


def value_of(a: Sum) -> Fraction | None:
    """If it is a number."""
    return a.get(ONE, _ZERO) if len(a) == (ONE in a) else None


def roughly(c: Fraction) -> float:
    """The nearest float, or NaN if there is none."""
    numerator, denominator = c.as_integer_ratio()
    try:
        return numerator / denominator
    except OverflowError:
        return math.nan


def scaled(a: Sum, factor: Fraction | int) -> Sum:
    if factor == 1:
        return dict(a)
    if factor == -1:
        return {atom: -c for atom, c in a.items()}
    return {atom: c * factor for atom, c in a.items()} if factor else {}


def accumulate(total: Sum, a: Sum, factor: Fraction | int = 1) -> Sum:
    """Adds to `total` in place, and returns it."""
    for atom, c in a.items() if factor == 1 else scaled(a, factor).items():
        if atom not in total:
            total[atom] = c
        elif joined := total[atom] + c:
            total[atom] = joined
        else:
            del total[atom]
    return total


def plus(a: Sum, b: Sum, factor: Fraction | int = 1) -> Sum:
    """`a + factor * b`."""
    return accumulate(dict(a), b, factor)


def without(a: Sum, atom: int) -> Sum:
    return {other: c for other, c in a.items() if other != atom}


def substituted(a: Sum, atom: int, by: Sum) -> Sum:
    return plus(without(a, atom), by, a[atom]) if atom in a else a


def key_of(a: Sum) -> Hashable:
    """Equal just for equal sums. Fractions themselves are slow to hash."""
    return frozenset((atom, *c.as_integer_ratio()) for atom, c in a.items())
