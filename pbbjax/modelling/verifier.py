"""Proves that points are feasible, and bounds their values."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pbbjax import rounding
from pbbjax.batching import Kernels, Machine, anticipate, remembered
from pbbjax.forms.loops import may_have_loop, narrow_cuts
from pbbjax.graph import Program, exact, linear_rows
from pbbjax.graph.domains import spell_out
from pbbjax.graph.nodes import Node, members, needed, supports
from pbbjax.interval import Tape, assemble, record
from pbbjax.interval.arrays import Floats, Intervals, concatenate, stack
from pbbjax.modelling import floats
from pbbjax.modelling.by_matrix import RowMatrix
from pbbjax.modelling.model import Model
from pbbjax.operations import DISCRETE

# Fractions are slow. Where a point could have been a hair further inside, one call spends only
# so many operations on them; a point of whole numbers and bounds has no such neighbour.
_SPARE_OPERATIONS = 2000
_WIDE = 1e-6  # an enclosure at a point that is wider than this may have both sides of a jump
_LOOSE = 1e-8  # of a value: with a wider enclosure, forms are worth a try
_QUICKLY_CUT = 20_000  # nodes; the loops in a larger graph are sought only if a point needs that
# Nodes. In a larger graph, exact products are too seldom to be worth twice the time, unless it has
# whole numbers. Fractions still decide a point that rounding leaves in doubt.
_ALWAYS_SHARP = 20_000
_WITH_SLOPES = 3  # times as long, at least, is the tape that bounds a box
_DEAR = 25_000  # instructions, from which on points are worth remembering
_MOST_RECALLED = 1_000_000  # numbers
_FORM_COST = 3  # about, in evaluations by intervals


class PointEnclosures(NamedTuple):
    """What intervals say about N points."""

    low: np.ndarray  # (k, N), infinite where nothing is defined
    high: np.ndarray
    defined: np.ndarray  # (N,), whether all rows are surely defined and finite
    possible: np.ndarray  # (N,), whether they may be, and are in plain floats


class _Formula(NamedTuple):
    nodes: list[Node]
    rows: list[int]
    conditions: list[int]  # that all rows are defined, and that each constraint is at most 0


class Verifier:
    def __init__(self, model: Model, kernels: Kernels, check: Callable[[], object] = bool) -> None:
        """`check` may raise, to give up the recording of a further tape."""
        self._model, self._kernels, program = model, kernels, model.program
        self._check, self._lookups = check, model.lookups
        program = self._lookups.rest if self._lookups else program
        sharp = len(program.nodes) <= _ALWAYS_SHARP or model.sharp or bool(self._lookups)
        self._sums = None if sharp else linear_rows.dense(program)
        self._matrix = self._sums and RowMatrix(self._sums)
        taped = self._sums.terms if self._sums else program
        # A large graph's plain values get a tape of their own, which the heuristics use too.
        apart = not (sharp or self._sums)
        tape = remembered(
            (taped.digest, sharp, apart, "verify"), lambda: _tape(taped, sharp, apart)
        )
        self.machine = Machine(kernels, tape)
        if apart:
            anticipate(kernels, _WITH_SLOPES * len(tape.code), tape.rare)
        self._plain = floats.machine(program, kernels) if apart else None
        self.kernel = self.machine.kernel
        self._cones: dict[int, list[int]] = {}
        self._recent: dict[bytes, np.ndarray] = {}

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objectives `(m, N)` rounded up, and which points are proved feasible."""
        return self.with_blur(x)[:2]

    def with_blur(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The same, and how far below those the true objectives may be."""
        rows, m = self.rows(x), self._model.m
        feasible = rows.defined & (rows.high[m:] <= 0).all(axis=0)
        doubtful = (~feasible & rows.possible & (rows.low[m:] <= 0).all(axis=0)).nonzero()[0]
        if len(doubtful):
            undecided = np.r_[~rows.defined[None, doubtful], rows.high[m:, doubtful] > 0]
            feasible[doubtful] = self._decide(x[:, doubtful], undecided)
        values = rows.high[:m]
        blur = values - rows.low[:m]
        straddles = feasible & (blur > _WIDE * (abs(values) + 1))
        if straddles.any():
            self._tighten(x, values, blur, straddles)
        return values, feasible, blur

    def rows(self, x: np.ndarray) -> PointEnclosures:
        low, high = self._recalled(x) if self.machine.tape.effort > _DEAR else self._enclosed(x)
        empty = high[-2] == 0
        # The user's own floats may overflow on the way to a value that is finite in theory.
        possible = ~empty & (low[-1] > 0) & np.isfinite(high[:-2] - low[:-2]).all(axis=0)
        if empty.any():
            low[:-2, empty], high[:-2, empty] = np.inf, np.inf
        return PointEnclosures(low[:-2], high[:-2], possible & (low[-2] > 0), possible)

    def cost(self, count: int) -> float:
        """An estimate of the seconds that so many points take, from counts alone."""
        tapes = sum(each.cost(count) for each in (self.machine, self._plain) if each)
        in_numpy = sum(each.cost(count) for each in (self._matrix, self._lookups) if each)
        return in_numpy + tapes * (1 + _FORM_COST * self._counts_as_loop)

    def borderline(self, x: np.ndarray) -> tuple[int, int] | None:
        """A constraint row and a point of `x` that only this row's rounding keeps out, if any."""
        if not self._model.sources:
            return None
        rows, m = self.rows(x), self._model.m
        near = rows.defined & (rows.low[m:] <= 0).all(axis=0) & ~self(x)[1]
        found = np.argwhere((rows.high[m:] > 0) & near)
        return (int(found[0, 0]), int(found[0, 1])) if len(found) else None

    def _enclosed(self, x: np.ndarray) -> np.ndarray:
        lower = upper = x
        if self._lookups:
            lower, upper = (np.r_[x, end] for end in self._lookups.ranges(x, x)[:2])
        ends = self.machine(lower, upper)
        if self._plain:
            ends[:, -1] = (abs(self._plain(x)) < rounding.HUGE).all(axis=0)
        if self._matrix:
            ends = np.concatenate([self._matrix(*ends[:, :-2]), ends[:, -2:]], axis=1)
        self._with_symbols(x, *ends)
        return ends

    def _recalled(self, x: np.ndarray) -> np.ndarray:
        """`_enclosed`, for only those points that were not seen of late."""
        keys, recent = [point.tobytes() for point in x.T], self._recent
        new = {key: i for i, key in enumerate(keys) if key not in recent}
        if not keys:
            return self._enclosed(x)
        if new:
            ends = self._enclosed(x[:, list(new.values())])
            recent.update(zip(new, np.moveaxis(ends, -1, 0), strict=True))
        if len(recent) * (len(x) + 2 * self._model.program.rows) > _MOST_RECALLED:
            self._recent = {}
        return np.stack([recent[key] for key in keys], axis=-1)

    @cached_property
    def _formula(self) -> _Formula:
        program, m = self._model.program, self._model.m
        return remembered((program.digest, m, "verify exactly"), lambda: _formula(program, m))

    @cached_property
    def _counts_as_loop(self) -> bool:
        nodes = self._model.program.nodes
        return may_have_loop(nodes) if len(nodes) > _QUICKLY_CUT else self._has_loop

    @cached_property
    def _has_loop(self) -> bool:
        program = self._model.program
        order = range(len(program.nodes))
        return may_have_loop(program.nodes) and bool(
            narrow_cuts(program.nodes, order, supports(program.nodes), at_point=True)
        )

    @cached_property
    def _forms(self) -> Machine:
        formula, n = self._formula, self._model.n

        from pbbjax.forms.expansion import expand

        def routine(x: Floats) -> Floats:
            box = Intervals.between(x, x)

            found = expand(formula.nodes, formula.rows, formula.conditions[:1], box, 0)
            ranges = concatenate([found.ranges, found.conditions])
            return stack([ranges.lo, ranges.hi])

        key = self._model.program.digest, "verify by forms"
        tape = remembered(key, lambda: record(routine, (n,), check=self._check))
        return Machine(self._kernels, tape)

    def _with_symbols(self, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        """Narrows the enclosures of those points at which a loop has let rounding errors grow."""
        if len(self._model.program.nodes) <= _QUICKLY_CUT and not self._has_loop:
            return
        m, bottom, top = self._model.m, low[:-2], high[:-2]
        wide = top - bottom > _LOOSE * np.minimum(abs(bottom), abs(top))
        wide[m:] &= (bottom[m:] <= 0) & (top[m:] > 0)
        loose = np.flatnonzero((wide.any(axis=0) | (low[-2] == 0)) & (high[-2] > 0))
        if len(loose) and self._has_loop:
            bottom, top = self._forms(x[:, loose])
            low[:-1, loose] = np.maximum(low[:-1, loose], bottom)
            high[:-1, loose] = np.minimum(high[:-1, loose], top)

    @cached_property
    def _involved(self) -> np.ndarray:
        """`(conditions, n)`: the variables that each may depend on."""
        n, sums = self._model.n, self._sums
        if sums is None:
            return _variables(self._formula.nodes, self._formula.conditions, n)
        g, terms = spell_out(sums.terms)
        of_terms = _variables(g.nodes, [term.value for term in terms], n)
        constraints = range(self._model.m, self._model.program.rows)
        rows = [of_terms[sums.term[sums.entries(i)]].any(axis=0) for i in constraints]
        defined = g.all(*(term.defined for term in terms))
        return np.vstack([_variables(g.nodes, [defined], n), *rows])

    def _tighten(
        self, x: np.ndarray, values: np.ndarray, blur: np.ndarray, wanted: np.ndarray
    ) -> None:
        """Writes the exact value, rounded up, to some of the `wanted` `(m, N)` that have one."""
        spare = _SPARE_OPERATIONS
        for row, i in np.argwhere(wanted).tolist():
            if spare > 0 or self._model.integer.all():
                root = self._formula.rows[row]
                spare -= len(self._cone(root))
                value = self._exactly(root, x[:, i])
                steps = (self._formula.nodes[x][0] in DISCRETE for x in self._cone(root))
                if value is not None and any(steps):  # the enclosure was wide because of a jump
                    blur[row, i] = 0
                if value is not None and value < values[row, i]:
                    values[row, i] = rounding.rounded(value, 1)

    def _cone(self, root: int) -> list[int]:
        if root not in self._cones:
            self._cones[root] = needed(self._formula.nodes, [root])
        return self._cones[root]

    def _exactly(self, root: int, point: np.ndarray) -> exact.Exact:
        return exact.evaluate(self._formula.nodes, self._cone(root), point.tolist())[root]

    def _decide(self, x: np.ndarray, undecided: np.ndarray) -> np.ndarray:
        """Which points meet their `undecided` `(conditions, N)` in exact arithmetic."""
        model, spare = self._model, _SPARE_OPERATIONS
        pinned = model.integer[:, None] | (x == model.lower[:, None]) | (x == model.upper[:, None])
        could_move = ((self._involved.T @ undecided) & ~pinned).any(axis=0)
        feasible, tried = np.zeros(x.shape[1], bool), np.argsort(could_move, kind="stable")
        if self._sums:  # then it is known beforehand what a point would cost
            entries = np.diff(self._sums.starts)[model.m :] @ undecided[1:]
            tried = tried[~could_move[tried] | (entries[tried] <= spare)]
        verdicts: dict[tuple[int, bytes], bool] = {}

        def holds(condition: int, point: np.ndarray) -> bool:
            nonlocal spare
            key = condition, point[self._involved[condition]].tobytes()
            if key not in verdicts:
                root = self._formula.conditions[condition]
                spare -= len(self._cone(root))
                verdicts[key] = self._exactly(root, point) == 1
            return verdicts[key]

        for i in tried.tolist():
            if could_move[i] and spare < 0:
                break
            feasible[i] = all(holds(c, x[:, i]) for c in np.flatnonzero(undecided[:, i]).tolist())
        return feasible


def _variables(nodes: list[Node], roots: list[int], n: int) -> np.ndarray:
    """`(roots, n)`: those that each may depend on."""
    masks, involved = supports(nodes), np.zeros((len(roots), n), bool)
    for row, root in zip(involved, roots, strict=True):
        row[members(masks[root])] = True
    return involved


def _tape(program: Program, sharp: bool, apart: bool) -> Tape:
    """Of the rows, of whether all are defined, and of whether all are finite in plain floats.

    The last is left at 0 if it is computed `apart`.
    """
    g, rows = spell_out(program)
    enclosed = [*(row.value for row in rows), g.all(*(row.defined for row in rows))]
    finite = g.zero if apart else g.all(*map(g.is_finite, program.outputs))
    return assemble(g.nodes, g.n, enclosed=enclosed, plain=[finite], sharp=sharp)


def _formula(program: Program, m: int) -> _Formula:
    g, rows = spell_out(program)
    defined = g.all(*(row.defined for row in rows))
    conditions = [defined, *(g.make("le", row.value, g.zero) for row in rows[m:])]
    return _Formula(g.nodes, [row.value for row in rows], conditions)
