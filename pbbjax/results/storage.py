"""Results on disk: an `.npz` archive of plain arrays and one JSON header, with no pickle."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from pbbjax.files import archives
from pbbjax.files.atomic import replacing, require_writable
from pbbjax.modelling import given_points, layout
from pbbjax.modelling.layout import Slot
from pbbjax.results.contents import BoxEnds, Contents, Stats
from pbbjax.search.state import Record, under

FORMAT, VERSION = "pbbjax result", 3
_ARRAYS = ("X", "F", "gap", "front_bounds", "tolerance", "maximize")
_TEXTS = ("certified", "status", "message", "method", "name")
_NAMES = ("variable_names", "objective_names", "constraint_names")
# Older files lack these, `constraint_names` and `variables`.
_OPTIONAL = ("G", "active", "_bounds", "_limits")


def save(result: Contents, path: str | os.PathLike[str]) -> None:
    header = {name: getattr(result, name) for name in _TEXTS + _NAMES}
    header["variables"] = [slot._asdict() for slot in result._slots]
    header["within"] = result._within
    header["outputs"], header["assumptions"] = list(result.outputs), result.assumptions
    header["conflict"] = result.conflict
    if result.nearest is not None:
        header["nearest"] = given_points.flat("nearest", result._slots, result.nearest).tolist()
    arrays = {
        "format": np.array(FORMAT),
        "version": np.array(VERSION),
        **{name: getattr(result, name) for name in _ARRAYS},
        **{name: a for name in _OPTIONAL if (a := getattr(result, name)) is not None},
        **{f"outputs/{i}": array for i, array in enumerate(result.outputs.values())},
        **{f"boxes/{name}": value for name, value in result.boxes._asdict().items()},
        **{
            f"history/{name}": np.array([getattr(record, name) for record in result.history])
            for name in Record._fields
        },
        **{f"resume/{name}": value for name, value in result._resume().items()},
    }
    header["stats"] = result.stats._asdict()
    header["methods"] = result.stats.methods
    header["shapes"] = {name: np.shape(array) for name, array in arrays.items()}
    arrays["header"] = np.array(json.dumps(header))
    with replacing(require_writable("path", path)) as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of the `Contents` that `save` wrote."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a path, such as 'front.npz'; got {path!r}.")
    name = repr(os.fspath(path))
    foreign = (
        f"{name} is not a pbbjax result, or its beginning is damaged. Give a file written by "
        "Result.save or checkpoint."
    )
    damaged = f"{name} is truncated or damaged. Restore it from a copy, or run again."
    with open(Path(path).expanduser(), "rb") as file:
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise ValueError(foreign)
        try:
            with archives.opened(file) as stored:
                marked = "format" in stored and str(stored["format"]) == FORMAT
                version = int(stored["version"]) if marked else 0
                if 1 <= version <= VERSION:
                    return _fields(dict(stored), version)
        except archives.Damaged as error:
            raise ValueError(damaged) from error
    if version > VERSION:
        raise ValueError(
            f"{name} has format version {version}, which is newer than this pbbjax reads "
            f"({VERSION}). Upgrade pbbjax."
        )
    raise ValueError(foreign)


def _fields(arrays: dict[str, Any], version: int) -> dict[str, Any]:
    header = json.loads(str(arrays["header"]))
    _require_whole(arrays, header)
    columns = [arrays[f"history/{name}"] for name in Record._fields]
    rows = zip(*(c.tolist() if c.ndim == 1 else c for c in columns), strict=True)
    resume = under("resume/", arrays)
    slots = tuple(_slot(**each) for each in header.get("variables", ()))
    if version == 1:  # its release could discard wrongly, so no proof may build on its boxes
        resume = {name: a for name, a in resume.items() if name.startswith(("problem/", "front/x"))}
    return dict(
        **{name: arrays[name] for name in _ARRAYS},
        **{name: header[name] for name in _TEXTS},
        variable_names=tuple(header["variable_names"]),
        objective_names=tuple(header["objective_names"]),
        constraint_names=tuple(header.get("constraint_names", ())),
        **{name: arrays.get(name) for name in _OPTIONAL},
        outputs={name: arrays[f"outputs/{i}"] for i, name in enumerate(header.get("outputs", ()))},
        assumptions=tuple(header.get("assumptions", ())),
        conflict=tuple(header.get("conflict", ())),
        nearest=layout.design(slots, np.array(header["nearest"])) if "nearest" in header else None,
        _slots=slots,
        _within=tuple(header.get("within", ())),
        boxes=BoxEnds(arrays["boxes/lower"], arrays["boxes/upper"]),
        stats=Stats(**header["stats"]).with_methods(header.get("methods", {})),
        history=tuple(Record(*row) for row in rows),
        _resume=resume.copy,
    )


def _require_whole(arrays: dict[str, Any], header: dict[str, Any]) -> None:
    """Raises if the archive was written again without some arrays, or with parts of them.

    A proof that went on from fewer boxes would be wrong. Older files do not list their `shapes`.
    """
    n, m, count = len(header["variable_names"]), len(header["objective_names"]), len(arrays["X"])
    shapes = {"X": [count, n], "F": [count, m], "gap": [m], "tolerance": [m], "maximize": [m]}
    if "shapes" not in header and under("resume/", arrays):
        shapes["resume/problem/bounds"] = [2, n]
        shapes["resume/front/x"] = [n, arrays["resume/front/x"].shape[-1]]
    for name, shape in [*shapes.items(), *header.get("shapes", {}).items()]:
        if list(arrays[name].shape) != shape:
            raise ValueError(f"{name} has shape {arrays[name].shape} in place of {shape}.")


def _slot(name: str, shape: list[int], whole: bool, labels: list[Any] | None) -> Slot:
    return Slot(name, tuple(shape), whole, None if labels is None else tuple(labels))
