"""Reading and writing elements. NumPy does it on the addresses, unless the index is unknown."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from pbbjax.modelling.numpy_tracing import refusals
from pbbjax.modelling.numpy_tracing.conversion import (
    as_cells,
    example,
    is_cells,
    is_known,
    replaced,
)
from pbbjax.modelling.numpy_tracing.pool import Cells
from pbbjax.modelling.numpy_tracing.refusals import Untraceable


def get(cells: Cells, key: Any) -> Any:
    key = tuple(map(cells.pool.snapshot, _parts(key)))
    if is_known(key):
        return cells.at_addresses(cells.addresses[replaced(key, example)])
    if masked := _masked(cells, key):
        view, mask = masked
        picked = view.addresses.reshape(-1, *view.addresses.shape[mask.every.ndim :]).copy()
        return type(cells)(cells.pool, picked, cells.dtype, mask)
    like = example(cells)[replaced(key, _example_index)]
    if cells.pool.dry:
        return cells.pool.add(like, known=False)
    # Where NumPy would raise an IndexError, the function has no value.
    table = jnp.asarray(cells.read())
    found = table.at[replaced(key, _index)].get(mode="fill" if table.dtype.kind in "fc" else "clip")
    result = cells.pool.add(found, known=False, like=like, dtype=cells.dtype)
    if not result.is_scalar and all(np.ndim(replaced(part, example)) == 0 for part in key):
        result.stand_for_view_of(cells)
    return result


def by_label(cells: Cells, key: Any) -> Any:
    """`get` for what a plain call has as a Series."""
    if len(cells.labels) == 1 and np.isscalar(key) and is_known(key) and key in cells.labels[0]:
        return get(cells, cells.labels[0].index(key))
    places = list(range(len(cells.every)))
    by_place = isinstance(key, slice) or getattr(key, "dtype", np.dtype(int)) == np.bool_
    if len(cells.labels) > 1 or not (by_place or cells.labels[0] == places):
        raise Untraceable(*refusals.LABELS)
    return get(cells, key)


def put(cells: Cells, key: Any, value: Any) -> None:
    pool, key = cells.pool, tuple(map(cells.pool.snapshot, _parts(key)))
    pool.unlike_jax, new = True, as_cells(pool, value, cells.dtype)
    if not (cells.is_scalar or cells.every.flags.writeable):
        raise Untraceable(*refusals.VIEW)
    if is_known(key):
        cells.addresses[replaced(key, example)] = new.addresses
    elif masked := _masked(cells, key):
        view, mask = masked
        shape, rest = view.addresses.shape, view.addresses.shape[mask.every.ndim :]
        require_alike(mask, 1 + len(rest), new)
        spread = np.broadcast_to(new.every, (mask.every.size, *rest)).reshape(shape)
        holds = mask.at_addresses(mask.every.reshape(mask.every.shape + (1,) * len(rest)))
        choice = np.where(holds, cells.at_addresses(spread), cells.at_addresses(view.addresses))
        view.addresses[...] = as_cells(pool, choice).addresses
    else:
        if any(is_cells(i) and not i.is_known and i.every.ndim for i in _parts(key)):
            raise Untraceable("writes at several places that depend on x", "Write one at a time.")
        whole = example(cells)
        if not pool.dry:
            old, given = cells.read(), new.read()
            table = jnp.asarray(old, np.result_type(old.dtype, given.dtype))
            whole = table.at[replaced(key, _index)].set(given)
        cells.addresses[...] = pool.add(whole, known=False).addresses


def require_alike(mask: Cells, ndim: int, other: Any) -> None:
    """`other` must have the same mask, or be the same for each place that the mask picks."""
    if is_cells(other) and other.mask is not None:
        alike = other.every.ndim == ndim and np.array_equal(other.mask.every.flat, mask.every.flat)
    else:
        shape = np.shape(replaced(other, example))
        alike = len(shape) < ndim or (len(shape) == ndim and shape[0] == 1)
    if not alike:
        raise Untraceable(*refusals.LENGTH)


def _masked(cells: Cells, key: Any) -> tuple[Cells, Cells] | None:
    """If an unknown mask picks from the first axes of a view: that view, and the mask."""
    first, *rest = parts = _parts(key)
    if not any(is_cells(part) and part.dtype == bool and not part.is_known for part in parts):
        return None
    if not all(type(part) is slice or isinstance(part, int | np.integer) for part in rest):
        raise Untraceable(*refusals.LENGTH)
    mask = first.at_addresses(np.array(first.addresses))
    view = np.asarray(cells.addresses)[(*[slice(None)] * mask.every.ndim, *rest, ...)]
    if view.shape[: mask.every.ndim] != mask.every.shape:
        raise IndexError(f"a mask of shape {mask.every.shape} does not fit {view.shape}")
    return cells.at_addresses(view), mask


def _parts(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _index(cells: Cells) -> Any:
    """A float is taken too, since an `Integer` is traced as one."""
    return (
        cells.read() if cells.is_known else cells.at_addresses(cells.addresses).read().astype(int)
    )


def _example_index(cells: Cells) -> Any:
    return example(cells) if cells.is_known else np.zeros_like(cells.addresses)[()]
