"""Which nodes of a graph can stand as columns, and which parts of it become one term."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pbbjax.batching import Kernels, Machine
from pbbjax.graph.builder import Builder
from pbbjax.graph.domains import spell_out
from pbbjax.graph.nodes import Program, needed_above
from pbbjax.interval import assemble
from pbbjax.modelling.model import Model
from pbbjax.operations import having, table
from pbbjax.relaxation.expressions import Unsuitable

_LEAST_WALK, _WALKS = 20_000, 8  # nodes, and times the graph, that auxiliaries may take in all
_STEM = 8  # nodes
_EXACT = 2.0**53  # floats hold every integer up to this
_KEEP_NAN = having(lambda op: op.keeps_nan)
# A periodic function of a value without bounds is better left in one auxiliary with it.
_KEEPS_INFINITY = table(lambda op: op.keeps_infinity if op.keeps_nan and not op.periodic else None)
_TOTAL = having(lambda op: op.name in _KEEPS_INFINITY and not op.domain)


class Lineage(NamedTuple):
    """How a node depends on the nearest earlier one that alone decides it."""

    source: int | None  # itself if there is no such node, and None for a constant
    degree: int  # as a polynomial in the source; 3 for anything beyond 2
    keeps_nan: bool  # whether it is undefined wherever the source is
    keeps_infinity: bool  # and not finite wherever the source is not


class Anatomy:
    """A column has to be a real number at every feasible point.

    A row is one, and so is each operand that could not be NaN or infinite without its result being
    so too. Others, as in an untaken branch or under arctan(1 / x), must be so on the whole box,
    or be sums and products of such values.
    """

    def __init__(self, program: Program, model: Model, kernels: Kernels) -> None:
        """The outputs of `program` must be real at the model's feasible points."""
        self.g, self.nodes = Builder.extending(program), program.nodes
        self._ranges, self._defined = _on_the_whole_box(program, model, self.g, kernels)
        self._bounded = np.isfinite(self._ranges).all(axis=0).tolist()
        self._ranges[:, ~np.array(self._defined)] = np.nan
        self._add_what_the_rows_imply(program.outputs)
        self._spare = _LEAST_WALK + _WALKS * len(self.nodes)
        self.lineage: list[Lineage] = []
        self._in_branch: list[bool] = []
        for i, (op, operands, _) in enumerate(self.nodes):
            self.lineage.append(self._lineage(i))
            self._in_branch.append(op == "restrict" or any(self._in_branch[x] for x in operands))

    def exposes(self, node: int) -> bool:
        """Whether the operands of a node that is real are real too."""
        op, operands, _ = self.nodes[node]
        hidden = (x for place, x in enumerate(operands) if not self._keeps_infinity(node, place))
        return op in _KEEP_NAN and all(self._bounded[x] for x in hidden)

    def exposes_source(self, node: int) -> bool:
        """Whether the source of a node that is real is real too."""
        source, _, keeps_nan, keeps_infinity = self.lineage[node]
        if source is None or source == node:
            return False
        return (keeps_nan or self._defined[source]) and (keeps_infinity or self._bounded[source])

    def fits(self, node: int) -> bool:
        """Whether a node is an integer that never overflows, and so equals its operand."""
        op, operands, limits = self.nodes[node]
        if op != "whole":
            return False
        low, high = self._ranges[:, operands[0]]
        return bool(max(limits[0], -_EXACT) <= low and high <= min(limits[1], _EXACT))

    def stem(self, node: int) -> list[int]:
        """The real, nonlinear nodes under a real one that alone decide it, nearest first."""
        found: list[int] = []
        while len(found) < _STEM and self.exposes(node):
            varying = [x for x in self.nodes[node][1] if self.lineage[x].source is not None]
            if len(varying) != 1 or self.lineage[varying[0]].degree < 3:
                break
            found.append(node := varying[0])
        return found

    def frontier(self, node: int) -> list[int]:
        """The nearest nodes under one that are real everywhere."""
        found, seen, pending = [], set(), list(self.nodes[node][1])
        while pending:
            x = pending.pop()
            if x not in seen and self.lineage[x].source is not None:
                seen.add(x)
                if self._bounded[x] and self._defined[x] and not self._in_branch[x]:
                    found.append(x)
                else:
                    pending += self.nodes[x][1]
        self._spend(len(seen))
        return sorted(found)

    def fragment(self, node: int, inputs: Sequence[int]) -> Program:
        """A node as a function of some under it."""
        g = Builder(len(inputs))
        given = {x: j if x < self.g.n else g.signed(j) for j, x in enumerate(inputs)}
        self._spend(len(needed_above(self.nodes, [node], given)))
        # The branches of a join need not meet where several inputs are free.
        return g.program(g.copy(self.nodes, [node], given, joins=len(inputs) <= 1))

    def factor_of(self, node: int) -> int | None:
        """The operand that is a finite constant factor or divisor, if there is one."""
        op, operands, _ = self.nodes[node]
        for x in operands[::-1] if op == "mul" else operands[1:] if op == "div" else ():
            number = self.g.numbers[x]
            if number is not None and np.isfinite(number) and (number or op == "mul"):
                return x
        return None

    def _add_what_the_rows_imply(self, rows: Sequence[int]) -> None:
        """Marks the nodes that one row needs to be real, for the sake of the other rows."""
        real = set(rows)
        for i in reversed(range(len(self.nodes))):
            op, operands, _ = self.nodes[i]
            if i in real and op in _KEEP_NAN:
                real.update(x for p, x in enumerate(operands) if self._keeps_infinity(i, p))
        for i, (op, operands, _) in enumerate(self.nodes):
            known = (self._bounded[x] and self._defined[x] for x in operands)
            if i in real or ((op in _TOTAL or self.factor_of(i) is not None) and all(known)):
                self._bounded[i] = self._defined[i] = True

    def _spend(self, nodes: int) -> None:
        """In a loop that hides its state, each auxiliary would hold all the steps before it."""
        self._spare -= nodes
        if self._spare < 0:
            raise Unsuitable

    def _keeps_infinity(self, node: int, place: int) -> bool:
        op, _, param = self.nodes[node]
        return op in _KEEPS_INFINITY and _KEEPS_INFINITY[op](place, param)

    def _lineage(self, node: int) -> Lineage:
        op, operands, _ = self.nodes[node]
        parts = {
            p: self.lineage[x] for p, x in enumerate(operands) if self.lineage[x].source is not None
        }
        sources = {part.source for part in parts.values()}
        if op == "variable" or len(sources) > 1:
            return Lineage(node, 1, True, True)
        if not sources:
            return Lineage(None, 0 if op == "constant" else 3, False, False)
        degrees = [self.lineage[x].degree for x in operands]
        if op in ("add", "sub", "neg") or self.factor_of(node) is not None:
            degree = max(degrees)
        else:
            degree = min(degrees[0] + degrees[-1], 3) if op in ("mul", "square") else 3
        return Lineage(
            sources.pop(),
            degree,
            op in _KEEP_NAN and any(part.keeps_nan for part in parts.values()),
            any(x.keeps_infinity and self._keeps_infinity(node, p) for p, x in parts.items()),
        )


def _on_the_whole_box(
    program: Program, model: Model, g: Builder, kernels: Kernels
) -> tuple[np.ndarray, list[bool]]:
    """The ends `(2, nodes)` of the nodes that may fail or overflow, and 0 for the others; and
    whether each node is defined everywhere."""
    ranges, defined = np.zeros((2, len(program.nodes))), np.ones(len(program.nodes), bool)
    counts = {operands[0] for op, operands, _ in program.nodes if op == "whole"}
    doubtful = [x for x in range(len(program.nodes)) if g.fallible[x] or x in counts]
    if doubtful:
        some = Program(program.nodes, tuple(doubtful), program.n)
        ranges[:, doubtful], defined[doubtful] = row_ranges(some, model, kernels)
    return ranges, defined.tolist()


def row_ranges(program: Program, model: Model, kernels: Kernels) -> tuple[np.ndarray, np.ndarray]:
    """The ends `(2, k)` on the model's box, and whether each row is defined on all of it."""
    g, rows = spell_out(program)
    tape = assemble(g.nodes, g.n, enclosed=[row[i] for i in (0, 1) for row in rows])
    found = Machine(kernels, tape)(model.lower[:, None], model.upper[:, None])
    ranges, flags = np.split(found[..., 0], 2, axis=1)
    return ranges, flags[0] > 0
