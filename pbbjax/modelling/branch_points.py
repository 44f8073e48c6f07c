"""Points on both sides of each branch of a function. Random ones seldom reach a narrow side."""

from collections.abc import Callable

import numpy as np

from pbbjax.frontends.trace import Trace
from pbbjax.graph import Program
from pbbjax.graph.builder import Builder

Map = Callable[[np.ndarray], np.ndarray]  # of points, one in each column
_MOST_BRANCHES = 1024
_DEPTH = 12  # of `and` and `or`, to which a condition is taken apart
_RANDOM, _CHILDREN, _SOUGHT, _ROUNDS = 512, 32, 32, 40
_BUDGET = 1e8  # operations on single numbers, in the search for the sides that are rare


def program(trace: Trace) -> Program | None:
    """For each side: whether a point takes it, and then how far the point is from doing so."""
    g, splits = trace.g, list(trace.splits.items())
    splits = splits[:: len(splits) // _MOST_BRANCHES + 1]
    sides = [(*path, side) for x, path in splits for side in (x, g.make("not", x))]
    distances = [g.total(_distance(g, x, True, _DEPTH) for x in side) for side in sides]
    return g.program([*(g.all(*side) for side in sides), *distances]) if sides else None


def points(
    sides: Program, evaluate: Map, inside: Map, lower: np.ndarray, upper: np.ndarray, most: int
) -> np.ndarray:
    """At most so many `(n, N)`, the rarest sides first. `evaluate` runs `sides` in floats."""
    rng, width = np.random.default_rng(0), (upper - lower)[:, None]
    x = inside(lower[:, None] + width * rng.random((len(lower), _RANDOM)))
    taken, distance = np.split(evaluate(x), 2)
    sought = np.flatnonzero(~taken.any(axis=1))
    sought = sought[:: len(sought) // _SOUGHT + 1]
    distance = np.nan_to_num(distance[sought], nan=np.inf)
    best, least = x[:, distance.argmin(axis=1)], distance.min(axis=1, initial=np.inf)
    rounds = min(_ROUNDS, int(_BUDGET / (len(sides.nodes) * _CHILDREN * max(len(sought), 1))))
    for _ in range(rounds if len(sought) else 0):
        shape = (len(lower), len(sought) * _CHILDREN)
        steps = rng.normal(size=shape) * 10 ** rng.uniform(-8, 0, shape[1]) * width
        moves = rng.random(shape) < rng.random(shape[1]) + 1 / len(lower)
        children = inside(best.repeat(_CHILDREN, axis=1) + steps * moves)
        hits, far = np.split(evaluate(children), 2)
        far = np.where(hits > 0, -1.0, np.nan_to_num(far, nan=np.inf))
        own = far[sought].reshape(len(sought), len(sought), _CHILDREN).diagonal().T
        better, chosen = (
            own.min(axis=1) < least,
            own.argmin(axis=1) + _CHILDREN * np.arange(len(own)),
        )
        best, least = (
            np.where(better, children[:, chosen], best),
            np.minimum(own.min(axis=1), least),
        )
        if (least < 0).all():
            break
    if len(sought):
        x, taken = np.c_[x, best], np.c_[taken, np.split(evaluate(best), 2)[0]]
    return x[:, _covering(taken > 0, most)]


def _covering(taken: np.ndarray, most: int) -> list[int]:
    chosen: list[int] = []
    for side in np.argsort(taken.sum(axis=1), kind="stable"):
        if len(chosen) < most and taken[side].any() and not taken[side, chosen].any():
            chosen.append(int(taken[side].argmax()))
    return chosen


def _distance(g: Builder, condition: int, holds: bool, depth: int) -> int:
    """0 where the condition is as wanted, and otherwise the larger the further that is."""
    op, operands, _ = g.nodes[condition]
    if op == "not":
        return _distance(g, operands[0], not holds, depth)
    if op in ("and", "or") and depth:
        parts = (_distance(g, x, holds, depth - 1) for x in operands)
        return g.make("add" if (op == "and") == holds else "min", *parts)
    if op in ("lt", "le"):
        return g.make("max", g.sub(*operands[:: 1 if holds else -1]), g.zero)
    if op == "eq" and holds:
        return g.make("abs", g.sub(*operands))
    return g.make("not", condition) if holds else condition
