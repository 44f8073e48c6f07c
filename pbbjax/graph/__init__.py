"""The traced function as a graph of scalar operations: its derivatives, domain and structure.

Nothing here rounds, and nothing here knows intervals.
"""

from pbbjax.graph.nodes import Program
from pbbjax.graph.sources import UnsupportedOperation

__all__ = ["Program", "UnsupportedOperation"]
