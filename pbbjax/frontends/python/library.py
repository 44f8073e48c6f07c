"""Calls of libraries: by a rule, on stand-ins, or traced by JAX."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from types import FunctionType, GeneratorType, MethodType
from typing import Any

import numpy as np

from pbbjax.frontends import containers, refusals, rules
from pbbjax.frontends.arrays import makers, operations
from pbbjax.frontends.arrays.cells import is_cells
from pbbjax.frontends.arrays.conversion import as_cells, holds_cells
from pbbjax.frontends.python import jax_calls, settling, writes
from pbbjax.frontends.python.frames import Closure
from pbbjax.frontends.python.natives import NOT_THE_FUNCTIONS, Natives, name_of
from pbbjax.frontends.refusals import MetJax, Untraceable
from pbbjax.frontends.trace import Trace
from pbbjax.graph.nodes import names

_CACHED = type(functools.cache(len))
_INERT = names("builtins copy dataclasses inspect")  # they do not call what they are given
_MOST_DRAINED = 300_000
_UNDISPATCHED = {id(getattr(np, name)): name for name in makers.UNDISPATCHED}
NO_OPTIONS: Mapping[str, Any] = {}


class Library(Natives):
    """With `mixes`, JAX may be called. Otherwise the first such call raises `MetJax`."""

    def __init__(self, trace: Trace, mixes: bool) -> None:
        super().__init__(trace)
        self.mixes = mixes

    def call(self, fun: Any, args: Sequence[Any], options: Mapping[str, Any] = NO_OPTIONS) -> Any:
        raise NotImplementedError

    def of_library(self, fun: Any, args: Sequence[Any], options: Mapping[str, Any]) -> Any:
        """`call`, for what is not the user's."""
        rule, bound = rules.find(fun)
        if rule and rule.raw:
            if (found := rule.apply(self, *bound, *args, **options)) is not NotImplemented:
                return found
            rule = None
        if isinstance(fun, type) and issubclass(fun, BaseException):
            return fun(*args)
        if jax_calls.is_jax(fun):
            return self.in_jax(fun, args, options)
        target, calls_back = getattr(fun, "__self__", None), False
        if (
            rule
            or refusals.package_of(getattr(fun, "__module__", None) or "builtins") not in _INERT
        ):
            args, options, calls_back = self._with_callbacks(args, options)
        args, ruled = list(map(self._drained, args)), rule and partial(rule.apply, self, *bound)
        hides = calls_back or holds_cells(target) or _Drained in map(type, args)
        changes = bool(writes.objects(fun, args))
        if isinstance(target, (*writes.CONTAINERS, tuple, np.ndarray)) and not is_cells(target):
            fun, args, hides = partial(_method, fun.__name__), [target, *args], calls_back
        apply = partial(self._applied, fun, ruled, calls_back)
        return self.settled_call(fun, args, options, apply, hides, changes)

    def _applied(
        self, fun: Any, ruled: Any, calls_back: bool, given: Sequence[Any], named: Mapping[str, Any]
    ) -> Any:
        """The arguments are real objects and stand-ins."""
        args = [iter(x.items) if type(x) is _Drained else x for x in given]
        if type(fun) is partial and fun.func is _method:
            fun = getattr(args.pop(0), *fun.args)
        if isinstance(target := getattr(fun, "__self__", None), writes.ADVANCING):
            self.advance(target)
        fun, args, options = writes.prepared(self.trace, fun, args, dict(named))
        values = [*(x.items if type(x) is _Drained else x for x in given), *options.values(), *args]
        values += [list(x.values()) for x in values if isinstance(x, dict)]
        is_unknown = holds_cells([*values, getattr(fun, "__self__", None)])
        if ruled and calls_back and not is_unknown:
            with contextlib.suppress(_Depends):
                plain, more = containers.mapped(_on_numbers_only, (args, options))
                return fun(*plain, **more)
        if (
            ruled
            and (is_unknown or calls_back)
            and (found := ruled(*args, **options)) is not NotImplemented
        ):
            self.trace.go_beyond_arrays()
            return found
        if is_unknown:
            return self._dispatched(fun, tuple(args), options)
        made = fun(*args, **options)
        is_new = id(fun) in _UNDISPATCHED and type(made) is np.ndarray and made.base is None
        return self.paths.born(made) if is_new and not any(made is x for x in args) else made

    def _dispatched(self, fun: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
        """NumPy's own dispatch would miss the stand-ins in a list, and those given to a method."""
        trace, target = self.trace, getattr(fun, "__self__", None)
        trace.is_arithmetic &= type(fun) is partial or is_cells(target) or fun is pow
        if type(fun) is np.ufunc or type(target) is np.ufunc:
            if "out" in options and type(options["out"]) is not tuple:
                options["out"] = (options["out"],)
            method = fun.__name__ if target else "__call__"
            return operations.ufunc(trace, target or fun, method, args, options)
        if id(fun) in _UNDISPATCHED and args:
            return makers.called(trace, _UNDISPATCHED[id(fun)], fun, args, options)
        if type(fun) is writes.DISPATCHED:
            return operations.function(trace, fun, args, options)
        if type(target) is np.ndarray and target.dtype != object:
            return getattr(as_cells(trace, target), fun.__name__)(*args, **options)
        if (
            not is_cells(target)
            and refusals.package_of(getattr(fun, "__module__", None)) != "pbbjax"
        ):
            args = tuple(settling.if_known(x) if is_cells(x) else x for x in args)
        return fun(*args, **options)

    def is_users(self, fun: Any) -> bool:
        """Whether it is a function to walk, if its source can be had."""
        if type(fun) is not FunctionType:
            return type(fun) is Closure or (type(fun) is _CACHED and self.is_users(fun.__wrapped__))
        is_own = not refusals.is_library(fun.__globals__.get("__name__"))
        return is_own and not ("-packages" in fun.__code__.co_filename and jax_calls.is_jax(fun))

    def special(self, target: Any, name: str) -> Any:
        """A method that the user's class has under a name such as `__add__`, or None."""
        kind = type(target)
        if refusals.is_library(kind.__module__):
            return None
        method = getattr(kind, name, None)
        return method if self.is_users(method) else None

    def in_jax(self, fun: Any, args: Sequence[Any], options: Mapping[str, Any] = NO_OPTIONS) -> Any:
        if not self.mixes:
            raise MetJax
        args, options, calls_back = self._with_callbacks(args, options)
        if self.lift:
            return self.native(fun, *args, **options)
        is_plain = jax_calls.is_self_contained(fun) and not calls_back
        apply = functools.partial(jax_calls.traced, self, fun, is_plain)
        return self.settled_call(fun, args, options, apply, hides=True)

    def moved(self, fun: Any, /, *args: Any, **options: Any) -> Any:
        """A call that only stores or fetches values, without looking at them."""
        try:
            return fun(*args, **options)
        except (Untraceable, *NOT_THE_FUNCTIONS):
            raise
        except Exception as error:
            raise self.paths.throw(error) from None

    def _with_callbacks(
        self, args: Sequence[Any], options: Mapping[str, Any]
    ) -> tuple[list[Any], dict[str, Any], bool]:
        """The user's functions among the arguments are walked when the library calls them."""
        found = []

        def one(value: Any) -> Any:
            inner = getattr(value, "func", None) if type(value) is functools.partial else value
            inner = inner.__func__ if type(inner) is MethodType else inner
            if not (self.is_users(inner) or (callable(value) and self.special(value, "__call__"))):
                return value
            found.append(value)
            return Callback(self.call, value)

        return list(map(one, args)), {k: one(x) for k, x in options.items()}, bool(found)

    def _drained(self, value: Any) -> Any:
        """A call may be made several times, and what an iterator gives must be seen first."""
        if not hasattr(type(value), "__next__") or hasattr(value, "read"):
            return value
        self.advance(value)
        return _Drained(_all_of(value)) if type(value) in (GeneratorType, zip, map) else value


class _Depends(BaseException):
    """A callback's value depends on x."""


class _Drained:
    """Its items are settled as those of one of the user's objects."""

    __module__ = "__main__"

    def __init__(self, items: list[Any]) -> None:
        self.items = items

    def __iter__(self) -> Iterator[Any]:
        return iter(self.items)


class Callback:
    """One of the user's callables, for a library to call."""

    def __init__(self, call: Callable[..., Any], fun: Any) -> None:
        self._call, self.__wrapped__, self.__name__ = call, fun, name_of(fun)

    def __call__(self, /, *args: Any, **options: Any) -> Any:
        return self._call(self.__wrapped__, args, options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__wrapped__, name)


def _on_numbers_only(value: Any) -> Any:
    """A callback that gives up when its value turns out to depend on x."""
    if type(value) is not Callback:
        return value

    def call(fun: Any, args: Any, options: Any) -> Any:
        walker = value._call.__self__  # type: ignore[attr-defined]
        doubts = len(walker.paths.failures), len(walker.trace.splits)
        returned = value(*args, **options)
        returned = settling.if_known(returned) if is_cells(returned) else returned
        if walker.is_unknown(returned) or doubts != (
            len(walker.paths.failures),
            len(walker.trace.splits),
        ):
            raise _Depends
        return returned

    return Callback(call, value.__wrapped__)


def _all_of(iterator: Iterator[Any]) -> list[Any]:
    items = list(itertools.islice(iterator, _MOST_DRAINED))
    if len(items) == _MOST_DRAINED:
        what = "hands a library an iterator that may be endless"
        raise Untraceable(what, "Go through it in a `for` loop, or cut it with `itertools.islice`.")
    return items


def _method(name: str, target: Any, /, *args: Any, **options: Any) -> Any:
    return getattr(target, name)(*args, **options)
