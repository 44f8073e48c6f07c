"""Traces one row again, with the user's line for each node. Only messages need that."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from pbbjax.graph.from_jax import sources, tracing
from pbbjax.graph.from_jax.unrolling import Array, Origin, Unroller
from pbbjax.graph.nodes import Program, needed


class _Locating(Unroller):
    """Notes the user's line for each node."""

    def __init__(self, n: int) -> None:
        super().__init__(n)
        self.lines = ["an unknown line"] * len(self.g.nodes)
        self._located: dict[int, tuple[Any, str]] = {}

    def _scalar_rule(self, equation: Any) -> None:
        """Every equation takes the general way."""

    def _equation(self, equation: Any, inputs: list[Array]) -> list[Array]:
        written, results = self._written, super()._equation(equation, inputs)
        if id(written) not in self._located:
            self._located[id(written)] = written, sources.locate(written)
        self.lines += [self._located[id(written)][1]] * (len(self.g.nodes) - len(self.lines))
        return results


def with_lines(
    function: Callable[..., Any], n: int, args: Any, row: int
) -> tuple[Program, list[str]]:
    def unrolled(jaxpr: Any) -> tuple[Program, list[str]]:
        unroller = _Locating(n)
        data = (Array(np.asarray(leaf), Origin.DATA) for leaf in jax.tree.leaves(args))
        outputs = unroller.inline(jaxpr, [Array(np.arange(n), Origin.VARIABLES), *data])
        root = [i for x in outputs for i in unroller.nodes(x).ravel().tolist()][row]
        kept = needed(unroller.g.nodes, [*range(n), root])
        return unroller.g.program([root]), [unroller.lines[i] for i in kept]

    return tracing.with_jaxpr(function, n, args, unrolled)
