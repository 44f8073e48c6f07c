"""Attributes and items, of any value that a function may hold."""

import functools
import inspect
import math
import operator
from collections import deque
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from pbbjax.frontends import refusals
from pbbjax.frontends.arrays import arithmetic, indexing, makers
from pbbjax.frontends.arrays.arithmetic import REALS
from pbbjax.frontends.arrays.cells import FLAGS, is_cells
from pbbjax.frontends.arrays.conversion import holds_cells
from pbbjax.frontends.containers import is_pandas
from pbbjax.frontends.journal import owner
from pbbjax.frontends.libraries import frames as data_frames
from pbbjax.frontends.merging import ABSENT, Either, Key, View, is_optional
from pbbjax.frontends.python import jax_calls, settling
from pbbjax.frontends.python.jax_calls import At
from pbbjax.frontends.python.operators import Operators
from pbbjax.frontends.python.settling import ATOMS, Text

_MOST_KEYS = 4096  # values of an unknown key that are tried one by one


class Members(Operators):
    def contains(self, container: Any, item: Any) -> Any:
        if type(container) is Either:
            return self.each_option(container, lambda option: self.contains(option, item))
        if method := self.special(container, "__contains__"):
            return self.flag(self.truth(self.call(method, [container, item])))
        if type(container) is View:
            is_keys = container.name == "keys"
            return self.contains(container.target if is_keys else list(self.items(container)), item)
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
            return self.call(any, [(self.contains([x], item) for x in self.items(container))])
        return self.native(operator.contains, container, item)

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
        is_users = not refusals.is_library(kind.__module__) or kind in (super, SimpleNamespace)
        if is_users and (found := self._of_users_object(target, name)) is not NotImplemented:
            return found
        if name == "flat" and kind is np.ndarray and target.flags.c_contiguous:
            return target.reshape(-1)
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
        described = inspect.getattr_static(type(target), name, None)
        setter = described.fset if isinstance(described, property) else None
        if value is not ABSENT and (method := self.special(target, "__setattr__")):
            return self.call(method, [target, name, value])
        if value is not ABSENT and self.is_users(setter):
            return self.call(setter, [target, value])
        if value is not ABSENT and (method := self.special(described, "__set__")):
            return self.call(method, [described, target, value])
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
            self.trace.merger.has_keys |= type(known) is Key
            if isinstance(container, dict) and values and self.trace.merger.has_optional:
                self.moved(self.trace.merger.will_set, container, known)
            self.moved(operation, container, known, *values)

        holds_objects = type(container) is np.ndarray and container.dtype == object
        if isinstance(container, dict):
            if value is ABSENT:
                self.item(container, key)
            return self.keyed(container, key, write)
        if isinstance(container, list | deque) or holds_objects:
            if type(key) is slice and values and not holds_objects:
                values = (list(self.items(value)),)
            if not self.is_ragged(container):
                return self._indexed(container, key, write)
        container = self._to_write_to(container, (key, value))
        return self.native(operation, container, key, *values)

    def each_row(self, container: Any, key: Any, use: Callable[[Any], Any]) -> Any:
        """`use(key)`, for each value of an index that picks a row to update in place."""
        is_matrix = (is_cells(container) or type(container) is np.ndarray) and container.ndim > 1
        return (
            self._indexed(container, key, use)
            if is_matrix and is_cells(key) and key.is_scalar
            else use(key)
        )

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
        if method := self.special(described, "__get__"):
            return self.call(method, [described, target, type(target)])
        if name == "__dict__":
            return self.paths.attributes_of(target)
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
        """`use` for the dict's own key that equals this one, or for a new one if none does."""
        has_keys = self.trace.merger.has_keys and Key in map(type, container)
        own = self._as_key(key) if has_keys or holds_cells(key) else None
        if own is None or not (has_keys or self._has_many_values(own)):
            return self._known_key(key, use)
        if own in container and not is_optional(dict.get(container, own)):
            return use(own)
        g, others = self.trace.g, []
        place = g.zero
        for other in container:
            like = other if type(other) is Key else self._as_key(other)
            if (
                like
                and other != own
                and (like.is_tuple, len(like.nodes)) == (own.is_tuple, len(own.nodes))
            ):
                others.append(other)
                equal = g.all(*map(functools.partial(g.make, "eq"), own.nodes, like.nodes))
                there = g.all(equal, self._is_there(dict.get(container, other)))
                place = g.make("select", there, place, g.constant(len(others)))
        keys = [own if holds_cells(key) else key, *others]
        return self.each_value(place, lambda i: use(keys[i]), range(len(keys)))

    def _as_key(self, key: Any) -> Key | None:
        parts = key if type(key) is tuple else (key,)
        if not all(arithmetic.is_number(x) and arithmetic.types_of(x) <= REALS for x in parts):
            return None
        return Key(tuple(arithmetic.node_of(self.trace.g, x) for x in parts), parts is key, key)

    def _has_many_values(self, key: Key) -> bool:
        """Whether it is better compared with the dict's keys than tried value by value."""
        facts = self.trace.facts
        unknown = (node for node in key.nodes if facts.value(node) is None)
        obstacles = [facts.obstacle(node, self.trace.whole) for node in unknown]
        return None in obstacles or math.prod(map(self._count, obstacles)) > _MOST_KEYS  # type: ignore[arg-type]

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
            self.trace.merger.has_keys |= type(key) is Key
            if method := self.special(container, "__missing__"):
                return self.call(method, [container, key.value if type(key) is Key else key])
            self.trace.merger.will_set(container, key)
            return self.moved(container.__missing__, key)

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
