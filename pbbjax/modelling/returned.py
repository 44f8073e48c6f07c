"""Reads what the user's functions return."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from pbbjax.frontends.arrays.cells import is_cells
from pbbjax.frontends.arrays.conversion import as_cells, cells_in, nodes_of
from pbbjax.frontends.merging import Either
from pbbjax.frontends.refusals import Undecided
from pbbjax.modelling import checks
from pbbjax.modelling.constraint import Constraint, Keys


class Values(NamedTuple):
    pieces: list[Any]  # scalars and vectors of floats
    names: tuple[str, ...] | None = None  # the objectives' keys, if a dict was returned
    fields: tuple[str, ...] = ()  # if a named tuple was
    outputs: dict[str, Any] | None = None  # the dict's other entries, as they came

    @property
    def size(self) -> int:
        return sum(piece.size for piece in self.pieces)

    @property
    def flat(self) -> np.ndarray:
        """Known pieces, joined."""
        return np.concatenate([np.zeros(0), *self.pieces], axis=None)

    def shares(self, values: np.ndarray) -> list[np.ndarray]:
        """`values` cut to the shapes of the pieces."""
        shares, start = [], 0
        for piece in self.pieces:
            shares.append(values[start : start + piece.size].reshape(piece.shape))
            start += piece.size
        return shares

    def part(self, start: int, stop: int) -> "Values":
        """The values from `start` to before `stop`."""
        pieces = []
        for piece in self.pieces:
            if start <= 0 and piece.size <= stop:
                pieces.append(piece)
            elif start < piece.size and stop > 0:
                pieces.append(piece[max(start, 0) : stop])
            start, stop = start - piece.size, stop - piece.size
        return self._replace(pieces=pieces)


class Keyed(Mapping[str, Any]):
    """A vector with a name for each value. Unlike a dict, it is read in one piece."""

    def __init__(self, names: tuple[str, ...], vector: Any) -> None:
        self.names, self.vector = names, vector

    def __getitem__(self, name: str) -> Any:
        return self.vector[self._places[name]]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.names)}


class Reader:
    """Turns what the functions of one problem return into `Values`.

    The model's are its objectives, and then what each constraint on a name limits. Any other
    constraint has a function of its own.

    Attributes:
        keys: By constraint, the key of each of its values, as the first call had them.
    """

    def __init__(
        self,
        chosen: Sequence[str] | None,
        objective_names: Sequence[str] | None,
        constraints: Sequence[Constraint],
        in_order: Sequence[str] = (),
    ) -> None:
        """`chosen` are the keys that are objectives, or None for all.

        `in_order` stands for the keys of a model that returns no dict.
        """
        self._in_order = in_order
        self._chosen, self._objective_names = chosen, objective_names
        self._constraints = constraints
        self._on_names = [i for i, each in enumerate(constraints) if isinstance(each.fun, str)]
        self.with_function = [i for i in range(len(constraints)) if i not in self._on_names]
        self.keys: dict[int, Keys] = {}

    def of_model(self, returned: Any) -> Values:
        entries = _entries(returned)
        if entries is None and self._in_order:
            entries = self._as_entries(_objectives(returned, None, None))
        if self._chosen is not None:
            entries = _holding(self._chosen, _fields(returned) if entries is None else entries)
        values = _objectives(returned, entries, self._chosen)
        limited = [piece for i in self._on_names for piece in self._limited(i, values, entries)]
        return values._replace(pieces=values.pieces + limited)

    @property
    def picks(self) -> bool:
        """Whether the model may return more than its objectives."""
        return self._chosen is not None

    def without_outputs(self, returned: dict[Any, Any]) -> dict[Any, Any]:
        """Only what is optimised or limited. If some is missing, all stays for the message."""
        used = {*(self._chosen or ()), *(self._constraints[i].fun for i in self._on_names)}
        return {k: x for k, x in returned.items() if k in used or not used <= returned.keys()}

    def of_constraint(self, i: int, returned: Any) -> Values:
        name = self._constraints[i].name
        what = "A Constraint's function" if name is None else f"The constraint {name!r}"
        return self._keyed(i, what, returned)

    def spans(self, sizes: Sequence[int]) -> list[range]:
        """Where the objectives and each constraint are among the values of all the functions.

        `sizes` says how many values each function has.
        """
        counts = {i: len(self.keys[i]) for i in self._on_names}
        start = m = sizes[0] - sum(counts.values())
        counts |= dict(zip(self.with_function, sizes[1:], strict=True))
        spans = {}
        for i, count in counts.items():
            spans[i], start = range(start, start + count), start + count
        return [range(m), *(spans[i] for i in sorted(spans))]

    def _as_entries(self, values: Values) -> dict[str, Any]:
        if values.size != len(self._in_order):
            raise ValueError(
                f"The model returns {values.size} values for {checks.listed(self._in_order)}. "
                "Pass the problem that was solved."
            )
        numbers = [x for piece in values.pieces for x in (piece if piece.ndim else [piece])]
        limited = {self._constraints[i].fun for i in self._on_names}
        fields = {k: x for k, x in zip(values.fields, numbers, strict=False) if k in limited}
        return fields | dict(zip(self._in_order, numbers, strict=True))

    def _limited(self, i: int, objectives: Values, entries: dict[Any, Any] | None) -> list[Any]:
        """The values that constraint `i` names."""
        key = str(self._constraints[i].fun)
        numbered = [f"f{j}" for j in range(objectives.size)]
        names = list(map(str, entries or self._objective_names or objectives.fields or numbered))
        if key not in names:
            raise ValueError(
                f"Constraint({key!r}) names nothing that the model returns. "
                + checks.suggestion(key, names)
            )
        if entries is None:
            self.keys[i] = (None,)
            return objectives.part(names.index(key), names.index(key) + 1).pieces
        item = entries[key]
        values = self._keyed(i, f"The output {key!r}", _entries(item) or _listed(item))
        if values.size != len(self.keys[i]):
            raise ValueError(
                f"The output {key!r} has {values.size} values in one call, and "
                f"{len(self.keys[i])} in another. Return the same number everywhere."
            )
        return values.pieces

    def _keyed(self, i: int, what: str, returned: Any) -> Values:
        """A constraint's values. Those with keys come in the order of the first call."""
        if type(returned) is Keyed and self.keys.setdefault(i, returned.names) == returned.names:
            return Values([returned.vector])
        if (entries := _entries(returned)) is None:
            values = Values(_pieces(what, returned, objectives=False))
            self.keys.setdefault(i, (None,) * values.size)
            return values
        first = self.keys.get(i, ())
        parts = {
            str(key): _pieces(f"{what}, under {key!r},", _listed(item), objectives=False)
            for key, item in entries.items()
        }
        places = {key: j for j, key in enumerate(first)}
        order = sorted(parts, key=lambda key: places.get(key, 0))
        keys = tuple(key for key in order for _ in range(Values(parts[key]).size))
        if keys != self.keys.setdefault(i, keys) and None not in first:
            raise ValueError(
                f"{what} has the keys {checks.listed(keys)} in one call, and "
                f"{checks.listed(first)} in another. Return the same ones everywhere."
            )
        return Values([piece for key in order for piece in parts[key]])


class NoValue(TypeError):
    """A function has returned None."""


def on_every_path(read: Callable[[Any], Values], walker: Any, returned: Any) -> Values:
    """`read` for what a walked function returns. It has no value on a path that returns None."""
    trace, found = walker.trace, list[Values]()
    reader = getattr(read, "__self__", None)  # only `of_model` is passed as it is
    picks = isinstance(reader, Reader) and reader.picks
    if isinstance(reader, Reader) and picks and type(returned) is dict:
        returned = reader.without_outputs(returned)

    def numbers() -> tuple[Any, ...]:
        try:
            found.append(read(walker.settled(returned)))
        except NoValue as error:
            raise trace.paths.throw(TypeError(*error.args)) from None
        if (found[-1].names, found[-1].size) != (found[0].names, found[0].size):
            raise ValueError(
                "The function returns other values or names on some of its paths. Return the same "
                "ones, in the same order, on all."
            )
        return tuple(number for piece in found[-1].pieces for number in np.ravel(piece))

    joined = walker.deciding(numbers)
    pieces = found[0].pieces if len(found) == 1 else [as_cells(trace, list(joined), float)]
    if picks:
        walker.excuse([x for piece in pieces for x in nodes_of(trace, piece).ravel().tolist()])
    # A later function may write to the arrays that this one has returned.
    return found[0]._replace(pieces=[piece.copy() for piece in pieces], outputs=None)


def _entries(returned: Any) -> dict[Any, Any] | None:
    """Those of a dict or a Series."""
    if type(returned) is Either:
        raise Undecided(returned.index, is_index=True)
    if issubclass(type(returned), Mapping):  # a stand-in would take `isinstance` for the user's
        return dict(returned)
    if not (hasattr(type(returned), "iloc") and returned.ndim == 1):
        return None
    repeats = not returned.index.is_unique
    pairs = enumerate(returned.items())
    return {(f"{key}[{j}]" if repeats else key): value for j, (key, value) in pairs}


def _fields(returned: Any) -> dict[str, Any]:
    """Those of a named tuple or a dataclass."""
    if isinstance(returned, tuple) and hasattr(returned, "_fields"):
        return dict(zip(returned._fields, returned, strict=True))
    if dataclasses.is_dataclass(returned):
        return {each.name: getattr(returned, each.name) for each in dataclasses.fields(returned)}
    raise TypeError(
        f"minimize picks objectives by name, but the model returned {type(returned).__name__}. "
        "Return a dict, or leave minimize out."
    )


def _holding(chosen: Sequence[str], entries: dict[Any, Any]) -> dict[Any, Any]:
    for name in chosen:
        if name not in entries:
            raise ValueError(
                f"{name!r} is in minimize or maximize, but the model does not return it. "
                + checks.suggestion(name, map(str, entries))
            )
    return entries


def _objectives(
    returned: Any, entries: dict[Any, Any] | None, chosen: Sequence[str] | None
) -> Values:
    if entries is None:
        fields = getattr(returned, "_fields", ()) if isinstance(returned, tuple) else ()
        return Values(_pieces("objectives", returned, objectives=True), None, fields)
    if not all(isinstance(name, str) for name in entries):
        raise TypeError(f"objectives returned a dict with the keys {tuple(entries)}. Use strings.")
    names = tuple(name for name in entries if chosen is None or name in chosen)
    pieces = [_piece(f"The objective {k!r}", entries[k], "", objectives=True) for k in names]
    for name, piece in zip(names, pieces, strict=True):
        if piece.size != 1:
            raise ValueError(
                f"The objective {name!r} has {piece.size} values. Give each name one number: "
                "reduce it with jnp.sum."
            )
    return Values(pieces, names, (), {k: item for k, item in entries.items() if k not in names})


def _listed(item: Any) -> Any:
    """A matrix or a table as a vector, row by row."""
    if hasattr(type(item), "iloc"):
        return list(item.to_numpy().flat)
    return item.ravel() if getattr(item, "ndim", 0) > 1 else item


def _pieces(what: str, returned: Any, objectives: bool) -> list[Any]:
    if not isinstance(returned, list | tuple):
        return [_piece(what, returned, "", objectives)]
    return [_piece(what, item, " in a sequence", objectives) for item in returned]


def _piece(what: str, item: Any, where: str, objectives: bool) -> Any:
    if type(item) is Either:
        raise Undecided(item.index, is_index=True)
    if (
        type(item) is np.ndarray
        and item.dtype == object
        and (cells := next(cells_in(item), None)) is not None
    ):
        item = as_cells(cells.trace, item)
    if not isinstance(item, jax.Array | np.ndarray | np.generic | int | float | complex):
        raise (NoValue if item is None else TypeError)(
            f"{what} returned {type(item).__name__}{where}. "
            "Return an array, list or tuple of numbers."
        )
    piece: Any = item if is_cells(item) or isinstance(item, jax.core.Tracer) else np.asarray(item)
    if piece.dtype.kind == "c" or (piece.dtype.kind == "b" and not objectives):
        raise TypeError(
            f"{what} returned {piece.dtype} values. Return real numbers; for a <= b write "
            "Constraint(lambda x: a - b, upper=0)."
        )
    if piece.size > 1 if objectives and where else sum(size > 1 for size in piece.shape) > 1:
        raise ValueError(
            f"{what} returned shape {piece.shape}{where}. It is called with one point, and must "
            "return one scalar per value: reduce it with jnp.sum, or flatten it with jnp.ravel."
        )
    return (piece.ravel() if piece.ndim > 1 else piece).astype(float)
