"""Runs any tape. It is compiled once for each class of sizes, and never for a formula."""

import math
from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from pbbjax.interval.compiling import as_one_function
from pbbjax.interval.logic import Array
from pbbjax.interval.rules import PLAIN, RARE, RULES, TERNARY
from pbbjax.interval.tape import OPCODES, Tape

# The smallest class holds most models. Each further one is this many times larger, and works on
# fewer boxes at a time, which keeps its registers within memory.
_INSTRUCTIONS, _REGISTERS, _LANES, _GROWTH = 2**17, 2**12, 128, 8
_EMBEDDED_REGISTERS = 2**6  # few, since they are cleared for each evaluation
_LOOPS = 16
_ALIGNMENT = 64  # bytes; XLA reads an array in place only if it starts at such an address


class Capacity(NamedTuple):
    """A class of tapes that share one interpreter."""

    instructions: int
    registers: int
    rare: bool

    @staticmethod
    def of(tape: Tape) -> "Capacity":
        return Capacity.holding(
            _length(tape), max(tape.registers, len(tape.outputs) / 2), tape.rare
        )

    @staticmethod
    def holding(instructions: int, registers: float, rare: bool) -> "Capacity":
        size = max(_step(instructions / _INSTRUCTIONS), _step(registers / _REGISTERS))
        return Capacity(size * _INSTRUCTIONS, size * _REGISTERS, rare)

    @staticmethod
    def embedded(tape: Tape) -> "Capacity":
        """For `run_plain`."""
        return Capacity(
            _INSTRUCTIONS * _step(_length(tape) / _INSTRUCTIONS),
            _EMBEDDED_REGISTERS * _step(tape.registers / _EMBEDDED_REGISTERS),
            tape.rare,
        )

    @property
    def lanes(self) -> int:
        """The boxes in a block, which each instruction works on."""
        return max(2, round(_LANES * (_REGISTERS / self.registers) ** (2 / 3)))

    @property
    def page(self) -> int:
        """The numbers that one call takes, and gives."""
        return 2 * self.registers * self.lanes

    def load(self, tape: Tape) -> "Loaded":
        count, outputs = len(tape.code), len(tape.outputs)
        code = aligned((self.instructions, 5), np.int32)
        code[:count], code[count : count + outputs, :2] = tape.code, tape.outputs
        numbers = aligned((self.instructions, 3), np.float64)
        numbers[:count] = tape.numbers
        loops = np.tile(np.array([count, 0, -1, 0], np.int32), (_LOOPS, 1))
        loops[: len(tape.loops)] = tape.loops
        counts = np.array([count, tape.inputs, outputs, len(tape.loops)], np.int32)
        return Loaded(code, numbers, loops, counts)


class Loaded(NamedTuple):
    """A tape, padded to a capacity. The padding is never read."""

    code: Array  # the instructions, followed by the outputs
    numbers: Array
    loops: Array  # followed by the end of the tape, from which nothing goes back
    counts: Array  # of instructions, inputs, outputs and loops


def aligned(shape: tuple[int, ...], dtype: Any, make: Callable[..., Any] = np.empty) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    spare = make(size + _ALIGNMENT, np.uint8)
    start = -spare.ctypes.data % _ALIGNMENT
    return spare[start : start + size].view(dtype).reshape(shape)


def _length(tape: Tape) -> int:
    return len(tape.code) + len(tape.outputs)


def _step(ratio: float) -> int:
    """The first power of `_GROWTH` that is at least `ratio`."""
    return 1 if ratio <= 1 else _GROWTH * _step(ratio / _GROWTH)


def _row(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, _unsigned(index), keepdims=False)


def _with_row(array: Array, index: Array, row: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, row, _unsigned(index), 0)


def _unsigned(index: Array) -> Array:
    """XLA clamps each index, and this one only from above."""
    return lax.convert_element_type(index, np.uint32)


def _repeat(count: Array, step: Callable[[Array, Any], Any], first: Any) -> Any:
    return lax.fori_loop(np.int32(0), count, step, first)


def _apply(name: str, registers: Array, a: Array, b: Array, c: Array, numbers: Array) -> Array:
    """Reading the registers only here lets XLA use them in place."""
    last = _row(registers, c) if name in TERNARY else numbers
    return RULES[name](_row(registers, a), _row(registers, b), last)


def _stepper(known: Collection[str], rare: bool, tape: Loaded) -> Callable[[Array, Array], Array]:
    names = [name for name in OPCODES if name in known and (rare or name not in RARE)]
    branch = np.zeros(len(OPCODES), np.int32)
    branch[[OPCODES[name] for name in names]] = np.arange(len(names))
    is_in_order = OPCODES[names[-1]] == len(names) - 1

    def step(i: Array, registers: Array) -> Array:
        opcode, target, *read = _row(tape.code, i)
        cases = [partial(_apply, name) for name in names]
        case = opcode if is_in_order else _row(branch, opcode)
        result = lax.switch(case, cases, registers, *read, _row(tape.numbers, i))
        return _with_row(registers, target, result)

    return step


def _execute(rare: bool, tape: Loaded, registers: Array) -> Array:
    step = _stepper(RULES, rare, tape)

    def up_to_a_loops_end(state: tuple[Array, ...]) -> tuple[Array, ...]:
        loop, here, registers = state
        stop, condition, start, first_inner = _row(tape.loops, loop)
        registers = lax.fori_loop(here, stop, step, registers)
        again = (start >= 0) & (_row(registers, condition) > 0).any()
        return jnp.where(again, first_inner, loop + 1), jnp.where(again, start, stop), registers

    first = np.int32(0), np.int32(0), registers
    return lax.while_loop(lambda state: state[0] <= tape.counts[3], up_to_a_loops_end, first)[2]


def run_blocks(
    rare: bool, tape: Loaded, blocks: Array, page: Array, registers: Array, results: Array
) -> tuple[Array, Array]:
    """Runs a tape on some blocks of boxes. Returns `registers` and `results`, written over.

    `page` starts with the inputs as `(inputs, blocks, lanes)`, flattened to `(..., lanes)`, and
    `results` then starts with the outputs likewise. `registers` is `(..., 2, lanes)`.
    """

    def run(tape: Loaded, blocks: Array, page: Array, *space: Array) -> tuple[Array, Array]:
        length, inputs, outputs, _ = tape.counts

        def one_block(block: Array, space: tuple[Array, Array]) -> tuple[Array, Array]:
            def read(i: Array, registers: Array) -> Array:
                ends = jnp.broadcast_to(_row(page, i * blocks + block), registers.shape[1:])
                return _with_row(registers, i, ends)

            def write(i: Array, results: Array) -> Array:
                register, end = _row(tape.code, length + i)[:2]
                return _with_row(results, i * blocks + block, _row(_row(registers, register), end))

            registers = _execute(rare, tape, _repeat(inputs, read, space[0]))
            return registers, _repeat(outputs, write, space[1])

        return _repeat(blocks, one_block, space)

    return as_one_function(run)(tape, blocks, page, registers, results)


def run_plain(capacity: Capacity, outputs: int, tape: Loaded, x: Array) -> Array:
    """Runs plain instructions, without loops, inside another kernel: `(n, N)` to `(outputs, N)`."""

    def run(tape: Loaded, x: Array) -> Array:
        registers = jnp.pad(x, ((0, capacity.registers - len(x)), (0, 0)))
        registers = _repeat(tape.counts[0], _stepper(PLAIN, capacity.rare, tape), registers)

        def write(i: Array, results: Array) -> Array:
            return _with_row(results, i, _row(registers, _row(tape.code, tape.counts[0] + i)[0]))

        return _repeat(tape.counts[2], write, jnp.zeros((outputs, x.shape[1])))

    return as_one_function(run)(tape._replace(loops=None), x)  # XLA aborts on an unused operand
