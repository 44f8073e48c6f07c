"""The state after a round: each part's boxes in place of those it was given, and all points."""

from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np

from pbbjax.batching import Workers
from pbbjax.front import Front, stretches
from pbbjax.search import cross_checks
from pbbjax.search.auto import scheduler
from pbbjax.search.auto.parts import Answer, Part
from pbbjax.search.auto.state import AGGREGATED, ORIGINAL, AutoState, formulation_of
from pbbjax.search.auto.trees import Trees
from pbbjax.search.boxes import Cover

Change = tuple[AutoState, AutoState]  # of a part, from first to last


def get_ready(before: AutoState) -> None:
    """Builds the indexes that `merged` will ask for, which the driver would else do alone."""
    if len(before.unit) > 2:
        before.front.region(before.unit)
        before.front.depth(before.front.values[:, :1], before.unit)


def merged(
    trees: Trees,
    before: AutoState,
    rests: dict[int, Cover],
    given: list[Part],
    answers: list[Answer],
) -> AutoState:
    """`rests` are the covers that have given boxes, without those."""
    changes = [(part.state, answer.state) for part, answer in zip(given, answers, strict=True)]
    sums = ("bounded", "evaluations", "upkeep", "pseudo_costs", "mip_credit")
    state = replace(
        before,
        front=_front(before, answers, trees.engine.workers),
        revision=max(last.revision for _, last in changes) + 1,
        **{name: getattr(before, name) + _gain(name, changes) for name in sums},
    )
    folded = [last for (_, last), part in zip(changes, given, strict=True) if part.folds]
    if folded:
        state = replace(state, splits_to_close=fmean(last.splits_to_close for last in folded))
    for answer in answers:
        if answer.counterexample is not None:
            raise cross_checks.Contradiction(state, answer.counterexample)
    cross_checks.check_gap(before, state)
    for formulation, rest in rests.items():
        own = [change for change in changes if formulation_of(change[0].cover) == formulation]
        earlier = scheduler.led_by(state, formulation)
        state = scheduler.account(earlier, _advanced(earlier, rest, own), trees[formulation].exact)
    return state


def _advanced(state: AutoState, rest: Cover, changes: list[Change]) -> AutoState:
    """With what the parts of `state.cover` have done."""
    boxes = [block for _, last in changes for block in last.cover.blocks]
    work = _gain("work", changes)
    state = replace(state, cover=rest.with_blocks(boxes), work=state.work + work)
    if formulation_of(rest) == AGGREGATED:
        setbacks = min(last.schedule.setbacks for _, last in changes)
        state = replace(state, schedule=state.schedule._replace(setbacks=setbacks))
    if formulation_of(rest) == ORIGINAL:
        pause = sum(last.propagation_due - last.work for _, last in changes)
        state = replace(state, propagation_due=state.work + pause)
    return state.with_box_cost(work, _gain("bounded", changes))


def _gain(name: str, changes: list[Change]) -> Any:
    return sum(getattr(last, name) - getattr(first, name) for first, last in changes)


def _front(state: AutoState, answers: list[Answer], workers: Workers) -> Front:
    found = [answer.state.front for answer in answers]
    x, values = np.hstack([new.x for new in found]), np.hstack([new.values for new in found])
    first = stretches.places(*[np.r_[x, values]] * 2)  # two parts may find the same point
    once = (first < 0) | (first == np.arange(len(first)))
    front = state.front.add(x[:, once], values[:, once], state.unit, workers.start)
    tried = [answer.tried for answer in answers] + [new.x[:, ~new.fresh] for new in found]
    fresh = front.fresh.copy()
    fresh[fresh] = stretches.places(np.hstack(tried), front.x[:, fresh]) < 0
    return front.with_fresh(fresh)
