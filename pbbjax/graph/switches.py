"""Switches off mechanisms by name, for tests and the ablation. `Auto(off=)` is the public way."""

import contextlib
from collections.abc import Iterator

_off: frozenset[str] = frozenset()
applied: set[str] = set()  # every name that `applies` has been asked about


def current() -> frozenset[str]:
    return _off


@contextlib.contextmanager
def off(*names: str) -> Iterator[None]:
    """For all threads. Any name that `Auto(off=)` takes will do too."""
    global _off
    before, _off = _off, _off | set(names)
    try:
        yield
    finally:
        _off = before


def applies(name: str) -> bool:
    """Whether to use a mechanism that has found something to work on."""
    applied.add(name)
    return name not in _off
