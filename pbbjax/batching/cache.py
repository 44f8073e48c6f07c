"""Compiled kernels on disk, so that a second process neither traces nor compiles them."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

from pbbjax.files import drafts
from pbbjax.files.atomic import replacing

MAX_BYTES = 500_000_000
_DIGEST = hashlib.sha256().digest_size


def load(key: str, devices: Sequence[Any]) -> jax.stages.Compiled | None:
    """The kernel stored under `key`, or None if it is missing, damaged or someone else's."""
    path = _path(key)
    if path is None:
        return None
    try:
        if hasattr(os, "getuid") and path.stat().st_uid != os.getuid():
            return None  # an entry is machine code, so trust only our own
        stored = path.read_bytes()
        if _digest(path, stored[_DIGEST:]) != stored[:_DIGEST]:
            return None
        code, inputs, outputs = pickle.loads(stored[_DIGEST:])
        compiled = serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=devices[0].client, execution_devices=devices
        )
    except Exception:  # whatever went wrong, compiling afresh cures it
        return None
    with contextlib.suppress(OSError):
        path.touch()
    return compiled


def store(key: str, compiled: jax.stages.Compiled) -> None:
    """Keeps `compiled` for later processes, if the cache is on and can be written."""
    path = _path(key)
    if path is None:
        return
    try:
        payload = pickle.dumps(serialize_executable.serialize(compiled))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(path, durable=False) as file:
            file.write(_digest(path, payload) + payload)
        drafts.sweep(path.parent)
        _evict(path.parent)
    except Exception as error:
        if jax.config.values["jax_raise_persistent_cache_errors"]:
            warnings.warn(f"pbbjax could not write {path}: {error}", stacklevel=2)


def folder() -> Path | None:
    """None if the cache is off."""
    choice = os.environ.get("PBBJAX_CACHE", "")
    if (
        choice.lower() in ("0", "off", "false")
        or not jax.config.values["jax_enable_compilation_cache"]
    ):
        return None
    theirs = jax.config.values["jax_compilation_cache_dir"]
    if choice:
        return Path(choice)
    if theirs:  # JAX serves a remote store by itself
        return None if "://" in theirs else Path(theirs) / "pbbjax"
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "pbbjax"


@functools.cache
def versions() -> str:
    """Of pbbjax's source and of JAX."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(path.read_bytes())
    return repr((source.hexdigest(), jax.__version__, jaxlib.__version__))


def _path(key: str) -> Path | None:
    if (place := folder()) is None:
        return None
    return place / f"{hashlib.sha256((_build() + key).encode()).hexdigest()[:40]}.kernel"


def _digest(path: Path, payload: bytes) -> bytes:
    """Covers the name too, so that an entry copied over another is noticed."""
    return hashlib.sha256(path.name.encode() + payload).digest()


@functools.cache
def _build() -> str:
    """Everything besides the key that decides the machine code."""
    processor = platform.machine() + platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    return repr((versions(), sys.version, processor, os.environ.get("XLA_FLAGS")))


def _evict(folder: Path) -> None:
    """Removes the least recently used entries beyond the size limit."""
    theirs = jax.config.values["jax_compilation_cache_max_size"]
    room = MAX_BYTES if theirs < 0 else theirs
    entries = [(path.stat(), path) for path in folder.glob("*.kernel")]
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        room -= status.st_size
        if room < 0:
            path.unlink(missing_ok=True)
