"""JAX's primitives in terms of scalar nodes, a file for each family."""

from pbbjax.graph.from_jax.primitives import (  # noqa: F401
    complexes,
    convolution,
    elementwise,
    indexing,
    linear,
    moves,
    reductions,
    sorting,
)
from pbbjax.graph.from_jax.primitives.table import RULES, Call, nodes_of

__all__ = ["RULES", "Call", "nodes_of"]
