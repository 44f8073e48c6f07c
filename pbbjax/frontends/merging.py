"""One value that stands for several, of which a node says which it is."""

import copy
import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import is_not
from typing import Any

import numpy as np

from pbbjax.frontends import containers, journal
from pbbjax.frontends.arrays import tables
from pbbjax.frontends.arrays.arithmetic import chosen, is_number, types_of
from pbbjax.frontends.arrays.cells import FLAGS, Picked, is_cells
from pbbjax.frontends.arrays.conversion import as_cells
from pbbjax.frontends.paths import UNREACHED, Join
from pbbjax.frontends.refusals import Untraceable
from pbbjax.frontends.trace import Trace
from pbbjax.operations import CONDITIONS

ABSENT = object()  # an item that its list or dict lacks, or a variable without a value
_BY_VALUE = (str, bytes, range, frozenset)
_ONE_OBJECT = "Give it the same items on every path, or use a list."


class Either:
    """`options[index - first]`, for options that no stand-in can unite, such as two strings.

    No option is itself an `Either`. One that may be `ABSENT` is an item that may not be there.
    """

    __slots__ = ("first", "index", "is_optional", "options")

    def __init__(self, index: int, first: int, options: Sequence[Any]) -> None:
        self.index, self.first, self.options = index, first, options
        self.is_optional = any(option is ABSENT for option in options)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Either":
        options = [x if x is ABSENT else copy.deepcopy(x, memo) for x in self.options]
        return Either(self.index, self.first, options)

    @property
    def values(self) -> range:
        return range(self.first, self.first + len(self.options))


@dataclass(frozen=True, eq=False)
class Text:
    """`write(*args, **options)`, which is put off until it is used. Mostly it is only shown."""

    write: Callable[..., str]
    args: tuple[Any, ...]
    options: dict[str, Any]


@dataclass(frozen=True, eq=False)
class View:
    """A dict's "keys", "values" or "items". With `in_any_order`, its order does not matter."""

    target: dict[Any, Any]
    name: str
    in_any_order: bool = False


@dataclass(frozen=True)
class Key:
    """A dict's key that depends on x: a number, or a tuple of them."""

    nodes: tuple[int, ...]
    is_tuple: bool
    value: Any = field(compare=False)


def present(items: Iterable[Any]) -> Iterator[Any]:
    """Without those that are absent on the whole path."""
    return (item for item in items if item is not ABSENT)


def is_optional(value: Any) -> bool:
    return type(value) is Either and value.is_optional


class Merger:
    """
    Attributes:
        has_optional: Whether some list or dict has an item that may not be there.
        has_keys: Whether some dict has a `Key`.
        disordered: The dicts whose order depends on x, by their ids.
    """

    def __init__(self, trace: Trace) -> None:
        self._trace, self._g = trace, trace.g
        self.has_optional = self.has_keys = False
        self.disordered: dict[int, dict[Any, Any]] = {}

    def require_order(self, target: dict[Any, Any]) -> None:
        if id(target) in self.disordered:
            what = "goes through a dict whose order depends on x"
            raise Untraceable(what, "Put its keys in beforehand, or go through a list of them.")

    def will_set(self, target: dict[Any, Any], key: Any) -> None:
        """A key that may not be there would go to the end."""
        if is_optional(dict.get(target, key)) and next(reversed(target)) != key:
            self.disordered[id(target)] = target

    def pick(self, index: int, first: int, options: Sequence[Any]) -> Any:
        """Numbers, and arrays or tuples of one form, become one. The rest stay apart."""
        reached = [option for option in options if option is not UNREACHED]
        if not any(map(is_not, reached, reached[1:])):
            return reached[0] if reached else UNREACHED
        groups: dict[Hashable, dict[int, Any]] = {}
        for place, option in enumerate(options):
            for leaf in option.options if type(option) is Either else [option]:
                if leaf is not UNREACHED:
                    groups.setdefault(_form(leaf), {})[place] = leaf
        if len(groups) == len(reached) == len(options) and Either not in map(type, options):
            return Either(index, first, options)
        united = [self._united(index, first, len(options), group) for group in groups.values()]
        if len(united) == 1:
            return united[0]
        places = {key: place for place, key in enumerate(groups)}
        nodes = [self._place(option, places) for option in options]
        return Either(self._among(index, first, nodes), 0, united)

    def blend(self, index: int, first: int, options: Sequence[Any]) -> Any:
        """`pick`, which also unites dicts and lists that nothing else refers to."""
        options = _filled(options)
        model = options[0]
        if type(model) is list or isinstance(model, dict):
            keys = list(model) if isinstance(model, dict) else None
            if all(type(x) is type(model) and len(x) == len(model) for x in options) and (
                keys is None or all(list(x) == keys for x in options)
            ):
                return containers.with_items(lambda *x: self.blend(index, first, x), *options)
        elif isinstance(model, tuple) and len({_form(x) for x in options}) == 1:
            return containers.with_items(lambda *x: self.blend(index, first, x), *options)
        return self.pick(index, first, options)

    def contents(self, target: Any, contents: list[Any], join: Join) -> Any:
        reached = [each for each in contents if each is not UNREACHED]
        model = reached[0]
        if len(reached) == 1:
            return model
        if type(model) is np.ndarray:
            return self._nodes(target, contents, join)
        if isinstance(model, list):
            return self._items(target, contents, join)
        if isinstance(model, dict):
            return self._entries(target, contents, join)
        if type(model) is journal.Table:
            return self._table(contents, join)
        if any(each != model for each in reached):
            raise Untraceable("changes a set in a branch that depends on x", _ONE_OBJECT)
        return model

    def _united(self, index: int, first: int, count: int, some: dict[int, Any]) -> Any:
        """Of values that have one form, by their places among `count` options."""
        trace, model = self._trace, next(iter(some.values()))
        if type(model) in _BY_VALUE or all(value is model for value in some.values()):
            return model
        group = _filled([some.get(place, UNREACHED) for place in range(count)])
        if isinstance(model, tuple):
            return containers.with_items(lambda *items: self.pick(index, first, items), *group)
        if is_number(model):
            types = frozenset().union(*map(types_of, group))
            nodes = [x.node if is_cells(x) else as_cells(trace, x).node for x in group]
            united = trace.kind.number(
                trace, self._among(index, first, nodes, types <= FLAGS), types
            )
        elif (united := self._array(index, first, group)) is None:
            return model
        if is_cells(united):
            in_jax = all(is_cells(x) and x.in_jax for x in group)
            vars(united).update(picked=Picked(index, first, group), in_jax=in_jax)
        return united

    def _array(self, index: int, first: int, group: list[Any]) -> Any:
        """None if they are all one view of one array."""
        trace, dtype = self._trace, group[0].dtype
        arrays = [as_cells(trace, each).nodes for each in group]
        if all(array.__array_interface__ == arrays[0].__array_interface__ for array in arrays):
            return None
        nodes = arrays[0].copy("K")
        columns = zip(*(array.ravel().tolist() for array in arrays), strict=True)
        nodes.flat = [self._among(index, first, column, dtype.kind == "b") for column in columns]
        for each in group:
            trace.memory.stands_for(nodes, each.node if is_cells(each) else each)
        return trace.cells(nodes, dtype)

    def _among(self, index: int, first: int, nodes: Sequence[Any], flags: bool = False) -> int:
        """The node `nodes[index - first]`."""
        g, nodes = self._g, _filled(nodes)
        if len(nodes) == 2 and first == 0 and self._is_condition(index):
            return chosen(g, index, nodes[0], nodes[1], flags)
        numbers = [g.numbers[x] for x in nodes]
        if all(x is not None and x % 1 == 0 and abs(x) < 2**52 for x in numbers):
            steps = {b - a for a, b in itertools.pairwise(numbers)}
            if len(steps) == 1 and not flags:  # exact, and a linear model stays linear
                (step,) = steps
                return g.add(g.mul(g.constant(step), index), g.constant(numbers[0] - step * first))
        if flags and first == 0 and numbers == [0, 1]:
            return index

        def among(start: int, stop: int) -> int:
            if stop - start == 1:
                return nodes[start]
            middle = (start + stop) // 2
            no, yes = among(start, middle), among(middle, stop)
            later = g.make("le", g.constant(first + middle), index)
            if flags or "complex" in (g.nodes[no][0], g.nodes[yes][0]):
                return chosen(g, later, no, yes, flags)
            return g.make("select", later, no, yes)

        return among(0, len(nodes))

    def _is_condition(self, node: int) -> bool:
        return self._g.nodes[node][0] in CONDITIONS

    def _place(self, option: Any, places: dict[Hashable, int]) -> Any:
        """The node of an option's place among the united ones."""
        if option is UNREACHED:
            return option
        if type(option) is not Either:
            return self._g.constant(places[_form(option)])
        nodes = [self._place(leaf, places) for leaf in option.options]
        return self._among(option.index, option.first, nodes)

    def _nodes(self, target: np.ndarray, contents: list[Any], join: Join) -> np.ndarray:
        reached = [each for each in contents if each is not UNREACHED]
        merged, trace = reached[0].copy(), self._trace
        if id(target) not in trace.memory.dtypes:  # only unconditional code writes real numbers
            return merged
        dtype = trace.memory.dtypes[id(target)]
        for i in np.flatnonzero(np.any([each != merged for each in reached[1:]], axis=0)):
            options = [x if x is UNREACHED else trace.cells(x.flat[i], dtype) for x in contents]
            merged.flat[i] = as_cells(trace, join(options)).node
        return merged

    def _items(self, target: Any, contents: list[Any], join: Join) -> list[Any]:
        reached = [each for each in contents if each is not UNREACHED]
        merged, shortest = list(max(reached, key=len)), min(map(len, reached))
        if shortest < len(merged):
            if type(target) is not list:
                what = f"changes the length of a {type(target).__name__} depending on x"
                raise Untraceable(what, _ONE_OBJECT)
            self.has_optional = True
        changed = set(range(shortest, len(merged)))
        for each in reached:
            changed.update(itertools.compress(itertools.count(), map(is_not, each, merged)))
        for i in sorted(changed):
            merged[i] = join(
                [x if x is UNREACHED else x[i] if i < len(x) else ABSENT for x in contents]
            )
        return merged

    def _entries(self, target: Any, contents: list[Any], join: Join) -> dict[Any, Any]:
        reached = [each for each in contents if each is not UNREACHED]
        merged = type(reached[0])()
        for each in reached:
            merged.update(each)
        for key, value in merged.items():
            if any(each.get(key, ABSENT) is not value for each in reached):
                merged[key] = join([x if x is UNREACHED else x.get(key, ABSENT) for x in contents])
        if type(merged) is dict:
            self.has_optional |= any(len(each) < len(merged) for each in reached)
            if any([key for key in merged if key in each] != list(each) for each in reached):
                self.disordered[id(target)] = target
        return merged

    def _table(self, contents: list[Any], join: Join) -> journal.Table:
        made: list[Any] = [x if x is UNREACHED else x.made() for x in contents]
        model, *others = (each for each in made if each is not UNREACHED)
        if not all(a.equals(b) for x in others for a, b in zip(x.axes, model.axes, strict=True)):
            what = "adds a row or a column to a table in a branch that depends on x"
            raise Untraceable(what, "Make them before the branch, or collect the rows in a list.")
        cells = [x if x is UNREACHED else list(x.to_numpy(object).flat) for x in made]
        items = np.fromiter(self._items([], cells, join), object).reshape(model.shape)
        if Either in map(type, items.flat):
            what = "writes other than numbers to a table in a branch that depends on x"
            raise Untraceable(what, "Collect those in a list.")
        return journal.content(tables.labelled(model, items).infer_objects())


def _filled(options: Sequence[Any]) -> list[Any]:
    """With a neighbour in each place that is not reached."""
    last = next(option for option in options if option is not UNREACHED)
    return [last := last if option is UNREACHED else option for option in options]


def _is_array(value: Any) -> bool:
    if is_cells(value):
        return value.mask is None
    return type(value) is np.ndarray and value.dtype.kind in "biufc"


def _form(value: Any) -> Any:
    """Equal for the values that can be united."""
    if is_number(value) and (is_cells(value) or type(value).__module__ in ("builtins", "numpy")):
        return complex if np.result_type(*types_of(value)).kind == "c" else float
    if _is_array(value):
        return value.shape, value.dtype
    if isinstance(value, tuple) and (type(value) is tuple or hasattr(value, "_fields")):
        return type(value), len(value)
    return (type(value), value) if type(value) in _BY_VALUE else id(value)
