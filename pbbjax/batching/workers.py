"""Shares columns out among the cores of this machine and the processes of `jax.distributed`."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from pbbjax.batching import processes

Columns = tuple[np.ndarray, ...]
_MAX_THREADS = 8  # beyond this they only queue for the interpreter lock


class Overdue(Exception):
    """The time ran out before all parts were done."""


class Workers:
    """Threads for one run, since XLA and NumPy release the interpreter lock; and its processes.

    With `distributed`, every process holds the same state and makes the same calls. Each works
    on its share of the parts, and all receive all results.
    """

    def __init__(self, distributed: bool = False) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        count = min(cores or 1, _MAX_THREADS)
        self._threads = ThreadPoolExecutor(count) if count > 1 else None
        self._rank = jax.process_index() if distributed else 0
        self._size = jax.process_count() if distributed else 1
        self.overdue: Callable[[], bool] = bool  # asked before each part

    @property
    def leads(self) -> bool:
        """Whether this is the process that writes files and shows progress."""
        return self._rank == 0

    def overdue_here(self) -> bool:
        """Never among several processes, which could disagree."""
        return self._size == 1 and self.overdue()

    def check(self) -> None:
        """Raises `Overdue` if it is, before a piece of work that cannot be cut short."""
        if self.overdue_here():
            raise Overdue

    def map(self, function: Callable[[slice], Columns], count: int, piece: int) -> Columns:
        """Joins `function(part)` along the last axis, for parts of `range(count)`.

        The parts do not depend on the number of workers, so neither does the result.
        """
        if self._size == 1 or count <= piece:
            return self.map_here(function, count, piece, self._size == 1)
        parts = _parts(count, piece)
        try:
            mine = self._each(function, parts[self._rank :: self._size], True)
        except Overdue:
            mine = None
        shares = processes.exchange(mine)
        if any(share is None for share in shares):
            raise Overdue
        return _joined([shares[i % self._size][i // self._size] for i in range(len(parts))])

    def map_here(
        self, function: Callable[[slice], Columns], count: int, piece: int, timed: bool = False
    ) -> Columns:
        """As `map`, within this process."""
        if count <= piece:
            return function(slice(0, count))
        return _joined(self._each(function, _parts(count, piece), timed))

    def agree(self, checksum: Callable[[], int], *flags: bool) -> Sequence[bool]:
        """Whether each flag is set in any process. Also checks that all have one `checksum`."""
        if self._size == 1:
            return flags
        checksums, everyones = zip(*processes.exchange((checksum(), flags)), strict=True)
        if len(set(checksums)) > 1:
            raise RuntimeError(
                "The processes of this run disagree. Give all of them the same problem, options "
                "and resume file, on machines of one kind."
            )
        return [any(flag) for flag in zip(*everyones, strict=True)]

    def close(self) -> None:
        if self._threads:
            self._threads.shutdown(cancel_futures=True)

    def _each(
        self, function: Callable[[slice], Columns], parts: list[slice], timed: bool
    ) -> list[Columns]:
        def work(part: slice) -> Columns:
            if timed and self.overdue():
                raise Overdue
            with np.errstate(all="ignore"):
                return function(part)

        return list((self._threads.map if self._threads else map)(work, parts))


def _parts(count: int, piece: int) -> list[slice]:
    return [slice(start, start + piece) for start in range(0, count, piece)]


def _joined(parts: list[Columns]) -> Columns:
    return tuple(np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True))
