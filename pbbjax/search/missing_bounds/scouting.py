"""A short search on a trial box. Only its points are kept, so the box need not be right."""

from dataclasses import replace

import numpy as np

from pbbjax.front import Front
from pbbjax.graph import affine, switches
from pbbjax.points import local_solver
from pbbjax.points.restoration import Restorer
from pbbjax.relaxation import highs
from pbbjax.relaxation.linear_programs import LinearPrograms
from pbbjax.relaxation.relaxed import Relaxation
from pbbjax.search.auto.strategy import AutoStrategy
from pbbjax.search.cross_checks import Contradiction
from pbbjax.search.engine import Engine
from pbbjax.search.methods import Auto
from pbbjax.search.missing_bounds.deduction import OUTWARDS

_MOST_WORK, _MOST_ITERATIONS = 3.0, 200  # estimated seconds, and iterations, to find a first point
_NEAR = 1e4  # a local solver starts in the middle of a narrower range
_FURTHER_WORK, _FURTHER = 0.3, 2  # the same, up to which it goes on with a point


def scout(engine: Engine, box: np.ndarray) -> tuple[Front, bool]:
    """Proved points in `box` `(2, n)`, and whether it is shown to have none."""
    engine = replace(engine, model=replace(engine.model, lower=box[0], upper=box[1]))
    if (extremes := _of_linear(engine)) is not None:
        return extremes, False
    strategy, left = AutoStrategy(engine, Auto()), _FURTHER + 1
    try:
        state = strategy.start(None, np.empty((engine.model.n, 0)))
        while not (status := strategy.status(state)) and left:
            most = _FURTHER_WORK if len(state.front) else _MOST_WORK
            if state.work > most or state.iteration >= _MOST_ITERATIONS:
                break
            engine.workers.check()
            state = replace(strategy.advance(state), iteration=state.iteration + 1)
            left -= len(state.front) > 0
    except Contradiction as contradiction:  # it voids the bounds, and not the points
        return contradiction.state.front, False
    return state.with_pending().front, status == "infeasible"


def local_optimum(engine: Engine, box: np.ndarray) -> np.ndarray:
    """`(n, 1)`, or no point: where a local solver ends for one objective. `box` may be infinite."""
    model = replace(engine.model, lower=box[0], upper=box[1])
    none = np.empty((model.n, 0))
    if not (model.m == 1 and local_solver.suits(model) and switches.applies("interior_point")):
        return none
    start = model.inside(np.where(model.widths < _NEAR, box.mean(axis=0)[:, None], 1))[:, 0]
    x, feasible, _ = local_solver.LocalSolver(engine)(start, box, np.ones(1), 0)
    if not (feasible and (abs(x) < _NEAR**2).all()):  # else it may be running off
        return none
    x = x[:, None]
    if engine.verify(x)[2][0]:
        return x
    around = np.clip(x.T + OUTWARDS * (1 + abs(x.T)), *box)
    near = replace(engine, model=replace(model, lower=around[0], upper=around[1]))
    return Restorer(near)(x, np.zeros(x.shape, bool))[0]


def _of_linear(engine: Engine) -> Front | None:
    """Each objective's best point, if linear programs give them all.

    The other objectives have far targets, which leave them only the weight that breaks ties.
    """
    model, check = engine.model, engine.workers.check
    if model.integer.any() or not affine.is_affine(model.program):
        return None
    if (relaxation := Relaxation.of(model, engine.kernels, check)) is None:
        return None
    extended, m = relaxation.extended, model.m
    lower, upper, empty = relaxation.narrowed(extended.lower[:, None], extended.upper[:, None])
    least, span = lower[extended.objectives], (upper - lower)[extended.objectives]
    if empty.any() or not ((span > 0) & (span < np.inf)).all():
        return None
    with highs.solvers(1) as solvers:
        programs = LinearPrograms(relaxation.matrix, lower, upper, span[:, 0], solvers, check)
        targets = (least + 2 * span * (1 - np.eye(m))).T[..., None]
        z = np.hstack([programs.solve(np.zeros(1, int), target).z for target in targets])
    if not np.isfinite(z).all():
        return None
    x = model.inside(z[: model.n])
    x, values, feasible = engine.verify(np.c_[x, Restorer(engine)(x, np.zeros(x.shape, bool))[0]])
    if not (feasible[:m] | feasible[m:]).all():
        return None
    return Front.empty(model.n, m).add(x[:, feasible], values[:, feasible], np.ones(m))
