"""From a model's graph to its extended formulation."""

import contextlib
import math
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, reduce
from operator import or_

import numpy as np

from pbbjax.batching import Kernels
from pbbjax.graph import linear_rows, switches
from pbbjax.graph.builder import Builder
from pbbjax.graph.linear_rows import LinearRows
from pbbjax.graph.nodes import Program, has_roots, members, names
from pbbjax.modelling.model import Model
from pbbjax.operations import CONDITIONS, STAIRCASES
from pbbjax.presolve.sums import accumulate, scaled
from pbbjax.relaxation import member_forces, multivariate, quadratics
from pbbjax.relaxation.expressions import (
    ONE,
    UNIT,
    Expression,
    Extension,
    Unsuitable,
    columns_of,
    normalised,
)
from pbbjax.relaxation.extended import Extended, Kind
from pbbjax.relaxation.fragments import Anatomy
from pbbjax.relaxation.linking_rows import ROUNDINGS, LinkingRows

MAX_NODES, MAX_ENTRIES = 600_000, 2_000_000
_MAX_BITS = 600  # of a fraction; a long recurrence gets a column for its state instead
_MOST_AUXILIARIES, _MOST_DEPTHS = 12, 2  # in a factor
_LONG = 128  # terms
_HALF = Fraction(1, 2)
_STEPS = CONDITIONS | STAIRCASES
_OF_SEVERAL, _KINKS = names("div hypot logaddexp max min mul"), names("abs max min")


def extend(model: Model, kernels: Kernels) -> Extended | None:
    """The extended formulation, unless it would be of no use."""
    if has_roots(model.for_bounds.nodes):
        return None
    if lifted := member_forces.lifted(model, kernels):
        with contextlib.suppress(Unsuitable, OverflowError):
            sums = linear_rows.of(lifted.for_bounds)
            anatomy = Anatomy(sums.terms, lifted, kernels)
            return _Extender(lifted, sums, anatomy, {}, model.n).extended()
    program = model.for_bounds
    sums = linear_rows.of(program)
    if len(sums.terms.nodes) > MAX_NODES or len(sums.term) > MAX_ENTRIES:
        return None
    try:
        anatomy = Anatomy(sums.terms, model, kernels)
        extended = _Extender(model, sums, anatomy, {}, model.n).extended()
    except (Unsuitable, OverflowError):
        return None
    if multivariate.may_help(extended):
        with contextlib.suppress(Unsuitable, OverflowError):
            extender = _Extender(
                model, sums, anatomy, multivariate.candidates(anatomy.nodes), model.n
            )
            if multivariate.suit(extender.variables, model.n) and switches.applies("multivariate"):
                return extender.extended()
    return extended


def _has_long_fractions(expr: Expression) -> bool:
    return any(
        (abs(value.numerator) | value.denominator).bit_length() > _MAX_BITS
        for value in expr.values()
    )


class _Extender:
    def __init__(
        self, model: Model, sums: LinearRows, anatomy: Anatomy, long: dict[int, int], n: int
    ) -> None:
        """`long` are the nodes to keep as multivariate terms, with their variables as bits.

        Variables after the first `n` are not the user's, and get columns as auxiliaries do.
        """
        self._long = long
        self.anatomy, self.nodes = anatomy, anatomy.nodes
        self._terms, self._sums, self._sources = sums.terms.outputs, sums, model.sources
        self.extension = Extension(
            model.lower[:n], model.upper[:n], np.r_[model.integer[:n], model.granularity], model.m
        )
        further = map(self.extension.new_column, model.lower[n:], model.upper[n:])
        self._columns = [*range(n), *further]
        self.extension.seeks_bounds = model.seeks_bounds
        self._links = LinkingRows(self.extension)
        self._exprs: dict[int, Expression] = {}
        self._linear: dict[int, Expression] = {}
        self._shared: set[int] = set()  # the nonlinear nodes that several curves are functions of

    @cached_property
    def variables(self) -> list[int]:
        """Of all multivariate terms."""
        used = (self._long[node] for node in self._plans() if node in self._long)
        return members(reduce(or_, used, 0))

    def extended(self) -> Extended:
        extension = self.extension
        curves = [node for node, (rule, _) in self._plans().items() if rule == "curve"]
        reached = Counter(x for node in curves for x in (node, *self.anatomy.stem(node)))
        self._shared = {x for x, count in reached.items() if count > 1}
        plans = self._plans()
        for node, (rule, inputs) in reversed(plans.items()):
            self._exprs[node] = getattr(self, f"_{rule}")(node, *inputs)
            if self.nodes[node][0] in _STEPS and rule in ("curve", "opaque", "rounded"):
                extension.granularity[self.column(node)] = 1.0
        for i in range(extension.m):
            extension.define(extension.n + i, self._row(self._sums.fractions(i)))
        # Where all rows are linear, a long inequality is tied to nothing, and needs no fractions.
        in_floats = (self._sums.plain.all() and len(self._columns) == extension.n) & (
            np.diff(self._sums.starts) >= _LONG
        )
        for i, source in enumerate(self._sources, extension.m):
            if in_floats[i] and not source.equality:
                extension.require_floats(*self._sums.affine(i))
            else:
                extension.require(self._row(self._sums.fractions(i)))
        quadratics.add_products_of_equalities(extension)
        self._links.add_shares()
        return replace(extension.finish(), forces=tuple(self._columns[extension.n :]))

    def _row(self, terms: list[tuple[int, Fraction]]) -> Expression:
        """The expression of a weighted sum of terms, without products."""
        if len(terms) == 1 and terms[0][1] == 1:
            return self.linear(self._terms[terms[0][0]])
        total: Expression = {}
        for place, factor in terms:
            if (node := self._terms[place]) < self.extension.n and node not in total:
                total[node] = factor
            else:
                accumulate(total, self._exprs[node], factor)
        return quadratics.linearised(self.extension, total)

    def _plans(self) -> dict[int, tuple[str, tuple[int, ...]]]:
        """For the nodes that are needed, last first."""
        self._uses, plans = Counter(self._terms), {}
        for node in reversed(range(len(self.nodes))):
            if node in self._uses:
                plans[node] = self._plan(node)
                self._uses.update(plans[node][1])
        return plans

    def _plan(self, node: int) -> tuple[str, tuple[int, ...]]:
        """The rule that gives a node's expression, and the nodes whose expressions it takes."""
        anatomy, (op, operands, param) = self.anatomy, self.nodes[node]
        source, degree, _, _ = anatomy.lineage[node]
        if op == "variable" or (op == "constant" and math.isfinite(param)):
            return op, ()
        if node in self._long:
            return "multivariate", ()
        if anatomy.fits(node):
            return "same", operands
        if source is not None and anatomy.exposes(node):
            if op in ("add", "sub", "neg"):
                return op, operands
            if (factor := anatomy.factor_of(node)) is not None:
                return "multiple", tuple(x for x in operands if x != factor)
            of_a_sum = anatomy.lineage[operands[0]].degree == 1
            if op == "power" and param == _HALF and of_a_sum and source >= self.extension.n:
                return "root", operands
            if op in ROUNDINGS and of_a_sum and anatomy.exposes_source(node):
                return "rounded", (source, *operands)
            is_kink = op in _KINKS and all(anatomy.lineage[x].degree <= 1 for x in operands)
            if degree == 2 or (op in _OF_SEVERAL and source == node) or is_kink:
                return op, operands
        # A sine and a cosine of one angle are best tied through that angle, and split there.
        for inner in anatomy.stem(node) if self._shared else ():
            if inner in self._shared:
                return "curve", (inner,)
        if source is not None and anatomy.exposes_source(node):
            return "curve", (source,)
        return "opaque", tuple(anatomy.frontier(node))

    def linear(self, node: int) -> Expression:
        """The expression of a node, without products."""
        if node not in self._linear:
            self._linear[node] = quadratics.linearised(self.extension, self._exprs[node])
        return self._linear[node]

    def column(self, node: int) -> int:
        return self.extension.column(self.linear(node))

    def _own(self, node: int) -> Expression:
        """The expression of a node, to be changed."""
        return self._exprs.pop(node) if self._uses[node] == 1 else dict(self._exprs[node])

    def _variable(self, node: int) -> Expression:
        return {self._columns[node]: UNIT}

    def _constant(self, node: int) -> Expression:
        return {ONE: Fraction(self.nodes[node][2])} if self.nodes[node][2] else {}

    def _same(self, _: int, a: int) -> Expression:
        return self._own(a)

    def _add(self, _: int, a: int, b: int) -> Expression:
        small, large = sorted((a, b), key=lambda x: len(self._exprs[x]))
        return accumulate(self._own(large), self._exprs[small])

    def _sub(self, _: int, a: int, b: int) -> Expression:
        return accumulate(self._own(a), self._exprs[b], -UNIT)

    def _neg(self, _: int, a: int) -> Expression:
        return scaled(self._exprs[a], -UNIT)

    def _multiple(self, node: int, a: int) -> Expression:
        expr, factor = self._exprs[a], Fraction(self.nodes[self.anatomy.factor_of(node) or 0][2])
        if _has_long_fractions(expr):
            expr = {self.column(a): UNIT}
        return scaled(expr, factor if self.nodes[node][0] == "mul" else 1 / factor)

    def _mul(self, _: int, a: int, b: int) -> Expression:
        return quadratics.multiplied(self.extension, self._factor(a), self._factor(b))

    def _factor(self, node: int) -> Expression:
        """A nonlinear loop's state gains auxiliaries with each step. A column starts it afresh."""
        depths = [self.extension.depth[u] for u in self.linear(node) if u >= self.extension.n]
        grows = len(depths) > _MOST_AUXILIARIES and len(set(depths)) > _MOST_DEPTHS
        if grows or _has_long_fractions(self.linear(node)):
            column = self.column(node)
            self._exprs[node], self._linear[node] = {column: UNIT}, {column: UNIT}
        return self.linear(node)

    def _square(self, node: int, a: int) -> Expression:
        return self._mul(node, a, a)

    def _div(self, _: int, a: int, b: int) -> Expression:
        (p, u), (q, v) = self._scaled_column(a), self._scaled_column(b)
        if u == v:
            return {ONE: p / q}
        self._links.divisor(v, scaled(self.linear(b), 1 / q))
        return {self.extension.auxiliary("quotient", u, v): p / q}

    def _abs(self, _: int, a: int) -> Expression:
        factor, u = self._scaled_column(a)
        size = {self.extension.auxiliary("abs", u): abs(factor)}
        self._links.kink(self.linear(a), accumulate(scaled(size, _HALF), self.linear(a), _HALF))
        return size

    def _max(self, _: int, a: int, b: int) -> Expression:
        return self._larger(self.linear(a), self.linear(b))

    def _min(self, _: int, a: int, b: int) -> Expression:
        return scaled(self._larger(*(scaled(self.linear(x), -UNIT) for x in (a, b))), -UNIT)

    def _larger(self, a: Expression, b: Expression) -> Expression:
        u, v = sorted(map(self.extension.column, (a, b)))
        larger = {self.extension.auxiliary("max", u, v) if u != v else u: UNIT}
        self._links.kink(*(accumulate(dict(expr), b, -UNIT) for expr in (a, larger)))
        return larger

    def _logaddexp(self, _: int, a: int, b: int) -> Expression:
        g, apart = Builder(1), accumulate(dict(self.linear(a)), self.linear(b), -UNIT)
        softplus = self._auxiliary("curve", g.program([g.make("logaddexp", 0, g.zero)]), apart)
        return accumulate({softplus: UNIT}, self.linear(b))

    def _hypot(self, node: int, a: int, b: int) -> Expression:
        return self._root_of(accumulate(self._square(node, a), self._square(node, b)))

    def _root(self, _: int, a: int) -> Expression:
        return self._root_of(self._exprs[a])

    def _root_of(self, expr: Expression) -> Expression:
        g, (linear, squares) = Builder(1), quadratics.radicand(self.extension, expr)
        root = self._auxiliary("curve", g.program([g.power(0, _HALF)]), linear)
        if squares and root == len(self.extension.lower) - 1:
            quadratics.add_cone(self.extension, root, squares)
        return {root: UNIT}

    def _curve(self, node: int, source: int) -> Expression:
        return {
            self._auxiliary(
                "curve", self.anatomy.fragment(node, [source]), self.linear(source)
            ): UNIT
        }

    def _rounded(self, node: int, source: int, a: int) -> Expression:
        rounded = self._curve(node, source)
        self._links.rounding(self.nodes[node][0], rounded, self.linear(a))
        return rounded

    def _multivariate(self, node: int) -> Expression:
        program = self.anatomy.fragment(node, self.variables)
        operands = ({j: UNIT} for j in self.variables)
        return {self._auxiliary("multivariate", program, *operands): UNIT}

    def _opaque(self, node: int, *inputs: int) -> Expression:
        program = self.anatomy.fragment(node, inputs)
        return {self._auxiliary("opaque", program, *map(self.linear, inputs)): UNIT}

    def _auxiliary(self, kind: Kind, program: Program, *exprs: Expression) -> int:
        columns = map(self.extension.column, exprs)
        return self.extension.auxiliary(kind, *columns, detail=program, key=program.digest)

    def _scaled_column(self, node: int) -> tuple[Fraction, int]:
        expr = self.linear(node)
        factor, expr = normalised(expr) if columns_of(expr) else (UNIT, expr)
        return factor, self.extension.column(expr)
