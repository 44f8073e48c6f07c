"""Makes the values that the walker holds fit for code that is not walked."""

import contextlib
from collections import deque
from collections.abc import Callable
from copy import copy as shallow_copy
from operator import is_
from typing import Any

import numpy as np

from pbbjax.frontends import containers, journal, refusals
from pbbjax.frontends.arrays.cells import is_cells
from pbbjax.frontends.arrays.conversion import cells_in, holds_cells, wrapped
from pbbjax.frontends.merging import ABSENT, Either, Key, Text, View
from pbbjax.frontends.refusals import Undecided, Untraceable
from pbbjax.frontends.trace import Trace

ATOMS = frozenset([type(None), bool, int, float, complex, str, np.float64, np.int64, np.bool_])


def seen(trace: Trace, value: Any) -> Any:
    """A real array that has a shadow is read there."""
    if type(value) is not np.ndarray or not trace.memory.watched:
        return value
    nodes = trace.memory.shadow(value)
    return value if nodes is None else trace.kind(trace, nodes, value.dtype)


def _shadowed(trace: Trace, array: np.ndarray) -> Any:
    """A stand-in that is the same array."""
    nodes: Any = trace.memory.shadow(array, make=True)
    trace.paths.met(journal.owner(nodes), like=journal.owner(array))
    return trace.kind(trace, nodes, array.dtype)


def to_write_to(trace: Trace, array: np.ndarray, is_unknown: bool) -> Any:
    """A real array, or its shadow if the write is conditional or its value `is_unknown`."""
    if array.dtype != object and (is_unknown or trace.paths.is_conditional):
        return _shadowed(trace, array)
    if is_cells(cells := seen(trace, array)):
        return cells
    trace.memory.will_change(array)
    trace.paths.touch(journal.owner(array))
    return array


def is_users_object(value: Any) -> bool:
    kind = type(value)
    is_record = kind.__name__ == "SimpleNamespace"
    return (is_record or not refusals.is_library(kind.__module__)) and hasattr(value, "__dict__")


class Settler:
    """A list or dict that must change is copied. What the code writes to the copy is written back.

    Attributes:
        unknown: The stand-ins that were met.
        is_lenient: Whether an `Either` or a `Text` may stay, and is only counted in `others`.
    """

    def __init__(
        self, trace: Trace, convert: Callable[[Any], Any] | None = None, is_lenient: bool = False
    ) -> None:
        """`convert` gets each stand-in that remains."""
        self._trace, self._is_lenient = trace, is_lenient
        self._convert: Any = convert
        self.unknown: list[Any] = []
        self.others = 0
        self._copies: list[tuple[Any, Any, Any]] = []
        self._met: dict[int, Any] = {}

    def __call__(self, value: Any) -> Any:
        kind = type(value)
        if kind in ATOMS:
            return value
        if kind is np.ndarray:
            value = seen(self._trace, value)
        if is_cells(value):
            return self._cells(value)
        if kind is Either:
            return self._option(value)
        if kind is Text:
            return self._text(value)
        if kind is View:
            return getattr(self(value.target), value.name)()
        if id(value) not in self._met:
            self._met[id(value)] = value
            self._met[id(value)] = self._composite(value)
        return self._met[id(value)]

    def write_back(self) -> None:
        for original, copy, before in self._copies:
            after = journal.content(copy)
            pairs = (before.values(), after.values()) if isinstance(copy, dict) else (before, after)
            if len(before) != len(after) or not all(map(is_, *pairs)):
                self._trace.paths.touch(original)
                journal.fill(original, after)

    def _cells(self, cells: Any) -> Any:
        facts = self._trace.facts
        if cells.is_scalar and facts.trail and facts.value(cells.node) is not None:
            signal = self._trace.signal
            try:
                return cells.known()
            except (Undecided, Untraceable):  # its type is open
                self._trace.signal = signal
        self.unknown.append(cells)
        return cells if self._convert is None else self._convert(cells)

    def _option(self, either: Either) -> Any:
        if self._is_lenient and self._trace.facts.value(either.index) is None:
            self.others += 1
            return either
        place = int(self._trace.value(either.index, MANY, is_index=True)) - either.first
        if not 0 <= place < len(either.options):
            raise self._trace.paths.throw(IndexError("no such option"))  # no point comes this way
        return self(either.options[place])

    def _text(self, text: Text) -> Any:
        if self._is_lenient:
            self.others += 1
            return text
        args, options = Settler(self._trace, _for_text)((text.args, text.options))
        return text.write(*args, **options)

    def _composite(self, value: Any) -> Any:
        if isinstance(value, dict):
            if not self._is_lenient:
                self._trace.merger.require_order(value)
                if self._trace.merger.has_keys and Key in map(type, value):
                    raise Untraceable(*refusals.NUMBER)
            return self._rebuilt(value, list(value.values()))
        if isinstance(value, list | tuple | deque):
            return self._rebuilt(value, value)
        if type(value) is np.ndarray and value.dtype == object:
            return self._rebuilt(value, list(value.flat))
        if type(value) is slice:
            return slice(*map(self, (value.start, value.stop, value.step)))
        if containers.is_pandas(value):
            self.unknown += cells_in(value)
            if self._convert and holds_cells(value):
                return value.map(lambda x: self._convert(x) if is_cells(x) else x).infer_objects()
        elif is_users_object(value) and not isinstance(value, type):
            self._attributes(value)
        return value

    def _rebuilt(self, value: Any, old: Any) -> Any:
        if ATOMS.issuperset(map(type, old)):
            return value
        new = list(map(self, old))
        if all(map(is_, old, new)):
            return value
        if isinstance(value, tuple):
            return tuple.__new__(type(value), new)
        copy = value.copy() if type(value) is np.ndarray else shallow_copy(value)
        if isinstance(value, dict):
            journal.fill(copy, {k: x for k, x in zip(value, new, strict=True) if x is not ABSENT})
        else:
            journal.fill(copy, [x for x in new if x is not ABSENT])
        self._copies.append((value, copy, journal.content(copy)))
        return copy

    def _attributes(self, target: Any) -> None:
        """An object keeps its identity, and so its stand-ins."""
        inner = Settler(self._trace, None, self._is_lenient)
        inner._met, inner.unknown, attributes = self._met, self.unknown, vars(target)
        for name, old in list(attributes.items()):
            if (new := inner(old)) is not old and not is_cells(old):
                self._trace.paths.touch(target)
                attributes[name] = new
                if new is ABSENT:
                    del attributes[name]
        self.others += inner.others
        self._copies += inner._copies


MANY = (
    "hands a library an object that may be one of too many, depending on x",
    "Go through its items in a `for` loop, or keep the same length on every path.",
)


def _for_text(cells: Any) -> Any:
    return cells.known(refusals.TEXT)


def if_known(cells: Any) -> Any:
    """The numbers of an array, if the path leaves them no choice. Nothing may write to them."""
    if not cells.is_scalar and cells.mask is None:
        value = cells.trace.facts.value
        if all(value(node) is not None for node in np.ravel(cells.every).tolist()):
            values = cells.known()
            values.flags.writeable = False
            return values
    return cells


def at_a_sample(trace: Trace) -> Callable[[Any], Any]:
    """Gives a stand-in the value that it has at one of the sample points."""
    point = int(np.argmax(trace.reached))

    def convert(cells: Any) -> Any:
        values: Any = np.empty_like(np.asarray(cells.every), cells.dtype)
        with contextlib.suppress(ValueError):  # NaN is no whole number
            values.flat = [trace.samples(x)[point] for x in np.ravel(cells.every).tolist()]
        return next(iter(cells.types))(values) if cells.is_scalar else values

    return convert


def doubtful(trace: Trace, value: Any) -> Any:
    """Unknown numbers in place of those of a call that was refused, so that the walk can go on."""

    def one(leaf: Any) -> Any:
        if not isinstance(leaf, float | np.ndarray) or np.result_type(leaf).kind != "f":
            return leaf
        nodes: Any = np.empty(np.shape(leaf), np.int64)
        nodes.flat = [trace.g.unknown(trace.g.fresh()) for _ in range(nodes.size)]
        for node, number in zip(nodes.flat, np.ravel(leaf), strict=True):
            trace.samples[int(node)] = number
        return wrapped(trace, nodes if nodes.ndim else int(nodes), np.dtype(float))

    return containers.mapped(one, value)
