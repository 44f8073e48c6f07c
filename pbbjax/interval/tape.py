"""A formula as data: a list of instructions on numbered registers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pbbjax.interval.rules import RARE, RULES

# The rare instructions come last, so that an interpreter without them numbers the others alike.
OPCODES = {name: code for code, name in enumerate(sorted(RULES, key=RARE.__contains__))}
_NO_NUMBERS = (0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False)
class Tape:
    """The inputs start in the first registers."""

    code: np.ndarray  # (instructions, 4): the opcode, the register written, and the two read
    numbers: np.ndarray  # (instructions, 3)
    inputs: int
    outputs: np.ndarray  # the registers that hold the results at the end
    registers: int

    @cached_property
    def rare(self) -> bool:
        """Whether it uses one of the rare instructions."""
        return bool((self.code[:, 0] >= len(RULES) - len(RARE)).any())


class Assembler:
    """Collects instructions, each at most once. A value is known by the order of its making."""

    def __init__(self, inputs: int) -> None:
        self._inputs = inputs
        self._values: dict[tuple[int, int, int, tuple[float, ...]], int] = {}

    def emit(self, name: str, a: int = 0, b: int | None = None, *numbers: float) -> int:
        padded = (*numbers, *_NO_NUMBERS[len(numbers) :]) if numbers else _NO_NUMBERS
        key = OPCODES[name], a, a if b is None else b, padded
        return self._values.setdefault(key, self._inputs + len(self._values))

    def tape(self, outputs: Sequence[int]) -> Tape:
        """Keeps what `outputs` need. A register is used again once its value has been read."""
        instructions, first = list(self._values), self._inputs
        # Backwards, a value gets its register where it is last read, and frees it where written.
        place = {i: i for i in range(first)}
        free: list[int] = []

        def register(value: int) -> int:
            if value not in place:
                place[value] = free.pop() if free else len(place)
            return place[value]

        results = [register(value) for value in outputs]
        code, numbers, registers = [], [], len(place)
        for value in reversed(range(first, first + len(instructions))):
            if value in place:
                opcode, a, b, own = instructions[value - first]
                free.append(target := place.pop(value))
                code.append((opcode, target, register(a), register(b)))
                numbers.append(own)
                registers = max(registers, len(place))
        return Tape(
            np.array(code[::-1], np.int32).reshape(-1, 4),
            np.array(numbers[::-1], np.float64).reshape(-1, 3),
            first,
            np.array(results, np.int32),
            registers,
        )
