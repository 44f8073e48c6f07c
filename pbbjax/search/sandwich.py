"""The default method on a large convex model: its front lies between two polyhedra.

Each weighted sum gives a *vertex* of the inner one, and a cut of the outer one. Nothing is split,
so the cover is one box with all the cuts. Mixtures of vertices are feasible, and fill the front.

An iteration looks at the *targets*: the local upper bounds that the cuts exclude least. If the two
polyhedra are far apart on the way to one, it solves the weighted sum of the inner one's facet
there. Otherwise it adds the mixtures that cut off the targets. Depths are in tolerances.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pbbjax.front import LowerSets, lattice
from pbbjax.modelling import layout
from pbbjax.modelling.limits import Limits
from pbbjax.points.mixtures import Mixer
from pbbjax.relaxation.convex.weighted_sums import Hints, WeightedSum, WeightedSums
from pbbjax.search import cross_checks, nadir
from pbbjax.search.boxes import Arrays, Boxes, Cover, Field
from pbbjax.search.engine import Engine
from pbbjax.search.state import State, stored_covers, under
from pbbjax.search.strategy import Covering

_MOST_CUTS = 512
_MOST_NUMBERS = 100_000_000  # in the front's points and in their constraints' values
_TARGETS = 256  # of an iteration, at most
_APART = 0.45  # the rays of the lattice use half of the tolerance, and this is most of the rest
_GAIN = 0.25  # the least for which a mixture is added
_ACCURACY, _FIRST_ACCURACY = 0.02, 2e-4  # of a weighted sum: in units, and at first of its value
_TIES = 1e-4  # the weight of an objective that only breaks ties
_SAME = 1e-6  # weights that differ by less
_TYPICAL = 1e4  # times the first values, of which the first floor of the tolerance is then 1e-5


class Whole(Boxes):
    """All designs, but for those beyond a bound that had to be assumed."""

    weights = Field(_MOST_CUTS, "m", unknown=0)
    levels = Field(_MOST_CUTS, unknown=-np.inf)
    spent = Field(unknown=0)  # whether no further weighted sum would help

    @property
    def lower_sets(self) -> LowerSets:
        return super().lower_sets.trimmed()


class Solved(NamedTuple):
    """The K weighted sums so far."""

    weights: np.ndarray  # (K, m)
    accuracies: np.ndarray  # (K,)
    values: np.ndarray  # (K, m), of the vertices; NaN where none was proved
    bases: np.ndarray  # (K, columns and rows), or without those
    margins: np.ndarray  # of the last

    @staticmethod
    def none(m: int) -> "Solved":
        return Solved(
            np.empty((0, m)), np.empty(0), np.empty((0, m)), np.empty((0, 0), np.int8), np.empty(0)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class SandwichState(State[Whole]):
    solved: Solved = field(default_factory=lambda: Solved.none(0))
    conflict: tuple[int, ...] = ()  # sources that are proved impossible together

    def to_arrays(self) -> Arrays:
        own = self.solved._asdict() | {"conflict": np.array(self.conflict, int)}
        return super().to_arrays() | {f"sandwich/{name}": a for name, a in own.items()}


class _Aim(NamedTuple):
    target: np.ndarray  # (m,)
    shares: np.ndarray  # of the vertices, in the mixture that is furthest below it
    weights: np.ndarray  # of the facet there
    inner: float  # that mixture's depth
    outer: float  # what the cuts allow


class Sandwich(Covering[SandwichState, Whole]):
    state_type, box_type = SandwichState, Whole
    thins = True

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        if np.isfinite(self.goal.xtol).any() or not engine.tally.uses("linear_programs"):
            raise ValueError(
                "A model of this size is bounded by linear programs alone, and is never split. Do "
                "not switch them off, and leave xtol out."
            )

    @cached_property
    def _sums(self) -> WeightedSums:
        return WeightedSums(self.engine)

    def blank(self) -> SandwichState:
        state = super().blank()
        state.cover.blocks[0].score = 0
        return replace(state, solved=Solved.none(self.model.m))

    def restore(self, arrays: Arrays) -> SandwichState:
        own = under("sandwich/", arrays)
        if not own:
            return self._with_points(self.blank(), arrays["front/x"])
        state = SandwichState.from_arrays(arrays, stored_covers(arrays, Whole))
        state.cover.blocks[0].spent = 0
        conflict = tuple(own.pop("conflict").tolist())
        return replace(state, solved=Solved(**own), conflict=conflict)

    def start(self, state: SandwichState | None, points: np.ndarray) -> SandwichState:
        state = self._allowing(state or self.blank(), self.model.inside(points))
        return super().start(state, points)

    def advance(self, before: SandwichState, /) -> SandwichState:
        self.engine.workers.check()
        m, done = self.model.m, len(before.solved.weights)
        state = self._with_sum(before, np.eye(m)[done]) if done < m else self._improved(before)
        if self._allows(before, state.front.x):
            cross_checks.check_gap(before, state)
        spent = state.solved is before.solved and state.front.values is before.front.values
        whole = state.cover.blocks[-1]
        whole = whole.like(whole.table.copy())
        whole.spent = spent
        return self.settle(replace(state, cover=Cover((self.discard(whole, state),))))

    def discard(self, boxes: Whole, state: SandwichState) -> Whole:
        self.measure(boxes, state, state.front.region(state.unit))
        boxes.urgency = self.urgency(boxes)
        return boxes

    def urgency(self, boxes: Whole) -> np.ndarray:
        return np.where(boxes.spent, np.minimum(boxes.gap, 1), boxes.gap)

    def room(self, state: SandwichState) -> int:
        return self.room_needed(state)

    def assumptions(self, state: SandwichState) -> tuple[str, ...]:
        model, given = self.model, np.array([self.model.lower, self.model.upper])
        ends = self._ends(state) if len(state.cover) else given
        if (ends == given).all():
            return model.assumptions
        limits = Limits(given, given, ends != given, False)
        return model.assumptions + limits.sentences(model.legend.slots, ends)

    def conflict(self, state: SandwichState) -> tuple[str, ...]:
        """The constraints that the proof of an infeasible `state` uses."""
        titles = self.model.legend.titles()
        return tuple(dict.fromkeys(name for i in state.conflict if (name := titles[i])))

    def diagnosis(self, state: SandwichState) -> str:
        """Why no further weighted sum helps, and what to change."""
        if self._room_for_points(state) <= 0 or len(state.solved.weights) >= _MOST_CUTS:
            cause = "The front has as many designs or cuts as a model of this size may have."
            cure = "Loosen the tolerance, or ask for a part of the front with within."
        elif np.isnan(state.solved.values).any():
            cause = "Some optima could not be shown to meet the constraints."
            cure = "If those leave no room between them, pass inequality_tol=1e-6."
        else:
            cause = "The weighted sums cannot be bounded more closely."
            cure = "Loosen the tolerance, lower equality_tol, or narrow the bounds."
        return f"{cause} {cure} The result holds with the gap shown."

    def _improved(self, state: SandwichState) -> SandwichState:
        """Or `state` itself, if nothing helps."""
        front, unit = state.front, state.unit
        if len(front) == 0:
            return state
        vertices = np.flatnonzero(
            np.isin(lattice.label(front.values), lattice.label(state.solved.values.T))
        )
        vertices = vertices if len(vertices) else np.arange(len(front))
        region, cuts = front.region(unit), state.cover.blocks[-1].lower_sets
        _, bound, depth = region.pairs(cuts, 1 - _SAME)
        deepest = np.argsort(-depth, kind="stable")[:_TARGETS]
        with Mixer(front.values[:, vertices], unit) as mixer:
            aims = [
                _Aim(target, *mixer.below(target), outer)
                for target, outer in zip(
                    region.bounds.T[bound[deepest]], depth[deepest], strict=True
                )
            ]
            for aim in sorted(aims, key=lambda aim: aim.inner - aim.outer):
                if aim.outer - aim.inner > _APART and self._is_new(state, aim.weights):
                    return self._with_sum(state, aim.weights)
            shares = mixer.on_rays([(aim.target, aim.shares) for aim in aims if aim.inner > _GAIN])
        self.engine.workers.check()
        filled = self._with_mixtures(
            state, front.x[:, vertices], shares[: self._room_for_points(state)].T
        )
        return self._with_ranges(filled, front.values[:, vertices])

    def _with_mixtures(
        self, state: SandwichState, x: np.ndarray, shares: np.ndarray
    ) -> SandwichState:
        if shares.size == 0:
            return state
        with self.engine.tally.timing("interpolation", calls=shares.shape[1]):
            # What all vertices of a mixture have in common stays exact.
            mixed = [
                x[:, (used := np.flatnonzero(each))[0]] + (x[:, used] - x[:, used[:1]]) @ each[used]
                for each in shares.T
            ]
            after = self._with_points(state, np.array(mixed).T, distinct=True)
        self.engine.tally.add("interpolation", points=max(len(after.front) - len(state.front), 0))
        return after

    def _with_ranges(self, state: SandwichState, vertices: np.ndarray) -> SandwichState:
        """Once the gap is met, one more cut may prove the range behind the tolerance."""
        whole = state.cover.blocks[-1]
        measured = replace(
            state, cover=Cover((self.discard(whole.like(whole.table.copy()), state),))
        )
        if measured.cover.gap > 1:
            return state
        for z in nadir.doubted(self.engine, measured).values():
            with Mixer(vertices, state.unit) as mixer:
                weights = mixer.below(z[:, 0])[1]
            if self._is_new(state, weights):
                state = self._with_sum(state, weights)
        return state

    def _with_sum(self, state: SandwichState, weights: np.ndarray) -> SandwichState:
        with self.engine.tally.timing("linear_programs", calls=1):
            return self._solved(state, weights / weights.max())

    def _solved(self, state: SandwichState, weights: np.ndarray) -> SandwichState:
        solved, is_first = state.solved, len(state.solved.weights) < self.model.m
        scales = self._sums.slopes if is_first else state.unit
        inner = np.where(weights > 0, weights, _TIES * (weights @ scales) / scales)
        accuracy = 0 if is_first else _ACCURACY * (weights @ state.unit)
        nearest = self._distances(solved, weights, scales).argmin() if len(solved.bases) else None
        basis = np.empty(0, np.int8) if nearest is None else solved.bases[nearest]
        weighted = WeightedSum(self._sums, Hints(basis, solved.margins))
        x, values = weighted.minimise(inner, accuracy)
        hints, status = weighted.hints, weighted.answer.status
        if status == "unbounded":
            self._refuse(weighted.answer.z)
        if status == "infeasible" and len(state.front) == 0:
            state = self._unless_empty(state, weighted)
        if status == "optimal":
            accuracy = accuracy or _FIRST_ACCURACY * abs(weighted.value(inner))
            state = self._with_cut(state, weighted, weights, accuracy, (inner == weights).all())
            behind = weighted.value(weights) - state.cover.gather("levels")[len(solved.weights), 0]
            accuracy = max(accuracy, behind) if is_first else accuracy
            if not (is_first or weights.all()) and _GAIN < behind / (weights @ state.unit) < np.inf:
                # The objectives that were only to break ties have a range far beyond the others'.
                further = weighted.minimise(
                    np.where(weights > 0, inner, _TIES**2 * inner), accuracy
                )
                x, values = further if further[0].size else (x, values)
        if values.size and is_first:
            size = abs(np.c_[state.front.values, values]).max(axis=1)
            size = np.maximum(size, 0.01 * self._sums.slopes * abs(x).mean())  # they may cancel
            state = replace(state, typical=np.where(size > 0, _TYPICAL * size, 1))
        bases = np.zeros((len(solved.bases) + 1, len(hints.basis)), np.int8)
        bases[:-1], bases[-1] = solved.bases if solved.bases.size else hints.basis, hints.basis
        solved = Solved(
            np.vstack([solved.weights, weights]),
            np.r_[solved.accuracies, accuracy],
            np.vstack([solved.values, values.T if values.size else np.nan * weights]),
            bases,
            hints.margins,
        )
        self.engine.tally.add("linear_programs", points=values.shape[1])
        state = state.with_front(state.front.add(x, values, state.unit), 1)
        return self._allowing(replace(state, solved=solved, bounded=state.bounded + 1), x)

    def _with_cut(
        self,
        state: SandwichState,
        weighted: WeightedSum,
        weights: np.ndarray,
        accuracy: float,
        solved: bool,
    ) -> SandwichState:
        whole, ends = state.cover.blocks[-1], self._ends(state)
        level = weighted.prove(weights, accuracy, ends, solved)
        # Bounds are assumed only for a gain that the tolerance needs, so not before that is known.
        knows_unit = len(state.solved.weights) >= self.model.m
        needed = _GAIN * (weights @ state.unit) if knows_unit else np.inf
        if level == -np.inf or level < weighted.value(weights) - needed:
            generous = weighted.generous(ends, state.front.x)
            better = weighted.prove(weights, accuracy, generous, solved)
            if better > (level + needed if level > -np.inf else level):
                level, ends = better, generous
        whole, place = whole.like(whole.table.copy()), len(state.solved.weights)
        whole.lower[:, 0], whole.upper[:, 0] = ends
        whole.weights[place, :, 0], whole.levels[place] = weights, level
        if np.count_nonzero(weights) == 1:
            whole.corner[weights > 0] = np.maximum(whole.corner[weights > 0], level)
        return replace(state, cover=Cover((whole,)))

    def _allowing(self, state: SandwichState, x: np.ndarray) -> SandwichState:
        """A point beyond an assumed bound ends the assumption, and every cut is proved anew."""
        if self._allows(state, x):
            return state
        solved = state.solved._replace(accuracies=np.full(len(state.solved.weights), np.inf))
        return replace(state, cover=self.blank().cover, solved=solved)

    def _allows(self, state: SandwichState, x: np.ndarray) -> bool:
        """Whether its cuts hold at the points `(n, N)`."""
        if len(state.cover) == 0 or x.size == 0:
            return True
        lower, upper = self._ends(state)
        return bool(((lower <= x.min(axis=1)) & (x.max(axis=1) <= upper)).all())

    def _unless_empty(self, state: SandwichState, weighted: WeightedSum) -> SandwichState:
        m, given = self.model.m, np.array([self.model.lower, self.model.upper])
        rows = weighted.conflict()
        if rows is None and not weighted.prove(np.zeros(m), 0, given, True) > 0:
            return state
        sources = () if rows is None else tuple((rows[rows < self.model.program.rows] - m).tolist())
        return replace(state, cover=Cover((state.cover.blocks[-1][:0],)), conflict=sources)

    def _refuse(self, ray: np.ndarray) -> None:
        j = int(abs(ray[: self.model.n]).argmax())
        name = layout.entries(self.model.legend.slots)[j].name
        which = (
            f"The {'upper' if ray[j] > 0 else 'lower'} bound of {name!r}"
            if ray[j]
            else "Some bound"
        )
        raise ValueError(
            f"{which} must be finite: the designs keep improving as it moves out, so the front "
            "seems to have no end. Choose a bound that no useful design exceeds."
        )

    def _is_new(self, state: SandwichState, weights: np.ndarray) -> bool:
        """Whether there is room for this weighted sum, and none was like it and about as exact."""
        solved = state.solved
        exact = solved.accuracies <= 4 * _ACCURACY * (solved.weights @ state.unit)
        alike = self._distances(solved, weights, state.unit) < _SAME
        alike &= ((solved.weights > 0) == (weights > 0)).all(axis=1)
        return bool(weights.any()) and len(exact) < _MOST_CUTS and not (exact & alike).any()

    def _distances(self, solved: Solved, weights: np.ndarray, scales: np.ndarray) -> np.ndarray:
        shares = np.vstack([solved.weights, weights]) * scales
        shares /= shares.sum(axis=1, keepdims=True)
        return abs(shares[:-1] - shares[-1]).sum(axis=1)

    def _ends(self, state: SandwichState) -> np.ndarray:
        whole = state.cover.blocks[-1]
        return np.array([whole.lower[:, 0], whole.upper[:, 0]])

    def _room_for_points(self, state: SandwichState) -> int:
        size = self.model.n + len(self.model.legend.constraint_names)
        return max(_MOST_NUMBERS // size - len(state.front), 0)
