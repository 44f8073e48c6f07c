"""Makes `min` and `max` of real sums: none where one side always wins, and one for each edge."""

from collections.abc import Collection, Hashable, Mapping

from pbbjax.presolve import sums
from pbbjax.presolve.stocks.atoms import KINKS, Atoms
from pbbjax.presolve.stocks.signs import Signs
from pbbjax.presolve.sums import Sum

NESTING = 3  # so many kinks in each other are taken for part of one step
OPPOSITE = {"min": "max", "max": "min"}


class Kinks:
    def __init__(self, atoms: Atoms) -> None:
        self._atoms, self.signs = atoms, Signs(atoms)
        self._hinges: dict[Hashable, Sum] = {}  # `max(d, 0)`, by d

    def make(self, op: str, a: Sum, b: Sum, turn: int = 0) -> Sum:
        """With a `turn`, it is `a`, `b` or a new atom."""
        atoms = self._atoms
        a, b = sorted(map(atoms.current, (a, b)), key=atoms.depth)
        lead = sums.plus(b, a, -1) if op == "min" else sums.plus(a, b, -1)  # that `a` has
        if self.signs.is_nonnegative(lead):
            return a
        if self.signs.is_nonnegative(sums.scaled(lead, -1)):
            return b
        # Of two values alike, as in a sorting network, both the min and the max are worth having.
        is_limit = atoms.depth(a) == 0 < atoms.depth(b) or any(
            sums.value_of(x) is not None for x in (a, b)
        )
        if turn or not is_limit:
            return atoms.make(op, a, b, turn=turn)
        # The kink is `b + sign * max(lead, 0)`, and `max(-d, 0)` is `max(d, 0) - d`.
        sign, scale = (-1 if op == "min" else 1), lead[max(lead)]
        d = sums.scaled(lead, 1 / scale)
        offset = b if scale > 0 else a
        if (key := sums.key_of(d)) not in self._hinges:
            beyond = sums.plus(atoms.make(op, a, b), offset, -1)
            self._hinges[key] = sums.scaled(beyond, sign / abs(scale))
        return atoms.current(sums.plus(offset, self._hinges[key], sign * abs(scale)))

    def rebuilt(
        self,
        a: Sum,
        given: Mapping[int, Sum],
        kept: Collection[int],
        turn: int = 0,
        nesting: int = NESTING,
    ) -> Sum:
        """`a` with atoms as `given`, also within its near kinks that are not `kept`."""
        atoms, total = self._atoms, dict(a)
        for atom, c in a.items():
            new = given.get(atom)
            if new is None and nesting and atoms[atom].op in KINKS and atom not in kept:
                before = atoms.operands(atom)
                x, y = (self.rebuilt(x, given, kept, turn, nesting - 1) for x in before)
                if [x, y] != before:
                    new = self.make(atoms[atom].op, x, y, turn)
            if new is not None:
                total = sums.plus(total, sums.plus(new, sums.alone(atom), -1), c)
        return total
