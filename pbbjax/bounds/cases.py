"""Bounds a box that a jump runs through, case by case.

The interval of a step or a comparison holds the values between its cases too, and no split of x
removes those from a box on the jump. So the first few that vary are each taken in two halves.
"""

import numpy as np

from pbbjax.graph.domains import spell_out
from pbbjax.graph.nodes import Program, needed, supports
from pbbjax.interval.arrays import Floats, Intervals, floor, inf, stack, where
from pbbjax.interval.on_boxes import OnBoxes
from pbbjax.modelling.model import Model
from pbbjax.operations import COMPARISONS, STAIRCASES

DEPTH = 3  # steps that are halved in every box on a jump
_EXACT = 2.0**50  # up to here, floats hold every whole number
_MOST_NODES = 20_000
_MOST_SOLVING = 1500  # operations on roots, which each case would repeat


def jumps(model: Model) -> list[int]:
    """The nodes that splitting cannot make constant. Integer variables alone leave none such."""
    nodes = model.for_bounds.nodes
    is_costly = len(nodes) > _MOST_NODES or model.for_bounds.size > len(nodes) + _MOST_SOLVING
    if is_costly or not model.for_bounds.has(STAIRCASES | COMPARISONS):
        return []
    continuous = sum(1 << j for j in np.flatnonzero(~model.integer).tolist())
    masks, vague = supports(nodes), list[bool]()
    for op, operands, param in nodes:
        # What is left open need not be the same all over a box.
        wide = op == "between" and param[0] <= 0 < param[1]
        vague.append(wide or any(vague[x] for x in operands))
    steps = (i for i, (op, _, _) in enumerate(nodes) if op in STAIRCASES or op in COMPARISONS)
    return [i for i in steps if masks[i] & continuous and not (vague[i] or _is_threshold(model, i))]


def _is_threshold(model: Model, node: int) -> bool:
    """Whether it is a comparison at which the search branches."""
    nodes = model.for_bounds.nodes
    op, operands, _ = nodes[node]
    if op != "le" or nodes[operands[1]][0] != "constant":
        return False
    return (operands[0], nodes[operands[1]][2]) in model.thresholds


def numbered(depth: int) -> np.ndarray:
    """The cases of so many steps: a leading 1, and a bit for each step, from the lowest bit up."""
    return np.arange(2.0**depth, 2.0 ** (depth + 1))


def corner(model: Model, lower: Floats, upper: Floats, case: Floats) -> Floats:
    """Lower bounds `(m,)` for the points of a box in one case; inf if none is feasible."""
    program, k = model.for_bounds, model.program.rows
    g, rows = spell_out(Program(program.nodes, (*program.outputs, *jumps(model)), program.n))
    steps, boxes = {row.value for row in rows[k:]}, OnBoxes(lower.assembler, model.sharp)
    values = dict(enumerate(Intervals.between(lower, upper).ids.tolist()))
    for i in needed(g.nodes, [row.value for row in rows[:k]]):
        op, operands, param = g.nodes[i]
        if op != "variable":
            values[i] = boxes.encode(op, [values[x] for x in operands], param)
        if i in steps:
            step = Intervals(lower.assembler, values[i])
            halved = (step.lo < step.hi) & (abs(step).hi < _EXACT) & (case > 1)
            middle, rest = floor(step.middle), floor(case * 0.5)
            ends = where(case > rest * 2, stack([middle + 1, step.hi]), stack([step.lo, middle]))
            values[i] = int(where(halved, Intervals.between(*ends), step).ids)
            case = where(halved, rest, case)
    floors = Intervals(lower.assembler, [values[row.value] for row in rows[:k]]).lo
    return where((floors[model.m :] > 0).any(), inf, floors[: model.m])
