"""Calls of code that is not walked: Python's own operations, libraries, and what has no source.

Such code gets stand-ins. If it needs the value of a condition or of a whole number, it is called
again for each. An error counts as the function's own only if real numbers raise it too.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from pbbjax.frontends import refusals
from pbbjax.frontends.arrays.cells import is_cells
from pbbjax.frontends.merging import ABSENT, Either
from pbbjax.frontends.paths import Ended
from pbbjax.frontends.python import settling
from pbbjax.frontends.python.frames import Frame
from pbbjax.frontends.python.settling import Settler
from pbbjax.frontends.refusals import MetJax, Undecided, Untraceable
from pbbjax.frontends.trace import Trace
from pbbjax.graph.from_jax.sources import UnsupportedOperation
from pbbjax.graph.from_jax.unrolling import TooLarge
from pbbjax.graph.nodes import needed
from pbbjax.operations import CONDITIONS

MOST_CASES = 2**17  # of one call
_MOST_DISCRETE = 8  # arguments of one call
NOT_THE_FUNCTIONS = (TooLarge, UnsupportedOperation, MemoryError, RecursionError)
_USED_UP = (
    "uses an iterator or a random generator that it has advanced in a branch on x",
    "Make a `list` of its values first, and index that.",
)
Apply = Callable[[Sequence[Any], Mapping[str, Any]], Any]


class Natives:
    """
    Attributes:
        refused: The places that could not be followed, though the walk went on.
        lift: While JAX is calling back, it turns a stand-in into one of JAX's tracers.
    """

    def __init__(self, trace: Trace) -> None:
        self.trace, self.paths, trace.place = trace, trace.paths, self._place
        self.frames: list[Frame] = []
        self.refused: list[Untraceable] = []
        self._excusable: dict[Untraceable, list[int]] = {}  # and the nodes that stand for its value
        self.lift: Callable[[Any], Any] | None = None
        self._cases, self._forks = 1.0, 0  # of the calls that are being made for each value
        self._advanced: dict[int, tuple[Any, tuple[int, ...]]] = {}

    def native(self, fun: Any, /, *args: Any, **options: Any) -> Any:
        """`fun(*args, **options)`, which writes nothing before it has all the values it needs."""
        return self.in_place_of(fun, fun, *args, **options)

    def in_place_of(self, fun: Any, own: Any, /, *args: Any, **options: Any) -> Any:
        """`native` for `own`, which does what `fun` would."""
        return self.settled_call(fun, args, options, lambda given, named: own(*given, **named))

    def settled_call(
        self,
        fun: Any,
        args: Sequence[Any],
        options: Mapping[str, Any],
        apply: Apply,
        hides: bool = False,
        writes: bool = False,
    ) -> Any:
        """`apply` gets the arguments of `fun`.

        With `hides`, it may meet other stand-ins too. With `writes`, it may have written something
        by the time that it needs a value.
        """

        def attempt() -> Any:
            settler = Settler(self.trace, self.lift)
            try:
                value = apply(*settler((args, options)))
                self._raise_signal()
            except Exception as error:
                if self.lift or isinstance(error, NOT_THE_FUNCTIONS):
                    raise
                self._raise_signal(but=error)
                if not (settler.unknown or hides or isinstance(error, Untraceable)):
                    raise self.paths.throw(error) from None
                raise _Failed(error, settler.unknown) from None
            settler.write_back()
            return value

        def judged() -> Any:
            try:
                return self._taken_back_unless_done(attempt) if hides or writes else attempt()
            except _Failed as failed:
                return self._judged(fun, (args, options), hides, *failed.args)

        def refuse(refusal: Untraceable) -> Any:
            if refusal.args == refusals.NUMBER and not hides and _is_foreign(fun):
                what = f"passes a value that depends on x to `{name_of(fun)}`, which needs a number"
                refusal = Untraceable(what, refusals.REWRITE)
            return self.go_on_after(
                refusal, self._at_a_sample(fun, (args, options))[0], _is_pure(fun, args, options)
            )

        return self.deciding(judged, refuse)

    def deciding(
        self, work: Callable[[], Any], refuse: Callable[[Untraceable], Any] | None = None
    ) -> Any:
        """`work()`, for each value of what it cannot do without."""
        try:
            return work()
        except Undecided as undecided:
            self.trace.signal = None
            if self.lift:
                raise
            refusal, node, is_index = undecided.refusal, undecided.node, undecided.is_index
        obstacle = node if is_index else self.trace.facts.obstacle(node, self.trace.whole)
        if obstacle is None or not self._affords(obstacle):
            if refuse is None or self._forks:
                raise refusal
            return refuse(refusal)
        outer, self._cases = self._cases, self._cases * self._count(obstacle)
        self._forks += 1
        try:
            return self.each_value(obstacle, lambda _: self.deciding(work, refuse))
        finally:
            self._cases, self._forks = outer, self._forks - 1

    def each_value(self, node: int, use: Callable[[int], Any], values: range | None = None) -> Any:
        """`use` on each value that a condition or a whole number may have."""
        if (known := self.trace.facts.value(node)) is not None:
            if values is not None and known not in values:
                raise self.paths.throw(IndexError("no such option"))  # no point comes this way
            return use(int(known))
        if self.lift:
            raise Undecided(node, is_index=True)
        if self.trace.g.nodes[node][0] in CONDITIONS:
            return self.trace.branch(node, partial(use, 1), partial(use, 0))
        low, high, _ = self.trace.facts.range(node)
        if values is not None:
            low, high = max(low, values[0]), min(high, values[-1])
        return self.paths.cases(node, range(math.ceil(low), math.floor(high) + 1), use)

    def each_option(self, value: Any, use: Callable[[Any], Any]) -> Any:
        if type(value) is not Either:
            return use(self.seen(value))
        options, first = value.options, value.first
        return self.each_value(
            value.index, lambda k: use(self.seen(options[k - first])), value.values
        )

    def present(self, value: Any, error: Exception) -> Any:
        """The function fails where the value is absent."""

        def use(option: Any) -> Any:
            if option is ABSENT:
                raise self.paths.throw(error)
            return option

        return self.each_option(value, use)

    def seen(self, value: Any) -> Any:
        """What the function holds in place of a value that it has read."""
        value = settling.seen(self.trace, value)
        if self.lift and (is_cells(value) or type(value) is np.ndarray):
            return self.lift(value)
        return value

    def is_unknown(self, value: Any) -> bool:
        """Whether any of it depends on x."""
        if type(value) in settling.ATOMS:
            return False
        settler = Settler(self.trace, is_lenient=True)
        settler(value)
        return bool(settler.unknown or settler.others)

    def advance(self, iterator: Any) -> None:
        """An iterator cannot be taken back, so no other path may use it afterwards."""
        conditions = self.paths.conditions()
        _, earlier = self._advanced.get(id(iterator), (None, ()))
        if not all(self._holds(condition, conditions) for condition in earlier):
            raise Untraceable(*_USED_UP)
        if conditions:
            self._advanced[id(iterator)] = iterator, conditions

    def located(self, refusal: Untraceable) -> Untraceable:
        refusal.line = refusal.line or self._place()
        return refusal

    def _holds(self, condition: int, conditions: tuple[int, ...]) -> bool:
        """A scope's condition only narrows, by `and`."""
        pending = list(conditions)
        for node in pending:
            if node == condition:
                return True
            op, operands, _ = self.trace.g.nodes[node]
            pending += operands if op == "and" and node > condition else ()
        return False

    def _place(self) -> str:
        """The innermost line that is not in an installed package, if any."""
        own = [frame for frame in self.frames if "-packages" not in frame.file] or self.frames
        return f"{own[-1].file}, line {own[-1].line}" if own else "an unknown line"

    def _raise_signal(self, but: Exception | None = None) -> None:
        """Other code has caught it, and gone on or raised an error of its own."""
        signal, self.trace.signal = self.trace.signal, None
        if signal is not None and signal is not but:
            raise (
                signal
                if but is None or not isinstance(signal, Untraceable)
                else _Failed(signal, [])
            )

    def _taken_back_unless_done(self, work: Callable[[], Any]) -> Any:
        level = self.paths.attempt()
        try:
            value = work()
        except (Undecided, MetJax, _Failed):
            self.paths.take_back(level)
            raise
        except BaseException:
            self.paths.keep(level)
            raise
        self.paths.keep(level)
        return value

    def _count(self, node: int) -> float:
        low, high, _ = self.trace.facts.range(node)
        return high - low + 1

    def _affords(self, node: int) -> bool:
        return self._cases * self._count(node) <= MOST_CASES

    def _judged(
        self, fun: Any, arguments: Any, hides: bool, error: Exception, unknown: list[Any]
    ) -> Any:
        """What to make of an error that stand-ins may have caused."""
        is_refusal, refusal = isinstance(error, Untraceable) or hides, _refusal(fun, error)
        plain = None if is_refusal else self._at_a_sample(fun, arguments)
        if plain and type(plain[1]) is type(error) and unknown:
            raise self.paths.throw(plain[1])
        if (node := self._discrete(unknown)) is not None:
            raise Undecided(node, refusal.args)
        value, _ = plain or self._at_a_sample(fun, arguments)
        return self.go_on_after(refusal, value, _is_pure(fun, *arguments))

    def _discrete(self, unknown: list[Any]) -> int | None:
        """One of the stand-ins' nodes that has few values, with each of which the call may work."""
        facts, nodes, found = self.trace.facts, self.trace.g.nodes, {}
        for cells in unknown:
            for node in np.ravel(cells.every).tolist() if cells.dtype.kind != "c" else ():
                obstacle = facts.obstacle(node, self.trace.whole)
                if obstacle is None or facts.value(node) is not None:
                    continue
                last = [obstacle, *nodes[obstacle][1]][-1]
                is_option = last < self.trace.g.n and self.trace.whole[last]
                if (is_option or cells.dtype.kind != "f") and self._affords(obstacle):
                    found[obstacle] = node
        return next(iter(found.values())) if 0 < len(found) <= _MOST_DISCRETE else None

    def go_on_after(self, refusal: Untraceable, value: Any, is_pure: bool = False) -> Any:
        """So that one message can name all such places. `value` is that of a plain call."""
        if value is ABSENT:
            raise refusal
        self.trace.go_beyond_arrays()
        self.refused.append(self.located(refusal))
        doubtful = settling.doubtful(self.trace, value)
        if is_pure and is_cells(doubtful):
            self._excusable[self.refused[-1]] = np.ravel(doubtful.every).tolist()
        return doubtful

    def excuse(self, used: Sequence[int]) -> None:
        """Forgets the refused calls whose values decide nothing, and reach no node in `used`."""
        if self._excusable:
            conditions = (x for failure in self.paths.failures for x in failure.conditions)
            live = set(needed(self.trace.g.nodes, [*used, *conditions, *self.trace.splits]))
            idle = {each for each, nodes in self._excusable.items() if live.isdisjoint(nodes)}
            self.refused = [each for each in self.refused if each not in idle]

    def _at_a_sample(self, fun: Any, arguments: Any) -> tuple[Any, Exception | None]:
        """The value of the call on real numbers, or its error."""
        if not self.frames:  # nothing would be left to go on with
            return ABSENT, None
        level = self.paths.attempt()
        try:
            args, options = Settler(self.trace, settling.at_a_sample(self.trace))(arguments)
            return fun(*args, **options), None
        except Exception as error:
            return ABSENT, error
        except (Undecided, Ended, MetJax):
            return ABSENT, None
        finally:
            self.trace.signal = None
            self.paths.take_back(level)


class _Failed(BaseException):
    """With an error, and the stand-ins among the arguments."""


def _is_pure(fun: Any, args: Sequence[Any], options: Mapping[str, Any]) -> bool:
    """Whether a library's call writes to nothing, and gives NaN where others raise an error."""
    if type(fun) is np.ufunc:
        return len(args) == fun.nin and "out" not in options and "O" not in fun.types[0]
    module = str(getattr(fun, "__module__", ""))
    return module.startswith("scipy.stats._distn") or (
        module.startswith("sklearn.") and name_of(fun).startswith("predict")
    )


def _refusal(fun: Any, error: Exception) -> Untraceable:
    if isinstance(error, Untraceable):
        return error
    cause = (str(error).strip().splitlines() or [""])[0].rstrip(".")[:120]
    what = f"passes a value that depends on x to `{name_of(fun)}` ({type(error).__name__}: {cause})"
    return Untraceable(what, refusals.REWRITE, refusals.locate(error))


def _is_foreign(fun: Any) -> bool:
    return getattr(fun, "__module__", None) not in (None, "builtins", "_operator")


def name_of(fun: Any) -> str:
    return getattr(fun, "__name__", None) or type(fun).__name__
