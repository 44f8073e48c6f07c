"""Makes a stock's level an atom, in place of the flow that leads to it."""

import itertools
from collections.abc import Collection

from pbbjax.presolve import sums
from pbbjax.presolve.stocks.atoms import KINKS, Atoms
from pbbjax.presolve.stocks.kinks import NESTING, OPPOSITE, Kinks
from pbbjax.presolve.sums import ONE, Sum

_SLOPE_NESTING = 2  # kinks in each other, through which a level is followed
_NOISE = 1e-12  # of a slope in floats


class Levels:
    """`moves` counts the sums that went inside a kink."""

    def __init__(self, atoms: Atoms, kinks: Kinks) -> None:
        self._atoms, self._kinks, self.moves = atoms, kinks, 0

    def settled(self, level: Sum, nesting: int = NESTING, stocks: Sum | None = None) -> Sum:
        """The same value. A flow among its latest kinks is replaced, wherever that occurs.

        With `stocks`, it must be a flow of one of those, and not of a store upstream.
        """
        atoms = self._atoms
        level = atoms.current(level)
        if len(flows := atoms.kinks(level)) > 1:
            self._in_turn(level, *flows[:2])
            level = atoms.current(level)
        for flow in atoms.kinks(level)[:2] if nesting and len(level) > 1 else ():
            if self._moves_inside(level, flow, nesting, stocks or level):
                break
        return atoms.current(level)

    def _moves_inside(self, level: Sum, flow: int, nesting: int, stocks: Sum) -> bool:
        """`r + c * min(a, b)` is `min(r + c * a, r + c * b)`, or their max if c is negative.

        The new kink depends only on what the flow did, since r has no other atoms.
        """
        atoms, c = self._atoms, level[flow]
        near = self._below(flow, (), _SLOPE_NESTING)
        shared = {atom: own for atom, own in level.items() if atom in near and atom != ONE}
        cancelled = [atom for atom in shared if self._cancels(level, flow, atom)]
        if not any(atoms[atom].depth and atom in stocks for atom in cancelled):
            return False
        moved = {atom: level[atom] for atom in (*cancelled, ONE) if atom in level}
        # One operand may have a flow of its own, whose replacement changes the other too.
        inside = [
            self.settled(sums.plus(moved, x, c), nesting - 1, moved) for x in atoms.operands(flow)
        ]
        op = atoms[flow].op if c > 0 else OPPOSITE[atoms[flow].op]
        new = atoms.make(op, *map(atoms.current, inside), turn=atoms[flow].turn)
        atoms.replace(flow, sums.scaled(sums.plus(new, moved, -1), 1 / c))
        self.moves += 1
        return True

    def _cancels(self, level: Sum, flow: int, atom: int) -> bool:
        """Whether the slopes in an atom are less together than apart."""
        low, high = self._slopes({flow: level[flow]}, atom, _SLOPE_NESTING)
        against = -(low + high) if level[atom].numerator > 0 else low + high
        return against > _NOISE * (high - low)

    def _slopes(self, a: Sum, atom: int, nesting: int) -> tuple[float, float]:
        """The least and the greatest, through near kinks. They only guide a choice."""
        atoms = self._atoms
        low = high = sums.roughly(a[atom]) if atom in a else 0.0
        for kink, c in a.items() if nesting else ():
            if kink != atom and atoms[kink].op in KINKS:
                sides = [self._slopes(x, atom, nesting - 1) for x in atoms.operands(kink)]
                factor = sums.roughly(c)
                ends = [factor * end for side in sides for end in side]
                low, high = low + min(ends), high + max(ends)
        return low, high

    def _in_turn(self, level: Sum, second: int, first: int) -> None:
        """Lets a flow start from the level that another has left, if only one runs at a time.

        So it is with a battery's charge and discharge. They share a kink, such as the surplus
        `max(net, 0)`, and each is idle on one side of it.
        """
        atoms = self._atoms
        under_second = self._below(second, (first,), NESTING)
        if first in under_second or atoms[first].turn >= atoms[second].turn:
            return
        shared = under_second & self._below(first, (), NESTING)
        stock = max(shared, key=lambda atom: (atoms[atom].depth, atom), default=ONE)
        if atoms[stock].depth == 0:
            return
        shared = self._below(first, (stock,), NESTING) & self._below(second, (stock,), NESTING)
        for hinge in sorted(shared - {stock}, reverse=True):
            if atoms[hinge].op in KINKS:
                for sides in itertools.permutations(atoms.operands(hinge)):
                    if self._follows(level, second, first, stock, hinge, sides):
                        return

    def _follows(
        self, level: Sum, second: int, first: int, stock: int, hinge: int, sides: tuple[Sum, ...]
    ) -> bool:
        """Replaces `second`, if the flows are idle where `hinge` equals the one and the other side.

        The stock is shifted by the first flow. On the first side that shift is 0. On the second
        side, the second flow is proved to be 0 both with and without it.
        """
        atoms, kinks, turn = self._atoms, self._kinks, self._atoms[second].turn
        idle, flows = [], []
        for kink, side in zip((first, second), sides, strict=True):
            idle.append(kinks.rebuilt(sums.alone(kink), {hinge: side}, (stock,)))
            if any(atoms[atom].turn >= atoms[kink].turn for atom in idle[-1]):
                return False
            flows.append(sums.scaled(sums.plus(sums.alone(kink), idle[-1], -1), level[kink]))
        before = sums.plus(level, sums.plus(flows[0], flows[1]), -1)
        if stock not in before:
            return False
        shifted = self.settled(sums.plus(sums.alone(stock), flows[0], 1 / before[stock]), 1)
        flow = kinks.rebuilt(atoms.current(flows[1]), {stock: shifted}, (hinge,), turn)
        if kinks.rebuilt(atoms.current(flow), {hinge: sides[1]}, shifted):
            return False
        by = atoms.current(sums.plus(idle[1], flow, 1 / level[second]))
        if second in by:
            return False
        atoms.replace(second, by)
        return True

    def _below(self, kink: int, ends: Collection[int], nesting: int) -> set[int]:
        """The atoms in a kink's operands, and in those of near kinks other than the `ends`."""
        atoms = self._atoms
        found = {atom for x in atoms.operands(kink) for atom in x}
        inner = [x for x in found if nesting > 1 and atoms[x].op in KINKS and x not in ends]
        return found.union(*(self._below(x, ends, nesting - 1) for x in inner))
