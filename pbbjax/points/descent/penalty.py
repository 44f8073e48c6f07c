"""The paper's subproblem P(z, B), by penalty gradient descent in optax."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

STEPS = 40
_PENALTY = 50.0


def solve(
    evaluate: Callable[[jax.Array], jax.Array],
    lower: jax.Array,
    upper: jax.Array,
    ideal: jax.Array,
    scale: jax.Array,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Minimises the objectives' sum over one box, subject to `F(x) <= ideal` and the constraints.

    Args:
        evaluate: A point `(n,)` to its rows `(k,)`, of which the first m are objectives.
        ideal: `(m,)`.
        scale: `(k,)`, positive: how much each row varies in the box.

    Returns:
        The last point, its rows, and multipliers `(k,)`: the loss's derivative in each row.
    """
    import optax

    m = len(ideal)
    adam = optax.adam(optax.exponential_decay(0.25, STEPS, 0.02), b1=0.6)

    def loss(rows: jax.Array) -> jax.Array:
        excess = (rows - jnp.pad(ideal, (0, len(rows) - m))) / scale
        return excess[:m].sum() + _PENALTY * (jnp.maximum(excess, 0) ** 2).sum()

    def rows_at(share: jax.Array) -> jax.Array:
        return evaluate(lower + share * (upper - lower))

    def step(carry: tuple[jax.Array, Any], _: None) -> tuple[tuple[jax.Array, Any], None]:
        share, state = carry
        gradient = jax.grad(lambda share: loss(rows_at(share)))(share)
        update, state = adam.update(jnp.where(jnp.isfinite(gradient), gradient, 0), state)
        return (optax.projections.projection_box(share + update, 0, 1), state), None

    middle = jnp.full_like(lower, 0.5)
    share = lax.scan(step, (middle, adam.init(middle)), length=STEPS)[0][0]
    x, rows = lower + share * (upper - lower), rows_at(share)
    multipliers = jax.grad(loss)(rows)
    return x, rows, jnp.where((multipliers > 1e-200) & (multipliers < 1e200), multipliers, 0)
