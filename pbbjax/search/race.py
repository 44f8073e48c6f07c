"""In a long run a second cover starts, in lifted variables, and the two take turns.

Each cover is a whole proof by itself, and they share the front. Which is faster cannot be told
beforehand, so the one with the smaller gap gets most of the work and gives the result.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from pbbjax import structure
from pbbjax.batching import over_boxes, own_settings
from pbbjax.modelling.model import Model
from pbbjax.search.boxes import Boxes, Cover
from pbbjax.search.engine import Engine
from pbbjax.search.state import State

START = 60_000  # boxes; a shorter run would not earn back the second compilation
_COST = 4  # of a lifted box, in plain ones
_LEADER = 4  # times the other's work


def lifted_model(engine: Engine) -> Model | None:
    """The problem with a variable for each separable sum, if those are defined everywhere."""
    model = engine.model
    with own_settings():
        lifted = structure.lift(model.program, model.m)
    if lifted is None:
        return None

    def ranges(args: Any, lower: jax.Array, upper: jax.Array) -> tuple[jax.Array, ...]:
        return tuple(over_boxes(lambda lo, hi: lifted.sums.enclose(lo, hi, args))(lower, upper))

    extra = np.zeros(lifted.sums.rows)
    kernel = engine.kernel("sums", ranges, model.args, [(lifted.sums.n,)] * 2, 1)
    ends = (np.r_[end, extra][:, None] for end in (model.lower, model.upper))
    low, high, defined, _ = (column[:, 0] for column in kernel(model.args, *ends))
    if not (defined & (high - low < 1e150)).all():
        return None
    return replace(
        model,
        program=lifted.program,
        lower=np.r_[model.lower, low],
        upper=np.r_[model.upper, high],
        integer=np.r_[model.integer, extra > 0],
        lifted=lifted,
    )


def take_turn(state: State, n: int, lifted: Callable[[], Model | None]) -> State:
    """`state` with the cover whose turn it is in front."""
    if "credit" not in state.memory and state.bounded >= START and (model := lifted()):
        root = Boxes.unknown(model.lower[:, None], model.upper[:, None], model.m)
        state = replace(state, rival=Cover((root,)))
        state = state.remember(credit=START, lifted=model.program.fingerprint)
    if state.rival is None or state.rival.urgency <= 1:
        return state
    return state if (state.memory["credit"] > 0) == (state.cover.n > n) else _swapped(state)


def account(before: State, after: State, n: int) -> State:
    """Charges an iteration to its cover, and puts the better cover in front."""
    if after.rival is None:
        return after
    leads = _rank(after.cover) <= _rank(after.rival)
    work = (after.bounded - before.bounded + 128) / (_LEADER if leads else 1)
    credit = after.memory["credit"] + (-_COST * work if after.cover.n > n else work)
    after = after.remember(credit=credit)
    return after if leads else _swapped(after)


def adopt(state: State, n: int, lifted: Callable[[], Model | None]) -> State:
    """Gives up a resumed lifted cover unless this run lifts the same sums."""
    if "lifted" not in state.memory:
        return state
    if (model := lifted()) and model.program.fingerprint == state.memory["lifted"]:
        return state
    cover = state.rival if state.cover.n > n and state.rival is not None else state.cover
    if cover.n > n:  # its boxes still cover the Pareto set
        lower, upper = cover.gather("lower")[:n], cover.gather("upper")[:n]
        cover = Cover((Boxes.unknown(lower, upper, len(state.unit)),))
    memory = {name: a for name, a in state.memory.items() if name not in ("credit", "lifted")}
    return replace(state, cover=cover, rival=None, memory=memory)


def _rank(cover: Cover) -> tuple[float, float, int]:
    return max(cover.gap, 1), max(cover.urgency, 1), cover.n


def _swapped(state: State) -> State:
    assert state.rival is not None
    return replace(state, cover=state.rival, rival=state.cover)
