"""A generator function, which runs one statement at a time as its items are asked for."""

import ast
import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

from pbbjax.frontends.merging import is_optional
from pbbjax.frontends.paths import Level, Onward
from pbbjax.frontends.python.frames import Frame
from pbbjax.frontends.refusals import Untraceable

_RETURN, _BREAK, _CONTINUE = Level(), Level(), Level()
_CURE = "Build a list, and return that."
_LOOP = "has a generator whose loop depends on x", _CURE
_WITHIN = "has a `yield` that cannot be followed in `try`, `with` or a branch on x", _CURE


class Generator:
    """The methods for statements yield items, and return the scope that was left, if any."""

    def __init__(self, walker: Any, frame: Frame) -> None:
        self._walker, self._frame, frame.is_captured = walker, frame, True

    def items(self, body: Any) -> Iterator[Any]:
        yield from self._block(body if isinstance(body, list) else [ast.Expr(body, lineno=0)])

    def _block(self, statements: list[ast.stmt]) -> Any:
        for statement in statements:
            if left := (yield from self._statement(statement)):
                return left
        return None

    def _statement(self, node: ast.stmt) -> Any:
        walker, frame = self._walker, self._frame
        if _yields(node) and isinstance(node, ast.For | ast.While):
            return (yield from self._loop(node))
        if _yields(node) and isinstance(node, ast.If):
            condition = self._value(walker.condition, node.test)
            if (holds := walker.trace.facts.value(condition)) is not None:
                return (yield from self._block(node.body if holds else node.orelse))
            if not (_ends_with_yield(node.body) and _ends_with_yield(node.orelse)):
                raise self._refusal(node, _WITHIN)
            arms = (partial(walker.block, arm, frame) for arm in (node.body, node.orelse))
            return (yield from self._at_once(node, partial(walker.trace.branch, condition, *arms)))
        if _yields(node) and isinstance(node, ast.Try | ast.With | ast.Match):
            raise self._refusal(node, _WITHIN)
        return (yield from self._at_once(node, partial(walker.block, [node], frame)))

    def _at_once(self, node: ast.stmt, work: Any) -> Any:
        walker, frame = self._walker, self._frame
        frame.yielded = found = walker.paths.born([])
        frame.scope, frame.loops = _RETURN, [(_BREAK, _CONTINUE)]
        with walker.running(frame):
            outcome = walker.paths.scope(lambda _: work(), Level(intercepts=True))
        if outcome is not None and type(outcome) is not Onward:
            raise self._refusal(node, _LOOP)
        yield from found
        return outcome and outcome.scope

    def _loop(self, node: ast.For | ast.While) -> Any:
        walker, items = self._walker, itertools.count()
        if isinstance(node, ast.For):
            items = walker.items(self._value(walker.evaluate, node.iter))
        for item in items:
            if isinstance(node, ast.For):
                goes_on = None if is_optional(item) else 1
                walker.assign(node.target, item, self._frame)
            else:
                goes_on = walker.trace.facts.value(self._value(walker.condition, node.test))
            if goes_on is None:
                raise self._refusal(node, _LOOP)
            if not goes_on:
                break
            if (left := (yield from self._block(node.body))) in (_RETURN, _BREAK):
                return left if left is _RETURN else None
        return (yield from self._block(node.orelse))

    def _value(self, of: Any, node: ast.expr) -> Any:
        with self._walker.running(self._frame):
            return of(node, self._frame)

    def _refusal(self, node: ast.stmt, cause: tuple[str, str]) -> Untraceable:
        return Untraceable(*cause, f"{self._frame.file}, line {node.lineno}")


def _yields(node: ast.AST) -> bool:
    return any(isinstance(each, ast.Yield | ast.YieldFrom) for each in ast.walk(node))


def _ends_with_yield(arm: list[ast.stmt]) -> bool:
    """Whether nothing follows a `yield` in it, which would run too early."""
    if any(map(_yields, arm[:-1])):
        return False
    if arm and isinstance(last := arm[-1], ast.If):
        return _ends_with_yield(last.body) and _ends_with_yield(last.orelse)
    return not arm or isinstance(arm[-1], ast.Expr) or not _yields(arm[-1])
