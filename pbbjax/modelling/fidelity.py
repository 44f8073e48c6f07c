"""Holds a model against plain calls of the user's functions, on the user's own objects."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.batching import Kernels
from pbbjax.files.quiet import as_errors
from pbbjax.modelling import agreement, branch_points, floats, layout, reading
from pbbjax.modelling.black_box import BlackBox
from pbbjax.modelling.evaluator import Evaluator
from pbbjax.modelling.function import Function
from pbbjax.modelling.legend import NO_ERROR
from pbbjax.modelling.model import Model
from pbbjax.modelling.rows import Rows

_SAMPLED, _SIDES, _SWEPT, _RETURNED = 32, 128, 2048, 256  # points, at most
_CORNERS = 8
_NO_ACCIDENT = 0.5  # seconds by which a first call is slower than the next
_OPERATIONS = 200_000  # for the points of one kind: a few tenths of a second of a loop in Python
_MAGNIFIED, _MOST_SLACK = 10, 0.05
_FEW = 4  # points that are compared in any case
_ROUGHLY = 1e-6  # a false alarm only makes evolution slower


def require(rows: Rows, evaluator: Evaluator) -> None:
    """Refuses a function whose trace differs from it somewhere in the box."""
    model = evaluator.model
    if any(function.is_walked for function in rows.functions):
        x = _sample(model, _affordable(model, _SAMPLED))
        x = np.c_[x, _on_both_sides(rows, evaluator)]
        cause = _mismatch(rows, evaluator, x, feasible=False)
        if cause := cause or _at_special_points(rows, evaluator):
            raise reading.refusal(cause)


def disagreement(rows: Rows, evaluator: Evaluator) -> str | None:
    """A sentence on where the graph differs from the functions at a few points, if it does."""
    model, nodes = evaluator.model, len(evaluator.model.program.nodes)
    if (
        all(function.is_walked for function in rows.functions)
        or rows.slack
        or NO_ERROR in model.sources
    ):
        return None  # `require` has done more
    x = model.inside(agreement.sample(*model.finite_ends, nodes))
    seconds, in_jax = [], any(each.uses_jax for each in rows.functions)

    def timed(x: Any) -> Any:
        convert = jnp.asarray if isinstance(x, jax.Array) else np.asarray
        start, values = time.perf_counter(), rows(x, *map(convert, rows.arrays))
        seconds.append(time.perf_counter() - start)
        return values

    cause = agreement.disagreement(timed, nodes, x, *evaluator.enclosures(x), in_jax)
    # In the first call, JAX compiles each operation that it has not met.
    if seconds and seconds[0] - min(seconds) > _NO_ACCIDENT:
        evaluator.kernels.compile_seconds += seconds[0] - min(seconds)
    return cause


def of_result(rows: Rows, evaluator: Evaluator, x: np.ndarray) -> str | None:
    """A sentence, if the two differ at the returned points `x` `(n, N)`."""
    model = evaluator.model
    functions = rows.functions
    if not any(map(_is_plain, functions)):
        return None
    some = np.linspace(0, x.shape[1] - 1, min(_affordable(model, _RETURNED), x.shape[1]))
    cause = _mismatch(rows, evaluator, x[:, some.astype(int)], feasible=True) if x.size else None
    if cause or any(function.is_walked for function in functions):  # `require` has tried the rest
        return cause
    return _at_special_points(rows, evaluator)


def or_black_box(rows: Rows, model: Model, kernels: Kernels) -> Model:
    """For evolution: `model`, unless its trace has frozen noise or missed a branch."""
    if isinstance(model.traced, BlackBox) or all(f.uses_jax for f in rows.functions):
        return model
    x = _sample(model, _FEW)
    (real, _), traced = _real(rows, x), floats.at_points(model.traced, kernels)(x)
    size = np.nan_to_num(abs(real), posinf=0).max(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        if (~np.isfinite(real) | (abs(real - traced) <= _ROUGHLY * size)).all():
            return model
    box, _ = reading.black_box(rows)
    return replace(model, traced=box, values=box, legend=rows.legend)


def _is_plain(function: Function) -> bool:
    return function.is_walked or not function.uses_jax


def _at_special_points(rows: Rows, evaluator: Evaluator) -> str | None:
    """Where random points seldom fall: on corners, and on each value of each whole variable."""
    if all(getattr(function.fun, "is_data", False) for function in rows.functions):
        return None  # there is no code that could treat them specially
    model, rng = evaluator.model, np.random.default_rng(0)
    lower, upper = (end[:, None] for end in model.finite_ends)
    sizes = np.where(model.integer[:, None], upper - lower + 1, 0)
    swept = _sample(model, int(min(sizes.max(), _affordable(model, _SWEPT))))
    steps = rng.permuted(np.broadcast_to(np.arange(swept.shape[1]), swept.shape), axis=1)
    swept = np.where((sizes > 0) & (sizes <= swept.shape[1]), lower + steps % sizes.clip(1), swept)
    high = rng.random((model.n, _affordable(model, _CORNERS))) < 0.5
    high[:, :2] = False, True
    x = model.inside(np.c_[np.where(high, upper, lower), swept])
    return _mismatch(rows, evaluator, x, feasible=False, special=True)


def _on_both_sides(rows: Rows, evaluator: Evaluator) -> np.ndarray:
    model = evaluator.model
    if rows.branches is None:
        return np.zeros((model.n, 0))
    evaluate, most = floats.at_points(rows.branches, evaluator.kernels), _affordable(model, _SIDES)
    return branch_points.points(rows.branches, evaluate, model.inside, *model.finite_ends, most)


def _affordable(model: Model, most: int) -> int:
    return max(min(most, _OPERATIONS // model.program.size), _FEW)


def _sample(model: Model, count: int) -> np.ndarray:
    share, margin = np.random.default_rng(0).random((model.n, count)), 0.5 * model.integer
    lower, upper = (model.finite_ends + np.array([-margin, margin]))[..., None]
    return model.inside(lower * (1 - share) + upper * share)


def _real(rows: Rows, x: np.ndarray) -> tuple[np.ndarray, list[Exception | None]]:
    """The rows from plain calls, and each point's error. NaN for functions that use JAX."""
    errors = list[Exception | None]()
    ends = np.cumsum([0, *rows.legend.sizes])
    values = np.full((ends[-1], x.shape[1]), np.nan)
    # Where `fsolve` gives up, it only warns, and what it returns is no value of the model.
    with np.errstate(all="ignore"), as_errors("not making good progress"), as_errors("maxfev ="):
        for point, column in zip(x.T, values.T, strict=True):
            errors.append(None)
            for function, start, stop in zip(rows.functions, ends, ends[1:], strict=False):
                try:
                    if _is_plain(function):
                        column[start:stop] = function.at_point(point).flat
                except Exception as error:
                    errors[-1] = error if function.is_walked else errors[-1]
        return rows.legend.rows(values), errors


def _mismatch(
    rows: Rows, evaluator: Evaluator, x: np.ndarray, feasible: bool, special: bool = False
) -> str | None:
    """At a `feasible` point the functions must have values. Elsewhere floats may fail.

    At a `special` one, floats may also get a value by way of an infinity.
    """
    model, slots = evaluator.model, rows.legend.slots
    (real, errors), (low, high) = _real(rows, x), evaluator.enclosures(x)
    legend, functions = model.legend, rows.functions
    places = [*range(model.m), *(source.place for source in legend.sources)]
    owners = [functions[i] for i in np.searchsorted(np.cumsum(legend.sizes), places, "right")]
    guards = np.array(places) < 0
    checked = np.array(list(map(_is_plain, owners)))[:, None] & ~guards[:, None]
    needed = np.array([feasible and owner.is_walked for owner in owners])[:, None]
    finite, fails = np.isfinite(real), (low[guards] > 0).any(axis=0)
    valueless = (low[0] == np.inf) | fails
    allowed = _allowance(rows, real)
    low, high = (
        np.where(valueless, np.inf, low - allowed),
        np.where(valueless, -np.inf, high + allowed),
    )
    wrong = checked & np.where(finite, agreement.outside(real, low, high), needed)
    wrong &= ~(valueless & ((special & ~fails) | ~(finite | guards[:, None]).all(axis=0)))
    raises = np.array([error is not None for error in errors])
    raises &= feasible or (raises.all() and not (special or valueless.any()))
    names = [*legend.objective_names, *(f"the excess of {s.name}" for s in legend.sources)]
    for i in np.flatnonzero(raises | wrong.any(axis=0))[:1]:
        point, place, error = x[:, i], layout.describe(slots, x[:, i]), errors[i]
        if raises[i]:
            return (
                f"The function can be traced, but at {place} it raises {type(error).__name__}: "
                f"{str(error).rstrip('.')}. Mend that first."
            )
        for row in np.flatnonzero(wrong[:, i])[:1]:
            sign = model.signs[row] if row < model.m else 1
            traced = "no value" if low[row, i] == np.inf else sign * low[row, i]
            return (
                f"The function{_defined_at(owners[row])} gives {sign * real[row, i]} for "
                f"{names[row]} at {place}, but its trace gives {traced}. "
                + _cure(owners[row], point, legend.assumptions)
            )
    return None


def _allowance(rows: Rows, real: np.ndarray) -> np.ndarray:
    """`(k, 1)`: how far a solver inside the model may put a plain call off."""
    limits = np.nan_to_num([0.0] * len(rows.legend.signs) + [x.limit for x in rows.legend.sources])
    size = np.where(np.isfinite(real), abs(real), 0).max(axis=1, initial=0)
    return (
        min(_MAGNIFIED * rows.slack, _MOST_SLACK)
        * (size + np.where(abs(limits) < 1e300, abs(limits), 0))[:, None]
    )


def _defined_at(function: Function) -> str:
    code = getattr(function.fun, "__code__", None)
    return f" at {code.co_filename}, line {code.co_firstlineno}," if code else ""


def _cure(function: Function, point: np.ndarray, assumptions: Sequence[str]) -> str:
    with np.errstate(all="ignore"):
        first, second = (function.at_point(point).flat for _ in range(2))
    if not np.array_equal(first, second, equal_nan=True):
        return (
            "It must give the same values at every call: draw random numbers and update any "
            "state outside it."
        )
    if assumptions:
        return (
            f"{' '.join(assumptions)} That may fail there. Give the solver a tighter tolerance, a "
            "narrower bracket or a better start, or narrow the bounds."
        )
    return (
        "Keep it from dividing by 0 and from overflow there, from computing in 32 bits, and from "
        "keeping values that depend on x inside a library's objects."
    )
