"""One record for each operation that a graph may hold. The layers above derive their tables."""

from pbbjax.operations.catalogue import (
    COMPARISONS,
    CONDITIONS,
    DISCRETE,
    OPERATIONS,
    STAIRCASES,
    WHOLE,
    having,
    table,
)

__all__ = [
    "COMPARISONS",
    "CONDITIONS",
    "DISCRETE",
    "OPERATIONS",
    "STAIRCASES",
    "WHOLE",
    "having",
    "table",
]
