"""The model's rows in plain floats, for use inside the kernels of heuristics."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbbjax.batching import Kernels, Machine, loaded, own_settings, remembered
from pbbjax.graph import Program, linear_rows
from pbbjax.graph.derivatives import jacobian
from pbbjax.graph.from_jax.opaque import Opaque
from pbbjax.interval import Tape, interpreter, record
from pbbjax.interval.compiling import plain_jit
from pbbjax.interval.interpreter import Capacity
from pbbjax.interval.recording import evaluate
from pbbjax.modelling.black_box import BlackBox
from pbbjax.modelling.reading import Formula


class Embedded(NamedTuple):
    """`function(formula, x)` maps points `(..., n)` to results `(..., outputs)`.

    The formula is data, so a kernel that takes it as an argument serves all with the same `key`.
    """

    function: Callable[[Any, jax.Array], jax.Array]
    formula: Any
    key: Hashable  # None if nothing else may share the kernel


def rows(function: Program | Opaque, kernels: Kernels) -> Embedded:
    """The k rows."""
    if isinstance(function, Opaque):
        return Embedded(
            lambda _, x: jnp.vectorize(function.rows_at, signature="(n)->(k)")(x), (), None
        )
    return _interpreted(_rows(function), kernels)


def at_points(traced: Formula, kernels: Kernels) -> Callable[[np.ndarray], np.ndarray]:
    """From NumPy points `(n, N)` to the rows `(k, N)`."""
    if isinstance(traced, Program):
        if sums := linear_rows.dense(traced):
            terms = machine(sums.terms, kernels)
            return lambda x: sums.matrix @ terms(x)
        return machine(traced, kernels)
    return traced.rows_at if isinstance(traced, BlackBox) else _at_each(plain_jit(traced.rows_at))


def machine(program: Program, kernels: Kernels) -> Machine:
    """`at_points`, with an estimate of its cost."""
    return Machine(kernels, _rows(program))


def rows_and_jacobian(program: Program, kernels: Kernels) -> Embedded:
    """The k rows, and then their k * n partial derivatives."""
    return _interpreted(_linearisation(program), kernels)


def _rows(program: Program) -> Tape:
    return remembered((program.digest, "rows"), lambda: _tape(program))


def _linearisation(program: Program) -> Tape:
    return remembered((program.digest, "jacobian"), lambda: _tape(jacobian(program)))


def _tape(program: Program) -> Tape:
    return record(partial(evaluate, program.nodes, program.outputs), (program.n,))


def linearise(traced: Program | Opaque, kernels: Kernels) -> Callable[[np.ndarray], np.ndarray]:
    """A function from NumPy points `(n, N)` to what `rows_and_jacobian` gives, `(k + k * n, N)`."""
    if isinstance(traced, Program):
        return Machine(kernels, _linearisation(traced))

    @plain_jit
    def at(x: jax.Array) -> jax.Array:
        # Forward mode keeps one row's infinite slope out of the other rows.
        differentiate = jax.jacrev if traced.rows == 1 else jax.jacfwd
        return jnp.concatenate([traced.rows_at(x), differentiate(traced.rows_at)(x).ravel()])

    return _at_each(at)


def _at_each(at: Callable[[Any], jax.Array]) -> Callable[[np.ndarray], np.ndarray]:
    def at_each(x: np.ndarray) -> np.ndarray:
        with own_settings():
            return np.stack([np.asarray(at(point)) for point in x.T], axis=1)

    return at_each


def _interpreted(tape: Tape, kernels: Kernels) -> Embedded:
    capacity, outputs = Capacity.embedded(tape), len(tape.outputs)
    function = partial(_evaluate, capacity, outputs)
    return Embedded(function, loaded(kernels, tape, capacity), (capacity, outputs))


def _evaluate(capacity: Capacity, outputs: int, formula: Any, x: jax.Array) -> jax.Array:
    """Under `vmap`, however deep, all points share one pass over the tape."""

    @jax.custom_batching.custom_vmap
    def together(formula: Any, x: jax.Array) -> jax.Array:
        found = interpreter.run_plain(capacity, outputs, formula, x.reshape(-1, x.shape[-1]).T)
        return found.T.reshape(*x.shape[:-1], outputs)

    together.def_vmap(lambda size, batched, formula, x: (together(formula, x), True))
    return together(formula, x)
