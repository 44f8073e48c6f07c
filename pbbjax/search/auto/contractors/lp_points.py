"""Offers the front the points of linear programs, and points between those."""

import numpy as np

from pbbjax.front import Front, lattice
from pbbjax.points import chords
from pbbjax.points.finder import PointFinder
from pbbjax.relaxation.relaxed import Relaxation
from pbbjax.search.auto.contractors.contractor import Step
from pbbjax.search.auto.state import Nodes

_SMALL_FRONT = 3000  # points; adding to a larger one in each round pays only in a convex model
_LEAST_YIELD = 0.2  # of the points between others; with less, the front is not convex


class LPPoints:
    """For the rounds of one iteration."""

    def __init__(self, relaxation: Relaxation, finder: PointFinder, step: Step) -> None:
        self._curves, self._finder, self._step = relaxation.estimators.curves, finder, step
        convex, uses = relaxation.extended.convex, finder.tally.uses
        self._offers = uses("lp_points") and (convex or len(step.state.front) <= _SMALL_FRONT)
        self._interpolates = (
            uses("interpolation")
            and 1 < finder.model.m <= chords.MAX_OBJECTIVES
            and finder.can_move
            and (convex or not finder.has_small_programs)
        )

    def offer(self, nodes: Nodes, heuristic: str = "lp_points") -> np.ndarray:
        """Says for each node whether that has cut off its target."""
        if not (self._offers and len(nodes)):
            return np.zeros(len(nodes), bool)
        finder, step, n = self._finder, self._step, self._finder.model.n
        before, z, held = step.state.front, nodes.point.copy(), np.zeros(nodes.point.shape, bool)
        if self._curves:
            self._curves.invert(nodes.lower, nodes.upper, z)
            held = self._curves.off_breakpoints(nodes.lower, nodes.upper, z)
        finder.tally.add("lp_points", calls=len(nodes))
        step.keep(finder.absorb(heuristic, before, step.state.unit, z[:n], held[:n]))
        if self._interpolates:
            self._interpolate(before)
        targets = lattice.label(step.state.front.local_upper_bounds)
        return ~np.isin(lattice.label(nodes.target), targets)

    def _interpolate(self, before: Front) -> None:
        finder, state = self._finder, self._step.state
        new = ~np.isin(lattice.label(state.front.values), lattice.label(before.values))
        if not (new.any() and (room := finder.room(state.front, state.bounded))):
            return
        x = chords.between(state.front, new, state.unit, finder.model, room)
        if x.shape[1]:
            finder.tally.add("interpolation", calls=x.shape[1])
            self._step.keep(harvest := finder.absorb("interpolation", state.front, state.unit, x))
            useful = harvest.tried.feasible & (harvest.tried.depth > 0)
            self._interpolates = bool(useful.mean() > _LEAST_YIELD)
