"""A result in the user's terms: its columns under their names, and a row as a design."""

import math
import numbers
from typing import Any, Literal, NamedTuple

import numpy as np

from pbbjax import languages
from pbbjax.modelling import layout
from pbbjax.modelling.layout import Label, Slot
from pbbjax.results.contents import Contents

_WIDEST = 100  # entries of an output. A longer one, such as a time series, is in no table


class Column(NamedTuple):
    name: str  # no other column has it: a repeat gets a number, as in `mass`, `mass_2`
    role: Literal["variable", "objective", "output", "constraint"]
    numbers: np.ndarray  # (N,) as in X, F or G, so a choice is its index
    shown: np.ndarray  # (N,) floats, ints, or a choice's labels
    labels: tuple[Label, ...] | None = None  # of a choice or a text, by index
    active: np.ndarray | None = None  # (N,), of a constraint
    place: int = 0  # its column in X, F or G, or its place among the entries of its output
    output: str | None = None


def columns(result: Contents, constraints: bool = False, widest: float = _WIDEST) -> list[Column]:
    """The variables, objectives and outputs, and the `constraints` if they are wanted and known."""
    entries = zip(result.variable_names, layout.entries(slots(result)), result.X.T, strict=True)
    found = [Column(name, "variable", x, slot.shown(x), slot.labels) for name, slot, x in entries]
    objectives = zip(result.objective_names, result.F.T, strict=True)
    found = _numbered(found) + _numbered(
        [Column(name, "objective", f, f) for name, f in objectives]
    )
    limited = []
    if constraints and result.G is not None and result.active is not None:
        triples = zip(result.constraint_names, result.G.T, result.active.T, strict=True)
        limited = [Column(name, "constraint", g, g, None, active) for name, g, active in triples]
    values = {column.name: column.numbers for column in limited}
    found += [each for each in _outputs(result, widest) if not _repeats(each, values)]
    found += _numbered(limited)
    names = _unique([column.name for column in found])
    return [column._replace(name=name) for column, name in zip(found, names, strict=True)]


def slots(result: Contents) -> tuple[Slot, ...]:
    return result._slots or tuple(map(Slot, result.variable_names))


def design(result: Contents, row: Any) -> dict[str, Any]:
    """See `Result.design`."""
    return layout.design(slots(result), result.X[checked_row(result, row, "design")])


def assign(result: Contents, model: Any, row: Any) -> None:
    """See `Result.assign`."""
    if not languages.is_from_pyomo(model):
        raise TypeError(f"assign takes a Pyomo model and then a row; got {model!r}.")
    from pbbjax.languages import from_pyomo

    values = layout.design(
        layout.entries(slots(result)), result.X[checked_row(result, row, "assign")]
    )
    from_pyomo.assign(model, values)


def checked_row(result: Contents, row: Any, caller: str) -> int:
    """Counted from 0."""
    if isinstance(row, bool) or not isinstance(row, numbers.Integral):
        raise TypeError(f"{caller} takes one row, such as result.knee(); got {row!r}.")
    if not -len(result.X) <= int(row) < len(result.X):
        raise ValueError(f"There is no row {row}: the result has {len(result.X)} points.")
    return int(row) % len(result.X)


def _numbered(some: list[Column]) -> list[Column]:
    return [column._replace(place=place) for place, column in enumerate(some)]


def _outputs(result: Contents, widest: float) -> list[Column]:
    found = []
    for output, array in result.outputs.items():
        if (width := math.prod(array.shape[1:])) > widest:
            continue
        names, own = layout.indexed(output, array.shape[1:]), []
        for name, shown in zip(names, array.reshape(len(array), width).T, strict=True):
            if shown.dtype.kind == "U":
                labels, index = np.unique(shown, return_inverse=True)
                own.append(Column(name, "output", 1.0 * index, shown, tuple(labels.tolist())))
            else:
                own.append(Column(name, "output", shown, shown))
        found += [column._replace(output=output) for column in _numbered(own)]
    return found


def _repeats(output: Column, constraints: dict[str, np.ndarray]) -> bool:
    """Whether a constraint of the same name shows these very values."""
    values = constraints.get(output.name)
    return values is not None and np.allclose(output.numbers, values, rtol=1e-9, atol=0)


def _unique(given: list[str]) -> list[str]:
    written, names = set(given), dict[str, None]()
    for name in given:
        unique, count = name, 1
        while unique in names or (count > 1 and unique in written):
            count += 1
            unique = f"{name}_{count}"
        names[unique] = None
    return list(names)
