"""Sequential linear programming, with move limits that adapt as Rprop's steps do."""

from typing import NamedTuple

import numpy as np

from pbbjax.bounds.minimax import minimax
from pbbjax.graph.derivatives import jacobian
from pbbjax.interval.arrays import Floats, concatenate, inf, maximum, minimum, where
from pbbjax.interval.recording import evaluate, repeat
from pbbjax.modelling.model import Model

STEPS = 12
_DECAY = 0.75  # of all limits, with each step
_LANDING, _LANDING_DECAY = 3, 0.3  # the last steps shrink quickly, so that the end is feasible
_GROWTH, _SHRINK = 1.6, 0.5  # of a limit, as its variable keeps its direction or turns
_MARGIN = 0.02  # constraints are aimed inside by this share of a move, to outweigh their curvature


class _State(NamedTuple):
    x: Floats
    best: Floats
    merit: Floats
    reach: Floats  # the move limits
    direction: Floats  # of the last move, if it used its limit and did not turn


def descend_two(model: Model, start: Floats, limits: Floats, aim: Floats, unit: Floats) -> Floats:
    """`descend` for the two starts along the first axis, at the cost of one."""
    start, limits, aim = (both[0].paired(both[1]) for both in (start, limits, aim))
    return descend(model, start, limits, aim, unit).parted()


def descend(model: Model, start: Floats, limits: Floats, aim: Floats, unit: Floats) -> Floats:
    """Minimises `max_i (f_i - aim_i) / unit_i` subject to the constraints.

    Args:
        start, limits: `(n,)`. A variable whose first move limit is 0 stays put.
        aim, unit: `(m,)`. An objective whose aim is infinite only breaks ties.

    Returns:
        The best feasible point met, or else the least infeasible one.
    """
    m, k, linearised = model.m, model.program.rows, jacobian(model.program)
    rest = np.zeros(k - m)
    margins = np.r_[np.zeros(m), [0 if source.equality else _MARGIN for source in model.sources]]
    origin, scale = concatenate([aim, rest]), concatenate([1 / unit, rest + 1])

    def step(state: _State, count: Floats) -> tuple[_State, bool]:
        found = evaluate(linearised.nodes, linearised.outputs, state.x)
        values, slopes = (found[:k] - origin) * scale, found[k:].reshape(k, -1)
        sound = found[:k].finite.all()
        violation = values[m:].max(initial=0)
        merit = where(sound, where(violation > 0, 1e100 * (1 + violation), values[:m].max()), inf)
        best = where((merit <= state.merit) & sound, state.x, state.best)

        reach = state.reach
        low, high = maximum(model.lower - state.x, -reach), minimum(model.upper - state.x, reach)
        middle, radius = 0.5 * (low + high), 0.5 * (high - low)
        slopes = slopes.only(slopes.finite) * scale[:, None]
        rates = slopes * radius
        inside = margins * abs(rates).sum(axis=1)
        # The last round only judges its point, and a program without rows is solved at once.
        moves = sound & (count < STEPS)
        d, _ = minimax(where(moves, values + slopes.dot(middle, axis=1) + inside, -inf), rates, m)
        move = middle.plus_product(radius, d).only(abs(slopes).max(axis=0) > 0)
        move = where(sound, move, 0.5 * (best - state.x))
        # A move that ends at a bound lands on it exactly.
        x = state.x.plus_product(move, 1 + 1e-12).clip(model.lower, model.upper)

        direction = move.sign().only(abs(move) > 0.9 * reach)
        agreement = direction * state.direction
        change = where(agreement > 0, _GROWTH, where(agreement < 0, _SHRINK, 1))
        decay = where(count < STEPS - _LANDING - 1, _DECAY, _DECAY * _LANDING_DECAY)
        direction = direction.only(agreement >= 0)
        return _State(x, best, minimum(merit, state.merit), reach * change * decay, direction), True

    first = _State(start, start, 0 * start[0] + inf, limits, 0 * start)
    return repeat(step, first, STEPS + 1).best
