"""The ways in. A reader is imported only when it is needed."""

import importlib
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pbbjax.languages import source
from pbbjax.modelling import from_pymoo
from pbbjax.modelling.problem import Problem

_READERS = {".nl": "nl", ".mps": "mps", ".mop": "mps", ".lp": "lp"}


def read(path: str | os.PathLike[str], objectives: Sequence[str] | str | None = None) -> Problem:
    """The model in a solver's file.

    Args:
        path: An `.nl`, `.mps`, `.mop` or `.lp` file, which may be gzipped. An `.nl` file takes its
            names from the `.col` and `.row` files beside it.
        objectives: The names of the rows to optimise. By default they are all the objectives of
            the file. A constraint that is named here is minimised, and stays a constraint too.

    Raises:
        ValueError: With the line and the cause, if the file is damaged, can be read in two ways,
            or holds something that is not supported.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"read takes the path of a file; got {path!r}.")
    file, chosen = Path(path).expanduser(), _names(objectives)
    if not is_model_file(file):
        raise ValueError(
            f"{file} is not named as an .nl, .mps, .mop or .lp file, with or without .gz. The "
            "ending says which format it has."
        )
    plain = source.unzipped(file)
    reader = importlib.import_module(f"pbbjax.languages.{_READERS[plain.suffix.lower()]}")
    try:
        model = reader.parse(file)
        problem = model.problem(plain.stem, chosen)
    except source.Fault as fault:
        raise ValueError(f"{file}, {fault}") from None
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    for doubt in model.doubts:
        warnings.warn(f"{file}, {doubt}", stacklevel=2)
    return problem


def is_model_file(path: Path) -> bool:
    return source.unzipped(path).suffix.lower() in _READERS


def as_problem(given: Any) -> Any:
    """A `Problem` for a model of Pyomo's or pymoo's. Anything else comes back as it is."""
    if not is_from_pyomo(given):
        return from_pymoo.converted(given)
    from pbbjax.languages import from_pyomo

    return from_pyomo.parse(given).problem(None if given.name == "unknown" else given.name)


def is_from_pyomo(given: Any) -> bool:
    return any(str(kind.__module__).startswith("pyomo.") for kind in type(given).__mro__)


def _names(given: Any) -> list[str] | None:
    if given is None:
        return None
    several = hasattr(given, "__iter__") and not isinstance(given, str | set | frozenset)
    names = list(given) if several else [given]
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"objectives must list names of rows, such as ['cost']; got {given!r}.")
    if not names or len(set(names)) < len(names):
        raise ValueError(f"objectives must name one row or more, each once; got {given!r}.")
    return names
