"""The instructions for a large graph, from a template for each sort of node."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pbbjax.graph import scheduling
from pbbjax.graph.packed import WIDTH, Node, pack
from pbbjax.graph.reaching import followed, stable_order
from pbbjax.graph.templates import SLOTS, resolved, sorts
from pbbjax.interval import steps
from pbbjax.interval.on_points import Encoder
from pbbjax.interval.tape import OPCODES, Assembler

# They stand for a step's own two numbers, which its operation only copies into instructions.
_ANY_NUMBERS = 0.7071234567890123, 0.3141234567890123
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
    roots: np.ndarray,
    inputs: np.ndarray,
) -> np.ndarray:
    """The values of those `roots` that are no constants. `wanted` masks all that they need."""
    graph, size = pack(nodes), len(wanted)
    values = np.zeros(size + 1, np.int32)
    values[: len(inputs)] = inputs
    found = steps.of(graph, wanted, roots, encoder_for(Assembler(SLOTS)).fuses)
    if len(found.node) == 0:
        return values[roots]
    order = scheduling.in_order(found.node, found.operands, nodes)
    integer = np.r_[graph.has(["whole"]), False].take(found.operands[:2])
    examples, sort = sorts(found.kind, found.held, *integer)
    uses = np.bincount(sort)

    def template(site: int, uses: int) -> _Template:
        scratch, number = Assembler(SLOTS), _ANY_NUMBERS[0]
        encoder, (op, arity, param) = encoder_for(scratch), found.kinds[found.kind[site]]
        encoder.integers.update(np.flatnonzero(integer[:, site] & (arity == 2)).tolist())
        if param is None:
            param = {"constant": number, "weighted": _ANY_NUMBERS}.get(op)
        given = [encoder.constant(number) if j + 1 == found.held[site] else j for j in range(arity)]
        result = encoder.encode(op, given, param)
        return _tidied(scratch, result, assembler if uses > 1 else None)

    templates = list(map(template, examples.tolist(), uses.tolist()))
    groups = np.split(stable_order(sort), np.cumsum(uses)[:-1])
    lengths = np.array([len(each.code) for each in templates]).take(sort.take(order))
    first, start = assembler.count, np.empty(len(order), int)
    start[order] = np.cumsum(lengths) - lengths

    source = np.arange(size + 1) if any(0 <= each.result < WIDTH for each in templates) else None
    for (_, _, result), group in zip(templates, groups, strict=True):
        node = found.node.take(group)
        values[node] = ~result if result < 0 else start.take(group) + (first + result - SLOTS)
        if source is not None and 0 <= result < WIDTH:  # the result is one of the operands
            source[node] = found.operands[result].take(group)
    values = values if source is None else values.take(followed(source))

    code, numbers = assembler.blank(int(lengths.sum()))
    for each, group in zip(templates, groups, strict=True):
        rows = start.take(group) + np.arange(len(each.code))[:, None]
        arguments, made = values.take(found.operands.take(group, axis=1)), rows + first
        code[:, 0][rows] = each.code[:, :1]
        for j in range(3):
            code[:, 1 + j][rows] = resolved(each.code[:, 1 + j], arguments, made)
            if each.numbers[:, j].view(np.int64).any():
                numbers[:, j][rows] = _filled(each.numbers[:, j], found.numbers, group)
    return values[roots]


def _filled(column: np.ndarray, own: np.ndarray, group: np.ndarray) -> np.ndarray:
    """A column of a template's numbers, filled in with the `own` ones of a `group` of sites."""
    found = column[:, None]
    for number, values in zip(_ANY_NUMBERS, own, strict=True):
        if number in column:
            found = np.where(column[:, None] == number, values.take(group), found)
    return found


def _tidied(scratch: Assembler, result: int, shared: Assembler | None) -> _Template:
    """Without idle rows. Fixed numbers are loaded once for all copies, if there is a `shared`."""
    code, numbers = scratch.since(SLOTS)
    rows, live = code.tolist(), {result}
    for value in reversed(range(SLOTS, SLOTS + len(rows))):
        live.update(rows[value - SLOTS][1:] if value in live else ())
    reference, kept = list(range(SLOTS + len(rows))), list[int]()
    for i in (value - SLOTS for value in sorted(live) if value >= SLOTS):
        if shared is not None and rows[i][0] in _LOADS and _ANY_NUMBERS[0] not in numbers[i]:
            name = "load" if rows[i][0] == _LOADS[0] else "fill"
            reference[SLOTS + i] = ~shared.emit(name, 0, 0, *numbers[i].tolist())
        else:
            reference[SLOTS + i] = SLOTS + len(kept)
            kept.append(i)
    code = np.c_[code[kept, :1], np.array(reference)[code[kept, 1:]]]
    return _Template(code, numbers[kept], reference[result])
