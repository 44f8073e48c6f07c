"""A formula as data: a list of instructions on numbered registers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pbbjax.interval.rules import RARE, RULES

# The rare instructions come last, so that an interpreter without them numbers the others alike.
OPCODES = {name: code for code, name in enumerate(sorted(RULES, key=RARE.__contains__))}
_ENDS = {OPCODES["first"]: 0, OPCODES["second"]: 1}
_NO_NUMBERS = (0.0, 0.0, 0.0)
_TYPICAL_ROUNDS = 6  # of a loop

Instruction = tuple[int, int, int, int, tuple[float, ...]]  # the opcode, three operands, numbers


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


class _Loop(NamedTuple):
    start: int  # the values from here to `stop` are made inside it
    stop: int
    again: int
    first_inner: int


class Assembler:
    """Collects instructions, each at most once. A value is known by the order of its making.

    Attributes:
        known: The values that are the same number in every box.
    """

    def __init__(self, inputs: int) -> None:
        self.known: dict[int, float] = {}
        self._inputs = inputs
        self._values: dict[Instruction, int] = {}
        self._loops: list[_Loop] = []
        self._carrier: dict[int, int] = {}  # for a value that takes an earlier one's register

    def emit(self, name: str, a: int = 0, b: int | None = None, *numbers: float) -> int:
        padded = (*numbers, *_NO_NUMBERS[len(numbers) :]) if numbers else _NO_NUMBERS
        key = OPCODES[name], a, a if b is None else b, a, padded
        value = self._values.setdefault(key, self._next)
        if name == "fill" or (name == "load" and padded[0] == padded[1]):
            self.known[value] = padded[0]
        return value

    def emit_ternary(self, name: str, a: int, b: int, c: int) -> int:
        return self._values.setdefault((OPCODES[name], a, b, c, _NO_NUMBERS), self._next)

    def constant(self, number: float) -> int:
        return self.emit("load", 0, 0, number, number)

    def loop(
        self, first: Sequence[int], body: Callable[[list[int]], tuple[Sequence[int], int]]
    ) -> list[int]:
        """The last state of a loop. `body` gives the next one, and a condition to go on.

        It runs at least once, and again while the condition holds for any box of a block.
        """
        carried = [self._copy(value) for value in first]
        start, first_inner = self._next, len(self._loops)
        results, again = body(carried)
        # All writes to the state must act as one, so nothing is read from it afterwards.
        state = set(carried)
        *results, again = (self._copy(x) if x in state else x for x in (*results, again))
        last_read = {x: i for i, (_, *read, _) in self._since(start) for x in read}
        settled = max(start, self._loops[-1].stop if self._loops else 0)
        for i, (old, new) in enumerate(zip(carried, results, strict=True)):
            if new < max(settled, last_read.get(old, 0)) or new in self._carrier:
                results[i] = self._copy(new)
            self._carrier[results[i]] = old
        self._loops.append(_Loop(start, self._next, again, first_inner))
        return results

    def tape(self, outputs: Sequence[int], layout: Callable[[np.ndarray], Any]) -> Tape:
        """Keeps what `outputs` need. A register is used again once its value has been read."""
        instructions, first, carrier = list(self._values), self._inputs, self._carrier
        # Backwards, a value gets its register where it is last read, and frees it where written.
        place = {i: i for i in range(first)}
        free: list[int] = []

        def register(value: int) -> int:
            if value not in place:
                if value in carrier:
                    return register(carrier[value])
                place[value] = free.pop() if free else len(place)
            return place[value]

        def output(value: int) -> tuple[int, int]:
            opcode, operand = instructions[value - first][:2] if value >= first else (-1, 0)
            return (register(operand), _ENDS[opcode]) if opcode in _ENDS else (register(value), 0)

        results = [output(value) for value in outputs]
        code, numbers, registers = [], [], len(place)
        waiting, conditions = list(self._loops), []
        for value in reversed(range(first, first + len(instructions))):
            while waiting and waiting[-1].stop > value:
                loop = waiting.pop()
                conditions.append(register(loop.again))
                # What a loop reads from before it must last through every round.
                for _, *read, _ in instructions[loop.start - first : loop.stop - first]:
                    for operand in read:
                        if operand < loop.start:
                            register(operand)
            if value in carrier:
                target = register(value)
            elif value in place:
                free.append(target := place.pop(value))
            else:
                continue
            opcode, a, b, c, own = instructions[value - first]
            code.append((opcode, target, register(a), register(b), register(c), value))
            numbers.append(own)
            registers = max(registers, len(place) + len(free))
        table = np.array(code[::-1], np.int32).reshape(-1, 6)
        loops = np.array(self._loops, np.int32).reshape(-1, 4)
        start, stop = np.searchsorted(table[:, 5], loops[:, :2].T)
        return Tape(
            table[:, :5],
            np.array(numbers[::-1], np.float64).reshape(-1, 3),
            np.c_[stop, conditions[::-1], start, loops[:, 3]].astype(np.int32),
            first,
            np.array(results, np.int32).reshape(-1, 2),
            registers,
            layout,
        )

    @property
    def _next(self) -> int:
        return self._inputs + len(self._values)

    def _copy(self, value: int) -> int:
        """Never shared, as its own number is part of it."""
        return self.emit("copy", value, value, self._next)

    def _since(self, start: int) -> list[tuple[int, Instruction]]:
        return list(enumerate(list(self._values)[start - self._inputs :], start))
