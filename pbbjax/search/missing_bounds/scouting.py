"""A short search on a trial box. Only its points are kept, so the box need not be right."""

from dataclasses import replace

import numpy as np

from pbbjax.front import Front
from pbbjax.search.auto.strategy import AutoStrategy
from pbbjax.search.cross_checks import Contradiction
from pbbjax.search.engine import Engine
from pbbjax.search.methods import Auto

_MOST_WORK, _MOST_ITERATIONS = 3.0, 200  # estimated seconds, and iterations, to find a first point
_FURTHER_WORK, _FURTHER = 0.3, 2  # the same, up to which it goes on with a point


def scout(engine: Engine, box: np.ndarray) -> tuple[Front, bool]:
    """Proved points in `box` `(2, n)`, and whether it is shown to have none."""
    engine = replace(engine, model=replace(engine.model, lower=box[0], upper=box[1]))
    strategy, left = AutoStrategy(engine, Auto()), _FURTHER + 1
    try:
        state = strategy.start(None, np.empty((engine.model.n, 0)))
        while not (status := strategy.status(state)) and left:
            most = _FURTHER_WORK if len(state.front) else _MOST_WORK
            if state.work > most or state.iteration >= _MOST_ITERATIONS:
                break
            engine.workers.check()
            state = replace(strategy.advance(state), iteration=state.iteration + 1)
            left -= len(state.front) > 0
    except Contradiction as contradiction:  # it voids the bounds, and not the points
        return contradiction.state.front, False
    return state.with_pending().front, status == "infeasible"
