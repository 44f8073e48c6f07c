"""Estimates of the trade-offs along a front, and of how the front moves with `args`.

With minimised objectives f and constraints g <= 0, a smooth Pareto point has multipliers
w, u >= 0 with w.df/dx + u.dg/dx = 0. Then w is normal to the front, and by the envelope theorem
a change dp of the arguments moves the front by w.df = (w.df/dp + u.dg/dp) dp.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.batching import Kernels
from pbbjax.frontends.trace import Trace
from pbbjax.graph import Program
from pbbjax.graph.from_jax import tracing
from pbbjax.graph.from_jax.opaque import Opaque
from pbbjax.modelling import arguments, floats, from_pymoo, reading
from pbbjax.modelling.black_box import BlackBox
from pbbjax.modelling.model import Model, build
from pbbjax.modelling.problem import Problem
from pbbjax.modelling.rows import Rows
from pbbjax.results.result import Result

# Distances are shares of the variables' ranges, and gradients are scaled to length 1.
_REACHES = (1e-9, 1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 2e-3, 5e-3)  # at which a constraint may be active
_PRICE = 10.0  # of reach, in residual: a farther constraint must explain that much more
_MAX_RESIDUAL = 0.05
_MAX_DOUBT = 0.01  # the most that a weight or a gradient may change and still count as one value
_PROBE = 1e-7  # the step across which a gradient must not jump
_JACOBIAN_ENTRIES = 1_000_000  # of the points that are held at a time

# Points (N, n) to their rows (N, k) and Jacobians (N, k, n).
Linearise = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """First-order estimates at each of a result's N points. Nothing here is proved.

    Values have the user's signs, and integer variables are held fixed. NaN marks a point with no
    single answer: a kink, an end or edge of the front, or a point that is not stationary.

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
    problem = result.problem if problem is None else from_pymoo.converted(problem)
    if problem is None:
        raise ValueError("A loaded result holds no functions. Write sensitivity(result, problem).")
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a pbbjax.Problem; got {problem!r}.")
    kernels = Kernels(jax.local_devices()[:1])
    model = _on_the_searched_box(build(problem), result)
    with np.errstate(all="ignore"):
        assert not isinstance(model.traced, BlackBox)
        linearise = _linearised(model.traced, kernels)
        _require_same(result, model, linearise)
        multipliers, residual = _multipliers(model, result.X, linearise)
        normal = multipliers[:, 0, : model.m] * model.signs
        rates = -normal[:, None, :] / normal[:, :, None] * (1 - 2 * np.eye(model.m))
        rows = Rows(problem, varied=True)
        slopes = _slopes(rows, model, result.X, multipliers, linearise, kernels)
        shifts = [
            (slope[:, None] / normal[:, :, None]).reshape(*normal.shape, *array.shape)
            for slope, array in zip(slopes, rows.arrays, strict=True)
        ]
        return Sensitivity(rates, arguments.arranged(problem.args, shifts), residual)


def _on_the_searched_box(model: Model, result: Result) -> Model:
    given = np.array([model.lower, model.upper])
    if np.isfinite(given).all() or model.n != result.X.shape[1]:
        return model
    lower, upper = np.where(np.isinf(given), result._resume()["problem/bounds"], given)
    return replace(model, lower=lower, upper=upper)


def _require_same(result: Result, model: Model, linearise: Linearise) -> None:
    cure = "Pass the problem that was solved, with the same args."
    if (model.n, model.m) != (result.X.shape[1], result.F.shape[1]):
        raise ValueError(
            f"problem has {model.n} variables and {model.m} objectives, but the result has "
            f"{result.X.shape[1]} and {result.F.shape[1]}. {cure}"
        )
    if len(result.X):
        some = np.linspace(0, len(result.X) - 1, 16).astype(int)
        rows, _ = linearise(result.X[some])
        error = abs(rows[:, : model.m] - result.F[some] * model.signs)
        close = error <= 1e-6 * abs(result.F).max(axis=0) + 1e-6 * result.tolerance
        if close.all(axis=1).mean() < 0.5 or (result.maximize != (model.signs < 0)).any():
            raise ValueError(f"problem does not give the result's values at its points. {cure}")


def _linearised(traced: Program | Opaque, kernels: Kernels) -> Linearise:
    function, k = floats.linearise(traced, kernels), traced.rows

    def linearise(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = function(X.T).T
        return found[:, :k], found[:, k:].reshape(len(X), k, -1)

    return linearise


class _Point(NamedTuple):
    """Gradients are taken in the continuous variables, each scaled to the range 0 to 1."""

    place: np.ndarray  # (free,)
    rows: np.ndarray  # (k,)
    gradients: np.ndarray  # (k, free)
    probes: np.ndarray  # (3, k, free), the gradients a tiny step to each side and a long step away


def _multipliers(
    model: Model, X: np.ndarray, linearise: Linearise
) -> tuple[np.ndarray, np.ndarray]:
    """Two choices of multipliers `(N, 2, k)`, equal where they are unique, and the residuals."""
    free, widths = ~model.integer & (model.upper > model.lower), model.widths[:, 0]
    direction = free * widths * np.random.default_rng(0).uniform(0.5, 1, model.n)
    direction[1::2] *= -1
    multipliers = np.full((len(X), 2, model.traced.rows), np.nan)
    residual = np.full(len(X), np.nan)
    chunk = max(_JACOBIAN_ENTRIES // (model.n * model.traced.rows), 1)
    for start in range(0, len(X), chunk):
        x = X[start : start + chunk]
        steps = np.array([0, _PROBE, -_PROBE, 0.02])[:, None, None] * direction
        near = np.clip(x + steps, model.lower, model.upper).reshape(-1, model.n)
        rows, jacobian = linearise(near)
        gradients = (jacobian * widths)[..., free].reshape(4, len(x), rows.shape[1], free.sum())
        for i, place in enumerate(model.place(x.T).T[:, free]):
            point = _Point(place, rows[i], gradients[0, i], gradients[1:, i])
            multipliers[start + i], residual[start + i] = _fit(point, model.m)
    return multipliers, residual


def _fit(point: _Point, m: int) -> tuple[np.ndarray | float, float]:
    """The multipliers `(2, k)` of one point, or NaN, and the residual that they leave."""
    k, free = point.gradients.shape
    lengths = np.hypot.reduce(point.gradients, axis=1, initial=0)
    if not np.isfinite(lengths[:m]).all():
        return np.nan, np.nan
    if m == 1:  # its gradient may vanish, so it is compared with that further off
        lengths[0] = np.fmax(lengths[0], np.hypot.reduce(point.probes[2, 0], initial=0))
    distance = np.where(np.isfinite(lengths) & (lengths > 0), -point.rows / lengths, np.inf)
    distance = np.r_[np.zeros(m), distance[m:], point.place, 1 - point.place]
    lengths = np.where(lengths > 0, lengths, 1)
    columns = np.c_[(point.gradients / lengths[:, None]).T, -np.eye(free), np.eye(free)]

    # Points only come near their constraints, so take the nearest ones that explain the point.
    fits, count = [], 0
    for reach in _REACHES:
        active = np.flatnonzero(distance <= reach)
        if len(active) > count:
            shares, residual = _balance(columns[:, active], m)
            fits.append((residual + _PRICE * reach, residual, active, shares))
            count = len(active)
            if residual < _PRICE * reach:
                break
    _, residual, active, shares = min(fits, key=lambda fit: fit[0])
    columns, noise, rows = columns[:, active], max(residual, 1e-5), active[active < k]
    if residual > _MAX_RESIDUAL or shares[:m].min() <= noise:
        return np.nan, residual

    # A pull no stronger than the noise moves the multipliers only if they are not determined.
    for others in (1 - np.eye(m, len(active))) * (active < m):
        if abs(_balance(columns, m, noise * others)[0] - shares)[:m].max() > _MAX_DOUBT:
            return np.nan, residual
    jumps = abs(point.probes[:2, rows] - point.gradients[rows]).max(axis=(0, 2), initial=0)
    used = shares[: len(rows)] > 0
    if not (jumps / lengths[rows] * shares[: len(rows)])[used].sum() <= _MAX_DOUBT:
        return np.nan, residual
    choices = np.array([shares, shares])
    if len(rows) > m:
        costs = np.linspace(1, 2, len(active) - m)
        pulled = [_balance(columns, m, 1e-4 * np.r_[[0] * m, c])[0] for c in (costs, costs[::-1])]
        if abs(pulled[0] - pulled[1]).max() > _MAX_DOUBT:
            choices = np.array(pulled)
    multipliers = np.zeros((2, k))
    multipliers[:, rows] = choices[:, : len(rows)] / lengths[rows]
    return multipliers, residual


def _balance(columns: np.ndarray, m: int, cost: Any = None) -> tuple[np.ndarray, float]:
    """Shares s >= 0, the first m summing to 1, that minimise |columns s|^2 + (cost.s)^2.

    The objective is homogeneous, so asking for the sum in least squares only scales the answer.
    """
    from scipy.optimize import nnls

    total = np.arange(columns.shape[1]) < m
    matrix = np.vstack([total, columns, np.zeros(len(total)) if cost is None else cost])
    shares = nnls(matrix, np.eye(1, len(matrix))[0], maxiter=50 * len(total))[0]
    shares /= shares[:m].sum()
    return shares, float(np.linalg.norm(columns @ shares))


def _slopes(
    rows: Rows,
    model: Model,
    X: np.ndarray,
    multipliers: np.ndarray,
    linearise: Linearise,
    kernels: Kernels,
) -> list[np.ndarray]:
    """`(N, size)` for each array of `args`: those of the Lagrangian, traced in `args` too."""
    slopes = [np.full((len(X), array.size), np.nan) for array in rows.arrays]
    real = {i: array for i, array in enumerate(rows.arrays) if array.dtype.kind == "f"}
    if not real or len(X) == 0:
        return slopes
    ends = np.cumsum([model.n, model.traced.rows, *(array.size for array in real.values())])

    given = np.hstack([array.ravel() for array in real.values()])
    free, reach = np.full(model.traced.rows, np.inf), _PROBE * abs(given) + 1e-300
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
    try:
        in_args = _linearised(
            reading.either_way(rows.functions, box, inputs, walked, traced), kernels
        )
    except Exception:  # the function needs its own objects, as for a label
        return slopes
    data = np.tile(given, (len(X), 1))
    one, other = (
        in_args(np.c_[X, np.nan_to_num(multipliers[:, i]), data])[1][:, 0] for i in (0, 1)
    )
    count = model.m + sum(source.place >= 0 for source in model.sources)
    values, again = linearise(X)[0][:, :count], one[:, ends[0] : ends[0] + count]
    if (abs(again - values) > 1e-6 * np.nanmax(abs(values), initial=0)).any():
        return slopes  # on arrays it is another function
    # Where redundant constraints disagree, the front moves differently up and down.
    found = np.where(abs(one - other) <= _MAX_DOUBT * abs(one), one, np.nan)
    for i, part in zip(real, np.split(found, ends[:-1], axis=1)[2:], strict=True):
        slopes[i] = part
    return slopes
