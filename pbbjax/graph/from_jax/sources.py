"""Find what the user wrote, and where, behind a traced operation or an exception."""

import os
import traceback
from collections.abc import Iterable
from pathlib import PurePath
from typing import Any

import jax
import numpy as np

from pbbjax.graph.nodes import names

_PACKAGE = str(PurePath(__file__).parents[2]) + os.sep
_LIBRARIES = (_PACKAGE, *(os.path.dirname(module.__file__ or "") + os.sep for module in (jax, np)))
_MODULES = ("linalg", "fft", "special", "signal", "ndimage", "random")  # as users spell them
# Where JAX keeps the functions that users call, and the names there that only pass a call on.
_OFFERED = names("callback image lax nn numpy ops random scipy")
_FORWARDING = names("call deferring_binary_op meth op wrapped wrapper")
_SYMBOLS = {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "pow": "**", "matmul": "@"}
_SYMBOLS |= {"and": "&", "or": "|", "xor": "^", "invert": "~", "lshift": "<<", "rshift": ">>"}
_OPERATORS = _SYMBOLS | {f"r{name}": symbol for name, symbol in _SYMBOLS.items()}
_INTEGRATORS = {"_odeint_wrapper": "`odeint`", "diffeqsolve": "Diffrax's `diffeqsolve`"}
_WRAPPERS = names("diffrax equinox")  # packages that stand between such a call and the user


class UnsupportedOperation(TypeError):
    """The function uses an operation for which there is no interval rule."""


def is_library(file: str) -> bool:
    """Whether a path, or a text that ends in one, points into JAX, NumPy or pbbjax."""
    return any(folder in file for folder in _LIBRARIES)


def is_from_library(jaxpr: Any) -> bool:
    """Whether a jaxpr was traced from one of JAX's own functions."""
    return is_library(getattr(jaxpr, "jaxpr", jaxpr).debug_info.func_src_info or "")


def _first_user_line(frames: Iterable[tuple[str, int | None]]) -> str:
    lines = (f"{file}, line {line}" for file, line in frames if not is_library(file))
    return next(lines, "an unknown line")


def _frames(equation: Any) -> list[Any]:
    """Innermost first."""
    source = equation.source_info.traceback
    return source.frames if source is not None else []


def locate(equation: Any) -> str:
    """ "FILE, line N" for an equation of a jaxpr."""
    return _first_user_line((frame.file_name, frame.line_num) for frame in _frames(equation))


def is_within(equation: Any, function: str) -> bool:
    """Whether a function of JAX with this name gave the equation."""
    return any(f.function_name == function and is_library(f.file_name) for f in _frames(equation))


def integrator(equation: Any) -> tuple[str, str] | None:
    """If an equation is the call of an ODE solver, its name and the user's line."""
    if (name := _INTEGRATORS.get(equation.params.get("name"))) is None:
        return None
    lines = ((frame.file_name, frame.line_num) for frame in _frames(equation))
    return name, _first_user_line(x for x in lines if _WRAPPERS.isdisjoint(PurePath(x[0]).parts))


def locate_error(error: BaseException) -> str:
    """ "FILE, line N" for the innermost user frame of an exception."""
    frames = reversed(traceback.extract_tb(error.__traceback__))
    return _first_user_line((frame.filename, frame.lineno) for frame in frames)


def spelling(equation: Any) -> str:
    """The name of the function of JAX whose call by the user gave an equation."""
    called: list[tuple[str, str]] = []
    for frame in _frames(equation):
        if not is_library(frame.file_name) or frame.file_name.startswith(_PACKAGE):
            break
        called.insert(0, (frame.function_name, frame.file_name))
    body = equation.params.get("jaxpr")
    if equation.primitive.name in ("jit", "pjit") and is_from_library(body):
        info = getattr(body, "jaxpr", body).debug_info
        called.append((info.func_name, info.func_src_info.rpartition(":")[0]))
    for function, file in called:
        path, name = PurePath(file), function.rpartition(".")[2].strip("_")
        if _OFFERED.intersection([path.stem, *path.parts[-3:-1]]) and name not in _FORWARDING:
            name = name.removeprefix("operator_")
            return f"{path.stem}.{name}" if path.stem in _MODULES else _OPERATORS.get(name, name)
    return str(equation.primitive.name)
