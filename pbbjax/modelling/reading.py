"""Turns the user's functions into what the solver evaluates."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from pbbjax.batching.machine import without_collection
from pbbjax.frontends import failures, refusals, walking
from pbbjax.frontends.arrays.conversion import nodes_of
from pbbjax.frontends.refusals import NoArrayCode, Refused
from pbbjax.frontends.trace import Trace
from pbbjax.graph import Program
from pbbjax.graph.from_jax import tracing
from pbbjax.graph.from_jax.opaque import Opaque
from pbbjax.graph.from_jax.sources import UnsupportedOperation
from pbbjax.graph.from_jax.unrolling import TooLarge
from pbbjax.modelling import branch_points
from pbbjax.modelling.black_box import BlackBox
from pbbjax.modelling.function import Function
from pbbjax.modelling.legend import NO_ERROR
from pbbjax.modelling.rows import Rows

Formula = Program | Opaque | BlackBox
Inputs = Callable[[Any], tuple[Any, Sequence[Any]]]  # from a graph's variables to x and the arrays
_NO_PROOF = 'method="nsga2" and "moead" run any Python function, but prove nothing.'


def formulas(rows: Rows, proves: bool) -> tuple[Formula, Formula]:
    """The rows, and the constraints' own values. Only what `proves` nothing takes a black box.

    It takes one for all that is more than array code, since plain calls will do.
    """
    try:
        with without_collection():
            return either_way(
                rows.functions,
                rows.problem._box(),
                lambda x: (x, rows.arrays),
                lambda trace, x: _walked(rows, trace, x),
                lambda: _traced(rows),
                only_arrays=not proves,
            )
    except NoArrayCode:
        pass
    except (UnsupportedOperation, TooLarge):
        if proves:
            raise
    except Exception as error:
        stuck = next((function for function in rows.functions if function.way is None), None)
        is_refused = isinstance(error, Refused)
        if stuck is None or (stuck.uses_jax and not is_refused and not stuck.is_callable()):
            raise
        if proves:
            if not is_refused and not stuck.is_callable():  # then tracing is not what is wrong
                raise stuck.plain_error(error) from None
            raise refusal(_cause(error)) from error
    return black_box(rows)


def either_way(
    functions: Sequence[Function],
    box: walking.Box,
    inputs: Inputs,
    walked: Callable[[Trace, Any], Any],
    traced: Callable[[], Any],
    only_arrays: bool = False,
) -> Any:
    """`traced()` if JAX takes all the functions, and else `walked` on a trace and its variables."""
    for is_first in (True, False):
        with walking.tracing(*box) as trace, contextlib.ExitStack() as stack:
            for function in functions:
                stack.callback(function.forget_trace)
            variables, trace.only_arrays = walking.variables(trace), only_arrays
            x, arrays = inputs(variables)
            plain = [function.is_plain_python(x, arrays) for function in functions]
            try:
                if any(plain) or not is_first:
                    _require_all(functions, x, arrays)
                    return walked(trace, variables)
            except (UnsupportedOperation, TooLarge) as error:
                if not is_first or not any(
                    function.way and function.uses_jax for function in functions
                ):
                    raise
                too_much = error
        try:
            return traced()
        except Exception:
            if any(plain):
                raise too_much from None
            if all(function.way for function in functions):
                raise
    raise AssertionError("the second round always ends the loop")


def black_box(rows: Rows) -> tuple[BlackBox, BlackBox]:
    for function in rows.functions:
        function.way = None
    box = BlackBox(rows, rows.problem._point())
    return box, box


def refusal(cause: str) -> TypeError:
    return TypeError(f"{cause}{'' if cause[-1].isspace() else ' '}{_NO_PROOF}")


def flat_nodes(trace: Trace, pieces: Sequence[Any]) -> list[int]:
    return [node for piece in pieces for node in nodes_of(trace, piece).ravel().tolist()]


def _require_all(functions: Sequence[Function], x: Any, arrays: Sequence[Any]) -> None:
    """So that one message names the places in all of them."""
    places = []
    for function in functions:
        try:
            function(x, *arrays)
        except Refused as refused:
            places += refused.places
    if places:
        raise Refused(places) from places[0]


def _cause(error: Exception) -> str:
    if str(error).startswith(("The function", "The options")):
        return str(error)
    text = (str(error).strip().splitlines() or [""])[0].rstrip(".")
    return (
        f"The function cannot be traced at {refusals.locate(error) or 'an unknown line'} "
        f"({type(error).__name__}: {text}). Write that line with NumPy's or JAX's own functions."
    )


def _walked(rows: Rows, trace: Trace, x: Any) -> tuple[Program, Program]:
    own, values = (flat_nodes(trace, pieces) for pieces in rows.with_values(x, *rows.arrays))
    errors = failures.excesses(trace, own)
    rows.legend = rows.legend._replace(sources=(*rows.legend.sources, *[NO_ERROR] * len(errors)))
    rows.assumptions, rows.slack = (*rows.assumptions, *trace.assumptions), trace.slack
    rows.thresholds = trace.thresholds
    rows.branches, rows.lines = branch_points.program(trace), trace.lines(own)
    return trace.g.program([*own, *errors]), trace.g.program(values)


def _traced(rows: Rows) -> tuple[Formula, Formula]:
    n, args = len(rows.problem.lower), rows.arrays
    both = tracing.trace(rows.with_values, n, args)
    if isinstance(both, Program):
        count = len(rows.legend.signs) + len(rows.legend.sources)
        own, values = both.outputs[:count], both.outputs[count:]
        program = replace(Program.of(both.nodes, own, n), systems=both.systems)
        return program, Program.of(both.nodes, values, n)
    if not rows.legend.constraint_names:
        return both, both

    def opaque(part: int) -> Opaque:
        def function(x: Any, *arrays: Any) -> list[Any]:
            return rows.with_values(x, *arrays)[part]

        return tracing.with_jaxpr(
            function, n, args, lambda j: Opaque.of(j, both.args, both.refusal)
        )

    return opaque(0), opaque(1)
