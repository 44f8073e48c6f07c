"""When the cover of nodes starts, and how it shares the work with that of boxes.

Each cover is a whole proof by itself. Which is faster cannot be told beforehand, so the one with
the smaller gap gets most of the work and gives the result. Work is in estimated seconds.
"""

from dataclasses import replace

import numpy as np

from pbbjax.graph.nodes import names
from pbbjax.modelling.model import Model
from pbbjax.search.auto_state import AutoBoxes, AutoState, Nodes, Race
from pbbjax.search.boxes import Cover, in_variables

START = 0.5  # of work on boxes alone; a shorter run would not earn back what nodes cost to set up
_NEARLY_CLOSED, _PATIENCE = 10, 4  # boxes with a gap below this get so many times as long
_ALGEBRAIC = names("abs add constant div hypot max min mul neg power square sub variable")
_MANY_VARIABLES = 8  # from here on, boxes seldom close a model in which they are coupled
_HEAD_START = 0.5  # of the nodes
# Where they come first they get more, and more for each operation and slope that boxes would need.
_FIRST, _PER_ENTRY = 1.0, 3e-4
_PROGRESS = 0.98  # an iteration that leaves more of the gap than this is charged in full
_LEADER, _FAR_AHEAD = 4, 10  # times the other's work; and twice that at so many times its gap


def is_due(state: AutoState, model: Model) -> bool:
    patience = _PATIENCE if state.cover.gap < _NEARLY_CLOSED else 1
    return state.work >= patience * START or _is_structured(model)


def begun(state: AutoState, model: Model, root: Nodes, relaxation: str) -> AutoState:
    credit = _HEAD_START
    if state.work == 0:
        credit += _FIRST + _PER_ENTRY * (model.program.rows * model.n + len(model.program.nodes))
    return replace(state, race=Race(relaxation, credit, np.zeros((2, 2, model.n)), Cover((root,))))


def abandoned(state: AutoState, model: Model) -> AutoState:
    """A resumed state without its nodes, which belong to another relaxation."""
    return replace(state, cover=in_variables(state.covers, model.n, AutoBoxes), race=None)


def take_turn(state: AutoState) -> AutoState:
    """`state` with the cover whose turn it is in front."""
    race = state.race
    if race is None or race.rival is None or race.rival.urgency <= 1:
        return state
    return state if (race.credit > 0) == state.relaxed else _swapped(state)


def account(before: AutoState, after: AutoState) -> AutoState:
    """Charges an iteration to its cover, and puts the better cover in front."""
    race = after.race
    if race is None or race.rival is None:
        return after
    ahead, work = _rank(after.cover) <= _rank(race.rival), after.work - before.work
    has_started = (race.rival.blocks[-1].stamp >= 0).all()
    if ahead and has_started and after.cover.gap < _PROGRESS * before.cover.gap:
        work /= _LEADER * (1 + (race.rival.gap > _FAR_AHEAD * after.cover.gap))
    after = replace(
        after, race=race._replace(credit=race.credit + (-work if after.relaxed else work))
    )
    return after if ahead else _swapped(after)


def _is_structured(model: Model) -> bool:
    """Whether the model is made of what relaxations are good at, and boxes are not."""
    nodes = model.program.nodes
    if model.has_equalities:
        return True
    return model.n >= _MANY_VARIABLES and all(
        op in _ALGEBRAIC and (op != "div" or nodes[operands[1]][0] == "constant")
        for op, operands, _ in nodes
    )


def _rank(cover: Cover) -> tuple[float, float, int]:
    return max(cover.gap, 1), max(cover.urgency, 1), cover.n


def _swapped(state: AutoState) -> AutoState:
    assert state.race and state.race.rival is not None
    return replace(state, cover=state.race.rival, race=state.race._replace(rival=state.cover))
