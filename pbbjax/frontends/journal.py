"""Snapshots of the objects that a function writes to, so that a branch can be taken back."""

import contextlib
import itertools
from collections import OrderedDict, deque
from collections.abc import Iterator
from operator import is_
from types import CellType, MemberDescriptorType
from typing import Any, NamedTuple

import numpy as np

from pbbjax.frontends import containers


class Names(dict[str, Any]):
    """Variables or attributes, whose order means nothing."""


class Entry(NamedTuple):
    target: Any
    content: Any


Changes = dict[int, Entry]  # by the target's id


def content(target: Any) -> Any:
    """A shallow copy of what `target` holds: a dict, list, set, array or table."""
    if isinstance(target, dict):
        pairs = target.items() if isinstance(target, OrderedDict) else dict.items(target)
        return (Names if type(target) is Names else dict)(pairs)
    if isinstance(target, list | deque | bytearray):
        return list(target)
    if isinstance(target, set):
        return set(target)
    if type(target) is np.ndarray:
        return list(target.flat) if target.dtype == object else target.copy()
    if containers.is_pandas(target):
        # The table goes on with a copy of its data, so that what it had can be put back.
        kept = Table(dict(vars(target)), type(target))
        target.__init__(target.copy())
        return kept
    return Names(_attributes(target))


class Table(NamedTuple):
    """The content of a Series or a DataFrame."""

    state: dict[str, Any]
    kind: type

    def made(self) -> Any:
        table: Any = object.__new__(self.kind)
        vars(table).update(self.state)
        return table


def fill(target: Any, new: Any) -> None:
    """Gives `target` some `content`."""
    if isinstance(target, dict):
        _fill_dict(target, new)
    elif isinstance(target, list | deque | bytearray):
        target.clear()
        target.extend(new)
    elif isinstance(target, set):
        target.clear()
        target.update(new)
    elif type(target) is np.ndarray:
        objects = target.dtype == object
        target[...] = np.fromiter(new, object).reshape(target.shape) if objects else new
    elif type(new) is Table:
        vars(target).clear()
        vars(target).update(new.state)
    else:
        _fill_attributes(target, new)


def owner(array: np.ndarray) -> np.ndarray:
    """The array whose memory this one uses."""
    while type(array.base) is np.ndarray:
        array = array.base
    return array


def _fill_dict(target: dict[Any, Any], new: dict[Any, Any]) -> None:
    """Another thread may be reading it, if it holds a module's names."""
    for key in [key for key in target if key not in new]:
        del target[key]
    if not all(map(is_, target, new)) and type(target) is not Names:
        target.clear()
    for key, value in new.items():
        if key not in target or dict.__getitem__(target, key) is not value:
            target[key] = value


def _attributes(target: Any) -> Iterator[tuple[str, Any]]:
    yield from getattr(target, "__dict__", {}).items()
    for name in _slots(target):
        with contextlib.suppress(AttributeError, ValueError):  # it is empty
            yield name, getattr(target, name)


def _slots(target: Any) -> list[str]:
    if isinstance(target, CellType):
        return ["cell_contents"]
    classes = (kind for kind in type(target).__mro__ if "__slots__" in vars(kind))
    members = itertools.chain.from_iterable(vars(kind).items() for kind in classes)
    return [name for name, member in members if isinstance(member, MemberDescriptorType)]


def _fill_attributes(target: Any, new: Names) -> None:
    old, slots = dict(_attributes(target)), _slots(target)
    for name in old.keys() | new.keys():
        if name in old and name in new and old[name] is new[name]:
            continue
        if isinstance(target, type) or name in slots:
            base: Any = type if isinstance(target, type) else object
            if name in new:
                base.__setattr__(target, name, new[name])
            else:
                base.__delattr__(target, name)
        elif name in new:
            vars(target)[name] = new[name]
        else:
            del vars(target)[name]
