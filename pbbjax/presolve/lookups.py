"""Finds the large tables and forests of a graph, which a search can descend rather than compute.

A *lookup* is a sum of trees whose leaves are numbers, and whose tests compare a variable with a
number. A tape visits every leaf for every box, although a small box reaches only a few.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pbbjax import rounding
from pbbjax.graph import branches
from pbbjax.graph.builder import Builder
from pbbjax.graph.nodes import Node, Program

FEWEST_TESTS = 1000  # in all lookups; a tape does fewer about as fast
_SMALLEST, _MOST_LOOKUPS = 32, 64  # the tests of one, and their number
_MOST_OTHERS = 20_000  # nodes
_MOST_REPEATS = 8  # on average, of a node that several trees share
_MOST_VISITS = 4_000_000  # of boxes to nodes, in one pass
_EXACT = 2.0**52  # whole numbers add up without rounding this far
_TINY = 1e-250  # of a leaf; a tape would take a subnormal input for 0, and sums must stay finite
_VISIT_COST = 3e-8  # seconds, roughly


class Lookups(NamedTuple):
    """The arrays before `roots` have an entry for each node of the graph."""

    rest: Program  # the rows, in which further variables stand for the lookups
    variable: np.ndarray  # that is tested, or -1 for a leaf
    number: np.ndarray  # a leaf's value, or the last float that goes left
    children: np.ndarray  # (2, nodes): left and right
    roots: np.ndarray  # of all trees, one lookup after the other
    starts: np.ndarray  # (lookups,), places in `roots`
    inputs: np.ndarray  # (n, lookups) of bool
    tests: int

    @property
    def tested(self) -> np.ndarray:
        """`(n, 1)`: whether each variable is in a lookup."""
        return np.asarray(self.inputs.any(axis=1, keepdims=True))

    def ranges(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, ...]:
        """On boxes `(n, K)`: both ends `(lookups, K)`, and whether each may take several values."""
        is_point = np.array_equal(lower, upper)
        step = max(_MOST_VISITS // (len(self.roots) if is_point else self.tests), 1)
        parts = [
            self._leaves(lower[:, i : i + step], upper[:, i : i + step])
            for i in range(0, max(lower.shape[1], 1), step)
        ]
        least, most = np.concatenate(parts, axis=2)
        ends = np.empty((2, len(self.starts), lower.shape[1]))
        for k, terms in enumerate(np.split(np.array([least, -most]), self.starts[1:], axis=1)):
            is_whole = (terms == terms.round()) & (abs(terms) < _EXACT / terms.shape[1])
            is_exact = is_whole.all(axis=1) | (terms.shape[1] == 1)
            ends[:, k] = np.where(is_exact, terms.sum(axis=1), rounding.least_total(terms, 1))
        return ends[0], -ends[1], np.logical_or.reduceat(least < most, self.starts)

    def cost(self, count: int) -> float:
        """An estimate of the seconds that so many points or small boxes take."""
        trees = len(self.roots)
        return count * trees * math.log2(2 + self.tests / trees) * _VISIT_COST

    def _leaves(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """`(2, trees, K)`: the least and the greatest leaf that each box reaches."""
        trees, count = len(self.roots), lower.shape[1]
        least, most = found = np.full((2, trees * count), [[np.inf], [-np.inf]])
        node, slot = self.roots.repeat(count), np.arange(trees * count)
        box, lower, upper = np.tile(np.arange(count), trees), lower.ravel(), upper.ravel()
        while len(node):
            variable, number = self.variable.take(node), self.number.take(node)
            if len(leaf := np.flatnonzero(variable < 0)):
                np.minimum.at(least, slot.take(leaf), number.take(leaf))
                np.maximum.at(most, slot.take(leaf), number.take(leaf))
                number[leaf] = np.nan  # which goes neither way
            place = variable * count + box.take(slot)
            left = np.flatnonzero(lower.take(place) <= number)
            right = np.flatnonzero(upper.take(place) > number)
            sides = zip(self.children, (left, right), strict=True)
            node = np.concatenate([child.take(node.take(side)) for child, side in sides])
            slot = slot.take(np.r_[left, right])
        return found.reshape(2, trees, count)


def find(program: Program) -> Lookups | None:
    """None unless lookups make up most of a large graph."""
    nodes, n = list(program.nodes), program.n
    variable, number, children, sizes, signed = _trees(nodes, n)
    others, found, pending = set[int](), set[int](), list(program.outputs)
    while pending:
        if sizes.get(node := pending.pop(), 0) >= _SMALLEST:
            found.add(node)
        elif node not in others:
            others.add(node)
            pending += nodes[node][1]
    tests = sum(sizes[node] for node in found)
    is_large = max(FEWEST_TESTS, len(others)) <= tests <= _MOST_REPEATS * len(nodes)
    if not is_large or len(found) > _MOST_LOOKUPS or len(others) > _MOST_OTHERS:
        return None
    terms = [_terms(nodes, node) for node in sorted(found)]
    rest = _rest(program, sorted(found), signed)
    roots, starts = np.concatenate(terms), np.cumsum([0, *map(len, terms[:-1])])
    inputs = np.array([_inputs(own, variable, children, n) for own in terms]).T
    return Lookups(rest, variable, number, children, roots, starts, inputs, tests)


def _trees(nodes: Sequence[Node], n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict, set]:
    """The first arrays of `Lookups`, the size of each node that is a tree or a sum of trees, and
    those of them that may be -0.0."""
    variable, number = np.full(len(nodes), -1), np.zeros(len(nodes))
    children, sizes, signed = np.zeros((2, len(nodes)), int), dict[int, int](), set[int]()
    for i, (op, operands, param) in enumerate(nodes):
        if op == "constant" and (param == 0 or _TINY < abs(param) < 1 / _TINY):
            number[i], sizes[i] = param, 0
            if param == 0 and math.copysign(1, param) < 0:
                signed.add(i)
        elif op == "add" and all(x in sizes for x in operands):
            sizes[i] = sum(sizes[x] or 1 for x in operands)
            if signed.issuperset(operands):
                signed.add(i)
        elif op == "select":
            condition, no, yes = operands
            are_trees = all(x in sizes and nodes[x][0] != "add" for x in (no, yes))
            if are_trees and (test := _threshold(nodes, condition, n)):
                variable[i], number[i], holds_left = test
                children[:, i] = (yes, no) if holds_left else (no, yes)
                sizes[i] = 1 + sizes[no] + sizes[yes]
                if no in signed or yes in signed:
                    signed.add(i)
    return variable, number, children, sizes, signed


def _threshold(nodes: Sequence[Node], condition: int, n: int) -> tuple[int, float, bool] | None:
    """A variable, the last float on the left of its limit, and whether the condition holds there.

    A box's ends are floats, so it reaches below a limit just if it reaches the float before that.
    """
    op, compared, _ = nodes[condition]
    if op not in ("lt", "le"):
        return None
    holds_left = nodes[compared[1]][0] == "constant"
    tested, edge = compared[:2] if holds_left else compared[1::-1]
    while nodes[tested][0] == "restrict":
        tested = nodes[tested][1][0]
    kind, _, limit = nodes[edge]
    if tested >= n or kind != "constant" or not math.isfinite(limit):
        return None
    is_left = holds_left == (op == "le")  # the limit itself
    return tested, limit if is_left else rounding.past(limit, -math.inf), holds_left


def _terms(nodes: Sequence[Node], total: int) -> list[int]:
    terms, pending = [], [total]
    while pending:
        if nodes[node := pending.pop()][0] == "add":
            pending += nodes[node][1]
        else:
            terms.append(node)
    return terms


def _inputs(roots: list[int], variable: np.ndarray, children: np.ndarray, n: int) -> np.ndarray:
    tested, node = np.zeros(n, bool), np.array(roots)
    while len(node := node[variable[node] >= 0]):
        tested[variable[node]] = True
        node = np.unique(children[:, node])
    return tested


def _rest(program: Program, lookups: list[int], signed: set[int]) -> Program:
    n, g = program.n, Builder(program.n + len(lookups))
    columns = enumerate([*range(n), *lookups])
    given = {node: g.signed(j) if node in signed else j for j, node in columns}
    rows = g.program(g.copy(program.nodes, program.outputs, given))
    return branches.rejoined(rows, (1 << g.n) - (1 << n))
