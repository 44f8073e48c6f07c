"""Data that carries names of its own: dicts, Series, DataFrames, named tuples, record arrays.

It is read by name wherever its names are ours. It is read in order only if they do not object.
"""

import numbers
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pbbjax.files.spreadsheet import name_key
from pbbjax.modelling import checks


def items(given: Any) -> list[tuple[Any, Any]] | None:
    """The labels and values of one labelled row or the columns of a table; else None."""
    if hasattr(given, "dims") and hasattr(given, "to_pandas") and len(given.dims) in (1, 2):
        given = given.to_pandas()  # xarray
    if isinstance(given, Mapping) or (hasattr(given, "index") and hasattr(given, "items")):
        return list(given.items())
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        return list(zip(given._fields, given, strict=True))
    fields = getattr(getattr(given, "dtype", None), "names", None)
    for names in (fields, getattr(given, "column_names", None), getattr(given, "columns", None)):
        if names is not None:
            return [(name, given[name]) for name in names]
    return None


def matches(what: str, labels: Sequence[Any], names: Sequence[str]) -> dict[int, int]:
    """For each of `names` that is among `labels`, its place there. An exact spelling goes first."""
    if _are_numbered(names):
        from_one = [f"{name[0]}{i + 1}" for i, name in enumerate(names)]  # x1, x2 for our x0, x1
        names = from_one if {name_key(str(each)) for each in labels} == {*from_one} else names
    exact, loose, ours = dict[str, list[int]](), dict[str, list[int]](), set(names)
    for place, label in enumerate(labels):
        if isinstance(label, str) and label in ours:
            exact.setdefault(label, []).append(place)
        elif isinstance(label, str):
            loose.setdefault(name_key(label), []).append(place)
    found: dict[int, int] = {}
    for i, name in enumerate(names):
        places = exact.get(name) or loose.get(name_key(name), [])
        if len(places) > 1:
            both = " and ".join(repr(labels[place]) for place in places[:2])
            raise ValueError(f"{what} has {name!r} twice, as {both}. Keep one.")
        if places:
            found[i] = places[0]
    if len(set(found.values())) < len(found):
        raise ValueError(
            f"{what} has a name that fits several of {checks.listed(names)}. Spell it exactly."
        )
    return found


def require_order(what: str, labels: Sequence[Any], names: Sequence[str]) -> None:
    """Raises if `labels`, which are not all `names`, speak against reading in order."""
    if all(isinstance(label, numbers.Number) for label in labels):
        return
    found = matches(what, labels, names)
    fits = len(labels) == len(names)
    if _are_numbered(names):  # their x1 need not be ours, as in x1, x2, y
        fits &= list(found.values()) == sorted(found.values())
    elif fits := fits and all(i == place for i, place in found.items()):
        ours = [_words(name) for name in names]
        for place, theirs in enumerate(map(_words, labels)):  # such as "Height (mm)" for "height"
            alike = [bool(own and theirs) and (own <= theirs or theirs <= own) for own in ours]
            fits &= alike[place] or not any(alike)
    both = f"{what} is labelled {checks.listed(labels)}, but the names are {checks.listed(names)}"
    cure = "Use those names, or pass plain numbers in that order, as .to_numpy() gives them."
    if not fits:
        raise ValueError(f"{both}. {cure}")
    if not _are_numbered(names):
        warnings.warn(f"{both}, so it is read in order. {cure}", stacklevel=2)


def in_order(what: str, given: Any, names: Sequence[str]) -> Any:
    """One value for each of `names` if `given` is labelled, and otherwise `given`."""
    if (pairs := items(given)) is None:
        return given
    labels, values = [label for label, _ in pairs], [value for _, value in pairs]
    found = matches(what, labels, names)
    if len(found) == len(names) == len(labels):
        return [values[place] for place in found.values()]
    if isinstance(given, Mapping):  # its order need not mean anything
        raise ValueError(
            f"{what} has the keys {checks.listed(labels)}. Give a value for each of "
            f"{checks.listed(names)}, and no other."
        )
    require_order(what, labels, names)
    return values


def like(what: str, given: Any, other: Any) -> Any:
    """`given` in the order of `other` on each axis, if both are labelled: two ends of a range."""
    if not (hasattr(given, "axes") and hasattr(other, "axes") and hasattr(given, "take")):
        return given
    for axis, (own, theirs) in enumerate(zip(given.axes[::-1], other.axes[::-1], strict=False)):
        own, theirs = list(own), list(theirs)
        if own == theirs or not set(own) & set(theirs):
            continue
        if set(own) == set(theirs) and len(set(own)) == len(own) == len(theirs):
            given = given.take([own.index(label) for label in theirs], axis=given.ndim - 1 - axis)
        elif not all(isinstance(label, numbers.Number) for label in own):
            raise ValueError(
                f"{what} is labelled {checks.listed(own)}, but the other end "
                f"{checks.listed(theirs)}. Give both the same labels."
            )
    return given


def bounds(lower: Any, upper: Any, names: Sequence[str] | None) -> tuple[Any, Any]:
    """Both in the order of the variables' `names`, or without any in that of `lower`."""
    if names is None:
        return lower, like("upper", upper, lower)
    return in_order("lower", lower, names), in_order("upper", like("upper", upper, lower), names)


def within(given: Any, names: Sequence[str], signs: np.ndarray) -> np.ndarray:
    """The largest value `(m,)` of each minimised objective, which is inf if it has no limit."""
    limits = np.full(len(names), np.inf)
    if given is None:
        return limits
    if not isinstance(given, Mapping) and (pairs := items(given)) is not None:
        found = matches("within", [label for label, _ in pairs], names)
        if len(found) == len(pairs):
            given = {i: pairs[place][1] for i, place in found.items()}
    if not isinstance(given, Mapping):
        listed = list(in_order("within", given, names)) if np.iterable(given) else [given]
        if len(listed) != len(names) or (isinstance(given, set | frozenset) and len(names) > 1):
            raise ValueError(
                f"within must hold one limit or None for each objective ({', '.join(names)}), or "
                f"be a dict such as {{{names[0]!r}: 1.5}}; got {given!r}."
            )
        given = dict(enumerate(listed))
    for key, value in given.items():
        i = checks.place("within", key, names)
        limit = checks.floats(f"within's limit on {names[i]}", np.inf if value is None else value)
        if limit.ndim:
            raise ValueError(f"within's limit on {names[i]} must be one number; got {value!r}.")
        if value is not None and limit * signs[i] == -np.inf:
            raise ValueError(f"No {names[i]} is as good as {value}. For no limit write None.")
        limits[i] = limits[i] if value is None else min(limits[i], limit * signs[i])
    return limits


def _are_numbered(names: Sequence[str]) -> bool:
    """Whether they are x0, x1, ... or f0, f1, ..., which stand in where the user gave none."""
    return any(all(name == f"{letter}{i}" for i, name in enumerate(names)) for letter in "xf")


def _words(label: Any) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", name_key(str(label))))
