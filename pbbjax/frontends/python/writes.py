"""What a call of a library may write to. That must be noted first, so that it can be taken back."""

import contextlib
import functools
import inspect
import random
from collections import deque
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Any

import jax
import numpy as np

from pbbjax.frontends import containers
from pbbjax.frontends.arrays.cells import is_cells
from pbbjax.frontends.arrays.conversion import holds_cells
from pbbjax.frontends.python import settling
from pbbjax.frontends.python.natives import name_of
from pbbjax.frontends.refusals import Untraceable
from pbbjax.frontends.trace import Trace
from pbbjax.graph.nodes import names

CONTAINERS = (list, dict, set, deque, bytearray)
DISPATCHED = type(np.sum)
ADVANCING = (Iterator, np.random.Generator, np.random.RandomState, random.Random)
_TO_THE_FIRST = names("at copyto fill_diagonal place put put_along_axis putmask shuffle")
_TO_ITSELF = names("fill partition put resize sort")
_MUTATORS = names("add append clear extend fit insert pop push put remove send set update write")


def is_journalled(value: Any) -> bool:
    return isinstance(value, CONTAINERS) or (
        not is_cells(value) and not isinstance(value, type) and settling.is_users_object(value)
    )


def objects(fun: Any, args: Sequence[Any]) -> list[Any]:
    """Those besides arrays that it may change."""
    target = getattr(fun, "__self__", None)
    is_pure = type(fun) in (np.ufunc, DISPATCHED) or name_of(target) in ("builtins", "math")
    return [] if is_pure else list(filter(is_journalled, (target, *args)))


def prepared(
    trace: Trace, fun: Any, args: list[Any], options: dict[str, Any]
) -> tuple[Any, list[Any], dict[str, Any]]:
    """The call, on the shadows of the real arrays that need one."""
    target, name = getattr(fun, "__self__", None), name_of(fun)
    for each in objects(fun, args):
        trace.paths.touch(each)

    def written(array: Any) -> Any:
        if type(array) is not np.ndarray:
            return array
        return settling.to_write_to(trace, array, holds_cells([*args, *options.values()]))

    if type(fun) is np.ufunc and len(args) > fun.nin:
        args, options["out"] = args[: fun.nin], tuple(args[fun.nin :])
    elif type(fun) is DISPATCHED and len(args) == _place_of_out(fun) + 1:
        options["out"] = args.pop()
    if "out" in options:
        options["out"] = containers.mapped(written, options["out"])
    if type(target) is np.ndarray:
        fun = getattr(written(target), name) if name in _TO_ITSELF else fun
    elif args and (
        name in _TO_THE_FIRST or (name == "nan_to_num" and options.get("copy") is False)
    ):
        args[0] = written(args[0])
    if containers.is_pandas(target):
        if options.get("inplace") or name in ("insert", "pop", "update"):
            trace.paths.touch(target)
    elif _is_opaque(target) and trace.paths.is_conditional and _mutates(target, name):
        raise refusal(target)
    return fun, args, options


def refusal(target: Any) -> Untraceable:
    what = f"changes a `{type(target).__name__}` in a way that depends on x"
    return Untraceable(what, "Keep such values in a list, a dict or a plain array.")


def _mutates(target: Any, name: str) -> bool:
    return name.startswith(tuple(_MUTATORS)) or (
        hasattr(target, "qsize") and name.startswith("get")
    )


def _is_opaque(target: Any) -> bool:
    known = (ModuleType, type, str, np.ndarray, np.ufunc, jax.Array)
    return not (
        target is None or is_cells(target) or isinstance(target, known) or is_journalled(target)
    )


@functools.cache
def _place_of_out(fun: Any) -> int:
    """Among its positional parameters, or -2."""
    with contextlib.suppress(ValueError):
        parameters = inspect.signature(fun).parameters
        if (
            "out" in parameters
            and parameters["out"].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD
        ):
            return list(parameters).index("out")
    return -2
