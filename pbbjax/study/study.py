"""A study: its plan of runs, and the loop that works through them."""

import hashlib
import importlib.metadata
import inspect
import itertools
import json
import os
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pbbjax import solve
from pbbjax.modelling import checks
from pbbjax.results.result import Result
from pbbjax.solve import options
from pbbjax.study import factors, files, indicators, summary
from pbbjax.study.store import COLUMNS, VERSION, Row, Store, one_line


class _Run(NamedTuple):
    subject: factors.Subject
    contender: factors.Contender
    tolerance: dict[str, Any]
    seed: int

    @property
    def labels(self) -> Row:
        return {
            "problem": one_line(self.subject.label),
            "method": one_line(self.contender.label),
            "tolerance": _tolerance_label(self.tolerance),
            "seed": self.seed,
        }

    def __str__(self) -> str:
        return "{problem}, {method}, {tolerance}, seed {seed}".format(**self.labels)


class Study:
    """Every combination of some problems, methods, tolerances and seeds.

    Args:
        problems: Names of shipped problems, tables such as `{"name": "zdt1", "n": 5}`, paths of
            `.py` files that define `problem`, or `Problem`s. `"all"` is every shipped problem.
        methods: Names, method objects, or tables such as `{"name": "auto", "cuts": False}`.
        seeds: Whole numbers.
        tolerances: Each is an rtol, a table of `rtol`, `atol` and `xtol`, or None for the default.
        time_limit, max_iterations, max_boxes: As for `run`, for each run.

    The table of a problem or method may also give it a `label`.
    """

    def __init__(
        self,
        problems: Any,
        *,
        methods: Any = ("auto",),
        seeds: Any = (0,),
        tolerances: Any = (None,),
        time_limit: float | None = None,
        max_iterations: int | None = None,
        max_boxes: int | None = None,
    ) -> None:
        if not np.iterable(seeds) or isinstance(seeds, str):
            raise TypeError(f"seeds must list each seed, such as [0, 1, 2]; got {seeds!r}.")
        self._seeds = [checks.whole_number("A seed", s, 0) for s in factors.listed("seeds", seeds)]
        self._contenders = list(map(factors.contender, factors.listed("methods", methods)))
        self._tolerances = list(map(factors.tolerance, factors.listed("tolerances", tolerances)))
        self._limits = _limits(time_limit, max_iterations, max_boxes)
        self._subjects = [
            factors.subject(entry, Path()) for entry in factors.problem_entries(problems)
        ]
        _require_distinct("seeds", self._seeds)
        _require_distinct("tolerances", list(map(_tolerance_label, self._tolerances)))
        _require_distinct("methods", [contender.identity for contender in self._contenders])
        cure = "Give each its own label, or a Problem its own name."
        _require_distinct("methods", [one_line(each.label) for each in self._contenders], cure)
        _require_distinct("problems", [one_line(each.label) for each in self._subjects], cure)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> "Study":
        """Reads a file whose keys are the arguments of `Study`. Paths start at its folder."""
        path = Path(path).expanduser()
        given = files.read_toml(path)
        try:
            keys = factors.table("A study", given, inspect.signature(cls).parameters)
            if "problems" not in keys:
                raise ValueError('problems is missing. Write problems = ["tanaka"], for example.')
            entries = factors.problem_entries(keys.pop("problems"))
            return cls([factors.subject(entry, path.parent) for entry in entries], **keys)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{path}: {error}") from error

    def run(self, folder: str | os.PathLike[str], *, progress: bool = True) -> list[dict[str, Any]]:
        """Does the runs that `folder` lacks, and returns a row for every run of the study.

        Each row is added to `runs.csv` as its run ends. A run that raises gets the status "error".
        After Ctrl-C the summary of the rows so far is written, and `KeyboardInterrupt` goes on.
        `progress` prints a line per run, and the summary.
        """
        if not isinstance(folder, str | os.PathLike):
            raise TypeError(f"folder must be a path, such as 'results'; got {folder!r}.")
        store, plan = Store(Path(folder).expanduser()), self._plan()

        def say(text: str) -> None:
            if progress:
                print(text, flush=True)

        with store.opened():
            rows, stale = store.take(plan)
            if stale:
                say(f"The study has changed: {stale} of its rows moved to {store.superseded}.")
            if rows:
                say(f"{len(rows)} of {len(plan)} runs are already in {store.table}.")
            for key, row in rows.items():
                row |= plan[key].labels
            store.write(rows.values())
            try:
                self._work(plan, rows, store, say, progress)
            finally:
                ordered = [rows[key] for key in plan if key in rows]
                store.write(ordered)
                say(f"\n{summary.write(ordered, store.folder)}")
                say(f"{len(ordered)} of {len(plan)} runs are in {store.table}.")
        return ordered

    def _work(
        self,
        plan: dict[str, _Run],
        rows: dict[str, Row],
        store: Store,
        say: Callable[[str], None],
        progress: bool,
    ) -> None:
        for _, group in itertools.groupby(plan, lambda key: plan[key].subject):
            keys = list(group)
            try:
                for key in (key for key in keys if key not in rows):
                    row = self._attempt(key, plan[key], store, progress)
                    store.append(row)
                    rows[key] = row
                    say(f"[{len(rows)}/{len(plan)}] {plan[key]}: {summary.outcome(row)}")
            except KeyboardInterrupt:
                # Later problems too may have lost runs from their pools since they were measured.
                for other in self._subjects:
                    theirs = [row for key, row in rows.items() if plan[key].subject is other]
                    _measure_against_pool(theirs, store)
                raise
            _measure_against_pool([rows[key] for key in keys], store)
            store.write(rows.values())

    def _attempt(self, key: str, run: _Run, store: Store, progress: bool) -> Row:
        subject = run.subject
        row = dict.fromkeys(COLUMNS) | run.labels | {"format": VERSION, "run": key}
        row |= {"variables": len(subject.problem.lower), "pbbjax_version": version()}
        try:
            result = solve.run(
                subject.problem,
                method=run.contender.method,
                seed=run.seed,
                progress=None if progress else False,
                **run.tolerance,
                **self._limits,
            )
        except Exception as error:
            return row | {"status": "error", "message": files.explain(error, subject.file)}
        if result.status == "stopped":  # with no callback, only Ctrl-C stops a run
            raise KeyboardInterrupt
        store.save_front(key, result)
        if reference := indicators.exact(subject, result.maximize):
            row |= reference.measure(indicators.minimised(result.F, result.maximize))
        return row | _figures(result)

    def _plan(self) -> dict[str, _Run]:
        """The runs in order, each under a digest of all that bears on its outcome."""
        plan: dict[str, _Run] = {}
        twins: Counter[str] = Counter()
        for subject in self._subjects:
            identity = subject.identity()
            twins[identity] += 1  # one problem under two labels has two sets of runs
            for choice in itertools.product(self._contenders, self._tolerances, self._seeds):
                run = _Run(subject, *choice)
                facts = [identity, twins[identity], run.contender.identity, run.tolerance]
                text = json.dumps([*facts, run.seed, self._limits], sort_keys=True)
                # The letter keeps a spreadsheet from reading the digest as a number.
                plan["r" + hashlib.sha256(text.encode()).hexdigest()[:15]] = run
        return plan

    def __repr__(self) -> str:
        lists = {
            "problems": [one_line(subject.label) for subject in self._subjects],
            "methods": [one_line(contender.label) for contender in self._contenders],
            "tolerances": list(map(_tolerance_label, self._tolerances)),
            "seeds": list(map(str, self._seeds)),
        }
        count = int(np.prod([len(entries) for entries in lists.values()]))
        lists["limits"] = [f"{key}={value}" for key, value in self._limits.items()] or ["none"]
        lines = (f"\n  {name:<11} {'; '.join(entries)}" for name, entries in lists.items())
        return f"Study of {count} run{'s' * (count != 1)}" + "".join(lines)


def version() -> str:
    """The installed release of pbbjax."""
    try:
        return importlib.metadata.version("pbbjax")
    except importlib.metadata.PackageNotFoundError:
        return "uninstalled"


def _figures(result: Result) -> Row:
    stats = result.stats
    scale = indicators.span(result.F) if len(result.F) else 1
    return {
        "objectives": len(result.gap),
        "status": result.status,
        "certified": bool(result.certified),
        "gap": float((result.gap / scale).max()),
        "absolute_gaps": " ".join(map(repr, result.gap.tolist())),
        "points": len(result.F),
        "boxes": int(stats.boxes),
        "iterations": int(stats.iterations),
        "evaluations": int(stats.evaluations),
        "compile_seconds": round(float(stats.compile_seconds), 6),
        "run_seconds": round(max(float(stats.seconds - stats.compile_seconds), 0.0), 6),
        "message": result.message,
    }


def _measure_against_pool(rows: list[Row], store: Store) -> None:
    """Fills in the indicators of one problem's rows, unless a closed form gave them."""
    found = [(row, store.front(row["run"])) for row in rows if row["reference"] != "exact"]
    fronts = [(row, indicators.minimised(*front)) for row, front in found if front]
    fronts = [(row, values) for row, values in fronts if row["status"] != "error"]
    reference = indicators.pooled([values for _, values in fronts]) if fronts else None
    blank = dict.fromkeys(["hypervolume", "igd_plus", "epsilon", "reference"])
    for row, values in fronts:
        row |= reference.measure(values) if reference else blank


def _limits(time_limit: Any, max_iterations: Any, max_boxes: Any) -> dict[str, Any]:
    limits: dict[str, Any] = {}
    if isinstance(time_limit, bool | str | list):
        raise TypeError(f"time_limit must be a number of seconds, such as 30; got {time_limit!r}.")
    if time_limit is not None:
        limits["time_limit"] = options.seconds(time_limit)
    if max_iterations is not None:
        limits["max_iterations"] = checks.whole_number("max_iterations", max_iterations, 0)
    if max_boxes is not None:
        limits["max_boxes"] = checks.whole_number("max_boxes", max_boxes, 1)
    return limits


def _tolerance_label(tolerance: dict[str, Any]) -> str:
    return " ".join(f"{key}={value}" for key, value in tolerance.items()) or "default"


def _require_distinct(name: str, entries: list[Any], cure: str = "Give each once.") -> None:
    entry, count = Counter(entries).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{name} holds {entry!r} {count} times. {cure}")
