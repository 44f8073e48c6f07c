"""`run`: checks the input once, searches, and hands back NumPy."""

import os
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from pathlib import Path
from typing import Any

from pbbjax import languages
from pbbjax.modelling import checks
from pbbjax.modelling.constraint import titles
from pbbjax.modelling.problem import Problem
from pbbjax.results.result import Result
from pbbjax.search import methods
from pbbjax.solve import options
from pbbjax.solve.job import Job
from pbbjax.solve.progress import Meter


def run(
    objectives: Callable[..., Any] | Problem | Any,
    lower: Any = None,
    upper: Any = None,
    *,
    variables: Any = None,
    constraints: Any = None,
    equality_tol: float | None = None,
    inequality_tol: float | None = None,
    minimize: Any = None,
    maximize: Any = None,
    integers: Any = None,
    args: Any = None,
    within: Any = None,
    rtol: Any = None,
    atol: Any = None,
    xtol: Any = None,
    method: str | methods.Method = "auto",
    seed: int = 0,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    max_boxes: int | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
    workers: int | Executor | None = None,
    devices: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: Result | str | os.PathLike[str] | None = None,
    start: Any = None,
) -> Result:
    """Finds the Pareto front, and proves how close to it the returned points are.

    Args:
        objectives: A function of one point that returns m values, a `Problem`, a Pyomo model or
            a pymoo problem.
        lower, upper, variables, constraints, minimize, maximize, integers, args: As for `Problem`.
            Given beside a `Problem`, they replace its own; `Problem.constrain` adds constraints.
        equality_tol, inequality_tol: Likewise.
        within: One limit or None per objective, or a dict by name. Only designs at least that
            good count as feasible, so `rtol` is a share of that part of the front.
        rtol, atol: Stop when `gap <= atol + rtol * range` for every objective. Scalars, or one
            per objective. If neither is given, `rtol` is 0.01.
        xtol: Also refine until no covering box is wider than this.
        method: "auto", "pbb-nsga2", "pbb-moead", "bb", "nsga2", "moead", or a method object.
        seed: The same seed, devices and versions give the same arrays.
        time_limit: Seconds, compilation aside.
        max_iterations: Iterations, counted on across a resume.
        max_boxes: Live boxes. The default keeps memory under 4 GB.
        callback: Gets a read-only `Result` after each iteration; returning true stops the run.
        progress: Whether to show progress. By default a terminal or notebook does, in a long run.
        workers: A number of local processes, or an `Executor` such as Dask's. By default a run that
            turns out long takes the machine's cores. The arrays do not depend on it.
        devices: The JAX devices to spread boxes over; all by default.
        checkpoint: A path that is written atomically now and then, and at the end. A file that is
            there and is not being resumed is kept beside it.
        resume: A `Result` of the same problem, or its path, to go on from. With no `rtol`,
            `atol` or `xtol`, its own apply. If it is `checkpoint`'s path, it need not exist yet.
        start: Points to try first, such as another solver's front: an array `(N, n)`, a design or
            a list of designs, a DataFrame, or the path of a CSV file.

    Example:
        >>> result = run(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [-5], [5], rtol=1e-3)
        >>> result.status, bool((result.gap <= 4e-3).all())
        ('converged', True)
    """
    problem = _problem(
        objectives,
        lower=lower,
        upper=upper,
        variables=variables,
        constraints=constraints,
        equality_tol=equality_tol,
        inequality_tol=inequality_tol,
        minimize=minimize,
        maximize=maximize,
        integers=integers,
        args=args,
    )
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of one Result; got {callback!r}.")
    if progress is not None and progress not in (True, False):
        raise TypeError(f"progress must be True, False or None; got {progress!r}.")
    with closing(Meter(progress)) as meter:
        job = Job(
            problem,
            meter,
            within=within,
            rtol=rtol,
            atol=atol,
            xtol=xtol,
            method=method,
            seed=seed,
            time_limit=time_limit,
            max_iterations=max_iterations,
            max_boxes=max_boxes,
            workers=workers,
            devices=devices,
            resume=resume,
            checkpoint=checkpoint,
            hints=("start", start),
        )
        with closing(job):
            return job.solve(options.points("start", job.model, start), callback)[0]


def _problem(objectives: Callable[..., Any] | Problem, **fields: Any) -> Problem:
    given = {name: value for name, value in fields.items() if value is not None}
    if isinstance(objectives := languages.as_problem(objectives), Problem):
        if hasattr(given.get("lower"), "lb"):  # SciPy's Bounds replace both ends
            given.setdefault("upper", None)
        problem = objectives.replace(**given) if given else objectives
        _warn_of_lost_constraints(objectives, problem)
        return problem
    if isinstance(objectives, str | os.PathLike):
        text = os.fspath(objectives)
        way = "read" if languages.is_model_file(Path(text)) else "problems.get"
        raise TypeError(f"run takes a function or a Problem. Write run(pbbjax.{way}({text!r})).")
    return Problem(objectives, **given)


def _warn_of_lost_constraints(before: Problem, after: Problem) -> None:
    """One that is given again, under its name or with its function, is not lost."""
    if after is before or not after.constraints:
        return
    names, functions = set(titles(after.constraints)), {id(each.fun) for each in after.constraints}
    lost = [
        name or f"g{i}"
        for i, (name, each) in enumerate(
            zip(titles(before.constraints), before.constraints, strict=True)
        )
        if not (id(each.fun) in functions or (name and name in names))
    ]
    if lost:
        warnings.warn(
            "constraints= replaces the problem's own, so this run is without "
            f"{checks.listed(lost)}. To add to them, write run(problem.constrain(...)); to replace "
            "them on purpose, run(problem.replace(constraints=...)).",
            stacklevel=4,
        )


Result._run = run
