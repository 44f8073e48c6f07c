"""NSGA-II: breed by tournament, survive by nondominated rank and then by crowding distance.

The population is kept sorted, best first, so the lower index wins a tournament. Dense
comparisons stand in for sorting, which is slow under `vmap`.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pbbjax.points.evolution.population import rows
from pbbjax.points.evolution.randomness import below, branch, uniform
from pbbjax.points.evolution.settings import NSGA2
from pbbjax.points.evolution.variation import simulated_binary

_UNIT = 2**18
_FAR = 2**24


def recombine(settings: NSGA2, stream: Array, x: Array) -> Array:
    """Return a child (P, n) of two tournament winners for each member of the population."""
    size = len(x)
    draw = uniform(stream, 5, size)
    first, second = (rows(x, below(jnp.minimum(draw[k], draw[k + 1]), size)) for k in (0, 2))
    share = 2 * uniform(branch(stream, 0), *x.shape)  # Below 1 for half of the variables.
    crossed = (share < 1) & (draw[4] < settings.crossover_rate)[:, None]
    mixed = simulated_binary(first, second, share, settings.crossover_index)
    return jnp.where(crossed, mixed, first)


def survivors(fitness: Array, count: int) -> Array:
    """Return the indices of the best `count` rows of `fitness` (N, m), best first."""
    rank = ranks(fitness, count)
    score = rank + 1 / (2 + crowding(fitness, rank))
    place = _precedes(score).sum(axis=0, dtype=jnp.int32)
    index = np.arange(len(fitness), dtype=np.int32)
    return jnp.where(place[:, None] == index[:count], index[:, None], 0).max(axis=0)


def ranks(fitness: Array, count: int) -> Array:
    """Return nondominated ranks (N,), from 0, until `count` rows have one; the rest get N.

    A row counts as dominated by an equal, earlier row, so copies cannot flood the population.
    """
    size = len(fitness)
    no_worse, better = jnp.asarray(True), jnp.asarray(_earlier(size))
    for column in fitness.T:
        no_worse &= column[:, None] <= column
        better |= column[:, None] < column
    dominators = _pack(no_worse & better)

    def peel(state: tuple[Array, Array]) -> tuple[Array, Array]:
        level, rank = state
        waiting = rank == size
        free = ((dominators & _pack(waiting[:, None])) == 0).all(axis=0)
        return level + 1, jnp.where(waiting & free, level, rank)

    start = jnp.int32(0), jnp.full(size, size, jnp.int32)
    return lax.while_loop(lambda state: (state[1] < size).sum() < count, peel, start)[1]


def crowding(fitness: Array, rank: Array) -> Array:
    """Return crowding distances (N,): infinite at either end of a front.

    Each objective adds the distance between a row's two neighbours of the same rank, as a
    share of that objective's spread over the first front.
    """
    peers = (rank[:, None] == rank) & ~np.eye(len(rank), dtype=bool)
    least = fitness.min(axis=0)
    spread = jnp.where(rank[:, None] == 0, fitness, least).max(axis=0) - least
    # Fixed point, because XLA vectorises the minima of integers but not those of floats.
    shares = (fitness - least) * (_UNIT / jnp.where(spread > 0, spread, 1))
    distance = jnp.zeros(len(rank), jnp.float32)
    for column in jnp.minimum(shares, _FAR - 1).astype(jnp.int32).T:
        before = _precedes(column)
        left = jnp.where(peers & before, column[:, None], -1).max(axis=0)
        right = jnp.where(peers & ~before, column[:, None], _FAR).min(axis=0)
        distance += jnp.where((left < 0) | (right == _FAR), jnp.inf, right - left)
    return distance / _UNIT


def _earlier(size: int) -> Array:
    index = lax.iota(jnp.int32, size)
    return index[:, None] < index


def _precedes(keys: Array) -> Array:
    """Entry (i, j) says that a stable sort of `keys` puts i before j."""
    return jnp.where(_earlier(len(keys)), keys[:, None] <= keys, keys[:, None] < keys)


def _pack(flags: Array) -> Array:
    """Pack booleans (N, K) into words (ceil(N / 32), K), so that set operations are cheap."""
    words = -(-len(flags) // 32)
    width = -(-len(flags) // words)
    flags = jnp.pad(flags, ((0, words * width - len(flags)), (0, 0))).reshape(words, width, -1)
    bits = flags.astype(jnp.uint32) << lax.iota(jnp.uint32, width)[:, None]
    return bits.sum(axis=1, dtype=jnp.uint32)
