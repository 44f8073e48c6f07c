"""Rigorous bounds on a function, and on its slopes, over boxes."""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from pbbjax.batching import Kernels, Machine
from pbbjax.frontends import failures
from pbbjax.frontends.merging import Either
from pbbjax.frontends.refusals import Undecided
from pbbjax.frontends.trace import Trace
from pbbjax.graph import Program
from pbbjax.graph.builder import Builder
from pbbjax.graph.derivatives import slopes
from pbbjax.graph.domains import spell_out
from pbbjax.graph.from_jax import mistakes, tracing
from pbbjax.interval import assemble
from pbbjax.modelling import agreement, labelled, reading
from pbbjax.modelling.function import Function
from pbbjax.modelling.returned import Values
from pbbjax.rounding import TINY, down, up

_LEAST_LOGARITHM = {"log": -744.4400719213814, "log2": -1074.0}  # of a positive float


def enclose(
    fun: Callable[..., Any], lower: ArrayLike, upper: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Rigorous bounds `(low, high)` on `fun` wherever it is defined in each box.

    `fun` takes one point (n,), and is written as for `run`. `lower` and `upper` are (..., n):
    leading axes are a batch of boxes, and ends may be infinite. The results have the batch's
    shape followed by the shape of `fun`'s value. `low > high` proves that `fun` is defined
    nowhere in the box. Poles, and the origin for `arctan2`, count as undefined.
    """
    lower, upper = _boxes(lower, upper)
    program, shape = _program(fun, lower, upper)
    shape = lower.shape[:-1] + shape
    if ((lower > 0) & (lower < TINY)).any():
        program = _with_least_logarithms(program)
        lower, upper = (np.concatenate([ends, lower > 0], axis=-1) for ends in (lower, upper))
    low, high = _values(program, lower, upper, textbook=True)
    return low.reshape(shape), high.reshape(shape)


def lipschitz(fun: Callable[..., Any], lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
    """Rigorous bounds (..., m, n) on |df_i / dx_j| over each box, for the m values of `fun`.

    The arguments are those of `enclose`; a scalar function has m = 1. A bound is `inf` where the
    box may hold a jump or a point at which the value is undefined. Kinks are allowed.
    """
    lower, upper = _boxes(lower, upper)
    program, _ = _program(fun, lower, upper)
    g, rows = spell_out(program)
    entries = [slope for gradient in slopes(g, rows) for slope in gradient]
    steepest = abs(_run(g, entries, lower, upper)).max(axis=0)
    return steepest.reshape(*lower.shape[:-1], program.rows, program.n)


def _ends(name: str, value: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"`{name}` must be an array of shape (..., n): {error}") from error
    if array.dtype.kind not in "biuf":
        raise TypeError(f"`{name}` must hold real numbers, but got {value!r}.")
    if np.isnan(array).any():
        raise ValueError(f"`{name}` holds NaN. Use -inf or inf for a side without a bound.")
    return array.astype(np.float64)


def _boxes(lower: ArrayLike, upper: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    low, high = _ends("lower", lower), _ends("upper", labelled.like("upper", upper, lower))
    try:
        low, high = np.broadcast_arrays(low, high)
    except ValueError:
        raise ValueError(
            f"`lower` has shape {low.shape} and `upper` has shape {high.shape}. "
            "Give both the shape (..., n)."
        ) from None
    if not low.ndim or not low.shape[-1]:
        raise ValueError(
            f"`lower` and `upper` have shape {low.shape}, but need (..., n) with n >= 1. "
            "For one variable, write lower=[a], upper=[b]."
        )
    empty = (low > high) | (low == np.inf) | (high == -np.inf)
    if empty.any():
        place = tuple(np.argwhere(empty)[0].tolist())
        raise ValueError(
            f"No real number lies from `lower` = {low[place]} to `upper` = {high[place]}, at "
            f"index {list(place)}. Give lower <= upper, lower < inf and upper > -inf."
        )
    return low, high


def _program(
    fun: Callable[..., Any], lower: np.ndarray, upper: np.ndarray
) -> tuple[Program, tuple[int, ...]]:
    """The traced function and the shape of its value; a list or tuple counts as stacked."""
    if not callable(fun):
        raise TypeError(f"`fun` must be a function of one point, but got {fun!r}.")
    n, shapes = lower.shape[-1], list[Any]()
    low, high = lower.reshape(-1, n), upper.reshape(-1, n)
    hull = (low.min(axis=0), high.max(axis=0)) if len(low) else (np.zeros(n), np.ones(n))
    # A variable that is fixed still has a slope.
    box = down(hull[0]), up(hull[1]), np.zeros(n, bool)
    start, stop = np.clip([low[0], high[0]] if len(low) else hull, -1e6, 1e6)

    def read(value: Any) -> Values:
        leaves = jax.tree.leaves(value)
        for leaf in (leaf for leaf in leaves if type(leaf) is Either):
            raise Undecided(leaf.index, is_index=True)
        mistakes.require_real(value, fun)
        shapes.append(jax.tree.map(lambda leaf: np.empty(getattr(leaf, "shape", ())), value))
        arrays = (leaf if hasattr(leaf, "ravel") else np.array(leaf) for leaf in leaves)
        return Values([array.ravel().astype(float) for array in arrays])

    def walked(trace: Trace, x: Any) -> tuple[Program, list[str]]:
        nodes = failures.undefined(trace, reading.flat_nodes(trace, given(x).pieces))
        return trace.g.program(nodes), list(trace.assumptions)

    def traced() -> tuple[Program, list[str]]:
        return tracing.as_program(tracing.trace(lambda x: given(x).pieces, n)), []

    given = Function(fun, read, None, (), 0.6 * start + 0.4 * stop, box)
    program, assumptions = reading.either_way([given], box, lambda x: (x, ()), walked, traced)
    for assumption in assumptions:
        warnings.warn(f"The bounds rest on an assumption. {assumption}", stacklevel=3)
    value = shapes[-1]
    if lower.size and not assumptions:
        x = agreement.sample(start, stop, len(program.nodes))
        ends = _values(program, x.T, x.T, textbook=False)
        plain = (lambda x: given(x).pieces) if given.is_walked else fun
        if cause := agreement.disagreement(plain, len(program.nodes), x, ends[0].T, ends[1].T):
            raise ValueError(f"No bound would be rigorous. {cause}")
    try:
        return program, np.asarray(value, float).shape
    except (TypeError, ValueError):  # parts of unlike shapes are ravelled and joined
        return program, (program.rows,)


def _with_least_logarithms(program: Program) -> Program:
    """`program` with n more variables, which are 1 where the first n are positive and else 0.

    Intervals widen a subnormal end to 0, whose logarithm would have no bound.
    """
    g, given = Builder(2 * program.n), {j: j for j in range(program.n)}
    for i, (op, operands, _) in enumerate(program.nodes):
        if op in _LEAST_LOGARITHM and operands[0] < program.n:
            plain = g.make(op, *operands)
            bounded = g.make("restrict", plain, param=(_LEAST_LOGARITHM[op], np.inf))
            given[i] = g.make("select", program.n + operands[0], plain, bounded)
    return g.program(g.copy(program.nodes, program.outputs, given))


def _values(program: Program, lower: np.ndarray, upper: np.ndarray, textbook: bool) -> np.ndarray:
    """Both ends `(2, boxes, rows)`."""
    g, rows = spell_out(program, textbook)
    found = _run(g, [*(row.value for row in rows), *(row.defined for row in rows)], lower, upper)
    values, defined = np.split(found, 2, axis=-1)
    return np.where(defined[1] > 0, values, np.array([np.inf, -np.inf])[:, None, None])


def _run(g: Builder, nodes: list[int], lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Both ends of some nodes, as `(2, boxes, nodes)`."""
    kernels = Kernels(jax.local_devices()[:1])
    machine = Machine(kernels, assemble(g.nodes, g.n, enclosed=nodes, sharp=True))
    kernels.prepare(machine.kernel, kernels.probe)
    if not kernels.keep_rounding():
        raise RuntimeError(
            "This JAX backend does not keep outward rounding, so no bound would be rigorous. "
            "Unset any fast-math option in XLA_FLAGS, or run with JAX_PLATFORMS=cpu."
        )
    return machine(*(ends.reshape(-1, g.n).T for ends in (lower, upper))).swapaxes(1, 2)
