"""The module `math`. It raises an error where NumPy gives NaN."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from pbbjax.frontends.arrays.arithmetic import node_of
from pbbjax.frontends.arrays.cells import is_cells
from pbbjax.frontends.libraries.builtin import as_number, folded, is_real, whole
from pbbjax.frontends.rules import Walker, rule
from pbbjax.graph.builder import Builder

_LARGEST_EXPONENT = math.log(np.finfo(float).max)
Outside = Callable[..., list[int]]  # (g, *operands) to the conditions on which it raises


def _below(limit: float, strictly: bool = True) -> Outside:
    return lambda g, x: [g.make("lt" if strictly else "le", x, g.constant(limit))]


def _beyond_one(strictly: bool) -> Outside:
    return lambda g, x: [g.make("lt" if strictly else "le", g.one, g.make("abs", x))]


def _no_power(g: Builder, x: int, y: int) -> list[int]:
    fractional = g.make("not", g.make("eq", g.make("floor", y), y))
    at_zero = g.make("le", g.make("abs", x), g.zero)
    return [g.all(g.make("lt", x, g.zero), fractional), g.all(at_zero, g.make("lt", y, g.zero))]


def _at_poles(g: Builder, x: int) -> list[int]:
    return [g.all(g.make("le", x, g.zero), g.make("le", x, g.make("floor", x)))]


def _special(name: str) -> Callable[..., Any]:
    def function(x: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return function


_SAME = (
    "sin cos tan sinh cosh tanh exp exp2 expm1 cbrt degrees radians copysign asinh atan atan2 fmod"
)
_FUNCTIONS: dict[str, tuple[Callable[..., Any], Outside | None]] = {
    **{name: (getattr(np, name), None) for name in _SAME.split()},
    **{name: (_special(name), None) for name in ("erf", "erfc")},
    "gamma": (_special("gamma"), _at_poles),
    **{name: (getattr(np, name), _below(0, strictly=False)) for name in ("log", "log2", "log10")},
    "lgamma": (_special("gammaln"), _at_poles),
    "fabs": (np.absolute, None),
    "sqrt": (np.sqrt, _below(0)),
    "log1p": (np.log1p, _below(-1, strictly=False)),
    "acosh": (np.acosh, _below(1)),
    "asin": (np.asin, _beyond_one(True)),
    "acos": (np.acos, _beyond_one(True)),
    "atanh": (np.atanh, _beyond_one(False)),
    "pow": (np.power, _no_power),
    "hypot": (lambda *sides: functools.reduce(np.hypot, sides[1:], abs(sides[0])), None),
    "ldexp": (lambda x, exponent: x * np.exp2(exponent), None),
    "remainder": (lambda x, y: x - y * np.rint(x / y), None),
}


def _function(name: str, walker: Walker, *args: Any) -> Any:
    trace, (fun, outside) = walker.trace, _FUNCTIONS[name]
    if not all(map(is_real, args := tuple(map(as_number, args)))):
        return NotImplemented
    if name == "log" and len(args) == 2:
        return walker.operate("truediv", *(walker.call(math.log, [x]) for x in args))
    g, nodes = trace.g, [node_of(trace.g, x) for x in args]
    value = fun(*map(trace.cells, nodes))
    for condition in outside(g, *nodes) if outside else ():
        trace.fail(condition, ValueError("math domain error"), node_of(g, value))
    if name == "exp" and trace.paths.catcher(error := OverflowError("math range error")):
        trace.fail(g.make("lt", g.constant(_LARGEST_EXPONENT), nodes[0]), error)
    return walker.call(float, [value])


for _name in _FUNCTIONS:
    rule(f"math.{_name}")(functools.partial(_function, _name))


def _rounded(op: str, walker: Walker, value: Any) -> Any:
    return whole(walker, op, value) if is_real(value := as_number(value)) else NotImplemented


def _tested(test: Callable[..., Any], walker: Walker, value: Any) -> Any:
    return walker.flag(walker.truth(test(value))) if is_real(value) else NotImplemented


for _name in ("floor", "ceil"):
    rule(f"math.{_name}")(functools.partial(_rounded, _name))
for _name in ("isnan", "isinf", "isfinite"):
    rule(f"math.{_name}")(functools.partial(_tested, getattr(np, _name)))


@rule("math.isclose")
def _isclose(walker: Walker, a: Any, b: Any, *, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> Any:
    allowed = np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)
    return walker.flag(walker.truth(abs(a - b) <= allowed))


@rule("math.dist")
def _dist(walker: Walker, p: Any, q: Any) -> Any:
    return walker.call(math.hypot, [a - b for a, b in zip(p, q, strict=True)])


@rule("math.fsum", raw=True)
def _fsum(walker: Walker, iterable: Any) -> Any:
    items = list(walker.items(iterable))
    if not walker.is_unknown(items):
        return walker.moved(math.fsum, items)
    return walker.call(float, [walker.call(sum, [items])])


@rule("math.prod", raw=True)
def _prod(walker: Walker, iterable: Any, *, start: Any = 1) -> Any:
    return folded(walker, iterable, start, functools.partial(walker.operate, "mul"))


@rule("math.sumprod")
def _sumprod(walker: Walker, p: Any, q: Any) -> Any:
    return sum(map(operator.mul, p, q))


@rule("math.modf")
def _modf(walker: Walker, value: Any) -> Any:
    return (value - np.trunc(value), np.trunc(value)) if is_cells(value) else NotImplemented


def _of_complex(fun: Any, walker: Walker, value: Any) -> Any:
    return fun(value + 0j)


for _name, _fun in {"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "phase": np.angle}.items():
    rule(f"cmath.{_name}")(functools.partial(_of_complex, _fun))
