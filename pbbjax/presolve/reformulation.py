"""Rewrites a program so that intervals overestimate it less. Values and domains stay the same.

Only bounds use the result. Points are judged by the program as it was traced.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

from pbbjax.graph import switches
from pbbjax.graph.builder import Builder
from pbbjax.graph.equations import Equations
from pbbjax.graph.nodes import Program, names
from pbbjax.operations import STAIRCASES
from pbbjax.presolve import logsumexp, stepping_divisors
from pbbjax.presolve.products import Products


class Rule(NamedTuple):
    """The argument for a rule is at the top of its module."""

    name: str  # for `graph/switches.py`
    needs: frozenset[str]  # a graph without any of these operations is left alone
    on: Callable[[Builder], Callable[[int], int]]  # from a node to an equal one, or to itself


# At each node, the first rule that changes it has the last word.
RULES = (
    Rule(
        "stepping_divisors",
        STAIRCASES | names("div"),
        lambda g: partial(stepping_divisors.rewritten, g),
    ),
    Rule("logsumexp", names("log log1p"), lambda g: partial(logsumexp.rewritten, g)),
    Rule("common_factors", names("div log log2"), lambda g: Products(g).simplest),
)


def for_bounds(program: Program) -> Program:
    """`program` itself, if there is nothing to gain."""
    nodes = program.nodes
    present = set(program.operations) - (set() if program.divides else {"div"})
    rules = [rule for rule in RULES if rule.needs & present]
    if not (rules or "root" in present):
        return program
    g, made, changed = Builder(program.n), list(range(program.n)), False
    rewrites, inner = [(rule.name, rule.on(g)) for rule in rules], cache(_equations)
    for op, operands, param in nodes[program.n :]:
        if op == "constant":
            made.append(g.constant(param))
            continue
        if op == "root":
            changed |= inner(param[0]) != param[0]
            param = inner(param[0]), param[1]
        node = g.make(op, *(made[x] for x in operands), param=param)
        for name, rewrite in rewrites:
            if (better := rewrite(node)) != node and switches.applies(name):
                node, changed = better, True
                break
        made.append(node)
    return g.program([made[x] for x in program.outputs]) if changed else program


def _equations(equations: Equations) -> Equations:
    return replace(equations, residual=for_bounds(equations.residual))
