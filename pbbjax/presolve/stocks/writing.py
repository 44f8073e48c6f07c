"""Turns sums of atoms back into a graph."""

from collections.abc import Sequence
from fractions import Fraction

from pbbjax.graph import branches
from pbbjax.graph.builder import Builder
from pbbjax.graph.combinations import coefficient
from pbbjax.graph.nodes import Program
from pbbjax.presolve.stocks.atoms import CHOICES, Atoms
from pbbjax.presolve.sums import ONE, Sum

_MODERATE = 2**900


def program(atoms: Atoms, rows: Sequence[Sum], n: int) -> Program:
    g, made = Builder(n), dict[int, int]()
    for atom in _in_order(atoms, rows):
        op, param = atoms[atom].op, atoms[atom].param
        operands = [_total(g, x, made) for x in atoms.operands(atom)]
        if op in ("variable", "sum"):
            made[atom] = param if op == "variable" else operands[0]
        elif op in CHOICES:
            made[atom] = _choice(g, op, *operands)
        else:
            made[atom] = (
                g.constant(param) if op == "constant" else g.make(op, *operands, param=param)
            )
    return g.program([_total(g, row, made) for row in rows])


def _in_order(atoms: Atoms, rows: Sequence[Sum]) -> list[int]:
    """Those that the rows need: operands first, and else by turn, as the steps were written."""
    below: dict[int, list[int]] = {}
    pending = [atom for row in rows for atom in row]
    while pending:
        if (atom := pending.pop()) not in below:
            below[atom] = [other for x in atoms.operands(atom) for other in x]
            pending += below[atom]
    done: dict[int, None] = {}
    pending = sorted(below, key=lambda atom: (atoms[atom].turn, atom), reverse=True)
    while pending:
        if missing := [other for other in below[pending[-1]] if other not in done]:
            pending += missing
        else:
            done[pending.pop()] = None
    return list(done)


def _choice(g: Builder, op: str, condition: int, no: int, yes: int) -> int:
    """Its arms learn again what the condition tells them. Those of a join still meet."""
    node = branches.select(g, condition, no, yes)
    made, operands, _ = g.nodes[node]
    is_plain = made == "select" and operands[0] == condition and node not in (no, yes)
    return g.make("join", *operands) if op == "join" and is_plain else node


def _total(g: Builder, a: Sum, made: dict[int, int]) -> int:
    """Terms of one size are added before they are scaled."""
    groups: dict[Fraction, list[tuple[bool, int]]] = {}
    for atom, c in sorted(a.items()):
        if atom != ONE:
            groups.setdefault(abs(c), []).append((c > 0, made[atom]))
    terms = [(True, coefficient(g, a[ONE]))] if ONE in a else []
    for size, group in groups.items():
        is_added, node = _signed_sum(g, group)
        terms.append((is_added, _scaled(g, node, size)))
    is_added, node = _signed_sum(g, terms)
    return node if is_added else g.make("neg", node)


def _signed_sum(g: Builder, terms: list[tuple[bool, int]]) -> tuple[bool, int]:
    added, taken = ([node for sign, node in terms if sign == side] for side in (True, False))
    if taken and not added:
        return False, g.total(taken)
    return True, g.sub(g.total(added), g.total(taken))


def _scaled(g: Builder, node: int, size: Fraction) -> int:
    if 1 / _MODERATE < size < _MODERATE and float(size) != size and float(1 / size) == 1 / size:
        return g.div(node, g.constant(float(1 / size)))
    return g.mul(coefficient(g, size), node)
