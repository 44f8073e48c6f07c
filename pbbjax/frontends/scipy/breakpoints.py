"""Where a callback switches with time alone. Steps and panels that end there keep their order."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pbbjax.frontends.samples import evaluator
from pbbjax.frontends.scipy.callbacks import Callback
from pbbjax.frontends.scipy.shares import at_share, share_of
from pbbjax.frontends.trace import Trace
from pbbjax.graph.builder import Builder
from pbbjax.operations import COMPARISONS, STAIRCASES

_GRID, _SCANNED, _HALVINGS = 1024, 8, 42  # times, samples, and of a cell of that grid
_MOST, _MOST_UNSORTED = 2000, 12  # breakpoints
_MOST_MARKS = 20
_SAME = 1e-9  # of the span


@dataclass(frozen=True)
class Stretches:
    """A callback whose first argument is the time, and the ends of stretches that span its range.

    Some of its `switches` are constant within each stretch. The others are left as they are.
    """

    callback: Callback
    ends: list[int]
    switches: tuple[int, ...]

    @cached_property
    def _switches(self) -> Callback:
        return replace(self.callback, arguments=self.callback.arguments[:1], outputs=self.switches)

    def __call__(self, middle: int, *arguments: int) -> list[int]:
        """The callback, with the switches as they stand in the `middle` of a stretch."""
        states = self._switches(middle) if self.switches else []
        return self.callback(*arguments, given=dict(zip(self.switches, states, strict=True)))


def stretches(
    trace: Trace,
    callback: Callback,
    start: int,
    stop: int,
    given: Sequence[int] = (),
    wanted: Sequence[int] = (),
) -> Stretches:
    """`given` are further times at which to break. If breakpoints move with x, some of the `wanted`
    times end stretches too, so that each of those can lie in only a few steps."""
    g, time, reached = trace.g, callback.arguments[0], trace.reached
    timed = callback.depending_on([time]) - callback.depending_on(callback.arguments[1:])
    forwards = (trace.samples(stop) >= trace.samples(start))[reached].all()
    if not (forwards and reached.any()):
        return Stretches(callback, [start, stop], ())
    times, switches, others = list(given), list[int](), list[int]()
    for i in sorted(timed):
        op, operands, param = g.nodes[i]
        fixed = [x for x in operands if x not in timed]
        if op in ("lt", "le", "min", "max") and time in operands and fixed:
            times += fixed
            switches += [i] * (op in COMPARISONS)
        elif op == "broken_line" and operands[0] == time:
            times += map(g.constant, param[0])
        elif op in COMPARISONS or op in STAIRCASES:
            others.append(i)
    scanned = replace(callback, arguments=(time,), outputs=tuple(others))
    if others and (shares := _switching_shares(trace, scanned, start, stop)) is not None:
        times += (at_share(g, share, start, stop) for share in shares)
        switches += others
    if (ends := _sorted(trace, times, start, stop)) is None:
        return Stretches(callback, [start, stop], ())
    marks = _marks(g, wanted, start, stop)
    if len(marks) > 2 and any(share_of(g, end, start, stop) is None for end in ends):
        cells = (_sorted(trace, times, *cell) or cell for cell in itertools.pairwise(marks))
        ends = [start, *(end for cell in cells for end in cell[1:])]
    return _without_claims(callback, ends, switches, timed)


def _marks(g: Builder, wanted: Sequence[int], start: int, stop: int) -> list[int]:
    """The span's ends, and some of the times that lie at fixed shares of it."""
    shares = {share_of(g, time, start, stop): time for time in wanted}
    inner = sorted(share for share in shares if share is not None and 0 < share < 1)
    every = len(inner) // _MOST_MARKS + 1
    return [start, *(shares[share] for share in inner[every - 1 :: every]), stop]


def _switching_shares(
    trace: Trace, switches: Callback, start: int, stop: int
) -> list[float] | None:
    """The shares of the span at which some switch changes, if those do not depend on x."""
    program, parameters = switches.closed
    some = np.flatnonzero(trace.reached)[:_SCANNED]
    first, last, *given = (trace.samples(x)[some, None] for x in (start, stop, *parameters))
    evaluate = evaluator(program)

    def states(shares: np.ndarray) -> np.ndarray:
        inputs = np.array(np.broadcast_arrays(first + shares * (last - first), *given))
        return evaluate(inputs.reshape(len(inputs), -1)).reshape(program.rows, len(some), -1)

    grid = (np.arange(_GRID) + 2**-0.5) / _GRID
    found = states(grid)
    changes = (found[..., 1:] != found[..., :-1]).any(axis=0)
    cells = np.flatnonzero(changes[0])
    if (changes != changes[0]).any() or len(cells) > _GRID // 4:
        return None
    if not len(cells):
        return []
    low, high = (np.tile(grid[cells + shift], (len(some), 1)) for shift in (0, 1))
    for _ in range(_HALVINGS):
        middle = 0.5 * (low + high)
        same = (states(middle) == found[..., cells]).all(axis=0)
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    is_single = (states(high) == found[..., cells + 1]).all()
    return high[0].tolist() if is_single and np.ptp(high, axis=0).max() < _SAME else None


def _sorted(trace: Trace, times: list[int], start: int, stop: int) -> list[int] | None:
    """`start`, the times in rising order and within the span, and `stop`."""
    g, reached = trace.g, trace.reached
    first, last = trace.ranges(start), trace.ranges(stop)
    ranges = {x: trace.ranges(x) for x in times if x not in (start, stop)}
    times = [x for x, r in ranges.items() if r.high > first.low and r.low < last.high]
    times.sort(key=lambda x: np.nanmean(trace.samples(x)[reached]))
    values = np.array([trace.samples(x)[reached] for x in times]).reshape(len(times), reached.sum())
    in_order = (np.diff(values, axis=0) >= 0).all()
    if len(times) > (_MOST if in_order else _MOST_UNSORTED):
        return None
    for last_place in reversed(range(len(times)) if not in_order else ()):
        for i in range(last_place):
            times[i : i + 2] = (g.make(op, *times[i : i + 2]) for op in ("min", "max"))

    def clipped(time: int) -> int:
        if (share := share_of(g, time, start, stop)) is not None:
            return at_share(g, min(max(share, 0), 1), start, stop)
        time = time if trace.ranges(time).low >= first.high else g.make("max", time, start)
        return time if trace.ranges(time).high <= last.low else g.make("min", time, stop)

    ends = [x for x, _ in itertools.groupby([start, *map(clipped, times), stop])]
    return ends if len(ends) > 1 else [start, stop]


def _without_claims(
    callback: Callback, ends: list[int], switches: list[int], timed: set[int]
) -> Stretches:
    """A branch may now be taken a little beyond its condition, so that tells nothing of it."""
    g, made = callback.g, dict[int, int]()
    for i in callback.inner if switches else ():
        op, operands, param = g.nodes[i]
        if i in callback.arguments:
            continue
        if op == "restrict" and i in timed:
            made[i] = made.get(operands[0], operands[0])
        else:
            op = "select" if op == "join" else op
            made[i] = g.make(op, *(made.get(x, x) for x in operands), param=param)
    outputs = tuple(made.get(x, x) for x in callback.outputs)
    return Stretches(replace(callback, outputs=outputs), ends, tuple(made[x] for x in switches))
