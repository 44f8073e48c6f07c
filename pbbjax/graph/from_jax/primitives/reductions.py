"""Primitives that combine the elements along some axes: sums, products and extremes."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate

import numpy as np

from pbbjax.graph import many_nodes
from pbbjax.graph.builder import Builder
from pbbjax.graph.from_jax.primitives.elementwise import extreme
from pbbjax.graph.from_jax.primitives.table import (
    ANY,
    COMPLEX,
    FLAGS,
    FLOATS,
    NUMBERS,
    REALS,
    Call,
    Objection,
    array_of,
    rule,
)


def lines_of(x: np.ndarray, axes: Sequence[int]) -> list[list[int]]:
    """A list of the nodes along `axes` for each place in the other axes."""
    moved = np.moveaxis(x, axes, range(x.ndim - len(axes), x.ndim))
    kept = x.ndim - len(axes)
    return moved.reshape(math.prod(moved.shape[:kept]), math.prod(moved.shape[kept:])).tolist()


def along(x: np.ndarray, axis: int, change: Callable[[list[int]], list[int]]) -> np.ndarray:
    nodes = (node for line in lines_of(x, [axis]) for node in change(line))
    return np.moveaxis(array_of(nodes, np.moveaxis(x, axis, -1).shape), -1, axis)


def _combiner(call: Call, name: str) -> Callable[[int, int], int]:
    if name in ("max", "min"):
        return partial(extreme, call, name)
    op = {"sum": "add", "prod": "mul", "logsumexp": "logaddexp"}.get(name, name)
    return lambda a, b: call.typed(call.g.make(op, a, b))


@rule("reduce_sum reduce_prod", NUMBERS + COMPLEX, "axes")
@rule("reduce_max reduce_min", REALS, "axes")
@rule("reduce_and reduce_or", FLAGS, "axes")
def reduction(call: Call, x: np.ndarray) -> np.ndarray:
    g, name = call.g, call.equation.primitive.name.removeprefix("reduce_")
    if x.size == 0 and name in ("max", "min") and call.dtype.kind != "f":
        raise Objection("an empty array")
    empty = {"prod": 1, "and": 1, "max": -math.inf, "min": math.inf}.get(name, 0)
    combine, lines = _combiner(call, name), lines_of(x, call.params["axes"])
    return array_of((g.pairwise(combine, line, g.constant(empty)) for line in lines), call.shape)


@rule("cumsum cumprod", NUMBERS + COMPLEX, "axis reverse")
@rule("cummax cummin", NUMBERS, "axis reverse")
@rule("cumlogsumexp", FLOATS, "axis reverse")
def running(call: Call, x: np.ndarray) -> np.ndarray:
    combine = _combiner(call, call.equation.primitive.name.removeprefix("cum"))
    way = -1 if call.params["reverse"] else 1
    return along(x, call.params["axis"], lambda line: list(accumulate(line[::way], combine))[::way])


def require_full_precision(call: Call) -> None:
    """Of a sum of products."""
    precision = call.params["precision"]
    if call.dtype.kind in "fc" and call.dtype not in (np.float64, np.complex128):
        raise Objection(f"{call.dtype} values")
    if not isinstance(precision, tuple | None):  # an algorithm with a number format of its own
        raise Objection(f"precision={precision}")
    if not all(np.can_cast(v.aval.dtype, call.dtype) for v in call.equation.invars):
        raise Objection(f"preferred_element_type={call.dtype}")


@rule("dot_general", ANY, "dimension_numbers precision preferred_element_type")
def product(call: Call, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    g, (contracted, batch) = call.g, call.params["dimension_numbers"]
    require_full_precision(call)

    def arranged(x: np.ndarray, side: int) -> np.ndarray:
        free = [i for i in range(x.ndim) if i not in (*batch[side], *contracted[side])]
        groups = batch[side], free, contracted[side]
        sizes = [math.prod(x.shape[i] for i in group) for group in groups]
        return x.transpose([i for group in groups for i in group]).reshape(sizes)

    def dot(row: list[int], column: list[int]) -> int:
        if call.dtype == bool:
            return g.any(*map(g.all, row, column))
        return call.typed(g.total(map(g.mul, row, column)))

    a, b = arranged(a, 0), arranged(b, 1)
    if (
        type(g) is Builder
        and call.dtype == np.float64
        and a[:1].size * b.shape[1] >= many_nodes.MANY
    ):
        return np.array(list(map(partial(many_nodes.dots, g), a, b))).reshape(call.shape)
    pairs = zip(a.tolist(), b.tolist(), strict=True)
    return array_of(
        (dot(p, q) for rows, columns in pairs for p in rows for q in columns), call.shape
    )


@rule("argmax argmin", REALS, "axes index_dtype")
def position(call: Call, x: np.ndarray) -> np.ndarray:
    g, largest = call.g, call.equation.primitive.name == "argmax"

    def first_best(line: list[int]) -> int:
        best, place = line[0], g.zero
        for i, node in enumerate(line[1:], 1):
            beats = g.make("lt", best, node) if largest else g.make("lt", node, best)
            first_nan = g.all(g.make("is_nan", node), g.make("not", g.make("is_nan", best)))
            place = g.make("select", g.any(beats, first_nan), place, g.constant(i))
            best = g.make("max" if largest else "min", best, node)
        return call.typed(place)

    return array_of(map(first_best, lines_of(x, call.params["axes"])), call.shape)
