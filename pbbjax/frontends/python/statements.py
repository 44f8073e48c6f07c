"""What each kind of statement does."""

import ast
import builtins
import contextlib
import sys
import types
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from pbbjax.frontends.merging import ABSENT
from pbbjax.frontends.paths import Level
from pbbjax.frontends.python import source
from pbbjax.frontends.python.convergence import Passes
from pbbjax.frontends.python.expressions import OPERATORS, Expressions
from pbbjax.frontends.python.frames import Frame
from pbbjax.frontends.python.generators import Generator
from pbbjax.frontends.refusals import Undecided, Untraceable

_FLOATING = (
    "catches the errors or warnings of floating point",
    "Test the values with `if` instead.",
)
_TOO_DEEP = (
    "calls itself to a depth that depends on x, or is very large",
    "Write that as a loop.",
)


class Walker(Expressions):
    def run(self, body: source.Body, frame: Frame) -> Any:
        code = body.definition.body
        if body.yields:
            return Generator(self, frame).items(code)

        def whole(scope: Level) -> Any:
            frame.scope = scope
            try:
                return (
                    self.block(code, frame)
                    if isinstance(code, list)
                    else self.evaluate(code, frame)
                )
            finally:
                if not frame.is_captured:
                    self.paths.discard(frame.values, scope)

        frame.line = body.definition.lineno
        self.trace.note_line(frame.file, frame.line)
        with self.running(frame):
            return self.paths.scope(whole)

    def block(self, statements: list[ast.stmt], frame: Frame) -> None:
        for statement in statements:
            frame.line = statement.lineno
            self.trace.note_line(frame.file, frame.line)
            self._methods[type(statement)](statement, frame)

    def on_Expr(self, node: ast.Expr, frame: Frame) -> None:
        self.evaluate(node.value, frame)

    def on_Pass(self, node: ast.stmt, frame: Frame) -> None:
        pass

    on_Global = on_Nonlocal = on_Pass

    def on_Assign(self, node: ast.Assign, frame: Frame) -> None:
        value = self.evaluate(node.value, frame)
        for target in node.targets:
            self.assign(target, value, frame)

    def on_AnnAssign(self, node: ast.AnnAssign, frame: Frame) -> None:
        if node.value is not None:
            self.assign(node.target, self.evaluate(node.value, frame), frame)

    def on_AugAssign(self, node: ast.AugAssign, frame: Frame) -> None:
        def updated(old: Any) -> Any:
            return self.operate(
                OPERATORS[type(node.op)] + "=", old, self.evaluate(node.value, frame)
            )

        target = node.target
        if isinstance(target, ast.Name):
            return self.assign(target, updated(self.evaluate(target, frame)), frame)
        holder = self.evaluate(target.value, frame)
        if isinstance(target, ast.Attribute):
            return self.set_attribute(
                holder, target.attr, updated(self.attribute(holder, target.attr))
            )
        key = self.evaluate(target.slice, frame)
        return self.each_row(
            holder, key, lambda k: self.set_item(holder, k, updated(self.item(holder, k)))
        )

    def on_Delete(self, node: ast.Delete, frame: Frame) -> None:
        for target in node.targets:
            self.assign(target, ABSENT, frame)

    def on_Return(self, node: ast.Return, frame: Frame) -> None:
        raise self.paths.leave(frame.scope, node.value and self.evaluate(node.value, frame))

    def on_Break(self, node: ast.Break, frame: Frame) -> None:
        raise self.paths.leave(frame.loops[-1][0])

    def on_Continue(self, node: ast.Continue, frame: Frame) -> None:
        raise self.paths.leave(frame.loops[-1][1])

    def on_If(self, node: ast.If, frame: Frame) -> None:
        arms = (partial(self.block, arm, frame) for arm in (node.body, node.orelse))
        self.trace.branch(self.condition(node.test, frame), *arms)

    def on_For(self, node: ast.For, frame: Frame) -> None:
        def one(item: Any, scope: Level) -> None:
            self.assign(node.target, item, frame)
            self._pass(node, frame, scope)

        self.loop(self.evaluate(node.iter, frame), one, partial(self.block, node.orelse, frame))

    def on_While(self, node: ast.While, frame: Frame) -> None:
        def passes(scope: Level) -> None:
            def finish() -> None:
                self.block(node.orelse, frame)
                raise self.paths.leave(scope)

            count = Passes(self.trace, is_bounded=False)
            while True:
                self.trace.branch(
                    self.trace.g.make("not", self.condition(node.test, frame)), finish, lambda: None
                )
                self._pass(node, frame, scope)
                count.another()

        self.paths.scope(passes)

    def on_Match(self, node: ast.Match, frame: Frame) -> None:
        subject = self.evaluate(node.subject, frame)

        def attempt(cases: list[ast.match_case]) -> None:
            if not cases:
                return
            holds, guard = self._matches(cases[0].pattern, subject, frame), cases[0].guard
            if guard is not None:
                holds = self._both(holds, partial(self.condition, guard, frame))
            body = partial(self.block, cases[0].body, frame)
            self.trace.branch(holds, body, partial(attempt, cases[1:]))

        attempt(node.cases)

    def on_Assert(self, node: ast.Assert, frame: Frame) -> None:
        if not sys.flags.optimize:
            fails = self.trace.g.make("not", self.condition(node.test, frame))
            self.trace.fail(fails, AssertionError())

    def on_Raise(self, node: ast.Raise, frame: Frame) -> None:
        def throw(error: Any) -> None:
            raise self.paths.throw(self.call(error, ()) if isinstance(error, type) else error)

        self.each_option(self.evaluate(node.exc, frame) if node.exc else frame.handled, throw)

    def on_Try(self, node: ast.Try, frame: Frame) -> None:
        if not node.finalbody:
            return self._with_handlers(node, frame)
        swallows = any(isinstance(x, ast.Return) for s in node.finalbody for x in ast.walk(s))
        cleanup = partial(self.block, node.finalbody, frame)
        return self._finally(
            partial(self._with_handlers, node, frame), lambda _: cleanup(), swallows
        )

    def on_With(self, node: ast.With, frame: Frame, place: int = 0) -> None:
        if place == len(node.items):
            return self.block(node.body, frame)
        item = node.items[place]
        manager = self.evaluate(item.context_expr, frame)
        value = self.call(self.attribute(manager, "__enter__"), ())

        def inside() -> None:
            if item.optional_vars is not None:
                self.assign(item.optional_vars, value, frame)
            self.on_With(node, frame, place + 1)

        def leave(error: BaseException | None) -> Any:
            details = (None, None, None) if error is None else (type(error), error, None)
            return self.call(self.attribute(manager, "__exit__"), details)

        if type(manager) is contextlib.suppress or self.special(manager, "__exit__"):
            return self._finally(inside, leave, swallows=True)
        try:  # a library's own state is no part of any path
            if "raise" in np.geterr().values():
                raise Untraceable(*_FLOATING)
            return inside()
        finally:
            manager.__exit__(None, None, None)

    def on_Import(self, node: ast.Import, frame: Frame) -> None:
        for alias in node.names:
            module = self.moved(builtins.__import__, alias.name)
            name = alias.asname or alias.name.partition(".")[0]
            frame.store(self.paths, name, sys.modules[alias.name] if alias.asname else module)

    def on_ImportFrom(self, node: ast.ImportFrom, frame: Frame) -> None:
        wanted = [alias.name for alias in node.names]
        module = self.moved(
            builtins.__import__, node.module or "", frame.module, None, wanted, node.level
        )
        for alias in node.names:
            frame.store(self.paths, alias.asname or alias.name, self.attribute(module, alias.name))

    def on_FunctionDef(self, node: ast.FunctionDef, frame: Frame) -> None:
        self._decorate(node, frame, partial(self.define, node, frame))

    def on_ClassDef(self, node: ast.ClassDef, frame: Frame) -> None:
        def made() -> type:
            bases = tuple(self.evaluate(base, frame) for base in node.bases)
            options = {str(x.arg): self.evaluate(x.value, frame) for x in node.keywords}
            outer = frame.within(frozenset(["__class__"]))
            inner = outer.within(source.bound_names(node))
            inner.is_class = True
            self.block(node.body, inner)
            fields = [x for x in node.body if isinstance(x, ast.AnnAssign)]
            hints = {x.target.id: self.evaluate(x.annotation, inner) for x in fields}  # type: ignore[union-attr]
            entries = {"__module__": frame.module.get("__name__"), "__annotations__": hints}

            def fill(namespace: Any) -> None:
                for name, value in (entries | inner.values).items():
                    namespace[name] = value

            outer.values["__class__"] = self.moved(types.new_class, node.name, bases, options, fill)
            return outer.values["__class__"]

        self._decorate(node, frame, made)

    @contextlib.contextmanager
    def running(self, frame: Frame) -> Iterator[None]:
        self.frames.append(frame)
        try:
            yield
        except Untraceable as refusal:
            self.located(refusal)
            raise
        except Undecided as undecided:
            if self.lift:
                raise
            raise self.located(undecided.refusal) from None
        except RecursionError:
            raise Untraceable(*_TOO_DEEP, f"{frame.file}, line {frame.line}") from None
        finally:
            self.frames.pop()
            for outer in self.frames[-1:]:
                self.trace.note_line(outer.file, outer.line)

    def _decorate(self, node: Any, frame: Frame, make: Callable[[], Any]) -> None:
        decorators = [self.evaluate(each, frame) for each in node.decorator_list]
        value = make()
        for decorator in reversed(decorators):
            only_marks = decorator in (property, staticmethod, classmethod)
            value = decorator(value) if only_marks else self.call(decorator, [value])
        frame.store(self.paths, node.name, value)

    def _pass(self, node: ast.For | ast.While, frame: Frame, loop: Level) -> None:
        def body(scope: Level) -> None:
            frame.loops.append((loop, scope))
            try:
                self.block(node.body, frame)
            finally:
                frame.loops.pop()
                frame.line = node.lineno

        self.paths.scope(body)

    def _with_handlers(self, node: ast.Try, frame: Frame) -> None:
        kinds = [self.evaluate(x.type, frame) if x.type else BaseException for x in node.handlers]
        if any(issubclass(x, Warning | FloatingPointError) for x in _flat(kinds)):
            raise Untraceable(*_FLOATING)

        def handle(error: BaseException | None) -> None:
            if error is None:
                return self.block(node.orelse, frame)
            handler = next(
                x for x, kind in zip(node.handlers, kinds, strict=True) if isinstance(error, kind)
            )
            if handler.name:
                frame.store(self.paths, handler.name, error)
            outer, frame.handled = frame.handled, error
            try:
                return self.block(handler.body, frame)
            finally:
                frame.handled = outer

        level = Level(catches=lambda error: isinstance(error, tuple(kinds)))
        self.each_option(self.paths.scope(lambda _: self.block(node.body, frame), level), handle)

    def _finally(
        self, body: Callable[[], None], cleanup: Callable[[Any], Any], swallows: bool
    ) -> None:
        """An error that nothing catches needs no cleanup: the function has no value there."""
        outer = self.paths.levels[:]

        def catches(error: BaseException) -> bool:
            return swallows or any(level.catches and level.catches(error) for level in outer)

        def go_on(outcome: Any) -> None:
            error = outcome if isinstance(outcome, BaseException) else None
            is_swallowed = self.truth(cleanup(error))
            if error is not None:
                self.paths.fail(self.trace.g.make("not", is_swallowed), error)
            elif outcome is not None:
                raise self.paths.leave(outcome.scope, outcome.value)

        level = Level(catches=catches, intercepts=True)
        self.each_option(self.paths.scope(lambda _: body(), level), go_on)

    def _both(self, first: int, second: Callable[[], int]) -> int:
        return self.truth(self.trace.branch(first, lambda: self.flag(second()), lambda: False))

    def _matches(self, pattern: ast.pattern, subject: Any, frame: Frame) -> int:
        g = self.trace.g
        if isinstance(pattern, ast.MatchValue):
            return self.truth(self.operate("eq", subject, self.evaluate(pattern.value, frame)))
        if isinstance(pattern, ast.MatchSingleton):
            return self.truth(self.is_same(subject, pattern.value))
        if isinstance(pattern, ast.MatchOr):
            return g.any(*(self._matches(each, subject, frame) for each in pattern.patterns))
        if isinstance(pattern, ast.MatchAs):
            holds = self._matches(pattern.pattern, subject, frame) if pattern.pattern else g.one
            if pattern.name:
                store = partial(frame.store, self.paths, pattern.name, subject)
                self.trace.branch(holds, store, lambda: None)
            return holds
        if isinstance(pattern, ast.MatchClass):
            holds = self.truth(self.call(isinstance, [subject, self.evaluate(pattern.cls, frame)]))
            parts: Any = zip(pattern.kwd_patterns, pattern.kwd_attrs, strict=True)
            take: Any = self.attribute
        else:
            assert isinstance(pattern, ast.MatchSequence)
            count, parts, take = (
                len(pattern.patterns),
                [(x, i) for i, x in enumerate(pattern.patterns)],
                self.item,
            )
            holds = self._both(
                self.truth(self.call(isinstance, [subject, (list, tuple, range, deque)])),
                lambda: self.truth(self.operate("eq", self.call(len, [subject]), count)),
            )
        for part, key in parts:
            holds = self._both(holds, lambda: self._matches(part, take(subject, key), frame))  # noqa: B023
        return holds


def _flat(kinds: Any) -> Iterator[type]:
    for kind in kinds:
        yield from _flat(kind) if isinstance(kind, tuple) else [kind]
