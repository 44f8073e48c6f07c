"""Tries to prove that a function has one root in its bracket, for every x that gets there."""

import numpy as np

from pbbjax.frontends.samples import evaluator, machine
from pbbjax.frontends.scipy.callbacks import Callback
from pbbjax.frontends.trace import Trace
from pbbjax.graph.builder import Builder
from pbbjax.graph.derivatives import slopes
from pbbjax.graph.domains import spell_out
from pbbjax.graph.nodes import Program, members, needed, supports
from pbbjax.interval import Tape, assemble

_MOST_NODES, _MOST_ROUNDS = 8000, 60
_SCANNED = 65  # points of a bracket
_MOST_WORK = 4e7  # boxes times instructions


def is_proved(trace: Trace, residual: Callback, low: int, high: int) -> bool:
    """Write `y = low + s (high - low)`, and split the box of x and s. Let the residual be defined
    on each part, and either keep clear of 0 there or rise in s. Then it only ever crosses 0
    upwards, and so at most once. Likewise if it falls. Parts that are not reached do not count.
    The unknown of a solver around this one counts as a further x, with any value in its range."""
    program, given = _along_the_bracket(trace, residual, low, high)
    if program is None or program.size > _MOST_NODES:
        return False
    n, tape = len(given), _tape(program)
    ranges = np.array([*(trace.ranges(j)[:2] for j in given), (0, 1)]).T
    lower, upper = ranges[0, :, None], ranges[1, :, None]
    whole = np.r_[trace.whole, np.zeros(n + 1 - trace.g.n, bool)]
    varying = [j for j in members(supports(program.nodes)[program.outputs[0]]) if j < n]
    if not np.isfinite(ranges[:, varying]).all():
        return False
    enclose, directions, work = machine(tape), set(), 0
    for step in range(_MOST_ROUNDS):
        (value, slope, defined, _), (top, steepest, _, reached) = enclose(lower, upper)
        unsettled = (reached > 0) & ~((defined > 0) & ((value > 0) | (top < 0)))
        rises, falls = unsettled & (slope > 0), unsettled & (steepest < 0)
        directions |= {way for way, some in ((1, rises), (-1, falls)) if some.any()}
        left = unsettled & ~rises & ~falls
        work += lower.shape[1] * len(tape.code)
        if len(directions) > 1 or not left.any() or work > _MOST_WORK:
            break
        j = varying[step // 2 % len(varying)] if step % 2 and varying else n
        lower, upper = _halved(lower[:, left], upper[:, left], j, whole[j])
    return len(directions) < 2 and not left.any()


def is_refuted(trace: Trace, residual: Callback, low: int, high: int) -> bool:
    """Whether floats show several changes of sign at some sample."""
    program, parameters = residual.closed
    start, stop, *given = (trace.samples(x)[trace.reached] for x in (low, high, *parameters))
    points = np.linspace(start, stop, _SCANNED)
    inputs = np.array(np.broadcast_arrays(points, *given)).reshape(program.n, points.size)
    if not points.size:
        return False
    signs = np.sign(evaluator(program)(inputs)).reshape(points.shape)
    changes = (signs[1:] * signs[:-1] < 0).sum(axis=0)
    return bool(((changes > 1) & (signs[0] * signs[-1] < 0)).any())


def _along_the_bracket(
    trace: Trace, residual: Callback, low: int, high: int
) -> tuple[Program | None, list[int]]:
    """Of x and s: the residual, and whether the call is made with a bracket that has a root. And
    the nodes that count as x."""
    g, nodes = trace.g, trace.g.nodes
    at_ends = (g.make("sign", residual(end)[0]) for end in (low, high))
    reached = g.all(*trace.paths.conditions(), g.make("le", g.mul(*at_ends), g.zero))
    used = needed(nodes, [*residual.outputs, low, high, reached])
    outer = [i for i in used if nodes[i][0] == "placeholder" and i not in residual.arguments]
    free = [*range(g.n), *outer]
    if len(used) > _MOST_NODES or not all(np.isfinite(trace.ranges(i)[:2]).all() for i in outer):
        return None, free
    own, given = Builder(len(free) + 1), {node: j for j, node in enumerate(free)}
    start, stop, there = own.copy(nodes, [low, high, reached], given)
    given[residual.arguments[0]] = own.add(start, own.mul(len(free), own.sub(stop, start)))
    return own.program([*own.copy(nodes, residual.outputs, given), there]), free


def _tape(program: Program) -> Tape:
    g, (row, reached) = spell_out(program)
    slope = slopes(g, [row])[0][-1]
    return assemble(g.nodes, g.n, enclosed=[row.value, slope, row.defined, reached.value])


def _halved(lower: np.ndarray, upper: np.ndarray, j: int, whole: bool) -> tuple[np.ndarray, ...]:
    middle = 0.5 * lower[j] + 0.5 * upper[j]
    wide = np.flatnonzero(lower[j] < upper[j])
    later_lower, later_upper = lower[:, wide], upper[:, wide]
    later_lower[j] = np.floor(middle[wide]) + 1 if whole else middle[wide]
    upper[j, wide] = np.floor(middle[wide]) if whole else middle[wide]
    return np.c_[lower, later_lower], np.c_[upper, later_upper]
