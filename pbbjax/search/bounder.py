"""Bounds boxes for the default method, by intervals or by the form that promises the least work.

Degree 0 stands for intervals and the mean-value theorem. Work is in seconds estimated from counts.
"""

import math
from functools import cached_property, partial

import numpy as np

from pbbjax.batching import Kernel, Machine
from pbbjax.bounds import by_forms, cases, second_order
from pbbjax.bounds.second_order import Steps, Verdict
from pbbjax.forms.series import ECONOMY
from pbbjax.front import LowerSets
from pbbjax.rounding.steps import MOST_COEFFICIENTS
from pbbjax.search.auto_state import AutoBoxes, AutoState, BoundChoice
from pbbjax.search.engine import CHUNK, Engine

_SMALL_JACOBIAN = 12  # entries; with more, half as many boxes make a call worth its overhead
_BOX_COST = 4e-6  # of keeping a box, measuring it and looking at its points, beside the tapes
_RECORDING_COST = 8e-6  # of an instruction
_PER_NODE = 15  # instructions of a form, beside one for each coefficient; sums come free
_FEW_VARIABLES = 6
_MOST_INSTRUCTIONS = 800_000

# A trial shrinks some open boxes to these shares of their sides, to see which of them would close.
_TRIED, _SCALES = 28, np.r_[2.0 ** -np.array([0, 0.5, 1, 1.5, 2, 3, 4, 6]), 0]
_NEVER = 2.0**-7  # stands for the scale of a box that did not
_DIMENSION = 4  # at most: boxes multiply with this power, as they gather near the Pareto set
_PAUSE = 1.5  # the work grows by this factor between two trials
_WORTH_RECORDING = 2  # times what it costs: the work that must be left before a form is recorded
_LEAST_LEFT = 0.5  # and this much in any case
# The gain that it takes to leave intervals, whose monotone variables a trial does not see; and to
# lower the degree, as a trial seldom hits the hardest spots.
_INERTIA = 2.5


class Bounder:
    def __init__(self, engine: Engine, steps: Steps) -> None:
        self._engine, self._steps, model = engine, steps, engine.model
        small = model.program.rows * model.n <= _SMALL_JACOBIAN
        self.chunk = engine.affordable(CHUNK if small else CHUNK // 2)
        self._tally = engine.tally
        self._machines: dict[int, Machine] = {}

    def machine(self, degree: int) -> Machine:
        if degree not in self._machines:
            model, steps = self._engine.model, self._steps
            routine = partial(second_order.judge, model, steps)
            if degree:
                routine = partial(by_forms.judge, model, steps, degree)
            key, shapes = ("judge", model.key, steps, degree), [(model.n,)] * 2 + [(model.m,)] * 2
            with self._tally.timing(BoundChoice(degree).name):
                self._machines[degree] = self._engine.machine(key, routine, *shapes)
        return self._machines[degree]

    def kernels(self, degree: int) -> list[Kernel]:
        return [machine.kernel for machine in (self.machine(degree), self._by_cases) if machine]

    def __call__(
        self,
        lower: np.ndarray,
        upper: np.ndarray,
        target: np.ndarray,
        unit: np.ndarray,
        degree: int = 0,
    ) -> Verdict:
        with self._tally.timing(BoundChoice(degree).name, calls=lower.shape[1]):
            verdict = self.machine(degree)(lower, upper, target, unit[:, None])
        if self._by_cases and len(rough := np.flatnonzero(verdict.rough)):
            corner = self.corners(lower[:, rough], upper[:, rough]).min(axis=1)
            empty = (corner == np.inf).all(axis=0)
            verdict.lower[:, rough[empty]] = np.inf
            verdict.corner[:, rough] = np.maximum(verdict.corner[:, rough], corner)
        return verdict

    @property
    def has_cases(self) -> bool:
        return self._by_cases is not None

    def corners(self, lower: np.ndarray, upper: np.ndarray, depth: int = cases.DEPTH) -> np.ndarray:
        """`(m, cases, K)`, in a model that `has_cases`."""
        assert self._by_cases
        ends = (np.tile(end, 2**depth) for end in (lower, upper))
        with self._tally.timing("disjunctions", calls=lower.shape[1]):
            found = self._by_cases(*ends, cases.numbered(depth).repeat(lower.shape[1]))
        return found.reshape(len(found), -1, lower.shape[1])

    @cached_property
    def _by_cases(self) -> Machine | None:
        model = self._engine.model
        shapes = (model.n,), (model.n,), ()
        if not (self._tally.uses("disjunctions") and cases.jumps(model)):
            return None
        with self._tally.timing("disjunctions"):
            return self._engine.machine(("cases", model.key), partial(cases.corner, model), *shapes)

    def spent(self, degree: int, boxes: int, rough: int) -> float:
        """On the tapes, for some boxes of which so many were rough."""
        by_cases = self._by_cases.cost(rough * 2**cases.DEPTH) if self._by_cases else 0
        return self.machine(degree).cost(boxes) + (by_cases if rough else 0)

    def cost(self, degree: int) -> float:
        """Of one box, all told."""
        machines = self.machine(degree), self._engine.verifier
        return _BOX_COST + sum(machine.cost(CHUNK) for machine in machines) / CHUNK

    def reconsidered(self, state: AutoState) -> BoundChoice:
        """The degree to go on with."""
        held, recorded, due, _ = state.choice
        if not self._ladder:
            return state.choice._replace(degree=0)
        first = [0] * self._tally.uses("intervals")
        if held not in first + self._ladder:
            held = (first + self._ladder)[0]
            return state.choice._replace(degree=held, recorded=max(held, recorded))
        if state.all_work < due or not (self._steps.mean_value and self._steps.cuts):
            return state.choice
        sample, count = _some_open(state)
        if count == 0:
            return state.choice
        # Few points of a box are hard to settle, and its best one is likely among them.
        best = self(sample.lower, sample.upper, sample.target, state.unit, held).best
        gaps: dict[int, np.ndarray] = {}
        known = [d for d in self._ladder if d <= recorded]
        wanted = first + [d for d in known if abs(d - held) <= 1 or held == 0]
        while wanted:
            gaps |= {d: self._gaps(sample, best, state, d) for d in wanted}
            left = {d: count * share * self.cost(d) for d, share in self._descendants(gaps).items()}
            degree = min(
                left, key=lambda d: left[d] * (_INERTIA if d < held or d > held == 0 else 1)
            )
            wanted = [d for d in self._ladder if d > recorded][: degree == recorded]
            if wanted and left[degree] > max(
                _WORTH_RECORDING * self._price(wanted[0]), _LEAST_LEFT
            ):
                recorded = wanted[0]
            else:
                wanted = []
        return state.choice._replace(degree=degree, recorded=recorded, due=_PAUSE * state.all_work)

    @cached_property
    def _ladder(self) -> list[int]:
        """The degrees to try. In few variables, degree 2 costs little more than degree 1."""
        n, uses = self._engine.model.n, self._tally.uses
        degrees = [d for d in ECONOMY if math.comb(n + d, n) <= MOST_COEFFICIENTS]
        degrees = [d for d in degrees if uses("taylor_models") and uses(f"degree_{d}")]
        if degrees[:2] == [1, 2] and n <= _FEW_VARIABLES:
            return degrees[self._first_size(2) <= _MOST_INSTRUCTIONS :]
        return degrees

    def _first_size(self, degree: int) -> int:
        model = self._engine.model
        per_node = math.comb(model.n + degree, degree) + _PER_NODE
        count = sum(
            k for op, k in model.program.operations.items() if op not in ("constant", "add")
        )
        return len(self.machine(0).tape.code) + count * per_node

    def _price(self, degree: int) -> float:
        """Of recording a form; infinite if it is out of reach."""
        size: float = self._first_size(degree)
        if degree > self._ladder[0]:
            size = len(self.machine(degree - 1).tape.code) * (self._engine.model.n / degree + 1)
        return _RECORDING_COST * size if size <= _MOST_INSTRUCTIONS else np.inf

    def _gaps(
        self, boxes: AutoBoxes, points: np.ndarray, state: AutoState, degree: int
    ) -> np.ndarray:
        """`(boxes, scales)`: the gaps of parts of the boxes, which lie about `points`."""
        self._engine.workers.check()
        model, scales = self._engine.model, np.tile(_SCALES, len(boxes))
        each = np.arange(len(boxes)).repeat(len(_SCALES))
        parts, point = boxes[each], points[:, each]
        lower, upper = ((1 - scales) * point + scales * end for end in (parts.lower, parts.upper))
        lower, upper = model.inside(lower), model.inside(np.maximum(lower, upper))
        verdict = self(lower, upper, parts.target, state.unit, degree)
        sets = LowerSets(np.maximum(parts.corner, verdict.corner), verdict.weights, verdict.levels)
        gaps = state.front.region(state.unit, model.granularity).assess(sets).gap
        empty = (verdict.lower > verdict.upper).any(axis=0)
        return np.where(empty, -np.inf, gaps).reshape(len(boxes), -1)

    def _descendants(self, gaps: dict[int, np.ndarray]) -> dict[int, float]:
        """For each degree, about how many boxes it takes to close one of those tried."""
        # What is left at a single point is the front's fault.
        bar = 1 + np.min([gap[:, -1:] for gap in gaps.values()], axis=0).clip(0)
        power = min(self._engine.model.n, _DIMENSION)
        closing = {d: np.where(gap < bar, _SCALES, 0).max(axis=1) for d, gap in gaps.items()}
        return {d: 1 + float((scale.clip(_NEVER) ** -power).mean()) for d, scale in closing.items()}


def _some_open(state: AutoState) -> tuple[AutoBoxes, int]:
    """An even sample of the boxes that are still to be split, and their number."""
    blocks = state.cover.blocks
    ends = np.cumsum([0, *((block.urgency > 1).sum() for block in blocks)])
    places = np.linspace(0, ends[-1], _TRIED, endpoint=False).astype(int)
    parts = [
        block[places[(start <= places) & (places < stop)] - start]
        for block, start, stop in zip(blocks, ends, ends[1:], strict=False)
    ]
    return parts[0].join(parts[1:]), int(ends[-1])
