"""Rewrites a program so that intervals overestimate it less. Values and domains stay the same.

Only bounds use the result. Points are judged by the program as it was traced.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial

from pbbjax import rounding
from pbbjax.graph import switches
from pbbjax.graph.builder import Builder
from pbbjax.graph.equations import Equations
from pbbjax.graph.nodes import Program, names
from pbbjax.operations import CONDITIONS, STAIRCASES
from pbbjax.presolve.products import Products

_CALLING = names("log log1p log2 root")
_DEPTH = 6  # of the sums and multiples around a step
_MOST_TERMS = 4096


def for_bounds(program: Program) -> Program:
    """`program` itself, if there is nothing to gain."""
    nodes = program.nodes
    if not (program.has(_CALLING | STAIRCASES) or program.divides):
        return program
    g, made, changed = Builder(program.n), list(range(program.n)), False
    products, rewritten = Products(g), cache(_equations)
    for op, operands, param in nodes[program.n :]:
        if op == "constant":
            made.append(g.constant(param))
            continue
        if op == "root":
            changed |= rewritten(param[0]) != param[0]
            param = rewritten(param[0]), param[1]
        plain = g.make(op, *(made[x] for x in operands), param=param)
        rule = _RULES.get(g.nodes[plain][0])
        better = rule(g, *g.nodes[plain][1]) if rule else None
        made.append(products.simplest(plain) if better is None else better)
        changed |= made[-1] != plain
    changed = changed and switches.applies("rewriting")
    return g.program([made[x] for x in program.outputs]) if changed else program


def _equations(equations: Equations) -> Equations:
    return replace(equations, residual=for_bounds(equations.residual))


def _lattice(g: Builder, node: int, depth: int = _DEPTH) -> tuple[Fraction, Fraction] | None:
    """An offset and a step, if each value of the node is the offset plus a multiple of the step."""
    op, operands, param = g.nodes[node]
    if op == "constant":
        return (Fraction(param), Fraction(0)) if math.isfinite(param) else None
    if op in STAIRCASES or op in CONDITIONS:
        return Fraction(0), Fraction(1)
    if depth == 0 or op not in ("add", "sub", "mul", "neg"):
        return None
    first = _lattice(g, operands[0], depth - 1)
    second = first and _lattice(g, operands[-1], depth - 1)
    if not (first and second):
        return None
    (a, p), (b, q) = first, second
    if op == "neg":
        return -a, p
    if p and q:
        return None
    return (a * b, abs(a * q + b * p)) if op == "mul" else (a + b if op == "add" else a - b, p + q)


def _hole(g: Builder, node: int) -> tuple[float, float] | None:
    """Two numbers on either side of 0, between which a stepping node has no value."""
    offset, step = _lattice(g, node) or (0, 0)
    if not (step and offset % step and 1e-100 < step < 1e100 and switches.applies("step_gaps")):
        return None
    above = offset % step
    return rounding.past(above - step, 0), rounding.past(above, 0)


def _abs(g: Builder, x: int) -> int | None:
    hole = _hole(g, x)
    return hole and g.make("max", g.make("abs", x), g.constant(min(-hole[0], hole[1])))


def _div(g: Builder, a: int, b: int) -> int | None:
    """A divisor that steps over 0 has no pole: each sign is a case of its own."""
    if (hole := _hole(g, b)) is None:
        return None
    sides = zip(("min", "max"), hole, strict=True)
    negative, positive = (g.div(a, g.make(op, b, g.constant(end))) for op, end in sides)
    return g.make("select", g.make("lt", b, g.zero), positive, negative)


def _log(g: Builder, total: int) -> int | None:
    """The logarithm of a sum of exponentials, without the shift that keeps floats in range."""
    exponents: list[int] = []
    pending = list(g.nodes[total][1] if g.nodes[total][0] == "abs" else [total])
    while pending and len(exponents) + len(pending) <= _MOST_TERMS:
        op, operands, param = g.nodes[pending.pop()]
        if op == "add":
            pending += operands
        elif op == "exp" or (op == "constant" and param == 1):
            exponents.append(operands[0] if operands else g.zero)
        else:
            return None
    if pending or len(exponents) < 2 or g.fallible[total]:
        return None
    shifts = {g.nodes[x][1][1] if g.nodes[x][0] == "sub" else g.zero for x in exponents}
    shift = shifts.pop() if len(shifts) == 1 else g.zero
    terms = (x if shift == g.zero else g.nodes[x][1][0] for x in exponents)
    return g.sub(g.pairwise(partial(g.make, "logaddexp"), terms, g.zero), shift)


def _add(g: Builder, a: int, b: int) -> int | None:
    """What was subtracted from a `logaddexp` is added again."""
    for difference, shift in ((a, b), (b, a)):
        op, operands, _ = g.nodes[difference]
        if op == "sub" and operands[1] == shift and g.nodes[operands[0]][0] == "logaddexp":
            return None if g.fallible[shift] else operands[0]
    return None


def _log1p(g: Builder, x: int) -> int | None:
    return _log(g, g.add(x, g.one)) if g.nodes[x][0] in ("exp", "add") else None


_RULES: dict[str, Callable[..., int | None]] = {
    "abs": _abs,
    "add": _add,
    "div": _div,
    "log": _log,
    "log1p": _log1p,
}
