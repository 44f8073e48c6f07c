"""Decides for each call whether it is walked, has a rule, or is left to its library."""

import contextlib
import dataclasses
import functools
import threading
from collections.abc import Mapping, Sequence
from types import FunctionType, MethodType
from typing import Any

from pbbjax.frontends import containers, journal, refusals
from pbbjax.frontends.arrays import makers
from pbbjax.frontends.journal import Names
from pbbjax.frontends.merging import ABSENT, Either
from pbbjax.frontends.python import frames, jax_calls, source, unread, writes
from pbbjax.frontends.python.frames import Closure, Frame
from pbbjax.frontends.python.library import NO_OPTIONS, Library
from pbbjax.frontends.python.natives import MOST_CASES
from pbbjax.frontends.refusals import MetJax, Untraceable
from pbbjax.frontends.trace import Trace

_NO_SOURCE = (
    "The source of `{}` is not at hand, has changed since it was run, or has syntax that is not "
    "followed. Put it in a file or a notebook and run that again, or write it with NumPy alone."
)
_MOST_UNREAD_CASES = 4096  # calls of a function without source
_CACHED = type(functools.cache(len))


class Calls(Library):
    """Unless it `reads`, it takes every function to have no source."""

    def __init__(self, trace: Trace, mixes: bool, reads: bool) -> None:
        super().__init__(trace, mixes)
        self.reads = reads
        self._thread = threading.get_ident()
        self._bodies: dict[Any, source.Body | None] = {}

    def run(self, body: source.Body, frame: Frame) -> Any:
        """The value of a definition, whose arguments are in the frame."""
        raise NotImplementedError

    def call(self, fun: Any, args: Sequence[Any], options: Mapping[str, Any] = NO_OPTIONS) -> Any:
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
        if kind is FunctionType and hasattr(fun, "dispatch") and args:  # by `singledispatch`
            chosen = self.each_option(self.call(type, args[:1]), fun.dispatch)
            return self.call(chosen, args, options)
        if kind.__module__.startswith("numba.") and hasattr(fun, "py_func"):
            return self.call(fun.py_func, args, options)
        if (method := self.special(fun, "__call__")) is not None:
            return self.call(method, (fun, *args), options)
        if kind.__call__ is type.__call__ and not refusals.is_library(fun.__module__):
            return self._constructed(fun, args, options)
        return self.of_library(fun, args, options)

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
        self.trace.is_arithmetic = False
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
        for target in (*cells, *filter(writes.is_journalled, [*enclosed, *named, *given])):
            self.paths.touch(target)
        outer, trace.is_caught_unseen = trace.is_caught_unseen, bool(code.co_exceptiontable)
        try:
            with contextlib.nullcontext() if self.lift else makers.making_cells(trace):
                uses_rules = self.reads and not (self.lift or trace.is_caught_unseen)
                returned = (unread.with_rules(fun, self.call) if uses_rules else fun)(
                    *args, **options
                )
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
            return self.of_library(kind, args, options)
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
