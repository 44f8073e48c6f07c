"""A part of the variables' box. Every entry of x keeps its place and its meaning."""

import copy
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pbbjax.modelling import checks, layout
from pbbjax.modelling import variables as kinds
from pbbjax.modelling.constraint import Constraint
from pbbjax.modelling.layout import Slot


def fixed(
    slots: Sequence[Slot], lower: np.ndarray, upper: np.ndarray, values: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The bounds, with both ends at the `values` of some variables or entries of arrays."""
    if not hasattr(values, "items"):
        raise TypeError(f"fix takes a dict such as {{{slots[0].name!r}: 1}}; got {values!r}.")
    entries, options = layout.entries(slots), layout.options(slots)
    places = {entry.name: j for j, entry in enumerate(entries)}
    by_name = {slot.name: slot for slot in (*entries, *slots)}
    low, high = lower.copy(), upper.copy()
    for name, given in values.items():
        if name not in by_name:
            hint = checks.suggestion(str(name), (slot.name for slot in slots))
            raise ValueError(f"fix names no variable: {name!r}. {hint}")
        slot, what = by_name[name], f"fix's value of {name!r}"
        if slot.labels is None:
            x = checks.floats(what, given)
        elif slot.shape:
            labels = np.array(given, object)
            x = np.reshape([options[name].index(what, each) for each in labels.flat], labels.shape)
        else:
            x = np.array(options[name].index(what, given))
        if x.ndim and x.shape != slot.shape:
            raise ValueError(f"{what} has shape {x.shape}; give one value or shape {slot.shape}.")
        own, x = [places[each] for each in layout.indexed(name, slot.shape)], x.ravel()
        if slot.whole and (x != np.round(x)).any():
            raise ValueError(f"{what} must be a whole number; got {given!r}.")
        if not ((lower[own] <= x) & (x <= upper[own]) & np.isfinite(x)).all():
            raise ValueError(
                f"{what} is {given!r}, which its bounds do not allow. Fix it in a problem with "
                "wider ones."
            )
        low[own] = high[own] = x
    return low, high


def variables(
    given: Mapping[str, kinds.Variable], lower: np.ndarray, upper: np.ndarray
) -> dict[str, kinds.Variable]:
    """With these flat bounds. A `Choice` keeps all its options, and so their indices."""
    lows, highs, found = kinds.split(given, lower), kinds.split(given, upper), dict(given)
    for name, variable in given.items():
        ends = np.array(lows[name]), np.array(highs[name])
        if np.array_equal(ends, variable.ends):
            continue
        if isinstance(variable, kinds.Choice):
            found[name] = copy.copy(variable)
            vars(found[name])["_ends"] = ends
        else:
            found[name] = type(variable)(*ends)
    return found


def among(j: int, allowed: Sequence[int], name: str) -> Constraint:
    """Keeps the whole number `x[j]` out of the gaps between the rising values `allowed`."""
    gaps = [(a, b) for a, b in itertools.pairwise(allowed) if b > a + 1]
    return Constraint(_Depth(j, gaps), upper=0.5, name=name)


class _Depth:
    """How far `x[j]` is inside any of some gaps."""

    takes_flat_x = True

    def __init__(self, j: int, gaps: list[tuple[int, int]]) -> None:
        self.j, self.gaps = j, gaps

    def __call__(self, x: Any, *_: Any) -> Any:
        index, total = x[self.j], 0.0
        for a, b in self.gaps:
            depth = (b - a) / 2 - abs(index - (a + b) / 2)
            total = total + (depth + abs(depth)) / 2  # arithmetic that NumPy and JAX both take
        return total
