"""What is known of nodes on the path that is being followed."""

from typing import NamedTuple

import numpy as np

from pbbjax.frontends.ranges import Range, Ranges, enclosure
from pbbjax.frontends.samples import in_floats
from pbbjax.graph.builder import Builder
from pbbjax.operations import COMPARISONS, WHOLE

_REACH = 200  # nodes that are looked at for one value


class Fact(NamedTuple):
    node: int
    range: Range
    earlier: Range | None


class Facts:
    """A trail, which is cut back when paths join."""

    def __init__(self, g: Builder, ranges: Ranges) -> None:
        self._g, self._ranges, self._steps = g, ranges, 0
        self.trail: list[Fact] = []
        self._narrowed: dict[int, Range] = {}

    def range(self, node: int) -> Range:
        return self._narrowed.get(node) or self._ranges(node)

    def value(self, node: int) -> float | None:
        """The node's value, if the path leaves it only one."""
        self._steps = _REACH
        return self._value(node)

    def assume(self, node: int, value: float) -> None:
        """That a node has a value, and what follows for the operands of a condition."""
        self._note(node, Range(value, value))
        op, operands, _ = self._g.nodes[node]
        if op == "not":
            self.assume(operands[0], 1 - value)
        elif op == ("and" if value else "or"):
            for operand in operands:
                self.assume(operand, value)
        elif op in ("lt", "le"):
            self._order(operands[:: 1 if value else -1], holds=bool(value))
        elif op == "eq" and value:
            self._order(operands, holds=True)
            self._order(operands[::-1], holds=True)

    def cut(self, length: int) -> list[Fact]:
        """Forgets the later facts, and returns them."""
        later = self.trail[length:]
        del self.trail[length:]
        for node, _, earlier in reversed(later):
            if earlier is None:
                del self._narrowed[node]
            else:
                self._narrowed[node] = earlier
        return later

    def restore(self, facts: list[Fact]) -> None:
        """Undoes `cut`."""
        self.trail += facts
        self._narrowed.update((fact.node, fact.range) for fact in facts)

    def _order(self, sides: tuple[int, ...], holds: bool) -> None:
        """A comparison also fails where either side is NaN."""
        below, above = sides
        first, second = self.range(below), self.range(above)
        if holds or second.real:
            self._note(below, first.within(first.low, second.high))
        if holds or first.real:
            self._note(above, second.within(first.low, second.high))

    def _note(self, node: int, found: Range) -> None:
        if self._g.numbers[node] is None and found.low <= found.high:
            self.trail.append(Fact(node, found, self._narrowed.get(node)))
            self._narrowed[node] = found

    def _value(self, node: int) -> float | None:
        if (number := self._g.numbers[node]) is not None:
            return number
        low, high, real = self.range(node)
        if low == high and real:
            return low
        self._steps -= 1
        op, operands, param = self._g.nodes[node]
        if self._steps < 0 or not (operands and self.trail):
            return None
        if op in ("select", "join"):
            condition = self._value(operands[0])
            return None if condition is None else self._value(operands[1 + int(condition)])
        if op in COMPARISONS and (decided := self._compared(op, *operands)) is not None:
            return decided
        values = []
        for operand in operands:
            values.append(self._value(operand))
            if op in ("and", "or") and values[-1] == (op == "or"):
                return values[-1]
            if values[-1] is None and op not in ("and", "or"):
                return None
        if None in values:
            return None
        found = float(in_floats(op, param, *np.array(values)))  # rounded, as in a plain call
        return found if found == found else None

    def obstacle(self, node: int, whole: np.ndarray) -> int | None:
        """A condition or a whole number that must be known before `node` can be.

        None if that takes a real number. `whole` says which variables are not.
        """
        while True:
            op, operands, param = self._g.nodes[node]
            if op in WHOLE or (op == "variable" and whole[param]):
                return node
            if op in ("select", "join") and (side := self.value(operands[0])) is not None:
                operands = operands[1 + int(side) :]
            if (unknown := next((x for x in operands if self.value(x) is None), None)) is None:
                return None
            node = unknown

    def _compared(self, op: str, a: int, b: int) -> float | None:
        low, high, _ = enclosure(op, None, self.range(a), self.range(b))
        if low == high:
            return low
        opposite = self._g.find(("le" if op == "lt" else "lt", (b, a), None))
        holds = op != "eq" and opposite is not None and self.range(opposite).low == 1
        return 0.0 if holds else None
