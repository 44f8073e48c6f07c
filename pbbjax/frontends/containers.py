"""Nested data of the user's, rebuilt with its own types and order. `jax.tree.map` sorts dicts."""

import copy
from collections.abc import Callable
from typing import Any

import jax
import numpy as np


def is_container(value: Any) -> bool:
    """A dict, list or tuple of any class, or a registered pytree."""
    return isinstance(value, dict | list | tuple) or not (
        value is None or jax.tree_util.all_leaves([value])
    )


def with_items(fun: Callable[..., Any], first: Any, *others: Any) -> Any:
    """A container like `first`, of `fun` on its items and on the same items of `others`."""
    if not isinstance(first, dict | list | tuple):
        return jax.tree.map(fun, first, *others, is_leaf=lambda item: item is not first)
    keys = list(first if isinstance(first, dict) else range(len(first)))
    items = [fun(first[key], *(each[key] for each in others)) for key in keys]
    try:
        if isinstance(first, tuple):
            return tuple.__new__(type(first), items)
        new = copy.copy(first)
        for key, item in zip(keys, items, strict=True):
            new[key] = item
    except Exception:  # a class that is read-only needs no copy
        return first
    return new


def mapped(fun: Callable[..., Any], first: Any, *others: Any) -> Any:
    """`fun` on each leaf."""
    if not is_container(first):
        return fun(first, *others)
    return with_items(lambda *items: mapped(fun, *items), first, *others)


def leaves(value: Any) -> list[Any]:
    found: list[Any] = []
    mapped(lambda leaf: found.append(leaf) or leaf, value)  # type: ignore[func-returns-value]
    return found


def parts(value: Any) -> list[Any]:
    """It, and all the lists, dicts, tuples and leaves in it."""
    found = {id(value): value}
    for item in (pending := [value]):
        if isinstance(item, dict | list | tuple):
            inner = item.values() if isinstance(item, dict) else item
            new = {id(x): x for x in inner if not (isinstance(x, int | float) or id(x) in found)}
            found |= new
            pending += new.values()
    return pending


def is_table(value: Any) -> bool:
    """Labelled data, as from pandas."""
    return hasattr(type(value), "to_numpy")


def is_pandas(value: Any) -> bool:
    """A Series or a DataFrame."""
    return hasattr(type(value), "iloc")


def copied(value: Any) -> Any:
    """It shares no container, array or table with `value`. What was one object stays one."""
    copies: dict[int, Any] = {}

    def one(item: Any) -> Any:
        if id(item) not in copies:
            if is_container(item):
                copies[id(item)] = item, with_items(one, item)
            elif isinstance(item, np.ndarray) or is_table(item):
                copies[id(item)] = item, copy.deepcopy(item)
            else:
                return item
        return copies[id(item)][1]

    return one(value)
