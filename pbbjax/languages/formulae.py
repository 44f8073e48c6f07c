"""The nonlinear part of a model: terms that are valued in floats, or made into a graph's nodes.

A term is laid out as a node is, and comes after its operands. A condition is 0 or 1. It has no
value where what it compares has none, and a choice has the value of the branch that it takes.
`and` and `or` stop at the first operand that decides them.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from pbbjax.frontends.arrays.arithmetic import node_of
from pbbjax.frontends.trace import Trace
from pbbjax.graph import branches
from pbbjax.graph.builder import Builder
from pbbjax.graph.nodes import Node, names
from pbbjax.operations import CONDITIONS

MAX_TERMS = 1_000_000
# Under NumPy's names.
FUNCTIONS = names(
    "acos acosh asin asinh atan atan2 atanh ceil cos cosh exp floor fmod log log10 sin sinh sqrt "
    "tan tanh"
)
_NEVER_FAILS = 0.0  # times a value, it is 0 unless that value is missing
_BEYOND = 1e308  # stands for an infinity that is compared


def _tested(test: Callable[..., Any], *operands: Any) -> Any:
    return float(test(*operands)) + sum(_NEVER_FAILS * each for each in operands)


def _connected(deciding: bool, *operands: Any) -> Any:
    """`or` if a true operand is `deciding`, and else `and`."""
    stops = (each for each in operands if bool(each) == deciding or not np.isfinite(each))
    return _tested(bool, next(stops, operands[-1]))


_TESTS: dict[str, Callable[..., Any]] = {
    "lt": operator.lt,
    "le": operator.le,
    "eq": operator.eq,
    "not": operator.not_,
}
_PLAIN: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in FUNCTIONS},
    **{name: functools.partial(_tested, test) for name, test in _TESTS.items()},
    **{name: getattr(operator, name) for name in ("sub", "mul", "neg", "abs", "pow")},
    "and": functools.partial(_connected, False),
    "or": functools.partial(_connected, True),
    "div": operator.truediv,
    "sum": lambda *terms: sum(terms),
    "min": lambda *terms: np.min(terms),
    "max": lambda *terms: np.max(terms),
    "if": lambda condition, yes, no: (yes if condition else no) + _NEVER_FAILS * condition,
}


class Formulae:
    """Every method returns a term. What does not vary is computed at once, as its language does."""

    def __init__(self) -> None:
        self.terms: list[Node] = []

    def constant(self, value: float) -> int:
        return self._added(("constant", (), float(value)))

    def variable(self, column: int) -> int:
        return self._added(("variable", (), column))

    def apply(self, op: str, *operands: int) -> int:
        if op in _TESTS:
            operands = tuple(map(self._comparable, operands))
        if any(self.terms[i][0] != "constant" for i in operands):
            may_be_infinite = {"min": operands, "max": operands, "div": operands[1:]}.get(op, ())
            for term in operands:
                if term not in may_be_infinite:
                    self.finite(term)
            return self._added((op, operands, None))
        given = [np.float64(self.terms[i][2]) for i in operands]
        with np.errstate(all="ignore"):
            value = _PLAIN[op](*given)
        is_pole = math.isinf(value) and not any(map(math.isinf, given))
        return self.constant(math.nan if is_pole else value)

    def finite(self, term: int) -> int:
        """The same term. To Pyomo `x - inf <= 0` holds, but here its row would have no value."""
        if self._is_infinite(term):
            raise ValueError("A number in the formula is infinite. Give it a finite value.")
        return term

    def product(self, factor: float, first: int, second: int) -> int:
        """Of a number and two columns."""
        both = self.apply("mul", self.variable(first), self.variable(second))
        return self.apply("mul", self.constant(factor), both)

    def _is_infinite(self, term: int) -> bool:
        op, _, number = self.terms[term]
        return op == "constant" and math.isinf(number)

    def _comparable(self, term: int) -> int:
        if self._is_infinite(term):
            return self.constant(math.copysign(_BEYOND, self.terms[term][2]))
        return term

    def _added(self, term: Node) -> int:
        if len(self.terms) >= MAX_TERMS:
            raise ValueError(f"The model has more than {MAX_TERMS:,} terms, which is the limit.")
        self.terms.append(term)
        return len(self.terms) - 1


def values(terms: Sequence[Node], order: Sequence[int], x: np.ndarray) -> dict[int, Any]:
    """Of the terms in `order`, which has operands first."""
    found: dict[int, Any] = {}
    for i in order:
        op, operands, param = terms[i]
        if operands:
            found[i] = np.float64(_PLAIN[op](*map(found.__getitem__, operands)))
        else:
            found[i] = x[param] if op == "variable" else np.float64(param)
    return found


def nodes(
    terms: Sequence[Node], order: Sequence[int], trace: Trace, x: list[int]
) -> dict[int, int]:
    """Likewise, for `x` as nodes."""
    found: dict[int, int] = {}
    for i in order:
        op, operands, param = terms[i]
        if operands:
            found[i] = _node(trace, op, [found[j] for j in operands])
        else:
            found[i] = x[param] if op == "variable" else trace.g.constant(param)
    return found


def _node(trace: Trace, op: str, operands: list[int]) -> int:
    g = trace.g
    if op == "sum":
        return g.total(operands)
    if op == "sqrt":
        return g.power(operands[0], Fraction(1, 2))
    if op in ("exp", "log", "sin", "cos"):
        return g.make(op, *operands)
    if op in FUNCTIONS:
        return node_of(g, _PLAIN[op](*map(trace.cells, operands)))
    if op in ("min", "max"):
        return functools.reduce(functools.partial(g.make, op), operands)
    if op == "if":
        condition, yes, no = operands
        return _only_with(g, branches.select(g, _truth(g, condition), no, yes), [condition])
    if op in ("and", "or"):
        joined, reached = _truth(g, operands[0]), operands[:1]
        for each in operands[1:]:
            ways = _only_with(g, g.zero, [each]), g.zero
            reached.append(g.make("select", joined, *(ways if op == "or" else ways[::-1])))
            joined = g.make(op, joined, _truth(g, each))
        return _only_with(g, joined, reached)
    made = g.make(op, _truth(g, *operands)) if op == "not" else g.make(op, *operands)
    return _only_with(g, made, operands) if op in _TESTS else made


def _truth(g: Builder, node: int) -> int:
    return node if g.nodes[node][0] in CONDITIONS else g.make("not", g.make("eq", node, g.zero))


def _only_with(g: Builder, node: int, others: Sequence[int]) -> int:
    """`node`, where the `others` have values. For those that always do, this adds nothing."""
    return g.total([node, *(g.mul(g.constant(_NEVER_FAILS), other) for other in others)])
