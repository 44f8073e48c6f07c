"""The paper's subproblem P(z, B), by penalty gradient descent in optax."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from pbbjax.batching import over_boxes

STEPS = 40
_PENALTY = 50.0


def solve_each(linearise: Callable[..., Any], formula: Any, *columns: jax.Array) -> Any:
    """`solve`, with a last axis of boxes."""
    return over_boxes(partial(solve, linearise, formula))(*columns)


def solve(
    linearise: Callable[[Any, jax.Array], jax.Array],
    formula: Any,
    lower: jax.Array,
    upper: jax.Array,
    ideal: jax.Array,
    scale: jax.Array,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Minimises the objectives' sum over one box, subject to `F(x) <= ideal` and the constraints.

    Args:
        linearise: `formula` and a point `(n,)` to its k rows, of which the first m are objectives,
            and then their Jacobian.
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

    def step(carry: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], None]:
        share, state, _, _ = carry
        x = lower + share * (upper - lower)
        rows, jacobian = jnp.split(linearise(formula, x), [len(scale)])
        pulls = jax.grad(loss)(rows)[:, None]
        gradient = jnp.where(pulls != 0, pulls * jacobian.reshape(len(rows), -1), 0).sum(axis=0)
        gradient = gradient * (upper - lower)
        update, state = adam.update(jnp.where(jnp.isfinite(gradient), gradient, 0), state)
        return (optax.projections.projection_box(share + update, 0, 1), state, x, rows), None

    middle = jnp.full_like(lower, 0.5)
    x, rows = lax.scan(step, (middle, adam.init(middle), lower, scale), length=STEPS + 1)[0][2:]
    multipliers = jax.grad(loss)(rows)
    return x, rows, jnp.where((multipliers > 1e-200) & (multipliers < 1e200), multipliers, 0)
