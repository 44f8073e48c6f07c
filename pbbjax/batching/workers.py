"""Shares work out among threads, a crew of workers, and the processes of `jax.distributed`."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from pbbjax.batching import cores, processes
from pbbjax.batching.crew import Crew
from pbbjax.batching.remote import Recipe

T = TypeVar("T")
Columns = tuple[np.ndarray, ...]
_MAX_THREADS = 8  # beyond this they only queue for the interpreter lock


class Overdue(Exception):
    """The time ran out before all parts were done."""


class Workers:
    """Who works on one run. `workers` is as for `run`.

    Threads `map` the columns of one step, since XLA and NumPy release the interpreter lock. The
    crew does tasks that are worth a process, which `share` gives it.

    With `distributed`, every process holds the same state and makes the same calls. Each works
    on its share of the parts, and all receive all results.
    """

    def __init__(self, distributed: bool = False, workers: int | Executor | None = None) -> None:
        self.crew, count = Crew(workers), min(cores.count(), _MAX_THREADS)
        count = min(count, workers) if isinstance(workers, int) else count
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
        return joined([shares[i % self._size][i // self._size] for i in range(len(parts))])

    def map_here(
        self, function: Callable[[slice], Columns], count: int, piece: int, timed: bool = False
    ) -> Columns:
        """As `map`, within this process."""
        if count <= piece:
            return function(slice(0, count))
        return joined(self._each(function, _parts(count, piece), timed))

    def start(self, call: Callable[[], T]) -> Callable[[], T]:
        """Begins `call` in a thread, if there is one. What this returns gives its result."""
        return self._threads.submit(_quietly, call).result if self._threads else call

    def share(
        self,
        recipe: Recipe,
        function: Callable[[Any, Any], Any],
        tasks: Sequence[Any],
        note: Callable[[Any], object] = bool,
        meanwhile: Callable[[], object] | None = None,
    ) -> list[Any]:
        """`function(own, task)` for each task.

        `meanwhile` is called once if this process has to wait, and `note` with each answer as
        soon as it is here.
        """
        answers: dict[int, Any] = {}
        rank, size, late = self._rank, self._size, False
        arriving = self.crew.answers(recipe, function, tasks[rank::size], self.check, meanwhile)
        try:
            with self._alone(), contextlib.closing(arriving):
                for i, answer in arriving:
                    note(answer)
                    answers[i * size + rank] = answer
        except Overdue:
            late = True
        for also_late, theirs in processes.exchange((late, answers)) if size > 1 else ():
            late |= also_late
            for i in sorted(theirs.keys() - answers.keys()):
                note(answers.setdefault(i, theirs[i]))
        if late:
            raise Overdue
        return [answers[i] for i in range(len(tasks))]

    @contextlib.contextmanager
    def _alone(self) -> Iterator[None]:
        """While this process does a task of its own. Its threads rest if its crew has the cores."""
        before = self._size, self._threads
        self._size, self._threads = 1, None if self.crew.is_sharing else self._threads
        try:
            yield
        finally:
            self._size, self._threads = before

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
        self.crew.close()
        if self._threads:
            self._threads.shutdown(cancel_futures=True)

    def _each(
        self, function: Callable[[slice], Columns], parts: list[slice], timed: bool
    ) -> list[Columns]:
        def work(part: slice) -> Columns:
            if timed and self.overdue():
                raise Overdue
            return _quietly(function, part)

        return list((self._threads.map if self._threads else map)(work, parts))


def _quietly(function: Callable[..., T], *arguments: Any) -> T:
    """A thread does not inherit NumPy's settings."""
    with np.errstate(all="ignore"):
        return function(*arguments)


def _parts(count: int, piece: int) -> list[slice]:
    return [slice(start, start + piece) for start in range(0, count, piece)]


def joined(parts: list[Columns]) -> Columns:
    return tuple(np.concatenate(columns, axis=-1) for columns in zip(*parts, strict=True))
