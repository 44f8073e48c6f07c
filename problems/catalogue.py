"""Looking problems up by name."""

import difflib
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from pbbjax.modelling.problem import MAX_VARIABLES, Problem

from . import classic, constrained, dtlz, machines, paper, structures, surfaces, zdt
from .entry import Entry

_ENTRIES = {
    name: entry
    for family in (paper, zdt, dtlz, classic, constrained, structures, machines, surfaces)
    for name, entry in vars(family).items()
    if isinstance(entry, Entry)
}


@dataclass(frozen=True)
class Description:
    """What a shipped problem is. `sizes` maps each size keyword of `get` to its default."""

    name: str
    summary: str
    source: str
    sizes: dict[str, int]


def names() -> list[str]:
    """The names of all shipped problems, in alphabetical order."""
    return sorted(_ENTRIES)


def get(name: str, **size: int) -> Problem:
    """The problem called `name`, in any letter case.

    Scalable problems take `n` (variables), and some `m` (objectives): `get("dtlz2", n=7, m=3)`.
    """
    name = _known(name)
    return _ENTRIES[name].build(**_sizes(name, size)).replace(name=name)


def describe(name: str) -> Description:
    """The problem's name, summary, source and size parameters with their defaults."""
    name = _known(name)
    return Description(name, _ENTRIES[name].summary, _ENTRIES[name].source, _sizes(name, {}))


def front(name: str, points: int = 500, **size: int) -> np.ndarray | None:
    """Points `(points, m)` of the exact Pareto front, or `None` where no closed form is shipped.

    The values have the problem's own signs, as a result's `F` does.
    """
    name = _known(name)
    sizes, formula = _sizes(name, size), _ENTRIES[name].front
    points = _whole("points", points, 2, 10**7)
    return None if formula is None else formula(points, **sizes)


def _known(name: str) -> str:
    if not isinstance(name, str):
        raise TypeError(f"A problem's name is a string, such as 'tanaka'; got {name!r}.")
    key = name.strip().lower().replace("-", "_")
    if key in _ENTRIES:
        return key
    close = difflib.get_close_matches(key, names())
    hint = f" Did you mean {' or '.join(map(repr, close))}?" if close else ""
    raise ValueError(f"No problem is called {name!r}.{hint} pbbjax.problems.names() lists them.")


def _sizes(name: str, given: dict[str, int]) -> dict[str, int]:
    """Every size parameter of the problem, checked, with defaults filled in."""
    declared = _ENTRIES[name].sizes
    if unknown := sorted(given.keys() - declared.keys()):
        cure = f"It takes {' and '.join(declared)}" if declared else "Its size is fixed"
        raise TypeError(f"{name} has no size parameter {unknown[0]!r}. {cure}.")
    sizes: dict[str, int] = {}
    for key, size in declared.items():
        base = sizes[size.above] if size.above else 0
        label = f"{key} of {name}" + (f" with {size.above}={base}" if size.above else "")
        value = given.get(key, base + size.default)
        sizes[key] = _whole(label, value, base + size.least, MAX_VARIABLES)
    return sizes


def _whole(label: str, value: object, least: int, most: int) -> int:
    message = f"{label} must be an integer from {least} to {most}; got {value!r}."
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(message)
    if not least <= int(value) <= most:
        raise ValueError(message)
    return int(value)
