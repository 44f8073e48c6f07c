"""Decides for each call whether it is walked, has a rule, or is left to its library."""

import contextlib
import dataclasses
import functools
import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import BuiltinMethodType, FunctionType, GeneratorType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np

from pbbjax.frontends import containers, journal, refusals, rules
from pbbjax.frontends.arrays import makers, operations
from pbbjax.frontends.arrays.cells import is_cells
from pbbjax.frontends.arrays.conversion import as_cells, holds_cells
from pbbjax.frontends.journal import Names, owner
from pbbjax.frontends.merging import ABSENT, Either
from pbbjax.frontends.python import frames, jax_calls, settling, source
from pbbjax.frontends.python.frames import Closure, Frame
from pbbjax.frontends.python.natives import MOST_CASES, NOT_THE_FUNCTIONS, Natives, name_of
from pbbjax.frontends.refusals import MetJax, Untraceable
from pbbjax.frontends.trace import Trace
from pbbjax.graph.nodes import names

_MOST_UNREAD_CASES = 4096  # calls of a function without source
_MOST_DRAINED = 300_000
_INERT = names("builtins copy dataclasses inspect")  # they do not call what they are given
_NO_SOURCE = (
    "The source of `{}` is not at hand, has changed since it was run, or has syntax that is not "
    "followed. Put it in a file or a notebook and run that again, or write it with NumPy alone."
)
_CACHED = type(functools.cache(len))
_DISPATCHED = type(np.sum)
_UNDISPATCHED = {id(getattr(np, name)): name for name in makers.UNDISPATCHED}
_JOURNALLED = (list, dict, set, deque, bytearray)
_OF_ARRAYS = names(
    "at copyto fill fill_diagonal partition place put put_along_axis putmask resize shuffle sort"
)
_MUTATORS = names("add append clear extend insert pop push put remove send set update write")
_NO_OPTIONS: Mapping[str, Any] = {}


class _Depends(BaseException):
    """A callback's value depends on x."""


class Calls(Natives):
    """
    Attributes:
        mixes: Whether JAX may be called. Otherwise the first such call raises `MetJax`.
        reads: Whether a function's source is used.
    """

    def __init__(self, trace: Trace, mixes: bool, reads: bool) -> None:
        super().__init__(trace)
        self.mixes, self.reads = mixes, reads
        self._thread = threading.get_ident()
        self._bodies: dict[Any, source.Body | None] = {}

    def run(self, body: source.Body, frame: Frame) -> Any:
        """The value of a definition, whose arguments are in the frame."""
        raise NotImplementedError

    def call(self, fun: Any, args: Sequence[Any], options: Mapping[str, Any] = _NO_OPTIONS) -> Any:
        kind = type(fun)
        if threading.get_ident() != self._thread:
            raise self.trace.refuse("calls its own code on another thread", "Call it directly.")
        if kind is Closure:
            _, body, parent, binder = fun._walked
            return self._walked(body, binder, parent.within(body.locals), args, options)
        if kind is FunctionType and self.is_users(fun):
            return self._users_function(fun, args, options)
        if kind is Either:
            return self.each_option(fun, lambda option: self.call(option, args, options))
        if kind is MethodType and self.is_users(fun.__func__):
            return self.call(fun.__func__, (fun.__self__, *args), options)
        if kind is functools.partial:
            return self.call(fun.func, (*fun.args, *args), {**fun.keywords, **options})
        if kind is _CACHED and self.is_unknown((args, options)):
            return self.call(fun.__wrapped__, args, options)
        if (method := self.special(fun, "__call__")) is not None:
            return self.call(method, (fun, *args), options)
        if kind.__call__ is type.__call__ and not refusals.is_library(fun.__module__):
            return self._constructed(fun, args, options)
        return self._library(fun, args, options)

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

    def in_jax(
        self, fun: Any, args: Sequence[Any], options: Mapping[str, Any] = _NO_OPTIONS
    ) -> Any:
        if not self.mixes:
            raise MetJax
        args, options, calls_back = self._with_callbacks(args, options)
        if self.lift:
            return self.native(fun, *args, **options)
        is_plain = jax_calls.is_self_contained(fun) and not calls_back
        apply = functools.partial(jax_calls.traced, self, fun, is_plain)
        return self.settled_call(fun, args, options, apply, hides=True)

    def _users_function(self, fun: Any, args: Sequence[Any], options: Mapping[str, Any]) -> Any:
        code = fun.__code__
        if code not in self._bodies:
            self._bodies[code] = source.body_of(fun) if self.reads else None
        if (body := self._bodies[code]) is None:
            return self._unread(fun, args, options)
        cells = dict(zip(code.co_freevars, fun.__closure__ or (), strict=True))
        frame = Frame(Names(), body.locals, None, code.co_filename, fun.__globals__, cells)
        binder = frames.binder(body, fun.__defaults__, fun.__kwdefaults__)
        return self._walked(body, binder, frame, args, options)

    def _walked(
        self, body: source.Body, binder: Any, frame: Frame, args: Any, options: Mapping[str, Any]
    ) -> Any:
        try:
            frame.values.update(binder(*args, **options))
        except TypeError as error:
            raise self.paths.throw(error) from None
        frame.globals, frame.first = body.globals, args[0] if args else ABSENT
        self.paths.born(frame.values)
        return self.run(body, frame)

    def _unread(self, fun: Any, args: Sequence[Any], options: Mapping[str, Any]) -> Any:
        """A function of the user's that has no source."""
        outer, self._cases = self._cases, max(self._cases, MOST_CASES // _MOST_UNREAD_CASES)
        known, failure = len(self.refused), list[Untraceable]()
        try:
            if self.reads or not self.mixes:
                with contextlib.suppress(MetJax):
                    apply = functools.partial(self._on_stand_ins, fun)
                    return self.settled_call(fun, args, options, apply, hides=True)
            self.trace.signal = None
            if not self.mixes:
                raise MetJax
            in_jax = functools.partial(jax_calls.traced, self, fun, False)
            return self.settled_call(fun, args, options, in_jax, hides=True)
        except Untraceable as refusal:
            failure.append(refusal)
            raise
        finally:
            self._cases = outer
            for each in (*self.refused[known:], *failure):
                if each.args in (refusals.NUMBER, refusals.BRANCH):
                    each.cure = _NO_SOURCE.format(fun.__name__)

    def _on_stand_ins(self, fun: Any, args: Sequence[Any], options: Mapping[str, Any]) -> Any:
        """What it may write to is noted first, since the call may have to be taken back."""
        code, trace, cells = fun.__code__, self.trace, fun.__closure__ or ()
        enclosed = (x for cell in cells for x in journal.content(cell).values())
        named = (fun.__globals__.get(name) for name in code.co_names)
        given = containers.parts((args, options))
        for target in (*cells, *filter(_is_journalled, [*enclosed, *named, *given])):
            self.paths.touch(target)
        outer, trace.is_caught_unseen = trace.is_caught_unseen, bool(code.co_exceptiontable)
        try:
            with contextlib.nullcontext() if self.lift else makers.making_cells(trace):
                returned = fun(*args, **options)
        finally:
            trace.is_caught_unseen = outer
        if not self.mixes and any(map(jax_calls.is_array, containers.leaves(returned))):
            raise MetJax
        return returned

    def _constructed(self, kind: Any, args: Sequence[Any], options: Mapping[str, Any]) -> Any:
        """An object of the user's class."""
        make, start = kind.__new__, kind.__init__
        if issubclass(kind, BaseException) and not self.is_users(start):
            return kind(*args)
        if self.is_users(make) and not hasattr(kind, "_fields"):
            target = self.call(make, (kind, *args), options)
        elif make is object.__new__ or self.is_users(start) or hasattr(kind, "_fields"):
            given = (args, options) if isinstance(make, FunctionType) else ((), {})
            target = self.paths.born(self.moved(make, kind, *given[0], **given[1]))
        else:
            return self._library(kind, args, options)
        if type(target) is not Either and not issubclass(type(target), kind):
            return target
        if dataclasses.is_dataclass(kind) and start.__code__.co_filename.startswith("<"):
            self._fill_fields(target, args, options)
        elif start is not object.__init__:
            self.call(start, (target, *args), options)
        return target

    def _fill_fields(self, target: Any, args: Sequence[Any], options: Mapping[str, Any]) -> None:
        """A dataclass's `__init__` has no source. It only stores, and calls `__post_init__`."""
        kind, later = type(target), list[Any]()
        after = self.special(target, "__post_init__")
        if after is not None:
            kind.__post_init__ = lambda self, *given: (
                later.append(given) if self is target else after(self, *given)
            )
        try:
            self.moved(kind.__init__, target, *args, **options)
        finally:
            if after is not None:
                del kind.__post_init__
                if getattr(kind, "__post_init__", None) is not after:
                    kind.__post_init__ = after
        for given in later:
            self.call(after, (target, *given))

    def moved(self, fun: Any, /, *args: Any, **options: Any) -> Any:
        """A call that only stores or fetches values, without looking at them."""
        try:
            return fun(*args, **options)
        except (Untraceable, *NOT_THE_FUNCTIONS):
            raise
        except Exception as error:
            raise self.paths.throw(error) from None

    def _library(self, fun: Any, args: Sequence[Any], options: Mapping[str, Any]) -> Any:
        rule, bound = rules.find(fun)
        if rule and rule.raw:
            if (found := rule.apply(self, *bound, *args, **options)) is not NotImplemented:
                return found
            rule = None
        if isinstance(fun, type) and issubclass(fun, BaseException):
            return fun(*args)
        target: Any = (
            getattr(fun, "__self__", None) if type(fun) in (BuiltinMethodType, MethodType) else None
        )
        if is_cells(target) and target.in_jax:
            return self.in_jax(
                lambda x, *a, **k: getattr(x, fun.__name__)(*a, **k), (target, *args), options
            )
        if jax_calls.is_jax(fun):
            return self.in_jax(fun, args, options)
        calls_back = False
        if (
            rule
            or refusals.package_of(getattr(fun, "__module__", None) or "builtins") not in _INERT
        ):
            args, options, calls_back = self._with_callbacks(args, options)
        args = [self._drained(arg) for arg in args]
        holder = () if target is None or isinstance(target, ModuleType | type) else (target,)

        def apply(given: Sequence[Any], named: Mapping[str, Any]) -> Any:
            given = [iter(x.items) if type(x) is _Drained else x for x in given]
            return self._applied(fun, rule and (rule, bound), given, named, calls_back)

        if (
            holder
            and not is_cells(target)
            and isinstance(target, (*_JOURNALLED, tuple, np.ndarray))
        ):
            method = functools.partial(_method, fun.__name__)
            return self.settled_call(
                method,
                (target, *args),
                options,
                lambda given, named: self._applied(
                    getattr(given[0], fun.__name__), None, given[1:], named, calls_back
                ),
                calls_back,
            )
        hides = (
            calls_back or any(map(holds_cells, holder)) or any(type(x) is _Drained for x in args)
        )
        return self.settled_call(fun, args, options, apply, hides)

    def _applied(
        self,
        fun: Any,
        ruled: Any,
        args: Sequence[Any],
        options: Mapping[str, Any],
        calls_back: bool,
    ) -> Any:
        """The arguments are real objects and stand-ins."""
        fun, args, options = self._ready_to_write(fun, list(args), dict(options))
        target: Any = getattr(fun, "__self__", None)
        is_unknown = holds_cells([*args, *options.values(), target]) or any(
            isinstance(x, dict) and holds_cells(list(x.values()))
            for x in (*args, *options.values())
        )
        if ruled and calls_back and not is_unknown:
            with contextlib.suppress(_Depends):
                given, named = containers.mapped(_on_numbers_only, (args, options))
                return fun(*given, **named)
        if ruled and (is_unknown or calls_back):
            found = ruled[0].apply(self, *ruled[1], *args, **options)
            if found is not NotImplemented:
                self.trace.go_beyond_arrays()
                return found
        if not is_unknown:
            made = fun(*args, **options)
            return (
                self.paths.born(made) if id(fun) in _UNDISPATCHED and _is_new(made, args) else made
            )
        if type(fun) is np.ufunc or type(target) is np.ufunc:
            ufunc: Any = target or fun
            method = fun.__name__ if target else "__call__"
            if method == "__call__" and len(args) > ufunc.nin:
                args, options = args[: ufunc.nin], {**options, "out": tuple(args[ufunc.nin :])}
            if "out" in options and type(options["out"]) is not tuple:
                options = {**options, "out": (options["out"],)}
            return operations.ufunc(self.trace, ufunc, method, tuple(args), dict(options))
        if id(fun) in _UNDISPATCHED and args:
            return makers.called(
                self.trace, _UNDISPATCHED[id(fun)], fun, tuple(args), dict(options)
            )
        if type(fun) is _DISPATCHED:
            return operations.function(self.trace, fun, tuple(args), dict(options))
        if type(target) is np.ndarray and target.dtype != object:
            return getattr(as_cells(self.trace, target), fun.__name__)(*args, **options)
        if (
            not is_cells(target)
            and refusals.package_of(getattr(fun, "__module__", None)) != "pbbjax"
        ):
            args = [settling.if_known(x) if is_cells(x) else x for x in args]
        return fun(*args, **options)

    def _ready_to_write(
        self, fun: Any, args: list[Any], options: dict[str, Any]
    ) -> tuple[Any, list[Any], dict[str, Any]]:
        """Notes what the call may write to. A real array gets its shadow if it will need one."""
        target, name = getattr(fun, "__self__", None), name_of(fun)
        is_pure = type(fun) in (np.ufunc, _DISPATCHED) or name_of(target) in ("builtins", "math")
        for each in () if is_pure else filter(_is_journalled, (target, *args)):
            self.paths.touch(each)
        needs_shadow = self.paths.is_conditional or holds_cells([*args, *options.values()])

        def written(array: Any) -> Any:
            if type(array) is not np.ndarray:
                return array
            if needs_shadow and array.dtype != object:
                return settling.writable(self.trace, array)
            self.paths.touch(owner(array))
            return array

        if "out" in options:
            options["out"] = containers.mapped(written, options["out"])
        if type(fun) is np.ufunc:
            args[fun.nin :] = map(written, args[fun.nin :])
        elif name in _OF_ARRAYS and type(target) is np.ndarray:
            fun = getattr(written(target), name)
        elif name in _OF_ARRAYS and args and name not in ("sort", "partition", "resize"):
            args[0] = written(args[0])
        elif containers.is_pandas(target):
            if options.get("inplace") or name in ("insert", "pop", "update"):
                self.paths.touch(target)
        elif name in _MUTATORS and self.paths.is_conditional and _is_opaque(target):
            what = f"changes a `{type(target).__name__}` in a branch that depends on x"
            raise Untraceable(what, "Keep such values in a list, a dict or an array.")
        return fun, args, options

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
        return (
            _Drained(_all_of(value))
            if type(value) in (GeneratorType, zip, map, enumerate)
            else value
        )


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


def _is_journalled(value: Any) -> bool:
    return isinstance(value, _JOURNALLED) or (
        not is_cells(value) and not isinstance(value, type) and settling.is_users_object(value)
    )


def _is_opaque(target: Any) -> bool:
    known = (ModuleType, type, str, np.ndarray, jax.Array)
    return not (target is None or isinstance(target, known) or _is_journalled(target))


def _is_new(made: Any, args: Sequence[Any]) -> bool:
    return type(made) is np.ndarray and made.base is None and not any(made is x for x in args)
