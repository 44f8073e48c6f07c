"""The box that a run searches: the one given, that of the run it resumes, or a new one."""

import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pbbjax.batching import Kernels, Workers
from pbbjax.modelling.limits import Limits
from pbbjax.modelling.model import Model
from pbbjax.results.result import Result
from pbbjax.search.engine import Engine
from pbbjax.search.state import under
from pbbjax.solve import options, resuming


class FiniteBox(NamedTuple):
    model: Model
    points: np.ndarray  # (n, N), found on the way
    seconds: float  # of searching, which count against `time_limit`


def of(
    model: Model,
    kernels: Kernels,
    workers: Workers,
    time_limit: float,
    hints: tuple[str, Any],
    earlier: Result | None,
) -> FiniteBox:
    """`hints` are the name and the value of the user's argument with points."""
    none = np.empty((model.n, 0))
    if model.separable or np.isfinite([model.lower, model.upper]).all():
        return FiniteBox(model, none, 0)
    arrays = earlier._resume() if earlier else {}
    if resuming.has_box_for(model, arrays):
        lower, upper = arrays["problem/bounds"]
        limits = Limits(**under("limits/", arrays))  # type: ignore[arg-type]
        return FiniteBox(replace(model, lower=lower, upper=upper, limits=limits), none, 0)
    from pbbjax.search.missing_bounds.limiting import limited  # slow to import

    points = options.points(hints[0], model, hints[1])
    if earlier and earlier.X.shape[1] == model.n:
        points = np.c_[points, earlier.X.T]
    engine = Engine(
        model=model,
        goal=options.goal(model, None, None, None),
        time_limit=time_limit,
        kernels=kernels,
        workers=workers,
        started=time.perf_counter() - kernels.compile_seconds,
    )
    with np.errstate(all="ignore"):
        model, found = limited(engine, points)
    seconds = max(engine.seconds - kernels.compile_seconds, 0) if model.limits else 0
    return FiniteBox(model, found, seconds)
