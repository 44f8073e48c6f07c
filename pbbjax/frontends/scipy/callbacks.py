"""A function that the user hands to a solver. It is read once, on placeholders, and then copied."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from pbbjax.frontends.trace import Trace
from pbbjax.graph import branches, exact
from pbbjax.graph.builder import Builder
from pbbjax.graph.domains import spell_out
from pbbjax.graph.nodes import Program, names
from pbbjax.operations import COMPARISONS, CONDITIONS

_FORGIVING = COMPARISONS | names("select join pow is_nan whole")  # of an undefined operand
_TELLING_ZEROS_APART = names("atan2 div_through_pole")


def placeholder(trace: Trace, like: int) -> int:
    """A new number of which nothing is known. It has the samples of a node."""
    g = trace.g
    node = g.make("placeholder", g.constant(-np.inf), g.constant(np.inf), param=len(g.nodes))
    trace.samples[node] = trace.samples(like)
    return node


def placeholder_between(trace: Trace, a: int, b: int) -> int:
    node, first = trace.g.make("placeholder", a, b, param=len(trace.g.nodes)), trace.samples(a)
    share = np.random.default_rng(0).random(len(first))
    trace.samples[node] = first + share * (trace.samples(b) - first)
    return node


def _remade(g: Builder, op: str, operands: list[int], param: Any) -> int:
    """A table at a fixed place is looked up now, and not at each evaluation."""
    if op in ("broken_line", "spline") and math.isfinite(
        place := g.numbers[operands[0]] or math.inf
    ):
        value = exact.apply(op, param, [Fraction(place)])
        if value is not None:
            return g.constant(float(value)) if float(value) == value else g.near(float(value))
    return g.make(op, *operands, param=param)


@dataclass(frozen=True)
class Callback:
    """The `outputs` are NaN where the function raises an error."""

    g: Builder
    arguments: tuple[int, ...]  # placeholders
    outputs: tuple[int, ...]

    def __call__(self, *arguments: int, given: Mapping[int, int] | None = None) -> list[int]:
        """The outputs for other arguments. `given` takes the place of some inner nodes."""
        g, made = self.g, {**dict(zip(self.arguments, arguments, strict=True)), **(given or {})}
        for i in self.inner:
            if i not in made:
                op, operands, param = g.nodes[i]
                made[i] = _remade(g, op, [made.get(x, x) for x in operands], param)
        return [made.get(x, x) for x in self.outputs]

    @cached_property
    def inner(self) -> list[int]:
        """The nodes under the outputs that depend on an argument, operands first."""
        nodes, first = self.g.nodes, min(self.arguments)
        seen, pending = set(), list(self.outputs)
        while pending:
            if (i := pending.pop()) >= first and i not in seen:
                seen.add(i)
                pending += nodes[i][1] if i not in self.arguments else ()
        found = dict.fromkeys(seen.intersection(self.arguments))
        for i in sorted(seen):
            if not found.keys().isdisjoint(nodes[i][1]):
                found[i] = None
        return sorted(found)

    def depending_on(self, arguments: Sequence[int]) -> set[int]:
        """Those of the inner nodes."""
        found = set(arguments).intersection(self.inner)
        for i in self.inner:
            if i not in self.arguments and not found.isdisjoint(self.g.nodes[i][1]):
                found.add(i)
        return found

    @cached_property
    def closed(self) -> tuple[Program, list[int]]:
        """A program of the arguments and then of some parameters, and the nodes of those.

        Every parameter is defined wherever the outputs are. So a number that only some branch
        needs is handed over in two: itself or else 0, and whether it is undefined.
        """
        g, (copied, outer, required) = self.g, self._cut()
        optional = [x for x in outer if g.fallible[x] and x not in required]
        missing = [g.make("is_nan", x) for x in optional]
        safe = {x: g.make("select", m, x, g.zero) for x, m in zip(optional, missing, strict=True)}
        parameters = [*(safe.get(x, x) for x in outer), *missing]

        def program(signed_zeros: bool) -> Program:
            own = Builder(len(self.arguments) + len(parameters))
            made = {x: j for j, x in enumerate([*self.arguments, *outer])}
            if signed_zeros:
                made |= {x: own.signed(made[x]) for x in outer}
            for flag, x in enumerate(optional, len(made)):
                undefined = own.make("lt", own.constant(0.5), flag)
                made[x] = own.make("select", undefined, made[x], own.constant(np.nan))
            # By value, so that a second reading gives the same program, and so the same root.
            constants = (i for i in copied if g.nodes[i][0] == "constant")
            for i in sorted(constants, key=lambda i: repr(g.numbers[i])):
                made[i] = own.constant(g.numbers[i])
            for i in (i for i in copied if i not in made):
                op, operands, param = g.nodes[i]
                made[i] = own.make(op, *(made[x] for x in operands), param=param)
            return branches.rejoined(own.program([made[x] for x in self.outputs]), (1 << own.n) - 1)

        plain = program(signed_zeros=False)
        if any(op in _TELLING_ZEROS_APART for op, _, _ in spell_out(plain)[0].nodes):
            return program(signed_zeros=True), parameters
        return plain, parameters

    def _cut(self) -> tuple[list[int], list[int], set[int]]:
        """The nodes that go into the program, those that it takes from outside, and the nodes
        without whose value some output has none."""
        nodes, inner = self.g.nodes, set(self.inner)
        copied, outer, pending = set[int](), set[int](), list(self.outputs)
        while pending:
            if (i := pending.pop()) in copied or i in self.arguments:
                continue
            op, operands, _ = nodes[i]
            if i in inner or op in CONDITIONS or op in ("constant", "between", "bundle"):
                copied.add(i)
                pending += operands
            else:
                outer.add(i)
        required = set(self.outputs)
        for i in sorted(copied, reverse=True):
            if i in required and nodes[i][0] not in _FORGIVING:
                required.update(nodes[i][1])
        return sorted(copied), sorted(outer), required
