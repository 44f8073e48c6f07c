"""The value of each kind of expression."""

import ast
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

from pbbjax.frontends.merging import ABSENT, Either, is_optional
from pbbjax.frontends.python import frames, source
from pbbjax.frontends.python.frames import Closure, Frame
from pbbjax.frontends.python.members import Members
from pbbjax.frontends.python.settling import ATOMS
from pbbjax.frontends.refusals import Untraceable

OPERATORS: dict[type, str] = {
    **{ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"},
    **{ast.FloorDiv: "floordiv", ast.Mod: "mod", ast.MatMult: "matmul"},
    **{ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor"},
    **{ast.LShift: "lshift", ast.RShift: "rshift"},
    **{ast.USub: "neg", ast.UAdd: "pos", ast.Invert: "invert"},
    **{ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"},
}
_CONVERSIONS: dict[int, Callable[[Any], Any]] = {-1: lambda x: x, 115: str, 114: repr, 97: ascii}


class Expressions(Members):
    """The method for a node is named after its class."""

    @cached_property
    def _methods(self) -> dict[type, Callable[[Any, Frame], Any]]:
        return {
            getattr(ast, name[3:]): getattr(self, name)
            for name in dir(type(self))
            if name[:3] == "on_"
        }

    def evaluate(self, node: ast.AST, frame: Frame) -> Any:
        return self._methods[type(node)](node, frame)

    def condition(self, node: ast.expr, frame: Frame) -> int:
        """That of an expression whose value is only tested."""
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return self.trace.g.make("not", self.condition(node.operand, frame))
        if not isinstance(node, ast.BoolOp):
            return self.truth(self.evaluate(node, frame))

        def rest(values: list[ast.expr]) -> Any:
            first, is_or = self.condition(values[0], frame), isinstance(node.op, ast.Or)
            arms = lambda: is_or, partial(rest, values[1:])
            return (
                self.trace.branch(first, *arms[:: 1 if is_or else -1])
                if values[1:]
                else self.flag(first)
            )

        return self.truth(rest(node.values))

    def assign(self, target: ast.expr, value: Any, frame: Frame) -> None:
        """`ABSENT` deletes."""
        if isinstance(target, ast.Name):
            frame.store(self.paths, target.id, value)
        elif isinstance(target, ast.Attribute):
            self.set_attribute(self.evaluate(target.value, frame), target.attr, value)
        elif isinstance(target, ast.Subscript):
            container = self.evaluate(target.value, frame)
            self.set_item(container, self.evaluate(target.slice, frame), value)
        else:
            assert isinstance(target, ast.Tuple | ast.List)
            count = len(target.elts)
            items = [ABSENT] * count if value is ABSENT else self._unpacked(target.elts, value)
            for part, item in zip(target.elts, items, strict=True):
                self.assign(part.value if isinstance(part, ast.Starred) else part, item, frame)

    def define(self, node: source.Definition, frame: Frame) -> Closure:
        parameters, body = node.args, source.analysed(node)
        defaults = tuple(self.evaluate(x, frame) for x in parameters.defaults)
        pairs = zip(parameters.kwonlyargs, parameters.kw_defaults, strict=True)
        named = {name.arg: self.evaluate(x, frame) for name, x in pairs if x is not None}
        binder = frames.binder(body, defaults, named)
        return Closure(self.call, body, frame.for_definitions(), binder)

    def on_Constant(self, node: ast.Constant, frame: Frame) -> Any:
        return node.value

    def on_Name(self, node: ast.Name, frame: Frame) -> Any:
        value = frame.load(node.id)
        if type(value) in ATOMS:
            return value
        if value is ABSENT or is_optional(value):
            kind = UnboundLocalError if node.id in frame.locals else NameError
            return self.present(value, kind(f"name {node.id!r} is not defined"))
        return self.seen(value)

    def on_NamedExpr(self, node: ast.NamedExpr, frame: Frame) -> Any:
        self.assign(node.target, value := self.evaluate(node.value, frame), frame)
        return value

    def on_Attribute(self, node: ast.Attribute, frame: Frame) -> Any:
        return self.attribute(self.evaluate(node.value, frame), node.attr)

    def on_Subscript(self, node: ast.Subscript, frame: Frame) -> Any:
        return self.item(self.evaluate(node.value, frame), self.evaluate(node.slice, frame))

    def on_Slice(self, node: ast.Slice, frame: Frame) -> slice:
        parts = (node.lower, node.upper, node.step)
        return slice(*(part and self.evaluate(part, frame) for part in parts))

    def on_BinOp(self, node: ast.BinOp, frame: Frame) -> Any:
        left, right = self.evaluate(node.left, frame), self.evaluate(node.right, frame)
        return self.operate(OPERATORS[type(node.op)], left, right)

    def on_UnaryOp(self, node: ast.UnaryOp, frame: Frame) -> Any:
        if isinstance(node.op, ast.Not):
            return self.flag(self.condition(node, frame))
        return self.operate(OPERATORS[type(node.op)], self.evaluate(node.operand, frame))

    def on_BoolOp(self, node: ast.BoolOp, frame: Frame) -> Any:
        (first, *others), is_or = node.values, isinstance(node.op, ast.Or)
        rest = partial(
            self.evaluate, ast.BoolOp(node.op, others) if others[1:] else others[0], frame
        )
        if not (is_or and isinstance(first, ast.BoolOp) and isinstance(first.op, ast.And)):
            return self._short_circuit([partial(self.evaluate, first, frame), rest], is_or)
        # In `a and b or c`, the value is never that of a.
        *tests, last = first.values
        holds = self.condition(ast.BoolOp(first.op, tests), frame)
        passed = partial(self._short_circuit, [partial(self.evaluate, last, frame), rest], True)
        return self.trace.branch(holds, passed, rest)

    def on_Compare(self, node: ast.Compare, frame: Frame) -> Any:
        values = [self.evaluate(node.left, frame)]

        def compare(place: int) -> Any:
            values[place + 1 :] = [self.evaluate(node.comparators[place], frame)]
            return self._compared(type(node.ops[place]), *values[place:])

        return self._short_circuit([partial(compare, i) for i in range(len(node.ops))], False)

    def on_IfExp(self, node: ast.IfExp, frame: Frame) -> Any:
        arms = (partial(self.evaluate, arm, frame) for arm in (node.body, node.orelse))
        return self.trace.branch(self.condition(node.test, frame), *arms)

    def on_Call(self, node: ast.Call, frame: Frame) -> Any:
        fun, args = self.evaluate(node.func, frame), self._listed(node.args, frame)
        options: dict[str, Any] = {}
        for keyword in node.keywords:
            value = self.evaluate(keyword.value, frame)
            options |= {keyword.arg: value} if keyword.arg else self._spread(value)
        frame.line = node.lineno
        if fun is super and not args:
            args = [frame.load("__class__"), frame.first]
        elif (fun is locals or fun is vars or fun is globals) and not args:
            return frame.module if fun is globals else dict(frame.values)
        elif fun is eval or fun is exec:
            return self._evaluated_text(fun, args, frame)
        if any(map(is_optional, args)):
            return self.each_length(args, lambda given: self.call(fun, given, options))
        return self.seen(self.call(fun, args, options))

    def on_Lambda(self, node: ast.Lambda, frame: Frame) -> Closure:
        return self.define(node, frame)

    def on_List(self, node: ast.List, frame: Frame) -> list[Any]:
        return self.paths.born(self._listed(node.elts, frame))

    def on_Tuple(self, node: ast.Tuple, frame: Frame) -> Any:
        return self.each_length(self._listed(node.elts, frame), tuple)

    def on_Set(self, node: ast.Set, frame: Frame) -> Any:
        return self.native(set, self._listed(node.elts, frame))

    def on_Dict(self, node: ast.Dict, frame: Frame) -> dict[Any, Any]:
        made = self.paths.born({})
        for key, value in zip(node.keys, node.values, strict=True):
            if key is None:
                self.call(made.update, [self.evaluate(value, frame)])
            else:
                self.set_item(made, self.evaluate(key, frame), self.evaluate(value, frame))
        return made

    def on_GeneratorExp(self, node: Any, frame: Frame) -> Iterator[Any]:
        clauses = node.generators
        targets = (x for clause in clauses for x in ast.walk(clause.target))
        inner = frame.within(frozenset(x.id for x in targets if isinstance(x, ast.Name)))
        inner.first, outermost = frame.first, self.items(self.evaluate(clauses[0].iter, frame))
        element = (
            ast.Tuple([node.key, node.value], ast.Load()) if hasattr(node, "key") else node.elt
        )
        self.paths.born(inner.values)

        def visit(depth: int, found: list[Any], item: Any, scope: Any = None) -> None:
            self.assign(clauses[depth].target, item, inner)
            test(depth, found, clauses[depth].ifs)

        def test(depth: int, found: list[Any], filters: list[ast.expr]) -> None:
            if filters:
                goes_on = partial(test, depth, found, filters[1:])
                self.trace.branch(self.condition(filters[0], inner), goes_on, lambda: None)
            elif depth + 1 < len(clauses):
                items = self.evaluate(clauses[depth + 1].iter, inner)
                self.loop(items, partial(visit, depth + 1, found))
            else:
                self.call(found.append, [self.evaluate(element, inner)])

        def elements(depth: int, items: Iterator[Any]) -> Iterator[Any]:
            """An inner loop is as lazy as the outer one, unless it is conditional."""
            clause, is_last = clauses[depth], depth + 1 == len(clauses)
            for item in items:
                if is_last or clause.ifs or is_optional(item):
                    found = self.paths.born([])
                    self.if_present(item, partial(visit, depth, found))
                    self.paths.forget(found)
                    yield from found
                else:
                    self.assign(clause.target, item, inner)
                    iterable = self.evaluate(clauses[depth + 1].iter, inner)
                    yield from elements(depth + 1, self.items(iterable))

        return elements(0, outermost)

    def on_ListComp(self, node: ast.ListComp, frame: Frame) -> list[Any]:
        return self.paths.born(list(self.on_GeneratorExp(node, frame)))

    def on_SetComp(self, node: ast.SetComp, frame: Frame) -> Any:
        return self.native(set, list(self.on_GeneratorExp(node, frame)))

    def on_DictComp(self, node: ast.DictComp, frame: Frame) -> dict[Any, Any]:
        made = self.paths.born({})
        self.loop(self.on_GeneratorExp(node, frame), lambda pair, _: self.set_item(made, *pair))
        return made

    def on_JoinedStr(self, node: ast.JoinedStr, frame: Frame) -> Any:
        return self.text(_joined, *(self.evaluate(part, frame) for part in node.values))

    def on_FormattedValue(self, node: ast.FormattedValue, frame: Frame) -> Any:
        value, convert = self.evaluate(node.value, frame), _CONVERSIONS[node.conversion]
        spec = self.evaluate(node.format_spec, frame) if node.format_spec else ""
        return self.text(lambda value, spec: format(convert(value), spec), value, spec)

    def on_Yield(self, node: ast.Yield, frame: Frame) -> None:
        value = node.value and self.evaluate(node.value, frame)
        self.call(frame.yielded.append, [value])  # type: ignore[union-attr]

    def on_YieldFrom(self, node: ast.YieldFrom, frame: Frame) -> None:
        self.call(frame.yielded.extend, [self.evaluate(node.value, frame)])  # type: ignore[union-attr]

    def _short_circuit(self, later: Sequence[Callable[[], Any]], stops_on: bool) -> Any:
        value = later[0]()
        if len(later) == 1:
            return value
        arms = lambda: self.narrowed(value), partial(self._short_circuit, later[1:], stops_on)
        return self.trace.branch(self.truth(value), *arms[:: 1 if stops_on else -1])

    def _compared(self, op: type, left: Any, right: Any) -> Any:
        if op in OPERATORS:
            return self.operate(OPERATORS[op], left, right)
        is_identity = op in (ast.Is, ast.IsNot)
        found = self.is_same(left, right) if is_identity else self.contains(right, left)
        return (
            found
            if op in (ast.Is, ast.In)
            else self.flag(self.trace.g.make("not", self.truth(found)))
        )

    def _listed(self, nodes: list[ast.expr], frame: Frame) -> list[Any]:
        found: list[Any] = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                found += self.items(self.evaluate(node.value, frame))
            else:
                found.append(self.evaluate(node, frame))
        return found

    def _spread(self, mapping: Any) -> dict[str, Any]:
        """`**mapping`"""
        pairs = list(self.items(self.call(self.attribute(mapping, "items"), ())))
        if any(type(pair) is Either or type(pair[0]) is not str for pair in pairs):
            raise Untraceable("passes keywords that depend on x", "Give each the same keys.")
        return dict(pairs)

    def _unpacked(self, targets: list[ast.expr], value: Any) -> Any:
        stars = [i for i, target in enumerate(targets) if isinstance(target, ast.Starred)]

        def fitted(items: list[Any]) -> tuple[Any, ...]:
            spare = len(items) - len(targets)
            if spare < -len(stars) or (spare > 0 and not stars):
                many = "too many" if spare > 0 else "not enough"
                error = ValueError(f"{many} values to unpack (expected {len(targets)})")
                raise self.paths.throw(error)
            for i in stars:
                items[i : i + spare + 1] = [self.paths.born(items[i : i + spare + 1])]
            return tuple(items)

        return self.each_length(list(self.items(value)), fitted)

    def _evaluated_text(self, fun: Any, args: list[Any], frame: Frame) -> Any:
        """`eval` of a formula, with names from dicts or from the frame."""
        if fun is exec or type(args[0]) is not str:
            raise Untraceable("runs text as code", "Write that code as a function.")
        text, module, names = (*args, None, None)[:3]
        inner = frame.within(frozenset(names or ()))
        if module is not None:
            inner.parent, inner.module, inner.cells = None, module, {}
        inner.values.update(names or {})
        tree = self.moved(ast.parse, str(text).strip(), mode="eval")
        ast.increment_lineno(tree, frame.line - 1)
        return self.evaluate(tree.body, inner)


def _joined(*parts: str) -> str:
    return "".join(parts)
