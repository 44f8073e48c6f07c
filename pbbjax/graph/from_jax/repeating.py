"""Writes the rest of a loop as copies of its last step, once each step does what the last one did.

The rules that are allowed here use nothing but what their operands are made of, and share nodes. So
all that a step knew lies in its own nodes, in those of the two steps before, and in fixed ones. If
the three are copies of each other, the same holds one step further on, and so to the end.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pbbjax.graph.builder import Builder, simplifies_notably
from pbbjax.graph.from_jax.primitives import RULES
from pbbjax.graph.from_jax.primitives.elementwise import single_operation
from pbbjax.graph.nodes import names
from pbbjax.graph.packed import WIDTH, Packed, pack_from

SEEN = 3  # steps
_PLAIN = names(
    "broadcast_in_dim concatenate convert_element_type dot_general integer_pow neg reduce_sum "
    "reshape rev slice split sqrt squeeze stack transpose unstack"
)


def is_plain(equation: Any) -> bool:
    """Whether the rule for an equation is allowed."""
    name, variables = equation.primitive.name, (*equation.invars, *equation.outvars)
    if name not in RULES or any(v.aval.dtype != np.float64 for v in variables):
        return False
    return name in _PLAIN or bool((op := single_operation(equation)) and simplifies_notably(op))


def repeat(g: Builder, starts: Sequence[int], states: np.ndarray, times: int) -> np.ndarray | None:
    """Adds so many further steps, and gives the state after each. None if they may be no copies.

    Args:
        starts: The first nodes of the last `SEEN` steps.
        states: `(SEEN, K)`, the nodes that each of them gave.
    """
    first, sizes = starts[0], np.diff([*starts, len(g.nodes)])
    size = int(sizes[0])
    if size == 0 or (sizes != size).any():
        return None
    graph = pack_from(g.nodes[first:], first)
    kind, fallible = (
        graph.kind.reshape(SEEN, -1),
        np.reshape(g.fallible[first:], (SEEN, -1)),
    )
    operands = graph.operands.reshape(SEEN, -1)
    if (kind != kind[0]).any() or (fallible != fallible[0]).any():
        return None
    if g.numbers[first:].count(None) < SEEN * size:
        return None
    references = np.c_[operands, states]
    moves = np.where(references[-1] >= starts[-2], size, 0)
    fixed = references[-1, moves == 0]
    if (np.diff(references, axis=0) != moves).any() or (fixed >= first).any():
        return None

    later = references[-1] + moves * np.arange(1, times + 1)[:, None]
    operands = later[:, : size * WIDTH].astype(np.int32).reshape(-1, WIDTH)
    nodes = Packed(graph.kinds, np.tile(kind[0], times), operands, np.full(len(operands), np.nan))
    added = g.extend_if_new(nodes, fallible[0].tolist() * times)
    return later[:, size * WIDTH :] if added else None
