"""What is known of an operation. Its formulas are written as nodes of the graph that holds it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal, NamedTuple, Protocol

Edges = list[tuple[int, int]]  # a node that the value depends on, and the slope in it


class Graph(Protocol):
    """What formulas need of `graph.builder.Builder`."""

    zero: int
    one: int

    @property
    def nodes(self) -> Sequence[tuple[str, tuple[int, ...], Any]]: ...

    def make(self, op: str, *operands: int, param: Any = None) -> int: ...
    def constant(self, value: float) -> int: ...
    def near(self, value: float) -> int: ...
    def rational(self, value: Fraction | int) -> int: ...
    def add(self, a: int, b: int) -> int: ...
    def sub(self, a: int, b: int) -> int: ...
    def mul(self, a: int, b: int) -> int: ...
    def div(self, a: int, b: int) -> int: ...
    def power(self, x: int, exponent: Fraction | int) -> int: ...
    def all(self, *conditions: int) -> int: ...
    def any(self, *conditions: int) -> int: ...


class Autodiff(NamedTuple):
    """The slopes that `jax.grad` gives for a function of JAX.

    They are written out instead where JAX has a rounded constant, a branch, or one value twice, all
    of which suit bounds badly.
    """

    function: Callable[..., Any]
    operands: int = 1


class Monotone(NamedTuple):
    """An enclosure from the plain values at the ends, which are trusted to `ulps`.

    The function has the exact value anchor[1] at anchor[0]. If that is not 0, it is positive
    throughout. An `even` one is monotone in the magnitude of its operand.
    """

    ulps: int
    anchor: tuple[float, float] = (0, 0)
    domain: tuple[float, float] = (-math.inf, math.inf)
    image: tuple[float, float] = (-math.inf, math.inf)
    increasing: bool = True
    even: bool = False


class Spelling(NamedTuple):
    """The name in a jaxpr: of a primitive, or of a call of `function`, which is kept whole."""

    name: str
    function: Callable[..., Any] | None = None
    param: Any = None  # of the node that it becomes


@dataclass(frozen=True, eq=False)
class Operation:
    """A field that is left out costs sharpness, apart from `jumps` and `survives_infinity`.

    Below, `g` is the graph, `y` the operation's node, and `param` its parameter.

    Attributes:
        domain: `(g, *operands, param)` to the conditions that the value is real, and that it is
            real or infinite; or `EVERYWHERE`. Only then may `f - f` and `0 * f` fold to 0.
        slopes: `(g, y, *operands)` to its `Edges`. None if it is `DISCRETE`, or never derived.
        jumps: `(g, y, *operands)` to the condition that it may jump in the box.
        kind: Conditions are 0 or 1, and staircases and integers are whole. A switch is the slope
            of a kink.
        spellings: How JAX writes it on floats, unless it takes a rule in `primitives/`.
        plain: Its value in floats, as an instruction of the interpreter. Without one, that is the
            method of its name in `interval/on_points.py`.
        operands: How many that instruction takes.
        rare: Whether that instruction is left out of the usual interpreter, to compile it faster.
        monotone: Its enclosure. Without one, that is the method of its name in
            `interval/on_boxes.py`, or else the instruction of its name on both ends.
        exact: `(*operands)`, and `param` unless that is None, to the value in fractions. It gives
            None for one that is irrational or undefined.
        ieee: Its exact value where a constant operand is infinite or NaN.
        smooth: Whether it has one operand, and as many continuous derivatives as their formulas
            define. Then it has Taylor models.
        series: `(g, param, count)` to its first Taylor coefficients at node 0, where a closed form
            is sharper than repeated derivatives.
        commutes: Whether its first two operands may be swapped.
        periodic: Whether it is, and so has no value at infinity.
        chords: Whether it is 0 at 0 alone, with a slope that is 1 there and monotone on each side.
        keeps_grain: Whether multiples of a number give a multiple of it.
        offset: The least and the most that it adds to its operand.
        keeps_nan: Whether it is undefined wherever an operand is.
        keeps_infinity: `(place, param)` to whether an infinite operand there makes it infinite or
            NaN.
        survives_infinity: If an infinite operand in its domain may make it NaN:
            `(g, operands, finite)` to a condition that it does not, given that each is finite.
        minus_zero: When it may be -0.0. "kept" is only if an operand has its sign bit set.
        pole: What has reached 0 at a pole, for messages.
    """

    name: str
    domain: Callable[..., tuple[int, int]] | None
    slopes: Callable[..., Edges] | Autodiff | None
    jumps: Callable[..., int] | None = None
    kind: Literal["real", "comparison", "logic", "staircase", "integer", "switch"] = "real"
    spellings: tuple[Spelling, ...] = ()
    plain: Callable[..., Any] | None = None
    operands: int = 1
    rare: bool = False
    monotone: Monotone | None = None
    exact: Callable[..., Any] | None = None
    ieee: Callable[..., Any] | None = None
    smooth: bool = False
    series: Callable[[Graph, Any, int], list[int]] | None = None
    commutes: bool = False
    periodic: bool = False
    chords: bool = False
    keeps_grain: bool = False
    offset: tuple[Fraction, Fraction] | None = None
    keeps_nan: bool = False
    keeps_infinity: Callable[[int, Any], bool] | None = None
    survives_infinity: Callable[[Graph, Sequence[int], Sequence[int]], int] | None = None
    minus_zero: Literal["never", "kept", "anywhere"] = "anywhere"
    pole: str | None = None


def unary(slope: Callable[[Graph, int, int], int]) -> Callable[..., Edges]:
    """`slopes`, from the slope `(g, x, y)` of y in its one operand x."""
    return lambda g, y, x: [(x, slope(g, x, y))]


def always(place: int, param: Any) -> bool:
    """For `keeps_infinity`."""
    return True


def if_all_finite(g: Graph, operands: Sequence[int], finite: Sequence[int]) -> int:
    """For `survives_infinity`."""
    return g.all(*finite)


def coefficient(g: Graph, value: Fraction) -> int:
    """One node for a coefficient of a series."""
    return g.constant(float(value)) if float(value) == value else g.near(float(value))
