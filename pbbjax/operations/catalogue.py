"""All records by name, and the tables that follow from them."""

from collections.abc import Callable
from typing import Any, TypeVar

from pbbjax.operations import arithmetic, discrete, elementary, implicit, powers, special
from pbbjax.operations.record import Operation

T = TypeVar("T")

OPERATIONS: dict[str, Operation] = {
    op.name: op
    for family in (arithmetic, powers, elementary, special, discrete, implicit)
    for op in family.RECORDS
}


def having(test: Callable[[Operation], Any]) -> frozenset[str]:
    """The names of the operations that pass a test."""
    return frozenset(name for name, op in OPERATIONS.items() if test(op))


def table(field: Callable[[Operation], T | None]) -> dict[str, T]:
    """One field by the operation's name, for those that have it."""
    return {name: value for name, op in OPERATIONS.items() if (value := field(op))}


COMPARISONS = having(lambda op: op.kind == "comparison")
CONDITIONS = COMPARISONS | having(lambda op: op.kind == "logic")
STAIRCASES = having(lambda op: op.kind == "staircase")
WHOLE = CONDITIONS | STAIRCASES | having(lambda op: op.kind == "integer")
DISCRETE = WHOLE | having(lambda op: op.kind == "switch")  # these jump whenever they change
