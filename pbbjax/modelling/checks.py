"""Turns what users type into arrays and numbers, or says what to type instead."""

import difflib
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

_LISTED = 8  # names in a message


def floats(name: str, value: Any) -> np.ndarray:
    """A float64 copy of `value`, which must be real numbers without NaN."""
    try:
        given = np.asarray(value)
        if given.dtype.kind not in "biufO":
            raise TypeError
        array = given.astype(np.float64)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a number or a list of numbers; got {value!r}.") from None
    if np.isnan(array).any():
        raise ValueError(f"{name} holds NaN or None: {value!r}. Give a number for every entry.")
    return array


def vector(name: str, value: Any) -> np.ndarray:
    """As `floats`, for a scalar or a flat list."""
    array = floats(name, value)
    if array.ndim > 1:
        raise ValueError(f"{name} must be a number or a flat list; got shape {array.shape}.")
    return array


def one_each(name: str, value: np.ndarray, count: int, thing: str) -> np.ndarray:
    """`value` with one entry per `thing`, from a scalar or a vector of that length."""
    if value.ndim and len(value) != count:
        raise ValueError(
            f"{name} has {len(value)} entries for {count} {thing}{'s' * (count != 1)}. "
            f"Give one value, or one per {thing}."
        )
    return np.broadcast_to(value, (count,)).copy()


def tolerance(name: str, value: Any) -> np.ndarray:
    """A finite, non-negative scalar or vector."""
    array = vector(name, value)
    if not (np.isfinite(array) & (array >= 0)).all():
        raise ValueError(f"{name} must be finite and not negative; got {value!r}.")
    return array


def whole_number(name: str, value: Any, least: int) -> int:
    """An integer of at least `least`. Floats such as 1e6 pass."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or float(value) % 1 != 0:
        raise TypeError(f"{name} must be a whole number; got {value!r}.")
    if float(value) < least:
        raise ValueError(f"{name} must be at least {least}; got {value!r}.")
    return int(value)  # type: ignore[call-overload]


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, and lists them all."""
    choices = list(choices)
    close = difflib.get_close_matches(word.lower(), choices, n=1)
    return (
        "".join(f"Did you mean {near!r}? " for near in close) + f"Choose from {', '.join(choices)}."
    )


def listed(names: Sequence[Any]) -> str:
    return ", ".join(map(str, names[:_LISTED])) + ", ..." * (len(names) > _LISTED)


def place(name: str, given: Any, names: Sequence[str]) -> int:
    """The index of the objective that is given by its name or index."""
    if isinstance(given, str):
        if given not in names:
            raise ValueError(f"{name} names no objective: {given!r}. {suggestion(given, names)}")
        return names.index(given)
    if isinstance(given, bool) or not isinstance(given, numbers.Integral):
        raise TypeError(f"{name} takes an objective's name or index; got {given!r}.")
    if not -len(names) <= int(given) < len(names):
        raise ValueError(f"{name} is {given}, but the objectives run from 0 to {len(names) - 1}.")
    return int(given) % len(names)
