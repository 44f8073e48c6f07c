"""MOEA/D-DE: a Tchebycheff subproblem per member, bred by differential evolution.

Li and Zhang update one subproblem at a time; here a whole generation is bred and placed at once.
"""

import functools
import itertools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pbbjax.points.evolution.population import rows
from pbbjax.points.evolution.randomness import below, branch, uniform
from pbbjax.points.evolution.settings import MOEAD


def recombine(settings: MOEAD, stream: Array, x: Array, objectives: int) -> Array:
    """Return each member (P, n) moved along the difference of two others from its pool."""
    size = len(x)
    pool = _pool_sizes(settings, stream)
    draw = uniform(branch(stream, 0), 3, size)
    first = below(draw[0], pool)
    second = below(draw[1], pool - 1)
    second += second >= first
    nearest = jnp.asarray(_nearest(size, objectives).ravel())
    offset = size * lax.iota(jnp.int32, size)
    difference = rows(x, rows(nearest, offset + first)) - rows(x, rows(nearest, offset + second))
    moved = x + settings.differential_weight * difference
    if settings.crossover_rate == 1:
        return moved
    crossed = uniform(branch(stream, 1), *x.shape) < settings.crossover_rate
    crossed |= below(draw[2], x.shape[1])[:, None] == jnp.arange(x.shape[1])
    return jnp.where(crossed, moved, x)


def survivors(settings: MOEAD, stream: Array, fitness: Array, ideal: Array) -> Array:
    """Return the row of `fitness` (2P, m), children first, that each subproblem keeps.

    A child is offered to the nearest `replacements` subproblems of its pool that it improves,
    and a subproblem takes its best offer. `stream` is the one that bred the children.
    """
    size, objectives = settings.population, fitness.shape[1]
    weights = (1 / np.maximum(directions(size, objectives), 1e-6)).astype(fitness.dtype)
    excess = fitness - ideal
    held = (excess[size:] * weights).max(axis=1)
    # The matrices below are indexed by (child, subproblem).
    cost = functools.reduce(
        jnp.maximum, (excess[:size, k, None] * weights[:, k] for k in range(objectives))
    )
    remoteness = np.argsort(_nearest(size, objectives), axis=1).astype(np.int32)
    improves = (cost <= held) & (remoteness < _pool_sizes(settings, stream)[:, None])

    def extend(_: int, reach: Array) -> Array:
        return jnp.where(improves & (remoteness > reach[:, None]), remoteness, size).min(axis=1)

    offers = min(settings.replacements, size)
    reach = lax.fori_loop(0, offers, extend, jnp.full(size, -1, jnp.int32), unroll=offers <= 2)
    offered = improves & (remoteness <= reach[:, None])
    cost = jnp.where(offered, cost, jnp.inf)
    index = lax.iota(jnp.int32, size)
    return jnp.where(offered & (cost == cost.min(axis=0)), index[:, None], size + index).min(axis=0)


@functools.lru_cache(maxsize=16)
def directions(size: int, objectives: int) -> np.ndarray:
    """Return `size` evenly spread points of the unit simplex, its corners among them if they fit.

    They are picked, farthest first, from the coarsest Das-Dennis lattice that has enough.
    """
    if objectives == 1:
        return np.ones((size, 1))
    parts = next(h for h in itertools.count(1) if math.comb(h + objectives - 1, h) >= size)
    slots = parts + objectives - 1
    bars = np.array(list(itertools.combinations(range(slots), objectives - 1)))
    lattice = (np.diff(bars, axis=1, prepend=-1, append=slots) - 1) / parts
    chosen = list(np.flatnonzero(lattice.max(axis=1) == 1)[:size])
    distance = np.linalg.norm(lattice[:, None] - lattice[chosen], axis=2).min(axis=1)
    while len(chosen) < size:
        chosen.append(distance.argmax())
        distance = np.minimum(distance, np.linalg.norm(lattice - lattice[chosen[-1]], axis=1))
    return lattice[np.sort(chosen)]


def _nearest(size: int, objectives: int) -> np.ndarray:
    """Row i lists all subproblems by the distance of their directions from i's, i first."""
    points = directions(size, objectives) if objectives > 1 else np.arange(size)[:, None]
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    return np.argsort(distance, axis=1, kind="stable").astype(np.int32)


def _pool_sizes(settings: MOEAD, stream: Array) -> Array:
    """How many of its nearest subproblems each member mates and competes with, (P,)."""
    size = settings.population
    neighbours = settings.neighbours or max(4, size // 10)
    local = uniform(stream, size) < settings.neighbour_rate
    return jnp.where(local, np.int32(neighbours), np.int32(size))
