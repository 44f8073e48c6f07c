"""Decides whether a program has stocks that are worth rewriting."""

import numpy as np

from pbbjax.graph import branches, switches
from pbbjax.graph.domains import masked_poles
from pbbjax.graph.nodes import Program
from pbbjax.presolve.stocks import uses
from pbbjax.presolve.stocks.atoms import Atoms, Domain

_FEWEST_STEPS = 6
_MOST_NODES = 30_000
_POLES = ("div", "pow")


def may_apply(program: Program) -> bool:
    """A quick test."""
    count = sum(program.operations[op] for op in uses.SWITCHES)
    return count >= _FEWEST_STEPS and len(program.nodes) <= _MOST_NODES


def rewritten(program: Program, domain: Domain) -> Program:
    """The same rows on the `domain`, or `program` itself if there is little to gain."""
    nodes = program.nodes
    rules = sum(op in ("lt", "le") and min(operands) >= program.n for op, operands, _ in nodes)
    if max(*uses.heights(program), rules) < _FEWEST_STEPS:
        return program
    plain = branches.out_of_branch(program, 0)  # arms may hold copies of earlier steps
    from pbbjax.presolve.stocks.reading import Reading

    with np.errstate(all="ignore"):
        reading = Reading(plain, domain)
    if reading.gains < _FEWEST_STEPS // 2 or _sees_sign_of_zero(program, reading.atoms):
        return program
    if not switches.applies("stocks"):
        return program
    from pbbjax.presolve.stocks import writing

    return writing.program(reading.atoms, reading.rows, program.n)


def _sees_sign_of_zero(program: Program, atoms: Atoms) -> bool:
    """Sums do not keep that sign, which picks an angle, or an infinity that turns finite again."""
    nodes = program.nodes
    has_pole = any(atom.op in _POLES and not atom.real for atom in atoms)
    masked = masked_poles(program, range(len(nodes))) if has_pole else ()
    return program.has(["atan2"]) or any(
        nodes[i][0] in _POLES and not _divides_by_number(program, i) for i in masked
    )


def _divides_by_number(program: Program, node: int) -> bool:
    op, operands, _ = program.nodes[node]
    kind, _, value = program.nodes[operands[1]]
    return op == "div" and kind == "constant" and value != 0
