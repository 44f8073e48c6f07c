"""Bounds a box on a jump case by case, as `bounds/cases.py` defines those.

If the jump lowers one objective and raises another, no such box closes, however small it is: its
corner takes the better of both sides. So it is retired as one *copy* for each case, with the
corner of that case.
"""

from functools import partial

import numpy as np

from pbbjax.bounds import cases
from pbbjax.search.auto.contractors.contractor import Contractor, Step
from pbbjax.search.auto.state import AutoBoxes, AutoState
from pbbjax.search.engine import Engine

_THIN = 1 / 8  # of a box's widest side, as shares of the ranges
# A box that is still open at this share of each range may be where more jumps cross. So many of
# those get the cases of so many steps.
_NARROW, _MOST_NARROW, _DEEP = 2.0**-9, 256, 6
_FINEST = 2.0**-12  # what is open beyond this may be a case that no point has


class Cases(Contractor):
    """As a contractor, it retires the boxes whose cases all close."""

    def __init__(self, engine: Engine) -> None:
        self._model, self._tally = model, tally = engine.model, engine.tally
        self.copied = model.m > 1
        with tally.timing("disjunctions"):
            shapes = (model.n,), (model.n,), ()
            self.machine = engine.machine(
                ("cases", model.key), partial(cases.corner, model), *shapes
            )

    @staticmethod
    def of(engine: Engine) -> "Cases | None":
        jumps = engine.tally.uses("disjunctions") and cases.jumps(engine.model)
        return Cases(engine) if jumps else None

    def name(self, state: AutoState) -> str:
        return "disjunctions"

    def corners(self, lower: np.ndarray, upper: np.ndarray, depth: int = cases.DEPTH) -> np.ndarray:
        """`(m, cases, K)`, for the cases of `depth` steps."""
        ends = (np.tile(end, 2**depth) for end in (lower, upper))
        with self._tally.timing("disjunctions", calls=lower.shape[1]):
            found = self.machine(*ends, cases.numbered(depth).repeat(lower.shape[1]))
        return found.reshape(len(found), -1, lower.shape[1])

    def cost(self, count: int, depth: int = cases.DEPTH) -> float:
        return self.machine.cost(count * 2**depth)

    def contract(self, boxes: AutoBoxes, step: Step) -> AutoBoxes:
        region = step.state.front.region(step.state.unit, self._model.granularity)
        share = np.where(boxes.score > 0, (boxes.upper - boxes.lower) / self._model.widths, 0)
        widest = share.max(axis=0)
        narrow = (widest <= _NARROW) & (np.cumsum(widest <= _NARROW) <= _MOST_NARROW)
        closed, on_jump = ~step.kept_open(boxes), np.zeros(len(boxes), bool)
        for depth, which in ((cases.DEPTH, ~narrow), (_DEEP, narrow)):
            if len(some := np.flatnonzero(which)):
                corners = self.corners(boxes.lower[:, some], boxes.upper[:, some], depth)
                on_jump[some] = (corners != corners[:, :1]).any(axis=(0, 1))
                case, box = np.nonzero(_is_needed(corners))
                copies = boxes[some[box]]
                copies.corner = np.maximum(copies.corner, corners[:, case, box])
                closed[some[box[~(region.assess(copies.lower_sets).gap <= 1)]]] = False
                step.retired.append(copies[closed[some[box]]])
                step.charge(self.cost(len(some), depth))
        # Left to their scores, the jump's own variables would get every split.
        boxes.score *= ~(on_jump & (share < _THIN * widest) & (widest > _FINEST))
        return boxes[~closed]


def _is_needed(corners: np.ndarray) -> np.ndarray:
    """`(cases, K)`: whether a case may be feasible, and no earlier one has a corner as low."""
    earlier = np.tri(corners.shape[1], k=-1, dtype=bool)[..., None]
    covered = (corners[:, None] <= corners[:, :, None]).all(axis=0) & earlier
    return ~(covered.any(axis=1) | (corners == np.inf).all(axis=0))
