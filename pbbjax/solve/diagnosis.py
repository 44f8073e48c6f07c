"""Why a run has stalled, from the boxes with the worst gaps. None of this is part of a proof."""

import contextlib
import math
from functools import partial

import numpy as np

from pbbjax.batching import Machine
from pbbjax.graph import Program
from pbbjax.graph.domains import spell_out
from pbbjax.graph.from_jax import locating
from pbbjax.graph.nodes import needed
from pbbjax.interval import record
from pbbjax.interval.arrays import Floats, Intervals
from pbbjax.interval.on_boxes import OnBoxes
from pbbjax.modelling import layout
from pbbjax.modelling.model import Model
from pbbjax.modelling.rows import Rows
from pbbjax.operations import table
from pbbjax.search.boxes import Boxes
from pbbjax.search.engine import Engine
from pbbjax.search.state import State

_FOLLOWED = 32  # boxes at a time
_HALVINGS = 40  # of each side; what still has no bound then is taken for a pole
_BUDGET = 0.5  # estimated seconds for all of those
_MOST_NODES = 100_000  # a larger graph takes too long to trace again
_CAUSES = table(lambda op: op.pole)


def diagnosis(rows: Rows, engine: Engine, state: State) -> str:
    """Sentences on the worst boxes."""
    names = rows.legend.objective_names
    model, parts = engine.model, (_worst(block) for block in state.cover.blocks)
    boxes = _worst(next(parts).join(parts))
    if len(boxes) == 0 or boxes.gap[0] <= 1 or boxes.stamp[0] < 0:
        return ""
    lower, upper = (model.inside(end[: model.n]) for end in (boxes.lower, boxes.upper))
    unbounded, place = boxes.corner == -np.inf, _place(model, lower[:, 0], upper[:, 0])
    if not unbounded[:, 0].any():
        return f" The gap is widest {place}." if boxes.gap[0] < np.inf else ""
    row = int(unbounded[:, 0].argmax())
    lacks = f" {names[row]} has no {'lower' if model.signs[row] > 0 else 'upper'} bound"
    if len(model.program.nodes) <= _MOST_NODES:
        with contextlib.suppress(Exception):  # the user's code runs again, and must cost no result
            some = unbounded[row]
            return lacks + _explanation(rows, engine, row, lower[:, some], upper[:, some])
    return f"{lacks} {place}."


def _explanation(rows: Rows, engine: Engine, row: int, lower: np.ndarray, upper: np.ndarray) -> str:
    """Halves the boxes for as long as some have no bound, following the lowest values."""
    model = engine.model
    program, lines = (
        rows.lines(row) if rows.lines else locating.with_lines(rows, model.n, rows.arrays, row)
    )
    machine = Machine(engine.kernels, record(partial(_origin, program), (model.n,), (model.n,)))
    rounds = min(_HALVINGS * model.n, int(_BUDGET / machine.cost(4 * _FOLLOWED)) + 1)
    cause, where, place = None, "", _place(model, lower[:, 0], upper[:, 0])
    for count in range(rounds):
        centre = 0.5 * lower + 0.5 * upper
        floors, origins = machine(np.c_[lower, centre], np.c_[upper, centre])
        (floor, level), origin = floors.reshape(2, -1), origins[: lower.shape[1]]
        kept = np.flatnonzero(floor == -np.inf)
        if len(kept) == 0:
            break
        kept = kept[np.argsort(level[kept], kind="stable")[:_FOLLOWED]]
        narrowest = ((upper - lower) / model.widths)[:, kept[0]].max() <= 2.0**-_HALVINGS
        if count == 0 or narrowest:
            node = int(origin[kept[0]])
            cause, where = _CAUSES.get(program.nodes[node][0]), lines[node]
            place = _place(model, lower[:, kept[0]], upper[:, kept[0]])
        if narrowest or count + 1 == _HALVINGS * model.n:
            what = f"{cause} reaches 0" if cause else "a value becomes infinite"
            place = _place(model, lower[:, kept[0]], upper[:, kept[0]])
            return (
                f" {place}, where {what} ({where}): a pole, or 0 / 0. Keep the bounds away from "
                "that spot, or rewrite the formula without it."
            )
        lower, upper = _halved(model, lower[:, kept], upper[:, kept])
    if not where:
        return f" {place} yet."
    what = f"cannot keep {cause} from 0" if cause else "overflow"
    found = " Smaller boxes there have bounds, so they overestimate." if len(kept) == 0 else ""
    return (
        f" {place}, where intervals {what} ({where}).{found} Allow more time, narrow the bounds, "
        "or limit that value to its true range with jnp.clip."
    )


def _worst(boxes: Boxes) -> Boxes:
    return boxes[np.argsort(-boxes.gap, kind="stable")[:_FOLLOWED]]


def _place(model: Model, lower: np.ndarray, upper: np.ndarray) -> str:
    if model.legend.named:
        return f"around {layout.describe(model.legend.slots, 0.5 * lower + 0.5 * upper)}"
    centre = (f"{x:.6g}" for x in (0.5 * lower + 0.5 * upper)[:12])
    return f"around x = [{', '.join(centre)}{', ...' * (len(lower) > 12)}]"


def _halved(model: Model, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    widest = np.arange(model.n)[:, None] == ((upper - lower) / model.widths).argmax(axis=0)
    middle, whole = 0.5 * lower + 0.5 * upper, model.integer[:, None]
    left = np.where(whole, np.floor(middle), middle)
    right = np.minimum(left + whole, upper)
    return np.c_[lower, np.where(widest, right, lower)], np.c_[np.where(widest, left, upper), upper]


def _origin(program: Program, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The row's lower bound on a box, and the first node whose infinite range reaches the row."""
    g, rows = spell_out(Program(program.nodes, tuple(range(len(program.nodes))), program.n))
    own = {row.value: i for i, row in reversed(list(enumerate(rows)))}
    assembler, last = lower.assembler, rows[program.outputs[0]]
    boxes, emit, never = OnBoxes(assembler, False), assembler.emit, assembler.constant(math.inf)
    values = dict(enumerate(Intervals.between(lower, upper).ids.tolist()))
    origins = dict.fromkeys(values, never)
    for i in needed(g.nodes, [last.value]):
        op, operands, param = g.nodes[i]
        if op != "variable":
            values[i] = boxes.encode(op, [values[x] for x in operands], param)
            first = assembler.constant(own.get(i, program.outputs[0]))
            for x in operands:
                first = emit("min", first, origins[x])
            bounded = emit("lt", emit("radius", values[i]), never)
            origins[i] = assembler.emit_ternary("where", bounded, never, first)
    return Intervals(assembler, values[last.value]).lo, Floats(assembler, origins[last.value])
