"""Functions of JAX that are kept whole.

JAX guards them against overflow with branches and bit tricks that bounds cannot see through.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import islice
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal
from jax.scipy import special

from pbbjax.graph import branches
from pbbjax.graph.builder import Builder
from pbbjax.graph.from_jax.primitives.linear import stackwise
from pbbjax.graph.from_jax.primitives.table import Call, each
from pbbjax.graph.from_jax.sources import is_from_library, is_within
from pbbjax.graph.linear_algebra import matrices
from pbbjax.graph.zeros import may_be_minus_zero
from pbbjax.operations import OPERATIONS

_SPACING = 1e-30  # `jnp.interp` treats knots that are closer than about this as one


def _named(op: str, param: Any) -> Callable[..., int]:
    return lambda g, *operands: g.make(op, *operands, param=param)


def _squareplus(g: Builder, x: int, b: int | None = None) -> int:
    squares = g.add(g.make("square", x), g.constant(4) if b is None else b)
    return g.mul(g.constant(0.5), g.add(x, g.power(squares, Fraction(1, 2))))


def _normal_distribution(g: Builder, x: int) -> int:
    return g.mul(g.constant(0.5), g.make("erfc", g.mul(x, g.near(-math.sqrt(0.5)))))


def _sign_bit(g: Builder, x: int) -> int:
    """That of NaN, and of a zero that may be -0.0, is left open."""
    zero = g.all(g.make("eq", x, g.zero), may_be_minus_zero(g, x))
    unsure = g.any(zero, g.make("is_nan", x))
    return g.any(g.make("lt", x, g.zero), g.all(unsure, g.undecided("sign", x)))


_QUANTILE_EDGE = -math.expm1(-2)  # the first thing that JAX 0.10 compares a probability with
_ELEMENTWISE: dict[str, tuple[Callable[..., Any], Callable[..., int]]] = {
    **{
        spelling.name: (spelling.function, _named(op.name, spelling.param))
        for op in OPERATIONS.values()
        for spelling in op.spellings
        if spelling.function
    },
    "softplus": (jax.nn.softplus, lambda g, x: g.make("logaddexp", x, g.zero)),
    "floor_divide": (jnp.floor_divide, lambda g, a, b: g.make("floor", g.div(a, b))),
    "squareplus": (jax.nn.squareplus, _squareplus),
    "ndtr": (special.ndtr, _normal_distribution),
    "signbit": (jnp.signbit, _sign_bit),
}
_quantile = _ELEMENTWISE["ndtri"][0]
_OF_MATRICES: dict[str, tuple[Callable[..., Any], Callable[..., list[int]], str]] = {
    "det": (jnp.linalg.det, matrices.determinant, "dD"),
    "slogdet": (jnp.linalg.slogdet, matrices.log_determinant, "d"),
}


def recognise(body: Any) -> Callable[..., list[np.ndarray] | None] | None:
    """A rule for the call and arrays of nodes, if `body` is that of a function above.

    It gives None for operands that it cannot serve.
    """
    name = getattr(body, "jaxpr", body).debug_info.func_name
    if name not in (*_ELEMENTWISE, *_OF_MATRICES, "_interp") or not is_from_library(body):
        return None
    if name in _OF_MATRICES:
        return _of_matrices(body, *_OF_MATRICES[name])
    if (function := _of_numbers(body, name)) is None:
        return None
    return lambda call, *operands: None if (y := function(call.g, *operands)) is None else [y]


def with_calls(jaxpr: Any) -> list[Any]:
    """The equations, in which each `ndtri` that JAX 0.10 has spelt out ends in a call of it."""
    equations = list(jaxpr.eqns)
    for start, first in enumerate(jaxpr.eqns if jaxpr.debug_info.func_name != "ndtri" else ()):
        edge = first.invars[1] if first.primitive.name == "gt" else None
        if not isinstance(edge, Literal) or not np.array_equal(edge.val, _QUANTILE_EDGE):
            continue
        p = first.invars[0]
        call = jax.make_jaxpr(_quantile)(jax.ShapeDtypeStruct(p.aval.shape, p.aval.dtype)).eqns[-1]
        expected = [step.primitive for _, step in _computing(call.params["jaxpr"].eqns, 0)]
        run = list(islice(_computing(jaxpr.eqns, start), len(expected)))
        end, last = run[-1]
        same = [step.primitive for _, step in run if is_within(step, "ndtri")] == expected
        if same and last.outvars[0].aval.shape == p.aval.shape:
            equations[end] = call.replace(
                invars=[p], outvars=last.outvars, source_info=last.source_info
            )
    return equations


def _computing(equations: Sequence[Any], start: int) -> Iterator[tuple[int, Any]]:
    """With their places, and without the broadcasts, which `vmap` changes."""
    later = islice(enumerate(equations), start, None)
    return ((i, step) for i, step in later if step.primitive.name != "broadcast_in_dim")


def is_solve(body: Any) -> bool:
    """Whether it is that of `linalg.solve`, or what `vmap` or `grad` has made of that."""
    return getattr(body, "jaxpr", body).debug_info.func_name == "solve" and is_from_library(body)


def _of_matrices(
    body: Any, original: Callable[..., Any], function: Callable[..., list[int]], types: str
) -> Callable[..., list[np.ndarray]] | None:
    jaxpr = getattr(body, "jaxpr", body)
    if len(jaxpr.invars) != 1 or jaxpr.outvars[0].aval.dtype.char not in types:
        return None

    def apply(call: Call, a: np.ndarray) -> list[np.ndarray]:
        one = partial(function, call.g, check_size=call.check_size)
        found = stackwise(one, (len(jaxpr.outvars),), a)
        return [found[..., i] for i in range(len(jaxpr.outvars))]

    return None if _mapped_axes(original, body, jaxpr.invars[0].aval.ndim - 2) is None else apply


def _of_numbers(body: Any, name: str) -> Callable[..., np.ndarray | None] | None:
    jaxpr = getattr(body, "jaxpr", body)
    result = jaxpr.outvars[0].aval
    wanted = bool if name == "signbit" else np.float64
    if result.dtype != wanted or any(v.aval.dtype.kind not in "biuf" for v in jaxpr.invars):
        return None
    if name != "_interp":
        original, function = _ELEMENTWISE[name]
        if (axes := _mapped_axes(original, body, result.ndim)) is not None:
            return lambda g, *operands: each(
                partial(function, g),
                result.shape,
                *(_aligned(x, axes, result.ndim) for x in operands),
            )
    elif _is_body_of(jnp.interp, body):
        return _interpolate
    elif _is_body_of(
        lambda x, knots, values, right: jnp.interp(x, knots, values, right=right), body
    ):
        return lambda g, x, knots, values, right: _interpolate(g, x, knots, values, None, right)
    return None


def _mapped_axes(function: Callable[..., Any], body: Any, most: int) -> int | None:
    """How many leading axes, up to `most`, come from `vmap`. None for another function's body."""
    for axes in range(max(most, 0) + 1):
        if _is_body_of(function, body):
            return axes
        function = jax.vmap(function)
    return None


def _aligned(operand: np.ndarray, mapped: int, ndim: int) -> np.ndarray:
    """Mapped axes stay in front, and the others are broadcast from the back."""
    return np.expand_dims(operand, tuple(range(mapped, mapped + ndim - operand.ndim)))


def _is_body_of(function: Callable[..., Any], body: Any) -> bool:
    """A name is only a hint: the body must be the very one that the plain call gives."""
    shapes = [
        jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype, weak_type=v.aval.weak_type)
        for v in getattr(body, "jaxpr", body).invars
    ]
    try:
        equations = jax.make_jaxpr(function)(*shapes).jaxpr.eqns
    except (TypeError, ValueError):
        return False
    params = equations[-1].params if equations else {}
    plain = params.get("jaxpr", params.get("call_jaxpr"))
    return plain is body or (plain is not None and str(plain) == str(body))


def _interpolate(
    g: Builder, x: np.ndarray, knots: np.ndarray, values: np.ndarray, *outside: np.ndarray | None
) -> np.ndarray | None:
    places, levels = (tuple(g.numbers[i] for i in table.tolist()) for table in (knots, values))
    if len(places) < 2 or len(outside) > 2 or None in places or not np.isfinite(places).all():
        return None
    if not (np.diff(places) > _SPACING).all() or any(g.fallible[i] for i in values.tolist()):
        return None
    left, right = (*outside, None, None)[:2]

    def inside(node: int) -> int:
        if None not in levels:
            return g.make("broken_line", node, param=(places, levels))
        clamped = g.make("min", g.make("max", node, knots[0].item()), knots[-1].item())
        return _joined_segments(g, clamped, knots.tolist(), values.tolist())

    def beyond(node: int, within: int, level: int, edge: int, below: bool) -> int:
        passed = g.make("lt", node, edge) if below else g.make("lt", edge, node)
        return branches.select(g, passed, within, level)

    y = each(inside, x.shape, x)
    for level, edge, below in ((left, knots[0], True), (right, knots[-1], False)):
        if level is not None:
            y = each(partial(beyond, below=below), x.shape, x, y, level, edge)
    return y


def _joined_segments(g: Builder, x: int, knots: Sequence[int], values: Sequence[int]) -> int:
    """A broken line whose values depend on the variables, at an x between its outer knots."""
    if len(knots) == 2:
        here = g.make("restrict", x, param=(g.numbers[knots[0]], g.numbers[knots[1]]))
        share = g.div(g.sub(here, knots[0]), g.sub(knots[1], knots[0]))
        return g.add(g.mul(g.sub(g.one, share), values[0]), g.mul(share, values[1]))
    half = len(knots) // 2
    later, before = g.make("le", knots[half], x), slice(half + 1)
    if g.numbers[later] is not None:
        part = slice(half, None) if g.numbers[later] else before
        return _joined_segments(g, x, knots[part], values[part])
    parts = (_joined_segments(g, x, knots[s], values[s]) for s in (before, slice(half, None)))
    return g.make("join", later, *parts)
