"""Runs any tape. It is compiled once for each class of sizes, and never for a formula."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from pbbjax.interval.compiling import as_one_function
from pbbjax.interval.logic import Array
from pbbjax.interval.rounding import admit
from pbbjax.interval.rules import PLAIN, RARE, RULES
from pbbjax.interval.tape import OPCODES, Tape

# The smallest class fits the processor's cache and most models. Each further one is this many
# times larger.
_INSTRUCTIONS, _REGISTERS, _GROWTH = 2**14, 2**9, 8


class Capacity(NamedTuple):
    """A class of tapes that share one interpreter."""

    instructions: int
    registers: int
    rare: bool

    @staticmethod
    def of(tape: Tape) -> "Capacity":
        length = len(tape.code) + len(tape.outputs)
        width, size = max(tape.registers, len(tape.outputs)), 1
        while length > size * _INSTRUCTIONS or width > size * _REGISTERS:
            size *= _GROWTH
        return Capacity(size * _INSTRUCTIONS, size * _REGISTERS, tape.rare)

    @property
    def lanes(self) -> int:
        """Boxes that each instruction works on. Fewer keep many registers within memory."""
        return max(2, min(128, 2**18 // self.registers))

    def load(self, tape: Tape) -> "Loaded":
        code, count = np.zeros((self.instructions, 4), np.int32), len(tape.code)
        code[:count], code[count : count + len(tape.outputs), 1] = tape.code, tape.outputs
        numbers = np.zeros((self.instructions, 3))
        numbers[:count] = tape.numbers
        return Loaded(code, numbers, np.array([count, tape.inputs, len(tape.outputs)], np.int32))


class Loaded(NamedTuple):
    """A tape, padded to a capacity."""

    code: Array  # the instructions, followed by a row that names each output's register
    numbers: Array
    counts: Array  # of instructions, inputs and outputs


def _row(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def _with_row(array: Array, index: Array, row: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, row, index, 0, allow_negative_indices=False)


def _repeat(count: Array, step: Callable[[Array, Any], Any], first: Any) -> Any:
    return lax.fori_loop(np.int32(0), count, step, first)


def _execute(known: Collection[str], rare: bool, tape: Loaded, registers: Array) -> Array:
    names = [name for name in OPCODES if name in known and (rare or name not in RARE)]
    branch = np.zeros(len(OPCODES), np.int32)
    branch[[OPCODES[name] for name in names]] = np.arange(len(names))

    def step(i: Array, registers: Array) -> Array:
        opcode, target, a, b = _row(tape.code, i)
        operands = _row(registers, a), _row(registers, b), _row(tape.numbers, i)
        result = lax.switch(_row(branch, opcode), [RULES[name] for name in names], *operands)
        return _with_row(registers, target, result)

    return _repeat(tape.counts[0], step, registers)


def run_blocks(capacity: Capacity, tape: Loaded, blocks: Array, page: Array) -> Array:
    """Runs a tape on each of some blocks of boxes.

    A page is `(capacity.registers, 2, lanes)`. That given holds the inputs of one block after
    another, and that returned their outputs.
    """

    def run(tape: Loaded, blocks: Array, page: Array) -> Array:
        length, inputs, outputs = tape.counts

        def one_block(block: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            def read(i: Array, registers: Array) -> Array:
                ends = admit(*_row(page, block * inputs + i))
                return _with_row(registers, i, jnp.stack(ends))

            def write(i: Array, results: Array) -> Array:
                value = _row(registers, _row(tape.code, length + i)[1])
                return _with_row(results, block * outputs + i, value)

            registers = _execute(RULES, capacity.rare, tape, _repeat(inputs, read, state[0]))
            return registers, _repeat(outputs, write, state[1])

        return _repeat(blocks, one_block, (jnp.zeros_like(page), jnp.zeros_like(page)))[1]

    return as_one_function(run)(tape, blocks, page)


def run_plain(capacity: Capacity, outputs: int, tape: Loaded, x: Array) -> Array:
    """Runs a tape of plain instructions inside another kernel: `(n, N)` to `(outputs, N)`."""

    def run(tape: Loaded, x: Array) -> Array:
        registers = jnp.pad(x, ((0, capacity.registers - len(x)), (0, 0)))
        registers = _execute(PLAIN, capacity.rare, tape, registers)

        def write(i: Array, results: Array) -> Array:
            return _with_row(results, i, _row(registers, _row(tape.code, tape.counts[0] + i)[1]))

        return _repeat(tape.counts[2], write, jnp.zeros((outputs, x.shape[1])))

    return as_one_function(run)(tape, x)
