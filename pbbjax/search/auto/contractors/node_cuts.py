"""What the front and a node's cuts say about its objectives."""

from typing import TYPE_CHECKING

import numpy as np

from pbbjax import rounding
from pbbjax.front import SearchRegion, lattice
from pbbjax.search.auto.state import Nodes

if TYPE_CHECKING:
    from pbbjax.relaxation.duality import Cut


def deepest(nodes: Nodes, region: SearchRegion, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The local upper bound `(m, K)` that each node's cuts exclude least, and its depth.

    That is -1 where it would be under `least`.
    """
    node, bound, depths = region.pairs(nodes.lower_sets, least, deepest=True)
    best = lattice.best_of_each(node, -depths)
    target, depth = np.full((nodes.m, len(nodes)), -np.inf), np.full(len(nodes), -1.0)
    target[:, node[best]], depth[node[best]] = region.bounds[:, bound[best]], depths[best]
    return target, depth


def raise_corners(nodes: Nodes, objectives: slice) -> None:
    """Each objective must make up what a cut needs and the others, at their most, cannot give."""
    lower, upper = nodes.lower[objectives], nodes.upper[objectives]
    terms = np.where(nodes.weights > 0, nodes.weights * upper, 0)
    for i in range(nodes.m):
        others = np.delete(terms, i, axis=1)
        least = rounding.least_sum(nodes.levels, *-others.swapaxes(0, 1)) / nodes.weights[:, i]
        least = np.where((nodes.weights[:, i] > 0) & (least < np.inf), least, -np.inf)
        lower[i] = np.maximum(lower[i], rounding.down(least.max(axis=0)))
    nodes.corner = lower


def keep(
    nodes: Nodes,
    which: np.ndarray,
    cut: "Cut",
    own: np.ndarray,
    refines: np.ndarray,
    unit: np.ndarray,
) -> None:
    """Puts a cut in the first place of some nodes.

    The one that was there is dropped where the new one `refines` it. Else it moves to a free place,
    or to that of the most similar cut that is not marked `own` `(cuts, K)`.
    """
    moving = which[~refines & (nodes.levels[0, which] > -np.inf)]
    weights = nodes.weights[..., moving]
    distance = (abs(weights - weights[0]) * unit[:, None]).sum(axis=1)
    distance = np.where(nodes.levels[:, moving] > -np.inf, distance, -1)
    place = 1 + np.where(own[:, moving], np.inf, distance)[1:].argmin(axis=0)
    nodes.weights[place, :, moving] = weights[0].T
    nodes.levels[place, moving], own[place, moving] = nodes.levels[0, moving], own[0, moving]
    nodes.weights[0][:, which], nodes.levels[0, which] = cut.weights, cut.level
    nodes.slope[0][:, which], own[0, which] = cut.slope, True
