"""The operators of an .nl file, by their codes."""

from collections.abc import Callable
from typing import NamedTuple

from pbbjax.languages.formulae import Formulae


class Operator(NamedTuple):
    operands: int  # 0 for a list, whose length comes next
    apply: Callable[..., int]  # to the formulae and the operands


def _named(op: str, operands: int) -> Operator:
    return Operator(operands, lambda formulae, *terms: formulae.apply(op, *terms))


def _swapped(op: str) -> Operator:
    return Operator(2, lambda formulae, a, b: formulae.apply(op, b, a))


def _excess(formulae: Formulae, a: int, b: int) -> int:
    return formulae.apply("max", formulae.apply("sub", a, b), formulae.constant(0))


_FUNCTIONS = "tanh tan sqrt sinh sin log10 log exp cosh cos atanh atan2 atan asinh asin acosh acos"
_BINARY = {0: "sum", 1: "sub", 2: "mul", 3: "div", 4: "fmod", 5: "pow", 20: "or", 21: "and"}
_BINARY |= {22: "lt", 23: "le", 24: "eq", 48: "atan2"}
_UNARY = {13: "floor", 14: "ceil", 15: "abs", 16: "neg", 34: "not"}
_UNARY |= dict(enumerate(_FUNCTIONS.split(), 37))
_LISTS = {11: "min", 12: "max", 54: "sum", 70: "and", 71: "or"}
_OPERATORS = {
    **{code: _named(op, 1) for code, op in _UNARY.items()},
    **{code: _named(op, 2) for code, op in _BINARY.items()},
    **{code: _named(op, 0) for code, op in _LISTS.items()},
    6: Operator(2, _excess),
    28: _swapped("le"),
    29: _swapped("lt"),
    30: Operator(2, lambda formulae, a, b: formulae.apply("not", formulae.apply("eq", a, b))),
    35: _named("if", 3),
}
_OTHERS = "div precision round trunc count numberof numberof atleast atmost piecewise-linear if"
_UNSUPPORTED = dict(enumerate(_OTHERS.split(), 55))
_UNSUPPORTED |= {66: "exactly", 67: "!atleast", 68: "!atmost", 69: "!exactly"}
_UNSUPPORTED |= {72: "==>", 73: "<==>", 74: "alldiff", 75: "!alldiff"}


def by_code(code: int) -> Operator:
    if code in _UNSUPPORTED:
        raise ValueError(f"The operator {_UNSUPPORTED[code]!r} (o{code}) is not supported.")
    if code not in _OPERATORS:
        raise ValueError(f"No operator has the code {code}.")
    return _OPERATORS[code]
