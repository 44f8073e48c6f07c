"""Decision trees as plain data, and as nodes of the graph.

A tree becomes nested `select`s of constants. On a box, intervals then give exactly its least and
greatest leaf that the box can reach. Each comparison is one node, however many trees make it.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pbbjax.graph.builder import Builder
from pbbjax.rounding import HUGE

Range = tuple[float, float]
_APART = 2.0**-40
_SCALINGS = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide}


class Categories(NamedTuple):
    """A split by whole numbers."""

    left: Sequence[int]
    truncates: bool  # whether the feature is first cut to a whole number


class Tree(NamedTuple):
    """Arrays with an entry per node. The root is node 0."""

    left: Sequence[int]  # negative for a leaf
    right: Sequence[int]
    feature: Sequence[int]
    last: Sequence[float]  # the largest float64 that goes left
    missing_left: Sequence[bool]  # where NaN goes
    values: np.ndarray  # (nodes, k)
    output: int = 0  # the first of the k outputs that it adds to
    categories: Mapping[int, Categories] = {}  # by node, in place of `last`
    missing: Mapping[int, Range] = {}  # by node, the numbers that count as NaN


class Ensemble(NamedTuple):
    trees: Sequence[Tree]
    outputs: int
    takes_nan: bool = True  # otherwise it has no value there
    error: float = 0.0  # the most by which the library's own sum may be off


def sums(
    g: Builder,
    ensemble: Ensemble,
    features: Sequence[int],
    ranges: Callable[[int], Range],
    thresholds: defaultdict[tuple[int, float], float],
) -> list[int]:
    """For each output, the sum of the leaves that one row reaches.

    Args:
        ranges: Encloses a node over the whole problem. Branches outside that are left out.
        thresholds: By variable and threshold, it gains the share of all jumps that is there.
    """
    splits = _Splits(g, ensemble, features, ranges)
    terms: list[list[int]] = [[] for _ in range(ensemble.outputs)]
    jumps = defaultdict[int, float](float)
    for tree in ensemble.trees:
        tests = _tests(g, tree, splits)
        for k, leaf in enumerate(_leaves(g, tree, tests), tree.output):
            terms[k].append(leaf)
        for i, size in _jumps(tree, tests).items():
            jumps[splits.below(tree, i)] += size
    total = sum(jumps.values())
    for test, size in jumps.items():
        op, operands, _ = g.nodes[test]
        if op == "le" and operands[0] < g.n and size:
            thresholds[operands[0], g.numbers[operands[1]]] += size / total
    others = [] if ensemble.takes_nan else [g.mul(g.zero, x) for x in features]
    return [_blurred(g, g.total([*each, *others]), ensemble.error) for each in terms]


def _blurred(g: Builder, total: int, error: float) -> int:
    """Equal nodes are equal numbers, so each sum's error gets a range of its own."""
    radius = error * (1 + total * _APART)
    return g.add(total, g.make("between", param=(-radius, radius))) if error else total


class _Splits:
    """The conditions on one row."""

    def __init__(
        self,
        g: Builder,
        ensemble: Ensemble,
        features: Sequence[int],
        ranges: Callable[[int], Range],
    ) -> None:
        self._g, self._features = g, features
        lasts: list[set[float]] = [set() for _ in features]
        for tree in ensemble.trees:
            for left, j, last in zip(tree.left, tree.feature, tree.last, strict=True):
                if left >= 0:
                    lasts[j].add(last)
        pairs = zip(features, map(sorted, lasts), strict=True)
        self._below = [_comparisons(g, x, own, ranges) if own else {} for x, own in pairs]

    def below(self, tree: Tree, i: int) -> int:
        return self._below[tree.feature[i]][tree.last[i]]

    def goes_left(self, tree: Tree, i: int) -> int:
        g, x = self._g, self._features[tree.feature[i]]
        test = self._among(tree.categories[i], x) if i in tree.categories else self.below(tree, i)
        if not (g.fallible[x] or i in tree.missing):
            return test
        missing = g.make("is_nan", x)
        if i in tree.missing:
            low, high = map(g.constant, tree.missing[i])
            missing = g.any(missing, g.all(g.make("le", low, x), g.make("le", x, high)))
        if tree.missing_left[i]:
            return g.any(test, missing)
        return g.all(test, g.make("not", missing))

    def _among(self, categories: Categories, x: int) -> int:
        g = self._g
        code = g.make("trunc", x) if categories.truncates else x
        return g.any(*(g.make("eq", code, g.constant(each)) for each in categories.left))


def _comparisons(
    g: Builder, x: int, lasts: list[float], ranges: Callable[[int], Range]
) -> dict[float, int]:
    """Whether x is at most each of `lasts`. A scaled variable is compared in its own units."""
    limits = lasts
    if scaling := _scaling(g, x):
        x, scaled = scaling
        limits = _last_inputs(scaled, np.array(lasts), *ranges(x)).tolist()
    low, high = ranges(x)
    return {
        last: g.constant(high <= limit)
        if limit < low or high <= limit
        else g.make("le", x, g.constant(limit))
        for last, limit in zip(lasts, limits, strict=True)
    }


def _scaling(g: Builder, x: int) -> tuple[int, Callable[[np.ndarray], np.ndarray]] | None:
    """If x rises with one variable, by sums and products with numbers: that, and x in floats."""
    steps = []
    while (op := g.nodes[x][0]) in _SCALINGS:
        x, number = g.nodes[x][1]
        if op in ("add", "mul") and g.numbers[number] is None:
            x, number = number, x
        value = g.numbers[number]
        if value is None or not math.isfinite(value) or (op in ("mul", "div") and value <= 0):
            return None
        steps.append((_SCALINGS[op], value))

    def scaled(values: np.ndarray) -> np.ndarray:
        for step, value in reversed(steps):
            values = step(values, value)
        return values

    return (x, scaled) if steps and x < g.n else None


def _last_inputs(
    rising: Callable[[np.ndarray], np.ndarray], limits: np.ndarray, low: float, high: float
) -> np.ndarray:
    """By bisection, the last float from `low` to `high` that keeps each limit, or else -inf."""
    low, high = max(low, -HUGE), min(high, HUGE)
    with np.errstate(over="ignore"):
        first, last = rising(np.array([low, high]))
        kept = np.where(last <= limits, high, low)
        broken = np.where(first <= limits, high, low)
        while ((kept < (middle := kept / 2 + broken / 2)) & (middle < broken)).any():
            keeps = rising(middle) <= limits
            kept, broken = np.where(keeps, middle, kept), np.where(keeps, broken, middle)
    return np.where(first <= limits, kept, -np.inf)


def _tests(g: Builder, tree: Tree, splits: _Splits) -> dict[int, int]:
    """For each split that can be reached, parents first: whether the row goes left."""
    tests, reached = {}, [0]
    for i in reached:  # grows
        if tree.left[i] >= 0:
            tests[i] = splits.goes_left(tree, i)
            known = g.numbers[tests[i]]
            reached += [tree.left[i]] * (known != 0) + [tree.right[i]] * (known != 1)
    return tests


def _leaves(g: Builder, tree: Tree, tests: dict[int, int]) -> list[int]:
    """The leaf that is reached, as a node for each of its values."""
    found: dict[int, list[int]] = {}

    def value(i: int) -> list[int]:
        return found.pop(i) if i in tests else list(map(g.constant, tree.values[i].tolist()))

    for i, test in reversed(tests.items()):
        if (known := g.numbers[test]) is not None:
            found[i] = value(tree.left[i] if known else tree.right[i])
        else:
            pairs = zip(value(tree.right[i]), value(tree.left[i]), strict=True)
            found[i] = [g.make("select", test, right, left) for right, left in pairs]
    return value(0)


def _jumps(tree: Tree, tests: dict[int, int]) -> dict[int, float]:
    """Roughly how far the value jumps at each split by a threshold."""
    means, jumps = tree.values[:, -1].tolist(), {}
    for i in reversed(tests):
        left, right = means[tree.left[i]], means[tree.right[i]]
        means[i] = (left + right) / 2
        if i not in tree.categories:
            jumps[i] = abs(left - right)
    return jumps
