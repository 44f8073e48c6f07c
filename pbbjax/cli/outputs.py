"""The files that `pbbjax run` writes: checked before the run, and written after it."""

import io
import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from pbbjax.files.atomic import replacing, require_writable
from pbbjax.results import explorer
from pbbjax.results.result import Result

STANDARD_OUTPUT = "-"
JSON_VERSION = 1
KINDS = ("save", "csv", "json", "html", "plot")  # the most valuable first
_PICTURES = ("png", "pdf", "svg", "svgz", "eps", "ps", "jpg", "jpeg", "tif", "tiff", "webp")


def check(given: Namespace, source: Path | None) -> dict[str, Path | None]:
    """Where each requested output goes; None is standard output."""
    targets: dict[str, Path | None] = {}
    for kind in (*KINDS, "checkpoint"):
        if (text := getattr(given, kind, None)) == STANDARD_OUTPUT:
            if kind not in ("csv", "json"):
                raise ValueError(f"--{kind} cannot go to standard output. Give a file name.")
            targets[kind] = None
        elif text is not None:
            targets[kind] = require_writable(f"--{kind}", text)
    if (plot := targets.get("plot")) and plot.suffix[1:].lower() not in _PICTURES:
        raise ValueError(
            f"--plot {str(plot)!r} names no picture format. End it with .{', .'.join(_PICTURES)}."
        )
    if "html" in targets:
        explorer.plotly_script()  # if Plotly is missing, say so before the run
    users = {source.resolve(): "the problem"} if source else {}
    if points := getattr(given, "start", None) or getattr(given, "points", None):
        users[Path(points).expanduser().resolve()] = "the points that are read"
    if given.resume:
        users[Path(given.resume).expanduser().resolve()] = "--resume"
    for kind, path in targets.items():
        other = users.setdefault(path.resolve() if path else Path(), f"--{kind}")
        both_results = {other, f"--{kind}"} <= {"--save", "--checkpoint", "--resume"}
        if other != f"--{kind}" and not both_results:
            raise ValueError(
                f"--{kind} and {other} both use {path or 'standard output'}. "
                "Give each its own file."
            )
    targets.pop("checkpoint", None)
    return targets


def write(result: Result, kind: str, path: Path | None, constraints: bool = False) -> None:
    if kind == "save" and path:
        result.save(path)
    elif kind == "html":
        result.to_html(path)
    elif kind == "plot" and path:
        _plot(result, path)
    else:
        write_text(_csv(result, constraints) if kind == "csv" else _json(result), path)


def write_text(text: str, path: Path | None) -> None:
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper):  # the same bytes as a file would get
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        sys.stdout.write(text)
    else:
        with replacing(path) as file:
            file.write(text.encode())


def _plot(result: Result, path: Path) -> None:
    """A bare figure needs no display, whatever backend is set."""
    from matplotlib.figure import Figure

    from pbbjax.results.plots import matrix

    if (m := len(result.gap)) > 2:
        figure = result.plot_matrix(Figure(matrix.size(m), layout="constrained"))
    else:
        result.plot((figure := Figure(layout="constrained")).add_subplot())
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)


def _csv(result: Result, constraints: bool) -> str:
    text = io.StringIO()
    result.to_csv(text, constraints=constraints)
    return text.getvalue()


def _json(result: Result) -> str:
    texts = ("name", "method", "status", "message", "variable_names", "objective_names")
    content = {
        "version": JSON_VERSION,
        **{name: getattr(result, name) for name in texts},
        "certified": bool(result.certified),
        "maximize": result.maximize.tolist(),
        "stats": {name: finite(value) for name, value in result.stats._asdict().items()},
        **{name: finite(getattr(result, name)) for name in ("gap", "tolerance", "X", "F")},
        "designs": [_plain(result.design(i)) for i in range(len(result.X))],
        "constraint_names": result.constraint_names,
        "G": None if result.G is None else finite(result.G),
        "active": None if result.active is None else result.active.tolist(),
        "outputs": {
            name: array.tolist() if array.dtype.kind == "U" else finite(array)
            for name, array in result.outputs.items()
        },
        "assumptions": result.assumptions,
        "conflict": result.conflict,
        "nearest": result.nearest and _plain(result.nearest),
    }
    return json.dumps(content, allow_nan=False) + "\n"


def _plain(design: dict[str, Any]) -> dict[str, Any]:
    return {name: np.asarray(value, object).tolist() for name, value in design.items()}


def finite(values: Any) -> Any:
    """Lists and numbers, with None for the infinities that JSON cannot hold."""
    return np.where(np.isfinite(values), np.asarray(values).astype(object), np.array(None)).tolist()
