"""Where to stop following a loop whose end depends on x.

If ranges show that every point has left it, nothing is assumed. Otherwise the loop is followed
until all the samples have left it, and some passes more, and the result says so. Values that no
longer change from pass to pass are then taken from the last pass alone, which keeps them smooth.
After many passes, they are taken from the loop's fixed point instead.
"""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pbbjax.frontends.arrays.arithmetic import is_number
from pbbjax.frontends.arrays.cells import is_cells
from pbbjax.frontends.arrays.conversion import nodes_of
from pbbjax.frontends.paths import UNREACHED, Ended, Level
from pbbjax.frontends.refusals import Untraceable
from pbbjax.frontends.trace import Trace
from pbbjax.graph import switches
from pbbjax.graph.from_jax.unrolling import MAX_OPERATIONS, TooLarge

if TYPE_CHECKING:  # it brings all the rules for SciPy with it
    from pbbjax.frontends.python.limits import Limit

_PATIENCE = 2000  # passes in which no sample leaves
_MOST_PASSES = 1_000_000  # in a branch, which no point may take
_UNSEEN = 50  # passes of a loop that no sample enters
_SETTLED = 1e-3  # the relative change that later passes may make
_SLOW = 24  # passes, from which on a fixed point is easier to bound than they are
_DECAY = 1e-2  # of an error, from the first pass to its tolerance
_ENDLESS = (
    "has a loop that depends on x and does not end at some points",
    "Limit its passes, as in `for _ in range(100)`, or narrow the bounds.",
)


class Passes:
    """Of one loop, whose scope is the innermost one."""

    def __init__(self, trace: Trace, is_bounded: bool) -> None:
        self._trace, self._is_bounded = trace, is_bounded
        self._levels, self._parks = list(trace.paths.levels), trace.paths.parks
        self._before = [len(level.parked) for level in self._levels]
        self._entry = trace.paths.conditions()
        self._passes = self._needed = self._running = 0
        self._latest = self._before
        self._marks: list[int] = []  # the number of nodes after each pass

    def another(self) -> None:
        """After each pass. It ends the path if the loop is followed no further."""
        trace, self._passes = self._trace, self._passes + 1
        self._marks.append(len(trace.g.nodes))
        if len(trace.g.nodes) > MAX_OPERATIONS:
            raise TooLarge(
                f"One evaluation takes more than {MAX_OPERATIONS:,} operations on single numbers "
                f"that depend on x, by {trace.place()}. Use fewer steps, or method='nsga2'."
            )
        if self._entry and not self._is_bounded and self._passes > _MOST_PASSES:
            raise Untraceable(*_ENDLESS)
        if trace.paths.parks == self._parks or (place := self._exit()) is None:
            return
        scope, first = self._levels[place], self._before[place]
        if self._is_bounded and not self._converges(scope, first):
            return
        running = int(trace.reached.sum())
        if running != self._running or self._passes == 1:
            self._needed, self._running = self._passes, running
        entered = self._holds(self._entry)
        if running and self._passes < self._needed + _PATIENCE:
            return
        if running > entered.sum() / 2:
            raise Untraceable(*_ENDLESS)
        spare = max(2, self._needed // 4) if self._converges(scope, first) else self._needed + 8
        if self._passes >= self._needed + (spare if entered.any() else _UNSEEN):
            raise self._stopped(place, entered)

    def _exit(self) -> int | None:
        """The scope for which a path has left in this pass, other than with an error."""
        counts = [len(level.parked) for level in self._levels]
        grown = [i for i, count in enumerate(counts) if count > self._latest[i]]
        self._latest, self._parks = counts, self._trace.paths.parks
        return next((i for i in reversed(grown) if self._levels[i].catches is None), None)

    def _holds(self, conditions: tuple[int, ...]) -> np.ndarray:
        samples = self._trace.samples
        return np.all([samples(x) > 0 for x in (self._trace.g.one, *conditions)], axis=0)

    def _converges(self, scope: Level, first: int) -> bool:
        """Whether it ends when an error that was large has fallen below a tolerance."""
        guards = scope.parked[first].guard, scope.parked[-1].guard
        at_first, at_last = (self._below(guard[-1]) if guard else None for guard in guards)
        if at_first is None or at_last is None:
            return False
        if self._is_bounded and self._trace.ranges(at_last[0]).low < 0:  # that is no error
            return False
        entered, samples = self._holds(self._entry), self._trace.samples
        error, tolerance = samples(at_first[0])[entered], samples(at_last[1])[entered]
        decays = (tolerance > 0) & (tolerance <= _DECAY * error)
        return bool(2 * decays.sum() >= len(decays))

    def _below(self, condition: int) -> Any:
        """The lesser and the greater side of a comparison that holds, or None."""
        op, operands, _ = self._trace.g.nodes[condition]
        if op == "not":
            sides = self._below(operands[0])
            return sides and sides[::-1]
        if op in ("and", "or"):
            return self._below(operands[-1])
        return operands if op in ("lt", "le") else None

    def _stopped(self, place: int, entered: np.ndarray) -> Ended:
        """What is still running takes the last exit."""
        trace, scope, first = self._trace, self._levels[place], self._before[place]
        exits = [self._holds(path.guard) & entered for path in scope.parked[first:]]
        taken = np.argmax(exits, axis=0)
        exits = [mask & (taken == i) for i, mask in enumerate(exits)]
        outside = self._levels[place + 1 : -1]
        guard = tuple(level.condition for level in outside if level.condition is not None)
        is_slow = self._needed >= _SLOW and self._converges(scope, first)
        trace.paths.park(scope, scope.parked.pop()._replace(guard=guard))
        sentence = (
            f"the loop is taken to end within {self._passes} passes; at sample points it took at "
            f"most {self._needed}. Values that have settled by then are those of the last pass."
        )
        trace.assume(sentence)
        limit = None
        if is_slow and switches.applies("loop_limits"):
            from pbbjax.frontends.python.limits import Limit

            limit = Limit(trace, self._marks, f"At {trace.place()}, {sentence}")
        scope.smoothing.append(partial(_smoothed, trace, scope, limit, first, exits))
        return Ended()


def _smoothed(
    trace: Trace,
    scope: Level,
    limit: "Limit | None",
    first: int,
    exits: list[np.ndarray],
    values: list[Any],
) -> list[Any]:
    """`values` has one for each parked path. Those from `first` on left at the samples `exits`."""
    stop = first + len(exits)
    own, last = values[first:stop], values[stop - 1]
    inner = partial(_smoothed, trace, scope, limit, 0, exits)
    if _are_fresh_lists(scope, own):
        items = [inner(list(column)) for column in zip(*own, strict=True)]
        if any(x is not column[-1] for column in items for x in column):
            return values
        trace.paths.touch(last)  # it stays the object that other names may refer to
        last[:] = [column[-1] for column in items]
        return [*values[:first], *[last] * len(own), *values[stop:]]
    if type(last) is tuple and all(type(x) is tuple and len(x) == len(last) for x in own):
        columns = (inner(list(column)) for column in zip(*own, strict=True))
        return [*values[:first], *(zip(*columns, strict=True) if last else own), *values[stop:]]
    if not is_cells(last) or last.dtype != float or last.mask is not None:
        return values
    nodes = np.ravel(last.every).tolist()
    if not (change := _change(trace, own, exits, nodes)) <= _SETTLED:
        return values
    roots = limit(nodes) if limit else None
    if limit and roots and (miss := _change(trace, own, exits, roots)) <= _SETTLED:
        last, change = _holding(last, roots), miss
        limit.assume()
    trace.slack = max(trace.slack, change, 1e-9)
    return [*values[:first], *[last] * len(own), *values[stop:]]


def _are_fresh_lists(scope: Level, own: list[Any]) -> bool:
    """Whether each pass has made its own, of one length, and has not changed it since."""
    if not all(type(x) is list and len(x) == len(own[0]) for x in own):
        return False
    changed = {key for path in scope.parked for key in path.changes}
    return len(set(map(id, own)) - changed) == len(own)


def _change(trace: Trace, own: list[Any], exits: list[np.ndarray], nodes: list[int]) -> float:
    """How far the values at the exits are from `nodes`, relatively. NaN if they are unlike."""
    final, change = np.array([trace.samples(x) for x in nodes]), 0.0
    for value, mask in zip(own, exits, strict=True):
        if value is UNREACHED or not mask.any():
            continue
        if not (is_cells(value) or is_number(value) or type(value) is np.ndarray):
            return np.nan
        if (taken := nodes_of(trace, value)).shape != np.shape(own[-1].every):
            return np.nan
        found = np.array([trace.samples(x)[mask] for x in taken.ravel().tolist()])
        errors = abs(found - final[:, mask]) / abs(found).max(axis=0, initial=1e-300)
        change = np.max(errors[np.isfinite(found)], initial=change)
    return float(change)


def _holding(cells: Any, nodes: list[int]) -> Any:
    if cells.is_scalar:
        return cells.number(cells.trace, nodes[0], cells.types)
    return cells.holding(np.array(nodes, np.int64).reshape(np.shape(cells.every)))
