"""Where to split a node. Any choice keeps the guarantee, as the halves cover the node.

`gains` `(2, 2, n)` are pseudo-costs: for rounding each whole variable down and up, the sum of the
falls in depth per unit of the change, and their number.
"""

from collections.abc import Iterable

import numpy as np

from pbbjax.bounds.shrink import to_integers
from pbbjax.relaxation.flat import Atom
from pbbjax.relaxation.relaxed import Relaxation
from pbbjax.search.auto_state import Nodes
from pbbjax.search.split import padded, splittable

FRACTIONAL = 1e-6
_TOWARDS_POINT = 0.7  # a range is split this far from its middle towards the program's point
_AFTER_SPLIT = 0.3  # about the share of a column's score that is left
_WIDE_OBJECTIVE = 2  # units; a narrower range of an objective is not worth splitting
# Scores lie in these bands, from the most to the least telling reason to split.
_FOR_OBJECTIVES, _FOR_INTEGERS, _FOR_UNPRICED, _FOR_WIDTH = 1e20, 1e9, 1e-9, 1e-20
_FOR_POLES = 1e30
_FIXED = 1e-12  # a narrower range holds a constant
_EXACT = 2.0**53  # beyond this, the next float is not the next whole number
_WIDEST = 1e20  # units; keeps the score of an unbounded objective finite


class Brancher:
    def __init__(self, relaxation: Relaxation, integer: np.ndarray) -> None:
        flat, curves = relaxation.flat, relaxation.estimators.curves
        self._flat, self.whole = flat, padded(integer, len(flat.lower), False)
        self.whole = self.whole | (flat.granularity == 1) & (
            np.arange(len(flat.granularity)) >= flat.objectives.stop
        )
        atoms = [s for s in flat.steps if isinstance(s, Atom) and s.kind not in ("share", "noise")]
        links = [(atom.column, operand) for atom in atoms for operand in atom.operands]
        self._atom, self._operand = _pairs(links)
        lower, upper, _ = relaxation.narrowed(flat.lower[:, None], flat.upper[:, None])
        self.root_widths = upper - lower
        self._quotient, self._divisor = _pairs(
            (a.column, a.operands[1]) for a in flat.atoms("quotient")
        )
        # Where a column is best split, if that is inside its range: at a pole or a breakpoint.
        zeros = np.r_[self._divisor, [atom.operands[0] for atom in flat.atoms("abs")]].astype(int)
        sides = (atom.operands[::way] for atom in flat.atoms("max") for way in (1, -1))
        kinked, level = _pairs((u, v) for u, v in sides if self.root_widths[v, 0] < _FIXED)
        self._edged, self._edges = np.r_[zeros, kinked], np.r_[0.0 * zeros, lower[level, 0]]
        if curves:
            curves.survey(lower, upper)
            edges = curves.breakpoints[::-1, ..., 0]
            self._edged = np.r_[self._edged, np.broadcast_to(curves.operand, edges.shape).ravel()]
            self._edges = np.r_[self._edges, edges.ravel()]

    def scores(
        self, nodes: Nodes, damage: np.ndarray, error: np.ndarray, gains: np.ndarray
    ) -> np.ndarray:
        """`(columns, K)`, given each atom's `error` at the nodes' points, and its `damage`."""
        able, width = splittable(nodes, self.whole), nodes.upper - nodes.lower
        share = np.where(able, np.minimum(width / self.root_widths, 1), 0)
        share = np.where(able & ~(share > 0), 1, share)
        harm = np.nan_to_num(damage + _FOR_UNPRICED * np.minimum(abs(error) / width, 1))
        widest = np.zeros_like(share)
        np.maximum.at(widest, self._atom, share[self._operand])
        blame = np.nan_to_num(share[self._operand] / widest[self._atom]) ** 2
        score = np.zeros_like(share)
        np.add.at(score, self._operand, np.minimum(harm[self._atom], 1e8) * blame)
        poles = (width[self._quotient] == np.inf) & (nodes.lower * nodes.upper < 0)[self._divisor]
        # Of several, the first is the cause of the others.
        np.add.at(score, self._divisor, _FOR_POLES * poles / (1 + np.cumsum(poles, axis=0)))
        n = self._flat.n
        score[:n] += _FOR_WIDTH * share[:n]
        return score + _FOR_INTEGERS * self._for_integers(nodes, gains)

    def objective_scores(self, nodes: Nodes, unit: np.ndarray) -> np.ndarray:
        """`(m, K)`, for nodes that need room for more cuts rather than a better relaxation."""
        width = (nodes.upper - nodes.lower)[self._flat.objectives] / unit[:, None]
        wide = (width > _WIDE_OBJECTIVE) & splittable(nodes, self.whole)[self._flat.objectives]
        return np.where(wide, np.minimum(width, _WIDEST) * _FOR_OBJECTIVES, 0)

    def fractional(self, z: np.ndarray) -> np.ndarray:
        """`(columns, K)`."""
        return self.whole[:, None] & (abs(z - np.round(z)) > FRACTIONAL)

    def split(self, nodes: Nodes, worth: np.ndarray) -> Nodes:
        """Parts each node in its column of greatest `worth`, if any is above 0."""
        nodes = nodes[np.arange(len(nodes))]
        # Contraction can leave a step's ends fractional, and a split there would skip a number.
        nodes.lower, nodes.upper = to_integers(nodes.lower, nodes.upper, self.whole[:, None])
        worth = np.where(splittable(nodes, self.whole), worth, 0)
        parted = np.flatnonzero(worth.max(axis=0) > 0)
        column = worth.argmax(axis=0)[parted]
        low, high, point = (a[column, parted] for a in (nodes.lower, nodes.upper, nodes.point))
        whole, inside = self.whole[column], (low < point) & (point < high)
        middle = 0.5 * low + 0.5 * high
        towards = np.where(whole, 1, np.where(np.isfinite(middle), _TOWARDS_POINT, 1))
        is_objective = (column >= self._flat.n) & (column < self._flat.objectives.stop)
        towards = np.where(is_objective & np.isfinite(middle), 0, towards)
        end = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0))
        middle = np.where(
            np.isfinite(middle), middle, end + np.where(np.isfinite(low), 1, -1) * (abs(end) + 1)
        )
        at = np.where(inside, towards * point + (1 - towards) * middle, middle)
        if len(self._edges):
            edges = self._edges[:, None]
            within = (self._edged[:, None] == column) & (low < edges) & (edges < high)
            nearest = np.where(within, abs(edges - at), np.inf).argmin(axis=0)
            at = np.where(within.any(axis=0), self._edges[nearest], at)
        at = np.where(
            whole, np.floor(at).clip(low, high - 1), np.where((low < at) & (at < high), at, middle)
        )
        halves = nodes[np.r_[: len(nodes), parted]]
        second = np.arange(len(nodes), len(halves))
        after = at + (whole & (abs(at) < _EXACT))
        halves.upper[column, parted], halves.lower[column, second] = at, after
        halves.branched = -1
        halves.score[column, parted] *= _AFTER_SPLIT
        halves.score[column, second] *= _AFTER_SPLIT
        for half, end in ((parted, at), (second, at + 1)):
            halves.branched[half] = np.where(whole & (abs(end - point) > FRACTIONAL), column, -1)
            halves.moved[half] = end - point
        return halves

    def _for_integers(self, nodes: Nodes, gains: np.ndarray) -> np.ndarray:
        """The product of the two falls that are expected."""
        z = nodes.point
        sums, counts = np.pad(gains, ((0, 0), (0, 0), (0, nodes.n - gains.shape[2])))
        usual = (sums.sum() + 1e-9) / (counts.sum() + 1e-9)
        down, up = ((sums + usual) / (counts + 1) / usual)[..., None]
        score = np.maximum(down * (z % 1), 1e-3) * np.maximum(up * (1 - z % 1), 1e-3)
        return np.where(self.fractional(z), score, 0)


def _pairs(pairs: Iterable[tuple[int, int]]) -> np.ndarray:
    return np.array(list(pairs), int).reshape(-1, 2).T


def learnt(gains: np.ndarray, nodes: Nodes, depth: np.ndarray) -> np.ndarray:
    """`gains`, given the `depth` of some new nodes at the target of their parents."""
    fall = (nodes.depth - np.maximum(depth, -nodes.depth)) / abs(nodes.moved)
    variable = (nodes.branched >= 0) & (nodes.branched < gains.shape[2])
    known = np.flatnonzero(variable & (abs(fall) < 1e100))
    place = (nodes.moved[known] > 0).astype(int), nodes.branched[known].astype(int)
    gains = gains.copy()
    np.add.at(gains[0], place, np.maximum(fall[known], 0))
    np.add.at(gains[1], place, 1)
    return gains
