"""The syntax tree of a function, if its source is at hand and is what was compiled."""

import __future__

import ast
import copy
import functools
import linecache
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any, NamedTuple

from pbbjax.files.quiet import quietly

Definition = ast.FunctionDef | ast.Lambda
_SCOPES = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda, ast.ClassDef)
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)
_NOT_WALKED = (ast.AsyncFunctionDef, ast.Await, ast.TryStar, ast.MatchMapping, ast.MatchStar)
_FUTURE = __future__.annotations.compiler_flag
_REWRITTEN = "@pytest_ar"  # a name that pytest puts into each function with an `assert`


class Body(NamedTuple):
    """What is needed to run a definition."""

    definition: Definition
    locals: frozenset[str]
    globals: frozenset[str]
    binder: CodeType  # of a function with the same parameters, which returns them in a dict
    yields: bool


def body_of(fun: FunctionType) -> Body | None:
    """None if it cannot be walked."""
    code = fun.__code__
    lines = linecache.getlines(code.co_filename, fun.__globals__)
    if not lines and code.co_filename == "<string>" and "-c" in sys.orig_argv[:-1]:
        lines = [sys.orig_argv[sys.orig_argv.index("-c") + 1]]
    if (code, code.co_filename) not in _bodies:
        if len(_bodies) > 10_000:
            _bodies.clear()
        found = _located(code, "".join(lines))
        if found is None and lines:  # the cache may hold an earlier version of the file
            linecache.checkcache(code.co_filename)
            found = _located(code, "".join(linecache.getlines(code.co_filename, fun.__globals__)))
        _bodies[code, code.co_filename] = found
    return _bodies[code, code.co_filename]


_bodies: dict[tuple[CodeType, str], Body | None] = {}


def analysed(definition: Definition) -> Body:
    if "analysis" not in vars(definition):
        own = list(own_nodes(definition))
        declared = [node for node in own if isinstance(node, ast.Global | ast.Nonlocal)]
        outer = {name for node in declared for name in node.names}
        binder, names = _binder(definition)
        vars(definition)["analysis"] = Body(
            definition,
            frozenset({*names, *(name for node in own for name in _bound(node))} - outer),
            frozenset(x for node in declared if isinstance(node, ast.Global) for x in node.names),
            binder,
            any(isinstance(node, ast.Yield | ast.YieldFrom) for node in own),
        )
    return vars(definition)["analysis"]


def bound_names(definition: ast.ClassDef) -> frozenset[str]:
    return frozenset(name for node in own_nodes(definition) for name in _bound(node))


def own_nodes(definition: Any) -> Iterator[ast.AST]:
    """Those in its own scope. Of a comprehension's names, only `:=` binds one there."""
    pending = list(definition.body) if isinstance(definition.body, list) else [definition.body]
    while pending:
        yield (node := pending.pop())
        if isinstance(node, _COMPREHENSIONS):
            pending += [x.target for x in ast.walk(node) if isinstance(x, ast.NamedExpr)]
        elif not isinstance(node, _SCOPES):
            pending += ast.iter_child_nodes(node)


def _bound(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
        return [node.id]
    if isinstance(node, ast.alias):
        return [node.asname or node.name.partition(".")[0]]
    named = ast.FunctionDef | ast.ClassDef | ast.ExceptHandler | ast.MatchAs
    return [node.name] if isinstance(node, named) and node.name else []


def _binder(definition: Definition) -> tuple[CodeType, list[str]]:
    parameters = copy.deepcopy(definition.args)
    parameters.defaults, parameters.kw_defaults = [], [None] * len(parameters.kwonlyargs)
    names = [node.arg for node in ast.walk(parameters) if isinstance(node, ast.arg)]
    values = ast.Dict([ast.Constant(x) for x in names], [ast.Name(x, ast.Load()) for x in names])
    for node in ast.walk(parameters):
        if isinstance(node, ast.arg):
            node.annotation = None
    tree = ast.fix_missing_locations(ast.Expression(ast.Lambda(parameters, values)))
    (code,) = inner_codes(compile(tree, "<parameters>", "eval"))
    name = getattr(definition, "name", "<lambda>")
    return code.replace(co_name=name, co_qualname=name), names


def _located(code: CodeType, text: str) -> Body | None:
    if (module := _parsed(text)) is None:
        return None
    found = [
        (statement, node)
        for statement in module.body
        if _first_line(statement) <= code.co_firstlineno <= (statement.end_lineno or 0)
        for node in ast.walk(statement)
        if isinstance(node, Definition) and _holds(node, code)
    ]
    if not found:
        return None
    statement, definition = max(found, key=lambda pair: pair[1].col_offset)
    # A notebook compiles each statement of a cell by itself.
    trees = module, ast.Module([statement], [])
    if not any(_is_compiled_from(code, tree) for tree in trees):
        return None
    if any(map(_is_not_walked, ast.walk(definition))):
        return None
    owners = [
        x for x in ast.walk(statement) if isinstance(x, ast.ClassDef) and _is_in(definition, x)
    ]
    return analysed(_mangled(copy.deepcopy(definition), owners[-1].name if owners else ""))


def _is_not_walked(node: ast.AST) -> bool:
    is_generic = bool(getattr(node, "type_params", None))
    is_newer = type(node).__name__ in ("TemplateStr", "TypeAlias")
    takes_apart = isinstance(node, ast.MatchClass) and bool(node.patterns)
    return isinstance(node, _NOT_WALKED) or is_generic or is_newer or takes_apart


def _is_in(node: ast.AST, outer: ast.AST) -> bool:
    return any(node is each for each in ast.walk(outer))


@functools.lru_cache(64)
def _parsed(text: str) -> ast.Module | None:
    try:
        with quietly():
            return ast.parse(text)
    except (SyntaxError, ValueError):
        return None


def _first_line(node: Any) -> int:
    return min(each.lineno for each in (node, *getattr(node, "decorator_list", ())))


def _holds(definition: Definition, code: CodeType) -> bool:
    """Lambdas on one line are told apart by the columns of their instructions."""
    name = getattr(definition, "name", "<lambda>")
    if (name, _first_line(definition)) != (code.co_name, code.co_firstlineno):
        return False
    if not isinstance(definition, ast.Lambda):
        return True
    body = definition.body
    start, end = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
    spans = [((a, c), (b, d)) for a, b, c, d in code.co_positions() if d]
    whole = (definition.lineno, definition.col_offset), end
    return bool(spans) and all(
        span == whole or start <= span[0] <= span[1] <= end
        for span in spans  # type: ignore[operator]
    )


def _is_compiled_from(code: CodeType, tree: ast.Module) -> bool:
    twins = [x for x in _compiled(tree, code.co_flags & _FUTURE) if x.co_name == code.co_name]
    if any(_REWRITTEN in each.co_names for each in (code, *inner_codes(code))):
        return any(
            x.co_firstlineno == code.co_firstlineno and _numbers(x) <= _numbers(code) for x in twins
        )
    return any(_essence(twin) == _essence(code) for twin in twins)


@functools.lru_cache(64)
def _compiled(tree: ast.Module, flags: int) -> list[CodeType]:
    flags |= ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
    try:
        with quietly():
            return list(inner_codes(compile(tree, "<source>", "exec", flags, dont_inherit=True)))
    except SyntaxError:
        return []


def inner_codes(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from inner_codes(constant)


def _essence(code: CodeType) -> tuple[Any, ...]:
    constants = [_essence(x) if isinstance(x, CodeType) else (type(x), x) for x in code.co_consts]
    names = code.co_names, code.co_varnames, code.co_freevars
    return code.co_code, code.co_exceptiontable, code.co_firstlineno, names, constants


def _numbers(code: CodeType) -> set[Any]:
    return {x for x in code.co_consts if isinstance(x, float)}


def _mangled(definition: Any, owner: str) -> Any:
    """Inside a class, `__name` means `_Class__name`."""
    for node in ast.iter_child_nodes(definition):
        _mangled(node, definition.name if isinstance(definition, ast.ClassDef) else owner)
    for field in ("id", "attr", "name") if owner else ():
        name = getattr(definition, field, None)
        if isinstance(name, str) and name.startswith("__") and not name.endswith("__"):
            setattr(definition, field, f"_{owner.lstrip('_')}{name}")
    return definition
