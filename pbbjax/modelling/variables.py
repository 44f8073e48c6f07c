"""The kinds of named variable, and their place in the flat vector that the solver sees."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.frontends import containers
from pbbjax.frontends.arrays.conversion import as_cells
from pbbjax.modelling import checks, labelled
from pbbjax.modelling.layout import Label, Slot

_LARGEST_WHOLE = 2**52


@dataclass(frozen=True, eq=False)
class _Range:
    lower: Any
    upper: Any
    shape: Any = None

    def __post_init__(self) -> None:
        kind = type(self).__name__
        given = {"lower": self.lower, "upper": labelled.like("upper", self.upper, self.lower)}
        ends = [checks.floats(f"{kind}'s {end}", value) for end, value in given.items()]
        shape = None if self.shape is None else _shape(self.shape)
        try:
            if shape is None:
                shape = np.broadcast_shapes(*(end.shape for end in ends))
            lower, upper = (np.broadcast_to(end, shape) for end in ends)
        except ValueError:
            raise ValueError(
                f"{kind}'s bounds have shapes {ends[0].shape} and {ends[1].shape}, which do not "
                f"fit {'each other' if shape is None else f'shape={shape}'}. Give one number, or "
                "one for each place on the last axis."
            ) from None
        if (lower > upper).any():
            raise ValueError(
                f"{kind}'s lower={self.lower!r} is above upper={self.upper!r}. Are they swapped?"
            )
        vars(self).update(lower=lower, upper=upper, shape=_shape(shape))

    def __repr__(self) -> str:
        ends = [end.flat[0] if (end == end.flat[0]).all() else end for end in self.ends]
        shape = f", shape={self.shape}" if self.shape else ""
        return f"{type(self).__name__}({ends[0].tolist()}, {ends[1].tolist()}{shape})"

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        return self.lower, self.upper


class Real(_Range):
    """A number from `lower` to `upper`, or an array of them.

    The bounds are broadcast to `shape`, which by default is their own:
    `Real(0, [180, 140, 120], shape=(24, 3))` is 24 hours of three units.
    """


class Integer(_Range):
    """A whole number from `lower` to `upper`, both included, or an array of them as for `Real`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        largest = np.nan_to_num(np.abs(self.ends), posinf=0).max(axis=0)
        if ((np.ceil(self.lower) > self.upper) | (largest > _LARGEST_WHOLE)).any():
            raise ValueError(
                f"The bounds of {self!r} must enclose a whole number and stay within 2**52."
            )


@jax.tree_util.register_pytree_node_class
class Record(dict[Any, Any]):
    """A row of a table. Its columns are keys, and also attributes."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(
                f"The table has no column {name!r}. {checks.suggestion(name, map(str, self))}"
            )
        return self[name]

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        return tuple(self.values()), tuple(self)

    @classmethod
    def tree_unflatten(cls, columns: tuple[Any, ...], cells: Any) -> "Record":
        return cls(zip(columns, cells, strict=True))


@dataclass(frozen=True, eq=False)
class Choice:
    """One of some `options`, or an array of such choices.

    `options` is a list of values, a dict from labels to values, or a DataFrame whose rows are the
    values and whose index has the labels. The function gets the value, and results show the label.
    A row has its cells as `row["name"]` and as `row.name`.
    """

    options: Any
    shape: Any = ()
    _labels: tuple[Label, ...] = field(init=False, repr=False)
    _values: tuple[Any, ...] = field(init=False, repr=False)
    _table: Any = field(init=False, repr=False)  # the values stacked, or None if they cannot be
    _ends: Any = field(default=None, init=False, repr=False)  # where `narrowing` has set them

    def __post_init__(self) -> None:
        given = _records(self.options) if hasattr(self.options, "iterrows") else self.options
        if isinstance(given, str | set | frozenset) or not np.iterable(given):
            raise TypeError(
                "Choice takes a list of values in a fixed order, or a dict from labels to values; "
                f"got {given!r}. Write Choice([0.01, 0.02]) or Choice({{'steel': 7850}})."
            )
        keys = list(given)
        values = [given[key] for key in keys] if isinstance(given, Mapping) else keys
        labels = tuple(_label(key) for key in keys)
        if not labels:
            raise ValueError("Choice has no option. Give at least one.")
        for label in [label for label, count in Counter(labels).items() if count > 1][:1]:
            raise ValueError(f"Choice holds {label!r} twice. Give each option once.")
        values = list(map(containers.copied, values))
        vars(self).update(
            options=dict(zip(keys, values, strict=True)) if isinstance(given, Mapping) else values,
            shape=_shape(self.shape),
            _labels=labels,
            _values=tuple(values),
            _table=_table(values),
        )

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the index."""
        return self._ends or (np.zeros(self.shape), np.full(self.shape, len(self._labels) - 1.0))


Variable = Real | Integer | Choice
Variables = Mapping[str, Variable]


def checked(given: Any) -> dict[str, Variable]:
    if not isinstance(given, Mapping) or not given:
        raise TypeError(
            f"variables must be a dict such as {{'length': pbbjax.Real(1, 2)}}; got {given!r}."
        )
    for name, variable in given.items():
        if not isinstance(name, str):
            raise TypeError(f"The names of variables must be strings; got {name!r}.")
        if not isinstance(variable, Variable):
            raise TypeError(
                f"variables[{name!r}] is {variable!r}. Write pbbjax.Real(lower, upper), "
                "pbbjax.Integer(lower, upper) or pbbjax.Choice(options)."
            )
    return dict(given)


def slot(name: str, variable: Variable) -> Slot:
    labels = variable._labels if isinstance(variable, Choice) else None
    return Slot(name, variable.shape, not isinstance(variable, Real), labels)


def split(variables: Mapping[str, Variable], x: Any) -> dict[str, Any]:
    """Each variable's part of the flat `x`, in its own shape."""
    parts, start = {}, 0
    for name, variable in variables.items():
        stop = start + math.prod(variable.shape)
        parts[name] = x[start:stop].reshape(variable.shape) if variable.shape else x[start]
        start = stop
    return parts


def design(variables: Variables | None, x: Any, value: Callable[[Variable, Any], Any]) -> Any:
    """What a function gets for the flat `x`. `value` is `known`, `traced` or `symbolic`."""
    if variables is None:
        return x
    return {name: value(variables[name], part) for name, part in split(variables, x).items()}


def suits_jax(variable: Variable) -> bool:
    """Whether a table holds its options, with each one's order of keys, and no Python `True`."""
    if not isinstance(variable, Choice):
        return True
    if variable._table is None or variable.shape:
        return variable._table is not None
    orders = {repr(containers.mapped(lambda _: 0, value)) for value in variable._values}
    flags = (isinstance(leaf, bool) for leaf in containers.leaves(variable._values))
    return len(orders) == 1 and not any(flags)


def symbolic(variable: Variable, part: Any) -> Any:
    """What a function gets in place of `known`, for a `part` that is a stand-in."""
    if isinstance(variable, Real):
        return part.copy()
    trace, nodes = part.trace, part.nodes
    if isinstance(variable, Integer):
        whole = frozenset([int])
        return (
            trace.cells(nodes.copy(), int)
            if variable.shape
            else part.number(trace, part.node, whole)
        )
    if not variable.shape:
        return trace.merger.blend(part.node, 0, list(map(containers.copied, variable._values)))

    def picked(column: np.ndarray) -> Any:
        items = [trace.merger.pick(index, 0, list(column)) for index in nodes.ravel().tolist()]
        if column.dtype.kind in "biuf":
            return as_cells(trace, items, column.dtype).reshape(nodes.shape + column.shape[1:])
        return np.fromiter(items, object).reshape(nodes.shape)

    return containers.mapped(picked, _columns(variable))


def traced(variable: Variable, part: jax.Array, typed: bool) -> Any:
    """What a function gets while JAX traces `part`. Unless `typed`, every number is a float."""
    if not isinstance(variable, Choice):
        return part.astype(int) if typed and isinstance(variable, Integer) else part

    def leaf(column: np.ndarray, first: Any) -> Any:
        value = entry(column.astype(float))
        return value.astype(column.dtype) if typed else value

    def entry(column: np.ndarray) -> jax.Array:
        index = jnp.asarray(part)
        whole = (abs(column) <= _LARGEST_WHOLE).all() and not (column % 1).any()
        if column.ndim == 1 and whole and len(steps := set(np.diff(column))) == 1:
            return column[0] + steps.pop() * index  # exact, and a linear model stays linear
        return jnp.take(column, index.astype(int), axis=0, mode="clip")

    return containers.mapped(leaf, variable._table, variable._values[0])


def known(variable: Variable, part: Any) -> Any:
    """What a function gets at one design. It may write to it."""
    if isinstance(variable, Real):
        return part.copy()
    index = np.round(np.asarray(part)).astype(int)
    if isinstance(variable, Integer):
        return index if variable.shape else int(index)
    index = np.clip(index, 0, len(variable._values) - 1)
    if not variable.shape:
        return containers.copied(variable._values[index])
    return containers.mapped(lambda column: column[index], _columns(variable))


def _columns(choice: Choice) -> Any:
    """The options in arrays, of which an array of choices gets elements."""
    if choice._table is not None:
        return choice._table
    if isinstance(first := choice._values[0], Record):
        return Record({name: np.array([row[name] for row in choice._values]) for name in first})
    return np.fromiter(choice._values, object)


def _records(table: Any) -> dict[Any, Record]:
    """A DataFrame's rows by label. Each cell keeps its column's type."""
    for what, axis in (("row", table.index), ("column", table.columns)):
        for label in axis[axis.duplicated()][:1]:
            raise ValueError(f"Choice's table has the {what} {label!r} twice. Name each once.")
    return {label: Record(cells) for label, cells in table.to_dict("index").items()}


def _shape(given: Any) -> tuple[int, ...]:
    sizes = given if np.iterable(given) else [given]
    return tuple(checks.whole_number("A variable's shape", size, 1) for size in sizes)


def _label(key: Any) -> Label:
    key = key.tolist() if isinstance(key, np.generic | np.ndarray | jax.Array) else key
    if isinstance(key, float) and not math.isfinite(key):
        raise ValueError(f"Choice holds {key}. Give finite numbers, or a dict with labels.")
    if type(key) in (bool, int, float, str):
        return key
    return getattr(key, "__name__", None) or str(key)


def _is_numeric(value: Any) -> bool:
    """A masked array, a matrix or a `Fraction` would mean something else in a table."""
    kinds = int | float | np.generic | jax.Array
    return all(
        (type(leaf) is np.ndarray or isinstance(leaf, kinds)) and _kind(leaf) in "biuf"
        for leaf in jax.tree.leaves(value, is_leaf=lambda leaf: leaf is None)
    )


def _kind(leaf: Any) -> str:
    return getattr(leaf, "dtype", np.dtype(float)).kind


def _table(values: list[Any]) -> Any:
    if not all(map(_is_numeric, values)):
        return None
    forms = [(jax.tree.structure(v), list(map(np.shape, jax.tree.leaves(v)))) for v in values]
    if any(form != forms[0] for form in forms):
        return None
    return containers.mapped(_column, *values)


def _column(*leaves: Any) -> np.ndarray:
    column = np.array(leaves)
    return column if column.dtype.kind in "biu" else column.astype(float)
