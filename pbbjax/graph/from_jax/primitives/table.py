"""The table of rules. Each declares the parameters and types that it handles, and gets no other."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pbbjax.graph import many_nodes
from pbbjax.graph.builder import Builder
from pbbjax.graph.complex_numbers import Pairs
from pbbjax.graph.nodes import names

# These say where or how fast a result is computed, and not what it is.
_IMMATERIAL = names("indices_are_sorted out_sharding sharding unique_indices weak_type")
_EXACT_INTEGERS = 2**53

# Types by NumPy's letter, but "f" is float64 alone and "n" is any narrower float.
# Likewise "c" is complex128, and "k" is complex64.
FLOATS, INTEGERS, FLAGS, COMPLEX = "f", "iu", "b", "c"
NUMBERS = FLOATS + INTEGERS
REALS = NUMBERS + FLAGS + "n"
ANY = REALS + COMPLEX + "k"
_NARROWER = {"f": "n", "c": "k"}


class Objection(Exception):
    """Raised by a rule for a combination of values that it does not handle, which it names."""


@dataclass(frozen=True)
class Call:
    """What a rule is told besides its operands, which are arrays of nodes."""

    g: Builder  # `Pairs` if an operand or a result is complex
    equation: Any
    inline: Callable[..., list[np.ndarray]]  # applies a jaxpr, given its constants, to operands
    check_size: Callable[[], None]  # raises if the graph has grown too large

    @property
    def params(self) -> dict[str, Any]:
        return self.equation.params

    @property
    def shape(self) -> tuple[int, ...]:
        return self.equation.outvars[0].aval.shape

    @property
    def dtype(self) -> np.dtype:
        return self.equation.outvars[0].aval.dtype

    def typed(self, node: int) -> int:
        """The result of arithmetic, which may overflow if it is an integer."""
        if self.dtype.kind not in INTEGERS:
            return node
        limits = np.iinfo(self.dtype)
        return self.g.make("whole", node, param=(float(limits.min), float(limits.max)))


@dataclass(frozen=True)
class Rule:
    apply: Callable[..., Any]  # (call, *operands) to an array of nodes, or a list of them
    kinds: str  # of operands and results
    params: frozenset[str]
    copies: bool  # whether it only copies elements, and so serves arrays of numbers too
    of_nodes: Callable[..., int] | None = None  # (call, *nodes), if it works element by element

    def objection(self, equation: Any) -> str | None:
        """What there is about an equation that this rule does not handle."""
        if objection := foreign_type((*equation.outvars, *equation.invars), self.kinds):
            return objection
        for name, value in equation.params.items():
            if value is not None and name not in self.params and name not in _IMMATERIAL:
                return f"{name}={value}"
        return None


RULES: dict[str, Rule] = {}


def rule(primitives: str, kinds: str, params: str = "", copies: bool = False) -> Callable[..., Any]:
    """Registers a function for some primitives. A parameter that is not named must be None."""

    def register(apply: Callable[..., Any]) -> Callable[..., Any]:
        RULES.update(dict.fromkeys(names(primitives), Rule(apply, kinds, names(params), copies)))
        return apply

    return register


def foreign_type(variables: Iterable[Any], kinds: str) -> str | None:
    """Names the first type among some variables of a jaxpr that is not of these kinds."""
    types = dict.fromkeys(variable.aval.dtype for variable in variables)
    return next((f"{dtype} values" for dtype in types if _kind(dtype) not in kinds), None)


def _kind(dtype: Any) -> str:
    kind = dtype.kind if isinstance(dtype, np.dtype) else "?"
    return _NARROWER[kind] if kind in _NARROWER and dtype.char not in "dD" else kind


def builder_for(g: Builder, variables: Iterable[Any]) -> Builder:
    """One that serves the types of these variables of a jaxpr."""
    return Pairs(g) if any(v.aval.dtype.kind == "c" for v in variables) else g


def array_of(nodes: Iterable[int], shape: tuple[int, ...]) -> np.ndarray:
    return np.array(list(nodes), np.int64).reshape(shape)


def each(function: Callable[..., int], shape: tuple[int, ...], *operands: Any) -> np.ndarray:
    """Applies a function of nodes element by element."""
    if not shape:
        return np.array(function(*map(int, operands)))
    columns = (np.broadcast_to(x, shape).ravel().tolist() for x in operands)
    return array_of(map(function, *columns), shape)


def nodes_of(g: Builder, numbers: np.ndarray) -> np.ndarray:
    """An array of numbers as nodes."""
    if numbers.dtype.kind == "c":
        parts = (nodes_of(g, np.asarray(part)) for part in (numbers.real, numbers.imag))
        return each(Pairs(g).joined, numbers.shape, *parts)
    if numbers.size >= many_nodes.MANY and numbers.dtype.kind == "f":
        return many_nodes.constants(g, np.asarray(numbers, float).ravel()).reshape(numbers.shape)
    large = numbers.dtype.kind in INTEGERS and (abs(numbers * 1.0) > _EXACT_INTEGERS).any()
    return array_of(
        map(g.rational if large else g.constant, numbers.ravel().tolist()), numbers.shape
    )
