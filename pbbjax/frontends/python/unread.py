"""A function without source cannot be walked, but the names that it looks up can be changed.

A copy of it finds wrappers for `math`, `min`, `max` and the other functions that have a rule.
"""

import builtins
import dis
from collections.abc import Callable
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

from pbbjax.frontends import refusals, rules
from pbbjax.frontends.python.source import inner_codes

_STAYING = ("DELETE_GLOBAL", "PUSH_EXC_INFO", "STORE_GLOBAL")
_RULED = ("bisect", "cmath", "math", "scipy", "statistics")


def with_rules(fun: FunctionType, call: Callable[..., Any]) -> Any:
    """`call(fun, args, options)` is the walker's."""
    codes = [fun.__code__, *inner_codes(fun.__code__)]
    if any(map(_must_stay, codes)):
        return fun
    module = dict(fun.__globals__)
    for name in {name for code in codes for name in code.co_names}:
        value = module.get(name, vars(builtins).get(name))
        if (wrapper := _wrapper(value, call)) is not value:
            module[name] = wrapper
    copy = FunctionType(fun.__code__, module, fun.__name__, fun.__defaults__, fun.__closure__)
    copy.__kwdefaults__ = fun.__kwdefaults__
    return copy


class _Module:
    def __init__(self, module: ModuleType, call: Callable[..., Any]) -> None:
        self._module, self._call = module, call

    def __getattr__(self, name: str) -> Any:
        return _wrapper(getattr(self._module, name), self._call)


def _wrapper(value: Any, call: Callable[..., Any]) -> Any:
    if type(value) is ModuleType:
        return _Module(value, call) if value.__name__.partition(".")[0] in _RULED else value
    if type(value) is FunctionType and not refusals.is_library(value.__globals__.get("__name__")):
        return value if vars(value) else lambda *a, **k: with_rules(value, call)(*a, **k)
    if not callable(value) or isinstance(value, type):
        return value
    rule, _ = rules.find(value)
    has_rule = (rule and not rule.raw) or value is min or value is max
    return partial(_called, call, value) if has_rule and hasattr(value, "__name__") else value


def _called(call: Callable[..., Any], fun: Any, /, *args: Any, **options: Any) -> Any:
    return call(fun, args, options)


def _must_stay(code: CodeType) -> bool:
    """A copy would write to other globals, and a rule's error would pass its handlers."""
    steps = {step.opname for step in dis.get_instructions(code)}
    return "globals" in code.co_names or not steps.isdisjoint(_STAYING)
