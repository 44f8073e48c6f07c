"""Find what the user wrote, and where, behind a traced operation or an exception."""

import os
import traceback
from collections.abc import Iterable
from pathlib import PurePath
from typing import Any

import jax
import numpy as np

_PACKAGE = os.path.dirname(__file__)
_LIBRARIES = tuple(os.path.dirname(file) + os.sep for file in (jax.__file__, np.__file__, _PACKAGE))
_MODULES = ("linalg", "fft", "special", "signal", "ndimage", "random")  # as users spell them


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


def locate_error(error: BaseException) -> str:
    """ "FILE, line N" for the innermost user frame of an exception."""
    frames = reversed(traceback.extract_tb(error.__traceback__))
    return _first_user_line((frame.filename, frame.lineno) for frame in frames)


def spelling(equation: Any) -> str:
    """The name of the function of JAX whose call by the user gave an equation."""
    called: list[tuple[str, str]] = []
    for frame in _frames(equation):
        if not is_library(frame.file_name):
            break
        called.insert(0, (frame.function_name, frame.file_name))
    body = equation.params.get("jaxpr")
    if equation.primitive.name in ("jit", "pjit") and is_from_library(body):
        info = getattr(body, "jaxpr", body).debug_info
        called.append((info.func_name, info.func_src_info.rpartition(":")[0]))
    for function, file in called:
        module = PurePath(file).stem
        if module not in _WRAPPERS:
            name = function.rpartition(".")[2].strip("_")
            return f"{module}.{name}" if module in _MODULES else name
    return str(equation.primitive.name)


# JAX's modules that only pass a call on.
_WRAPPERS = frozenset(
    [
        "api",
        "api_util",
        "core",
        "custom_derivatives",
        "linear_util",
        "partial_eval",
        "pjit",
        "profiler",
        "traceback_util",
        "ufunc_api",
    ]
)
