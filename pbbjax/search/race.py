"""When further covers start, and how they share the work with that of boxes.

Each cover is a whole proof by itself. Which is faster cannot be told beforehand, so the one with
the smallest gap gets most of the work and gives the result. Work is in estimated seconds.
"""

from dataclasses import replace

import numpy as np

from pbbjax.graph.nodes import names
from pbbjax.modelling.model import Model
from pbbjax.search.auto_state import KINDS, AutoBoxes, AutoState, Outlines, Race, kind_of
from pbbjax.search.boxes import Cover, in_variables

START = 0.5  # of work on boxes alone; a shorter run would not earn back what nodes cost to set up
_SET_UP = 3e-4  # in its place, for each operation of a large graph in few variables
_EARLY = 0.2  # of that: for an outline, and for the nodes of a small graph in many variables
_SMALL_GRAPH = 2000
_NEARLY_CLOSED, _PATIENCE = 10, 4  # boxes with a gap below this get so many times as long
_ALGEBRAIC = names("abs add constant div hypot max min mul neg power square sub variable")
_MANY_VARIABLES = 8  # from here on, boxes seldom close a model in which they are coupled
_HEAD_START = 0.5  # of the nodes
# Where they come first they get more, and more for each operation and slope that boxes would need.
_FIRST, _PER_ENTRY = 1.0, 3e-4
_PROGRESS = 0.98  # an iteration that leaves more of the gap than this is charged in full
_CATCHING_UP = 0.5  # and one that leaves less counts as a leader's
_LEADER, _FAR_AHEAD = 4, 10  # times the other's work; and twice that at so many times its gap
_LETDOWNS = 6  # fruitless iterations of an outline, after which it rests
_OUTLINE = KINDS.index(Outlines)


def is_due(state: AutoState, model: Model, kind: type[AutoBoxes], at_once: bool) -> bool:
    """Whether it is time for a kind of cover that has not been in the race yet."""
    race, place = state.race, KINDS.index(kind)
    if race and race.digests[place]:
        return False
    if at_once:
        return True
    if kind is Outlines:
        return state.work >= _EARLY * START or model.n >= _MANY_VARIABLES
    if race and race.digests[_OUTLINE] and race.spent[_OUTLINE] < race.spent[0]:
        return False  # the outline is still ahead of time
    if model.n >= _MANY_VARIABLES and len(model.program.nodes) <= _SMALL_GRAPH:
        return state.all_work >= _EARLY * START or _is_structured(model)
    patience = _PATIENCE if state.cover.gap < _NEARLY_CLOSED else 1
    set_up = _SET_UP * len(model.program.nodes) * (model.n < _MANY_VARIABLES)
    return state.work >= patience * max(START, set_up) or _is_structured(model)


def begun(state: AutoState, model: Model, root: AutoBoxes, digest: str) -> AutoState:
    """`state` with one more cover in the race."""
    race, place = state.race or Race.first(model.n), KINDS.index(type(root))
    head_start = _HEAD_START
    if state.work == 0 or place == _OUTLINE:
        entries = model.program.rows * model.n + len(model.program.nodes)
        head_start += _FIRST + _PER_ENTRY * entries
    digests, spent = list(race.digests), race.spent.copy()
    digests[place], spent[place] = digest, race.spent[0] - head_start
    rivals = (*race.rivals, Cover((root,)))
    return replace(state, race=race._replace(digests=tuple(digests), spent=spent, rivals=rivals))


def abandoned(state: AutoState, model: Model) -> AutoState:
    """A resumed state without the covers whose further columns now mean something else."""
    return replace(state, cover=in_variables(state.covers, model.n, AutoBoxes), race=None)


def without_boxes(state: AutoState) -> AutoState:
    """`state` with only its lifted covers, if it has any."""
    lifted = [cover for cover in state.covers if kind_of(cover)]
    if not (state.race and lifted):
        return state
    return replace(state, cover=lifted[0], race=state.race._replace(rivals=tuple(lifted[1:])))


def take_turn(state: AutoState) -> AutoState:
    """`state` with the cover whose turn it is in front."""
    if state.race is None or not (able := _able(state)):
        return state
    spent = state.race.spent
    return _led_by(state, min(able, key=lambda cover: (spent[kind_of(cover)], kind_of(cover))))


def is_over(state: AutoState) -> bool:
    """Whether an outline that rests is in the lead, and another cover has come to its end."""
    if state.race is None or kind_of(state.cover) != _OUTLINE or state.race.letdowns < _LETDOWNS:
        return False
    return not state.race.rivals or any(rival.urgency <= 1 for rival in state.race.rivals)


def account(before: AutoState, after: AutoState) -> AutoState:
    """Charges an iteration to its cover, and puts the best cover in front."""
    race = after.race
    if race is None or not race.rivals:
        return after
    best, work = min(after.covers, key=_rank), after.work - before.work
    started = [rival.gap for rival in race.rivals if (rival.blocks[-1].stamp >= 0).all()]
    progress, kind = after.cover.gap < _PROGRESS * before.cover.gap, kind_of(after.cover)
    if best is after.cover and started and progress:
        work /= _LEADER * (1 + (min(started) > _FAR_AHEAD * after.cover.gap))
    elif after.cover.gap < _CATCHING_UP * before.cover.gap < np.inf:
        work /= _LEADER
    if progress and kind == _OUTLINE:
        race = race._replace(letdowns=0)
    spent = race.spent + work * (np.arange(len(KINDS)) == kind)
    if race.letdowns >= _LETDOWNS:
        spent[_OUTLINE] = np.inf
    return _led_by(replace(after, race=race._replace(spent=spent)), best)


def _able(state: AutoState) -> list[Cover[AutoBoxes]]:
    assert state.race
    rests = state.race.letdowns >= _LETDOWNS
    return [c for c in state.covers if c.urgency > 1 and not (rests and kind_of(c) == _OUTLINE)]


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


def _led_by(state: AutoState, leader: Cover[AutoBoxes]) -> AutoState:
    assert state.race
    rivals = tuple(cover for cover in state.covers if cover is not leader)
    return replace(state, cover=leader, race=state.race._replace(rivals=rivals))
