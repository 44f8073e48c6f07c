"""The problem as the solver sees it: one traced function of minimised rows."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from pbbjax.graph import Program, identities, tracing
from pbbjax.graph.grains import grains
from pbbjax.graph.opaque import Opaque
from pbbjax.modelling import checks
from pbbjax.modelling.constraint import Constraint
from pbbjax.modelling.problem import Problem

MAX_OBJECTIVES = 10
MAX_CONSTRAINTS = 5000


class Source(NamedTuple):
    """Where a row after the objectives comes from."""

    name: str  # for messages
    equality: bool
    above: bool  # whether it is the excess over an upper limit
    slack: float  # the tolerance, which has been subtracted


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise the first `m` rows of `program`, keeping the others at or below 0."""

    traced: Program | Opaque
    function: Callable[..., Any]  # of x and `args`: the same rows, from the user's own functions
    args: tuple[Any, ...]
    signs: np.ndarray  # (m,), -1 where the user maximises
    lower: np.ndarray  # (n,)
    upper: np.ndarray
    integer: np.ndarray  # (n,) of bool
    sources: tuple[Source, ...]

    @property
    def program(self) -> Program:
        """Raises if the functions cannot be bounded."""
        return tracing.as_program(self.traced)

    @cached_property
    def key(self) -> Hashable:
        """Equal for two models only if every routine does the same on both."""
        arrays = (self.lower, self.upper, self.integer)
        equalities = tuple(source.equality for source in self.sources)
        return self.traced.digest, self.m, equalities, *(a.tobytes() for a in arrays)

    @property
    def m(self) -> int:
        return len(self.signs)

    @property
    def n(self) -> int:
        return len(self.lower)

    @property
    def widths(self) -> np.ndarray:
        """`(n, 1)`, with 1 for a fixed variable so that it can divide."""
        return np.where(self.upper > self.lower, self.upper - self.lower, 1)[:, None]

    @property
    def has_equalities(self) -> bool:
        return any(source.equality for source in self.sources)

    @cached_property
    def grain(self) -> np.ndarray:
        """`(m,)`: each objective is a multiple of this, where it is not 0."""
        if not (isinstance(self.traced, Program) and self.sharp):
            return np.zeros(self.m)
        return np.array(grains(self.traced, self.traced.outputs[: self.m], self.integer.tolist()))

    @property
    def sharp(self) -> bool:
        """Whether boxes need the slower arithmetic that keeps exact results exact."""
        return bool(self.integer.any()) or self.program.rounds

    def inside(self, x: np.ndarray) -> np.ndarray:
        """The nearest points to `x` `(n, N)` that keep the bounds and the integers."""
        x = np.where(self.integer[:, None], np.round(x), x) if self.integer.any() else x
        x = np.fmin(np.fmax(x, self.lower[:, None]), self.upper[:, None])
        return x + 0.0  # -0.0 can change the sign of a quotient

    def place(self, x: np.ndarray) -> np.ndarray:
        """Points `(n, N)` on a scale from 0 to 1."""
        return (x - self.lower[:, None]) / self.widths


def build(problem: Problem) -> Model:
    """Traces the user's functions once, afresh, so that changed data is never missed."""
    signs, sources = [], list[list[Source]]()

    def rows(x: jax.Array, *args: Any) -> list[Any]:
        objectives = _pieces("objectives", problem.objectives, x, args)
        m = sum(piece.size for piece in objectives)
        _require_objective_count(problem, m)
        flags = checks.one_each("maximize", np.array(problem.maximize), m, "objective")
        signs.append(np.where(flags, -1.0, 1.0))
        parts = _shares(signs[0], objectives)
        out = [
            f * sign if (sign < 0).any() else f for f, sign in zip(objectives, parts, strict=True)
        ]
        sources.append([])
        for i, constraint in enumerate(problem.constraints):
            excesses, own = _excesses(f"constraint {i}", constraint, problem, x, args)
            out += excesses
            sources[-1] += own
        return out

    traced = tracing.trace(rows, len(problem.lower), problem.args)
    if traced.rows - len(signs[0]) > MAX_CONSTRAINTS:
        raise ValueError(
            f"constraints give {traced.rows - len(signs[0])} inequalities; the limit is "
            f"{MAX_CONSTRAINTS}. Combine some with jnp.max."
        )
    if isinstance(traced, Program):
        traced = identities.with_plain_zeros(traced, len(signs[0]))
    integer = np.zeros(len(problem.lower), bool)
    integer[list(problem.integers)] = True
    lower = np.where(integer, np.ceil(problem.lower), problem.lower)
    upper = np.where(integer, np.floor(problem.upper), problem.upper)
    return Model(traced, rows, problem.args, signs[0], lower, upper, integer, tuple(sources[0]))


def _require_objective_count(problem: Problem, m: int) -> None:
    if not 1 <= m <= MAX_OBJECTIVES:
        raise ValueError(
            f"objectives returned {m} values; pbbjax takes 1 to {MAX_OBJECTIVES} objectives. "
            "Return one scalar per objective, for one point."
        )
    if problem.objective_names is not None and len(problem.objective_names) != m:
        raise ValueError(
            f"objective_names has {len(problem.objective_names)} names for {m} objectives. "
            "Give one name per objective."
        )


def _pieces(name: str, fun: Callable[..., Any], x: jax.Array, args: Any) -> list[Any]:
    """What `fun` returns, as scalars and vectors."""
    returned = fun(x, *args)
    several = isinstance(returned, list | tuple)
    pieces = []
    for item in returned if several else [returned]:
        if not isinstance(item, jax.Array | np.ndarray | np.generic | int | float):
            raise TypeError(
                f"{name} returned {type(item).__name__}{' in a sequence' * several}. "
                "Return an array, list or tuple of numbers."
            )
        piece = item if isinstance(item, jax.core.Tracer) else np.asarray(item)
        if piece.dtype.kind == "c" or (piece.dtype.kind == "b" and name != "objectives"):
            raise TypeError(
                f"{name} returned {piece.dtype} values. Return real numbers; for a <= b write "
                "Constraint(lambda x: a - b, upper=0)."
            )
        one_number = several and name == "objectives"
        if piece.size > 1 if one_number else sum(size > 1 for size in piece.shape) > 1:
            raise ValueError(
                f"{name} returned shape {piece.shape}{' in a sequence' * several}. It is called "
                "with one point, and must return one scalar per value: reduce it with jnp.sum, "
                "or flatten it with jnp.ravel."
            )
        pieces.append((piece.ravel() if piece.ndim > 1 else piece).astype(float))
    return pieces


def _shares(values: np.ndarray, pieces: list[jax.Array]) -> list[np.ndarray]:
    """`values` cut to the shapes of `pieces`."""
    parts = np.split(values, np.cumsum([piece.size for piece in pieces]))
    return [part.reshape(piece.shape) for part, piece in zip(parts, pieces, strict=False)]


def _excesses(
    name: str, constraint: Constraint, problem: Problem, x: jax.Array, args: Any
) -> tuple[list[Any], list[Source]]:
    """Rows that are at most 0 exactly where `constraint` holds."""
    pieces = _pieces("A Constraint's function", constraint.fun, x, args)
    count = sum(piece.size for piece in pieces)
    lower, upper = (
        checks.one_each(f"Constraint's {side}", end.squeeze(), count, "returned value")
        for side, end in (("lower", constraint.lower), ("upper", constraint.upper))
    )
    # A value without bounds must still be finite.
    upper = np.where(np.isinf(lower) & np.isinf(upper), 1e308, upper)
    rows, sources = [], []
    shares = (_shares(each, pieces) for each in (lower, upper, np.arange(count)))
    for piece, low, high, place in zip(pieces, *shares, strict=True):
        for end, above in ((low, False), (high, True)):
            bounded, value = np.isfinite(end), piece
            slack = np.where(low == high, problem.equality_tol, problem.inequality_tol)
            if not bounded.any():
                continue
            if not bounded.all():
                value, end, slack = piece[np.flatnonzero(bounded)], end[bounded], slack[bounded]
            excess = value - end if above else end - value
            rows.append(excess - slack if slack.any() else excess)
            for i in place[bounded].tolist():
                equality = bool(lower[i] == upper[i])
                tolerance = problem.equality_tol if equality else problem.inequality_tol
                label = f"value {i} of {name}" if count > 1 else name
                sources.append(Source(label, equality, above, tolerance))
    return rows, sources
