"""The values of nodes in floats at some fixed points. They guide choices, and prove nothing."""

from collections.abc import Callable, Container, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np

from pbbjax.batching import Kernels, Machine, remembered
from pbbjax.graph.builder import Builder
from pbbjax.graph.equations import Equations
from pbbjax.graph.nodes import Program
from pbbjax.interval import Tape, record
from pbbjax.interval.recording import evaluate
from pbbjax.operations import OPERATIONS
from pbbjax.operations.implicit import bundled

COUNT = 128
_CORNERS = 16
_LARGE = 1e6  # stands for an infinite bound

_WITH_PARAMETER: dict[str, Callable[..., Any]] = {
    "between": lambda ends: 0.5 * ends[0] + 0.5 * ends[1],
    "broken_line": lambda x, table: np.interp(x, *table),
    "constant": lambda value: value,
    "integer_pow": lambda x, exponent: x**exponent,
    "power": lambda x, exponent: x ** float(exponent),
    "restrict": lambda x, _: x,
    "spline": lambda x, spline: spline.in_floats(x),
    "whole": lambda x, _: x,
}
_PLAIN: dict[str, Callable[..., Any]] = {
    **{"add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide},
    **{"neg": np.negative, "max": np.maximum, "min": np.minimum, "rem": np.fmod},
    **{"lt": np.less, "le": np.less_equal, "eq": np.equal, "is_nan": np.isnan},
    **{"and": np.minimum, "or": np.maximum, "not": np.logical_not, "round_even": np.rint},
    "select": lambda condition, no, yes: np.where(condition, yes, no),
    "join": lambda condition, no, yes: np.where(condition, yes, no),
}


def in_floats(op: str, param: Any, *operands: Any) -> Any:
    """One operation on NumPy's arrays. NaN for one that has no such form."""
    if op in _WITH_PARAMETER:
        return _WITH_PARAMETER[op](*operands, param)
    record = OPERATIONS.get(op)
    function: Any = _PLAIN.get(op) or vars(np).get(op) or (record and record.plain)
    return np.nan if function is None or param is not None else function(*operands)


def machine(tape: Tape) -> Machine:
    """For what is too much for `in_floats`."""
    return Machine(Kernels(jax.local_devices()[:1]), tape)


def evaluator(program: Program) -> Callable[[np.ndarray], np.ndarray]:
    """From points `(n, N)` to the rows `(k, N)`, in plain floats."""

    def tape() -> Tape:
        return record(partial(evaluate, program.nodes, program.outputs), (program.n,))

    return machine(remembered((program.digest, "rows"), tape))


def missing(g: Builder, node: int, done: Container[int]) -> Iterator[int]:
    """The nodes that `node` needs and that are not `done`, operands first, and then itself."""
    found, pending = {node}, [node]
    while pending:
        for operand in g.nodes[pending.pop()][1]:
            if operand not in done and operand not in found:
                found.add(operand)
                pending.append(operand)
    return iter(sorted(found))


class Samples:
    """The points are random ones, and last some corners."""

    def __init__(self, g: Builder, lower: np.ndarray, upper: np.ndarray, whole: np.ndarray) -> None:
        lower, upper = (np.clip(end, -_LARGE, _LARGE)[:, None] for end in (lower, upper))
        share = np.random.default_rng(0).random((len(lower), COUNT))
        share[:, -_CORNERS:] = share[:, -_CORNERS:].round()
        share[:, -2:] = 0, 1
        counted = np.minimum(lower + np.floor(share * (upper - lower + 1)), upper)
        self.points = np.where(whole[:, None], counted, lower * (1 - share) + upper * share)
        self._g, self._values = g, dict(enumerate(self.points))

    def __call__(self, node: int) -> np.ndarray:
        """`(COUNT,)`"""
        values = self._values
        if node not in values:
            with np.errstate(all="ignore"):
                for i in missing(self._g, node, values):
                    op, operands, param = self._g.nodes[i]
                    if op == "root":
                        values[i] = self._solution(param[0], operands[0])[param[1]]
                        continue
                    found = np.asarray(in_floats(op, param, *(values[x] for x in operands)), float)
                    values[i] = found if found.ndim else np.full(COUNT, found)
        return values[node]

    def _solution(self, equations: Equations, bundle: int) -> np.ndarray:
        """`(unknowns, COUNT)`"""
        inputs = bundled(self._g.nodes, bundle)
        return evaluator(equations.solution)(np.array([self._values[x] for x in inputs]))

    def __setitem__(self, node: int, values: Any) -> None:
        """For a node that is no formula of the others."""
        self._values[node] = np.broadcast_to(np.asarray(values, float), COUNT)
