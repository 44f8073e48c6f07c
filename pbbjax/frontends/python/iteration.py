"""Truth and iteration, for values whose items may be optional."""

import copy
import itertools
import operator
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from pbbjax.frontends import containers
from pbbjax.frontends.arrays import arithmetic
from pbbjax.frontends.arrays.cells import is_cells
from pbbjax.frontends.arrays.conversion import as_cells
from pbbjax.frontends.merging import ABSENT, Either, Key, View, is_optional, present
from pbbjax.frontends.paths import Level
from pbbjax.frontends.python import settling
from pbbjax.frontends.python.calls import Calls
from pbbjax.frontends.python.convergence import Passes
from pbbjax.frontends.python.settling import ATOMS, Text
from pbbjax.frontends.refusals import Untraceable

_PARTS = {"keys": lambda k, v: k, "values": lambda k, v: v, "items": lambda k, v: (k, v)}


class Iteration(Calls):
    def flag(self, condition: int) -> Any:
        """Python's `True` or `False`."""
        return self.trace.kind.number(self.trace, condition, frozenset([bool]))

    def truth(self, value: Any) -> int:
        """The condition that a value is true."""
        g = self.trace.g
        if type(value) in ATOMS:
            return g.one if value else g.zero
        if is_cells(value) and not self.lift and value.mask is None and value.size == 1:
            return arithmetic.truth(g, as_cells(self.trace, value.item()))
        if type(value) is Either:
            return self.truth(self.each_option(value, lambda x: self.flag(self.truth(x))))
        if method := self.special(value, "__bool__") or self.special(value, "__len__"):
            return self.truth(self.call(method, [value]))
        if self.is_ragged(value := value.target if type(value) is View else value):
            return g.any(*map(self._is_there, value.values() if isinstance(value, dict) else value))
        is_plain = isinstance(value, list | tuple | dict) or settling.is_users_object(value)
        return self.truth(bool(value) if is_plain else self.native(bool, value))

    def items(self, iterable: Any) -> Iterator[Any]:
        """Some of them may be optional."""
        kind = type(iterable)
        if kind is Either:
            return self._of_options(iterable)
        if method := self.special(iterable, "__iter__"):
            return self.items(self.call(method, [iterable]))
        if kind is View or isinstance(iterable, dict):
            return present(self._of_dict(iterable if kind is View else View(iterable, "keys")))
        if hasattr(kind, "__next__"):
            return self._advancing(iterable)
        if kind is Text or isinstance(iterable, set) or (is_cells(iterable) and iterable.is_scalar):
            return iter(self.native(list, iterable))
        if is_cells(iterable) and iterable.mask is not None:
            return present(self._under_mask(iterable))
        if kind is np.ndarray and iterable.ndim:  # it may get a shadow on the way
            return (self.seen(self.seen(iterable)[i]) for i in range(len(iterable)))
        if self.is_ragged(iterable):
            return self._of_ragged(iterable)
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

    def is_ragged(self, container: Any) -> bool:
        """Whether the number of its items depends on x."""
        if not self.trace.merger.has_optional or not isinstance(container, list | dict):
            return False
        return any(
            map(is_optional, container.values() if isinstance(container, dict) else container)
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
        return Text(write, *containers.mapped(_as_it_is_now, (args, options)))

    def _of_options(self, either: Either) -> Iterator[Any]:
        lists = self.each_option(either, lambda option: _Listed(list(self.items(option))))
        if type(lists) is not Either:
            return iter(lists.items)
        columns = itertools.zip_longest(*(x.items for x in lists.options), fillvalue=ABSENT)
        self.trace.merger.has_optional = True
        return present(self.trace.merger.pick(lists.index, lists.first, x) for x in columns)

    def _of_dict(self, view: View) -> Iterator[Any]:
        if not view.in_any_order:
            self.trace.merger.require_order(view.target)
        for key in list(view.target):
            shown = key.value if type(key) is Key else key
            value = self.seen(dict.get(view.target, key, ABSENT))
            yield self.if_present(value, partial(_PARTS[view.name], shown), ABSENT)

    def _advancing(self, iterator: Iterator[Any]) -> Iterator[Any]:
        while True:
            self.advance(iterator)
            if (item := next(iterator, ABSENT)) is ABSENT:
                return
            yield self.seen(item)

    def _of_ragged(self, items: list[Any]) -> Iterator[Any]:
        """A write would close the gaps, and so move the later items."""
        before = items.copy()
        for item in before:
            yield self.seen(item)
            if len(items) != len(before) or not all(map(operator.is_, items, before)):
                what = "changes a list whose length depends on x, while going through it"
                raise Untraceable(what, "Build a new list instead.")

    def _under_mask(self, cells: Any) -> Iterator[Any]:
        self.trace.merger.has_optional = True
        for holds, nodes in zip(cells.mask.every.ravel().tolist(), cells.every, strict=True):
            yield self.trace.branch(holds, partial(cells.holding, nodes), lambda: ABSENT)

    def _is_there(self, item: Any) -> int:
        if not is_optional(item):
            return self.trace.g.zero if item is ABSENT else self.trace.g.one
        flags = [option is not ABSENT for option in item.options]
        return self.truth(self.trace.merger.pick(item.index, item.first, flags))


def _as_it_is_now(value: Any) -> Any:
    return copy.copy(value) if is_cells(value) or type(value) is np.ndarray else value


class _Listed:
    """Keeps a list from being taken for one of the function's."""

    def __init__(self, items: list[Any]) -> None:
        self.items = items
