"""The graph: a list of scalar operations on real numbers, in which equal expressions are one node.

A node is known by its place in the list, and comes after its operands. A condition is 0 or 1, and
an integer is a whole number. As in floating point, an operation outside its domain gives NaN.
`pbbjax.operations` has the record of each operation.
"""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pbbjax.operations import STAIRCASES

Node = tuple[str, tuple[int, ...], Any]  # the operation, its operands and its parameter


def names(text: str) -> frozenset[str]:
    """The set of names in a text."""
    return frozenset(text.split())


def needed(nodes: Sequence[Node], roots: Iterable[int]) -> list[int]:
    """The roots and all that they are computed from, operands first."""
    found = set(roots)
    pending = list(found)
    while pending:
        for operand in nodes[pending.pop()][1]:
            if operand not in found:
                found.add(operand)
                pending.append(operand)
    return sorted(found)


def supports(nodes: Sequence[Node]) -> list[int]:
    """For each node, the variables that it may depend on, as the bits of an integer."""
    masks: list[int] = []
    for op, operands, param in nodes:
        mask = 1 << param if op == "variable" else 0
        for operand in operands:
            mask = masks[operand] if mask == 0 else mask | masks[operand]
        masks.append(mask)
    return masks


def members(mask: int) -> list[int]:
    """The variables in one of `supports`."""
    return [j for j, bit in enumerate(bin(mask)[:1:-1]) if bit == "1"]


@dataclass(frozen=True, eq=False)
class Program:
    """A function from `n` variables, which are the first nodes, to one row per output."""

    nodes: tuple[Node, ...]
    outputs: tuple[int, ...]
    n: int

    @staticmethod
    def of(nodes: Sequence[Node], outputs: Sequence[int], n: int) -> "Program":
        """The program with only those of `nodes` that its outputs need."""
        kept = needed(nodes, [*range(n), *outputs])
        if len(kept) == len(nodes):
            return Program(tuple(nodes), tuple(outputs), n)
        place = {old: new for new, old in enumerate(kept)}.__getitem__
        moved = (
            (op, tuple(map(place, operands)), param)
            for op, operands, param in map(nodes.__getitem__, kept)
        )
        return Program(tuple(moved), tuple(map(place, outputs)), n)

    @property
    def rows(self) -> int:
        return len(self.outputs)

    @cached_property
    def digest(self) -> str:
        """Equal for two programs only if they are the same."""
        digest = hashlib.sha256(repr((self.outputs, self.n)).encode())
        for start in range(0, len(self.nodes), 4096):
            digest.update(repr(self.nodes[start : start + 4096]).encode())
        return digest.hexdigest()

    @cached_property
    def rounds(self) -> bool:
        """Whether it rounds to whole numbers or tests equality, where one ulp makes a jump."""
        rounding = STAIRCASES | names("eq mod rem whole")
        return any(op in rounding for op, _, _ in self.nodes)
