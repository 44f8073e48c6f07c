"""Which bounds and heuristics a run uses, and what each has cost and gained."""

import contextlib
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from pbbjax.batching.kernel import Kernels
from pbbjax.graph import switches


class Tally:
    """The search only writes to `counts`, so the clock decides nothing."""

    def __init__(self, kernels: Kernels, off: Iterable[str] = ()) -> None:
        self.off = switches.current() | set(off)
        self.counts: dict[str, Counter[str]] = defaultdict(Counter)
        self._kernels, self._lock, self._thread = kernels, threading.Lock(), threading.local()

    def uses(self, name: str) -> bool:
        return name not in self.off

    def add(self, name: str, **counts: float) -> None:
        if any(counts.values()):
            with self._lock:
                self.counts[name].update(counts)

    def taken(self) -> dict[str, Counter[str]]:
        """The counts so far, after which they start afresh."""
        counts, self.counts = self.counts, defaultdict(Counter)
        return dict(counts)

    @contextlib.contextmanager
    def timing(self, name: str, calls: int = 0) -> Iterator[None]:
        """Charges the seconds within to `name`, but for compilation and any inner `timing`."""
        start = self._unclaimed()
        try:
            yield
        finally:
            seconds = max(self._unclaimed() - start, 0)
            self._thread.claimed = self._claimed + seconds
            if calls or self.uses(name):
                self.add(name, calls=calls, seconds=seconds)

    @property
    def _claimed(self) -> float:
        return getattr(self._thread, "claimed", 0.0)

    def _unclaimed(self) -> float:
        return time.perf_counter() - self._kernels.compile_seconds - self._claimed
