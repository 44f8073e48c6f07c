"""An array of nodes with the type that it has in a plain call."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pbbjax.frontends import refusals
from pbbjax.frontends.journal import owner
from pbbjax.frontends.refusals import Untraceable
from pbbjax.frontends.trace import Trace
from pbbjax.graph.builder import Builder

FLAGS = frozenset([bool, np.bool_])
PYTHONS = frozenset([bool, int, float, complex])
_DTYPES: dict[frozenset[type], np.dtype] = {}


class Picked(NamedTuple):
    """`options[node - first]`"""

    node: int
    first: int
    options: Sequence[Any]


class Cells:
    """An array, or with an int for its nodes an immutable number.

    Attributes:
        mask: If there is one, the array is only those places on its first axis where it holds.
        types: The classes that a number may have in a plain call.
        picked: The values that it was chosen from, if it is no more than that.
        in_jax: Whether a plain call has one of JAX's arrays here.
    """

    trace: Trace
    dtype: np.dtype
    mask: "Cells | None" = None
    types: frozenset[type] = frozenset()
    picked: Picked | None = None
    in_jax = False
    node: Any

    def __init__(
        self, trace: Trace, nodes: np.ndarray, dtype: np.dtype, mask: "Cells | None" = None
    ) -> None:
        self.__dict__.update(trace=trace, node=nodes, dtype=dtype, mask=mask)
        if type(nodes) is np.ndarray:
            trace.paths.met(owner(nodes))

    @classmethod
    def number(cls, trace: Trace, node: int, types: frozenset[type]) -> Any:
        """A known number needs no stand-in."""
        if len(types) == 1 and (value := _number(trace.g, node)) is not None:
            (kind,) = types
            if value - value == 0 or issubclass(kind, float | complex | np.inexact):
                return kind(value)
        if types not in _DTYPES:
            _DTYPES[types] = np.result_type(*types)
        cells = object.__new__(cls)
        cells.__dict__.update(trace=trace, node=node, dtype=_DTYPES[types], types=types)
        return cells

    @property
    def every(self) -> Any:
        """The nodes, whatever the mask."""
        if type(self.node) is int:
            return np.int64(self.node)
        self.trace.memory.require_fresh(self.node)
        return self.node

    @property
    def nodes(self) -> Any:
        if self.mask is not None:
            raise Untraceable(*refusals.LENGTH)
        return self.every

    @property
    def is_scalar(self) -> bool:
        return type(self.node) is int

    @property
    def is_known(self) -> bool:
        g, nodes = self.trace.g, np.ravel(self.every)
        return self.mask is None and all(_number(g, i) is not None for i in nodes.flat)

    def read(self) -> Any:
        """The numbers of known cells."""
        nodes, g = np.asarray(self.every), self.trace.g
        values: Any = np.empty_like(nodes, self.dtype)
        values.flat = [_number(g, i) for i in nodes.ravel().tolist()]
        return values

    def holding(self, nodes: Any) -> Any:
        """Other cells of this type."""
        cells = self.trace.cells(nodes, self.dtype)
        if self.in_jax and isinstance(cells, Cells):
            cells.__dict__["in_jax"] = True
        return cells

    def will_change(self) -> Any:
        """The nodes, to write to."""
        nodes = self.every
        if self.in_jax:
            raise TypeError("JAX arrays are immutable. Write y = y.at[i].set(value).")
        if not nodes.flags.writeable:
            raise Untraceable(*refusals.VIEW)
        self.trace.is_unlike_jax = True
        self.trace.memory.will_change(nodes)
        self.trace.paths.touch(owner(nodes))
        self.trace.memory.dtypes[id(owner(nodes))] = self.dtype
        self.__dict__.pop("picked", None)
        return nodes

    def stand_for_view_of(self, base: "Cells") -> None:
        """From now on, writing to these cells is refused, and so is reading them if stale."""
        self.node.flags.writeable = False
        self.trace.memory.stands_for(self.node, base.every, is_view=True)


def is_cells(value: Any) -> bool:
    """`isinstance` would ask a stand-in, which answers as what it stands for."""
    return issubclass(type(value), Cells)


def _number(g: Builder, node: int) -> Any:
    if (number := g.numbers[node]) is not None:
        return number
    op, operands, _ = g.nodes[node]
    if op != "complex" or any(g.numbers[x] is None for x in operands[:2]):
        return None
    return complex(*(g.numbers[x] for x in operands[:2]))
