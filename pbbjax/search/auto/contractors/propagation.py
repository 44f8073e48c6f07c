"""FBBT through the extended formulation, from the constraints and from the front.

No unbeaten value of a box is above the highest local upper bound that its cuts allow. So that
*ceiling* limits each objective, as a constraint would.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pbbjax.search.auto.contractors import node_cuts
from pbbjax.search.auto.contractors.contractor import Contractor, Step
from pbbjax.search.auto.contractors.enclosure import Enclosure
from pbbjax.search.auto.state import AutoBoxes, AutoState, Nodes
from pbbjax.search.engine import PIECE, Engine

if TYPE_CHECKING:
    from pbbjax.relaxation.relaxed import Relaxation

_WASTED = 0.1  # of the work: the most that goes into propagating boxes in vain
_SET_UP, _SET_UP_PER_NODE = 0.03, 1e-4  # seconds
_DESCENDANTS = 8  # the boxes that are taken to be saved with an open one
_ENTRIES = 2**20  # of the columns that are propagated at a time


class NodePropagation(Contractor):
    def __init__(self, engine: Engine, relaxation: "Relaxation") -> None:
        self._engine, self._relaxation = engine, relaxation

    def name(self, state: AutoState) -> str:
        return "propagation"

    def contract(self, nodes: Nodes, step: Step) -> Nodes:
        step.charge(2 * self._relaxation.propagation.cost(len(nodes)))
        with self._engine.tally.timing("propagation", calls=len(nodes)):
            return self._narrowed(nodes, step.state)

    def _narrowed(self, nodes: Nodes, state: AutoState) -> Nodes:
        region = state.front.region(state.unit, self._engine.model.granularity)
        objectives = self._relaxation.extended.objectives
        nodes.upper[objectives] = np.fmin(
            nodes.upper[objectives], region.ceilings(nodes.lower_sets)
        )
        node_cuts.raise_corners(nodes, objectives)
        nodes = nodes[~_is_empty(nodes.lower, nodes.upper)]
        # Passed on to auxiliaries, the corner would hold up a program in place of their tangents.
        corner, nodes.lower[objectives] = nodes.corner.copy(), -np.inf
        nodes.lower, nodes.upper, empty = self._relaxation.narrowed(nodes.lower, nodes.upper)
        nodes.corner = nodes.lower[objectives] = np.maximum(nodes.lower[objectives], corner)
        return nodes[~(empty | _is_empty(nodes.lower, nodes.upper))]


class BoxPropagation(Contractor):
    """Keeps only the ranges of the variables, and pauses after a batch for which it did not pay."""

    def __init__(self, enclosure: Enclosure, relaxation: Callable[[], "Relaxation | None"]) -> None:
        self._enclosure, self._engine, self._relaxation = enclosure, enclosure.engine, relaxation
        set_up = _SET_UP + _SET_UP_PER_NODE * len(self._engine.model.program.nodes)
        self._first_due = set_up / _WASTED

    def name(self, state: AutoState) -> str:
        return "propagation"

    def contract(self, boxes: AutoBoxes, step: Step) -> AutoBoxes:
        state, engine = step.state, self._engine
        if len(boxes) == 0 or state.work < max(state.propagation_due, self._first_due):
            return boxes
        with engine.tally.timing("propagation"):
            if (relaxation := self._relaxation()) is None:
                return boxes
            cost = relaxation.propagation.cost(len(boxes))
        lower, upper, empty = self.narrowed(boxes, state, relaxation)
        count = engine.model.integer[:, None]  # an integer's range holds one more than its width
        left = (upper - lower + count) / (boxes.upper - boxes.lower + count)
        left = np.where(left > 0, left, 1)
        boxes.lower, boxes.upper, boxes.score = lower, upper, boxes.score * left

        removed = np.where(empty, 1, 1 - left.prod(axis=0)).sum()
        saved = removed * _DESCENDANTS * self._enclosure.cost(self._enclosure.degree(state))
        step.state = replace(state, propagation_due=state.work + (cost - saved) / _WASTED)
        step.charge(cost)
        return boxes[~empty]

    def narrowed(
        self, boxes: AutoBoxes, state: AutoState, relaxation: "Relaxation"
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ends `(n, K)` of what the front does not beat, and where that is nothing."""
        engine, extended = self._engine, relaxation.extended
        region = state.front.region(state.unit, engine.model.granularity)

        def narrow(part: slice) -> tuple[np.ndarray, ...]:
            some = boxes[part]
            with engine.tally.timing("propagation", calls=len(some)):
                lower, upper = extended.lifted(some.lower, some.upper)
                upper[extended.objectives] = region.ceilings(some.lower_sets)
                beaten = _is_empty(lower, upper)
                lower, upper, empty = relaxation.propagated(lower, upper)
            # Ends that are NaN prove nothing, and the old ones stand.
            ends = np.fmax(lower[: some.n], some.lower), np.fmin(upper[: some.n], some.upper)
            return *ends, beaten | empty

        engine.kernels.prepare(relaxation.propagation.kernel)
        piece = min(max(_ENTRIES // len(extended.lower), relaxation.propagation.lanes), PIECE)
        lower, upper, empty = engine.workers.map(narrow, len(boxes), piece)
        return lower, upper, empty


def _is_empty(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Whether some range holds no real number. NaN proves nothing."""
    return ((lower > upper) | (upper == -np.inf)).any(axis=0)
