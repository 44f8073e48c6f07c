"""Primitives that read or write at indices, which may depend on x."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.lax import GatherScatterMode as Mode

from pbbjax.graph import branches
from pbbjax.graph.builder import Builder
from pbbjax.graph.from_jax.primitives.table import ANY, Call, Objection, array_of, nodes_of, rule


class Axis(NamedTuple):
    """An axis of the indexed array along which a window is moved."""

    starts: np.ndarray  # for each element that is read or written
    stride: int  # in the ravelled array
    last: int  # the last start at which the window fits


class Windows(NamedTuple):
    """Element e is at `offsets[e] + sum(axis.starts[e] * axis.stride)` in the ravelled array."""

    offsets: np.ndarray
    axes: list[Axis]


def _strides(shape: Sequence[int]) -> list[int]:
    return [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]


def _one_window(table: np.ndarray, shape: tuple[int, ...], starts: Sequence[Any]) -> Windows:
    """Of `dynamic_slice` and `dynamic_update_slice`."""
    strides = _strides(table.shape)
    offsets = np.tensordot(np.array(strides, int), np.indices(shape), 1)
    sides = zip(starts, strides, table.shape, shape, strict=True)
    return Windows(
        offsets,
        [Axis(np.broadcast_to(i, shape), step, room - size) for i, step, room, size in sides],
    )


def _many_windows(
    table: np.ndarray, indices: np.ndarray, shape: tuple[int, ...], numbers: Sequence[Any]
) -> Windows:
    """Of `gather` and `scatter`, whose dimension numbers have the same five parts."""
    window_axes, collapsed, moved, table_batch, indices_batch = numbers
    place, strides = np.indices(shape), _strides(table.shape)
    batch = [place[axis] for axis in range(len(shape)) if axis not in window_axes]
    spanned = [axis for axis in range(table.ndim) if axis not in (*collapsed, *table_batch)]
    offsets, sizes = np.zeros(shape, int), [1] * table.ndim
    for axis, own in zip(spanned, window_axes, strict=True):
        offsets, sizes[axis] = offsets + place[own] * strides[axis], shape[own]
    for axis, own in zip(table_batch, indices_batch, strict=True):
        offsets = offsets + batch[own] * strides[axis]
    starts = (np.broadcast_to(indices[(*batch, i)], shape) for i in range(len(moved)))
    return Windows(
        offsets,
        [
            Axis(start, strides[axis], table.shape[axis] - sizes[axis])
            for start, axis in zip(starts, moved, strict=True)
        ],
    )


def read_windows(equation: Any, table: np.ndarray, *indices: np.ndarray) -> Windows:
    """Where `gather` or `dynamic_slice` reads. The indices may be nodes or numbers."""
    shape = equation.outvars[0].aval.shape
    if equation.primitive.name == "dynamic_slice":
        return _one_window(table, shape, indices)
    return _many_windows(table, indices[0], shape, equation.params["dimension_numbers"])


def filler(equation: Any) -> np.ndarray | None:
    """What a read outside the array gives, or None if its index is clamped."""
    if equation.params.get("mode") != Mode.FILL_OR_DROP:
        return None
    value = equation.params["fill_value"]
    return np.asarray(np.nan if value is None else value, equation.outvars[0].aval.dtype)


def read_at(windows: Windows, table: np.ndarray, fill: np.ndarray | None) -> np.ndarray:
    """The elements of `table` in windows whose starts are numbers."""
    places, inside = windows.offsets, np.array(True)
    for starts, stride, last in windows.axes:
        places = places + stride * np.clip(starts, 0, last).astype(int)
        inside = inside & (starts >= 0) & (starts <= last)
    found = np.asarray(table.ravel()[places])
    return found if fill is None else np.where(inside, found, fill)


def _fits(g: Builder, axes: Sequence[Axis], starts: Sequence[int]) -> int:
    pairs = zip(starts, (g.constant(axis.last) for axis in axes), strict=True)
    return g.all(*(g.all(g.make("le", g.zero, i), g.make("le", i, last)) for i, last in pairs))


def _elements(windows: Windows) -> list[tuple[int, ...]]:
    """For each element, its offset and then its start on each axis."""
    columns = windows.offsets, *(axis.starts for axis in windows.axes)
    return list(zip(*(column.ravel().tolist() for column in columns), strict=True))


def _require_known_mode(call: Call) -> None:
    if call.params.get("mode", Mode.CLIP) not in (
        Mode.CLIP,
        Mode.FILL_OR_DROP,
        Mode.PROMISE_IN_BOUNDS,
    ):
        raise Objection(f"mode={call.params['mode']}")


@rule("gather", ANY, "dimension_numbers slice_sizes mode fill_value")
@rule("dynamic_slice", ANY, "slice_sizes")
def read(call: Call, table: np.ndarray, *indices: np.ndarray) -> np.ndarray:
    _require_known_mode(call)
    g, flat, fill = call.g, table.ravel().tolist(), filler(call.equation)
    windows = read_windows(call.equation, table, *indices)

    def clamped(offset: int, axes: Sequence[Axis], starts: Sequence[int]) -> int:
        if not axes:
            return flat[offset]
        _, stride, last = axes[0]
        return branches.choose(
            g, starts[0], lambda i: clamped(offset + i * stride, axes[1:], starts[1:]), last + 1
        )

    def element(offset: int, *starts: int) -> int:
        found = clamped(offset, windows.axes, starts)
        if fill is None:
            return found
        return g.make("select", _fits(g, windows.axes, starts), int(nodes_of(g, fill)), found)

    return array_of(itertools.starmap(element, _elements(windows)), call.shape)


@rule(
    "scatter scatter-add scatter-sub scatter-mul scatter-min scatter-max",
    ANY,
    "dimension_numbers mode update_jaxpr update_consts",
)
def scatter(call: Call, table: np.ndarray, indices: np.ndarray, updates: np.ndarray) -> np.ndarray:
    _require_known_mode(call)
    jaxpr, constants = call.params["update_jaxpr"], call.params["update_consts"]

    def combine(old: int, new: int) -> int:
        return new if jaxpr is None else int(call.inline(jaxpr, constants, old, new)[0])

    windows = _many_windows(table, indices, updates.shape, call.params["dimension_numbers"])
    return _write(call.g, table, windows, updates, combine, call.params["mode"] == Mode.CLIP)


@rule("dynamic_update_slice", ANY)
def update(call: Call, table: np.ndarray, updates: np.ndarray, *starts: np.ndarray) -> np.ndarray:
    windows = _one_window(table, updates.shape, starts)
    return _write(call.g, table, windows, updates, lambda old, new: new, clamps=True)


def _write(
    g: Builder,
    table: np.ndarray,
    windows: Windows,
    updates: np.ndarray,
    combine: Callable[[int, int], int],
    clamps: bool,
) -> np.ndarray:
    """Applies the updates in turn. Unless it `clamps`, a window that does not fit is dropped."""

    def landings(axis: Axis, start: int) -> list[tuple[int, int]]:
        """Each offset that the start may give, and the condition that it does."""
        if clamps:
            start = g.make("min", g.make("max", start, g.zero), g.constant(axis.last))
        known = g.numbers[start]
        places = range(axis.last + 1) if known is None else [int(known)] * (0 <= known <= axis.last)
        return [(i * axis.stride, g.make("eq", start, g.constant(i))) for i in places]

    flat = table.flatten()
    for (offset, *starts), new in zip(_elements(windows), updates.ravel().tolist(), strict=True):
        for landing in itertools.product(*map(landings, windows.axes, starts)):
            place = offset + sum(shift for shift, _ in landing)
            here, old = g.all(*(condition for _, condition in landing)), int(flat[place])
            flat[place] = g.make("select", here, old, combine(old, new))
    return flat.reshape(table.shape)
