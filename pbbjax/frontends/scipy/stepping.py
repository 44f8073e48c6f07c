"""Fixed steps of the classical Runge-Kutta method in place of an adaptive solver's."""

import itertools
import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pbbjax.frontends.samples import evaluator
from pbbjax.frontends.scipy import accuracy
from pbbjax.frontends.scipy.breakpoints import Stretches
from pbbjax.frontends.scipy.callbacks import Callback, placeholder
from pbbjax.frontends.scipy.shares import at_share, share_of
from pbbjax.frontends.trace import Trace
from pbbjax.graph.builder import Builder

_WANTED, _CHEAP = 3e-5, 10_000  # the error, up to so many nodes; it may rise with a larger graph
_ON_THE_WAY = 10  # times that, if only the last state is sure to be used
_FADED = 0.01
_MARGIN = 1.25  # for designs that are stiffer than any sample
_LEAST_STEPS, _MOST_STEPS = 4, 2000
_ASKED, _MOST_CALLS = 3, 1500  # samples that an implicit solver is tried on, and its calls for each
_NO_TIME = 1e-9  # of a step
_SHORTEST = 1e-300  # a step may have no length


class Step(NamedTuple):
    middle: int  # of its stretch
    start: int
    stop: int
    length: int


class Trajectory:
    """The states at the ends of the steps, and cubics between them.

    Attributes:
        error: Its estimate at the samples, as a share of how much each component varies.
    """

    def __init__(self, trace: Trace, rates: Stretches, first: Sequence[int], dense: bool) -> None:
        """With `dense`, values between the steps have to be accurate too."""
        self._trace, self._g, self._rates = trace, trace.g, rates
        self._counts, self.error = _Trial(trace, rates, first, dense).chosen()
        self.steps = [
            step
            for ends, count in zip(itertools.pairwise(rates.ends), self._counts, strict=True)
            for step in _steps(trace.g, *ends, count)
        ]
        self.states = [list(first)]
        for step in self.steps:
            self.states.append(_advanced(trace.g, rates, step, self.states[-1]))

    @property
    def times(self) -> list[int]:
        return [self._rates.ends[0], *(step.stop for step in self.steps)]

    def at(self, time: int) -> list[int]:
        if (place := self._place(time)) is None:
            return self._anywhere(time)
        if abs(place - round(place)) < _NO_TIME:
            return self.states[round(place)]
        k, weights = int(place), list(map(self._g.constant, _weights(place % 1)))
        return list(map(self._g.add, self.states[k], self._changes(k, weights)))

    def doubt(self, time: int) -> int:
        """The number of steps that a time may lie in, or 0 if it keeps its place among them."""
        return len(self._candidates(time)) if self._place(time) is None else 0

    def _candidates(self, time: int) -> range:
        """The steps between the nearest ends that lie at fixed shares of the span, if it does."""
        ends, first = self._rates.ends, 0
        if (own := share_of(self._g, time, ends[0], ends[-1])) is not None:
            for end, place in zip(ends[1:], itertools.accumulate(self._counts), strict=True):
                if (share := share_of(self._g, end, ends[0], ends[-1])) is not None:
                    if own <= share:
                        return range(first, place)
                    first = place
        return range(first, len(self.steps))

    def _place(self, time: int) -> float | None:
        """In steps from the start."""
        ends = self._rates.ends
        if time in (ends[0], ends[-1]):
            return 0 if time == ends[0] else len(self.steps)
        befores = itertools.accumulate(self._counts, initial=0)
        for stretch, count, before in zip(
            itertools.pairwise(ends), self._counts, befores, strict=False
        ):
            share = share_of(self._g, time, *stretch)
            if share is not None and 0 <= share <= 1:
                return before + share * count
        return None

    def cubic(self, k: int) -> list[list[int]]:
        """For each component, the three terms of step k that `hermite_weights` multiply."""
        g, step, (before, after) = self._g, self.steps[k], self.states[k : k + 2]
        first, last = (
            self._rates(step.middle, time, *state)
            for time, state in ((step.start, before), (step.stop, after))
        )
        return [
            [g.sub(b, a), g.mul(step.length, p), g.mul(step.length, q)]
            for a, b, p, q in zip(before, after, first, last, strict=True)
        ]

    def _changes(self, k: int, weights: Sequence[int]) -> list[int]:
        return [self._g.total(map(self._g.mul, weights, terms)) for terms in self.cubic(k)]

    def _anywhere(self, time: int) -> list[int]:
        """Each step adds as much of its change as has happened by then."""
        g, trace, changes = self._g, self._trace, []
        span = trace.samples(self._rates.ends[-1]) - trace.samples(self._rates.ends[0])
        way = g.constant(-1 if np.nansum(span) < 0 else 1)
        for k in (steps := self._candidates(time)):
            step = self.steps[k]
            length = g.make("max", g.mul(way, step.length), g.constant(_SHORTEST))
            share = g.div(g.mul(way, g.sub(time, step.start)), length)
            share = g.make("min", g.make("max", share, g.zero), g.one)
            changes.append(self._changes(k, hermite_weights(g, share)))
        return [g.total(terms) for terms in zip(self.states[steps.start], *changes, strict=True)]


def _weights(s: float) -> tuple[float, float, float]:
    """Of the change over a step, and of its first and last tangent, at a share of it."""
    return s * s * (3 - 2 * s), s * (1 - s) ** 2, s * s * (s - 1)


def hermite_weights(g: Builder, s: int) -> list[int]:
    """`_weights`, as nodes."""
    square, rest = g.make("square", s), g.sub(s, g.one)
    rising = g.mul(square, g.sub(g.constant(3), g.mul(g.constant(2), s)))
    return [rising, g.mul(s, g.make("square", rest)), g.mul(square, rest)]


def _steps(g: Builder, start: int, stop: int, count: int) -> list[Step]:
    middle, length = at_share(g, 0.5, start, stop), _scaled(g, 1 / count, g.sub(stop, start))
    times = [at_share(g, k / count, start, stop) for k in range(count + 1)]
    return [Step(middle, *ends, length) for ends in itertools.pairwise(times)]


def _scaled(g: Builder, factor: float, x: int) -> int:
    number = g.numbers[x]
    return g.mul(g.constant(factor), x) if number is None else g.constant(factor * number)


def _advanced(g: Builder, rates: Stretches, step: Step, y: Sequence[int]) -> list[int]:
    def moved(share: float, slopes: Sequence[int]) -> list[int]:
        length = _scaled(g, share, step.length)
        return [g.add(x, g.mul(length, slope)) for x, slope in zip(y, slopes, strict=True)]

    halfway = at_share(g, 0.5, step.start, step.stop)
    first = rates(step.middle, step.start, *y)
    second = rates(step.middle, halfway, *moved(0.5, first))
    third = rates(step.middle, halfway, *moved(0.5, second))
    last = rates(step.middle, step.stop, *moved(1, third))
    sums = [
        g.add(g.add(a, d), g.mul(g.constant(2), g.add(b, c)))
        for a, b, c, d in zip(first, second, third, last, strict=True)
    ]
    return moved(1 / 6, sums)


class _Trial:
    """The same steps in plain floats, at the samples, to see how many it takes."""

    def __init__(self, trace: Trace, rates: Stretches, first: Sequence[int], dense: bool) -> None:
        g, self._trace, self._dense = trace.g, trace, dense
        arguments = tuple(placeholder(trace, g.zero) for _ in range(4 + len(first)))
        step, y = Step(*arguments[:4]), arguments[4:]
        after = _advanced(g, rates, step, y)
        tangents = [*rates(step.middle, step.start, *y), *rates(step.middle, step.stop, *after)]
        program, parameters = Callback(g, arguments, (*after, *tangents)).closed
        self._advance = evaluator(program)
        self._size = max(1, len(Callback(g, arguments, tuple(after)).inner))
        self._most = max(1, min(accuracy.MOST_NODES // self._size, _MOST_STEPS))
        given = np.array([trace.samples(x) for x in (*rates.ends, *first, *parameters)])
        self._parts = len(rates.ends), len(rates.ends) + len(first)
        usable = np.isfinite(given[: self._parts[1]]).all(axis=0)
        reached = usable & trace.reached
        self._given = given[:, reached if reached.sum() > 8 else usable]

    def chosen(self) -> tuple[list[int], float]:
        """The steps in each stretch, and their error."""
        most = self._most / _MARGIN
        total, has_probed = float(_LEAST_STEPS), False
        while True:
            counts = self._counts(total)
            error = self._error(counts)
            if error == np.inf and total >= min(64, most) and not has_probed:
                self._drop_unsolvable(2 * most)
                error, has_probed = self._error(counts), True
            allowed = _WANTED * max(1, sum(counts) * self._size / _CHEAP) ** 1.3
            if error <= allowed or (total >= most and error <= accuracy.MOST_ERROR):
                return self._counts(total * _MARGIN), error
            if total >= most:
                raise self._refusal()
            total = min(total * min(max((error / allowed) ** 0.25, 1.2), 2), most)

    def _drop_unsolvable(self, total: float) -> None:
        """The samples whose solution blows up or leaves its domain. So would a stiff one's in
        explicit steps, which is why an implicit solver has to fail too."""
        lost = ~np.isfinite(self._run(self._counts(total))[0][-1]).all(axis=0)
        if lost.all() or any(map(self._has_solution, self._given.T[lost][:_ASKED])):
            raise self._refusal()
        self._given = self._given[:, ~lost]

    def _has_solution(self, sample: np.ndarray) -> bool:
        (ends, y, parameters), calls = np.split(sample, self._parts), itertools.count()

        def rates(time: float, y: np.ndarray) -> np.ndarray:
            if next(calls) > _MOST_CALLS:
                raise ValueError
            inputs = np.r_[time, time, time, 0, y, parameters][:, None]
            return self._advance(inputs)[len(y) : 2 * len(y), 0]

        try:
            solve = sys.modules["scipy.integrate"].solve_ivp
            return bool(solve(rates, ends[[0, -1]], y, method="BDF").success)
        except ValueError:
            return False

    def _refusal(self) -> BaseException:
        return self._trace.refuse(
            f"integrates equations that {self._most:,} explicit steps do not follow for every "
            "design: they are stiff, rough or long",
            "Put their fast parts at equilibrium, smooth their switches, or narrow the bounds.",
        )

    def _counts(self, total: float) -> list[int]:
        lengths = abs(np.diff(self._given[: self._parts[0]], axis=0))
        shares = (lengths / (lengths.sum(axis=0) + _SHORTEST)).max(axis=1, initial=0)
        return [max(1, math.ceil(total * share - 1e-9)) for share in shares.tolist()]

    def _error(self, counts: list[int]) -> float:
        states, middles = self._run(counts)
        better = self._run([2 * count for count in counts])[0]
        with np.errstate(all="ignore"):
            if self._dense:
                return accuracy.error(np.r_[states, middles], np.r_[better[::2], better[1::2]])
            on_the_way = accuracy.error(states, better[::2]) / _ON_THE_WAY
            # A component that has died away by the end is measured against what it was.
            earlier = _FADED * better
            at_the_end = accuracy.error(np.r_[states[-1:], earlier], np.r_[better[-1:], earlier])
            return max(on_the_way, at_the_end)

    def _run(self, counts: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """The states `(times, components, samples)`, and the cubics' values halfway between."""
        ends, y, parameters = np.split(self._given, self._parts)
        states, middles = [y], []
        for (start, stop), count in zip(itertools.pairwise(ends), counts, strict=True):
            middle, length = 0.5 * (start + stop), (stop - start) / count
            for k in range(count):
                step = np.array([middle, start + k * length, start + (k + 1) * length, length])
                y, first, last = np.split(self._advance(np.r_[step, y, parameters]), 3)
                with np.errstate(all="ignore"):
                    middles.append(0.5 * (states[-1] + y) + length * (first - last) / 8)
                states.append(y)
        return np.array(states), np.array(middles)
