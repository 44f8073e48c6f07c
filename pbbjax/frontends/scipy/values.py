"""Between the arguments and results of SciPy's functions, and nodes."""

from typing import Any

import numpy as np

from pbbjax.frontends.arrays.conversion import as_cells
from pbbjax.frontends.refusals import Untraceable
from pbbjax.frontends.trace import Trace


def reals(trace: Trace, value: Any) -> np.ndarray:
    """The nodes of a number, an array or a list."""
    if (cells := as_cells(trace, value)).dtype.kind == "c":
        raise trace.refuse(
            "passes complex numbers to SciPy", "Give it their real and imaginary parts."
        )
    return np.array(as_cells(trace, cells, float).nodes, np.int64)


def real(trace: Trace, value: Any) -> int:
    """The node of one number."""
    if (nodes := reals(trace, value)).size != 1:
        raise trace.paths.throw(TypeError("only length-1 arrays can be converted to scalars"))
    return int(nodes.item())


def python_float(trace: Trace, node: int) -> Any:
    return trace.kind.number(trace, node, frozenset([float]))


def array(trace: Trace, nodes: Any) -> Any:
    return trace.cells(np.array(nodes, np.int64))


def as_tuple(args: Any) -> tuple[Any, ...]:
    return args if isinstance(args, tuple) else (args,)


class Report(dict[str, Any]):
    """What a solver returns, by key or as attributes. How it got there is not known."""

    def __init__(self, trace: Trace, solver: str, /, **fields: Any) -> None:
        super().__init__(fields)
        self._trace, self._solver = trace, solver

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "index":
            raise AttributeError(name)
        return self[name]

    def __missing__(self, name: str) -> Any:
        raise Untraceable(
            f"uses `{name}` of the result of `{self._solver}`",
            f"Use only its {', '.join(f'`{known}`' for known in self)}.",
            self._trace.place(),
        )
