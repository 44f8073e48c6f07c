"""The variables of a call that is being walked, and the functions that it defines."""

import builtins
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import CellType, FunctionType, MethodType
from typing import Any

from pbbjax.frontends.journal import Names
from pbbjax.frontends.merging import ABSENT
from pbbjax.frontends.paths import Level, Paths
from pbbjax.frontends.python.source import Body


@dataclass(eq=False, slots=True)
class Frame:
    """A function's, or a comprehension's or a class body's within its `parent`."""

    values: Names
    locals: frozenset[str]
    parent: "Frame | None"
    file: str
    module: dict[str, Any]
    cells: Mapping[str, CellType]  # of the real function that is outermost
    globals: frozenset[str] = frozenset()
    line: int = 0
    scope: Any = None  # the `Level` that `return` leaves
    loops: list[tuple[Level, Level]] = field(default_factory=list)  # for `break` and `continue`
    first: Any = ABSENT  # the argument that `super()` uses
    yielded: list[Any] | None = None
    handled: Any = None  # the error that a bare `raise` raises again
    is_captured: bool = False
    is_class: bool = False

    def for_definitions(self) -> "Frame":
        """A method does not see the names of its class's body."""
        return self.parent if self.is_class and self.parent else self

    def within(self, names: frozenset[str]) -> "Frame":
        self.is_captured = True
        return Frame(Names(), names, self, self.file, self.module, self.cells, line=self.line)

    def load(self, name: str) -> Any:
        """`ABSENT` if it has no value."""
        home = self._home(name)
        if isinstance(home, CellType):
            try:
                return home.cell_contents
            except ValueError:
                return ABSENT
        value = home.get(name, ABSENT)
        if value is ABSENT and self.is_class and self.parent:
            return self.parent.load(name)
        if value is ABSENT and home is self.module:
            inbuilt = home.get("__builtins__", builtins)
            return (inbuilt if isinstance(inbuilt, dict) else vars(inbuilt)).get(name, ABSENT)
        return value

    def store(self, paths: Paths, name: str, value: Any) -> None:
        home = self._home(name)
        paths.touch(home)
        if isinstance(home, CellType):
            home.cell_contents = value
        elif value is ABSENT:
            home.pop(name, None)
        else:
            home[name] = value

    def _home(self, name: str) -> Any:
        frame: Frame | None = self
        while frame is not None:
            if name in frame.locals:
                return frame.values
            if name in frame.globals:
                return self.module
            frame = frame.parent
        return self.cells.get(name, self.module)


class Closure:
    """A function that was defined during the walk. Other code can call it as any other."""

    def __init__(self, call: Callable[..., Any], body: Body, parent: Frame, binder: Any) -> None:
        """`binder` is a function with its parameters and defaults."""
        self.__name__ = self.__qualname__ = binder.__name__
        self.__module__, self.__doc__ = parent.module.get("__name__", ""), None
        self._walked = call, body, parent, binder
        parent.is_captured = True

    def __call__(self, /, *args: Any, **options: Any) -> Any:
        return self._walked[0](self, args, options)

    def __get__(self, target: Any, kind: Any = None) -> Any:
        return self if target is None else MethodType(self, target)

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self._walked[3])


def binder(body: Body, defaults: Any, keyword_defaults: Any) -> FunctionType:
    made = FunctionType(body.binder, {}, None, defaults)
    made.__kwdefaults__ = keyword_defaults
    return made
