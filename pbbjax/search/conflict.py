"""Which constraints make a model infeasible, and the design that comes nearest to them.

A deletion filter starts from all constraints, which the run has proved impossible. It leaves some
out, and searches again. Only if that search proves "infeasible" too do they stay out. So the set
is proved whenever the filter stops, and it is irreducible if every other search found a point.

Among many constraints, an elastic filter first guesses a few, which a search must prove likewise.
"""

import contextlib
import operator
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from pbbjax.batching import signals
from pbbjax.graph import Program
from pbbjax.graph.builder import Builder
from pbbjax.graph.nodes import members, supports
from pbbjax.modelling.model import Model
from pbbjax.relaxation.limits import implied, is_finite
from pbbjax.search.auto.state import AutoState
from pbbjax.search.auto.strategy import AutoStrategy
from pbbjax.search.engine import Engine
from pbbjax.search.goal import Goal, typical_size
from pbbjax.search.loop import search
from pbbjax.search.methods import Auto
from pbbjax.search.state import State

# Work is in seconds, estimated from counts. The unit here is the run's own, or a second if more.
_EACH, _IN_ALL, _FOR_NEAREST = 3, 15, 0.5
_SET_UP, _SET_UP_PER_NODE = 0.03, 1e-4  # to record a model's tapes
_SAMPLE = 128
_FEW, _ADDITIONS = 12, 6  # constraints that are simply filtered; rounds of the elastic filter
_TIGHT = 1e-3  # of a constraint's usual variation
_LARGE = 1e6  # stands for a bound that nothing implies, where only points are sought
_CLOSE_ENOUGH, _CLOSEST = 1e-4, 1e-9  # in violation, as a share of the usual variation


class Conflict(NamedTuple):
    names: tuple[str, ...]
    irreducible: bool  # whether a design is known that meets the rest, for each one left out
    nearest: np.ndarray | None  # (n,); None if no design was found at which the model has values


def find(stated: Model, engine: Engine, state: State) -> Conflict:
    """`state` has proved `engine.model` infeasible. That is `stated` with its implied bounds."""
    trials = _Trials(stated, engine, state.work if isinstance(state, AutoState) else 0)
    names = [name for name in dict.fromkeys(trials.names) if name is not None]
    step, irreducible = len(names), False
    with contextlib.suppress(KeyboardInterrupt):
        if len(names) > _FEW:
            names = _guessed(trials, names)
        while step:  # many at a time, then half as many, and at last one by one
            step, decided = max(min(step, len(names)) // 2, 1), True
            for part in [set(names[i : i + step]) for i in range(0, len(names), step)]:
                if trials.is_spent():
                    decided = False
                    break
                rest = [name for name in names if name not in part]
                possible = trials.is_possible(rest)
                names, decided = (
                    rest if possible is False else names,
                    decided and possible is not None,
                )
            if step == 1:
                step, irreducible = 0, decided
        trials.approach(names)
    return Conflict(tuple(names), irreducible, trials.nearest(set(names)))


def _guessed(trials: "_Trials", names: list[str]) -> list[str]:
    """Fewer of `names` that are proved impossible, or else all.

    Where the summed violation is least, the constraints that are missed or tight conflict, if they
    are convex. If a design meets those, the ones that it misses are added.
    """
    trials.approach(names)
    suspects = set[str]()
    for _ in range(_ADDITIONS):
        suspects |= trials.tight(suspects)
        if len(suspects) == len(names) or trials.is_spent():
            break
        possible = trials.is_possible(suspects)
        if possible is not True:
            return names if possible is None else [name for name in names if name in suspects]
    return names


class _Trials:
    """Searches with some of a model's constraints. The rows that guard errors always stay."""

    def __init__(self, stated: Model, engine: Engine, work: float) -> None:
        self._stated, self._engine, self._unit = stated, engine, max(work, 1)
        self._left = _IN_ALL * self._unit if engine.time_limit == np.inf else np.inf
        self._is_over = False
        self.names = stated.legend.titles()
        box = _clipped(stated)
        share = engine.random(0).random((stated.n, engine.affordable(_SAMPLE)))
        # The points at which the model has values, and by how much each row may exceed 0 there.
        self._x, self._excess = np.zeros((stated.n, 0)), np.zeros((len(self.names), 0))
        self._remember(box.inside(box.lower[:, None] + share * box.widths))
        self._scale = typical_size(self._excess)

    def is_spent(self) -> bool:
        """Whether the time is up or, if the run has no limit, a fair amount of work is done."""
        return self._left <= 0 or self._has_ended()

    def is_possible(self, names: Collection[str]) -> bool | None:
        """Whether some design meets these constraints. Either answer is proved; None is neither."""
        rows = self._rows(names)
        if (self._excess[rows] <= 0).all(axis=0).any():
            return True
        stated = self._stated
        model = _with_rows(stated, stated.program, stated.program.outputs[: stated.m], rows)
        # The run's own bounds may rest on a constraint that is now left out.
        model, is_whole = self._bounded(model)
        if not is_whole:
            model, is_whole = self._bounded(_without_objectives(stated, rows))
        state, status = self._search(
            model, self._engine.goal, _EACH, lambda state: len(state.front) > 0
        )
        if len(state.front):
            return True
        return False if status == "infeasible" and state.proved and is_whole else None

    def approach(self, names: Collection[str]) -> None:
        """Seeks the least violation of these constraints: with the others met, or else of all."""
        everything = [name for name in self.names if name is not None]
        for soft in dict.fromkeys(map(frozenset, (names, everything))):
            if not soft or self._has_ended():
                return
            model, _ = self._bounded(self._elastic(soft))
            if self._minimised(model, _CLOSE_ENOUGH):
                return

    def nearest(self, names: Collection[str]) -> np.ndarray | None:
        """Of all points met, the least violation. Those that miss only `names` come first."""
        if not (names and self._x.size):
            return None
        missed = self._excess.clip(0) / self._scale[:, None]
        others = np.array([name not in names for name in self.names])
        return self._x[:, np.lexsort((missed.sum(axis=0), missed[others].any(axis=0)))[0]]

    def tight(self, kept: Collection[str]) -> set[str]:
        """What is missed or only just met, at the nearest of the points that meet `kept`."""
        excess = self._excess[:, (self._excess[self._rows(kept)] <= 0).all(axis=0)]
        if excess.size == 0:
            return set()
        excess = excess / self._scale[:, None]
        own = excess[:, excess.clip(0).sum(axis=0).argmin()]
        return {name for name, by in zip(self.names, own, strict=True) if name and by > -_TIGHT}

    def _rows(self, names: Collection[str]) -> list[int]:
        kept = {None, *names}
        return [i for i, name in enumerate(self.names) if name in kept]

    def _elastic(self, soft: Collection[str]) -> Model:
        """Minimises the summed violation of the `soft` constraints, subject to the others."""
        stated, m = self._stated, self._stated.m
        g, outputs = Builder.extending(stated.program), stated.program.outputs
        missed = [
            g.mul(g.constant(1 / scale), g.make("max", row, g.zero))
            for name, scale, row in zip(self.names, self._scale, outputs[m:], strict=True)
            if name in soft
        ]
        has_values = [g.mul(g.zero, objective) for objective in outputs[:m]]
        hard = [i for i, name in enumerate(self.names) if name not in soft]
        legend = stated.legend._replace(
            objective_names=("violation",), signs=np.ones(1), within=np.full(1, np.inf)
        )
        model = _with_rows(stated, g, [g.total(missed + has_values)], hard)
        return replace(model, legend=legend._replace(sources=model.sources))

    def _minimised(self, elastic: Model, atol: float) -> bool:
        """Whether a point was found. In a generous box, `atol` may prove to be no small share."""
        goal = Goal(np.zeros(1), np.full(1, atol), np.full(elastic.n, np.inf), True)
        state, status = self._search(elastic, goal, _FOR_NEAREST, lambda _: False)
        least = state.front.values.min(initial=np.inf)
        if status == "converged" and _CLOSEST < least < 100 * atol and not self._has_ended():
            self._minimised(elastic, _CLOSE_ENOUGH * least)
        return bool(least < np.inf)

    def _bounded(self, model: Model) -> tuple[Model, bool]:
        """With finite bounds, and whether those hold all of its feasible points."""
        found = implied(model, self._engine.kernels)
        return (found, True) if is_finite(found) else (_clipped(found), False)

    def _search(
        self, model: Model, goal: Goal, units: float, is_done: Callable[[State], bool]
    ) -> tuple[State, str]:
        def observe(state: State) -> bool:
            assert isinstance(state, AutoState)
            return is_done(state) or state.work > units * self._unit or signals.received()

        engine = replace(self._engine, model=model, goal=goal, max_iterations=None, off=())
        strategy, nothing = AutoStrategy(engine, Auto()), np.zeros((model.n, 0))
        state, status = search(strategy, None, nothing, observe, lambda: None)
        assert isinstance(state, AutoState)
        # Ctrl-C ends a search as `observe` does.
        self._is_over = status == "stopped" and not observe(state)
        self._left -= state.work + _SET_UP + _SET_UP_PER_NODE * model.program.size
        state = state.with_pending()
        self._remember(state.front.x[:, -_SAMPLE:])
        return state, status

    def _has_ended(self) -> bool:
        ended = self._is_over or self._engine.overdue or signals.received()
        return self._engine.workers.agree(int, ended)[0]

    def _remember(self, x: np.ndarray) -> None:
        if x.size:
            rows = self._engine.verifier.rows(x)
            excess = rows.high[self._stated.m :]
            guards = np.array([name is None for name in self.names], bool)
            kept = rows.defined & (excess[guards] <= 0).all(axis=0)
            self._x, self._excess = np.c_[self._x, x[:, kept]], np.c_[self._excess, excess[:, kept]]


def _with_rows(
    model: Model, graph: Program | Builder, objectives: Sequence[int], rows: Sequence[int]
) -> Model:
    """`model` with these objectives, and some of its constraints' rows. `graph` has their nodes."""
    constraints = model.program.outputs[model.m :]
    program = Program.of(graph.nodes, [*objectives, *(constraints[i] for i in rows)], model.n)
    sources = tuple(model.sources[i] for i in rows)
    return replace(model, traced=program, legend=model.legend._replace(sources=sources))


def _without_objectives(model: Model, rows: Sequence[int]) -> Model:
    """Some constraints alone. A variable that they do not read is fixed, and so needs no bounds."""
    alone = _with_rows(model, model.program, [0] * model.m, rows)
    masks = supports(alone.program.nodes)
    read = members(
        reduce(operator.or_, (masks[row] for row in alone.program.outputs[model.m :]), 0)
    )
    is_read, anywhere = np.isin(np.arange(model.n), read), np.clip(0, model.lower, model.upper)
    lower, upper = np.where(is_read, [model.lower, model.upper], anywhere)
    return replace(alone, lower=lower, upper=upper)


def _clipped(model: Model) -> Model:
    lower = np.where(np.isinf(model.lower), np.minimum(model.upper, 0) - _LARGE, model.lower)
    upper = np.where(np.isinf(model.upper), np.maximum(model.lower, 0) + _LARGE, model.upper)
    return replace(model, lower=lower, upper=upper)
