"""A formula as data: a list of instructions on numbered registers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np

from pbbjax.interval.registers import Loop, allocate
from pbbjax.interval.rules import RARE, RULES

# The rare instructions come last, so that an interpreter without them numbers the others alike.
OPCODES = {name: code for code, name in enumerate(sorted(RULES, key=RARE.__contains__))}
_ENDS = OPCODES["first"], OPCODES["second"]
_TYPICAL_ROUNDS = 6  # of a loop
_UNCHECKED = 8192  # values, which take some hundredths of a second to write

Instruction = tuple[int, int, int, int, float, float, float]  # the opcode, operands and numbers


@dataclass(frozen=True, eq=False)
class Tape:
    """Each input starts in both ends of one of the first registers."""

    code: np.ndarray  # (instructions, 5): the opcode, the register written, and the three read
    numbers: np.ndarray  # (instructions, 3)
    # (loops, 4), by their ends: a loop's end, its condition's register, its start, and the first
    # row that lies inside it
    loops: np.ndarray
    inputs: int
    outputs: np.ndarray  # (outputs, 2): the register and the end that hold each result
    registers: int
    layout: Callable[[np.ndarray], Any]  # from the results `(outputs, K)` to what they mean

    @cached_property
    def rare(self) -> bool:
        """Whether it uses one of the rare instructions."""
        return bool((self.code[:, 0] >= len(RULES) - len(RARE)).any())

    @cached_property
    def effort(self) -> float:
        """About the instructions that one pass executes."""
        rounds = np.ones(len(self.code))
        for stop, _, start, _ in self.loops:
            rounds[start:stop] *= _TYPICAL_ROUNDS
        return float(rounds.sum())


class Assembler:
    """Collects instructions, each at most once. A value is known by the order of its making.

    Attributes:
        known: The values that are the same number in every box.
        count: The values so far, with the inputs.
        check: Is called every few thousand values, and may raise to give the tape up.
    """

    def __init__(self, inputs: int, check: Callable[[], object] = bool) -> None:
        self.check, self._next_check = check, _UNCHECKED
        self.known: dict[int, float] = {}
        self._inputs = self.count = inputs
        self._code, self._numbers = np.empty((0, 4), np.int32), np.empty((0, 3))
        self._stored = 0  # rows of those two
        self._flushed = 0  # of `_values`
        self._values: dict[Instruction, int] = {}
        self._loops: list[Loop] = []
        self._carrier: dict[int, int] = {}  # for a value that takes an earlier one's register

    def emit(
        self,
        name: str,
        a: int = 0,
        b: int | None = None,
        p: float = 0.0,
        q: float = 0.0,
        r: float = 0.0,
    ) -> int:
        """An instruction with two operands and three numbers."""
        key = OPCODES[name], a, a if b is None else b, a, p, q, r
        value = self._values.setdefault(key, self.count)
        if value == self.count:
            self.count += 1
            if name == "fill" or (name == "load" and p == q):
                self.known[value] = p
            if value > self._next_check:
                self._next_check = value + _UNCHECKED
                self.check()
        return value

    def emit_ternary(self, name: str, a: int, b: int, c: int) -> int:
        value = self._values.setdefault((OPCODES[name], a, b, c, 0.0, 0.0, 0.0), self.count)
        self.count += value == self.count
        return value

    def blank(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """So many instructions to fill in at once, as in `since`. Their numbers start as 0."""
        self._flush()
        rows = self._spare(count)
        self.count += count
        self._numbers[rows] = 0
        return self._code[rows], self._numbers[rows]

    def emit_many(self, name: str, a: Any, b: Any = None, p: Any = 0.0, q: Any = 0.0) -> np.ndarray:
        """`emit` for vectors. An operand may be one of the earlier results."""
        b = a if b is None else b
        code, numbers = self.blank(np.broadcast(a, b, p, q).size)
        code[:, 0], code[:, 1], code[:, 2], code[:, 3] = OPCODES[name], a, b, a
        numbers[:, 0], numbers[:, 1] = p, q
        return np.arange(self.count - len(code), self.count)

    def accumulate(self, name: str, first: int, values: np.ndarray) -> np.ndarray:
        """`first`, and after each of the `values` the result of `name` on the last one and that."""
        earlier = np.r_[first, self.count + np.arange(len(values))]
        self.emit_many(name, earlier[:-1], values)
        return earlier

    def constant(self, number: float) -> int:
        return self.emit("load", 0, 0, number, number)

    def loop(
        self, first: Sequence[int], body: Callable[[list[int]], tuple[Sequence[int], int]]
    ) -> list[int]:
        """The last state of a loop. `body` gives the next one, and a condition to go on.

        It runs at least once, and again while the condition holds for any box of a block.
        """
        carried = [self._copy(value) for value in first]
        start, first_inner = self.count, len(self._loops)
        results, again = body(carried)
        # All writes to the state must act as one, so nothing is read from it afterwards.
        state = set(carried)
        *results, again = (self._copy(x) if x in state else x for x in (*results, again))
        last_read = np.zeros(start, int)
        for reads in self.since(start)[0].T[1:]:
            readers = np.flatnonzero(reads < start)
            np.maximum.at(last_read, reads[readers], start + readers)
        settled = max(start, self._loops[-1].stop if self._loops else 0)
        for i, (old, new) in enumerate(zip(carried, results, strict=True)):
            if new < max(settled, last_read[old]) or new in self._carrier:
                results[i] = self._copy(new)
            self._carrier[results[i]] = old
        self._loops.append(Loop(start, self.count, again, first_inner))
        return results

    def tape(self, outputs: Sequence[int], layout: Callable[[np.ndarray], Any]) -> Tape:
        """Keeps what `outputs` need. A register is used again once its value has been read."""
        (code, numbers), first = self.since(self._inputs), self._inputs
        # An output that is one end of a value is read from that value's own register.
        values = np.array(outputs, np.int64)
        opcode, operand = made = np.full((2, len(values)), -1)
        made[:, values >= first] = code[values[values >= first] - first, :2].T
        values = np.where(np.isin(opcode, _ENDS), operand, values)
        place = allocate(first, code[:, 1:].copy(), values, self._loops, self._carrier)
        kept = np.flatnonzero(place[first:] >= 0)
        loops = np.array(self._loops, np.int64).reshape(-1, 4)
        start, stop = np.searchsorted(first + kept, loops[:, :2].T)
        code, placed = code.take(kept, axis=0), np.empty((len(kept), 5), np.int32)
        placed[:, 0], placed[:, 1] = code[:, 0], place[first:].take(kept)
        for column in (1, 2, 3):
            placed[:, 1 + column] = place.take(code[:, column])
        return Tape(
            placed,
            numbers.take(kept, axis=0),
            np.c_[stop, place[loops[:, 2]], start, loops[:, 3]].astype(np.int32),
            first,
            np.c_[place[values], opcode == _ENDS[1]].astype(np.int32),
            int(place.max(initial=first - 1)) + 1,
            layout,
        )

    def since(self, start: int) -> tuple[np.ndarray, np.ndarray]:
        """Opcodes and operands `(K, 4)`, and numbers `(K, 3)`, of the values from `start` on."""
        self._flush()
        rows = slice(start - self._inputs, self._stored)
        return self._code[rows], self._numbers[rows]

    def _flush(self) -> None:
        """Stores the instructions that were emitted one by one."""
        if len(self._values) == self._flushed:
            return
        new = chain.from_iterable(islice(reversed(self._values), len(self._values) - self._flushed))
        table, self._flushed = np.fromiter(new, float).reshape(-1, 7)[::-1], len(self._values)
        rows = self._spare(len(table))
        self._code[rows], self._numbers[rows] = table[:, :4], table[:, 4:]

    def _spare(self, count: int) -> slice:
        """So many further rows. Room that is never written takes no memory."""
        start, self._stored = self._stored, self._stored + count
        if self._stored > len(self._code):
            code, numbers, size = self._code[:start], self._numbers[:start], 3 * self._stored
            self._code, self._numbers = np.empty((size, 4), np.int32), np.empty((size, 3))
            self._code[:start], self._numbers[:start] = code, numbers
        return slice(start, self._stored)

    def _copy(self, value: int) -> int:
        """Never shared, as its own number is part of it."""
        return self.emit("copy", value, value, self.count)
