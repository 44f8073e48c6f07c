"""One run, from the user's options to its result."""

import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from pbbjax.batching import Kernels, Workers
from pbbjax.modelling import checks
from pbbjax.modelling.model import build
from pbbjax.modelling.problem import Problem
from pbbjax.results.result import Result
from pbbjax.search import methods
from pbbjax.search.engine import Engine
from pbbjax.search.loop import search, strategy_for
from pbbjax.search.state import State
from pbbjax.solve import options, resuming
from pbbjax.solve.observer import Observer
from pbbjax.solve.progress import Meter
from pbbjax.solve.report import Reporter


class Job:
    """Checks the options of `run` and traces the problem. `engine` works until `close`."""

    def __init__(
        self,
        problem: Problem,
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
        devices: Any = None,
    ) -> None:
        started = time.perf_counter()
        self._problem, self._method = problem, methods.resolve(method)
        self._earlier = options.earlier(resume)
        if max_iterations is not None:
            max_iterations = checks.whole_number("max_iterations", max_iterations, 0)
        local, distributed = options.devices(devices)
        self.model = build(problem)
        self.engine = Engine(
            model=self.model,
            goal=options.goal(self.model, rtol, atol, xtol),
            seed=checks.whole_number("seed", seed, 0),
            max_boxes=options.max_boxes(self.model, self._method, max_boxes),
            time_limit=options.seconds(time_limit),
            max_iterations=max_iterations,
            kernels=Kernels(local),
            workers=Workers(distributed),
            started=started,
        )

    def solve(
        self,
        points: np.ndarray,
        callback: Callable[[Result], Any] | None = None,
        checkpoint: Path | None = None,
        progress: bool | None = None,
    ) -> tuple[Result, State]:
        """The result and the state behind it, given `points` `(n, N)` to try first."""
        strategy, name = strategy_for(self._method, self.engine), methods.name_of(self._method)
        earlier = self._earlier
        state = resuming.restore(earlier, strategy, name) if earlier else None
        if earlier and state is None:
            points, earlier = np.c_[points, resuming.points(earlier)], None
        if not self.engine.workers.leads:
            checkpoint, progress = None, False
        reporter = Reporter(self._problem, name, strategy, earlier.stats if earlier else None)
        with closing(Meter(progress)) as meter:
            observer = Observer(reporter, callback, checkpoint, meter)
            with np.errstate(all="ignore"):
                state, status = search(strategy, state, points, observer)
                result = reporter.result(state, status)
        observer.save(result)
        return result, state

    def close(self) -> None:
        self.engine.workers.close()
