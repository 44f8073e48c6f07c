"""The instructions for a large graph, from a template for each sort of node."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pbbjax.graph import scheduling
from pbbjax.graph.packed import WIDTH, Node, Packed, first_derived, pack
from pbbjax.graph.templates import SLOTS, Copies, followed, sorts
from pbbjax.interval.on_points import Encoder
from pbbjax.interval.tape import OPCODES, Assembler

# It stands for any ordinary constant. These operations only copy that into their instructions.
_ANY_NUMBER = 0.7071234567890123
_PRODUCTS, _SUMS = ("mul", "chain"), ("add", "sub", "lt", "le", "min", "max")
_LOADS = (OPCODES["load"], OPCODES["fill"])


class _Template(NamedTuple):
    code: np.ndarray  # (rows, 4): the opcode and three references
    numbers: np.ndarray  # (rows, 3)
    result: int


def encode(
    encoder_for: Callable[[Assembler], Encoder],
    assembler: Assembler,
    nodes: Sequence[Node],
    wanted: np.ndarray,
    inputs: np.ndarray,
) -> np.ndarray:
    """The value of each `wanted` node that is no constant. The mask includes their operands."""
    graph = pack(nodes)
    emitted, held, number = _sites(graph, wanted)
    sites = scheduling.in_order(graph, np.flatnonzero(wanted), first_derived(nodes))
    if len(sites := sites[emitted[sites]]) == 0:
        return np.r_[inputs, np.zeros(len(wanted), int)]
    held, number = held[sites], number[sites]
    operands, kind = graph.operands[sites], graph.kind[sites]
    integer = graph.has(["whole"])[operands[:, :2]] & (graph.arity()[sites, None] == 2)
    examples, sort = sorts(kind, held, *integer.T)

    def template(site: int, uses: int) -> _Template:
        scratch = Assembler(SLOTS)
        encoder, (op, arity, param) = encoder_for(scratch), graph.kinds[kind[site]]
        encoder.integers.update(np.flatnonzero(integer[site]).tolist())
        param = _ANY_NUMBER if op == "constant" and param is None else param
        given = [encoder.constant(_ANY_NUMBER) if j + 1 == held[site] else j for j in range(arity)]
        result = encoder.encode(op, given, param)
        return _tidied(scratch, result, assembler if uses > 1 else None)

    templates = list(map(template, examples.tolist(), np.bincount(sort).tolist()))
    copies = Copies.of([len(each.code) for each in templates], sort, assembler.count)
    # A node whose result is one of its operands has that operand's value.
    result = np.array([each.result for each in templates])[sort]
    same = (result >= 0) & (result < WIDTH)
    source, values = np.arange(len(wanted)), np.zeros(len(wanted), np.int64)
    source[sites[same]] = operands[same, result[same]]
    values[: len(inputs)] = inputs
    values[sites] = np.where(result < 0, ~result, copies.start + result - SLOTS)
    values = values[followed(source)]

    arguments = np.where(operands == sites[:, None], 0, values[operands])
    rows = np.concatenate([each.code for each in templates])
    code = np.c_[rows[copies.row, 0], copies.rows(rows[:, 1:], arguments)]
    numbers = np.concatenate([each.numbers for each in templates]).take(copies.row, axis=0)
    np.copyto(numbers, number[copies.site, None], where=numbers == _ANY_NUMBER)
    assembler.extend(code, numbers)
    return values


def _sites(graph: Packed, wanted: np.ndarray) -> tuple[np.ndarray, ...]:
    """Which nodes get instructions; the place, from 1, of a constant that each holds; and that.

    A constant that is loaded where it is used keeps no register waiting.
    """
    sites, ordinary = np.flatnonzero(wanted & ~graph.has(["variable"])), ~np.isnan(graph.number)
    sites = sites[~ordinary[sites]]
    operands = graph.operands[sites]
    once = np.bincount(operands.ravel(), minlength=len(wanted)) == 1
    free = graph.has(_PRODUCTS)[sites, None] | (
        graph.has(_SUMS)[sites, None] & once[operands[:, :2]]
    )
    free &= ordinary[operands[:, :2]]
    held = np.zeros(len(wanted), int)
    held[sites] = np.where(free[:, 0], 1, 2 * free[:, 1])
    number, holding = graph.number.copy(), np.flatnonzero(held[sites])
    places = holding, held[sites[holding]] - 1
    number[sites[holding]] = graph.number[operands[places]]
    operands[places] = sites[holding]
    loaded = np.zeros(len(wanted), bool)
    loaded[operands] = loaded[sites] = True
    return loaded & ~graph.has(["variable"]), held, number


def _tidied(scratch: Assembler, result: int, shared: Assembler | None) -> _Template:
    """Without idle rows. Fixed numbers are loaded once for all copies, if there is a `shared`."""
    code, numbers = scratch.since(SLOTS)
    rows, live = code.tolist(), {result}
    for value in reversed(range(SLOTS, SLOTS + len(rows))):
        live.update(rows[value - SLOTS][1:] if value in live else ())
    reference, kept = list(range(SLOTS + len(rows))), list[int]()
    for i in (value - SLOTS for value in sorted(live) if value >= SLOTS):
        if shared is not None and rows[i][0] in _LOADS and _ANY_NUMBER not in numbers[i]:
            name = "load" if rows[i][0] == _LOADS[0] else "fill"
            reference[SLOTS + i] = ~shared.emit(name, 0, 0, *numbers[i].tolist())
        else:
            reference[SLOTS + i] = SLOTS + len(kept)
            kept.append(i)
    code = np.c_[code[kept, :1], np.array(reference)[code[kept, 1:]]]
    return _Template(code, numbers[kept], reference[result])
