"""One run of a study, from its place in the plan to its row. Nothing here writes a file."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import pbbjax
from pbbjax import solve
from pbbjax.results.columns import columns
from pbbjax.results.result import Result
from pbbjax.search.methods import Method
from pbbjax.study import files, indicators
from pbbjax.study.factors import Subject
from pbbjax.study.table import COLUMNS, VERSION, Row


class Outcome(NamedTuple):
    row: Row
    front: dict[str, np.ndarray] | None  # None if the run failed


class Task(NamedTuple):
    """All that a run needs but its problem."""

    known: Row  # the cells that the plan gives
    method: Method
    options: dict[str, Any]

    def attempt(
        self,
        subject: Subject,
        progress: bool = False,
        stop: Callable[[Result], bool] | None = None,
        workers: int | None = None,
    ) -> Outcome:
        """Raises `KeyboardInterrupt` after Ctrl-C, or once `stop` says so."""
        try:
            result = solve.run(
                subject.problem,
                method=self.method,
                progress=None if progress else False,
                callback=stop,
                workers=workers,
                **self.options,
            )
        except Exception as error:
            return self.failure(files.explain(error, subject.file))
        if result.status == "stopped":
            raise KeyboardInterrupt
        row = self._blank() | _figures(result)
        if reference := indicators.exact(subject, result.maximize):
            row |= reference.measure(indicators.minimised(result.F, result.maximize))
        front = {"X": result.X, "F": result.F, "maximize": result.maximize}
        return Outcome(row, front | {"names": np.array(json.dumps(_names(result)))})

    def failure(self, message: str) -> Outcome:
        return Outcome(self._blank() | {"status": "error", "message": message}, None)

    def _blank(self) -> Row:
        versions = {"format": VERSION, "pbbjax_version": pbbjax.__version__}
        return dict.fromkeys(COLUMNS) | self.known | versions


def _names(result: Result) -> dict[str, Any]:
    """What the columns of `X` and `F` mean."""
    labels = {each.name: each.labels for each in columns(result) if each.labels is not None}
    return {
        "variables": result.variable_names,
        "objectives": result.objective_names,
        "labels": labels,
    }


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
