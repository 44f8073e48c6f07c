"""Spells out where each row is defined and continuous, as conditions in the graph itself.

Afterwards no operation needs NaN: a value counts only where its `defined` condition holds, and
each comparison is told whether its operands are defined. So nothing but numbers flows through a
graph, and the derivative of an untaken branch has no flag that could reach the taken one.

Three further operations speak of a whole box instead of a point. `sure(c)` and `may(c)` say that a
condition holds everywhere or somewhere in it, and `varies(v)` that v takes more than one value.
"""

import math
from typing import Any, NamedTuple

from pbbjax.graph.builder import Builder
from pbbjax.graph.nodes import COMPARISONS, CONDITIONS, STAIRCASES, Program, names
from pbbjax.graph.zeros import may_be_minus_zero

# These jump whenever they change.
DISCRETE = CONDITIONS | STAIRCASES | names("whole step abs_slope broken_line_slope")
# An infinite operand makes these infinite or NaN.
_KEEP_INFINITY = names("abs add cos integer_pow log mul neg restrict sin square sub tan")
# An infinite operand can make these NaN.
_FEAR_INFINITY = names("add atan2 chain cos div log_gamma mod mul pow rem sin sinc sub tan")


class Row(NamedTuple):
    """Three nodes."""

    value: int
    defined: int  # at a point: the value is a real number, reached without passing a pole
    continuous: int  # on a box where it is defined


def spell_out(program: Program, textbook: bool = False) -> tuple[Builder, list[Row]]:
    """The rows of `program`, in a graph that extends it.

    With `textbook`, arctan2(0, 0) is undefined, as in IEEE 1788, rather than 0.
    """
    g = Builder.extending(program)
    masked, infinite = _masked_poles(program), set()
    rows: list[Row] = []
    for i, (op, operands, param) in enumerate(program.nodes):
        parts = [rows[x] for x in operands]
        if op == "constant":
            rows.append(Row(i, g.constant(not math.isnan(param)), g.one))
        elif op in ("select", "join"):
            compared = [rows[x] for x in program.nodes[operands[0]][1]]
            rows.append(_choice(g, parts, compared if op == "join" else None))
        elif op in COMPARISONS or op in ("is_nan", "whole"):
            rows.append(_judgement(g, op, parts, param))
        else:
            rows.append(_operation(g, op, parts, param, i in masked, textbook))
        reached = [rows[x].value for x in operands if x in infinite]
        if reached and op in _FEAR_INFINITY:
            harmless = _survives_infinity(g, op, [part.value for part in parts], reached)
            rows[i] = rows[i]._replace(
                defined=g.all(rows[i].defined, g.any(harmless, _unproved(g)))
            )
        if (reached and op not in CONDITIONS) or (op == "constant" and math.isinf(param)):
            infinite.add(i)
    return g, [
        rows[i]._replace(defined=g.all(rows[i].defined, g.is_finite(rows[i].value)))
        if i in infinite
        else rows[i]
        for i in program.outputs
    ]


def breaks(g: Builder, node: int) -> int:
    """Whether the operation of `node` itself may jump in the box."""
    op, operands, _ = g.nodes[node]
    if op in DISCRETE:
        return g.make("varies", node)
    if op in ("mod", "rem"):
        return g.make("varies", quotient(g, node))

    def may(test: str, a: int, b: int) -> int:
        return g.make("may", g.make(test, a, b))

    if op == "pow":  # 0 ** y jumps at y = 0
        x, y = operands[:2]
        return g.all(may("le", x, g.zero), may("le", y, g.zero), g.make("varies", y))
    if op == "atan2":  # across the negative x axis, and at the origin
        y, x, signed_y = operands[:3]
        touches = g.all(may("le", x, g.zero), may("eq", y, g.zero))
        crosses = g.any(may("lt", y, g.zero), g.make("may", signed_y), may("le", g.zero, x))
        return g.all(touches, crosses)
    return g.zero


def quotient(g: Builder, remainder: int) -> int:
    """The whole quotient that goes with a "mod" or "rem"."""
    op, operands, _ = g.nodes[remainder]
    return g.make("floor" if op == "mod" else "trunc", g.div(*operands))


def _choice(g: Builder, parts: list[Row], compared: list[Row] | None) -> Row:
    condition, no, yes = parts

    def chosen(field: int) -> int:
        return g.make("select", condition.value, no[field], yes[field])

    seamless = condition.continuous
    if compared is None:
        value = chosen(0)
    else:  # the choice changes only where the branches meet, unless what is compared jumps
        steady = g.all(*(g.all(g.make("sure", x.defined), x.continuous) for x in compared))
        value = g.make("join", condition.value, no.value, yes.value, steady)
        seamless = g.any(seamless, steady)
    return Row(value, chosen(1), g.all(seamless, g.make("sure", chosen(2))))


def _judgement(g: Builder, op: str, parts: list[Row], param: Any) -> Row:
    """An operation that has a value for NaN too."""
    defined = g.all(*(part.defined for part in parts))
    told = [defined] * (defined != g.one or op == "is_nan")
    value = g.make(op, *(part.value for part in parts), *told, param=param)
    return Row(value, g.one, g.make("not", breaks(g, value)))


def _operation(
    g: Builder, op: str, parts: list[Row], param: Any, masked: bool, textbook: bool
) -> Row:
    operands = [part.value for part in parts]
    defined = continuous = g.one
    for part in parts:
        if part.defined != g.one or part.continuous != g.one:
            defined, continuous = g.all(defined, part.defined), g.all(continuous, part.continuous)
    if op in _DOMAINS:
        inside, pole = _DOMAINS[op](g, *operands, param)
        # A pole whose infinity may turn finite again keeps its value, but nothing is proved there.
        defined = g.all(defined, g.any(inside, g.all(pole, _unproved(g))) if masked else inside)
    if op == "pow":  # NaN ** 0 and 1 ** NaN are 1
        ones = zip(parts, (g.one, g.zero), strict=True)
        defined = g.any(defined, *(g.all(x.defined, g.make("eq", x.value, at)) for x, at in ones))
        operands.append(may_be_minus_zero(g, operands[0]) if masked else g.zero)
    elif op == "div" and masked and not g.numbers[operands[1]]:
        op, operands = "div_through_pole", [*operands, may_be_minus_zero(g, operands[1])]
    elif op == "atan2":
        if textbook:
            defined = g.all(defined, g.any(*(_nonzero(g, x) for x in operands)))
        operands, param = [*operands, *(may_be_minus_zero(g, x) for x in operands)], textbook
    value = g.make(op, *operands, param=param)
    if (jumps := breaks(g, value)) != g.zero:
        continuous = (
            g.make("not", jumps) if op in CONDITIONS else g.all(continuous, g.make("not", jumps))
        )
    return Row(value, defined, continuous)


def _unproved(g: Builder) -> int:
    """A condition that is never proved. It is only joined by `and` and `or`, so one will do."""
    return g.make("between", param=(0.0, 1.0))


def _nonzero(g: Builder, x: int) -> int:
    return g.make("lt", g.zero, g.make("abs", x))


def _above(g: Builder, x: int, edge: float) -> tuple[int, int]:
    return g.make("lt", g.constant(edge), x), g.make("le", g.constant(edge), x)


def _power_domain(g: Builder, x: int, y: int, _: Any) -> tuple[int, int]:
    real = g.any(g.make("le", g.zero, x), g.make("eq", g.make("floor", y), y))
    return g.all(real, g.any(_nonzero(g, x), g.make("le", g.zero, y))), real


def _unit_domain(g: Builder, x: int, _: Any) -> tuple[int, int]:
    return g.make("le", g.make("abs", x), g.one), g.zero


# For each partial operation, where it is real, and where it is real or infinite.
_DOMAINS: dict[str, Any] = {
    "div": lambda g, a, b, _: (_nonzero(g, b), _nonzero(g, a)),
    "mod": lambda g, a, b, _: (_nonzero(g, b), g.zero),
    "rem": lambda g, a, b, _: (_nonzero(g, b), g.zero),
    "log": lambda g, x, _: _above(g, x, 0),
    "log2": lambda g, x, _: _above(g, x, 0),
    "log_gamma": lambda g, x, _: _above(g, x, 0),
    "ndtri": lambda g, x, _: tuple(map(g.all, _above(g, x, 0), _above(g, g.make("neg", x), -1))),
    "x_log_x": lambda g, x, _: (_above(g, x, 0)[0], g.zero),
    "log1p": lambda g, x, _: _above(g, x, -1),
    "power": lambda g, x, p: _above(g, x, 0) if p < 0 else (_above(g, x, 0)[1], g.zero),
    "pow": _power_domain,
    "asin": _unit_domain,
    "acos": _unit_domain,
    "acosh": lambda g, x, _: (_above(g, x, 1)[1], g.zero),
    "atanh": lambda g, x, _: _above(g, g.make("neg", g.make("abs", x)), -1),
    "tan": lambda g, x, _: (_nonzero(g, g.make("cos", x)), g.one),
}


def _survives_infinity(g: Builder, op: str, operands: list[int], reached: list[int]) -> int:
    """Whether an operation is sure not to make NaN of an infinite constant in `reached`."""
    finite = [g.is_finite(x) if x in reached else g.one for x in operands]
    if op in ("add", "sub", "div"):
        return g.any(*finite)
    if op in ("mul", "chain"):
        pairs = zip(finite, operands[::-1], strict=True)
        return g.all(*(g.any(own, _nonzero(g, other)) for own, other in pairs))
    return g.all(*finite)


def _masked_poles(program: Program) -> set[int]:
    """The nodes whose infinite value a later one may turn finite, as in arctan(1 / 0)."""
    masked: set[int] = set()
    for i in reversed(range(len(program.nodes))):
        op, operands, param = program.nodes[i]
        if i in masked:
            masked.update(operands)
        elif op == "div":
            masked.add(operands[1])
        elif not (
            op in _KEEP_INFINITY or op in ("select", "join") or (op == "power" and param > 0)
        ):
            masked.update(operands)
    return masked
