"""Primitives that only move elements around. NumPy moves the nodes as JAX would the numbers."""

from functools import partial

import numpy as np

from pbbjax.graph.from_jax.primitives.table import ANY, Call, rule

move = partial(rule, kinds=ANY, copies=True)


@move("copy copy_p stop_gradient")
@move("name", params="name")
def identity(call: Call, x: np.ndarray) -> np.ndarray:
    return x


@move("optimization_barrier")
@move("device_put", params="devices srcs copy_semantics")
def identities(call: Call, *operands: np.ndarray) -> list[np.ndarray]:
    return list(operands)


@move("broadcast_in_dim", params="shape broadcast_dimensions")
def broadcast(call: Call, x: np.ndarray) -> np.ndarray:
    axes = call.params["broadcast_dimensions"]  # in any order
    sizes = dict(zip(axes, x.shape, strict=True))
    x = x.transpose(sorted(range(x.ndim), key=axes.__getitem__))
    return np.broadcast_to(x.reshape([sizes.get(i, 1) for i in range(len(call.shape))]), call.shape)


@move("reshape", params="new_sizes dimensions")
def reshape(call: Call, x: np.ndarray) -> np.ndarray:
    order = call.params["dimensions"]
    return (x if order is None else x.transpose(order)).reshape(call.shape)


@move("squeeze", params="dimensions")
def squeeze(call: Call, x: np.ndarray) -> np.ndarray:
    return x.reshape(call.shape)


@move("transpose", params="permutation")
def transpose(call: Call, x: np.ndarray) -> np.ndarray:
    return x.transpose(call.params["permutation"])


@move("rev", params="dimensions")
def reverse(call: Call, x: np.ndarray) -> np.ndarray:
    return np.flip(x, tuple(call.params["dimensions"]))


@move("slice", params="start_indices limit_indices strides")
def take_slice(call: Call, x: np.ndarray) -> np.ndarray:
    starts, limits = call.params["start_indices"], call.params["limit_indices"]
    return np.asarray(x[tuple(map(slice, starts, limits, call.params["strides"] or [1] * x.ndim))])


@move("concatenate", params="dimension")
def concatenate(call: Call, *parts: np.ndarray) -> np.ndarray:
    return np.concatenate(parts, call.params["dimension"])


@move("stack", params="axis")
def stack(call: Call, *parts: np.ndarray) -> np.ndarray:
    return np.stack(parts, call.params["axis"])


@move("split", params="sizes axis")
def split(call: Call, x: np.ndarray) -> list[np.ndarray]:
    return np.split(x, np.cumsum(call.params["sizes"], dtype=int)[:-1], call.params["axis"])


@move("unstack", params="axis")
def unstack(call: Call, x: np.ndarray) -> list[np.ndarray]:
    return [np.asarray(part) for part in np.moveaxis(x, call.params["axis"], 0)]


@move("tile", params="reps")
def tile(call: Call, x: np.ndarray) -> np.ndarray:
    return np.tile(x, call.params["reps"])


@move("pad", params="padding_config")
def pad(call: Call, x: np.ndarray, filler: np.ndarray) -> np.ndarray:
    padded, sources, targets = np.full(call.shape, filler), [], []
    for size, room, (before, _, between) in zip(
        x.shape, call.shape, call.params["padding_config"], strict=True
    ):
        places = before + (between + 1) * np.arange(size)
        kept = (places >= 0) & (places < room)  # negative padding cuts elements off
        sources.append(np.flatnonzero(kept))
        targets.append(places[kept])
    padded[np.ix_(*targets)] = x[np.ix_(*sources)]
    return padded
