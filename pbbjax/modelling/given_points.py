"""Points in any of the forms that users have them in."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pbbjax.modelling import checks, labelled, layout
from pbbjax.modelling.layout import Slot


def flat(name: str, slots: Sequence[Slot], given: Any) -> np.ndarray:
    """An array `(..., n)` from an array, a design, a list of them, a table or a CSV's path."""
    if isinstance(given, str | os.PathLike):
        from pbbjax.modelling import point_files

        return point_files.read(Path(given).expanduser(), slots).X
    return _Reader(slots).points(name, given)


class _Reader:
    def __init__(self, slots: Sequence[Slot]) -> None:
        self._slots, self._entries = slots, layout.entries(slots)
        self._options = layout.options(slots)

    def points(self, name: str, given: Any) -> np.ndarray:
        if (pairs := labelled.items(given)) is not None:
            return self._labelled(name, given, pairs)
        mixed = isinstance(given, np.ndarray) and given.ndim == 1 and given.dtype == object
        if (mixed or isinstance(given, list | tuple)) and _holds_labels(given):
            rows = [self.points(f"{name}[{i}]", each) for i, each in enumerate(given)]
            return checks.floats(name, rows)
        return checks.floats(name, given)

    def _labelled(self, name: str, given: Any, pairs: list[tuple[Any, Any]]) -> np.ndarray:
        labels, values = [label for label, _ in pairs], [value for _, value in pairs]
        records = getattr(getattr(given, "dtype", None), "names", None) is not None
        table = np.ndim(given) > 0 if records else len(getattr(given, "shape", ())) == 2
        for slots in (self._slots, self._entries):
            found = labelled.matches(name, labels, [slot.name for slot in slots])
            if len(found) == len(slots):
                own = [values[place] for place in found.values()]
                if not table:
                    return self._design(name, slots, own)
                rows = enumerate(zip(*map(np.asarray, own), strict=True))
                designs = [self._design(f"{name}[{i}]", slots, row) for i, row in rows]
                return np.reshape(designs, (-1, len(self._entries)))
        names = [entry.name for entry in self._entries]
        if table and labelled.matches(name, list(getattr(given, "index", ())), names):
            raise ValueError(f"{name} has the variables in its rows. Transpose it with .T.")
        if isinstance(given, Mapping) or (table and self._options):  # a table holds no indices
            found = labelled.matches(name, labels, [slot.name for slot in self._slots])
            missing = next(slot.name for i, slot in enumerate(self._slots) if i not in found)
            raise ValueError(
                f"{name} has no {missing!r}, only {checks.listed(labels)}. "
                "Give a value for every variable."
            )
        labelled.require_order(name, labels, names)
        return checks.floats(name, given)

    def _design(self, what: str, slots: Sequence[Slot], values: Sequence[Any]) -> np.ndarray:
        """The inverse of `layout.design`."""
        parts = []
        for slot, value in zip(slots, values, strict=True):
            name = f"{what}[{slot.name!r}]"
            if slot.labels is None:
                part = checks.floats(name, value)
            elif slot.shape:
                options, part = self._options[slot.name], np.array(value, object)
                part = np.reshape([options.index(name, each) for each in part.flat], part.shape)
            else:
                part = np.array(self._options[slot.name].index(name, value))
            if part.shape != slot.shape:
                raise ValueError(f"{name} has shape {part.shape}; give it the shape {slot.shape}.")
            parts.append(part.ravel())
        return np.concatenate(parts, dtype=float)


def _holds_labels(given: Any) -> bool:
    """Whether anything in some nested lists is labelled."""
    return any(
        _holds_labels(each) if type(each) in (list, tuple) else labelled.items(each) is not None
        for each in given
        if type(each) not in (int, float)
    )
