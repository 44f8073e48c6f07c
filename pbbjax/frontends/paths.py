"""Follows every path through a function, one after the other, and joins them again.

Each arm of a branch runs on the same objects, and is then taken back. A path that leaves early, by
`return`, `break`, `continue` or an error, is *parked* with the condition for it and with what it
has written, until the end of the *scope* that it leaves. Where paths join, each object that they
have written gets a content that chooses between theirs.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Protocol
from weakref import WeakValueDictionary

import numpy as np

from pbbjax.frontends import journal
from pbbjax.frontends.facts import Facts
from pbbjax.frontends.journal import Changes, Entry
from pbbjax.graph.builder import Builder

UNREACHED = object()  # the value on a path where none is needed
Join = Callable[[list[Any]], Any]  # from one value for each path to a value for all


class Ended(BaseException):
    """The path that was being followed has been parked, or has failed."""


class Merger(Protocol):
    def pick(self, index: int, first: int, options: Sequence[Any]) -> Any:
        """The value `options[index - first]`."""

    def contents(self, target: Any, contents: list[Any], join: Join) -> Any:
        """One content of `target` for all paths."""


class Path(NamedTuple):
    value: Any
    changes: Changes
    began: int  # it knows no object that was made between the fork and this time,
    ended: int  # or after this one
    guard: tuple[int, ...] = ()  # conditions that hold on it, given that no earlier path is taken


@dataclass(eq=False, slots=True)
class Level:
    """An arm of a branch, or a scope.

    Attributes:
        catches: For a `try`, whether it has a handler for an error.
        smoothing: Each may replace some of the parked paths' values before they are joined.
    """

    saved: Changes | None = None  # contents from before; a scope has them once a path is parked
    condition: int | None = None  # on which the path that is being followed is taken
    facts: int = 0
    parked: list[Path] = field(default_factory=list)
    catches: Callable[[BaseException], bool] | None = None
    intercepts: bool = False  # whether every path that leaves it stops here first
    smoothing: list[Callable[[list[Any]], list[Any]]] = field(default_factory=list)
    value: Any = None
    is_left: bool = False


@dataclass(frozen=True, eq=False)
class Onward:
    """The value of a path that was intercepted on its way out of `scope`."""

    scope: Level
    value: Any


class Failure(NamedTuple):
    """The function raises an error where all the `conditions` hold."""

    conditions: tuple[int, ...]
    error: BaseException
    symptom: int | None  # a node that has no value there


class Paths:
    def __init__(self, g: Builder, facts: Facts, merger: Merger) -> None:
        self._g, self._facts, self._merger = g, facts, merger
        self.levels = [Level({})]
        self.failures: list[Failure] = []
        self.parks = 0  # how often a path has been parked
        self._written: Changes = self.levels[0].saved  # type: ignore[assignment]
        self._births: dict[int, int] = {}
        self._arrays: WeakValueDictionary[int, np.ndarray] = WeakValueDictionary()
        self._holders: dict[int, Any] = {}
        self._clock = itertools.count(1)

    def touch(self, target: Any) -> None:
        """To be called before an object is written to."""
        if self._holders:
            target = self._holders.get(id(target), target)
        if id(target) not in self._written:
            self._written[id(target)] = Entry(target, journal.content(target))

    def attributes_of(self, target: Any) -> Any:
        """`vars(target)`, which holds the same values."""
        self._holders[id(vars(target))] = target
        return vars(target)

    def born(self, target: Any) -> Any:
        """Notes a new object. Whatever has its id later on is newer still."""
        self._births[id(target)] = next(self._clock)
        return target

    def met(self, array: np.ndarray, like: np.ndarray | None = None) -> None:
        """`born` for an array that may have been noted before, or is as old as `like`."""
        if self._arrays.get(id(array)) is not array:
            self._arrays[id(array)] = array
            self._births[id(array)] = next(self._clock) if like is None else self._birth(like)

    def predates(self, target: Any, new: Any) -> bool:
        """Whether `target` was there before an object that was `born`."""
        return self._births.get(id(target), 0) < self._births[id(new)]

    def forget(self, target: Any) -> None:
        """For an object that nothing will read again."""
        self._written.pop(id(target), None)

    def discard(self, target: Any, scope: Level) -> None:
        """`forget`, for the variables of a scope that is ending."""
        self.forget(target)
        for path in scope.parked:
            path.changes.pop(id(target), None)

    def conditions(self, start: int = 0) -> tuple[int, ...]:
        """On which the path is taken, given that the level `start` is reached."""
        return tuple(x.condition for x in self.levels[start + 1 :] if x.condition is not None)

    @property
    def is_conditional(self) -> bool:
        return any(level.condition is not None for level in self.levels)

    def branch(self, condition: int, yes: Callable[[], Any], no: Callable[[], Any]) -> Any:
        """The value of one arm or the other."""
        if (known := self._facts.value(condition)) is not None:
            return yes() if known else no()
        return self.cases(condition, range(1, -1, -1), lambda holds: yes() if holds else no())

    def cases(self, index: int, values: range, arm: Callable[[int], Any]) -> Any:
        """`arm(index)`, for a whole number that is among the `values`."""
        g, forked, is_flag = self._g, next(self._clock), values == range(1, -1, -1)
        paths: dict[int, Path] = {}
        for value in values:
            if value == values[-1] and not paths:  # the others' own conditions tell them apart
                self._facts.assume(index, value)
                return arm(value)
            if is_flag:
                condition = index if value else g.make("not", index)
            else:
                condition = g.make("eq", index, g.constant(value))
            level, began = self._enter(Level({}, condition)), next(self._clock)
            self._facts.assume(index, value)
            try:
                found = arm(value)
                paths[value] = Path(found, self._changes([level]), began, next(self._clock))
                learnt = self._facts.trail[level.facts :]
            except Ended:
                pass
            finally:
                self.take_back(level)
        if len(paths) == 1:
            self._facts.restore(learnt)
        first = min(paths)

        def join(options: list[Any]) -> Any:
            given = dict(zip(paths, options, strict=True))
            every = [given.get(value, UNREACHED) for value in range(first, max(paths) + 1)]
            return self._merger.pick(index, first, every)

        return self._joined(list(paths.values()), join, forked)

    def scope(self, body: Callable[[Level], Any], level: Level | None = None) -> Any:
        """The value of `body`, or the one with which it was left."""
        level = self._enter(level or Level())
        try:
            value, alive = body(level), True
        except Ended:
            value, alive = level.value, level.is_left
        except BaseException:
            self.keep(level)
            raise
        if not level.parked:
            self.keep(level)
            if not alive:
                raise Ended
            return value
        if alive:
            level.parked.append(Path(value, self._changes([level]), 0, next(self._clock)))
        self.take_back(level)
        return self._joined(level.parked, partial(self._first_taken, level), 0)

    def leave(self, scope: Level, value: Any = None) -> Ended:
        """Parks the path until the end of `scope`. The caller raises the result."""
        place = len(self.levels) - 1
        while (level := self.levels[place]) is not scope:
            if level.intercepts:
                scope, value = level, Onward(scope, value)
                break
            place -= 1
        if all(level.saved is None for level in self.levels[place:]):
            scope.value, scope.is_left = value, True
            return Ended()
        if scope.saved is None:
            scope.saved = {}
        changes, guard = self._changes(self.levels[place:]), self.conditions(place)
        self.park(scope, Path(value, changes, 0, next(self._clock), guard))
        return Ended()

    def park(self, scope: Level, path: Path) -> None:
        g, staying = self._g, self._g.one if scope.condition is None else scope.condition
        scope.parked.append(path)
        self.parks += 1
        scope.condition = g.all(staying, g.make("not", g.all(*path.guard)))

    def throw(self, error: BaseException, symptom: int | None = None) -> Ended:
        """Ends the path with an error. The caller raises the result."""
        if (catcher := self.catcher(error)) is not None:
            return self.leave(catcher, error)
        self.failures.append(Failure(self.conditions(), error, symptom))
        return Ended()

    def fail(self, condition: int, error: BaseException, symptom: int | None = None) -> None:
        """`throw` where a condition holds."""
        known = self._facts.value(condition)
        if known:
            raise self.throw(error)
        if known is None and self.catcher(error) is None:
            self.failures.append(Failure((*self.conditions(), condition), error, symptom))
            self._facts.assume(condition, 0)
        elif known is None:

            def thrown() -> None:
                raise self.throw(error)

            self.branch(condition, thrown, lambda: None)

    def catcher(self, error: BaseException) -> Level | None:
        return next((x for x in self.levels[::-1] if x.catches and x.catches(error)), None)

    def attempt(self) -> Level:
        """Starts what will be kept or taken back."""
        return self._enter(Level({}))

    def keep(self, level: Level) -> None:
        self._exit(level)
        for key, entry in (level.saved or {}).items():
            self._written.setdefault(key, entry)

    def take_back(self, level: Level) -> None:
        self._exit(level)
        self._facts.cut(level.facts)
        for entry in (level.saved or {}).values():
            journal.fill(*entry)

    def close(self) -> None:
        """Leaves the user's objects as they were."""
        while len(self.levels) > 1:
            self.take_back(self.levels[-1])
        for entry in self._written.values():
            journal.fill(*entry)

    def _first_taken(self, scope: Level, values: list[Any]) -> Any:
        """The value of the first parked path whose guard holds."""
        for smooth in scope.smoothing:
            values = smooth(values)
        return self._chained([(x.guard, v) for x, v in zip(scope.parked, values, strict=True)])

    def _merged(self, paths: Sequence[Path], join: Join, forked: int) -> Changes:
        """What the paths have changed, starting from the objects as they are now."""
        found: Changes = {}
        targets = {key: entry.target for path in paths for key, entry in path.changes.items()}
        for key, target in targets.items():
            birth, before, contents = self._birth(target), journal.content(target), []
            for path in paths:
                knows = birth < forked or path.began <= birth < path.ended
                own = path.changes[key].content if key in path.changes else before
                contents.append(own if knows or key in path.changes else UNREACHED)
            found[key] = Entry(target, self._merger.contents(target, contents, join))
        return found

    def _birth(self, target: Any) -> int:
        return self._births.get(id(target), 0)

    def _enter(self, level: Level) -> Level:
        level.facts = len(self._facts.trail)
        self.levels.append(level)
        if level.saved is not None:
            self._written = level.saved
        return level

    def _exit(self, level: Level) -> None:
        assert self.levels.pop() is level
        if level.saved is not None:
            self._written = next(x.saved for x in reversed(self.levels) if x.saved is not None)

    @staticmethod
    def _changes(levels: Sequence[Level]) -> Changes:
        targets = {key: x.target for level in levels for key, x in (level.saved or {}).items()}
        return {key: Entry(target, journal.content(target)) for key, target in targets.items()}

    def _joined(self, paths: list[Path], join: Join, forked: int) -> Any:
        """Arrays come first, since a value that chooses between two reads them."""
        late = [p._replace(changes=_other(p.changes, arrays=False)) for p in paths]
        early = [p._replace(changes=_other(p.changes, arrays=True)) for p in paths]
        for some in (early, late):
            for entry in self._merged(some, join, forked).values():
                self.touch(entry.target)
                journal.fill(*entry)
        return join([path.value for path in paths])

    def _chained(self, items: list[tuple[tuple[int, ...], Any]]) -> Any:
        """Guards that start alike share that choice, as the branches did."""
        groups = [
            (first, [(guard[1:], value) for guard, value in group])
            for first, group in itertools.groupby(items, lambda item: item[0][:1])
        ]
        result = UNREACHED
        for first, rest in reversed(groups):
            if not first:
                result = rest[0][1]
            else:
                inner = self._chained([*rest, ((), result)] if rest[-1][0] else rest)
                result = self._merger.pick(first[0], 0, [result, inner])
        return result


def _other(changes: Changes, arrays: bool) -> Changes:
    return {key: x for key, x in changes.items() if hasattr(x.content, "strides") == arrays}
