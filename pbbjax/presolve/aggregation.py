"""Finds groups of variables that act on all rows through one number, their *aggregate*.

With a variable for each aggregate in place of its group, the *aggregated* program has few
variables, and takes all the values that the first does.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from pbbjax.graph import branches
from pbbjax.graph.builder import Builder
from pbbjax.graph.nodes import Node, Program, members, supports

_MOST_NODES = 20_000
_LEAST_SAVED, _MOST_LEFT = 3, 8  # variables
_MOST_BITS = 400  # of a term's weight


class Part(NamedTuple):
    """Terms of an aggregate that share hidden variables with no other."""

    aggregate: int
    hidden: list[int]
    linked: list[int]  # the kept variables that it depends on too


class Aggregation(NamedTuple):
    aggregated: Program  # of the kept variables, and then of the aggregates
    kept: list[int]
    parts: list[Part]  # in the order of their aggregates, each of which is the sum of its parts
    values: Program  # of the parts, in the variables of the first program
    separable: list[int]  # those hidden variables of larger parts that have terms of their own
    own_terms: Program  # the sums of those terms, whose extremes are good guesses for the parts'


def find(program: Program, hideable: Sequence[bool]) -> Aggregation | None:
    """None, unless the aggregated model is both small and much smaller."""
    nodes, n = program.nodes, program.n
    if len(nodes) > _MOST_NODES:
        return None
    groups = [group for group in _groups(program, hideable) if group.bit_count() > 1]
    kept = members((1 << n) - 1 - sum(groups))
    size = len(kept) + len(groups)
    if size > min(n - _LEAST_SAVED, _MOST_LEFT):
        return None

    g, masks = Builder.extending(program), supports(nodes)
    aggregated, given = Builder(size), {j: i for i, j in enumerate(kept)}
    parts, values, pending, own = [], [], [], dict[int, list[int]]()
    for aggregate, group in enumerate(groups):
        dominator = _dominator(nodes, masks, group)
        is_number = nodes[dominator][0] != "bundle" and not _is_condition(nodes, dominator)
        if not is_number or (terms := _terms(nodes, masks, dominator, group)) is None:
            return None
        weighted = {x: g.mul(g.rational(weight), x) for x, weight in terms.items()}
        rest = g.total(weighted[x] for x in terms if not masks[x] & group)
        pending.append((dominator, rest, aggregated.signed(len(kept) + aggregate)))
        for mask, some in _connected({x: masks[x] for x in terms if masks[x] & group}, group):
            parts.append(Part(aggregate, members(mask & group), members(mask & ~group)))
            values.append(g.total(weighted[x] for x in some))
            for x in some:
                if (masks[x] & group).bit_count() == 1 < (mask & group).bit_count():
                    own.setdefault(members(masks[x] & group)[0], []).append(weighted[x])
    if any(set(part.linked) - set(kept) for part in parts):
        return None
    for dominator, rest, variable in sorted(pending):
        given[dominator] = aggregated.add(aggregated.copy(g.nodes, [rest], given)[0], variable)
    rows = aggregated.program(aggregated.copy(nodes, program.outputs, given))
    rows = branches.rejoined(rows, (1 << size) - (1 << len(kept)))
    sums = branches.out_of_branch(g.program(values), sum(groups))
    own_terms = g.program([g.total(terms) for terms in own.values()])
    return Aggregation(rows, kept, parts, sums, list(own), own_terms)


def _groups(program: Program, hideable: Sequence[bool]) -> list[int]:
    """As bits: the variables whose every path to a row has the same last node in common."""
    nodes, apart = program.nodes, -1
    last = dict.fromkeys(program.outputs, apart)
    for i in reversed(range(program.n, len(nodes))):
        through = i if last[i] == apart else last[i]
        for x in nodes[i][1]:
            last[x] = through if last.get(x, through) == through else apart
    groups: dict[int, int] = {}
    for j in range(program.n):
        if hideable[j] and last.get(j, apart) != apart:
            groups[last[j]] = groups.get(last[j], 0) | 1 << j
    return list(groups.values())


def _dominator(nodes: Sequence[Node], masks: Sequence[int], group: int) -> int:
    """The first node that every path from the group to a row passes through."""
    reached = [i for i, mask in enumerate(masks) if mask & group]
    last_use = {x: i for i in reached for x in nodes[i][1]}
    horizon = 0
    for i in reached:
        if horizon <= i and masks[i] & group == group:
            break
        horizon = max(horizon, last_use[i])
    return i


def _is_condition(nodes: Sequence[Node], dominator: int) -> bool:
    """Whether it is used as one, and so must not take the values between 0 and 1."""
    places = {"select": 1, "join": 1, "and": 2, "or": 2, "not": 1}
    return any(dominator in operands[: places.get(op, 0)] for op, operands, _ in nodes)


def _terms(
    nodes: Sequence[Node], masks: Sequence[int], dominator: int, group: int
) -> dict[int, Fraction] | None:
    """The weights of some nodes whose sum is the dominator. Terms that meet again stay together."""
    weights, terms = {dominator: Fraction(1)}, {}
    for i in reversed(range(dominator + 1)):
        if i not in weights:
            continue
        weight, shares = weights.pop(i), _shares(nodes, i) if masks[i] & group else []
        if not weight or max(map(abs, weight.as_integer_ratio())).bit_length() > _MOST_BITS:
            return None  # a term that cancels may still be undefined
        if not shares:
            terms[i] = weight
        for x, share in shares:
            weights[x] = weights.get(x, 0) + weight * share
    return terms


def _shares(nodes: Sequence[Node], node: int) -> list[tuple[int, Fraction]]:
    """The operands of a linear operation, with their factors."""
    op, operands, _ = nodes[node]
    if op in ("add", "sub", "neg"):
        signs = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}[op]
        return list(zip(operands, map(Fraction, signs), strict=True))
    for x, other in (operands, operands[::-1])[: 2 - (op == "div")] if op in ("mul", "div") else ():
        kind, _, number = nodes[other]
        if kind == "constant" and 0 < abs(number) < math.inf:
            return [(x, Fraction(number) ** (1 if op == "mul" else -1))]
    return []


def _connected(masks: dict[int, int], group: int) -> list[tuple[int, list[int]]]:
    """The variables and the nodes of each set that shares none of `group` with another."""
    found: list[tuple[int, list[int]]] = []
    for node, mask in masks.items():
        some, others = [node], []
        for known in found:
            if known[0] & masks[node] & group:
                mask, some = mask | known[0], known[1] + some
            else:
                others.append(known)
        found = [*others, (mask, some)]
    return found
