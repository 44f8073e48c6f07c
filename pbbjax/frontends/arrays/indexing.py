"""Reading and writing elements. NumPy does it on the nodes, for each value of an unknown index."""

from functools import partial
from typing import Any

import numpy as np

from pbbjax.frontends import refusals
from pbbjax.frontends.arrays import jaxprs
from pbbjax.frontends.arrays.arithmetic import chosen
from pbbjax.frontends.arrays.cells import Cells, is_cells
from pbbjax.frontends.arrays.conversion import as_cells, example, holds_cells, is_known, replaced
from pbbjax.frontends.refusals import Untraceable
from pbbjax.frontends.trace import Trace


def get(cells: Cells, key: Any) -> Any:
    if type(key) is int and key in (0, -1) and cells.mask is not None and cells.every.ndim == 1:
        return _outermost(cells, cells.mask, is_last=bool(key))
    if type(key) is int:
        return cells.holding(cells.nodes[key])
    if _are_places(key):
        return type(cells)(cells.trace, cells.nodes[_every(key)], cells.dtype, key.mask)
    trace, key = cells.trace, _parts(cells.trace, key)
    if is_known(key):
        return cells.holding(cells.nodes[replaced(key, example)])
    if masked := _masked(cells, key):
        view, mask = masked
        picked = view.nodes.reshape(-1, *view.nodes.shape[mask.every.ndim :]).copy()
        return type(cells)(trace, picked, cells.dtype, mask)
    place, values = _first_unknown(cells, key)
    if values is None:
        return _gathered(cells, key)
    options = [get(cells, (*key[:place], k, *key[place + 1 :])) for k in values]
    return trace.merger.pick(key[place].node, values[0], options)


def from_table(trace: Trace, table: np.ndarray, key: Any) -> Any:
    """`get` for a real array, of which only the elements that may be picked become nodes."""
    if _are_places(key):
        return get(as_cells(trace, table), key)
    key = _parts(trace, key)
    unknown = [place for place, part in enumerate(key) if not is_known(part)]
    if not unknown:
        return table[replaced(key, example)]
    place = unknown[0]
    if not key[place].is_scalar or key[place].dtype == bool:
        return get(as_cells(trace, table), key)
    values = places(trace, key[place].node, _length(table.shape, key, place))
    options = [from_table(trace, table, (*key[:place], k, *key[place + 1 :])) for k in values]
    return trace.merger.pick(key[place].node, values[0], options)


def put(cells: Cells, key: Any, value: Any) -> None:
    trace, key = cells.trace, _parts(cells.trace, key)
    new = as_cells(trace, value, cells.dtype)
    if is_known(key):
        given = new.nodes
        cells.will_change()
        cells.nodes[replaced(key, example)] = given
    elif masked := _masked(cells, key):
        view, mask = masked
        shape, rest = view.nodes.shape, view.nodes.shape[mask.every.ndim :]
        require_alike(mask, 1 + len(rest), new)
        spread = np.broadcast_to(new.every, (mask.every.size, *rest)).reshape(shape)
        holds = np.broadcast_to(mask.every.reshape(mask.every.shape + (1,) * len(rest)), shape)
        columns = (x.ravel().tolist() for x in (holds, view.nodes, spread))
        found = list(map(partial(chosen, trace.g, flags=cells.dtype == bool), *columns))
        view.will_change().flat = found
    else:
        _put_at_unknown(cells, key, new.holding(new.nodes.copy()))


def places(trace: Trace, index: int, length: int) -> range:
    """The values of an unknown index that an axis has. At the others, the function fails."""
    g = trace.g
    past = g.make("lt", g.constant(length - 1), index), g.make("lt", index, g.constant(-length))
    for condition in past:
        trace.fail(condition, IndexError(f"an index is out of range for a length of {length}"))
    low, high, _ = trace.facts.range(index)
    values = range(int(np.ceil(max(low, -length))), int(np.floor(min(high, length - 1))) + 1)
    if not values:
        raise trace.paths.throw(IndexError(f"an index is out of range for a length of {length}"))
    return values


def require_alike(mask: Cells, ndim: int, other: Any) -> None:
    """`other` must have the same mask, or be the same for each place that the mask picks."""
    if is_cells(other) and other.mask is not None:
        alike = other.every.ndim == ndim and np.array_equal(other.mask.every.flat, mask.every.flat)
    else:
        shape = np.shape(replaced(other, example))
        alike = len(shape) < ndim or (len(shape) == ndim and shape[0] == 1)
    if not alike:
        raise Untraceable(*refusals.LENGTH)


def _outermost(cells: Cells, mask: Cells, is_last: bool) -> Any:
    """The first or the last element that a mask picks."""
    g, holds = cells.trace.g, mask.every.ravel().tolist()
    cells.trace.fail(g.make("not", g.any(*holds)), IndexError("the mask picks no element"))
    (_, node), *others = list(zip(holds, cells.every.tolist(), strict=True))[
        :: 1 if is_last else -1
    ]
    for condition, other in others:
        node = chosen(g, condition, node, other, cells.dtype == bool)
    return cells.holding(node)


def _are_places(key: Any) -> bool:
    """Whether it is known indices under a mask, as from `np.nonzero`."""
    if not is_cells(key) or key.mask is None or key.dtype != int or key.every.ndim != 1:
        return False
    return bool(key.holding(key.every).is_known)


def _every(key: Cells) -> np.ndarray:
    return key.holding(key.every).read()


def _put_at_unknown(cells: Cells, key: tuple[Any, ...], new: Any) -> None:
    trace = cells.trace
    place, values = _first_unknown(cells, key)
    if values is not None:
        trace.paths.cases(
            key[place].node, values, lambda k: put(cells, (*key[:place], k, *key[place + 1 :]), new)
        )
        return
    if len(key) > 1:
        raise Untraceable("writes at several places that depend on x", "Write one at a time.")
    index, nodes = key[0].nodes, as_cells(trace, new).nodes
    spread = np.broadcast_to(nodes, index.shape + cells.nodes.shape[1:])
    for at in np.ndindex(index.shape):
        put(cells, key[0].holding(index[at]), cells.holding(spread[at]))


def _first_unknown(cells: Cells, key: tuple[Any, ...]) -> tuple[int, range | None]:
    """Its place in the key, and its values if it is one number."""
    place = next(i for i, part in enumerate(key) if not is_known(part))
    if not key[place].is_scalar:
        return place, None
    return place, places(cells.trace, key[place].node, _length(cells.nodes.shape, key, place))


def _length(shape: tuple[int, ...], key: tuple[Any, ...], place: int) -> int:
    """Of the axis that a part of the key indexes."""

    def axes(parts: tuple[Any, ...]) -> int:
        masks = (np.asarray(replaced(x, example)) for x in parts if x is not None)
        return sum(x.ndim if x.dtype == bool else 1 for x in masks)

    if key[place].dtype.kind not in "iu":
        raise IndexError("only integers, slices and arrays of integers or flags are valid indices")
    from_the_end = any(part is Ellipsis for part in key[:place])
    return shape[-axes(key[place:]) if from_the_end else axes(key[:place])]


def _gathered(cells: Cells, key: tuple[Any, ...]) -> Any:
    """At arrays of unknown indices."""
    trace = cells.trace
    unknown = [place for place, part in enumerate(key) if not is_known(part)]
    for place in unknown:
        length = _length(cells.nodes.shape, key, place)
        for index in np.ravel(key[place].nodes).tolist():
            places(trace, index, length)
    known = replaced(key, example)

    def gather(table: Any, *indices: Any) -> Any:
        given = dict(zip(unknown, indices, strict=True))
        return table.at[tuple(given.get(i, x) for i, x in enumerate(known))].get(mode="clip")

    return jaxprs.applied(trace, gather, [cells, *(key[place] for place in unknown)])


def _masked(cells: Cells, key: tuple[Any, ...]) -> tuple[Cells, Cells] | None:
    """If an unknown mask picks from the first axes of a view: that view, and the mask."""
    first, *rest = key
    if not any(is_cells(part) and part.dtype == bool and not part.is_known for part in key):
        return None
    if not all(type(part) is slice or isinstance(part, int | np.integer) for part in rest):
        raise Untraceable(*refusals.LENGTH)
    mask = first.holding(np.array(first.nodes))
    view = np.asarray(cells.nodes)[(*[slice(None)] * mask.every.ndim, *rest, ...)]
    if view.shape[: mask.every.ndim] != mask.every.shape:
        raise IndexError(f"a mask of shape {mask.every.shape} does not fit {view.shape}")
    return cells.holding(view), mask


def _parts(trace: Trace, key: Any) -> tuple[Any, ...]:
    parts = key if isinstance(key, tuple) else (key,)
    return tuple(as_cells(trace, part) if holds_cells(part) else part for part in parts)
