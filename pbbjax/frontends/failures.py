"""Where a function raises an error, it has no value. This spells that out in the graph."""

from collections.abc import Iterable, Sequence

from pbbjax.frontends.paths import Failure
from pbbjax.frontends.trace import Trace
from pbbjax.graph.builder import Builder
from pbbjax.operations import having

_KEEPS_NAN = having(lambda op: op.keeps_nan)
_MOST_MARGINS = 16


def excesses(trace: Trace, outputs: Sequence[int]) -> list[int]:
    """Nodes that are all at most 0 exactly where no error is raised.

    A plain comparison gives a smooth one, along which a search can move. As constraints, they leave
    the bounds of the other rows as they are.
    """
    g, margins, steps = trace.g, list[int](), list[int]()
    for failure in _unseen(trace, outputs):
        condition = g.all(*failure.conditions)
        sides = _less(g, condition)
        if sides and all(trace.ranges(x).real for x in sides) and len(margins) < _MOST_MARGINS:
            margins.append(g.sub(*sides[::-1]))
        else:
            steps.append(condition)
    anywhere = g.pairwise(lambda a, b: g.any(a, b), dict.fromkeys(steps), g.zero)
    return [*dict.fromkeys(margins), *[g.sub(anywhere, g.constant(0.5))] * bool(steps)]


def undefined(trace: Trace, outputs: Sequence[int]) -> list[int]:
    """The outputs, as NaN where an error is raised."""
    g = trace.g
    fails = g.any(*(g.all(*failure.conditions) for failure in _unseen(trace, outputs)))
    return [g.make("select", fails, x, g.constant(float("nan"))) for x in outputs]


def _unseen(trace: Trace, outputs: Sequence[int]) -> Iterable[Failure]:
    """Those that do not already leave an output without a value."""
    failures = trace.paths.failures
    needed = set(outputs)
    pending = list(needed) if any(each.symptom is not None for each in failures) else []
    while pending:
        op, operands, _ = trace.g.nodes[pending.pop()]
        for operand in operands if op in _KEEPS_NAN else ():
            if operand not in needed:
                needed.add(operand)
                pending.append(operand)
    return (each for each in failures if each.symptom not in needed)


def _less(g: Builder, condition: int) -> tuple[int, ...] | None:
    """(a, b), if for real numbers the condition is a < b."""
    op, operands, _ = g.nodes[condition]
    if op == "not" and g.nodes[operands[0]][0] == "le":
        return g.nodes[operands[0]][1][::-1]
    return operands if op == "lt" else None
