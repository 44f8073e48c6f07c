"""Estimates of the trade-offs along a front, and of how the front moves with `args`.

With minimised objectives f and constraints g <= 0, a smooth Pareto point has multipliers
w, u >= 0 with w.df/dx + u.dg/dx = 0. Then w is normal to the front, and by the envelope theorem
a change dp of the arguments moves the front by w.df = (w.df/dp + u.dg/dp) dp.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.batching import Kernels
from pbbjax.frontends.trace import Trace
from pbbjax.graph import Program
from pbbjax.graph.from_jax import tracing
from pbbjax.modelling import arguments, reading
from pbbjax.modelling.model import build
from pbbjax.modelling.problem import Problem
from pbbjax.modelling.rows import Rows
from pbbjax.results.contents import problem_of
from pbbjax.results.pricing import multipliers, polishing
from pbbjax.results.pricing.local import PROBE, Local, Pieces, Point, require_same_sizes
from pbbjax.results.pricing.multipliers import MAX_DOUBT, MAX_RESIDUAL, REACHES, Fit, balance
from pbbjax.results.result import Result

_STATIONARY = 1e-3  # a point with a larger residual is polished
_POLISHING = 30  # estimated seconds for all points
_JACOBIAN_ENTRIES = 1_000_000  # of the points that are held at a time
_ON_EDGE = 1e-5  # the distance within which a switch or a bound is active after polishing


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """First-order estimates at each of a result's N points. Nothing here is proved.

    Values have the user's signs, and integer variables are held fixed. NaN marks a point with no
    single answer: an end, edge or corner of the front, or a point that is far from it.

    Attributes:
        rates: `(N, m, m)`. `rates[k, i, j]` is dF_i/dF_j along the front at point k, with the
            other objectives held fixed.
        shifts: The structure of `args`, each array replaced by one of shape `(N, m, *shape)`.
            `shifts[a][k, i]` is dF_i/d args[a] at point k, with the other objectives held fixed.
            NaN for arrays of integers or flags, and if Python branches on a float in `args`.
        residual: `(N,)`. How far each point is from stationary, from 0 to about 1.
    """

    rates: np.ndarray
    shifts: tuple[Any, ...]
    residual: np.ndarray

    def __repr__(self) -> str:
        found = int(np.isfinite(self.rates).all(axis=(1, 2)).sum())
        return f"Sensitivity: estimates, not proved, at {found:,} of {len(self.rates):,} points"


def sensitivity(result: Result, problem: Problem | None = None) -> Sensitivity:
    """Estimates the trade-off rates at each point of `result`, and how `args` move the front.

    Args:
        result: What `run` or `load` returned.
        problem: The problem that was solved. Only a result read from a file needs it.
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be what pbbjax.run returned; got {type(result).__name__}.")
    problem = problem_of(result, problem, "sensitivity(result, problem)")
    model, kernels = build(problem), Kernels(jax.local_devices()[:1])
    require_same_sizes(model, result)
    if model.is_large:
        raise ValueError(
            "sensitivity needs every slope of the model, and so takes at most 1,000 variables and "
            "5,000 inequalities. Run the model again with other data instead."
        )
    with np.errstate(all="ignore"):
        local = Local(model, result, kernels)
        found = _stationary(local, result)
        normal = found.multipliers[:, 0, : model.m] * model.signs
        rates = -normal[:, None, :] / normal[:, :, None] * (1 - 2 * np.eye(model.m))
        rows = Rows(problem, varied=True)
        shifts = [
            (slope[:, None] / normal[:, :, None]).reshape(*normal.shape, *array.shape)
            for slope, array in zip(_slopes(rows, local, found, kernels), rows.arrays, strict=True)
        ]
        return Sensitivity(rates, arguments.arranged(problem.args, shifts), found.residual)


class _Stationary(NamedTuple):
    X: np.ndarray  # (N, n), polished where that was needed
    multipliers: np.ndarray  # (N, 2, k), two choices that are equal where they are unique
    on_kink: np.ndarray  # (N,)
    residual: np.ndarray  # (N,), before polishing


def _stationary(local: Local, result: Result) -> _Stationary:
    X, m, k = result.X.copy(), local.model.m, local.pieces.k
    found = _Stationary(
        X, np.full((len(X), 2, k), np.nan), np.zeros(len(X), bool), np.full(len(X), np.nan)
    )
    chunk = max(_JACOBIAN_ENTRIES // (local.model.n * local.pieces.count), 1)
    for start in range(0, len(X), chunk):
        some = X[start : start + chunk]
        for i, point in enumerate(local.points(some, local.pieces.decisions(some)), start):
            if fit := _fit(point, m):
                found.residual[i] = fit.residual
                # Only polishing shows whether a kink nearby stops the point, or can be crossed.
                if not _switches(fit, point, k).any():
                    found.multipliers[i] = _multipliers(fit, point, k)

    need = np.where(np.isnan(found.multipliers[:, 0, 0]), np.inf, found.residual)
    count = min((need > _STATIONARY).sum(), int(_POLISHING / polishing.seconds(local)))
    near = 2 * np.maximum(result.tolerance, 0.01 * local.scales)
    for i in np.argsort(-need, kind="stable")[: count * local.free.any()]:
        x, decisions, changes = polishing.polish(local, X[i], np.ones(m, bool))
        (point,) = local.points(x[None], decisions[None])
        fit = _fit(point, m, REACHES[1:])
        if fit and fit.residual <= MAX_RESIDUAL and (abs(changes) <= near).all():
            found.multipliers[i], switches = _multipliers(fit, point, k), _switches(fit, point, k)
            # A hair inside its piece, so that a jump is seen from the same side again.
            X[i], found.on_kink[i] = x, switches.any()
            X[i, local.free] -= PROBE * local.sizes[local.free] * (fit.columns @ switches)
    return found


def _fit(point: Point, m: int, reaches: Sequence[float] = REACHES) -> Fit | None:
    # A single objective's gradient may vanish, so it is compared with that further off.
    least = np.hypot.reduce(point.probes[2, 0], initial=0) if m == 1 else 0
    return multipliers.fit(point, m, np.arange(m), least, reaches)


def _switches(fit: Fit, point: Point, k: int) -> np.ndarray:
    """Which of the fit's columns are kinks or jumps that hold the point."""
    return (k <= fit.active) & (fit.active < len(point.rows)) & (fit.shares > 1e-6)


def _multipliers(fit: Fit, point: Point, k: int) -> np.ndarray | float:
    """Two choices `(2, k)` for the model's rows, or NaN if the objectives' are not determined."""
    m, active, columns, lengths, shares, residual = fit
    noise, own = max(residual, 1e-5), active < k
    if residual > MAX_RESIDUAL or shares[:m].min() <= noise or not fit.is_smooth(point):
        return np.nan
    # A pull no stronger than the noise moves the multipliers only if they are not determined.
    for others in (1 - np.eye(m, len(active))) * (active < m):
        if abs(balance(columns, m, noise * others)[0] - shares)[:m].max() > MAX_DOUBT:
            return np.nan
    choices = np.array([shares, shares])
    if own.sum() > m:
        costs = np.linspace(1, 2, len(active) - m)
        pulled = [balance(columns, m, 1e-4 * np.r_[[0] * m, c])[0] for c in (costs, costs[::-1])]
        if abs(pulled[0] - pulled[1]).max() > MAX_DOUBT:
            choices = np.array(pulled)
    found = np.zeros((2, k))
    found[:, active[own]] = (choices / lengths)[:, own]
    return found


def _slopes(rows: Rows, local: Local, at: _Stationary, kernels: Kernels) -> list[np.ndarray]:
    """`(N, size)` for each array of `args`: those of the Lagrangian, traced in `args` too."""
    model, X = local.model, at.X
    slopes = [np.full((len(X), array.size), np.nan) for array in rows.arrays]
    real = {i: array for i, array in enumerate(rows.arrays) if array.dtype.kind == "f"}
    if not real or len(X) == 0:
        return slopes
    ends = np.cumsum([model.n, model.traced.rows, *(array.size for array in real.values())])

    given = np.hstack([array.ravel() for array in real.values()])
    free, reach = np.full(model.traced.rows, np.inf), PROBE * abs(given) + 1e-300
    lower, upper = np.r_[model.lower, -free, given - reach], np.r_[model.upper, free, given + reach]
    box = lower, upper, np.r_[model.integer, np.zeros(ends[-1] - model.n, bool)]

    def inputs(y: Any, fixed: Sequence[Any] = rows.arrays) -> tuple[Any, list[Any]]:
        parts = zip(real, ends[1:], ends[2:], strict=False)
        varied = {i: y[a:b].reshape(real[i].shape)[()] for i, a, b in parts}
        return y[: model.n], [varied.get(i, array) for i, array in enumerate(fixed)]

    def lagrangian(library: Any, y: Any, *fixed: Any) -> Any:
        x, arrays = inputs(y, fixed)
        values = library.hstack(rows(x, *arrays))
        return y[ends[0] : ends[0] + len(values)] @ values

    def walked(trace: Trace, y: Any) -> Program:
        return trace.g.program(reading.flat_nodes(trace, [lagrangian(np, y, *rows.arrays)]))

    traced = partial(tracing.trace, partial(lagrangian, jnp), ends[-1], rows.arrays)
    moving = np.r_[local.free & at.on_kink.any(), np.zeros(ends[-1] - model.n, bool)]
    try:
        formula = reading.either_way(rows.functions, box, inputs, walked, traced)
        in_args = Pieces(formula, moving, kernels)
    except Exception:  # the function needs its own objects, as for a label
        return slopes
    one, other = (
        np.array(
            [
                _gradient(local, in_args, np.r_[x, np.nan_to_num(both[i]), given], on_kink)
                for x, both, on_kink in zip(X, at.multipliers, at.on_kink, strict=True)
            ]
        )
        if at.on_kink.any()
        else in_args(np.c_[X, np.nan_to_num(at.multipliers[:, i]), np.tile(given, (len(X), 1))])[1][
            :, 0
        ]
        for i in (0, 1)
    )
    count = model.m + sum(source.place >= 0 for source in model.sources)
    values, again = local.pieces(X)[0][:, :count], one[:, ends[0] : ends[0] + count]
    if (abs(again - values) > 1e-6 * np.nanmax(abs(values), initial=0)).any():
        return slopes  # on arrays it is another function
    # Where redundant constraints disagree, the front moves differently up and down.
    found = np.where(abs(one - other) <= MAX_DOUBT * abs(one), one, np.nan)
    for i, part in zip(real, np.split(found, ends[:-1], axis=1)[2:], strict=True):
        slopes[i] = part
    return slopes


def _gradient(local: Local, lagrangian: Pieces, y: np.ndarray, on_kink: bool) -> np.ndarray:
    """On a kink, its switches join the Lagrangian, with the multipliers that make it stationary."""
    model, (values,), (slopes,) = local.model, *lagrangian(y[None])
    x, in_x = y[: model.n], slopes[:, : model.n] * local.sizes
    if not on_kink:
        return slopes[0]
    lengths = np.linalg.norm(in_x[:, local.free], axis=1)
    edges = 1 + np.flatnonzero((lengths[1:] > 0) & (abs(values[1:]) <= _ON_EDGE * lengths[1:]))
    if len(edges) == 0:
        return slopes[0] * np.nan
    inner = local.free & (np.minimum(x - model.lower, model.upper - x) > _ON_EDGE * local.sizes)
    weights = np.linalg.lstsq(in_x[edges][:, inner].T, -in_x[0, inner], rcond=1e-8)[0]
    return slopes[0] + weights @ slopes[edges]
