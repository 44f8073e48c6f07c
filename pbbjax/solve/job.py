"""One run, from the user's options to its result."""

import time
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pbbjax.batching import Kernels, Workers
from pbbjax.files.atomic import require_writable
from pbbjax.modelling import checks, fidelity
from pbbjax.modelling.model import read
from pbbjax.modelling.problem import Problem
from pbbjax.points.evolution import MOEAD, NSGA2
from pbbjax.results.result import Result
from pbbjax.search import methods
from pbbjax.search.engine import Engine
from pbbjax.search.loop import search, strategy_for
from pbbjax.search.state import State
from pbbjax.solve import checkpoint as checkpoints
from pbbjax.solve import finite_box, options, resuming
from pbbjax.solve.observer import Observer
from pbbjax.solve.progress import Meter
from pbbjax.solve.report import Reporter


class Job:
    """Checks the options of `run` and traces the problem. `engine` works until `close`."""

    def __init__(
        self,
        problem: Problem,
        meter: Meter,
        *,
        rtol: Any,
        atol: Any,
        time_limit: Any,
        resume: Any,
        xtol: Any = None,
        method: Any = "auto",
        seed: Any = 0,
        max_iterations: Any = None,
        max_boxes: Any = None,
        workers: Any = None,
        devices: Any = None,
        checkpoint: Any = None,
        within: Any = None,
        hints: tuple[str, Any] = ("start", None),
    ) -> None:
        started = time.perf_counter()
        self._method = methods.resolve(method)
        self._path = None if checkpoint is None else require_writable("checkpoint", checkpoint)
        self._in_place = checkpoints.is_path(resume, self._path)
        first_call = self._path and self._in_place and checkpoints.is_unwritten(self._path)
        earlier = None if first_call else options.earlier(resume)
        if max_iterations is not None:
            max_iterations = checks.whole_number("max_iterations", max_iterations, 0)
        local, distributed = options.devices(devices)
        workers = Workers(distributed, options.workers(workers))
        if distributed or len(local) > 1 or local[0].platform != "cpu":  # they have the machine
            workers.crew.only_if_asked()
        kernels, self._meter = Kernels(local), meter
        meter.compiling = kernels.compiling.locked
        if not workers.leads:
            meter.close()
        proves = not isinstance(self._method, NSGA2 | MOEAD)
        model, self._rows = read(problem, within, proves)
        if model.is_large and not isinstance(self._method, methods.Auto):
            raise ValueError(
                f"The problem has {model.n} variables and {len(model.sources)} inequalities. Only "
                'method="auto" takes a model of that size.'
            )
        goal, time_limit = options.goal(model, rtol, atol, xtol), options.seconds(time_limit)
        alone = Workers(distributed, workers=1)  # an error here must leave no process behind
        was_split = earlier is not None and not resuming.was_unsplit(earlier)
        if self._method == methods.Auto() and np.isinf(goal.xtol).all() and not was_split:
            model = model.unsplit_if_curved()
        box = finite_box.of(model, kernels, alone, time_limit, hints, earlier)
        self._stated, self.model, self._found = model, box.model, box.points
        if not proves:
            self.model = fidelity.or_black_box(self._rows, self.model, kernels)
        self._earlier = resuming.Earlier(earlier, problem, self.model, kernels) if earlier else None
        if self._earlier and not goal.stated:
            goal = self._earlier.goal(default=goal)
        self.engine = Engine(
            model=self.model,
            goal=goal,
            seed=checks.whole_number("seed", seed, 0),
            max_boxes=options.max_boxes(self.model, self._method, max_boxes),
            box_floats=options.box_floats(self.model) if max_boxes is None else np.inf,
            time_limit=max(time_limit - box.seconds, 0),
            max_iterations=max_iterations,
            kernels=kernels,
            workers=workers,
            started=started,
            off=methods.switched_off(self._method),
        )

    def solve(
        self, points: np.ndarray, callback: Callable[[Result], Any] | None = None
    ) -> tuple[Result, State]:
        """The result and the state behind it, given `points` `(n, N)` to try first."""
        strategy, name = strategy_for(self._method, self.engine), methods.name_of(self._method)
        if strategy.proves:
            fidelity.require(self._rows, self.engine)
        earlier, leads = self._earlier, self.engine.workers.leads
        state = earlier.state(strategy, name) if earlier else None
        points = np.c_[points, self._found]
        if earlier and state is None:
            points = np.c_[points, earlier.points]
        if self._path and leads and not self._supersedes_checkpoint(strategy.proves):
            checkpoints.set_aside(self._path)
        stats = earlier.result.stats if earlier and state else None
        reporter = Reporter(self._rows, name, strategy, stats)
        observer = Observer(reporter, callback, self._path if leads else None, self._meter)
        # Reading the model counts as little against the limit as compiling does.
        self.engine.time_limit += self.engine.searched
        with closing(self._meter), np.errstate(all="ignore"):
            doubt = partial(fidelity.disagreement, self._rows, self.engine)
            state, status = search(strategy, state, points, observer, doubt)
            is_infeasible = status == "infeasible" and state.proved
            found = self._conflict(strategy, state) if is_infeasible else None
            result = reporter.result(state, status)
            claims = state.proved and (len(result.X) or status != "stopped")
            cause = fidelity.of_result(self._rows, self.engine, result.X.T) if claims else None
            if cause:
                state = replace(state, proved=False)
                result = reporter.result(state, status, cause)
            elif found:
                from pbbjax.solve import infeasibility

                result = infeasibility.with_conflict(result, found, self.engine)
        observer.save(result)
        if state.counterexample is not None or cause:
            warnings.warn(result.message, stacklevel=3)
        return result, state.with_pending()

    def _conflict(self, strategy: Any, state: State) -> Any:
        from pbbjax.search import conflict

        if self.model.separable:
            names = strategy.conflict(state)
            return conflict.Conflict(names, False, None) if names else None
        return conflict.find(self._stated, self.engine, state)

    def _supersedes_checkpoint(self, proves: bool) -> bool:
        """Whether this run goes on from the checkpoint's file, and will not lose its proof."""
        if not (self._path and self._earlier) or (self._earlier.result.certified and not proves):
            return False
        same = self._in_place or checkpoints.holds(self._path, self._earlier.result)
        return same and not self._earlier.misread

    def close(self) -> None:
        self.engine.workers.close()
