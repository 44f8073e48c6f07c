"""Gets the tasks of one run done: here, in processes of its own, or by the user's executor.

A task's answer is the same wherever it is done. So one that a worker fails at, for any reason, is
done here, which also raises any real error with its own traceback.
"""

import contextlib
import multiprocessing
import os
import pickle
import queue
import sys
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Hashable, Iterable
from concurrent.futures import CancelledError, Executor
from pathlib import Path
from typing import Any

import jax

from pbbjax.batching import cache, clusters, cores, remote, signals
from pbbjax.batching.pool import Pool
from pbbjax.batching.remote import Recipe

_POLL_SECONDS = 0.05
_FAILURES = 8  # in a row, after which the workers get no more tasks
# Huge pages, and freed memory kept for a while, spare a process most of its page faults.
_MALLOC = ":".join(
    f"glibc.malloc.{setting}"
    for setting in (
        "hugetlb=1",
        f"mmap_threshold={2**25}",
        f"trim_threshold={2**27}",
        f"top_pad={2**24}",
    )
)
_machine = threading.Lock()  # held by the run that has taken the cores unasked


class Crew:
    """`workers` is as for `run`."""

    def __init__(self, workers: int | Executor | None) -> None:
        self._asked = workers is not None
        self._executor: Executor | None = None
        self._pool: Pool | None = None
        self._size, self._failures, self._warned, self._holds_machine = 0, 0, False, False
        self._fault: str | None = None  # the first that a worker has had
        self._sent: set[str] = set()  # recipes
        self._rehearsed: Counter[Hashable] = Counter()  # processes
        if workers is None:
            self._size = self.unasked()
        elif isinstance(workers, int):
            self._size = workers - 1  # the driver is one of them
        else:
            self._executor = workers

    @staticmethod
    def unasked() -> int:
        """Processes to start by default.

        A child of `multiprocessing` is one of several already. And where Python is built into an
        application, its executable would start that.
        """
        is_python = Path(sys.executable or "").name.lower().startswith("python")
        return cores.count() - 1 if is_python and not multiprocessing.parent_process() else 0

    @property
    def may_share(self) -> bool:
        return (self._size > 0 or self._executor is not None) and self._failures < _FAILURES

    @property
    def is_asked_for(self) -> bool:
        return self._asked and self.may_share

    @property
    def is_sharing(self) -> bool:
        return self.may_share and self._executor is not None

    def only_if_asked(self) -> None:
        self._size *= self._asked

    def rehearse(
        self,
        recipe: Recipe,
        function: Callable[[Any, Any], Any],
        task: Callable[[], Any],
        tasks: int,
        kind: Hashable,
    ) -> None:
        """Starts as many processes as so many `tasks` could use, and has each try one of a `kind`.

        They take no other until they have set up for it. Meanwhile the driver works on.
        """
        key = recipe.token, kind
        more = min(self._size, tasks - 1) - self._rehearsed[key]
        if more > 0 and self.may_share and self._own_pool():
            self._rehearsed[key] += more
            self._sent.add(recipe.token)
            call = remote.packed(function, task())
            for _ in range(more):
                if future := self._submitted(recipe, True, call):
                    future.add_done_callback(self._rehearsal_ended)

    def answers(
        self,
        recipe: Recipe,
        function: Callable[[Any, Any], Any],
        tasks: Iterable[Any],
        check: Callable[[], None],
        meanwhile: Callable[[], object] | None,
    ) -> Generator[tuple[int, Any], None, None]:
        """The index of each task and `function(own, task)`, as they end. `check` may raise."""
        calls: list[bytes] = []
        waiting: dict[Any, int] = {}
        left: list[int] = []  # to the driver
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def send(index: int, with_recipe: bool) -> None:
            if (future := self._submitted(recipe, with_recipe, calls[index])) is None:
                left.append(index)
            else:
                waiting[future] = index
                future.add_done_callback(ended.put)

        if self._asked:
            self._own_pool()
        try:
            for task in tasks:
                calls.append(remote.packed(function, task))
                send(len(calls) - 1, recipe.token not in self._sent)
            self._sent.add(recipe.token)
            while waiting or left:
                check()
                if signals.received():
                    raise KeyboardInterrupt
                for future in [future for future in waiting if future.done()]:
                    index, answer = waiting.pop(future), self._outcome(future)
                    if answer is None:
                        send(index, with_recipe=True)
                    elif answer:
                        yield index, pickle.loads(answer)
                    else:
                        left.append(index)
                if self._pool and not left:
                    # The first tasks are left to the processes, which may still be waking.
                    order = sorted(waiting, key=lambda future: waiting[future] < self._size)
                    unbegun = next((future for future in order if future.cancel()), None)
                    left += [waiting.pop(unbegun)] if unbegun else []
                if left:
                    index = left.pop(0)
                    answer = remote.applied(recipe.own, calls[index])
                    self._warn()  # only now is it clear that the task was not at fault
                    yield index, pickle.loads(answer)
                elif meanwhile:
                    meanwhile()
                    meanwhile = None
                elif waiting:
                    with contextlib.suppress(queue.Empty):
                        ended.get(timeout=_POLL_SECONDS)
        finally:
            for future in waiting:
                with contextlib.suppress(Exception):
                    future.cancel()

    def close(self) -> None:
        try:
            if self._pool:
                self._pool.shutdown()
        finally:
            if self._holds_machine:
                self._holds_machine = False
                _machine.release()

    def _own_pool(self) -> Pool | None:
        """Each of its processes starts with its first call."""
        if self._size and self._pool is None:
            self._holds_machine = not self._asked and _machine.acquire(blocking=False)
            if self._asked or self._holds_machine:
                self._executor = self._pool = Pool(self._size, _environment())
        return self._pool

    def _submitted(self, recipe: Recipe, with_recipe: bool, call: bytes) -> Any:
        if not (self._executor and self.may_share):
            return None
        try:
            arguments = recipe.token, recipe.pickled() if with_recipe else None, call
            return clusters.submitter(self._executor)(remote.perform, *arguments)
        except Exception as error:
            self._failed(error)
            return None

    def _rehearsal_ended(self, future: Any) -> None:
        """Processes that nobody asked for get no second chance to hold the run up."""
        if not (self._asked or future.cancelled()) and future.exception():
            self._failures = _FAILURES

    def _outcome(self, future: Any) -> bytes | None:
        """That of `remote.perform`, or no bytes if it has failed."""
        try:
            answer = future.result()
        except (Exception, CancelledError) as error:
            self._failed(error)
            return b""
        self._failures = 0
        return answer

    def _failed(self, error: BaseException) -> None:
        self._failures += 1
        self._fault = self._fault or f"{type(error).__name__}: {error}"

    def _warn(self) -> None:
        if self._fault and self._asked and not self._warned:
            self._warned, needs = True, "the same Python, pbbjax and JAX, and enough memory"
            if "__main__" in self._fault:
                needs = "`pip install cloudpickle` for the functions of a script or notebook"
            warnings.warn(
                f"A worker failed ({self._fault}). The run goes on, and does in this process what "
                f"the workers cannot. They need {needs}.",
                stacklevel=2,
            )


def _environment() -> dict[str, str]:
    """This process's, with the settings of JAX that a worker must share."""
    own = {"PBBJAX_CACHE": str(cache.folder() or "off")}
    if jax.default_backend() == "cpu":
        own["JAX_PLATFORMS"] = "cpu"
    return (
        {"GLIBC_TUNABLES": _MALLOC}
        | dict(os.environ)
        | own
        | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    )
