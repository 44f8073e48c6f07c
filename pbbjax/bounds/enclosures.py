"""The only part of bounding that looks at the problem: interval evaluation of its rows."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from pbbjax.batching import over_boxes
from pbbjax.interval import Interval
from pbbjax.modelling.model import Model

STEEP = 1e150  # a slope beyond this counts as unbounded


class Enclosures(NamedTuple):
    """Flags are 1.0 where they hold, and 0.0 elsewhere."""

    low: jax.Array  # (k, boxes), the natural extension
    high: jax.Array
    matters: jax.Array  # (k, boxes): an objective, or a constraint that may fail
    defined: jax.Array  # (k, boxes)
    continuous: jax.Array  # (k, boxes)
    least_slope: jax.Array  # (k, n, boxes)
    greatest_slope: jax.Array
    steep: jax.Array  # (n, boxes): variables with an unbounded slope in a row that matters
    centre_low: jax.Array  # (k, boxes) at the centre, with steep variables at their whole range
    centre_high: jax.Array

    @staticmethod
    def shapes(k: int, n: int) -> list[tuple[int, ...]]:
        return [*[(k,)] * 5, (k, n), (k, n), (n,), (k,), (k,)]


class Bends(NamedTuple):
    """Of the curved separable rows of a lifted problem; each is `(rows, n, boxes)`."""

    least_gradient: jax.Array  # at the centre
    greatest_gradient: jax.Array
    least_second: jax.Array  # second derivatives on the box; -inf if the first may jump
    greatest_second: jax.Array


def midpoint(lower: jax.Array, upper: jax.Array) -> jax.Array:
    return jnp.clip(0.5 * lower + 0.5 * upper, lower, upper)


def enclose(model: Model, args: Any, lower: jax.Array, upper: jax.Array) -> Enclosures:
    program, sharp = model.program, model.sharp
    with_slopes = over_boxes(lambda lo, hi: program.enclose_with_slopes(lo, hi, args, sharp))
    natural, slopes = lax.optimization_barrier(with_slopes(lower, upper))
    matters = (np.arange(program.rows) < model.m)[:, None] | ~natural.defined | (natural.hi > 0)
    unbounded = (slopes.lo < -STEEP) | (slopes.hi > STEEP)
    steep = lax.optimization_barrier(((matters & natural.defined)[:, None] & unbounded).any(axis=0))
    middle = midpoint(lower, upper)
    centre = over_boxes(lambda lo, hi: program.enclose(lo, hi, args, sharp))(
        jnp.where(steep, lower, middle), jnp.where(steep, upper, middle)
    )
    found = (*natural[:2], matters, *natural[2:], *slopes, steep, *centre[:2])
    return Enclosures(*(array.astype(float) for array in found))


def enclose_lifted(model: Model, args: Any, lower: jax.Array, upper: jax.Array) -> tuple[Any, ...]:
    """The box narrowed to its sums' ranges, its `Enclosures`, and its `Bends` if any row bends."""
    lifted = model.lifted
    assert lifted
    sums = over_boxes(lambda lo, hi: lifted.sums.enclose(lo, hi, args))(lower, upper)
    low, high = lower[-lifted.sums.rows :], upper[-lifted.sums.rows :]
    # Disjoint ranges leave a point, where the rows that link it to its sum then fail.
    box = Interval(
        jnp.concatenate([lower[: -lifted.sums.rows], jnp.clip(sums.lo, low, high)]),
        jnp.concatenate([upper[: -lifted.sums.rows], jnp.clip(sums.hi, low, high)]),
    )
    box = lax.optimization_barrier(box)
    found = (*box, *enclose(model, args, *box))
    if (bends := lifted.bends) is None:
        return found
    at_centre = over_boxes(lambda x: model.program.enclose_with_slopes(x, x, args)[1])
    gradient = (end[lifted.curved] for end in at_centre(midpoint(*box)))
    first, second = over_boxes(lambda lo, hi: bends.enclose_with_slopes(lo, hi, args))(*box)
    return (*found, *gradient, jnp.where(first.continuous[:, None], second.lo, -jnp.inf), second.hi)
