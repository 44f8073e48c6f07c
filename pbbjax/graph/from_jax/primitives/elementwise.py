"""Primitives that work element by element."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial, reduce
from typing import Any

import numpy as np
from jax import lax

from pbbjax.graph import branches, many_nodes
from pbbjax.graph.builder import Builder
from pbbjax.graph.complex_numbers import Pairs
from pbbjax.graph.from_jax.primitives.table import (
    ANY,
    COMPLEX,
    FLAGS,
    FLOATS,
    INTEGERS,
    NUMBERS,
    REALS,
    RULES,
    Call,
    Objection,
    each,
    rule,
)
from pbbjax.graph.zeros import may_be_minus_zero
from pbbjax.operations import OPERATIONS
from pbbjax.rounding import HUGE


def scalar(primitives: str, kinds: str, params: str = "") -> Callable[..., Callable[..., int]]:
    """Registers a function of the call and of one node from each operand."""

    def register(function: Callable[..., int]) -> Callable[..., int]:
        rule(primitives, kinds, params)(partial(_mapped, function))
        RULES.update({name: replace(RULES[name], of_nodes=function) for name in primitives.split()})
        return function

    return register


def _mapped(function: Callable[..., int], call: Call, *operands: np.ndarray) -> np.ndarray:
    if math.prod(call.shape) >= many_nodes.MANY and (op := single_operation(call.equation)):
        columns = (np.broadcast_to(x, call.shape).ravel() for x in operands)
        return many_nodes.elementwise(call.g, op, *columns).reshape(call.shape)
    return each(partial(function, call), call.shape, *operands)


def single_operation(equation: Any) -> str | None:
    """The operation, if the rule for an equation on floats does nothing but make that."""
    name, function = equation.primitive.name, RULES[equation.primitive.name].of_nodes
    if any(v.aval.dtype != np.float64 for v in (*equation.invars, *equation.outvars)):
        return None
    if function in (arithmetic, divide, exponential, maximum_or_minimum):
        return name.removesuffix("_any")
    if function is integer_power and equation.params["y"] == 2:
        return "square"
    return _SPELT[name] if function is by_record else None


_SPELT = {s.name: op.name for op in OPERATIONS.values() for s in op.spellings if not s.function}


@scalar(" ".join(_SPELT), FLOATS)
def by_record(call: Call, *operands: int) -> int:
    """A rule below for the same primitive takes the place of this one."""
    return call.g.make(_SPELT[call.equation.primitive.name], *operands)


@scalar("sign", NUMBERS)
def sign(call: Call, x: int) -> int:
    return call.g.make("sign", x)


@scalar("exp log", FLOATS + COMPLEX)
def exponential(call: Call, x: int) -> int:
    g, name = call.g, call.equation.primitive.name
    if isinstance(g, Pairs):
        return g.exp(x) if name == "exp" else g.log(x)
    return g.make(name, x)


@scalar("add add_any sub neg abs square", NUMBERS + COMPLEX)
@scalar("mul", NUMBERS + COMPLEX, "out_dtype")
def arithmetic(call: Call, *operands: int) -> int:
    return call.typed(call.g.make(call.equation.primitive.name.removesuffix("_any"), *operands))


@scalar("div", NUMBERS + COMPLEX)
def divide(call: Call, a: int, b: int) -> int:
    quotient = call.g.div(a, b)
    return quotient if call.dtype.kind in "fc" else call.typed(call.g.make("trunc", quotient))


@scalar("rem", NUMBERS)
def remainder(call: Call, a: int, b: int) -> int:
    return call.typed(call.g.make("rem", a, b))


def extreme(call: Call, op: str, a: int, b: int) -> int:
    """The "max" or "min" of two nodes."""
    return call.g.make({"max": "or", "min": "and"}[op] if call.dtype == bool else op, a, b)


@scalar("max min", REALS)
def maximum_or_minimum(call: Call, a: int, b: int) -> int:
    return extreme(call, call.equation.primitive.name, a, b)


@scalar("clamp", REALS)
def clamp(call: Call, lo: int, x: int, hi: int) -> int:
    return extreme(call, "min", extreme(call, "max", x, lo), hi)


@scalar("integer_pow", NUMBERS + COMPLEX, "y")
def integer_power(call: Call, x: int) -> int:
    return call.typed(call.g.power(x, call.params["y"]))


@scalar("pow", NUMBERS + COMPLEX)
def power(call: Call, x: int, y: int) -> int:
    g = call.g
    if not isinstance(g, Pairs):
        return call.typed(g.make("pow", x, y))
    real, imaginary = (g.numbers[part] for part in g.parts(y))
    if real is not None and real.is_integer() and imaginary == 0:
        return g.power(x, int(real))
    if not any(g.numbers[part] for part in g.parts(x)):
        raise Objection("a complex base that may be 0, and an exponent that is no fixed integer")
    return g.exp(g.mul(y, g.log(x)))


@scalar("sqrt rsqrt", FLOATS)
def root(call: Call, x: int) -> int:
    root = call.g.power(x, Fraction(1, 2))  # of -0.0 it is -0.0, which a quotient can tell
    return root if call.equation.primitive.name == "sqrt" else call.g.div(call.g.one, root)


@scalar("lgamma", FLOATS)
def log_gamma(call: Call, x: int) -> int:
    """Up to 0 by reflection: gamma(x) gamma(1 - x) = pi / sin(pi x)."""
    g = call.g
    positive = g.make("lt", g.zero, x)
    right = g.make("log_gamma", g.make("select", positive, g.sub(g.one, x), x), param=0)
    # The distance to the nearest pole is exact, so that no digits are lost beside it.
    angle = g.mul(g.near(math.pi), g.make("abs", g.sub(x, g.make("round_even", x))))
    left = g.sub(g.near(math.log(math.pi)), g.add(g.make("log", g.make("sin", angle)), right))
    return g.make("select", positive, left, right)


@scalar("one_minus_square", FLOATS)
def one_minus_square(call: Call, x: int) -> int:
    return call.g.sub(call.g.one, call.g.make("square", x))


@scalar("polynomial", FLOATS + COMPLEX, "unroll")
def polynomial(call: Call, x: int, *coefficients: int) -> int:
    return reduce(lambda total, term: call.g.add(call.g.mul(total, x), term), coefficients[::-1])


@scalar("round", FLOATS, "rounding_method")
def nearest(call: Call, x: int) -> int:
    even = call.params["rounding_method"] == lax.RoundingMethod.TO_NEAREST_EVEN
    return call.g.make("round_even" if even else "round_away", x)


@scalar("lt le gt ge", REALS)
@scalar("eq ne", ANY)
def compare(call: Call, a: int, b: int) -> int:
    g, name = call.g, call.equation.primitive.name
    if name in ("gt", "ge"):
        return g.make("l" + name[1], b, a)
    return g.make("not", g.make("eq", a, b)) if name == "ne" else g.make(name, a, b)


@scalar("lt_to le_to", REALS)
def compare_in_total_order(call: Call, a: int, b: int) -> int:
    return in_total_order(
        call.g, call.equation.primitive.name[:2], a, b, call.g.maybe("order", a, b)
    )


def in_total_order(g: Builder, op: str, a: int, b: int, doubt: int) -> int:
    """There NaN has a place that depends on its sign, and -0.0 comes before +0.0."""
    zeros = g.all(g.make("eq", a, g.zero), g.make("eq", b, g.zero))
    signed = g.any(may_be_minus_zero(g, a), may_be_minus_zero(g, b))
    unsure = g.any(g.make("is_nan", a), g.make("is_nan", b), g.all(zeros, signed))
    plain = g.make(op, a, b)
    return g.any(g.all(g.make("not", unsure), plain), g.all(unsure, doubt))


@scalar("is_finite", REALS)
def is_finite(call: Call, x: int) -> int:
    g = call.g
    if g.holds(HUGE) or g.holds(-HUGE):  # then an infinity is left undecided
        return g.make("le", g.make("abs", x), g.constant(HUGE))
    return g.is_finite(x)


@scalar("or not", FLAGS)
def connective(call: Call, *operands: int) -> int:
    return call.g.make(call.equation.primitive.name, *operands)


@scalar("and", FLAGS + INTEGERS)
def conjunction(call: Call, a: int, b: int) -> int:
    """JAX raises an integer to an integer power bit by bit, with `& 1` and a shift."""
    g = call.g
    if call.dtype == bool:
        return g.make("and", a, b)
    if g.numbers[b] != 1:
        raise Objection("integers")
    return call.typed(g.make("mod", a, g.constant(2)))


@scalar("shift_right_logical", INTEGERS)
def shift(call: Call, a: int, b: int) -> int:
    """A negative number is read as unsigned."""
    g = call.g
    if g.numbers[b] != 1:
        raise Objection("a shift by other than 1")
    sign_bit = g.constant(2.0 ** (8 * call.dtype.itemsize - 1))
    shifted_in = g.make("select", g.make("lt", a, g.zero), g.zero, sign_bit)
    return call.typed(g.add(g.make("floor", g.div(a, g.constant(2))), shifted_in))


@scalar("xor", FLAGS)
def exclusive(call: Call, a: int, b: int) -> int:
    return call.g.make("not", call.g.make("eq", a, b))


@scalar("select_n", ANY)
def select(call: Call, which: int, *cases: int) -> int:
    if call.equation.invars[0].aval.dtype == bool and len(cases) == 2:
        if call.dtype == bool:  # stays a condition, so that it can choose in turn
            g = call.g
            return g.any(g.all(g.make("not", which), cases[0]), g.all(which, cases[1]))
        return branches.select(call.g, which, *cases)
    return branches.choose(call.g, which, cases.__getitem__, len(cases))


@scalar("convert_element_type", ANY, "new_dtype")
def convert(call: Call, x: int) -> int:
    g, source = call.g, call.equation.invars[0].aval.dtype
    if call.dtype.kind == "b" and source.kind != "b":
        return g.make("not", g.make("eq", x, g.zero))
    if call.dtype == np.complex128:
        return x if source.kind == "c" else g.joined(x, g.zero)
    if source.kind == "c":
        raise Objection(f"a cast from {source} to {call.dtype}")
    if call.dtype == np.float64 or np.can_cast(source, call.dtype):
        return x
    if call.dtype.kind in "fc":
        raise Objection(f"{call.dtype} values")
    return call.typed(g.make("trunc", x) if source.kind == "f" else x)
