"""Sequential linear programming, with move limits that optax adapts as Rprop adapts its steps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from pbbjax.bounds.minimax import minimax

STEPS = 12
_LANDING = 3  # the last steps, which shrink quickly so that the point ends up feasible
_MARGIN = 0.02


class _State(NamedTuple):
    x: jax.Array
    best: jax.Array
    merit: jax.Array
    rprop: Any


def descend(
    linearise: Callable[[jax.Array], tuple[jax.Array, jax.Array]],
    lower: jax.Array,
    upper: jax.Array,
    unit: jax.Array,
    start: jax.Array,
    limits: jax.Array,
    aim: jax.Array,
) -> jax.Array:
    """Minimises `max_i (f_i - aim_i) / unit_i` subject to the constraints, from each start.

    Args:
        linearise: Points `(n, boxes)` to rows `(k, boxes)` and their Jacobian `(k, n, boxes)`.
        lower, upper: `(n, 1)`.
        unit: `(m, 1)`.
        start, limits: `(n, boxes)`. A variable whose first move limit is 0 stays put.
        aim: `(m, boxes)`. An objective whose aim is infinite only breaks ties.

    Returns:
        The best feasible point met, or else the least infeasible one.
    """
    import optax

    m = len(unit)
    # A limit grows while its variable keeps its direction, and halves when it turns.
    rprop = optax.scale_by_rprop(1.0, eta_minus=0.5, eta_plus=1.6, min_step_size=0)
    count = np.arange(STEPS + 1)
    decay = 0.75**count * 0.3 ** np.maximum(count - (STEPS - _LANDING - 1), 0)

    def step(state: _State, factor: jax.Array) -> tuple[_State, None]:
        rows, jacobian = lax.optimization_barrier(linearise(state.x))
        rest = ((0, len(rows) - m), (0, 0))
        scale = jnp.pad(unit, rest, constant_values=1)
        values = (rows - jnp.pad(aim, rest)) / scale
        broken = ~jnp.isfinite(rows).all(axis=0)
        violation = values[m:].max(axis=0, initial=0)
        merit = jnp.where(violation > 0, 1e100 * (1 + violation), values[:m].max(axis=0))
        merit = lax.optimization_barrier(jnp.where(broken, jnp.inf, merit))
        best = jnp.where((merit <= state.merit) & ~broken, state.x, state.best)

        reach = limits * factor * state.rprop.step_sizes
        low, high = jnp.maximum(lower - state.x, -reach), jnp.minimum(upper - state.x, reach)
        middle, radius = 0.5 * (low + high), 0.5 * (high - low)
        slopes = jnp.where(jnp.isfinite(jacobian), jacobian, 0) / scale[:, None]
        slopes, middle, radius = lax.optimization_barrier((slopes, middle, radius))
        # Constraints are aimed inside by a share of the move, which outweighs their curvature.
        inside = np.where(np.arange(len(rows)) < m, 0, _MARGIN)[:, None, None]
        values = values + (slopes * middle + inside * abs(slopes) * radius).sum(axis=1)
        values = jnp.where(broken, -jnp.inf, values)
        d, _ = minimax(values, slopes * radius, m)
        move = jnp.where((slopes != 0).any(axis=0), middle + radius * d, 0)
        move = jnp.where(broken, 0.5 * (best - state.x), move)
        # A move that ends at a bound lands on it exactly.
        x = jnp.clip(state.x + move * (1 + 1e-12), lower, upper)
        turned = rprop.update(jnp.where(abs(move) > 0.9 * reach, move, 0), state.rprop)[1]
        return _State(x, best, jnp.minimum(merit, state.merit), turned), None

    first = _State(start, start, jnp.full(start.shape[1:], jnp.inf), rprop.init(start))
    return lax.scan(step, first, jnp.asarray(decay))[0].best
