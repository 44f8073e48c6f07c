"""Turns the nodes of a graph into sums of atoms, and continuous branches into kinks."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce

from pbbjax.graph.nodes import Program
from pbbjax.operations import CONDITIONS
from pbbjax.presolve import sums
from pbbjax.presolve.stocks import uses
from pbbjax.presolve.stocks.atoms import CHOICES, KINKS, Atoms, Domain
from pbbjax.presolve.stocks.kinks import OPPOSITE, Kinks
from pbbjax.presolve.stocks.levels import Levels
from pbbjax.presolve.sums import ONE, Sum

_MOST_TERMS, _MOST_BITS = 24, 600  # a sum with more terms, or a longer coefficient, becomes an atom
_MOST_NESTED = 3  # branches in each other
_LARGEST_ARM, _DEEPEST_ARM = 150, 40  # nodes, and those in a row
_MOST_SIDES = 6  # of one min or max


class _Unsuitable(Exception):
    """An arm is too large, or has an operation that may not take the values at its edge."""


@dataclass
class _Scope:
    """An arm of a branch, in which one atom of the condition is replaced."""

    arm: uses.Arm
    atom: int
    by: Sum
    outer: "_Scope | None"
    values: dict[int, Sum] = field(default_factory=dict)

    @cached_property
    def arms(self) -> list[uses.Arm]:
        """A node is read anew only if it serves all of these alone, as an outer scope reads it."""
        return [self.arm, *(self.outer.arms if self.outer else ())]


class Reading:
    """Of a program without `restrict`, since values may leave the arms in which that holds.

    Attributes:
        rows: A sum for each.
        gains: About how many steps are now easier to bound.
    """

    def __init__(self, program: Program, domain: Domain) -> None:
        self.atoms = atoms = Atoms(domain)
        self._kinks, self._nodes = Kinks(atoms), program.nodes
        self._levels = Levels(atoms, self._kinks)
        self._arms, self._counts = uses.arms(program), uses.counts(program)
        self._reach: dict[int, int] = {}  # by turn, the most of any node that has such an atom
        self._values = list(map(atoms.variable, range(program.n)))
        self.gains = self._pending = 0
        for i, reach in list(enumerate(uses.reaches(program)))[program.n :]:
            value = self._computed(i, None)
            self._values.append(self._kept(i, self._settled(i, value, reach) if reach else value))
        self.rows = [self._value(i, None) for i in program.outputs]

    def _settled(self, node: int, value: Sum, reach: int) -> Sum:
        """A node is a level if it carries its latest kink to most of the steps that this enters."""
        turns = [self.atoms[kink].turn for kink in self.atoms.kinks(value)]
        for turn in turns:
            self._reach[turn] = max(self._reach.get(turn, 0), reach)
        if not turns or len(value) == 1 or 2 * reach <= self._reach[turns[0]]:
            return value
        moves, value = self._levels.moves, self._levels.settled(value)
        self.gains += self._levels.moves > moves and self._nodes[node][0] not in KINKS
        return value

    def _kept(self, node: int, value: Sum) -> Sum:
        """Both arms of a branch must keep the terms that they have in common."""
        bits = (max(c.numerator.bit_length(), c.denominator.bit_length()) for c in value.values())
        excess = max(len(value) / _MOST_TERMS, max(bits, default=0) / _MOST_BITS)
        return self.atoms.make("sum", value) if excess > (3 if self._arms[node] else 1) else value

    def _value(self, node: int, scope: _Scope | None) -> Sum:
        if scope is None:
            return self.atoms.current(self._values[node])
        if node in scope.values:
            return scope.values[node]
        if not self._arms[node].issuperset(scope.arms):
            return sums.substituted(self._value(node, scope.outer), scope.atom, scope.by)
        if self._pending >= _DEEPEST_ARM or len(scope.values) >= _LARGEST_ARM:
            raise _Unsuitable
        self._pending += 1
        try:
            return scope.values.setdefault(node, self._computed(node, scope))
        finally:
            self._pending -= 1

    def _computed(self, node: int, scope: _Scope | None) -> Sum:
        atoms, (op, sources, param) = self.atoms, self._nodes[node]
        if op in CHOICES:
            return self._chosen(node, scope)
        operands = [self._value(x, scope) for x in sources]
        if atoms.are_real(*operands):
            if op in KINKS:
                return self._extreme(node, scope)
            if (found := self._of_real(op, *operands) if operands else None) is not None:
                return found
        value = atoms.make(op, *operands, param=param)
        if scope and (op == "whole" or not atoms.are_real(value, *operands)):
            raise _Unsuitable
        return value

    def _of_real(self, op: str, a: Sum, b: Sum | None = None, *_: Sum) -> Sum | None:
        if b is None:
            if op == "abs":
                return self._kinks.make("max", a, sums.scaled(a, -1))
            return sums.scaled(a, -1) if op == "neg" else None
        if op in ("add", "sub"):
            return sums.plus(a, b, 1 if op == "add" else -1)
        if op == "div" and (divisor := sums.value_of(b)):
            return sums.scaled(a, 1 / divisor)
        if op in ("lt", "le") and (lead := sums.value_of(sums.plus(b, a, -1))) is not None:
            return sums.number(lead > 0 if op == "lt" else lead >= 0)
        return self._product(a, b) if op == "mul" else None

    def _product(self, a: Sum, b: Sum) -> Sum | None:
        for factor, other in ((a, b), (b, a)):
            if (value := sums.value_of(factor)) is not None:
                return sums.scaled(other, value)
        if len(a) == len(b) == 1:  # one product serves all hours
            ((p, c),), ((q, d),) = a.items(), b.items()
            product = self.atoms.make("mul", *map(sums.alone, sorted((p, q))))
            return sums.scaled(product, c * d) if self.atoms.are_real(product) else None
        return None

    def _extreme(self, node: int, scope: _Scope | None) -> Sum:
        """The stock's side comes last, so that the others make up one flow."""
        op, sources, _ = self._nodes[node]
        make = self._kinks.make
        for zero, inner in (sources, sources[::-1]):
            if self._nodes[inner][0] == OPPOSITE[op] and self._nodes[zero] == ("constant", (), 0):
                # max(0, min(a, b)) is min(max(0, a), max(0, b)), which shows when a flow is idle.
                clipped = [make(op, {}, side) for side in self._sides(inner, scope)]
                return reduce(partial(make, OPPOSITE[op]), clipped)
        return reduce(partial(make, op), self._sides(node, scope))

    def _sides(self, node: int, scope: _Scope | None) -> list[Sum]:
        """Of a min or max and of those that only it uses, the deepest last."""
        op, sources, _ = self._nodes[node]
        pending, sides = list(sources), list[Sum]()
        while pending:
            x = pending.pop()
            has_room = len(pending) + len(sides) + 1 < _MOST_SIDES
            if has_room and self._nodes[x][0] == op and self._counts[x] == 1:
                pending += self._nodes[x][1]
            else:
                sides.append(self._value(x, scope))
        return sorted(map(self.atoms.current, sides), key=self.atoms.depth)

    def _chosen(self, node: int, scope: _Scope | None) -> Sum:
        atoms, (op, sources, _) = self.atoms, self._nodes[node]
        condition = self._value(sources[0], scope)
        if (known := sums.value_of(condition)) is not None:
            return self._value(sources[2 if known else 1], scope)
        with suppress(_Unsuitable):
            if (kinked := self._as_kinks(node, scope, condition)) is not None:
                self.gains += scope is None and op == "select"
                return kinked
        no, yes = (self._value(x, scope) for x in sources[1:])
        if not atoms.are_real(no, yes):
            return atoms.make(op, condition, no, yes)
        # A running total would else be counted as part of each jump.
        common = {atom: c for atom, c in no.items() if yes.get(atom) == c and atom != ONE}
        no, yes = (sums.plus(arm, common, -1) for arm in (no, yes))
        self.gains += scope is None and atoms.depth(common) > 0
        # What proved the claim of a join need not hold for the values in a scope.
        return sums.plus(common, atoms.make("select" if scope else op, condition, no, yes))

    def _as_kinks(self, node: int, scope: _Scope | None, holds: Sum) -> Sum | None:
        """`yes(max(d, 0)) + no(min(d, 0)) - no(0)` for `yes(d) if d > 0 else no(d)`, if they meet.

        An arm sees d through one of its atoms. Where the arm is taken, that is replaced by an equal
        sum, and elsewhere by the same as for d = 0. No atom is replaced meanwhile, so each of the
        four readings sees d in the same places.
        """
        atoms, (condition, *cases) = self.atoms, self._nodes[node][1]
        test = atoms.deepest(holds)
        is_comparison = holds == sums.alone(test) and atoms[test].op in ("lt", "le")
        if not is_comparison or (scope and len(scope.arms) >= _MOST_NESTED):
            return None
        below, above = atoms.operands(test)
        d = sums.plus(above, below, -1)
        atom = atoms.deepest(d)
        if atom == ONE or atoms[atom].op in CONDITIONS or not atoms.are_real(below, above):
            return None

        def arm(place: int, new: Sum) -> Sum:
            by = sums.plus(sums.alone(atom), sums.plus(new, d, -1), 1 / d[atom])
            inner = _Scope((condition, place), atom, by, scope)
            return self._value(cases[place - 1], inner)

        edge = arm(1, {})
        if edge != arm(2, {}) or not atoms.are_real(edge):
            return None
        positive = self._kinks.make("max", d, {})
        no, yes = arm(1, sums.plus(d, positive, -1)), arm(2, positive)
        return sums.plus(sums.plus(no, edge, -1), yes) if atoms.are_real(no, yes) else None
