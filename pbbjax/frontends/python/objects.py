"""Attributes, items, operators and iteration, on any value that a function may hold."""

import copy
import functools
import itertools
import operator
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pbbjax.frontends import refusals
from pbbjax.frontends.arrays import arithmetic, indexing, makers, operations
from pbbjax.frontends.arrays.cells import FLAGS, is_cells
from pbbjax.frontends.arrays.conversion import as_cells, holds_cells
from pbbjax.frontends.containers import is_pandas
from pbbjax.frontends.journal import owner
from pbbjax.frontends.libraries import frames as data_frames
from pbbjax.frontends.merging import ABSENT, Either, is_optional, present
from pbbjax.frontends.paths import Level
from pbbjax.frontends.python import jax_calls, settling
from pbbjax.frontends.python.calls import Calls
from pbbjax.frontends.python.convergence import Passes
from pbbjax.frontends.python.jax_calls import At
from pbbjax.frontends.python.settling import ATOMS, Text
from pbbjax.frontends.refusals import Untraceable

_OPERATIONS: dict[str, Any] = {
    name + "=" * in_place: getattr(operator, f"__{'i' * in_place}{name}__", None)
    for name in arithmetic.OPERATORS
    for in_place in (False, True)
}
_MIRRORED = {"lt": "gt", "gt": "lt", "le": "ge", "ge": "le", "eq": "eq", "ne": "ne"}
_NUMBERS = arithmetic.REALS
_MOST_KEYS = 4096  # values of an unknown key that are tried one by one


class Objects(Calls):
    def flag(self, condition: int) -> Any:
        """Python's `True` or `False`."""
        return self.trace.kind.number(self.trace, condition, frozenset([bool]))

    def truth(self, value: Any) -> int:
        """The condition that a value is true."""
        g = self.trace.g
        if type(value) in ATOMS:
            return g.one if value else g.zero
        if is_cells(value) and not self.lift:
            if value.is_scalar or (value.mask is None and value.size == 1):
                return arithmetic.truth(g, as_cells(self.trace, value.item()))
        elif type(value) is Either:
            return self.truth(self.each_option(value, lambda x: self.flag(self.truth(x))))
        elif isinstance(value, list | tuple | dict) and not self.special(value, "__bool__"):
            items = value.values() if isinstance(value, dict) else value
            there = (self._is_there(x) for x in items)
            return g.one if any(not is_optional(x) for x in items) else g.any(*there)
        elif method := self.special(value, "__bool__") or self.special(value, "__len__"):
            return self.truth(self.call(method, [value]))
        return self.truth(
            self.native(bool, value)
            if self.is_unknown(value) and not settling.is_users_object(value)
            else self.moved(bool, value)
        )

    def operate(self, name: str, *operands: Any) -> Any:
        """`name` is as in `arithmetic.OPERATORS`, with "=" after it for an update in place."""
        kinds, operation, trace = set(map(type, operands)), _OPERATIONS[name], self.trace
        if kinds <= ATOMS:
            return self.moved(operation, *operands)
        if Either in kinds:
            return self._on_options(functools.partial(self.operate, name), operands)
        is_jaxs = trace.kind in kinds and any(map(jax_calls.is_array, operands))
        if is_jaxs and not (name.endswith("=") and _is_numpys_array(operands[0])):
            return self.in_jax(_OPERATIONS[name.rstrip("=")], operands)
        if trace.kind in kinds and all(map(arithmetic.is_number, operands)):
            found = self.deciding(lambda: self._on_numbers(name.rstrip("="), operands))
            if found is not NotImplemented:
                return found
        if (found := self._by_users_method(name, operands)) is not NotImplemented:
            return found
        if (found := self._on_sequences(name, *operands)) is not NotImplemented:
            return found
        if name.endswith("="):
            operands = (self._to_write_to(operands[0], operands[1]), operands[1])
        apply = functools.partial(self._operated, name)
        return self.settled_call(operation, operands, {}, lambda given, _: apply(*given))

    def contains(self, container: Any, item: Any) -> Any:
        if type(container) is Either:
            return self.each_option(container, lambda option: self.contains(option, item))
        if method := self.special(container, "__contains__"):
            return self.flag(self.truth(self.call(method, [container, item])))
        if isinstance(container, dict):
            return self.keyed(
                container,
                item,
                lambda key: self.flag(self._is_there(dict.get(container, key, ABSENT))),
            )
        by_items = isinstance(container, list | tuple | set | frozenset | deque)
        if by_items and (is_cells(item) or self.is_unknown(container)):

            def is_it(other: Any) -> Any:
                same = other is item or (other is not ABSENT and self.operate("eq", other, item))
                return self.flag(self.truth(same))

            tests = (self.truth(self.each_option(other, is_it)) for other in list(container))
            return self.flag(self.trace.g.any(*tests))
        if hasattr(type(container), "__next__"):
            return self.contains(list(self.items(container)), item)
        return self.native(operator.contains, container, item)

    def is_same(self, a: Any, b: Any) -> Any:
        """`a is b`."""
        if type(a) is Either or type(b) is Either:
            return self._on_options(self.is_same, (a, b))
        for one, other in ((a, b), (b, a)):
            if not is_cells(one) or one is other or other is None:
                continue
            if one.picked:
                return self.is_same(Either(*one.picked), other)
            if type(other) is bool and bool in one.types:
                if len(one.types) > 1:
                    return self.native(
                        lambda x, y: x.known() is y if is_cells(x) else x is y, one, other
                    )
                return self.operate("eq", one, other)
            if is_cells(other) and not one.is_scalar and not other.picked:
                return one.node is other.node
        return a is b

    def attribute(self, target: Any, name: str) -> Any:
        kind = type(target)
        if kind is Either:
            return self.each_option(target, lambda option: self.attribute(option, name))
        if kind is At:
            return functools.partial(self._update, target, name)
        if is_cells(target) or kind is Text:
            return self._of_stand_in(target, name)
        if is_pandas(target):
            return data_frames.attribute(self, target, name)
        is_users = not refusals.is_library(kind.__module__) or kind is super
        if is_users and (found := self._of_users_object(target, name)) is not NotImplemented:
            return found
        if name == "at" and jax_calls.is_array(target) and not self.lift:
            return At(target)
        value = self.moved(getattr, target, name)
        if is_optional(value):
            default = getattr(kind, name, ABSENT)
            value = self.each_option(value, lambda option: default if option is ABSENT else option)
            return self.present(value, AttributeError(name))
        return self.seen(value)

    def set_attribute(self, target: Any, name: str, value: Any) -> None:
        """`ABSENT` deletes it."""
        if type(target) is Either:
            return self.each_option(target, lambda option: self.set_attribute(option, name, value))
        described = getattr(type(target), name, None)
        setter = described.fset if isinstance(described, property) else None
        if value is not ABSENT and (method := self.special(target, "__setattr__")):
            return self.call(method, [target, name, value])
        if value is not ABSENT and self.is_users(setter):
            return self.call(setter, [target, value])
        if is_pandas(target) and target.ndim == 2 and name in target.columns:
            return self.set_item(target, name, value)
        if is_cells(target) or type(target) is np.ndarray:
            return self.native(setattr, self._to_write_to(target, value), name, value)
        self.paths.touch(target)
        return (
            self.moved(delattr, target, name)
            if value is ABSENT
            else self.moved(setattr, target, name, value)
        )

    def item(self, container: Any, key: Any) -> Any:
        kind = type(container)
        if kind is Either:
            return self.each_option(container, lambda option: self.item(option, key))
        if type(key) is Either:
            return self.each_option(key, lambda option: self.item(container, option))
        if kind is At:
            return At(container.array, key)
        if method := self.special(container, "__getitem__"):
            return self.call(method, [container, key])
        if isinstance(container, dict):
            return self.keyed(container, key, functools.partial(self._entry, container))
        if isinstance(container, list | tuple | range | str | deque) and not self.is_ragged(
            container
        ):
            return self._indexed(
                container, key, lambda k: self.moved(operator.getitem, container, k)
            )
        if is_pandas(container) or kind is data_frames.Indexer:
            return data_frames.item(self, container, key)
        if kind is np.ndarray and container.dtype == object and not is_cells(key):
            return self.native(lambda k: container[k], key)
        if jax_calls.is_array(container) and holds_cells([container, key]):
            return self.in_jax(operator.getitem, (container, key))
        if type(key) is int and (kind is np.ndarray or is_cells(container)):
            return self.seen(self.moved(operator.getitem, container, key))
        return self.settled_call(
            operator.getitem, (container, key), {}, lambda given, _: self._item(*given)
        )

    def set_item(self, container: Any, key: Any, value: Any) -> None:
        """`ABSENT` deletes it."""
        if type(container) is Either:
            return self.each_option(container, lambda option: self.set_item(option, key, value))
        name, values = ("__delitem__", ()) if value is ABSENT else ("__setitem__", (value,))
        if method := self.special(container, name):
            return self.call(method, [container, key, *values])
        if is_pandas(container) or type(container) is data_frames.Indexer:
            return data_frames.set_item(self, container, key, value)
        operation = getattr(operator, name)

        def write(known: Any) -> None:
            self.paths.touch(owner(container) if type(container) is np.ndarray else container)
            self.moved(operation, container, known, *values)

        holds_objects = type(container) is np.ndarray and container.dtype == object
        if isinstance(container, dict):
            if value is ABSENT:
                self.item(container, key)
            return self._known_key(key, write)
        if isinstance(container, list | deque) or holds_objects:
            if type(key) is slice and values and not holds_objects:
                values = (list(self.items(value)),)
            if not self.is_ragged(container):
                return self._indexed(container, key, write)
        container = self._to_write_to(container, (key, value))
        return self.native(operation, container, key, *values)

    def items(self, iterable: Any) -> Iterator[Any]:
        """Some of them may be optional."""
        if type(iterable) is Either:
            lists = self.each_option(iterable, lambda option: _Listed(list(self.items(option))))
            if type(lists) is not Either:
                return iter(lists.items)
            columns = itertools.zip_longest(*(x.items for x in lists.options), fillvalue=ABSENT)
            self.trace.merger.has_optional = True
            return present(self.trace.merger.pick(lists.index, lists.first, x) for x in columns)
        if method := self.special(iterable, "__iter__"):
            return self.items(self.call(method, [iterable]))
        if hasattr(type(iterable), "__next__"):
            self.advance(iterable)
        elif type(iterable) is Text or (is_cells(iterable) and iterable.is_scalar):
            return self.items(self.native(list, iterable))
        elif is_cells(iterable) and iterable.mask is not None:
            return self._picked(iterable)
        elif isinstance(iterable, dict | set):
            return iter(
                self.call(self.attribute(iterable, "keys"), ())
                if isinstance(iterable, dict) and self.is_ragged(iterable)
                else list(self.native(list, iterable) if isinstance(iterable, set) else iterable)
            )
        return map(self.seen, self.moved(iter, iterable))

    def loop(self, iterable: Any, body: Callable[[Any, Level], Any], rest: Any = None) -> Any:
        """`body` gets each item and the loop's scope. The value is `rest()` unless that is left."""

        def passes(scope: Level) -> Any:
            count = Passes(self.trace, is_bounded=True)
            for item in self.items(iterable):
                self.if_present(item, lambda present: body(present, scope))
                count.another()
            return rest and rest()

        return self.paths.scope(passes)

    def if_present(self, item: Any, use: Callable[[Any], Any], otherwise: Any = None) -> Any:
        if not is_optional(item):
            return use(item)
        return self.each_option(item, lambda x: otherwise if x is ABSENT else use(x))

    def each_length(self, items: list[Any], use: Callable[[list[Any]], Any]) -> Any:
        """`use` on those of the items that are there."""
        if not self.is_ragged(items):
            return use(items)

        def those_there() -> Any:
            there = (self.trace.value(self._is_there(x), settling.MANY) for x in items)
            return use(
                [self.if_present(x, lambda x: x) for x in itertools.compress(items, list(there))]
            )

        return self.deciding(those_there)

    def each_row(self, container: Any, key: Any, use: Callable[[Any], Any]) -> Any:
        """`use(key)`, for each value of an index that picks a row to update in place."""
        is_matrix = (is_cells(container) or type(container) is np.ndarray) and container.ndim > 1
        return (
            self._indexed(container, key, use)
            if is_matrix and is_cells(key) and key.is_scalar
            else use(key)
        )

    def narrowed(self, value: Any) -> Any:
        """The value, as far as the path tells."""
        is_open = type(value) is Either or (is_cells(value) and value.is_scalar)
        return self.settled(value) if is_open else value

    def settled(self, value: Any) -> Any:
        """With all that the path tells, and with the shadows of real arrays."""
        return settling.Settler(self.trace, is_lenient=True)(value)

    def text(self, write: Callable[..., str], /, *args: Any, **options: Any) -> Any:
        if not self.is_unknown((args, options)):
            return self.native(write, *args, **options)
        return Text(
            write,
            tuple(copy.copy(x) if is_cells(x) or type(x) in (list, dict) else x for x in args),
            options,
        )

    def _picked(self, cells: Any) -> Iterator[Any]:
        self.trace.merger.has_optional = True
        for holds, nodes in zip(cells.mask.every.ravel().tolist(), cells.every, strict=True):
            option = self.trace.branch(
                holds, functools.partial(cells.holding, nodes), lambda: ABSENT
            )
            if option is not ABSENT:
                yield option

    def _is_there(self, item: Any) -> int:
        if not is_optional(item):
            return self.trace.g.zero if item is ABSENT else self.trace.g.one
        flags = [option is not ABSENT for option in item.options]
        return self.truth(self.trace.merger.pick(item.index, item.first, flags))

    def is_ragged(self, container: Any) -> bool:
        """Whether the number of its items depends on x."""
        if not self.trace.merger.has_optional or not isinstance(container, list | dict):
            return False
        return any(
            map(is_optional, container.values() if isinstance(container, dict) else container)
        )

    def _on_options(self, use: Callable[..., Any], operands: tuple[Any, ...]) -> Any:
        place = next(i for i, operand in enumerate(operands) if type(operand) is Either)
        return self.each_option(
            operands[place], lambda option: use(*operands[:place], option, *operands[place + 1 :])
        )

    def _on_numbers(self, name: str, operands: tuple[Any, ...]) -> Any:
        try:
            return arithmetic.operate(self.trace, name, operands)
        except Untraceable:
            raise
        except TypeError:  # for some of their types, at least
            return NotImplemented

    def _by_users_method(self, name: str, operands: tuple[Any, ...]) -> Any:
        plain = name.rstrip("=")
        tries = [(f"__i{plain}__", operands)] * name.endswith("=") + [(f"__{plain}__", operands)]
        if len(operands) == 2 and not isinstance(operands[0], np.ndarray):
            tries.append((f"__{_MIRRORED.get(plain, 'r' + plain)}__", operands[::-1]))
        for special, given in tries:
            method = self.special(given[0], special)
            if method and (found := self.call(method, given)) is not NotImplemented:
                return found
        return NotImplemented

    def _on_sequences(self, name: str, first: Any, second: Any = None) -> Any:
        """These only move items."""
        kinds = type(first), type(second)
        if name == "add=" and kinds[0] is list:
            self.call(first.extend, [second])
            return first
        if name == "add" and kinds in ((list, list), (tuple, tuple)):
            return self.paths.born(first + second) if kinds[0] is list else first + second
        if name == "mul" and set(kinds) in ({list, int}, {tuple, int}):
            return self.paths.born(first * second) if list in kinds else first * second
        is_text = name.startswith("mod") and kinds[0] is str
        is_text |= name.startswith("add") and Text in kinds and set(kinds) <= {Text, str}
        if is_text and self.is_unknown((first, second)):
            return Text(_OPERATIONS[name], (first, second), {})
        if (
            name in _MIRRORED
            and kinds[0] is np.ndarray
            and first.dtype == object
            and kinds[1] in ATOMS
        ):
            flags = [self.operate(name, item, second) for item in first.flat]
            return (
                as_cells(self.trace, flags).reshape(first.shape)
                if holds_cells(flags)
                else np.reshape(flags, first.shape)
            )
        return NotImplemented

    def _operated(self, name: str, *operands: Any) -> Any:
        operation, plain = _OPERATIONS[name], name.rstrip("=")
        if not holds_cells(operands):
            made = operation(*operands)
            return self.paths.born(made) if type(made) is np.ndarray and name == plain else made
        if any(map(is_pandas, operands)):
            return data_frames.operate(self, name, operands)
        if any(type(x) is np.ndarray for x in operands) and not any(map(is_cells, operands)):
            return operations.ufunc(
                self.trace, arithmetic.OPERATORS[plain], "__call__", operands, {}
            )
        return operation(*operands)

    def _to_write_to(self, target: Any, value: Any) -> Any:
        """A real array gets a shadow if it needs one."""
        if type(target) is np.ndarray and target.dtype != object:
            if self.paths.is_conditional or self.is_unknown(value):
                return settling.writable(self.trace, target)
            target = self.seen(target)
        if type(target) is np.ndarray:
            self.paths.touch(owner(target))
        elif isinstance(target, list | dict | set | deque | bytearray) or is_pandas(target):
            self.paths.touch(target)
        elif (
            hasattr(type(target), "__setitem__")
            and not is_cells(target)
            and not jax_calls.is_array(target)
        ) and (self.paths.is_conditional or self.is_unknown(value)):
            what = f"writes to a `{type(target).__name__}` in a way that depends on x"
            raise Untraceable(what, "Keep such values in a list, a dict or a plain array.")
        return target

    def _of_stand_in(self, target: Any, name: str) -> Any:
        if is_cells(target) and name == "at":
            self.in_jax(len, [()])
            return At(target)
        if is_cells(target) and target.in_jax and callable(getattr(np.ndarray, name, None)):
            return functools.partial(self.in_jax_method, name, target)
        return self.native(getattr, target, name)

    def in_jax_method(self, name: str, /, *args: Any, **options: Any) -> Any:
        return self.in_jax(functools.partial(jax_calls.method, name), args, options)

    def _update(self, at: At, name: str, /, *args: Any, **options: Any) -> Any:
        return self.in_jax(
            functools.partial(jax_calls.update, name), (at.array, at.key, *args), options
        )

    def _of_users_object(self, target: Any, name: str) -> Any:
        """A property is walked."""
        kinds = type(target).__mro__
        if type(target) is super:
            after, target = target.__thisclass__, target.__self__  # type: ignore[attr-defined]
            kinds = type(target).__mro__
            kinds = kinds[kinds.index(after) + 1 :] if after in kinds else ()
        described = next((vars(kind)[name] for kind in kinds if name in vars(kind)), None)
        if isinstance(described, property) and self.is_users(described.fget):
            return self.call(described.fget, [target])
        if isinstance(described, functools.cached_property):

            def kept(value: Any) -> Any:
                if value is ABSENT:
                    value = self.call(described.func, [target])
                    self.paths.touch(target)
                    vars(target)[name] = value
                return value

            value = vars(target).get(name, ABSENT)
            return self.each_option(value, kept) if is_optional(value) else kept(self.seen(value))
        fallback = self.special(target, "__getattr__")
        if fallback and described is None and name not in getattr(target, "__dict__", ()):
            return self.call(fallback, [target, name])
        return NotImplemented

    def _known_key(self, key: Any, use: Callable[[Any], Any]) -> Any:
        if type(key) in ATOMS or settling.is_users_object(key):
            return use(key)
        settler = settling.Settler(self.trace, lambda cells: cells.known())
        return self.deciding(lambda: use(settler(key)))

    def keyed(self, container: dict[Any, Any], key: Any, use: Callable[[Any], Any]) -> Any:
        """`use` for a key that is known, or that is `ABSENT` if it is none of the dict's."""
        if is_cells(key) and key.is_scalar:
            obstacle = self.trace.facts.obstacle(key.node, self.trace.whole)
            if self.trace.facts.value(key.node) is None and (
                obstacle is None or self._count(obstacle) > _MOST_KEYS
            ):
                g, keys = self.trace.g, [ABSENT, *filter(arithmetic.is_number, container)]
                found = (
                    g.mul(g.constant(i), self.truth(self.operate("eq", key, x)))
                    for i, x in enumerate(keys)
                    if i
                )
                return self.each_value(g.total(found), lambda i: use(keys[i]), range(len(keys)))
        return self._known_key(key, use)

    def _entry(self, container: dict[Any, Any], key: Any) -> Any:
        value = self.moved(dict.get, container, key, ABSENT)
        if value is not ABSENT and not is_optional(value):
            return self.seen(value)

        def use(option: Any) -> Any:
            if option is not ABSENT:
                return option
            if not hasattr(container, "__missing__"):
                raise self.paths.throw(KeyError(key))
            self.paths.touch(container)
            return self.call(container.__missing__, [key])

        return self.each_option(value, use)

    def _indexed(self, sequence: Any, key: Any, use: Callable[[Any], Any]) -> Any:
        """`use` for a key that is known."""
        if type(key) is int:
            return self.seen(use(key))
        if not (
            is_cells(key) and key.is_scalar and not key.types.isdisjoint({int, np.int64, *FLAGS})
        ):
            return self.seen(self._known_key(key, use))
        return self.each_value(key.node, use, indexing.places(self.trace, key.node, len(sequence)))

    def _item(self, container: Any, key: Any) -> Any:
        if holds_cells(key) and (container is np.r_ or container is np.c_):
            return makers.joined(self.trace, container, key)
        if type(container) is np.ndarray and holds_cells(key):
            if container.dtype.kind not in "biufc":
                return container[settling.Settler(self.trace, lambda cells: cells.known())(key)]
            return indexing.from_table(self.trace, container, key)
        return self.seen(container[key])


class _Listed:
    """Keeps a list from being taken for one of the function's."""

    def __init__(self, items: list[Any]) -> None:
        self.items = items


def _is_numpys_array(value: Any) -> bool:
    return not (value.in_jax or value.is_scalar) if is_cells(value) else type(value) is np.ndarray
