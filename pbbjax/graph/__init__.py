"""The traced function as a graph of scalar operations: its derivatives, domain and structure.

Nothing here rounds, and nothing here knows intervals.
"""

from pbbjax.graph.from_jax.sources import UnsupportedOperation
from pbbjax.graph.nodes import Program

__all__ = ["Program", "UnsupportedOperation"]
