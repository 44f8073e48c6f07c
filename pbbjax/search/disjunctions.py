"""Closes boxes on a jump that lowers one objective and raises another.

No such box closes as a whole, however small it is: its corner takes the better of both sides. So
it is retired as one *copy* for each case of `bounds/cases.py`, with the corner of that case.
"""

import numpy as np

from pbbjax.bounds import cases
from pbbjax.front import SearchRegion
from pbbjax.search.auto_state import AutoBoxes
from pbbjax.search.bounder import Bounder

_THIN = 1 / 8  # of a box's widest side, as shares of the ranges
# A box that is still open at this share of each range may be where more jumps cross. So many of
# those get the cases of so many steps.
_NARROW, _MOST_NARROW, _DEEP = 2.0**-9, 256, 6
_FINEST = 2.0**-12  # what is open beyond this may be a case that no point has


def retire(
    boxes: AutoBoxes, free: np.ndarray, bounder: Bounder, region: SearchRegion, widths: np.ndarray
) -> tuple[AutoBoxes, AutoBoxes, float]:
    """The boxes that stay open or are not `free` to go, the copies of the others, and the cost."""
    share = np.where(boxes.score > 0, (boxes.upper - boxes.lower) / widths, 0)
    deep = share.max(axis=0) <= _NARROW
    deep &= np.cumsum(deep) <= _MOST_NARROW
    made, gap, cost = [boxes[:0]], np.full(len(boxes), -np.inf), 0.0
    parted = np.zeros(len(boxes), bool)
    for depth, which in ((cases.DEPTH, ~deep), (_DEEP, deep)):
        if len(some := np.flatnonzero(which)):
            corners = bounder.corners(boxes.lower[:, some], boxes.upper[:, some], depth)
            case, box = np.nonzero(_is_needed(corners))
            copies, parted[some] = boxes[some[box]], (corners != corners[:, :1]).any(axis=(0, 1))
            copies.corner = np.maximum(copies.corner, corners[:, case, box])
            np.maximum.at(gap, some[box], region.assess(copies.lower_sets).gap)
            made.append(copies[(free & (gap <= 1))[some[box]]])
            cost += bounder.spent(0, 0, len(some) * 2 ** (depth - cases.DEPTH))
    # Left to their scores, the jump's own variables would get every split.
    widest = share.max(axis=0)
    boxes.score *= ~(parted & (share < _THIN * widest) & (widest > _FINEST))
    return boxes[~(free & (gap <= 1))], made[0].join(made[1:]), cost


def _is_needed(corners: np.ndarray) -> np.ndarray:
    """`(cases, K)`: whether a case may be feasible, and no earlier one has a corner as low."""
    earlier = np.tri(corners.shape[1], k=-1, dtype=bool)[..., None]
    covered = (corners[:, None] <= corners[:, :, None]).all(axis=0) & earlier
    return ~(covered.any(axis=1) | (corners == np.inf).all(axis=0))
