"""The `within` of `best` and `refine`: limits on the columns of a result."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pbbjax.modelling import checks, labelled, layout
from pbbjax.results import wording
from pbbjax.results.columns import Column, columns, slots
from pbbjax.results.contents import Contents


class Wish(NamedTuple):
    """What one column must meet. For labels, the ends are the first and last of `allowed`."""

    column: Column
    lower: float
    upper: float
    allowed: tuple[int, ...] | None = None  # the indices of some labels

    def holds(self) -> np.ndarray:
        """`(N,)`: in which rows."""
        values = self.column.numbers
        if self.allowed is not None:
            return np.isin(values, self.allowed)
        return (self.lower <= values) & (values <= self.upper)

    def __str__(self) -> str:
        if self.allowed is None or self.column.labels is None:
            return f"{self.column.name} {wording.between(self.lower, self.upper)}"
        labels = [repr(self.column.labels[i]) for i in self.allowed]
        return f"{self.column.name} {' or '.join(labels)}"


def wishes(result: Contents, given: Any) -> list[Wish]:
    """One for each column that is limited. A name that two columns have is the objective's."""
    names, signs = result.objective_names, np.where(result.maximize, -1.0, 1.0)
    objectives = [Column(names[i], "objective", f, f, place=i) for i, f in enumerate(result.F.T)]
    table = cache(lambda: columns(result, constraints=True, widest=np.inf))
    whole = [entry.whole for entry in layout.entries(slots(result))]
    found: list[Wish] = []
    if isinstance(given, Mapping):
        plain = {}
        for key, value in given.items():
            if isinstance(key, str) and key not in names:
                for column in _named(table(), key):
                    is_whole = column.role == "variable" and whole[column.place]
                    found += [] if value is None else [_wish(column, value, is_whole)]
            elif _is_pair(value):
                found.append(_wish(objectives[checks.place("within", key, names)], value, False))
            else:
                plain[key] = value
        given = plain
    limits = labelled.within(given, names, signs)
    return [
        Wish(column, *sorted([sign * limit, -sign * np.inf]))
        for column, sign, limit in zip(objectives, signs, limits, strict=True)
        if limit < np.inf
    ] + found


def _named(table: list[Column], name: str) -> list[Column]:
    """One column, or all the entries of an array."""
    found = [each for each in table if each.name == name]
    found = found or [each for each in table if each.name.startswith(f"{name}[")]
    if not found:
        known = dict.fromkeys(each.name.partition("[")[0] for each in table)
        raise ValueError(
            f"within names no objective, variable, output or constraint: {name!r}. "
            + checks.suggestion(name, known)
        )
    return [each for each in found if each.role == found[0].role]


def _wish(column: Column, given: Any, is_whole: bool) -> Wish:
    what = f"within's limit on {column.name}"
    if column.labels is not None:
        allowed = _allowed(what, layout.Options(column.labels), given)
        return Wish(column, allowed[0], allowed[-1], allowed)
    if _is_pair(given):
        return Wish(column, *_ends(what, given))
    if is_whole and (value := checks.floats(what, given)).ndim == 0:
        return Wish(column, float(value), float(value))
    raise ValueError(
        f"{what} must be a pair (low, high), with None for an end that is free; got {given!r}. "
        "Only an objective has a better side."
    )


def _allowed(what: str, options: layout.Options, given: Any) -> tuple[int, ...]:
    """Among labels that are all numbers, a tuple of two is a range."""
    labels = options.labels
    if type(given) is tuple and len(given) == 2 and len(options.numbers) == len(labels):
        low, high = _ends(what, given)
        found = {i for i, label in enumerate(labels) if low <= float(label) <= high}
    elif isinstance(given, str) or not np.iterable(given) or _is_label(given, options):
        found = {options.index(what, given)}
    else:
        found = {options.index(what, each) for each in given}
    if not found:
        raise ValueError(f"{what} is {given!r}, which leaves none of {checks.listed(labels)}.")
    return tuple(sorted(found))


def _is_label(given: Any, options: layout.Options) -> bool:
    """An option that is itself a tuple is labelled by its text."""
    return isinstance(given, tuple) and str(given) in options.labels


def _is_pair(given: Any) -> bool:
    is_row = isinstance(given, tuple | list) or getattr(given, "ndim", 0) == 1
    return is_row and len(given) == 2


def _ends(what: str, given: Any) -> tuple[float, float]:
    free = (-np.inf, np.inf)
    ends = [end if own is None else own for own, end in zip(given, free, strict=True)]
    low, high = checks.vector(what, ends).tolist()
    if low > high or low == np.inf or high == -np.inf:
        raise ValueError(f"{what} is {given!r}, and no value lies in that. Are the ends swapped?")
    return low, high
