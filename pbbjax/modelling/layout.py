"""What the entries of the flat vector x mean. This is plain data, which a saved result keeps."""

import bisect
import math
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pbbjax.modelling import checks

Label = str | bool | int | float
_DESCRIBED = 12  # entries of a point, in a message


class Slot(NamedTuple):
    """One variable, which takes as many entries of x as its shape has, in C order."""

    name: str
    shape: tuple[int, ...] = ()
    whole: bool = False
    labels: tuple[Label, ...] | None = None  # of a choice, whose index x holds

    def shown(self, values: np.ndarray) -> np.ndarray:
        """Entries of x as floats, ints or labels."""
        if not self.whole:
            return np.array(values)
        index = np.round(values).astype(int)
        if self.labels is None:
            return np.asarray(index)
        alike = len(set(map(type, self.labels))) == 1 and not isinstance(self.labels[0], str)
        table = np.array(self.labels, None if alike else object)
        return np.asarray(table[index], table.dtype)


def indexed(name: str, shape: tuple[int, ...]) -> list[str]:
    """`name`, or `name[0,0]`, `name[0,1]`, ... for the elements of an array."""
    return [f"{name}[{','.join(map(str, i))}]" for i in np.ndindex(shape)] if shape else [name]


def entries(slots: Sequence[Slot]) -> list[Slot]:
    """A slot without a shape for each entry of x."""
    if not any(slot.shape for slot in slots):
        return list(slots)
    return [s._replace(name=name, shape=()) for s in slots for name in indexed(s.name, s.shape)]


def design(slots: Sequence[Slot], x: np.ndarray) -> dict[str, Any]:
    parts = np.split(x, np.cumsum([math.prod(slot.shape) for slot in slots])[:-1])
    shown = (slot.shown(part) for slot, part in zip(slots, parts, strict=True))
    return {
        slot.name: values.reshape(slot.shape) if slot.shape else values.tolist()[0]
        for slot, values in zip(slots, shown, strict=True)
    }


class Options:
    """Finds a choice's labels, in a time that does not grow with their number."""

    def __init__(self, labels: Sequence[Label]) -> None:
        self.labels, self._places = labels, {label: i for i, label in enumerate(labels)}
        self.numbers = sorted(label for label in labels if not isinstance(label, str))

    def index(self, name: str, value: Any) -> int:
        """The place of `value`. A number may have lost its last digits."""
        value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        own = value if isinstance(value, Label) else getattr(value, "__name__", None) or str(value)
        if own in self._places:
            return self._places[own]
        if isinstance(value, numbers.Real):
            near = bisect.bisect(self.numbers, float(value))
            around = self.numbers[max(near - 2, 0) : near + 2]
            close = [each for each in around if math.isclose(each, value, rel_tol=1e-7)]
            if len(close) == 1:
                return self._places[close[0]]
        hint = checks.suggestion(str(own), map(str, self.labels))
        raise ValueError(f"{name} is {value!r}, which is not one of its options. {hint}")


def options(slots: Sequence[Slot]) -> dict[str, Options]:
    """Of each choice, under its own name and under those of its entries."""
    found: dict[str, Options] = {}
    for slot in slots:
        if slot.labels is not None:
            names = [slot.name, *indexed(slot.name, slot.shape)]
            found |= dict.fromkeys(names, Options(slot.labels))
    return found


def describe(slots: Sequence[Slot], x: np.ndarray) -> str:
    """A point for a message: `length = 1.5, metal = 'steel'`."""
    values = design(entries(slots)[:_DESCRIBED], x[:_DESCRIBED])
    parts = (f"{k} = {v:.6g}" if type(v) is float else f"{k} = {v!r}" for k, v in values.items())
    return ", ".join(parts) + ", ..." * (len(x) > _DESCRIBED)
