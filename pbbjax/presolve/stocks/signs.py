"""Proves that a sum is not negative anywhere on the box, such as a store's size less its level.

The deepest atom is replaced by what bounds it. That is an induction over the steps, and remembering
what is proved keeps each step short.
"""

from collections.abc import Hashable

from pbbjax.presolve import sums
from pbbjax.presolve.stocks.atoms import CHOICES, KINKS, Atoms
from pbbjax.presolve.sums import Sum

_MOST_EFFORT = 40  # atoms that one proof looks into


class Signs:
    def __init__(self, atoms: Atoms) -> None:
        self._atoms, self._effort = atoms, 0
        self._proved: set[Hashable] = set()

    def is_nonnegative(self, a: Sum) -> bool:
        """False says nothing."""
        self._effort = _MOST_EFFORT
        return self._holds(self._atoms.current(a))

    def _holds(self, a: Sum) -> bool:
        atoms = self._atoms
        if not a or atoms.seems_negative(a):
            return not a
        atom = atoms.deepest(a)
        key = sums.key_of(sums.scaled(a, 1 / abs(a[atom])))
        if key in self._proved or atoms.least(a) >= 0:
            self._proved.add(key)
            return True
        self._effort -= 1
        if self._effort < 0:
            return False
        bounds, needs_all = self._bounds(atom, from_below=a[atom] > 0)
        rest = sums.without(a, atom)
        terms = (sums.scaled(x, a[atom]) for x in sorted(bounds, key=atoms.depth))
        holds = (all if needs_all else any)(self._holds_with(rest, term) for term in terms)
        if holds:
            self._proved.add(key)
        return holds

    def _holds_with(self, rest: Sum, term: Sum) -> bool:
        """A flow in the right direction is left out first, which gives the last step's claim."""
        atoms = self._atoms
        level = atoms.deepest(term)
        if atoms[level].depth and (flow := sums.without(term, level)):
            is_spare = not atoms.seems_negative(flow) and atoms.least(flow) >= 0
            if is_spare and self._holds(sums.plus(rest, {level: term[level]})):
                return True
        return self._holds(sums.plus(rest, term))

    def _bounds(self, atom: int, from_below: bool) -> tuple[list[Sum], bool]:
        """Sums that bound an atom, and whether at each point only one of them need do so."""
        atoms = self._atoms
        op, operands = atoms[atom].op, atoms.operands(atom)
        if op in KINKS or op == "sum":
            return operands, (op == "min") == from_below
        if op in CHOICES:
            return operands[1:], True
        if op == "mul":  # such as a level times the share that is lost
            share, level = sorted(operands, key=atoms.depth)
            way = 1 if from_below else -1
            end = atoms.least(sums.scaled(share, way))
            if not isinstance(end, float) and self._holds(level):
                return [sums.scaled(level, way * end)], True
        return [], False
