"""Bounds some nodes by rounds of linear programs, as in Benson's outer approximation.

In a round, each node aims at the local upper bound that its cuts exclude least. The duals give a
cut, and the point gives tangents and a candidate for the front. A node goes on while that helps.
"""

from dataclasses import replace

import numpy as np

from pbbjax.front import lattice
from pbbjax.points import chords
from pbbjax.points.finder import Harvest, PointFinder
from pbbjax.relaxation import duality, highs, linear_programs
from pbbjax.relaxation.duality import Cut
from pbbjax.relaxation.planes import Planes
from pbbjax.relaxation.relaxed import Relaxation
from pbbjax.search import node_branching, node_cuts
from pbbjax.search.auto_state import NODE_CUTS, AutoState, Nodes
from pbbjax.search.node_branching import Brancher

# A round costs much the same for any number of nodes. Late ones, with few, pay only where a split
# would not help.
_CONVEX_ROUNDS, _ROUNDS_OF_A_FEW, _ROUNDS, _FEW = 80, 30, 6, 4
_LEAST_BUDGET = 1.0  # seconds of work; later an iteration may take as much as all before it
_SHALLOW = 0.6  # units: a target that reaches no deeper needs neither tangents nor a point
# Tangents are worth another round if they may gain this many units; this share of the depth; this
# share of what only splitting can gain; and this share of the depth while integers are fractional.
_LEAST_GAIN, _OF_DEPTH, _OF_NONCONVEX, _OF_FRACTIONAL = 0.15, 0.02, 0.3, 0.3
_VIOLATED, _UNFELT = 1e-7, 1e-3  # of an atom's size: a tangent is added, and worth a round
_SMALL_FRONT = 3000  # points; adding to a larger one in each round pays only in a convex model
_LEAST_YIELD = 0.2  # of the points between others; with less, the front is not convex
_DIVES = 2  # per iteration, and one more for so many nodes:
_NODES_PER_DIVE = 16
_ROUND_COST, _PLANE_COST = 3e-3, 3e-7  # seconds, roughly


class Rounds:
    """Works on `nodes` in place.

    Attributes:
        state: With the new front, the work and the pseudo-costs.
        empty: The nodes that were proved to be.
    """

    def __init__(
        self,
        relaxation: Relaxation,
        brancher: Brancher,
        finder: PointFinder,
        nodes: Nodes,
        state: AutoState,
    ) -> None:
        self.relaxation, self.brancher, self.finder = relaxation, brancher, finder
        self.nodes, self.state, self.empty = nodes, state, np.zeros(len(nodes), bool)
        self._own = np.zeros((NODE_CUTS, len(nodes)), bool)
        self._stalled = np.zeros(len(nodes), bool)  # only a split can help at its target
        self._refining, self._unfelt = np.zeros((2, len(nodes)), bool)
        self._damage, self._error = np.zeros((2, nodes.n, len(nodes)))
        self._nonconvex = np.zeros(len(nodes))  # the damage that tangents cannot undo
        convex = relaxation.flat.convex
        self._tally = tally = finder.tally
        self._offers = tally.uses("lp_points") and (convex or len(state.front) <= _SMALL_FRONT)
        self._fills = tally.uses("interpolation") and 1 < nodes.m <= chords.MAX_OBJECTIVES
        self._fills &= finder.can_move
        self._fills &= convex or not finder.has_small_programs

    def run(self, wanted: np.ndarray) -> None:
        """`wanted` nodes get a program even if their gap is closed."""
        nodes, relaxation = self.nodes, self.relaxation
        deadline = self.state.work + max(_LEAST_BUDGET, self.state.work)
        check_time = self.finder.evaluator.workers.check
        with highs.solvers(len(nodes)) as solvers:
            self._programs = linear_programs.LinearPrograms(
                relaxation.matrix, nodes.lower, nodes.upper, self.state.unit, solvers, check_time
            )
            going = np.arange(len(nodes))
            self._add(relaxation.estimators.first(nodes.lower, nodes.upper, nodes.point), going)
            if curves := relaxation.estimators.curves:
                self._charge(curves.cost(len(nodes), thorough=True))
            for count in range(self._most_rounds()):
                check_time()
                going = self._round(going, wanted & (count == 0), first=count == 0)
                if len(going) == 0 or self.state.work + self._programs.cost > deadline:
                    break
            if self._tally.uses("diving"):
                self._dive()
            self._charge(self._programs.cost)
        self._score()

    def _score(self) -> None:
        """Splitting an operand helps a nonconvex atom. Else it is room for cuts that may lack."""
        nodes, flat = self.nodes, self.relaxation.flat
        assert self.state.race
        nodes.score = self.brancher.scores(nodes, self._damage, self._error, self.state.race.gains)
        fractional = self.brancher.fractional(nodes.point).any(axis=0)
        nonconvex = (self._stalled | (self._nonconvex > _LEAST_GAIN)) & (not flat.convex)
        by_operand = (self._stalled & fractional) | nonconvex
        by_objective = self.brancher.objective_scores(nodes, self.state.unit)
        nodes.score[flat.objectives] += np.where(by_operand, 0, by_objective)
        unfinished = ~by_operand & ~self._own.all(axis=0) & (not flat.convex)
        nodes.patient = unfinished & (nodes.patient == 0)

    def _most_rounds(self) -> int:
        if self.relaxation.flat.convex:
            return _CONVEX_ROUNDS
        return _ROUNDS_OF_A_FEW if len(self.nodes) <= _FEW else _ROUNDS

    def _round(self, going: np.ndarray, wanted: np.ndarray, first: bool) -> np.ndarray:
        """Returns the nodes that are to go on."""
        nodes, state = self.nodes, self.state
        region = state.front.region(state.unit, self.finder.model.granularity)
        target, depth = node_cuts.deepest(nodes[going], region)
        self._charge(_ROUND_COST)
        # A node stays with one target until its tangents are good enough there.
        target = np.where(self._refining[going], nodes.target[:, going], target)
        same = (target == nodes.target[:, going]).all(axis=0)
        needs = (depth > 1) | (wanted[going] & (depth >= 0))
        needs &= (same & (not first)) | ~self._own[:, going].all(axis=0)
        going, target, same = going[needs], target[:, needs], same[needs]
        if len(going) == 0:
            return going

        z, cut, depth = self._solve(going, target, same & (not first))
        if first and state.race:
            gains = node_branching.learnt(state.race.gains, nodes[going[same]], depth[same])
            self.state = replace(self.state, race=state.race._replace(gains=gains))
        nodes.target[:, going], nodes.depth[going] = target, depth
        solved = np.isfinite(z).all(axis=0)
        nodes.point[:, going[solved]] = z[:, solved]
        settled = depth <= 1
        if region.granularity.any():
            settled |= depth < (region.granularity @ cut.weights) / (state.unit @ cut.weights)
        deep = solved & (depth > _SHALLOW)
        refined, improved = np.zeros((2, len(going)), bool)
        if deep.any():
            refined[deep] = self._refine(going[deep], cut.price[:, deep], depth[deep])
            hopeful = depth - self._damage[:, going].sum(axis=0) > _SHALLOW / 2
            offered = deep & hopeful & (settled | ~refined) & self._offers
            improved[offered] = self._offer(going[offered])
            refined |= deep & ~improved & self._unfelt[going]
        self._refining[going] = refined & ~settled
        self._stalled[going] = ~(settled | refined | improved)
        return going[~self._stalled[going] & ~self.empty[going]]

    def _solve(
        self, going: np.ndarray, target: np.ndarray, refines: np.ndarray
    ) -> tuple[np.ndarray, Cut, np.ndarray]:
        """The points, the cuts, and the depth that those leave at the targets."""
        nodes, flat, unit = self.nodes, self.relaxation.flat, self.state.unit
        corner = np.nan_to_num(nodes.corner[:, going], neginf=0)
        aim = np.where(np.isinf(target).all(axis=0), corner, target)
        z, multipliers = self._programs.solve(going, aim)
        every = self._programs.planes
        planes = Planes(every.columns, every.coefficients[..., going], every.level[:, going])
        ends = nodes.lower[:, going], nodes.upper[:, going]
        cut = duality.prove(self.relaxation.matrix, planes, *ends, multipliers, unit)
        total = unit @ cut.weights
        self.empty[going] = ~cut.weights.any(axis=0) & (cut.level > 0)
        useful = (total > 0) & (cut.level > -np.inf)
        kept = Cut(*(field[..., useful] for field in cut))
        node_cuts.keep(nodes, going[useful], kept, self._own, refines[useful], unit)
        node_cuts.raise_corners(nodes, flat)
        self.empty |= (nodes.lower > nodes.upper).any(axis=0)
        reach = np.where(cut.weights > 0, cut.weights * target, 0).sum(axis=0) - cut.level
        return z, cut, np.where(self.empty[going], -np.inf, np.where(useful, reach / total, np.inf))

    def _refine(self, going: np.ndarray, price: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """Adds tangents at the points of those nodes that they would help, and says which."""
        nodes = self.nodes
        lower, upper, z = nodes.lower[:, going], nodes.upper[:, going], nodes.point[:, going]
        estimators = self.relaxation.estimators
        estimators.proportions.restore(upper, z)
        if estimators.curves:
            estimators.curves.off_breakpoints(lower, upper, z)
        (tangents, error), moved = estimators.look(lower, upper, z), z.copy()
        if estimators.curves:
            estimators.curves.invert(lower, upper, moved)
            self._charge(estimators.curves.cost(len(going), thorough=False))
        nodes.point[:, going] = moved
        damage = np.maximum(price * error, 0)
        self._damage[:, going], self._error[:, going] = damage, error
        atom, shortfall = tangents.columns[0], tangents.shortfall(z)
        size = np.minimum(upper - lower, abs(z) + abs(error))[atom]
        violated = shortfall > _VIOLATED * size
        pressed = np.maximum(price[atom] * tangents.coefficients[0], 0)
        gain = np.where(violated, shortfall * pressed, 0).sum(axis=0)
        depth = np.where(depth < np.inf, depth, 0)
        bar = np.maximum(_LEAST_GAIN, _OF_DEPTH * depth)
        self._nonconvex[going] = nonconvex = damage.sum(axis=0) - gain
        bar = np.maximum(bar, _OF_NONCONVEX * nonconvex)
        fractional = self.brancher.fractional(z).any(axis=0)
        helps = gain > np.maximum(bar, _OF_FRACTIONAL * (depth - 1) * fractional)
        # An atom that the program does not press has no price, though it may be the one at fault.
        unfelt = ((shortfall > _UNFELT * size) & violated).any(axis=0)
        only_convex = ~fractional & (nonconvex < _LEAST_GAIN)
        self._unfelt[going] = unfelt & only_convex
        self._add(tangents.where(violated), going)
        return helps

    def _offer(self, going: np.ndarray) -> np.ndarray:
        """Offers the nodes' points to the front, and says whose target that has cut off."""
        nodes, before = self.nodes, self.state.front
        if len(going) == 0:
            return np.zeros(0, bool)
        self._tally.add("lp_points", calls=len(going))
        self._absorb_from("lp_points", going, nodes.point[:, going])
        front = self.state.front
        new = ~np.isin(lattice.label(front.values), lattice.label(before.values))
        if self._fills and new.any() and (room := self.finder.room(front, self.state.bounded)):
            x = chords.between(front, new, self.state.unit, self.finder.model, room)
            if x.shape[1]:
                self._tally.add("interpolation", calls=x.shape[1])
                found = self._absorb("interpolation", x).tried
                self._fills = (found.feasible & (found.depth > 0)).mean() > _LEAST_YIELD
        gone = ~np.isin(
            lattice.label(nodes.target[:, going]),
            lattice.label(self.state.front.local_upper_bounds),
        )
        whole = ~self.brancher.fractional(nodes.point[:, going]).any(axis=0)
        return gone & whole

    def _dive(self) -> None:
        nodes = self.nodes
        fractional = self._stalled & self.brancher.fractional(nodes.point).any(axis=0)
        ranked = np.flatnonzero(fractional & ~self.empty)
        ranked = ranked[np.argsort(-nodes.depth[ranked], kind="stable")]
        whole = np.flatnonzero(self.brancher.whole)
        some = ranked[: _DIVES + len(nodes) // _NODES_PER_DIVE].tolist()
        if not some:
            return
        with self._tally.timing("diving", calls=len(some)):
            z = np.array([self._programs.dive(k, nodes.point[:, k], whole) for k in some]).T
        if (found := np.isfinite(z).all(axis=0)).any():
            self._absorb_from("diving", np.array(some)[found], z[:, found])

    def _absorb_from(self, heuristic: str, going: np.ndarray, z: np.ndarray) -> None:
        nodes, n, curves = self.nodes, self.finder.model.n, self.relaxation.estimators.curves
        ends = nodes.lower[:, going], nodes.upper[:, going]
        held = curves.off_breakpoints(*ends, z)[:n] if curves else False
        self._absorb(heuristic, z[:n], held)

    def _absorb(self, heuristic: str, x: np.ndarray, held: np.ndarray | bool = False) -> Harvest:
        harvest = self.finder.absorb(heuristic, self.state.front, self.state.unit, x, held)
        self.state = self.state.with_front(harvest.front, harvest.evaluations)
        self._charge(harvest.cost)
        return harvest

    def _add(self, planes: Planes, going: np.ndarray) -> None:
        if len(planes.level):
            self._programs.add(planes, going)
            self._charge(_PLANE_COST * planes.level.size + 5e-5 * len(going))

    def _charge(self, cost: float) -> None:
        self.state = replace(self.state, work=self.state.work + cost)
