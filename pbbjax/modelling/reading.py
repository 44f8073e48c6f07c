"""Turns the user's functions into what the solver evaluates."""

from typing import Any

from pbbjax.batching.machine import without_collection
from pbbjax.graph import Program
from pbbjax.graph.from_jax import tracing
from pbbjax.graph.from_jax.opaque import Opaque
from pbbjax.modelling import numpy_tracing
from pbbjax.modelling.black_box import BlackBox
from pbbjax.modelling.rows import Rows

Formula = Program | Opaque | BlackBox
_NO_PROOF = 'method="nsga2" and "moead" run any Python function, but prove nothing.'


def formulas(rows: Rows, proves: bool) -> tuple[Formula, Formula]:
    """The rows, and the constraints' own values. Only what `proves` nothing takes a black box."""
    try:
        with without_collection():
            return _traced(rows)
    except Exception as error:
        stuck = next((function for function in rows.functions if function.way is None), None)
        if stuck is None or (stuck.uses_jax and not stuck.is_callable()):
            raise
        if proves:
            if not stuck.is_callable():  # then tracing is not what is wrong with it
                raise
            raise refusal(_cause(error)) from error
    return black_box(rows)


def black_box(rows: Rows) -> tuple[BlackBox, BlackBox]:
    for function in rows.functions:
        function.way = None
    box = BlackBox(rows, rows.problem._point())
    return box, box


def refusal(cause: str) -> TypeError:
    return TypeError(f"{cause} {_NO_PROOF}")


def _cause(error: Exception) -> str:
    if str(error).startswith(("The function", "The options")):
        return str(error)
    text = (str(error).strip().splitlines() or [""])[0].rstrip(".")
    return (
        f"The function cannot be traced at {numpy_tracing.locate(error)} "
        f"({type(error).__name__}: {text}). Write that line with NumPy's or JAX's own functions."
    )


def _traced(rows: Rows) -> tuple[Formula, Formula]:
    n, args = len(rows.problem.lower), rows.arrays
    both = tracing.trace(rows.with_values, n, args)
    if isinstance(both, Program):
        count = len(rows.legend.signs) + len(rows.legend.sources)
        own, values = both.outputs[:count], both.outputs[count:]
        return Program.of(both.nodes, own, n), Program.of(both.nodes, values, n)
    if not rows.legend.constraint_names:
        return both, both

    def opaque(part: int) -> Opaque:
        def function(x: Any, *arrays: Any) -> list[Any]:
            return rows.with_values(x, *arrays)[part]

        return tracing.with_jaxpr(
            function, n, args, lambda j: Opaque.of(j, both.args, both.refusal)
        )

    return opaque(0), opaque(1)
