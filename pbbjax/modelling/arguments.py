"""`args`: the data that is passed on to the user's functions.

A function gets copies of the user's own objects. Only if it cannot be traced on those are some of
them turned into arrays, as few kinds as will do.
"""

import enum
import itertools
import numbers
from collections.abc import Callable, Collection, Iterable
from typing import Any

import jax
import numpy as np

from pbbjax.frontends import containers

Args = tuple[Any, ...]


class Conversion(enum.IntEnum):
    """What becomes an array of the function's own library. Each includes those before it."""

    NONE = 0
    ARRAYS = 1  # so that x may index them
    LISTS = 2
    TABLES = 3
    FLOATS = 4
    INTEGERS = 5


def checked(given: Any) -> Args:
    """Copies, so that changing the originals later changes nothing here."""
    if given is None:
        return ()
    if isinstance(given, list):
        raise TypeError(
            f"args must be a tuple; got the list {given!r}. Write args=(a, b) for two arguments, "
            "or args=([a, b],) for one array."
        )
    return containers.copied(given if type(given) is tuple else (given,))


def widened(args: Args) -> Args:
    """With all floats in 64 bits."""

    def one(leaf: Any) -> Any:
        if not isinstance(leaf, np.ndarray | np.generic | jax.Array):
            return leaf
        if not jax.dtypes.issubdtype(leaf.dtype, np.floating) or leaf.dtype == np.float64:
            return leaf
        if not isinstance(leaf, jax.Array):
            return leaf.astype(np.float64)
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            return jax.device_put(np.asarray(leaf, np.float64))

    narrow = any(one(leaf) is not leaf for leaf in containers.leaves(args))
    return containers.mapped(one, args) if narrow else args


def arrays(args: Args) -> tuple[np.ndarray, ...]:
    """Each part of `args` that can be an array, as one."""
    found: list[np.ndarray] = []
    _rebuilt(args, lambda own, array, _: found.append(array) or own)  # type: ignore[func-returns-value]
    return tuple(found)


def conversions(args: Args) -> list[Conversion]:
    """The least that takes each of `arrays`."""
    found: list[Conversion] = []
    _rebuilt(args, lambda own, _, least: found.append(least) or own)  # type: ignore[func-returns-value]
    return found


def most_that_keeps_meaning(args: Args) -> Conversion:
    """For a function that runs on the objects themselves, and so may use what arrays lack.

    In a table that is NaN, which its sums skip, and labels that could be taken for other places.
    """
    tables = list(filter(containers.is_table, containers.leaves(args)))
    axes = [list(axis) for table in tables for axis in getattr(table, "axes", ())]
    numbered = [axis for axis in axes if any(isinstance(label, numbers.Number) for label in axis)]
    named = [axis for axis in axes if axis not in numbered]
    plain = (
        all(axis == list(range(len(axis))) for axis in numbered)
        and all(a == b or set(a).isdisjoint(b) for a, b in itertools.combinations(named, 2))
        and not any((table.to_numpy() != table.to_numpy()).any() for table in tables)
    )
    return Conversion.TABLES if plain else Conversion.LISTS


def converted(
    args: Args, conversion: Conversion, others: Iterable[Any], spared: Collection[int] = ()
) -> Args:
    """A copy in which `others`, one for each of `arrays`, take the places that are converted."""
    fresh, rest = containers.copied(args), enumerate(others)
    if conversion is Conversion.NONE:
        return fresh

    def one(own: Any, _: np.ndarray, least: Conversion) -> Any:
        place, other = next(rest)
        return other if least <= conversion and place not in spared else own

    return _rebuilt(fresh, one)


def arranged(args: Args, others: Iterable[Any]) -> Args:
    """`others` in the places of `arrays`, and None for the rest, such as a network's activation."""
    rest = iter(others)
    return _rebuilt(args, lambda *_: next(rest), lambda _: None)


def in_stored_order(args: Args) -> list[np.ndarray]:
    """`arrays` with each dict's keys sorted, as the digests in stored files have them."""
    found = arrays(args)
    try:
        return [
            leaf
            for leaf in jax.tree.leaves(arranged(args, found))
            if isinstance(leaf, np.ndarray)  # JAX does not look into a dict of an unknown class
        ]
    except (TypeError, ValueError):  # keys without an order
        return list(found)


def _rebuilt(
    args: Args,
    numeric: Callable[[Any, np.ndarray, Conversion], Any],
    other: Callable[[Any], Any] = lambda leaf: leaf,
) -> Args:
    """`numeric` gets a part, its array, and the least conversion that takes it."""

    def one(value: Any, in_pytree: bool = False) -> Any:
        # In a registered pytree, a list is structure and a whole number is a setting.
        is_data = not (in_pytree and isinstance(value, int | list | tuple))
        if is_data and (least := _least(value)) and (array := _array(value)) is not None:
            return numeric(value, array, least)
        if not containers.is_container(value):
            return other(value)
        inside = in_pytree or not isinstance(value, dict | list | tuple)
        return containers.with_items(lambda item: one(item, inside), value)

    return tuple(map(one, args))


def _least(value: Any) -> Conversion | None:
    """None for what is no array, or would mean something else as one."""
    if isinstance(value, list | tuple | range) and not hasattr(value, "_fields"):
        inner = {_least(item) for item in value if not isinstance(item, int | float | np.generic)}
        return None if None in inner else max({Conversion.LISTS, *inner})  # type: ignore[type-var]
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        return None
    if type(value) is np.ndarray or isinstance(value, jax.Array):
        return Conversion.ARRAYS if isinstance(value.dtype, np.dtype) else None
    if isinstance(value, float | np.floating):
        return Conversion.FLOATS
    if isinstance(value, int | np.generic):
        return Conversion.INTEGERS
    is_array = hasattr(type(value), "__array__") and not containers.is_container(value)
    return Conversion.TABLES if is_array else None


def _array(value: Any) -> np.ndarray | None:
    try:
        array = np.array(value)
    except (TypeError, ValueError):  # ragged, such as the layers of a network
        return None
    if array.dtype.kind not in "biuf":
        return None
    return array.astype(np.float64) if array.dtype.kind == "f" else array
