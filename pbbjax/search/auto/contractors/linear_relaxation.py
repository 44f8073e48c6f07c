"""Bounds nodes by rounds of linear programs, as in Benson's outer approximation.

In a round, each node aims at its *target*, the local upper bound that its cuts exclude least. The
duals give a cut, and the point gives tangents and a candidate for the front. A node goes on while
one of these helps. Depths and gains are in units of the tolerance.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pbbjax.batching import remembered
from pbbjax.front import SearchRegion
from pbbjax.graph import switches
from pbbjax.points.finder import PointFinder
from pbbjax.relaxation import duality, highs, root_cuts
from pbbjax.relaxation.duality import Cut, Matrix
from pbbjax.relaxation.linear_programs import LinearPrograms
from pbbjax.relaxation.planes import Planes
from pbbjax.relaxation.relaxed import Relaxation
from pbbjax.search.auto import node_branching
from pbbjax.search.auto.contractors import node_cuts
from pbbjax.search.auto.contractors.contractor import Contractor, Step
from pbbjax.search.auto.contractors.local_optima import LocalOptima
from pbbjax.search.auto.contractors.lp_points import LPPoints
from pbbjax.search.auto.node_branching import Brancher
from pbbjax.search.auto.state import NODE_CUTS, AutoState, Nodes

# A round costs much the same for any number of nodes. Late ones, with few, pay only where a split
# would not help.
_CONVEX_ROUNDS, _ROUNDS_OF_A_FEW, _ROUNDS, _FEW = 80, 30, 6, 4
_LEAST_BUDGET = 1.0  # seconds of work; later an iteration may take as much as all before it
_SHALLOW = 0.6  # a target that reaches no deeper needs neither tangents nor a point
# Tangents are worth another round if they may gain this much; this share of the depth; this
# share of what only splitting can gain; and this share of the depth while integers are fractional.
_LEAST_GAIN, _OF_DEPTH, _OF_NONCONVEX, _OF_FRACTIONAL = 0.15, 0.02, 0.3, 0.3
_SLOW = 2  # rounds of tangents, after which a node gets a local solver
_MOST_OFFERED = 16  # points of a round, if there is one objective
_PER_DIVE = 48  # nodes
_BEFORE_CUTS = 0.1  # seconds of work
_MOSTLY = 0.5  # of the depth
_VIOLATED, _FAR_OFF = 1e-7, 1e-3  # of an auxiliary's size: a tangent is added, and worth a round
_ROUND_COST, _PLANE_COST, _ADDING_COST = 3e-3, 3e-7, 5e-5  # seconds, roughly


@dataclass
class LinearRelaxation(Contractor):
    relaxation: Relaxation
    brancher: Brancher
    finder: PointFinder
    optima: LocalOptima | None

    def name(self, state: AutoState) -> str:
        return "linear_programs"

    def matrix(self, state: AutoState) -> Matrix:
        """With cuts, once the run has lasted long enough to pay for them."""
        relaxation = self.relaxation
        if state.work < self._cuts_due or not switches.applies("root_cuts"):
            return relaxation.matrix
        return remembered(("cuts", relaxation.model.key), lambda: root_cuts.with_cuts(relaxation))

    @cached_property
    def _cuts_due(self) -> float:
        return _BEFORE_CUTS + root_cuts.cost(self.relaxation)

    def contract(self, nodes: Nodes, step: Step) -> Nodes:
        if len(nodes) == 0:
            return nodes
        timing = self.finder.tally.timing("linear_programs", calls=len(nodes))
        with timing, highs.solvers(len(nodes)) as solvers:
            return _Rounds(self, nodes, step, solvers).run()


class _Rounds:
    """Works on `nodes` in place. `which` and `active` are always indices of those."""

    def __init__(
        self, owner: LinearRelaxation, nodes: Nodes, step: Step, solvers: list[highs.Solver]
    ) -> None:
        self._matrix = matrix = owner.matrix(step.state)
        self._brancher = owner.brancher
        self._nodes, self._step, self._model = nodes, step, owner.finder.model
        self._extended, self._estimators = owner.relaxation.extended, owner.relaxation.estimators
        self._points = LPPoints(owner.relaxation, owner.finder, step)
        self._optima, self._tried, self._tally = owner.optima, set[bytes](), owner.finder.tally
        self._check_time = owner.finder.evaluator.workers.check
        self._programs = LinearPrograms(
            matrix,
            nodes.lower,
            nodes.upper,
            step.state.unit,
            solvers,
            self._check_time,
        )
        count = len(nodes)
        self._empty = np.zeros(count, bool)
        self._solved = np.zeros(count, bool)  # its last program has an optimum
        self._own_cuts = np.zeros((NODE_CUTS, count), bool)  # as against inherited ones
        self._refining = np.zeros(count, bool)  # it stays with its target, for more tangents
        self._refinements = np.zeros(count, int)  # the rounds for which it has
        self._stalled = np.zeros(count, bool)  # only a split can help at its target
        self._violation = np.zeros((nodes.n, count))  # of each auxiliary, at the node's point
        self._priced = np.zeros((nodes.n, count))  # and the depth that this accounts for
        self._nonconvex = np.zeros(count)  # the part of that which tangents cannot remove

    def run(self) -> Nodes:
        nodes, step = self._nodes, self._step
        deadline = step.state.work + max(_LEAST_BUDGET, step.state.work)
        active = np.arange(len(nodes))
        self._add(self._estimators.first(nodes.lower, nodes.upper, nodes.point), active)
        step.charge(self._estimators.cost(len(nodes), thorough=True))
        if (nodes.basis_end >= 0).any() and switches.applies("warm_starts"):
            self._programs.start_from(np.r_[nodes.basis, nodes.basis_end[None]], nodes.point)
        most = _ROUNDS_OF_A_FEW if len(nodes) <= _FEW else _ROUNDS
        for count in range(_CONVEX_ROUNDS if self._extended.convex else most):
            self._check_time()
            active = self._round(active, first=count == 0)
            if len(active) == 0 or step.state.work + self._programs.cost > deadline:
                break
        unsettled = np.flatnonzero(self._solved & ~self._empty & (nodes.depth > 1))
        bases = self._programs.bases(unsettled)
        nodes.basis[:, unsettled], nodes.basis_end[unsettled] = bases[:-1], bases[-1]
        # On a front, the many nodes' own points do better than dives.
        dives = step.is_due() if self._model.m == 1 else len(step.state.front) == 0
        if dives and self._model.integer.any() and self._tally.uses("diving"):
            self._dive(unsettled)
        step.charge(self._programs.cost)
        self._score()
        return nodes[~self._empty]

    def _round(self, active: np.ndarray, first: bool) -> np.ndarray:
        """Returns the nodes that are to go on."""
        state = self._step.state
        region = state.front.region(state.unit, self._model.granularity)
        self._step.charge(_ROUND_COST)
        active, unchanged = self._aim(active, region, first)
        if len(active) == 0:
            return active
        z, cut, depth = self._solve(active, replacing=unchanged & (not first))
        if first:  # the old targets and depths are those of the parents
            self._learn(active[unchanged], depth[unchanged])
        self._solved[active] = solved = np.isfinite(z).all(axis=0)
        self._nodes.depth[active], self._nodes.point[:, active[solved]] = depth, z[:, solved]

        settled = depth <= 1
        if region.granularity.any():
            settled |= depth < (region.granularity @ cut.weights) / (state.unit @ cut.weights)
        refined, improved = np.zeros((2, len(active)), bool)
        if (deep := solved & (depth > _SHALLOW)).any():
            refined[deep], improved[deep] = self._follow_up(
                active[deep], cut.price[:, deep], depth[deep], settled[deep]
            )
        self._refining[active] = refined & ~settled
        self._refinements += self._refining
        if self._optima:
            self._add_optimum(self._optima, active[self._refining[active]])
        self._stalled[active] = ~(settled | refined | improved)
        return active[~(self._stalled | self._empty)[active]]

    def _aim(
        self, active: np.ndarray, region: SearchRegion, first: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sets the targets. Returns the nodes that need a program, and whose is as before."""
        some = self._nodes[active]
        kept_open = self._step.kept_open(some) & first
        target, depth = node_cuts.deepest(some, region, 0 if kept_open.any() else 1)
        target = np.where(self._refining[active], some.target, target)
        unchanged = (target == some.target).all(axis=0)
        needed = (depth > 1) | (kept_open & (depth >= 0))
        if not first:  # a cut for a new target needs a place
            needed &= unchanged | ~self._own_cuts[:, active].all(axis=0)
        self._nodes.target[:, active[needed]] = target[:, needed]
        return active[needed], unchanged[needed]

    def _solve(
        self, which: np.ndarray, replacing: np.ndarray
    ) -> tuple[np.ndarray, Cut, np.ndarray]:
        """The points, the cuts, and the depth that those leave at the targets."""
        nodes, unit, target = self._nodes, self._step.state.unit, self._nodes.target[:, which]
        corner = np.nan_to_num(nodes.corner[:, which], neginf=0)
        aim = np.where(np.isinf(target).all(axis=0), corner, target)
        z, multipliers = self._programs.solve(which, aim)
        planes = self._programs.planes.on(which)
        ends = nodes.lower[:, which], nodes.upper[:, which]
        cut = duality.prove(self._matrix, planes, *ends, multipliers, unit)

        total = unit @ cut.weights
        useful = (total > 0) & (cut.level > -np.inf)
        kept = Cut(*(field[..., useful] for field in cut))
        node_cuts.keep(nodes, which[useful], kept, self._own_cuts, replacing[useful], unit)
        node_cuts.raise_corners(nodes, self._extended.objectives)
        self._empty[which] = ~cut.weights.any(axis=0) & (cut.level > 0)
        self._empty |= (nodes.lower > nodes.upper).any(axis=0)

        reach = np.where(cut.weights > 0, cut.weights * target, 0).sum(axis=0) - cut.level
        depth = np.where(useful, reach / total, np.inf)
        return z, cut, np.where(self._empty[which], -np.inf, depth)

    def _learn(self, which: np.ndarray, depth: np.ndarray) -> None:
        state = self._step.state
        costs = node_branching.learnt(state.pseudo_costs, self._nodes[which], depth)
        self._step.state = replace(state, pseudo_costs=costs)

    def _follow_up(
        self, which: np.ndarray, price: np.ndarray, depth: np.ndarray, settled: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Says which nodes new tangents will help, and for which a new point has helped."""
        refined, far_off = self._separate(which, price, depth)
        hopeful = depth - self._priced[:, which].sum(axis=0) > _SHALLOW / 2
        offered, improved = hopeful & (settled | ~refined), np.zeros(len(which), bool)
        if self._optima:  # only the best point will count
            fractional = self._is_fractional(self._nodes.point[:, which])
            offered &= ~fractional | self._step.is_due()
            offered[np.lexsort((-depth, fractional, ~offered))[_MOST_OFFERED:]] = False
        some = self._nodes[which[offered]]
        improved[offered] = self._points.offer(some) & ~self._is_fractional(some.point)
        return refined | (far_off & ~improved), improved

    def _separate(
        self, which: np.ndarray, price: np.ndarray, depth: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Adds the tangents that the nodes' points violate, and says where they gain enough.

        An auxiliary that the program does not press has no price, though it may be the one at
        fault. So this also says where one is far off, and no split is called for.
        """
        nodes = self._nodes
        lower, upper, z = nodes.lower[:, which], nodes.upper[:, which], nodes.point[:, which]
        tangents, violation = self._estimators.look(lower, upper, z)
        nodes.point[:, which] = z
        self._step.charge(self._estimators.cost(len(which), thorough=False))
        priced = np.maximum(price * violation, 0)
        self._violation[:, which], self._priced[:, which] = violation, priced

        auxiliary, shortfall = tangents.columns[0], tangents.shortfall(z)
        size = np.minimum(upper - lower, abs(z) + abs(violation))[auxiliary]
        violated = shortfall > _VIOLATED * size
        self._add(tangents.where(violated), which)
        pressure = np.maximum(price[auxiliary] * tangents.coefficients[0], 0)
        gain = np.where(violated, shortfall * pressure, 0).sum(axis=0)
        self._nonconvex[which] = nonconvex = priced.sum(axis=0) - gain

        depth, fractional = np.where(depth < np.inf, depth, 0), self._is_fractional(z)
        bars = [
            _OF_DEPTH * depth,
            _OF_NONCONVEX * nonconvex,
            _OF_FRACTIONAL * (depth - 1) * fractional,
        ]
        far_off = (violated & (shortfall > _FAR_OFF * size)).any(axis=0)
        far_off &= not self._extended.forces  # until those are split, tangents are of no use
        return gain > np.max(bars, axis=0).clip(_LEAST_GAIN), far_off & ~fractional & (
            nonconvex < _LEAST_GAIN
        )

    def _add_optimum(self, optima: LocalOptima, which: np.ndarray) -> None:
        """Tangents at a local optimum do at once what many rounds would creep towards."""
        nodes = self._nodes
        if not (self._extended.convex or self._model.integer.any() or len(nodes) == 1):
            return  # the optimum is most likely in another node
        slow = which[self._refinements[which] >= _SLOW]
        slow = slow[~self._is_fractional(nodes.point[:, slow])]
        z = optima.from_best(nodes[slow], self._step, self._tried) if len(slow) else None
        if z is not None:
            lower, upper = nodes.lower[:, which], nodes.upper[:, which]
            self._add(self._estimators.look(lower, upper, z.clip(lower, upper)).tangents, which)

    def _dive(self, able: np.ndarray) -> None:
        """From the deepest nodes whose points have fractions."""
        nodes, step, programs = self._nodes, self._step, self._programs
        integer, objectives = np.flatnonzero(self._model.integer), self._extended.objectives
        able = able[self._brancher.fractional(nodes.point[:, able])[integer].any(axis=0)]
        able = able[np.argsort(-nodes.depth[able], kind="stable")[: 1 + len(nodes) // _PER_DIVE]]
        ended, before = nodes[able], step.state.front
        ceilings = np.full(ended.point.shape, np.inf)
        ceilings[objectives] = ended.target - _SHALLOW / 2 * step.state.unit[:, None]
        with self._tally.timing("diving", calls=len(able)):
            for i, k in enumerate(able.tolist()):
                ended.point[:, i] = programs.dive(k, nodes.point[:, k], integer, ceilings[:, i])
        ended = ended[np.isfinite(ended.point).all(axis=0)]
        self._points.offer(ended, "diving")
        if self._optima and len(ended) and (len(before) == 0 or step.state.front is not before):
            self._optima.from_best(ended, step, self._tried)

    def _score(self) -> None:
        """A split helps integers and nonconvex terms. Other nodes lack rounds, or room for cuts."""
        nodes, state, convex = self._nodes, self._step.state, self._extended.convex
        nonconvex = (self._stalled | (self._nonconvex > _LEAST_GAIN)) & (not convex)
        loose = nonconvex | (self._stalled & self._is_fractional(nodes.point))
        mostly = nonconvex & (self._nonconvex > _MOSTLY * nodes.depth)
        nodes.score = self._brancher.scores(
            nodes, self._violation, self._priced, ~loose, mostly, state
        )
        cut_short = ~loose & ~self._own_cuts.all(axis=0) & (not convex)
        nodes.unfinished = cut_short & (nodes.unfinished == 0)

    def _is_fractional(self, z: np.ndarray) -> np.ndarray:
        return np.any(self._brancher.fractional(z), axis=0)

    def _add(self, planes: Planes, which: np.ndarray) -> None:
        if len(planes.level):
            self._programs.add(planes, which)
            self._step.charge(_PLANE_COST * planes.level.size + _ADDING_COST * len(which))
