"""The problem as the solver sees it: one traced function of minimised rows."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pbbjax.graph import Program, affine
from pbbjax.graph.from_jax import tracing
from pbbjax.graph.from_jax.unrolling import IndexPastTheEnd
from pbbjax.graph.nodes import needed
from pbbjax.modelling import formulation, reading
from pbbjax.modelling.black_box import BlackBox
from pbbjax.modelling.legend import Legend, Source
from pbbjax.modelling.limits import Limits
from pbbjax.modelling.problem import Problem
from pbbjax.modelling.rows import Halves, Rows
from pbbjax.presolve import identities
from pbbjax.presolve.integrality import granularities
from pbbjax.presolve.lookups import Lookups

MAX_CONSTRAINTS = 20_000  # of a linear model
# Of any other, whose slopes are a dense matrix.
_DENSE_VARIABLES, _DENSE_CONSTRAINTS = 1000, 5000
_WAVES = ("sin", "cos")


@dataclass(frozen=True, eq=False)
class Model:
    """Minimise the first `m` rows of `program`, keeping the others at or below 0.

    A model with a program is plain data: it can be pickled, and no function of the user's is in it.
    """

    traced: reading.Formula
    legend: Legend
    lower: np.ndarray  # (n,)
    upper: np.ndarray
    integer: np.ndarray  # (n,) of bool
    values: reading.Formula  # of the constraints' own functions, in the order of the functions
    # By variable and threshold, the share of fitted trees' jumps there. They have no value between
    # a threshold and the next float.
    thresholds: Mapping[tuple[int, float], float] = field(default_factory=dict)
    limits: Limits | None = None  # if bounds were missing that the constraints alone do not give
    seeks_bounds: bool = False  # whether its relaxation is to be of use on an infinite box

    @property
    def program(self) -> Program:
        """Raises if the functions cannot be bounded."""
        assert not isinstance(self.traced, BlackBox)
        return tracing.as_program(self.traced)

    @cached_property
    def for_bounds(self) -> Program:
        """The same function on the box, in the formulation that intervals overestimate least."""
        return formulation.for_bounds(self.program, self.lower, self.upper)

    @cached_property
    def lookups(self) -> Lookups | None:
        """Its large tables and forests, unless a bound is missing."""
        return formulation.lookups_of(self.program) if np.isfinite(self.widths).all() else None

    @cached_property
    def key(self) -> Hashable:
        """Equal for two models only if every routine does the same on both."""
        arrays = (self.lower, self.upper, self.integer)
        equalities = tuple(source.equality for source in self.sources)
        return (
            self.traced.digest,
            self.m,
            equalities,
            self.seeks_bounds,
            *(a.tobytes() for a in arrays),
        )

    @property
    def assumptions(self) -> tuple[str, ...]:
        own = () if isinstance(self.traced, BlackBox) else self.legend.assumptions
        box = np.array([self.lower, self.upper])
        return own + (self.limits.sentences(self.legend.slots, box) if self.limits else ())

    @property
    def signs(self) -> np.ndarray:
        return self.legend.signs

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.legend.sources

    @property
    def m(self) -> int:
        return len(self.signs)

    @property
    def n(self) -> int:
        return len(self.lower)

    @cached_property
    def widths(self) -> np.ndarray:
        """`(n, 1)`, with 1 for a fixed variable so that it can divide."""
        return np.where(self.upper > self.lower, self.upper - self.lower, 1)[:, None]

    @property
    def is_large(self) -> bool:
        """Then it is linear, and nothing may hold a slope for each row and variable."""
        return self.n > _DENSE_VARIABLES or len(self.sources) > _DENSE_CONSTRAINTS

    @property
    def has_equalities(self) -> bool:
        return any(source.equality for source in self.sources)

    @cached_property
    def granularity(self) -> np.ndarray:
        """`(m,)`: each objective is a multiple of this, where it is not 0."""
        if not (isinstance(self.traced, Program) and self.sharp):
            return np.zeros(self.m)
        return np.array(
            granularities(self.traced, self.traced.outputs[: self.m], self.integer.tolist())
        )

    @cached_property
    def sharp(self) -> bool:
        """Whether boxes need the slower arithmetic that keeps exact results exact.

        A wave in a constraint often has a zero at a bound, which it misses by less than an ulp.
        """
        nodes, constraints = self.program.nodes, self.program.outputs[self.m :]
        waves = self.program.has(_WAVES) and any(
            nodes[i][0] in _WAVES for i in needed(nodes, constraints)
        )
        return bool(self.integer.any()) or self.program.rounds or waves

    def inside(self, x: np.ndarray) -> np.ndarray:
        """The nearest points to `x` `(n, N)` that keep the bounds and the integers."""
        x = np.where(self.integer[:, None], np.round(x), x) if self.integer.any() else x
        x = np.fmin(np.fmax(x, self.lower[:, None]), self.upper[:, None])
        return x + 0.0  # -0.0 can change the sign of a quotient

    def place(self, x: np.ndarray) -> np.ndarray:
        """Points `(n, N)` on a scale from 0 to 1."""
        return (x - self.lower[:, None]) / self.widths


def build(problem: Problem, within: Any = None, proves: bool = True) -> Model:
    """Traces the user's functions once, afresh, so that changed data is never missed."""
    return read(problem, within, proves)[0]


def read(problem: Problem, within: Any = None, proves: bool = True) -> tuple[Model, Rows]:
    """`build`, and the functions as they were traced, to check the model against."""
    rows = Rows(problem, within)
    try:
        traced, values = reading.formulas(rows, proves)
    except IndexPastTheEnd:
        if not rows.arrays:
            raise
        rows = Rows(problem, within, varied=True)  # JAX clamps an index that comes from data
        traced, values = reading.formulas(rows, proves)
    signs, sources = rows.legend.signs, rows.legend.sources
    _require_size(traced, len(problem.lower), len(sources))
    if isinstance(traced, Program) and (halves := _halves(traced, rows)):
        rows = Rows(problem, within, rows.varied, halves)
        traced, values = reading.formulas(rows, proves)
    if isinstance(traced, Program):
        traced = identities.with_plain_zeros(traced, len(signs))
    legend = rows.legend._replace(assumptions=tuple(rows.assumptions))
    return Model(traced, legend, *problem._box(), values, dict(rows.thresholds)), rows


def _halves(program: Program, rows: Rows) -> Halves:
    m, sources = len(rows.legend.signs), rows.legend.sources
    own = [m + i for i, source in enumerate(sources) if source.place >= m and not source.equality]
    found = identities.opposites(program, m, own, rows.problem.inequality_tol)
    return frozenset((sources[i - m].place, sources[i - m].above) for i in found)


def _require_size(traced: reading.Formula, n: int, count: int) -> None:
    if n <= _DENSE_VARIABLES and count <= _DENSE_CONSTRAINTS:
        return
    is_linear = isinstance(traced, Program) and affine.is_affine(traced)
    if count > (MAX_CONSTRAINTS if is_linear else _DENSE_CONSTRAINTS):
        raise ValueError(
            f"constraints give {count} inequalities; the limit is {_DENSE_CONSTRAINTS}, or "
            f"{MAX_CONSTRAINTS} for a linear model. Combine some with jnp.max."
        )
    if not is_linear:
        raise ValueError(
            f"The problem has {n} variables; pbbjax takes 1 to {_DENSE_VARIABLES}, and more only "
            "if all objectives and constraints are linear."
        )
