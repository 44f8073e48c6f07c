"""The problems, methods and tolerances of a study, from what Python or TOML gave."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import jax
import numpy as np

from pbbjax import languages, problems
from pbbjax.modelling import arguments, checks, labelled
from pbbjax.modelling.model import build
from pbbjax.modelling.problem import Problem
from pbbjax.points.evolution import MOEAD, NSGA2
from pbbjax.search import methods
from pbbjax.study.files import read_problem

TOLERANCES = ("rtol", "atol", "xtol")
_MODEL_FILES = ".nl, .mps, .mop or .lp"


@dataclass(frozen=True, eq=False)
class Subject:
    """A problem in a study. `shipped` is its name in `pbbjax.problems`, if it is from there."""

    label: str
    problem: Problem
    shipped: str | None = None
    sizes: dict[str, int] = field(default_factory=dict)
    file: Path | None = None

    def identity(self) -> str:
        """Changes with the problem, and with any data or module that its functions use."""
        if self.shipped:
            return f"{self.shipped} {sorted(self.sizes.items())}"
        try:
            with jax.enable_x64(True):
                model = build(self.problem, proves=False)
        except Exception:  # each of its runs will report the cause
            return f"untraceable {self.label}"
        arrays = [model.lower, model.upper, model.integer, model.signs]
        digest = hashlib.sha256(
            getattr(model.traced, "written_digest", model.traced.digest).encode()
        )
        for array in arrays + arguments.in_stored_order(self.problem.args):
            digest.update(np.asarray(array).tobytes())
        return digest.hexdigest()


@dataclass(frozen=True)
class Contender:
    """A method in a study. `identity` is its name and every setting that departs from it."""

    label: str
    method: methods.Method
    identity: str


def table(what: str, given: Mapping[Any, Any], keys: Iterable[str]) -> dict[str, Any]:
    """`given` with its keys in lower case, all of them among `keys`."""
    keys, tidy = list(keys), {}
    for written, value in given.items():
        key = str(written).strip().lower().replace("-", "_").replace(" ", "_")
        if key not in keys:
            hint = "".join(f" Did you mean {k!r}?" for k in get_close_matches(key, keys, n=1))
            raise ValueError(f"{what} has no key {written!r}.{hint} It takes {', '.join(keys)}.")
        if key in tidy:
            raise ValueError(f"{what} gives {key} twice, in two spellings. Keep one.")
        tidy[key] = value
    return tidy


def listed(name: str, given: Any) -> list[Any]:
    several = np.iterable(given) and not isinstance(given, str | Mapping)
    entries = list(given) if several and not languages.is_from_pyomo(given) else [given]
    if not entries:
        raise ValueError(f"{name} is empty. Give at least one.")
    return entries


def problem_entries(given: Any) -> list[Any]:
    everything = isinstance(given, str) and given.strip().lower() == "all"
    return listed("problems", problems.names() if everything else given)


def name_or_file(text: str) -> dict[str, Any]:
    text = text.strip()
    return {"file" if Path(text).suffix or Path(text).name != text else "name": text}


def subject(entry: Any, folder: Path) -> Subject:
    """`folder` is where a relative path starts."""
    if isinstance(entry, Subject):
        return entry
    if isinstance(entry := languages.as_problem(entry), Problem):
        return Subject(entry.name or "problem", entry)
    if isinstance(entry, str | os.PathLike):
        entry = name_or_file(os.fspath(entry))
    if not isinstance(entry, Mapping):
        raise TypeError(
            f"problems holds {entry!r}. Give a name, a file, a Problem, or a table with "
            "name and sizes."
        )
    keys = table("A problem", entry, ["name", "file", "label", "n", "m", "objectives"])
    label, objectives = _label(keys), keys.pop("objectives", None)
    is_read = isinstance(keys.get("file"), str | os.PathLike) and languages.is_model_file(
        Path(keys["file"])
    )
    if objectives is not None and not is_read:
        raise ValueError(f"Objectives can only be chosen in an {_MODEL_FILES} file.")
    if ("name" in keys) == ("file" in keys):
        raise ValueError(f"The problem {dict(entry)} needs either a name or a file.")
    if "name" in keys:
        known = problems.describe(keys.pop("name"))
        problem = problems.get(known.name, **keys)
        sizes = {key: int(keys[key]) for key in known.sizes if key in keys}
        label = label or _call(known.name, {key: str(size) for key, size in sizes.items()})
        # A default n may follow m, so it is read from the problem.
        whole = known.sizes | ({"n": len(problem.lower)} if "n" in known.sizes else {}) | sizes
        return Subject(label, problem, known.name, whole)
    file = keys.pop("file")
    if keys:
        raise ValueError(f"Only shipped problems take the size {min(keys)}. Set it in {file}.")
    if is_read:  # it is plain data, so nothing needs its file again
        problem = languages.read(folder / Path(file).expanduser(), objectives)
        chosen = "" if objectives is None else f"({', '.join(problem.objective_names or ())})"
        return Subject(label or f"{problem.name}{chosen}", problem)
    if not isinstance(file, str | os.PathLike) or Path(file).suffix.lower() != ".py":
        raise ValueError(
            f"A problem is a shipped one's name or a .py file, or an {_MODEL_FILES} file; "
            f"got {file!r}."
        )
    path = folder / Path(file).expanduser()
    problem = read_problem(path)
    return Subject(label or str(problem.name), problem, file=path)


def contender(entry: Any) -> Contender:
    label = None
    if isinstance(entry, Mapping):
        label, entry = _configured(entry)
    method = methods.resolve(entry.strip() if isinstance(entry, str) else entry)
    name = methods.name_of(method)
    identity = _call(name, _departures(method, methods.NAMED[name]))
    return Contender(label or identity, method, identity)


def _configured(entry: Mapping[Any, Any]) -> tuple[str | None, methods.Method]:
    name = _name(entry)
    if name is None:
        raise ValueError(f'The method {dict(entry)} needs a name, such as name = "auto".')
    base = methods.resolve(name)
    keys = table(f"The method {name}", entry, ["name", "label", *_settings(base)])
    label = _label(keys)
    del keys["name"]
    if keys.get("evolution") is False:  # TOML has no None
        keys["evolution"] = None
    elif isinstance(keys.get("evolution"), Mapping):
        keys["evolution"] = _evolution(keys["evolution"], getattr(base, "evolution", None))
    return label, replace(base, **keys)


def _evolution(entry: Mapping[Any, Any], base: Any) -> Any:
    if (name := _name(entry)) is not None:
        kind = type(methods.resolve(name))
        if not issubclass(kind, NSGA2 | MOEAD):
            raise ValueError(f'The name of an evolution is "nsga2" or "moead"; got {name!r}.')
        base = kind(population=base.population, generations=base.generations)
    keys = table("evolution", entry, ["name", *_settings(base)])
    keys.pop("name", None)
    return replace(base, **keys)


def _name(entry: Mapping[Any, Any]) -> Any:
    name = next((value for key, value in entry.items() if str(key).strip().lower() == "name"), None)
    return name.strip() if isinstance(name, str) else name


def _settings(method: Any) -> list[str]:
    return [setting.name for setting in fields(method)]


def _departures(method: Any, base: Any) -> dict[str, str]:
    found = {}
    for name in sorted(_settings(method)):
        value, usual = getattr(method, name), getattr(base, name)
        if is_dataclass(value):
            if type(value) is not type(usual):
                found[name] = type(value).__name__.lower()
                usual = type(value)(population=usual.population, generations=usual.generations)  # type: ignore[call-arg, misc]
            found |= {f"{name}.{key}": text for key, text in _departures(value, usual).items()}
        elif value != usual:
            found[name] = str(value).lower()
    return found


def tolerance(entry: Any) -> dict[str, Any]:
    """Keywords for `run`. A number is an rtol, and None or "default" leaves it to the method."""
    if entry is None or (isinstance(entry, str) and entry.strip().lower() == "default"):
        return {}
    if (pairs := labelled.items(entry)) and any(name in TOLERANCES for name, _ in pairs):
        entry = dict(pairs)
    given = table("A tolerance", entry, TOLERANCES) if isinstance(entry, Mapping) else None
    checked: dict[str, Any] = {}
    arrays = {}
    for key, value in ({"rtol": entry} if given is None else given).items():
        if isinstance(value, bool):
            raise TypeError(f"{key} must be a number; got {value!r}.")
        pairs = labelled.items(value) or []
        names = [name for name, _ in pairs if isinstance(name, str)]
        value = [number for _, number in pairs] if names else value
        array = checks.vector(key, value) if key == "xtol" else checks.tolerance(key, value)
        checked[key] = dict(zip(names, array.tolist(), strict=True)) if names else array.tolist()
        arrays[key] = array
    targets = [np.any(arrays[key]) for key in ("rtol", "atol") if key in checked]
    if (targets and not any(targets)) or not np.all(np.greater(arrays.get("xtol", 1), 0)):
        raise ValueError(f"A tolerance must be positive; got {entry!r}.")
    return {key: checked[key] for key in TOLERANCES if key in checked}


def _label(keys: dict[str, Any]) -> str | None:
    label = keys.pop("label", None)
    if label is not None and not isinstance(label, str):
        raise TypeError(f"label must be a string; got {label!r}.")
    return label


def _call(name: str, settings: dict[str, str]) -> str:
    inside = ", ".join(f"{key}={value}" for key, value in settings.items())
    return f"{name}({inside})" if inside else name
