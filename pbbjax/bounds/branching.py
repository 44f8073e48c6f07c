"""Which variable is worth splitting. A heuristic: any choice keeps the guarantee."""

import jax
import jax.numpy as jnp
from jax import lax

from pbbjax.bounds.linear import Survey
from pbbjax.interval.rules.discrete import STEEP

# The weight of the objectives' own spread beside the cut's remainder.
_SPREAD = 0.02


def scores(
    survey: Survey,
    remainders: jax.Array,
    multipliers: jax.Array,
    unit: jax.Array,
    share: jax.Array,
) -> jax.Array:
    """Each variable's part `(n, boxes)` in the box's gap, in units. 0 if splitting cannot help.

    Args:
        remainders: `(k, n, boxes)`, the error of each row's linear model due to each variable.
        multipliers: `(k, boxes)` of the cut, scaled to units.
        unit: `(m, 1)`.
        share: `(n, boxes)`, the box's widths as a share of the problem's.
    """
    m, radius = len(unit), survey.linear.offsets.hi
    magnitude = jnp.maximum(abs(survey.slopes.lo), abs(survey.slopes.hi))
    involved = (magnitude > 0) & (share > 0) & survey.matters[:, None]
    unbounded = involved & (magnitude > STEEP)
    change = jnp.where(involved & ~unbounded, magnitude * radius, 0)
    rough = lax.optimization_barrier(unbounded.any(axis=1))
    reach = lax.optimization_barrier(change.sum(axis=1))
    # A row that moves less than its own rounding error has nothing more to give.
    alive = rough | (reach > survey.blur)

    # Unbounded slopes say nothing about size, so their variables share the blame by width.
    guessed = _normalised(jnp.where(unbounded, share, 0), 1)
    natural = jnp.minimum(jnp.nan_to_num(survey.natural.hi - survey.natural.lo), 1e290)
    blur = jnp.where(rough, jnp.minimum(survey.blur, natural), 0)[:, None] * guessed
    spread = jnp.where(
        alive[:, None], change * jnp.minimum(2, natural / reach.clip(1e-300))[:, None] + blur, 0
    )
    error = jnp.where(alive[:, None], remainders + blur, 0)
    own = lax.optimization_barrier(jnp.minimum((spread[:m] / unit[:, None]).sum(axis=0), 1e60))
    score = (multipliers[:, None] * error).sum(axis=0) + _SPREAD * own
    if len(spread) > m:
        # A constraint without a multiplier may still hide an infeasible part.
        score += _SPREAD * (own.sum(axis=0) / m + 1e-3) * _normalised(spread[m:], 1).max(axis=0)
    # A row that may be undefined can have no spread at all, and still needs splitting.
    return jnp.minimum(jnp.nan_to_num(score), 1e100) + 1e-30 * guessed.max(axis=0)


def _normalised(weights: jax.Array, axis: int) -> jax.Array:
    total = lax.optimization_barrier(weights.sum(axis=axis, keepdims=True))
    return jnp.where((total > 0) & (total < jnp.inf), weights / total, 0)
