"""The common ufuncs as functions of nodes, and Python's operators on single numbers."""

import contextlib
import functools
import itertools
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from pbbjax.files.quiet import quietly
from pbbjax.frontends.arrays.cells import FLAGS, PYTHONS, Cells, is_cells
from pbbjax.frontends.trace import Trace
from pbbjax.graph import branches
from pbbjax.graph.builder import Builder
from pbbjax.graph.complex_numbers import Pairs
from pbbjax.rounding import HUGE

REALS = frozenset([bool, int, float, np.bool_, np.int64, np.float64])
_INT64 = -(2.0**63), 2.0**63
_FLAGS = (
    "adds or inverts flags that may be Python's or NumPy's, which count differently",
    "Write `int(a) + int(b)` to count them, or `a or b` and `not a` for logic.",
)


def _made(op: str, swapped: bool = False) -> Callable[..., int]:
    return (lambda g, a, b: g.make(op, b, a)) if swapped else lambda g, *x: g.make(op, *x)


# For operands that are real numbers.
OF_NUMBERS: dict[np.ufunc, Callable[..., int]] = {
    **{np.add: _made("add"), np.subtract: _made("sub"), np.multiply: _made("mul")},
    **{np.divide: _made("div"), np.power: _made("pow"), np.remainder: _made("mod")},
    **{np.negative: _made("neg"), np.absolute: _made("abs"), np.square: _made("square")},
    **{np.maximum: _made("max"), np.minimum: _made("min")},
    **{np.less: _made("lt"), np.less_equal: _made("le"), np.equal: _made("eq")},
    **{np.greater: _made("lt", True), np.greater_equal: _made("le", True)},
    **{getattr(np, op): _made(op) for op in ("exp", "log", "sin", "cos", "tanh", "floor", "ceil")},
    np.not_equal: lambda g, a, b: g.make("not", g.make("eq", a, b)),
    np.sqrt: lambda g, a: g.power(a, Fraction(1, 2)),
    np.isnan: _made("is_nan"),
    np.positive: lambda g, a: a,
}
# For operands and a result that are all flags.
OF_FLAGS: dict[np.ufunc, Callable[..., int]] = {
    **dict.fromkeys((np.add, np.maximum, np.bitwise_or, np.logical_or), _made("or")),
    **dict.fromkeys((np.multiply, np.minimum, np.bitwise_and, np.logical_and), _made("and")),
    **dict.fromkeys((np.invert, np.logical_not), _made("not")),
    **dict.fromkeys((np.bitwise_xor, np.logical_xor), OF_NUMBERS[np.not_equal]),
    np.absolute: lambda g, a: a,
}
OPERATORS: dict[str, np.ufunc] = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide},
    **{"floordiv": np.floor_divide, "mod": np.remainder, "pow": np.power, "matmul": np.matmul},
    **{"lshift": np.left_shift, "rshift": np.right_shift},
    **{"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor},
    **{"lt": np.less, "le": np.less_equal, "eq": np.equal, "ne": np.not_equal},
    **{"gt": np.greater, "ge": np.greater_equal},
    **{"neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert},
}
_DIVIDING = ("truediv", "floordiv", "mod")


def is_number(value: Any) -> bool:
    return (
        value.is_scalar
        if is_cells(value)
        else isinstance(value, int | float | complex | np.number | np.bool_)
    )


def types_of(number: Any) -> frozenset[type]:
    if is_cells(number):
        return number.types
    if type(number) in PYTHONS or isinstance(number, np.generic):
        return frozenset([type(number)])
    return frozenset([next(kind for kind in (int, float, complex) if isinstance(number, kind))])


def node_of(g: Builder, number: Any) -> int:
    """Of a real number."""
    if is_cells(number):
        return number.node
    return g.rational(number) if type(number) is int and abs(number) > 2**53 else g.constant(number)


def truth(g: Builder, number: Cells) -> int:
    """The condition that a number is true."""
    if number.dtype == bool:
        return number.node
    return g.make("not", g.make("eq", number.node, g.zero))


def chosen(g: Builder, condition: int, no: int, yes: int, flags: bool = False) -> int:
    """A choice between flags stays a condition, so that it can choose in turn."""
    if no == yes:
        return no
    if g.nodes[no][0] == "complex" or g.nodes[yes][0] == "complex":
        return branches.select(Pairs(g), condition, no, yes)
    if not flags:
        return branches.select(
            g, condition, _on_side(g, no, condition, 1), _on_side(g, yes, condition, 2)
        )
    if yes == g.one or no == g.one:
        return g.any(condition, no) if yes == g.one else g.any(g.make("not", condition), yes)
    return g.any(g.all(g.make("not", condition), no), g.all(condition, yes))


def _on_side(g: Builder, node: int, condition: int, side: int) -> int:
    op, operands, _ = g.nodes[node]
    return operands[side] if op in ("select", "join") and operands[0] == condition else node


def fitting(trace: Trace, node: int) -> int:
    """A result in NumPy's integers, which may overflow."""
    low, high, _ = trace.ranges(node)
    fits = _INT64[0] < low and high < _INT64[1]
    return node if fits else trace.g.make("whole", node, param=_INT64)


def operate(trace: Trace, name: str, operands: tuple[Any, ...]) -> Any:
    """An operator on real numbers. NotImplemented for any other operands."""
    kinds = tuple(map(types_of, operands))
    if not all(map(REALS.issuperset, kinds)):
        return NotImplemented
    g, types, fun = trace.g, _result_types(name, kinds), OPERATORS[name]
    nodes = [node_of(g, number) for number in operands]
    if types <= FLAGS and fun in OF_FLAGS:
        node = OF_FLAGS[fun](g, *nodes)
    elif np.bool_ in types and name in ("add", "invert"):
        raise trace.refuse(*_FLAGS)
    elif name == "invert":
        node = g.sub(g.constant(-1), nodes[0])
    elif name == "floordiv":
        node = g.make("floor", g.div(*nodes))
    elif name == "lshift":
        node = g.mul(nodes[0], g.make("pow", g.constant(2), nodes[1]))
    elif name == "rshift":
        node = g.make("floor", g.div(nodes[0], g.make("pow", g.constant(2), nodes[1])))
    elif name == "and" and g.one in nodes:
        node = g.make("mod", sum(nodes) - g.one, g.constant(2))
    elif fun in OF_NUMBERS:
        node = OF_NUMBERS[fun](g, *nodes)
    else:
        return NotImplemented
    if name in _DIVIDING and not PYTHONS.isdisjoint(types):
        _divide_as_python(trace, nodes[1], node, certainly=types <= PYTHONS)
    if name == "pow" and types <= PYTHONS:
        _raise_as_python(trace, nodes, node)
    if name == "pow" and int in types and trace.facts.range(nodes[1]).low < 0:
        types |= {float}
    if types == {np.int64} and name in ("add", "sub", "mul", "pow", "lshift"):
        node = fitting(trace, node)
    # JAX gets whole variables and flags as floats.
    trace.is_unlike_jax |= name in ("add", "invert") and all(map(FLAGS.issuperset, kinds))
    return trace.kind.number(trace, node, types)


def _divide_as_python(trace: Trace, divisor: int, result: int, certainly: bool) -> None:
    """Python's own numbers raise an error where NumPy's give an infinity."""
    g, error = trace.g, ZeroDivisionError("division by zero")
    if g.numbers[divisor] or not (certainly or trace.paths.catcher(error)):
        return
    vanishes = g.make("le", g.make("abs", divisor), g.zero)
    if certainly:
        trace.fail(vanishes, error, result)
    elif trace.facts.value(vanishes) != 0:
        what = "catches a division by 0 of a number that may be Python's or NumPy's"
        raise trace.refuse(what, "Test the divisor with `if`.")


def _raise_as_python(trace: Trace, operands: list[int], power: int) -> None:
    g, (base, exponent) = trace.g, operands
    if trace.facts.value(negative := g.make("lt", exponent, g.zero)) != 0:
        pole = g.all(g.make("le", g.make("abs", base), g.zero), negative)
        trace.fail(pole, ZeroDivisionError("0 cannot be raised to a negative power"), power)
    if trace.paths.catcher(error := OverflowError("the power is too large")):
        trace.fail(g.make("lt", g.constant(HUGE), g.make("abs", power)), error)


@functools.cache
def _result_types(name: str, kinds: tuple[frozenset[type], ...]) -> frozenset[type]:
    """Types that do not go together are taken not to meet, unless no others do."""
    operation, found = getattr(operator, f"__{name}__"), set()
    for each in itertools.product(*kinds):
        with quietly(), contextlib.suppress(TypeError):
            found.add(type(operation(*(kind(1) for kind in each))))
    if not found:
        raise TypeError(f"`{name}` does not take such numbers")
    return frozenset(found)
