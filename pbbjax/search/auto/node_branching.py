"""Where to split a node. Any choice keeps the guarantee, as the halves cover the node.

Pseudo-costs `(2, 2, n)` hold, for rounding each integer variable down and up, the sum of the falls
in depth per unit of the change, and their number. A fall is a share of the parent's depth, so that
those from early in a run, when depths are large, do not outweigh all later ones.
"""

from collections.abc import Iterable

import numpy as np

from pbbjax.bounds.shrink import to_integers
from pbbjax.relaxation.extended import Auxiliary, Extended
from pbbjax.relaxation.relaxed import Relaxation
from pbbjax.search.auto.state import AutoState, Nodes
from pbbjax.search.split import first_of, padded, splittable

_FRACTIONAL = 1e-6
_LEAST_MOVE = 0.05  # a smaller rounding counts as this one
_TOWARDS_POINT = 0.7  # a range is split this far from its middle towards the program's point
_AFTER_SPLIT = 0.3  # about the share of a column's score that is left
_WIDE_OBJECTIVE = 2  # units; a narrower range of an objective is not worth splitting
_NOISE = 1e-9  # a smaller violation, in units or as a share of its range, calls for no split
# In loads. The estimates for a wider force are so loose that a program gives them no price.
_WIDE_FORCE, _USUAL_FORCE = 0.5, 0.1
_FIXED = 1e-12  # a narrower range holds a constant
_EXACT = 2.0**53  # beyond this, the next float is not the next integer
_MOST = 1e20  # keeps a score finite


class Brancher:
    def __init__(self, relaxation: Relaxation, integer: np.ndarray) -> None:
        self._extended = extended = relaxation.extended
        self.integer = padded(integer, len(extended.lower), False).copy()
        further = slice(extended.objectives.stop, None)
        self.integer[further] = extended.granularity[further] == 1
        terms = (step for step in extended.steps if isinstance(step, Auxiliary))
        self._auxiliary, self._operand = _pairs(
            (a.column, u) for a in terms if a.kind not in ("share", "noise") for u in a.operands
        )
        self._quotient, self._divisor = _pairs(
            (a.column, a.operands[1]) for a in extended.auxiliaries("quotient")
        )
        lower, upper, _ = relaxation.narrowed(extended.lower[:, None], extended.upper[:, None])
        self._is_force = np.isin(np.arange(len(lower)), _forces(extended))[:, None]
        self._root_widths = np.where(self._is_force, _USUAL_FORCE, upper - lower)
        self._broken, self._breakpoints = self._find_breakpoints(relaxation, lower, upper)

    def scores(
        self,
        nodes: Nodes,
        violation: np.ndarray,
        priced: np.ndarray,
        short_of_cuts: np.ndarray,
        mostly_nonconvex: np.ndarray,
        state: AutoState,
    ) -> np.ndarray:
        """`(columns, K)`, by the first of these reasons to split that a node has.

        Args:
            violation: Of each auxiliary at the nodes' points.
            priced: The depth that this accounts for.
            short_of_cuts: `(K,)`, whether more cuts would help rather than a tighter relaxation.
            mostly_nonconvex: `(K,)`, whether nonconvex terms matter more than fractions can.
        """
        able, width = splittable(nodes, self.integer), nodes.upper - nodes.lower
        share = np.minimum(width / self._root_widths, 1)
        share = np.where(share > 0, share, 1) * able
        spatial = self._for_operands(priced, share)
        unpriced = self._for_operands(np.minimum(abs(violation) / width, 1), share)
        reasons = (
            self._at_poles(nodes),
            unpriced * (self._is_force & (width > _WIDE_FORCE)),
            self._for_objectives(width, state.unit) * short_of_cuts,
            spatial * mostly_nonconvex,
            self._for_integers(nodes, state.pseudo_costs),
            spatial,
            unpriced,
            share * (np.arange(nodes.n) < self._extended.n)[:, None],
        )
        return first_of(*(np.where(able, score, 0) for score in reasons))

    def fractional(self, z: np.ndarray) -> np.ndarray:
        """`(columns, K)`."""
        return self.integer[:, None] & (abs(z - np.round(z)) > _FRACTIONAL)

    def split(self, nodes: Nodes, worth: np.ndarray) -> Nodes:
        """Parts each node in its column of greatest `worth`, if any is above 0."""
        nodes = nodes[np.arange(len(nodes))]
        # Contraction can leave a step's ends fractional, and a split there would skip a number.
        nodes.lower, nodes.upper = to_integers(nodes.lower, nodes.upper, self.integer[:, None])
        worth = np.where(splittable(nodes, self.integer), worth, 0)
        first = np.flatnonzero(worth.max(axis=0) > 0)
        column = worth.argmax(axis=0)[first]
        low, high, point = (a[column, first] for a in (nodes.lower, nodes.upper, nodes.point))
        at, integer = self._branching_point(column, low, high, point), self.integer[column]

        halves = nodes[np.r_[: len(nodes), first]]
        second = np.arange(len(nodes), len(halves))
        halves.upper[column, first] = at
        halves.lower[column, second] = at + (integer & (abs(at) < _EXACT))
        halves.branched = -1
        for half, end in ((first, at), (second, at + 1)):
            halves.score[column, half] *= _AFTER_SPLIT
            halves.branched[half] = np.where(integer & (abs(end - point) > _FRACTIONAL), column, -1)
            halves.moved[half] = end - point
        return halves

    def _branching_point(
        self, column: np.ndarray, low: np.ndarray, high: np.ndarray, point: np.ndarray
    ) -> np.ndarray:
        """Near the program's `point`, or at the breakpoint nearest that. An objective is halved."""
        integer, objectives = self.integer[column], self._extended.objectives
        is_objective = (objectives.start <= column) & (column < objectives.stop)
        unbounded, middle = np.isinf(low) | np.isinf(high), _middle(low, high)
        towards = np.select([integer | unbounded, is_objective], [1, 0], _TOWARDS_POINT)
        inside = (low < point) & (point < high)
        at = np.where(inside, towards * point + (1 - towards) * middle, middle)
        if len(self._breakpoints):
            places = self._breakpoints[:, None]
            within = (self._broken[:, None] == column) & (low < places) & (places < high)
            nearest = np.where(within, abs(places - at), np.inf).argmin(axis=0)
            at = np.where(within.any(axis=0), self._breakpoints[nearest], at)
        strictly_inside = np.where((low < at) & (at < high), at, middle)
        return np.where(integer, np.floor(at).clip(low, high - 1), strictly_inside)

    def _find_breakpoints(
        self, relaxation: Relaxation, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Columns, and values of them at which some term has a pole, a kink or a jump."""
        extended, curves = self._extended, relaxation.estimators.curves
        zeros = [*self._divisor, *(a.operands[0] for a in extended.auxiliaries("abs"))]
        sides = (a.operands[::way] for a in extended.auxiliaries("max") for way in (1, -1))
        kinked, level = _pairs((u, v) for u, v in sides if self._root_widths[v, 0] < _FIXED)
        columns, values = [zeros, kinked], [np.zeros(len(zeros)), lower[level, 0]]
        if curves:
            curves.survey(lower, upper)
            ends = curves.breakpoints[::-1, ..., 0]
            columns.append(np.broadcast_to(curves.operand, ends.shape).ravel())
            values.append(ends.ravel())
        return np.concatenate(columns).astype(int), np.concatenate(values)

    def _at_poles(self, nodes: Nodes) -> np.ndarray:
        """For divisors that straddle 0. Of several, the first is the cause of the others."""
        unbounded = (nodes.upper - nodes.lower)[self._quotient] == np.inf
        poles = unbounded & (nodes.lower * nodes.upper < 0)[self._divisor]
        score = np.zeros_like(nodes.lower)
        np.add.at(score, self._divisor, poles / (1 + np.cumsum(poles, axis=0)))
        return score

    def _for_objectives(self, width: np.ndarray, unit: np.ndarray) -> np.ndarray:
        score, objectives = np.zeros_like(width), self._extended.objectives
        units = width[objectives] / unit[:, None]
        score[objectives] = np.where(units > _WIDE_OBJECTIVE, np.minimum(units, _MOST), 0)
        return score

    def _for_integers(self, nodes: Nodes, pseudo_costs: np.ndarray) -> np.ndarray:
        """The product of the two falls in depth that are expected."""
        z, further = nodes.point, nodes.n - pseudo_costs.shape[2]
        sums, counts = np.pad(pseudo_costs, ((0, 0), (0, 0), (0, further)))
        usual = (sums.sum() + 1e-9) / (counts.sum() + 1e-9)
        down, up = ((sums + usual) / (counts + 1) / usual)[..., None]
        score = np.maximum(down * (z % 1), 1e-3) * np.maximum(up * (1 - z % 1), 1e-3)
        return np.where(self.fractional(z), score, 0)

    def _for_operands(self, violation: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Hands each auxiliary's violation to its operands, and mostly to the widest."""
        widest, score = np.zeros((2, *share.shape))
        np.maximum.at(widest, self._auxiliary, share[self._operand])
        part = np.nan_to_num(share[self._operand] / widest[self._auxiliary]) ** 2
        violation = np.where(violation > _NOISE, np.minimum(violation, _MOST), 0)
        np.add.at(score, self._operand, violation[self._auxiliary] * part)
        return score


def learnt(pseudo_costs: np.ndarray, nodes: Nodes, depth: np.ndarray) -> np.ndarray:
    """`pseudo_costs`, given the `depth` of some new nodes at the target of their parents."""
    fall = (1 - np.maximum(depth, 0) / nodes.depth) / np.maximum(abs(nodes.moved), _LEAST_MOVE)
    variable = (nodes.branched >= 0) & (nodes.branched < pseudo_costs.shape[2])
    known = np.flatnonzero(variable & (abs(fall) < 1e100) & (nodes.depth < np.inf))
    place = (nodes.moved[known] > 0).astype(int), nodes.branched[known].astype(int)
    sums, counts = pseudo_costs = pseudo_costs.copy()
    np.add.at(sums, place, np.maximum(fall[known], 0))
    np.add.at(counts, place, 1)
    return pseudo_costs


def _forces(extended: Extended) -> list[int]:
    """The columns of redundant forces, and of their sums."""
    found = set(extended.forces)
    for row in extended.rows if found else ():
        if row.defines and len(row.columns) > 1 and found.issuperset(row.columns[:-1].tolist()):
            found.add(int(row.columns[-1]))
    return sorted(found)


def _middle(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """An unbounded range is split geometrically, from its finite end."""
    cases = [np.isfinite(low) & np.isfinite(high), np.isfinite(low), np.isfinite(high)]
    return np.select(cases, [0.5 * low + 0.5 * high, low + abs(low) + 1, high - abs(high) - 1], -1)


def _pairs(pairs: Iterable[tuple[int, int]]) -> np.ndarray:
    return np.array(list(pairs), int).reshape(-1, 2).T
