"""Primitives that sort, as networks that compare fixed pairs of places."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from pbbjax.graph.builder import Builder
from pbbjax.graph.from_jax.primitives.elementwise import in_total_order
from pbbjax.graph.from_jax.primitives.reductions import along, lines_of
from pbbjax.graph.from_jax.primitives.table import NUMBERS, Call, nodes_of, rule


@rule("sort", NUMBERS, "dimension is_stable num_keys")
def sort(call: Call, *arrays: np.ndarray) -> list[np.ndarray]:
    g, axis = call.g, call.params["dimension"]

    def less(a: int, b: int) -> int:
        only_second = g.all(g.make("is_nan", b), g.make("not", g.make("is_nan", a)))
        return g.any(g.make("lt", a, b), only_second)

    carried = _by_keys(call, arrays, axis, call.params["num_keys"], less)[2:] if arrays[1:] else []
    return [along(arrays[0], axis, partial(_sorted, g)), *carried]


@rule("top_k", NUMBERS, "k axis is_stable")
def largest(call: Call, x: np.ndarray) -> list[np.ndarray]:
    g, axis = call.g, call.params["axis"]

    def descending(line: list[int]) -> list[int]:
        """A NaN comes first or last, by a sign that the graph does not follow."""
        unsure = g.any(*(g.make("is_nan", node) for node in line))
        return [g.make("select", unsure, y, g.unknown(y)) for y in _sorted(g, line)[::-1]]

    def greater(a: int, b: int) -> int:
        return in_total_order(g, "lt", b, a, g.undecided("order", b, a))

    places = _by_keys(call, [x], axis, 1, greater)[0]
    return [y.take(range(call.params["k"]), axis) for y in (along(x, axis, descending), places)]


def _by_keys(
    call: Call, arrays: Sequence[np.ndarray], axis: int, keys: int, less: Callable[[int, int], int]
) -> list[np.ndarray]:
    """The places that the elements came from, and the arrays, sorted by the first `keys`."""
    g, shape = call.g, np.moveaxis(arrays[0], axis, -1).shape
    places = nodes_of(g, np.arange(shape[-1])).tolist()

    def precedes(a: list[int], b: list[int]) -> int:
        stable = call.params.get("is_stable", True)
        verdict = g.make("lt", a[0], b[0]) if stable else g.undecided(g.fresh())
        for k in range(keys, 0, -1):
            verdict = g.any(less(a[k], b[k]), g.all(g.make("not", less(b[k], a[k])), verdict))
        return verdict

    found = []
    for lines in zip(*(lines_of(x, [axis]) for x in arrays), strict=True):
        records = [list(record) for record in zip(places, *lines, strict=True)]
        for i, j in _merge_exchanges(len(records)):
            call.check_size()
            a, b = records[i], records[j]
            choose = partial(g.make, "select", precedes(b, a))
            records[i], records[j] = list(map(choose, a, b)), list(map(choose, b, a))
        found.append(records)
    table = np.array(found, np.int64).reshape(*shape, 1 + len(arrays))
    return [np.moveaxis(x, -1, axis) for x in np.moveaxis(table, -1, 0)]


def _sorted(g: Builder, line: list[int]) -> list[int]:
    """By a network of minima and maxima. NaN sorts last, and so acts like infinity."""
    missing = [g.make("is_nan", x) for x in line]
    line = [
        g.make("select", m, x, g.constant(math.inf)) for m, x in zip(missing, line, strict=True)
    ]
    for i, j in _merge_exchanges(len(line)):
        line[i], line[j] = g.make("min", line[i], line[j]), g.make("max", line[i], line[j])
        missing[i], missing[j] = g.all(missing[i], missing[j]), g.any(missing[i], missing[j])
    return [
        g.make("select", m, x, g.constant(math.nan)) for m, x in zip(missing, line, strict=True)
    ]


def _merge_exchanges(count: int) -> Iterator[tuple[int, int]]:
    """The pairs that Batcher's sorting network compares (Knuth, Algorithm 5.2.2 M)."""
    top = p = 1 << max((count - 1).bit_length() - 1, 0)
    while p:
        q, r, d = top, 0, p
        while d:
            yield from ((i, i + d) for i in range(count - d) if i & p == r)
            q, r, d = q // 2, p, q - p
        p //= 2
