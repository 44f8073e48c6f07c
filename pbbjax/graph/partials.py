"""The slope of one node in its operands, as nodes of the same graph."""

from functools import cache

import jax
import numpy as np

from pbbjax.graph.builder import Builder
from pbbjax.graph.domains import breaks
from pbbjax.graph.from_jax.tracing import own_settings
from pbbjax.graph.from_jax.unrolling import unroll
from pbbjax.graph.nodes import Program
from pbbjax.operations import DISCRETE, table
from pbbjax.operations.record import Autodiff, Edges

_SLOPES = table(lambda op: op.slopes)


def edges(g: Builder, node: int, across_jumps: bool) -> Edges:
    """The slopes of one node.

    With `across_jumps`, they enclose difference quotients on a box: an operation that may jump
    there gets `leap(...)` added, which is any number if its condition may hold, and else 0.
    """
    op, operands, _ = g.nodes[node]
    if op in DISCRETE:
        found = []
    elif isinstance(slopes := _SLOPES[op], Autodiff):
        gradient = _gradient(slopes)
        given = dict(enumerate(operands[: gradient.n]))
        found = list(zip(operands, g.copy(gradient.nodes, gradient.outputs, given), strict=False))
    else:
        found = slopes(g, node, *operands)
    if across_jumps and op in ("select", "join"):
        condition, no, yes, *steady = operands
        exposed = g.make("not", g.all(*steady)) if steady else g.one
        found.append((condition, g.make("chain", exposed, g.sub(yes, no))))
    elif across_jumps and (jumps := breaks(g, node)) != g.zero:
        found += [(operand, g.make("leap", jumps)) for operand in operands]
    return found


@cache
def _gradient(rule: Autodiff) -> Program:
    """The partial derivatives of one of JAX's functions."""
    with own_settings():
        gradient = jax.grad(rule.function, tuple(range(rule.operands)))
        jaxpr = jax.make_jaxpr(lambda x: gradient(*x))(np.zeros(rule.operands))
        return unroll(jaxpr, rule.operands, [])
