"""Writes tapes: of a graph, and of any routine on the arrays of `arrays.py`."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any, TypeVar

import jax
import numpy as np

from pbbjax.graph import packed
from pbbjax.graph.nodes import Node, few_needed, has_roots, needed, needed_mask
from pbbjax.interval.arrays import Floats, Intervals, Values, concatenate, stack
from pbbjax.interval.on_boxes import OnBoxes
from pbbjax.interval.on_points import Encoder, OnPoints
from pbbjax.interval.tape import Assembler, Tape

T = TypeVar("T")


def record(
    routine: Callable[..., Any], *shapes: tuple[int, ...], check: Callable[[], object] = bool
) -> Tape:
    """The tape of a routine that takes `Floats` of these shapes, and gives a tree of `Floats`.

    `check` is called now and then, and may raise to give it up.
    """
    count = sum(map(math.prod, shapes))
    assembler = Assembler(count, check)
    inputs = [Floats(assembler, ids) for ids in _cut(np.arange(count), shapes)]
    results, tree = jax.tree.flatten(routine(*inputs))
    return assembler.tape(_flat(results), partial(_laid_out, tree, [x.shape for x in results]))


def repeat(step: Callable[[T, Floats], tuple[T, Any]], first: T, most: int) -> T:
    """The last state of a loop over a tree of `Floats`.

    `step(state, count)` gives the next state and whether to go on. A box that has stopped is still
    stepped beside those that have not, which must leave it as it is.
    """
    leaves, tree = jax.tree.flatten(first)
    assembler, shapes = leaves[0].assembler, [*(leaf.shape for leaf in leaves), ()]

    def unpacked(values: Sequence[int]) -> tuple[T, Floats]:
        *state, count = (Floats(assembler, ids) for ids in _cut(np.array(values), shapes))
        return jax.tree.unflatten(tree, state), count

    def body(values: list[int]) -> tuple[list[int], int]:
        state, count = unpacked(values)
        state, again = step(state, count)
        goes_on = (count + 1 < most) & again
        return _flat([*jax.tree.leaves(state), count + 1]), int(goes_on.ids)

    return unpacked(assembler.loop([*_flat(leaves), assembler.constant(0)], body))[0]


def enclose(nodes: Sequence[Node], roots: Any, box: Intervals, sharp: bool = False) -> Intervals:
    """An array of nodes on a box, in a graph that has its domains spelt out.

    With `sharp`, products, quotients and roots that are exact stay so, at twice their cost.
    """
    return Intervals(box.assembler, _encode(partial(OnBoxes, sharp=sharp), nodes, roots, box))


def evaluate(nodes: Sequence[Node], roots: Any, x: Values) -> Floats:
    """An array of nodes at a point, in plain floats."""
    return Floats(x.assembler, _encode(OnPoints, nodes, roots, x))


def assemble(
    nodes: Sequence[Node],
    n: int,
    *,
    enclosed: Sequence[int] = (),
    plain: Sequence[int] = (),
    sharp: bool = False,
) -> Tape:
    """From the ends of a box to both ends `(2, nodes)` of some enclosures, and then to the plain
    values of some nodes at its two corners."""

    def routine(lower: Floats, upper: Floats) -> Floats:
        box = Intervals.between(lower, upper)
        found = enclose(nodes, enclosed, box, sharp)
        return concatenate([stack([found.lo, found.hi]), evaluate(nodes, plain, box).parted()], 1)

    return record(routine, (n,), (n,))


def _encode(
    encoder_for: Callable[[Assembler], Encoder], nodes: Sequence[Node], roots: Any, x: Values
) -> np.ndarray:
    wanted, place = np.unique(np.asarray(roots, int), return_inverse=True)
    values, encoder = dict(enumerate(x.ids.tolist())), encoder_for(x.assembler)
    order = (needed if has_roots(nodes) else few_needed)(nodes, wanted.tolist())
    if order is None:
        graph, mask = packed.pack(nodes), needed_mask(nodes, wanted.tolist())
        from pbbjax.interval import in_bulk

        found = in_bulk.encode(encoder_for, x.assembler, nodes, mask, wanted, x.ids)
        constants = np.flatnonzero(graph.has(["constant"])[wanted])  # a routine must know these
        found[constants] = list(map(encoder.constant, graph.constants(wanted[constants])))
        return found[place].reshape(np.shape(roots))
    for i in order:
        op, operands, param = nodes[i]
        if op != "variable":
            values[i] = encoder.encode(op, [values[x] for x in operands], param)
    return np.array([values[root] for root in wanted.tolist()], int)[place].reshape(np.shape(roots))


def _flat(arrays: Sequence[Values]) -> list[int]:
    return [value for array in arrays for value in array.ids.ravel().tolist()]


def _cut(rows: np.ndarray, shapes: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
    ends = accumulate(map(math.prod, shapes))
    return [
        rows[end - math.prod(shape) : end].reshape(shape + rows.shape[1:])
        for shape, end in zip(shapes, ends, strict=True)
    ]


def _laid_out(tree: Any, shapes: Sequence[tuple[int, ...]], rows: np.ndarray) -> Any:
    return tree.unflatten(_cut(rows, shapes))
