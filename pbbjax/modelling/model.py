"""The problem as the solver sees it: one traced function of minimised rows."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pbbjax.graph import Program, affine, switches
from pbbjax.graph.from_jax import tracing
from pbbjax.graph.from_jax.unrolling import IndexPastTheEnd
from pbbjax.graph.nodes import needed
from pbbjax.modelling import formulation, layout, reading
from pbbjax.modelling.black_box import BlackBox
from pbbjax.modelling.legend import Legend, Source
from pbbjax.modelling.limits import Limits
from pbbjax.modelling.problem import Problem
from pbbjax.modelling.rows import Halves, Rows
from pbbjax.presolve import identities
from pbbjax.presolve.integrality import granularities
from pbbjax.presolve.lookups import Lookups

if TYPE_CHECKING:  # SciPy is slow to import
    from pbbjax.presolve.separable.lifting import Separable

MAX_CONSTRAINTS = 400_000  # of a convex model
_LINEAR_VARIABLES, _LINEAR_CONSTRAINTS = 10_000, 20_000  # of a linear one that is split into nodes
_DENSE = 1000, 5000  # the same for any other, whose slopes are a dense matrix
_CURVED = 200  # variables, and curves
_STAND_IN = 100  # the range that is sampled where a bound is missing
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
    unsplit: bool = False  # whether it is to be `separable` if it can, though it is not large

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
        """Then it is `separable` or linear, and nothing may hold a dense matrix of slopes."""
        return self.n > _DENSE[0] or len(self.sources) > _DENSE[1]

    @property
    def separable(self) -> "Separable | None":
        """The relaxation of a large convex model. Such a model may keep infinite bounds."""
        found = self._separable_or_why if self.is_large or self.unsplit else ""
        return None if isinstance(found, str) else found

    @cached_property
    def _separable_or_why(self) -> "Separable | str":
        from pbbjax.presolve.separable import form, lifting, quadratics, sums

        if not isinstance(self.traced, Program):
            return "is a black box"
        for j in np.flatnonzero(self.integer & (self.lower < self.upper))[:1]:
            return f"has the whole number {layout.entries(self.legend.slots)[j].name!r}"
        try:
            return lifting.lifted(form.of(self.traced), self.m, self.lower, self.upper)
        except sums.Unsuited as refusal:
            return refusal.cause
        except quadratics.NotConvex as fault:
            has_root = (form.of(self.traced).terms.exponent == 0.5).any()
            cure = ". If all of it is a norm or a deviation, its square has the same Pareto designs"
            row = self.legend.row_name(fault.row)
            return f"cannot be shown to be convex in {row}{cure if has_root else ''}"

    def unsplit_if_curved(self) -> "Model":
        """Tangents in nodes are far slower than the way of large models, once there are many."""
        if self.is_large or self.n <= _CURVED or not isinstance(self.traced, Program):
            return self
        tried = self if affine.is_affine(self.traced) else replace(self, unsplit=True)
        suits = tried.separable and len(tried.separable.weights.row) >= _CURVED
        return tried if suits and switches.applies("sandwich") else self

    @property
    def finite_ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds, with stand-ins for those that are missing."""
        centre = np.clip(0, self.lower, self.upper)
        lower = np.where(self.lower > -np.inf, self.lower, centre - _STAND_IN)
        return lower, np.where(self.upper < np.inf, self.upper, centre + _STAND_IN)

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
    signs = rows.legend.signs
    _require_size(model := Model(traced, rows.legend, *problem._box(), values))
    if isinstance(traced, Program) and (halves := _halves(traced, rows)):
        rows = Rows(problem, within, rows.varied, halves)
        traced, values = reading.formulas(rows, proves)
    if isinstance(traced, Program):
        traced = identities.with_plain_zeros(traced, len(signs))
    legend = rows.legend._replace(assumptions=tuple(rows.assumptions))
    if model.separable and traced is model.traced and not rows.assumptions:
        return model, rows  # with what has been found of it
    return Model(traced, legend, *problem._box(), values, dict(rows.thresholds)), rows


def _halves(program: Program, rows: Rows) -> Halves:
    m, sources = len(rows.legend.signs), rows.legend.sources
    own = [m + i for i, source in enumerate(sources) if source.place >= m and not source.equality]
    found = identities.opposites(program, m, own, rows.problem.inequality_tol)
    return frozenset((sources[i - m].place, sources[i - m].above) for i in found)


def _require_size(model: Model) -> None:
    if not model.is_large:
        return
    n, count = model.n, len(model.sources)
    if count > MAX_CONSTRAINTS:
        raise ValueError(
            f"constraints give {count:,} inequalities; the limit is {MAX_CONSTRAINTS:,}, in which "
            "an equality counts twice."
        )
    if model.separable:
        return
    is_linear = isinstance(model.traced, Program) and affine.is_affine(model.traced)
    most = (_LINEAR_VARIABLES, _LINEAR_CONSTRAINTS) if is_linear else _DENSE
    if n > most[0] or count > most[1]:
        what = f"{n} variables" if n > most[0] else f"{count} inequalities"
        raise ValueError(
            f"The problem has {what}; the limit is {most[n <= most[0]]}, unless it is convex and "
            f"has no whole numbers. This one {model._separable_or_why}."
        )
