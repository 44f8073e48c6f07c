"""Finds by trials which degree of `Enclosure` leaves the least work. Logarithms count as one.

A trial shrinks some open boxes about their best points, and notes at which size each would close.
"""

import math
from functools import cached_property

import numpy as np

from pbbjax.forms import DEGREES
from pbbjax.front import LowerSets
from pbbjax.rounding.steps import MOST_COEFFICIENTS
from pbbjax.search.auto.contractors.enclosure import LOGARITHMS, Enclosure
from pbbjax.search.auto.state import AutoBoxes, AutoState, Degrees

_RECORDING_COST = 8e-6  # seconds for an instruction
_PER_NODE = 15  # instructions of a form, beside one for each coefficient; sums come free
_SOLVING_PER_FORM = 10  # operations that solve equations, for each form that their root takes
_FEW_VARIABLES = 6
_MOST_INSTRUCTIONS = 800_000

_TRIED, _SCALES = 28, np.r_[2.0 ** -np.array([0, 0.5, 1, 1.5, 2, 3, 4, 6]), 0]  # boxes; their sizes
_NEVER = 2.0**-7  # stands for the scale of a box that did not close
_SELDOM = 0.25  # of the boxes
_DIMENSION = 4  # at most: boxes multiply with this power, as they gather near the Pareto set
_PAUSE, _LONG = 1.5, 4  # the work grows by this factor between two trials; twice beyond this
_PROBATION = 1.05  # instead, after a change to a cheaper bound, which a lucky sample may flatter
_WORTH_RECORDING = 2  # times what it costs: the work that must be left before a form is recorded
_LEAST_LEFT, _LEFT_FOR_LOGARITHMS = 0.5, 0.1  # and this much in any case
# The gain that it takes to leave intervals, whose monotone variables a trial does not see; and to
# lower the degree, as a trial seldom hits the hardest spots.
_INERTIA = 2.5
_AGAINST_LOGARITHMS = 1.25  # the few hardest boxes of a trial hide the gain on all the others
_FEW_OPEN, _SHARE_OPEN = 128, 0.05  # boxes, and their share of all that have been bounded


class DegreeTrials:
    def __init__(self, enclosure: Enclosure) -> None:
        self._enclosure, self._engine = enclosure, enclosure.engine

    def reconsidered(self, state: AutoState) -> Degrees:
        held, recorded, due = state.degrees
        allowed = [0] * self._engine.tally.uses("intervals") + self._ladder
        if not allowed:
            return state.degrees._replace(current=LOGARITHMS if self._enclosure.signomials else 0)
        if held not in allowed and not (held == LOGARITHMS and self._enclosure.signomials):
            return Degrees(allowed[0], max(allowed[0], recorded), due)
        if state.work < due or not (
            self._enclosure.steps.mean_value and self._enclosure.steps.cuts
        ):
            return state.degrees
        if not (self._ladder or self._enclosure.signomials):
            return state.degrees
        sample, count = _some_open(state)
        if count == 0 or allowed[0] > recorded:
            return state.degrees
        # Few points of a box are hard to settle, and its best one is likely among them.
        best = self._enclosure.verdict(
            sample.lower, sample.upper, sample.target, state.unit, held
        ).best
        near = [d for d in allowed if d <= recorded and (min(d, held) <= 0 or abs(d - held) <= 1)]
        gaps = {d: self._gaps(sample, best, state, d) for d in near}
        if held == LOGARITHMS or self._logarithms_pay(count, gaps):
            gaps[LOGARITHMS] = self._gaps(sample, best, state, LOGARITHMS)
        while True:
            left = {d: count * work for d, work in self._work_to_close(gaps).items()}
            degree = min(left, key=lambda d: left[d] * _handicap(d, held))
            higher = [d for d in self._ladder if d > recorded]
            # A few boxes that close in on a point look endless in a trial, and are not.
            ahead = min(left[degree], state.work) if _is_closing_in(state, count) else left[degree]
            climbs = min(near, key=lambda d: left[d] * _handicap(d, held)) >= recorded
            if not (climbs and higher and self._pays(higher[0], ahead)):
                is_cheaper = self._enclosure.cost(degree) < self._enclosure.cost(held)
                pause = _PROBATION if is_cheaper else _PAUSE ** (1 + (state.work > _LONG))
                return Degrees(degree, recorded, pause * state.work)
            near.append(recorded := higher[0])
            gaps[recorded] = self._gaps(sample, best, state, recorded)

    @cached_property
    def _ladder(self) -> list[int]:
        """The degrees to try. In few variables, degree 2 costs little more than degree 1."""
        n, uses = self._engine.model.n, self._engine.tally.uses
        if self._enclosure.lookups:  # their jumps outweigh what forms could gain
            return []
        degrees = [d for d in DEGREES if math.comb(n + d, n) <= MOST_COEFFICIENTS]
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
        count += (model.program.size - len(model.program.nodes)) // _SOLVING_PER_FORM
        return len(self._enclosure.machine(0).tape.code) + count * per_node

    def _pays(self, degree: int, work_left: float) -> bool:
        """Whether a further degree is within reach, and worth recording."""
        size: float = self._first_size(degree)
        if degree > self._ladder[0]:
            below = self._enclosure.machine(degree - 1).tape
            size = len(below.code) * (self._engine.model.n / degree + 1)
        price = max(_WORTH_RECORDING * _RECORDING_COST * size, _LEAST_LEFT)
        return size <= _MOST_INSTRUCTIONS and work_left > price

    def _logarithms_pay(self, count: int, gaps: dict[int, np.ndarray]) -> bool:
        work_left = count * min(self._work_to_close(gaps).values())
        if work_left <= _LEFT_FOR_LOGARITHMS or not (found := self._enclosure.signomials):
            return False
        from pbbjax.bounds import logarithmic

        return work_left > _WORTH_RECORDING * _RECORDING_COST * logarithmic.size(found)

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
        region = state.front.region(state.unit, model.granularity)

        def gaps(some: slice) -> tuple[np.ndarray]:
            ends, target = (lower[:, some], upper[:, some]), parts.target[:, some]
            verdict = self._enclosure.verdict(*ends, target, state.unit, degree)
            corner = np.maximum(parts.corner[:, some], verdict.corner)
            gap = region.assess(LowerSets(corner, verdict.weights, verdict.levels)).gap
            return (np.where((verdict.lower > verdict.upper).any(axis=0), -np.inf, gap),)

        machine = self._enclosure.machine(degree)
        self._engine.kernels.prepare(machine.kernel)
        return self._engine.workers.map(gaps, len(parts), machine.piece)[0].reshape(len(boxes), -1)

    def _work_to_close(self, gaps: dict[int, np.ndarray]) -> dict[int, float]:
        """For each degree, about how many seconds one of the boxes that were tried will take."""
        # What is left at a single point is the front's fault.
        bar = 1 + np.min([gap[:, -1:] for gap in gaps.values()], axis=0).clip(0)
        closing = np.array([np.where(gap < bar, _SCALES, 0).max(axis=1) for gap in gaps.values()])
        boxes = 1 + closing.clip(_NEVER) ** -min(self._engine.model.n, _DIMENSION)
        work = boxes * np.array([self._enclosure.cost(degree) for degree in gaps])[:, None]
        # A few boxes that no degree closes would outweigh the rest, and speak for the cheapest.
        if (never := ~closing.any(axis=0)).mean() <= _SELDOM:
            work[:, never] = work[:, never].min(axis=0)
        return dict(zip(gaps, work.mean(axis=1).tolist(), strict=True))


def _is_closing_in(state: AutoState, count: int) -> bool:
    return len(state.unit) == 1 and count <= min(_FEW_OPEN, _SHARE_OPEN * state.bounded)


def _handicap(degree: int, held: int) -> float:
    if degree == LOGARITHMS != held:
        return _AGAINST_LOGARITHMS
    return _INERTIA if degree != held and (held <= 0 or degree < held) else 1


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
