"""SciPy's SLSQP, for the few points that are worth a real local solver."""

from collections.abc import Callable

import numpy as np

from pbbjax.files.quiet import quietly
from pbbjax.modelling.model import Model

_MOST_VARIABLES, _MOST_ENTRIES = 120, 30_000  # its steps are dense
_STEPS = 40
_ACCURACY = 1e-7  # of the scaled objective
_STEP_COST, _ENTRY_COST = 4e-4, 2e-9  # seconds, roughly


def suits(model: Model) -> bool:
    free = int((~model.integer & (model.lower < model.upper)).sum())
    return 0 < free <= _MOST_VARIABLES and model.n * model.program.rows <= _MOST_ENTRIES


def solve(
    model: Model,
    linearise: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    aim: np.ndarray,
    unit: np.ndarray,
) -> tuple[np.ndarray, int, float]:
    """Minimises `max_i (f_i - aim_i) / unit_i` over the continuous variables, from `start` `(n,)`.

    Returns the last point, the evaluations, and an estimate of the seconds spent.
    """
    from scipy.optimize import minimize

    k, m = model.program.rows, model.m
    free = np.flatnonzero(~model.integer & (model.lower < model.upper))
    lower, width = model.lower[free], model.widths[free, 0]
    seen: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def point(y: np.ndarray) -> np.ndarray:
        x = start.copy()
        x[free] = lower + y[:-1].clip(0, 1) * width
        return x

    def linearised(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if y[:-1].tobytes() not in seen:
            found = linearise(point(y)[:, None])[:, 0]
            slopes = found[k:].reshape(k, -1)[:, free] * width
            values = np.nan_to_num(found[:k], nan=1e30, posinf=1e30, neginf=1e30)
            seen[y[:-1].tobytes()] = values, np.where(np.isfinite(slopes), slopes, 0)
        return seen[y[:-1].tobytes()]

    first = np.r_[(start[free] - lower) / width, 0]
    values, slopes = linearised(first)
    sizes = np.linalg.norm(slopes, axis=1)
    used = np.r_[np.isfinite(aim), np.ones(k - m, bool)]
    sizes[:m] = unit * max((sizes[:m] / unit)[used[:m]].max(initial=0), 1)
    scale, share = (1 / np.where(sizes > 0, sizes, 1))[used], (np.arange(k) < m)[used]
    origin = np.r_[aim, np.zeros(k - m)][used]
    origin += share * ((values[used] - origin) * scale)[share].max(initial=-1e30) / scale
    limits = {
        "type": "ineq",
        "fun": lambda y: share * y[-1] - (linearised(y)[0][used] - origin) * scale,
        "jac": lambda y: np.c_[-linearised(y)[1][used] * scale[:, None], share],
    }
    with quietly():
        last = minimize(
            lambda y: y[-1],
            first,
            jac=lambda y: np.eye(len(y))[-1],
            method="SLSQP",
            bounds=[(0, 1)] * len(free) + [(None, None)],
            constraints=limits,
            options={"maxiter": _STEPS, "ftol": _ACCURACY},
        ).x
    cost = len(seen) * (_STEP_COST + _ENTRY_COST * (k + 2 * len(free)) * len(free) ** 2)
    return point(np.nan_to_num(last)), len(seen), cost
