"""How each node of a graph is used. This guides the rewriting, and proves nothing."""

from collections import Counter

from pbbjax.graph.nodes import Program, names
from pbbjax.operations import COMPARISONS
from pbbjax.presolve.stocks.atoms import CHOICES, KINKS

Arm = tuple[int, int]  # a condition, and 1 for where it fails or 2 for where it holds
SWITCHES = COMPARISONS | names("min max abs")
_LINEAR = names("add sub neg")
_MOST_ARMS = 8  # in each other
_CHAIN = 2  # switches in a row after an operation, from which on it counts as part of a recurrence


def heights(program: Program) -> list[int]:
    """The most switches on a path from each node to a row. A running maximum counts as one."""
    nodes = program.nodes
    found = [0] * len(nodes)
    for i in reversed(range(len(nodes))):
        op, operands, _ = nodes[i]
        for x in operands:
            rises = op in SWITCHES and not (op in KINKS and nodes[x][0] == op)
            found[x] = max(found[x], found[i] + rises)
    return found


def reaches(program: Program) -> list[int]:
    """How many nonlinear steps of a recurrence each node enters, by way of sums and choices.

    A stock's level enters all later steps, or at least the next. A mere flow enters few.
    """
    nodes, height, steps = program.nodes, heights(program), 0
    found, entered = [0] * len(nodes), dict[int, int]()  # the steps are bits
    for i in reversed(range(len(nodes))):
        op, operands, _ = nodes[i]
        own = entered.pop(i, 0)
        found[i] = own.bit_count()
        factors = {"mul": operands, "div": operands[1:]}.get(op, ())
        if op in CHOICES:
            operands = operands[1:]
        elif not (op in _LINEAR or any(nodes[x][0] == "constant" for x in factors)):
            own = (height[i] >= _CHAIN) << steps
            steps += bool(own)
        for x in operands:
            if own and nodes[x][1]:
                entered[x] = entered.get(x, 0) | own
    return found


def arms(program: Program) -> list[frozenset[Arm]]:
    """For each node, the arms of branches that it serves alone."""
    nodes, none = program.nodes, frozenset[Arm]()
    found = dict.fromkeys(program.outputs, none)
    for i in reversed(range(len(nodes))):
        op, operands, _ = nodes[i]
        own = found.setdefault(i, none)
        for place, x in enumerate(operands):
            within = own
            if place and op in CHOICES:
                within = (own if len(own) < _MOST_ARMS else none) | {(operands[0], place)}
            found[x] = found.get(x, within) & within if nodes[x][1] else none
    return [found[i] for i in range(len(nodes))]


def counts(program: Program) -> Counter[int]:
    """How often each node is used."""
    return Counter([*program.outputs, *(x for _, operands, _ in program.nodes for x in operands)])
