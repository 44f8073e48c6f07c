"""The identity that pbbjax 0.1.0 gave a user's problem, so that its rows are still recognised.

It hashed the jaxpr, where `Subject.identity` hashes the graph that is made from it. The stored
fronts could not tell instead: they hold the same values after a bound is widened or a constraint
dropped. Every operation and every `repr` here is part of that format, and must stay as it is.
"""

import enum
import hashlib
import inspect
from fractions import Fraction
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from pbbjax.files.quiet import quietly
from pbbjax.graph.from_jax.tracing import with_jaxpr
from pbbjax.modelling import arguments
from pbbjax.modelling.constraint import Constraint
from pbbjax.modelling.problem import Problem

_CALLS = {  # those that count as their body alone, and the parameter that holds it
    **dict.fromkeys(["jit", "pjit", "remat2", "checkpoint"], "jaxpr"),
    **dict.fromkeys(["closed_call", "core_call", "eval_jaxpr"], "call_jaxpr"),
    **dict.fromkeys(["custom_jvp_call", "custom_vjp_call"], "call_jaxpr"),
}
_IGNORED = ("debug_callback", "debug_print")
_PLAIN = (int, float, complex, str, bytes, type(None), np.generic, np.dtype, enum.Enum, Fraction)
_SPELLED_OUT = 32  # bytes of a constant; a longer one went in as its hash
_FINITE = 1e308  # the upper bound of a constraint's value that has none


def identity(problem: Problem) -> str | None:
    """None for a problem that 0.1.0 could not have run."""
    if problem.inequality_tol or problem.variables:
        return None
    signs, data = [], arguments.arranged(problem.args, arguments.arrays(problem.args))

    def rows(x: jax.Array, *args: Any) -> list[jax.Array]:
        objectives = _pieces(problem.objectives(x, *args))
        flags = np.broadcast_to(problem.maximize, sum(piece.size for piece in objectives))
        signs.append(np.where(flags, -1.0, 1.0))
        pairs = zip(objectives, _shares(signs[0], objectives), strict=True)
        out = [f * sign if (sign < 0).any() else f for f, sign in pairs]
        for each in problem.constraints:
            out += _excesses(each, _pieces(each.fun(x, *args)), problem.equality_tol)
        return out

    try:
        with quietly():  # the plan's own trace has warned
            fingerprint = with_jaxpr(rows, len(problem.lower), data, _fingerprint)
    except Exception:
        return None
    integer = np.isin(np.arange(len(problem.lower)), problem.integers)
    lower = np.where(integer, np.ceil(problem.lower), problem.lower)
    upper = np.where(integer, np.floor(problem.upper), problem.upper)
    digest = hashlib.sha256(fingerprint.encode())
    for array in [lower, upper, integer, signs[0], *jax.tree.leaves(data)]:
        digest.update(np.asarray(array).tobytes())
    return digest.hexdigest()


def _pieces(returned: Any) -> list[jax.Array]:
    pieces = map(jnp.asarray, returned if isinstance(returned, list | tuple) else [returned])
    return [(piece.ravel() if piece.ndim > 1 else piece).astype(float) for piece in pieces]


def _shares(values: np.ndarray, pieces: list[jax.Array]) -> list[np.ndarray]:
    parts = np.split(values, np.cumsum([piece.size for piece in pieces]))
    return [part.reshape(piece.shape) for part, piece in zip(parts, pieces, strict=False)]


def _excesses(constraint: Constraint, pieces: list[jax.Array], equality_tol: float) -> list[Any]:
    count = sum(piece.size for piece in pieces)
    lower, upper = (np.broadcast_to(end, count) for end in (constraint.lower, constraint.upper))
    upper = np.where(np.isinf(lower) & np.isinf(upper), _FINITE, upper)
    rows, shares = [], (_shares(end, pieces) for end in (lower, upper))
    for piece, low, high in zip(pieces, *shares, strict=True):
        for end, above in ((low, False), (high, True)):
            bounded, value, slack = np.isfinite(end), piece, equality_tol * (low == high)
            if not bounded.any():
                continue
            if not bounded.all():
                value, end, slack = piece[np.flatnonzero(bounded)], end[bounded], slack[bounded]
            excess = value - end if above else end - value
            rows.append(excess - slack if slack.any() else excess)
    return rows


def _fingerprint(closed: Any) -> str:
    jaxpr, constants = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
    numbers = {v: i for i, v in enumerate([*jaxpr.constvars, *jaxpr.invars])}
    parts: list[Any] = [list(map(_array, constants)), list(map(_type, numbers))]

    def atom(v: Any) -> Any:
        return (_array(v.val), _type(v)) if isinstance(v, Literal) else numbers[v]

    count = len(numbers)
    for equation in jaxpr.eqns:
        if (name := equation.primitive.name) not in _IGNORED:
            parts.append((name, _parameter(_content(equation)), list(map(atom, equation.invars))))
            numbers |= {v: count + i for i, v in enumerate(equation.outvars)}
            count += len(equation.outvars)
    parts.append(list(map(atom, jaxpr.outvars)))
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _content(equation: Any) -> Any:
    """The body of an equation that merely calls one, or else its parameters."""
    if equation.primitive.name.startswith("call_hi_primitive"):
        shapes = [jax.ShapeDtypeStruct(*_type(v)) for v in equation.invars]
        call = jax.jit(lambda *operands: equation.primitive.bind(*operands, **equation.params))
        return call.trace(*shapes).lojax.jaxpr
    return equation.params.get(_CALLS.get(equation.primitive.name), equation.params)


def _parameter(value: Any) -> Any:
    if isinstance(value, _PLAIN):
        return value
    if isinstance(value, dict):
        return [(key, _parameter(item)) for key, item in sorted(value.items())]
    if isinstance(value, Jaxpr | ClosedJaxpr):
        return _fingerprint(value)
    if isinstance(value, tuple | list):
        return list(map(_parameter, value))
    if isinstance(value, np.ndarray | jax.Array):
        return _array(value)
    # 0.1.0 gave a user's callback a random digest, which nothing here can match.
    plain = inspect.unwrap(value) if callable(value) else value
    return (plain.__module__, plain.__qualname__) if inspect.isfunction(plain) else repr(value)


def _array(constant: Any) -> Any:
    key = isinstance(constant, jax.Array) and jnp.issubdtype(constant.dtype, jax.dtypes.prng_key)
    array = np.asarray(jax.random.key_data(constant) if key else constant)
    data = array.tobytes()
    kind = str(constant.dtype) if key else array.dtype.char
    return kind, array.shape, data if len(data) <= _SPELLED_OUT else hashlib.sha256(data).digest()


def _type(variable: Any) -> tuple[Any, Any]:
    return variable.aval.shape, variable.aval.dtype
