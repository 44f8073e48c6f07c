"""The loop of every method."""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pbbjax.batching import Overdue, signals
from pbbjax.points.evolution import MOEAD, NSGA2
from pbbjax.search import cross_checks
from pbbjax.search.auto.strategy import AutoStrategy
from pbbjax.search.boxes import Boxes
from pbbjax.search.engine import Engine
from pbbjax.search.methods import BB, PBB, Method
from pbbjax.search.state import Record, State
from pbbjax.search.strategy import Strategy

Doubt = Callable[[], str | None]  # a sentence, if the model is not what it was read from


def strategy_for(method: Method, engine: Engine) -> Strategy:
    if isinstance(method, NSGA2 | MOEAD):
        from pbbjax.search.baseline import Baseline

        return Baseline(engine, method)
    if isinstance(method, BB):
        from pbbjax.search.paper import Basic

        return Basic(engine, method, Boxes)
    if isinstance(method, PBB):
        from pbbjax.search.paper import Hybrid

        return Hybrid(engine, method)
    if engine.model.separable:
        from pbbjax.search.sandwich import Sandwich  # slow to import

        return Sandwich(engine)
    return AutoStrategy(engine, method)


def search(
    strategy: Strategy,
    resumed: State | None,
    points: np.ndarray,
    observe: Callable[[State], bool],
    doubt: Doubt,
) -> tuple[State, str]:
    """Advances until there is a reason to stop. `observe` sees each state, and may give one."""
    try:
        state, status = _iterate(strategy, resumed, points, observe, doubt)
        cross_checks.check_cover(state)
    except cross_checks.Contradiction as contradiction:
        return _disproved(strategy, contradiction), "precision_limit"
    return state, status


def _iterate(
    strategy: Strategy,
    resumed: State | None,
    points: np.ndarray,
    observe: Callable[[State], bool],
    doubt: Doubt,
) -> tuple[State, str]:
    engine, state, stop = strategy.engine, resumed or strategy.blank(), False
    earlier = state.history[-1].seconds if state.history else 0
    try:
        engine.kernels.prepare(*strategy.kernels, engine.kernels.probe)
        state = _honest(strategy.start(resumed, points), engine, doubt)
        engine.workers.overdue = lambda: engine.overdue
        while not (status := _status(strategy, state, stop)):
            state = _recorded(strategy.advance(state), earlier + engine.seconds)
            stop = observe(state)
    except Overdue:
        state, status = strategy.cut_short(state), "time_limit"
    except KeyboardInterrupt:
        state, status = strategy.cut_short(state), "stopped"
    finally:
        signals.search_ended()
        engine.workers.overdue = bool
    return state, status


def _disproved(strategy: Strategy, contradiction: cross_checks.Contradiction) -> State:
    """The points and the counts, and nothing that rests on a bound."""
    state, blank = contradiction.state, strategy.blank()
    return replace(
        blank,
        front=state.front,
        unit=state.unit,
        typical=state.typical,
        proved=False,
        iteration=state.iteration,
        bounded=state.bounded,
        evaluations=state.evaluations,
        counterexample=contradiction.x,
        history=tuple(record._replace(gap=blank.unit * np.inf) for record in state.history),
    )


def _honest(state: State, engine: Engine, doubt: Doubt) -> State:
    if not state.proved:
        return state
    if not engine.kernels.keep_rounding():
        cause: str | None = (
            "This XLA backend rewrites arithmetic in a way that breaks outward rounding. Remove "
            "fast-math options from XLA_FLAGS, or use the CPU."
        )
    elif (cause := doubt()) is None:
        return state
    warnings.warn(f"The result is not certified. {cause}", stacklevel=6)
    return replace(state, proved=False)


def _status(strategy: Strategy, state: State, stop: bool) -> str | None:
    engine = strategy.engine
    stop, overdue = engine.workers.agree(lambda: _checksum(engine, state), stop, engine.overdue)
    if status := strategy.status(state):
        return status
    if stop:
        return "stopped"
    if engine.max_iterations is not None and state.iteration >= engine.max_iterations:
        return "iteration_limit"
    return "time_limit" if overdue else None


def _checksum(engine: Engine, state: State) -> int:
    """Of what the processes that share a run must have in common."""
    total = zlib.crc32(repr((engine.model.traced.digest, engine.seed, engine.max_boxes)).encode())
    newest = state.cover.blocks[-1]
    arrays = [state.unit, state.front.values, newest.lower, newest.upper, newest.urgency]
    for array in arrays:
        total = zlib.crc32(array.tobytes(), total)
    return total


def _recorded(state: State, seconds: float) -> State:
    gap, iteration = state.in_objectives(state.cover.gap), state.iteration + 1
    record = Record(iteration, len(state.cover), len(state.front), gap, seconds)
    return replace(state, iteration=iteration, history=(*state.history, record), pending=None)
