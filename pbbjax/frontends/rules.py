"""The table of what a call of a library means when its arguments depend on x.

A rule is named as users import the function, such as "math.sqrt" or
"scipy.interpolate.interp1d.__call__"; no library is imported for that. "sklearn.*.predict" stands
for every method of that name in a package, and "list.append" for one of Python's own.
"""

import importlib
import inspect
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import BuiltinMethodType, FunctionType, MethodType
from typing import Any, NamedTuple, Protocol

import numpy as np

from pbbjax.frontends.paths import Level
from pbbjax.frontends.trace import Trace

# Rules that are loaded only once their libraries are, so that other models start sooner.
_PACKAGES = {
    "scipy": [f"scipy.{x}" for x in ("integrate", "interpolate", "linalg", "optimize", "stats")],
    "fitted": ["lightgbm", "sklearn", "xgboost"],
}
_COMPILED = (list, dict, set, deque, str, np.random.Generator, np.random.RandomState)


class Walker(Protocol):
    """What a rule may ask of the walker. Each method takes any value that the function holds."""

    trace: Trace

    def call(self, fun: Any, args: Sequence[Any], options: Mapping[str, Any] = ...) -> Any: ...
    def native(self, fun: Any, /, *args: Any, **options: Any) -> Any: ...
    def in_place_of(self, fun: Any, own: Any, /, *args: Any, **options: Any) -> Any: ...
    def operate(self, name: str, *operands: Any) -> Any: ...
    def attribute(self, target: Any, name: str) -> Any: ...
    def set_attribute(self, target: Any, name: str, value: Any) -> None: ...
    def item(self, container: Any, key: Any) -> Any: ...
    def set_item(self, container: Any, key: Any, value: Any) -> None: ...
    def truth(self, value: Any) -> int: ...
    def items(self, iterable: Any) -> Iterator[Any]: ...
    def each_option(self, value: Any, use: Callable[[Any], Any]) -> Any: ...
    def loop(self, iterable: Any, body: Callable[[Any, Level], Any], rest: Any = ...) -> Any: ...
    def if_present(self, item: Any, use: Callable[[Any], Any], otherwise: Any = ...) -> Any: ...
    def each_length(self, items: list[Any], use: Callable[[list[Any]], Any]) -> Any: ...
    def flag(self, condition: int) -> Any: ...
    def text(self, write: Callable[..., str], /, *args: Any, **options: Any) -> Any: ...
    def moved(self, fun: Any, /, *args: Any, **options: Any) -> Any: ...
    def special(self, target: Any, name: str) -> Any: ...
    def contains(self, container: Any, item: Any) -> Any: ...
    def keyed(self, container: dict[Any, Any], key: Any, use: Callable[[Any], Any]) -> Any: ...
    def settled(self, value: Any) -> Any: ...
    def is_ragged(self, container: Any) -> bool: ...
    def is_unknown(self, value: Any) -> bool: ...


class Rule(NamedTuple):
    """`apply(walker, *args, **options)`, with a method's object first.

    It may return NotImplemented, and the library's own function is then called.

    Attributes:
        raw: Whether it gets every call, with the values as they are. Otherwise it gets only those
            in which an argument or a callback's value depends on x. Its arguments are then real
            objects and stand-ins, and callbacks can be called as they are.
    """

    apply: Callable[..., Any]
    raw: bool


_BY_NAME: dict[str, Rule] = {}
_unresolved: list[str] = []
_lock = threading.RLock()
_seen = [0]  # how many modules there were when those were last looked for
_by_id: dict[int, tuple[Any, Rule]] = {}


def rule(names: str, raw: bool = False) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Registers a function under some names, which are separated by spaces."""

    def register(apply: Callable[..., Any]) -> Callable[..., Any]:
        _BY_NAME.update(dict.fromkeys(names.split(), Rule(apply, raw)))
        _unresolved.extend(name for name in names.split() if "*" not in name)
        _seen[0] = 0
        return apply

    return register


def _refresh() -> None:
    """Finds the functions of the libraries that have been imported by now."""
    for package, libraries in _PACKAGES.items():
        if not sys.modules.keys().isdisjoint(libraries):
            importlib.import_module(f"pbbjax.frontends.{package}")
    for name in list(_unresolved):
        parts = name.split(".")
        count = next((i for i in range(len(parts), 0, -1) if ".".join(parts[:i]) in sys.modules), 0)
        found: Any = sys.modules[".".join(parts[:count])] if count else None
        for part in parts[count:]:
            found = inspect.getattr_static(found, part, None)
        if found is not None:
            _by_id[id(found)] = found, _BY_NAME[name]
            _unresolved.remove(name)
    _seen[0] = len(sys.modules)


def find(fun: Any) -> tuple[Rule | None, tuple[Any, ...]]:
    """The rule for a callable, and the object if it is a method."""
    if len(sys.modules) != _seen[0]:
        with _lock:
            _refresh()
    if id(fun) in _by_id:
        return _by_id[id(fun)][1], ()
    is_method = type(fun) in (BuiltinMethodType, MethodType)
    if is_method and type(getattr(fun, "__func__", None)) is not FunctionType:
        kind = next((each for each in _COMPILED if isinstance(fun.__self__, each)), None)
        return kind and _BY_NAME.get(f"{kind.__name__}.{fun.__name__}"), (fun.__self__,)
    method, target = (
        (fun.__func__, fun.__self__) if type(fun) is MethodType else (type(fun).__call__, fun)
    )
    if id(method) in _by_id:
        return _by_id[id(method)][1], (target,)
    package = str(getattr(method, "__module__", "")).partition(".")[0]
    return _BY_NAME.get(f"{package}.*.{getattr(method, '__name__', '')}"), (target,)
