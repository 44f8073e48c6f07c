"""Reads the files that people write: study files, and Python files that define a problem."""

import contextlib
import io
import os
import re
import sys
import sysconfig
import tokenize
import tomllib
import traceback
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

from pbbjax import languages
from pbbjax.files.encoding import marked
from pbbjax.graph.from_jax.sources import is_library
from pbbjax.modelling.problem import Problem

_MODULE = "pbbjax_problem_file"
_NOT_THE_USERS = (
    *(sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")),
    "<",
)


def read_toml(path: Path) -> dict[str, Any]:
    text = _text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        raise ValueError(f"{path} is not valid TOML: {error}. {_toml_cure(line)}".strip()) from None


def _toml_cure(line: str) -> str:
    if re.search(r"\b(True|False|TRUE|FALSE)\b", line):
        return "Write true and false in lower case."
    if "\\" in line:
        return "Write paths with / instead of \\."
    if odd := re.search("[\u00a0\u200b\u2018\u2019\u201c\u201d\u2212\ufeff]", line):
        return f"Retype the character U+{ord(odd[0]):04X} as a plain space, quote or minus."
    return f"The line is: {line.strip()[:80]}" if line.strip() else ""


def read_problem(path: Path) -> Problem:
    """Runs a Python file, in float64, and returns its `problem`, or else its Pyomo `model`."""
    text, module = _text(path), types.ModuleType(_MODULE)
    module.__file__ = str(path.absolute())
    try:
        with _as_script(module, path), jax.enable_x64(True):
            exec(compile(text, str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise ValueError(explain(error, path)) from error
    given = vars(module)
    is_pyomos = "problem" not in given and languages.is_from_pyomo(given.get("model"))
    problem = languages.as_problem(given.get("model" if is_pyomos else "problem"))
    if not isinstance(problem, Problem):
        found = "no `problem`" if problem is None else f"`problem` as {type(problem).__name__}"
        raise ValueError(
            f"{path} defines {found}. Write problem = pbbjax.Problem(objectives, lower, upper)."
        )
    return problem if problem.name else problem.replace(name=path.stem)


@contextlib.contextmanager
def _as_script(module: types.ModuleType, path: Path) -> Iterator[None]:
    """Lets the file import its neighbours, which another folder's file must not then be given."""
    folder, before, arguments = path.resolve().parent, set(sys.modules), sys.argv
    sys.modules[_MODULE], sys.argv = module, [str(path)]
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.argv = arguments
        with contextlib.suppress(ValueError):
            sys.path.remove(str(folder))
        for name in set(sys.modules) - before:
            top, file = name.partition(".")[0], getattr(sys.modules[name], "__file__", None)
            if top not in before and str(file).startswith(str(folder / top)):
                del sys.modules[name]
        sys.modules.pop(_MODULE, None)


def _text(path: Path) -> str:
    """The file in the encoding that it marks, or else UTF-8, with plain line ends."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}.") from None
    encoding = marked(data)
    if encoding == "utf-8-sig" and b"\0" in data:
        line = data.partition(b"\0")[0].count(b"\n") + 1
        raise ValueError(
            f"{path}, line {line} holds a zero byte, as UTF-16 without a byte-order mark does. "
            "Save the file as UTF-8."
        )
    if encoding == "utf-8-sig" and path.suffix.lower() == ".py":
        with contextlib.suppress(SyntaxError):
            encoding = tokenize.detect_encoding(io.BytesIO(data).readline)[0]
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise ValueError(
            f"{path}, line {line}: the byte 0x{error.object[error.start]:02X} is not "
            f"{encoding.removesuffix('-sig').upper()}. Save the file as UTF-8."
        ) from None
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").removesuffix("\x1a")


def explain(error: BaseException, file: Path | None = None) -> str:
    """One line for `error`. Given the user's `file`, it says where their code failed."""
    if isinstance(error, SyntaxError) and error.filename:
        return f"{error.filename}, line {error.lineno}: {type(error).__name__}: {error.msg}"
    text = " ".join(str(error).strip().split("\n\n")[0].split())[:600]
    if isinstance(error, SystemExit):
        text = f"the file calls sys.exit({text})"
    elif not isinstance(error, ValueError | TypeError) or not text:
        text = f"{type(error).__name__}: {text}".removesuffix(": ")
    if file is None or f"{file.name}, line " in text:
        return text
    frames = traceback.extract_tb(error.__traceback__)
    ours = [i for i, frame in enumerate(frames) if frame.filename == str(file)]
    if not ours:
        return text
    package = str(Path(__file__).parents[1]) + os.sep
    frame = next(
        frame
        for frame in reversed(frames[ours[0] :])
        if frame.filename == str(file)
        or not (is_library(frame.filename) or frame.filename.startswith((package, *_NOT_THE_USERS)))
    )
    return f"{frame.filename}, line {frame.lineno}: {text}"
