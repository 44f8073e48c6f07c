"""Silences warnings on one thread.

`warnings.catch_warnings` saves and restores the filters of the whole process. Where two threads
overlap, the later one restores the other's "ignore", which then stays for good.
"""

import contextlib
import re
import threading
import warnings
from collections.abc import Iterator
from typing import Any

_NOTHING = re.compile("(?!)", re.IGNORECASE)


class _OnThisThread:
    """Takes the place of a filter's pattern."""

    def __init__(self, words: str) -> None:
        self.thread: int | None = threading.get_ident()
        self._words = words
        self.pattern = f"(?s).*{re.escape(words)}"  # scikit-learn's forests copy the filters by it

    def match(self, text: str) -> bool:
        return threading.get_ident() == self.thread and self._words in text


def quietly(words: str = "") -> contextlib.AbstractContextManager[None]:
    """Ignores the warnings that hold these words."""
    return _filtered("ignore", words)


def as_errors(words: str) -> contextlib.AbstractContextManager[None]:
    """Raises them, also those that have been shown before."""
    # Python skips those until a filter is added in the usual way. This one matches nothing.
    warnings.filterwarnings("default", _NOTHING.pattern)
    filters: Any = warnings.filters
    with contextlib.suppress(ValueError):
        filters.remove(("default", _NOTHING, Warning, None, 0))
    return _filtered("error", words)


@contextlib.contextmanager
def _filtered(action: str, words: str) -> Iterator[None]:
    pattern = _OnThisThread(words)
    filters: Any = warnings.filters
    entry = (action, pattern, Warning, None, 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        pattern.thread = None  # another thread may have copied the filters meanwhile
        with contextlib.suppress(ValueError):
            filters.remove(entry)
