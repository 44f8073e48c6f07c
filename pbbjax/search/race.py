"""In a long run a second cover starts, in lifted variables, and the two take turns.

Each cover is a whole proof by itself, and they share the front. Which is faster cannot be told
beforehand, so the one with the smaller gap gets most of the work and gives the result.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pbbjax.batching import Machine, remembered
from pbbjax.bounds.enclosures import ranges_tape
from pbbjax.graph.lifting import lift
from pbbjax.modelling.model import Model
from pbbjax.search.auto_state import AutoBoxes, AutoState, Race
from pbbjax.search.boxes import Cover, unlifted
from pbbjax.search.engine import Engine

START = 60_000  # boxes; a shorter run would not earn back the second compilation
_COST = 4  # of a lifted box, in plain ones
_LEADER = 4  # times the other's work
_OVERHEAD = 128  # of an iteration, in boxes


def lifted_model(engine: Engine) -> Model | None:
    """The problem with a variable for each separable sum, if those are defined everywhere."""
    model = engine.model
    lifted = remembered(
        (model.program.digest, model.m, "lift"), lambda: lift(model.program, model.m)
    )
    if lifted is None:
        return None
    extra = np.zeros(lifted.sums.rows)
    ends = (np.r_[end, extra][:, None] for end in (model.lower, model.upper))
    found = Machine(engine.kernels, ranges_tape(lifted.sums))(*ends).reshape(2, 2, -1)
    (low, defined), (high, _) = found
    if not ((defined > 0) & (high - low < 1e150)).all():
        return None
    return replace(
        model,
        traced=lifted.program,
        lower=np.r_[model.lower, low],
        upper=np.r_[model.upper, high],
        integer=np.r_[model.integer, extra > 0],
        lifted=lifted,
    )


def take_turn(state: AutoState, n: int, lifted: Callable[[], Model | None]) -> AutoState:
    """`state` with the cover whose turn it is in front."""
    if state.race is None and state.bounded >= START and (model := lifted()):
        root = AutoBoxes.unknown(model.lower[:, None], model.upper[:, None], model.m)
        state = replace(state, race=Race(model.program.digest, START, Cover((root,))))
    race = state.race
    if race is None or race.rival is None or race.rival.urgency <= 1:
        return state
    return state if (race.credit > 0) == (state.cover.n > n) else _swapped(state)


def account(before: AutoState, after: AutoState, n: int) -> AutoState:
    """Charges an iteration to its cover, and puts the better cover in front."""
    race = after.race
    if race is None or race.rival is None:
        return after
    ahead = _rank(after.cover) <= _rank(race.rival)
    work = (after.bounded - before.bounded + _OVERHEAD) / (_LEADER if ahead else 1)
    credit = race.credit + (-_COST * work if after.cover.n > n else work)
    after = replace(after, race=race._replace(credit=credit))
    return after if ahead else _swapped(after)


def adopt(state: AutoState, n: int, lifted: Callable[[], Model | None]) -> AutoState:
    """Gives up a resumed lifted cover unless this run lifts the same sums."""
    if state.race is None:
        return state
    if (model := lifted()) and model.program.digest == state.race.lifted:
        return state
    return replace(state, cover=unlifted(state.covers, n), race=None)


def _rank(cover: Cover) -> tuple[float, float, int]:
    return max(cover.gap, 1), max(cover.urgency, 1), cover.n


def _swapped(state: AutoState) -> AutoState:
    assert state.race and state.race.rival is not None
    return replace(state, cover=state.race.rival, race=state.race._replace(rival=state.cover))
