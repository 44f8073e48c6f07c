"""Counter-based random numbers: a few integer operations, where threefry takes hundreds.

A *stream* is a uint32 scalar. It always gives the same numbers, so `branch` it for each use.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_GOLDEN = np.uint32(0x9E3779B9)


def _mix(word: Array) -> Array:
    """MurmurHash3's finaliser: a bijection of uint32 in which each bit affects all others."""
    word = (word ^ (word >> 16)) * np.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * np.uint32(0xC2B2AE35)
    return word ^ (word >> 16)


def stream_of(key: Array) -> Array:
    """Return the stream of a JAX key, or of a few integers such as (seed, iteration, box)."""
    key = jnp.asarray(key)
    if jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    stream = jnp.asarray(_GOLDEN)
    for word in key.astype(jnp.uint32).ravel():
        stream = branch(stream, word)
    return stream


def branch(stream: Array, label: Array | int) -> Array:
    """Return an unrelated stream for each label."""
    return _mix(stream + (jnp.asarray(label, jnp.uint32) + 1) * _GOLDEN)


def uniform(stream: Array, *shape: int) -> Array:
    """Return float32 numbers, uniform on the open interval (0, 1)."""
    counter = lax.iota(jnp.uint32, math.prod(shape)).reshape(shape)
    bits = _mix(stream ^ (counter * _GOLDEN)) >> 9
    return (bits.astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


def below(draw: Array, count: Array | int) -> Array:
    """Turn uniform draws into integers from 0 to `count - 1`."""
    return jnp.minimum((draw * count).astype(jnp.int32), count - 1)
