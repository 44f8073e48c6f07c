"""Which tree works next.

The model's structure says which formulation comes first. That guess is sometimes wrong, and early
gaps do not show it, so the others are kept as a hedge. Each cover is a whole proof. The one with
the smallest gap *leads*: it gets most of the work, and gives the result.

The tree that has been charged least has the turn. Work is in seconds, estimated from counts.
"""

from dataclasses import replace

import numpy as np

from pbbjax.graph import affine, switches
from pbbjax.graph.nodes import names
from pbbjax.modelling.model import Model
from pbbjax.search.auto.state import (
    AGGREGATED,
    EXTENDED,
    ORIGINAL,
    AutoBoxes,
    AutoState,
    formulation_of,
)
from pbbjax.search.boxes import Cover

# The work on boxes alone before another formulation joins. A shorter run would not earn it back.
_EARLY = 0.1  # for aggregates, and for the nodes of a small graph in many variables
LATE, _LATE_PER_NODE = (
    0.5,
    3e-4,
)  # for other nodes; and instead, for each operation of a large graph
_GRACE = 3.0  # more: Taylor models that have won a trial often finish before nodes could
_NEARLY_CLOSED, _PATIENCE = 10, 4  # boxes with a gap below this get so many times as long

_SMALL_GRAPH = 2000
_LONG_SUMS = 20_000  # operations: in few variables, boxes often close before nodes are set up
_MANY_VARIABLES = 8  # from here on, boxes seldom close a model in which they are coupled
_ALGEBRAIC = names("abs add constant div hypot max min mul neg power square sub variable")

_ELEMENTARY = _ALGEBRAIC | names("exp integer_pow log")

_HEAD_START = 0.25
_FAVOURITE, _PER_ENTRY = 1.25, 3e-4  # more for the first guess, and for what boxes would record
_MANY_LINEAR, _LINEAR = 24, 30.0  # variables; and more yet for the nodes of such a linear model
_PROGRESS, _CATCHING_UP = 0.98, 0.5  # of the gap: what an iteration may leave, to count as such
_LEADER, _FAR_AHEAD = 4, 10  # times the others' work; and twice that at so many times their gap
_ABOUT_TO_CLOSE, _CREDIT = 2, 0.08  # a gap; and a share of all work
_LAST_PATIENCE = 1.5  # with such a gap, boxes get so many times as long again
_SETBACKS = 6  # after which the aggregated tree rests


def is_due(state: AutoState, model: Model, formulation: int) -> bool:
    """Whether it is time for a formulation to join."""
    digests, charged, _ = state.schedule
    many, size = model.n >= _MANY_VARIABLES, len(model.program.nodes)
    if formulation == AGGREGATED:
        return many or state.work >= _EARLY
    if digests[AGGREGATED] and charged[AGGREGATED] < charged[ORIGINAL]:
        return False  # that still has its head start
    if (model.has_equalities and (many or size <= _LONG_SUMS)) or (many and _is_algebraic(model)):
        return True
    # With one objective, a point prunes nodes at once. Many rows make each box dear.
    constrained = len(model.sources) > (0 if model.m == 1 else model.n if many else np.inf)
    if constrained and model.program.operations.keys() <= _ELEMENTARY and size <= _SMALL_GRAPH:
        return True
    if many and size <= _SMALL_GRAPH:
        return state.work >= _EARLY
    wait = LATE if many else max(LATE, _LATE_PER_NODE * size)
    wait *= _PATIENCE if state.cover.gap < _NEARLY_CLOSED else 1
    wait *= _LAST_PATIENCE if state.cover.gap < _ABOUT_TO_CLOSE else 1
    return state.work >= wait + (_GRACE if state.degrees.current else 0)


def joined(state: AutoState, model: Model, root: AutoBoxes, digest: str) -> AutoState:
    """`state` with the cover of one more formulation."""
    (digests, charged, _), new = state.schedule, formulation_of(root)
    head_start = _HEAD_START
    if state.work == 0 or new == AGGREGATED:
        entries = model.program.rows * model.n + len(model.program.nodes)
        head_start += _FAVOURITE + _PER_ENTRY * entries
    if new == EXTENDED and model.n >= _MANY_LINEAR and affine.is_affine(model.program):
        head_start += _LINEAR
    schedule = state.schedule._replace(
        digests=_with(digests, new, digest),
        charged=_with(charged, new, charged[ORIGINAL] - head_start),
    )
    return replace(state, schedule=schedule, rivals=(*state.rivals, Cover((root,))))


def without_original(state: AutoState) -> AutoState:
    """Unless that is the only formulation."""
    others = [cover for cover in state.covers if formulation_of(cover) != ORIGINAL]
    return replace(state, cover=others[0], rivals=tuple(others[1:])) if others else state


def next_turn(state: AutoState) -> AutoState:
    """`state` with the cover whose turn it is in front."""
    able = [cover for cover in state.covers if cover.urgency > 1 and not _rests(state, cover)]
    if not (state.rivals and able):
        return state
    charged = _dues(state)
    turn = min(able, key=lambda cover: (charged[formulation_of(cover)], formulation_of(cover)))
    if formulation_of(turn) == ORIGINAL and not switches.applies("hedge"):
        return replace(state, cover=min(able, key=_rank), rivals=())  # the head starts are over
    return _led_by(state, turn)


def turns(state: AutoState, most: dict[int, int], work: dict[int, float], count: int) -> list[int]:
    """The formulations of up to `count` parts, given the `most` of each, and the `work` of one."""
    charged, first = _dues(state), formulation_of(leader(state))
    able = [formulation_of(c) for c in state.covers if c.urgency > 1 and not _rests(state, c)]
    found: list[int] = []
    while able and len(found) < count:
        turn = min(able, key=lambda formulation: (charged[formulation], formulation))
        if found.count(turn) < most[turn]:
            found.append(turn)
            charged[turn] += work[turn] / (_LEADER if turn == first else 1)
        elif turn == first:
            break
        else:
            able.remove(turn)
    return found


def leader(state: AutoState) -> Cover[AutoBoxes]:
    return min(state.covers, key=_rank)


def led_by(state: AutoState, formulation: int) -> AutoState:
    """`state` with that cover in front."""
    return _led_by(state, next(c for c in state.covers if formulation_of(c) == formulation))


def account(before: AutoState, after: AutoState, exact: bool) -> AutoState:
    """Charges an iteration to its tree, and puts the leader in front.

    A tree that is `exact` is known to converge, so it need not show progress to keep its share.
    """
    if not after.rivals:
        return after
    best, formulation = leader(after), formulation_of(after.cover)
    gap, earlier = after.cover.gap, before.cover.gap
    others = [rival.gap for rival in after.rivals if (rival.blocks[-1].stamp >= 0).all()]
    progress, share = gap < _PROGRESS * earlier, 1
    if best is after.cover and others and (progress or exact):
        share = _LEADER * (2 if min(others) > _FAR_AHEAD * gap else 1)
    elif gap < _CATCHING_UP * earlier < np.inf:
        share = _LEADER

    _, charged, setbacks = after.schedule
    total = charged[formulation] + (after.work - before.work) / share
    if formulation == AGGREGATED:
        setbacks = 0 if progress else setbacks
        total = np.inf if setbacks >= _SETBACKS else total
    schedule = after.schedule._replace(
        charged=_with(charged, formulation, total), setbacks=setbacks
    )
    return _led_by(replace(after, schedule=schedule), best)


def is_over(state: AutoState) -> bool:
    """Whether the leader rests, and another tree has come to its end."""
    ended = not state.rivals or any(rival.urgency <= 1 for rival in state.rivals)
    return _rests(state, state.cover) and ended


def _dues(state: AutoState) -> list[float]:
    """The charges. A leader that is about to close goes on credit for a while."""
    charged, best = list(state.schedule.charged), leader(state)
    charged[formulation_of(best)] -= _CREDIT * state.work * (best.gap < _ABOUT_TO_CLOSE)
    return charged


def _rests(state: AutoState, cover: Cover) -> bool:
    return formulation_of(cover) == AGGREGATED and state.schedule.setbacks >= _SETBACKS


def _is_algebraic(model: Model) -> bool:
    return model.program.operations.keys() <= _ALGEBRAIC and not model.program.divides


def _rank(cover: Cover) -> tuple[float, float, int]:
    return max(cover.gap, 1), max(cover.urgency, 1), cover.n


def _led_by(state: AutoState, leader: Cover[AutoBoxes]) -> AutoState:
    return replace(state, cover=leader, rivals=tuple(c for c in state.covers if c is not leader))


def _with(entries: tuple, place: int, value: object) -> tuple:
    return *entries[:place], value, *entries[place + 1 :]
