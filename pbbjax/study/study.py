"""A study: its plan of runs, and the loop that works through them."""

import hashlib
import inspect
import itertools
import json
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pbbjax.modelling import checks
from pbbjax.solve import options
from pbbjax.study import dispatch, factors, files, first_release, indicators, summary
from pbbjax.study.attempt import Outcome, Task
from pbbjax.study.store import Store
from pbbjax.study.table import Row, one_line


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
            `.py` files that define `problem` or of files for `read`, or `Problem`s. `"all"` is
            every shipped problem. A table with a `file` for `read` may list its `objectives`.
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

    def run(
        self,
        folder: str | os.PathLike[str],
        executor: Executor | None = None,
        *,
        progress: bool = True,
    ) -> list[dict[str, Any]]:
        """Does the runs that `folder` lacks, and returns a row for every run, in the plan's order.

        Each row is added to `runs.csv` as its run ends. A run that raises gets the status "error".
        After Ctrl-C the summary of the rows so far is written, and `KeyboardInterrupt` goes on.

        Args:
            folder: Where the table, the fronts and the summary go. Only this process writes there.
            executor: Does the runs, such as a process pool or Dask's `client.get_executor()`. Runs
                that it loses are then done on this machine. It is not shut down.
            progress: Whether to print a line per run, and the summary.
        """
        if not isinstance(folder, str | os.PathLike):
            raise TypeError(f"folder must be a path, such as 'results'; got {folder!r}.")
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            raise TypeError(
                "executor must be a concurrent.futures.Executor, such as ProcessPoolExecutor(4); "
                f"got {executor!r}."
            )
        if hasattr(executor, "get_executor"):
            raise TypeError("executor is a Dask client. Write executor=client.get_executor().")
        store = Store(Path(folder).expanduser())
        identities = {subject: subject.identity() for subject in self._subjects}

        def say(text: str) -> None:
            if progress:
                print(text, flush=True)

        with store.opened():
            plan = self._plan(identities, store.runs)
            rows, stale = store.take(plan)
            if stale:
                say(f"The study has changed: {stale} of its rows moved to {store.superseded}.")
            if rows:
                say(f"{len(rows)} of {len(plan)} runs are already in {store.table}.")
            for key, row in rows.items():
                row |= plan[key].labels
            missing = [
                (self._task(key, run), run.subject) for key, run in plan.items() if key not in rows
            ]
            keep = _keeper(plan, rows, store, say)
            try:
                if executor is None:
                    for task, subject in missing:
                        keep(task.attempt(subject, progress))
                else:
                    dispatch.share(executor, missing, identities, keep)
            finally:
                ordered = [rows[key] for key in plan if key in rows]
                # Any problem may have lost runs from its pool since it was measured.
                for _, own in itertools.groupby(ordered, lambda row: row["problem"]):
                    _measure_against_pool(own, store)
                store.write(plan)
                say(f"\n{summary.write(ordered, store.folder)}")
                say(f"{len(ordered)} of {len(plan)} runs are in {store.table}.")
        return ordered

    def _task(self, key: str, run: _Run) -> Task:
        known = run.labels | {"run": key, "variables": len(run.subject.problem.lower)}
        return Task(known, run.contender.method, {"seed": run.seed} | run.tolerance | self._limits)

    def _plan(self, identities: dict[factors.Subject, str], stored: set[str]) -> dict[str, _Run]:
        """The runs in order. One that is `stored` under its digest from 0.1.0 keeps that."""
        plan = dict(self._runs(identities))
        if stored <= plan.keys():
            return plan
        former = {
            subject: (not subject.shipped and first_release.identity(subject.problem)) or identity
            for subject, identity in identities.items()
        }
        return {
            old if old in stored and new not in stored and old not in plan else new: run
            for new, (old, run) in zip(plan, self._runs(former), strict=True)
        }

    def _runs(self, identities: dict[factors.Subject, str]) -> Iterator[tuple[str, _Run]]:
        """Each run, with a digest of all that bears on its outcome."""
        twins: Counter[str] = Counter()
        for subject, identity in identities.items():
            twins[identity] += 1  # one problem under two labels has two sets of runs
            for choice in itertools.product(self._contenders, self._tolerances, self._seeds):
                run = _Run(subject, *choice)
                facts = [identity, twins[identity], run.contender.identity, run.tolerance]
                text = json.dumps([*facts, run.seed, self._limits], sort_keys=True)
                # The letter keeps a spreadsheet from reading the digest as a number.
                yield "r" + hashlib.sha256(text.encode()).hexdigest()[:15], run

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


def _keeper(
    plan: dict[str, _Run], rows: dict[str, Row], store: Store, say: Callable[[str], None]
) -> Callable[[Outcome], None]:
    """What adds an outcome to `rows` and to the folder. Outcomes may come in any order."""

    def keep(outcome: Outcome) -> None:
        row, key = outcome.row, outcome.row["run"]
        store.add(row, outcome.front)
        rows[key] = row
        say(f"[{len(rows)}/{len(plan)}] {plan[key]}: {summary.outcome(row)}")
        siblings = [other for other, run in plan.items() if run.subject is plan[key].subject]
        if all(other in rows for other in siblings):
            _measure_against_pool((rows[other] for other in siblings), store)
            store.write(plan)

    return keep


def _measure_against_pool(rows: Iterable[Row], store: Store) -> None:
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
