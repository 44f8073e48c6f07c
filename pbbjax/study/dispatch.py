"""Hands a study's runs to an executor, and sees to those that it loses."""

import functools
import logging
import os
import queue
import secrets
import threading
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor

from pbbjax.batching import clusters, signals
from pbbjax.batching.pool import Pool, unforked
from pbbjax.study import files, parcel
from pbbjax.study.attempt import Outcome, Task
from pbbjax.study.factors import Subject

Call = Callable[[], Outcome | None]  # None after Ctrl-C in the worker
_POLL_SECONDS = 0.2  # Windows notices Ctrl-C only between waits
_IMPORTED_BY = os.getpid()
_interrupted: set[str] = set()  # the batches that Ctrl-C has ended, as this worker knows them
_log = logging.getLogger(__name__)


def share(
    executor: Executor,
    runs: Sequence[tuple[Task, Subject]],
    identities: dict[Subject, str],
    keep: Callable[[Outcome], None],
) -> None:
    """Calls `keep` in this thread with the outcome of each run, as it ends."""
    stop, batch = threading.Event(), secrets.token_hex()
    calls: list[tuple[Task, Call]]
    if isinstance(executor, ThreadPoolExecutor):
        calls = [(task, functools.partial(_in_thread, task, each, stop)) for task, each in runs]
    else:
        subjects = dict.fromkeys(subject for _, subject in runs)
        parcels = {each: parcel.pack(each, identities[each]) for each in subjects}
        calls = [
            (task, functools.partial(_in_worker, task, parcels[each], batch)) for task, each in runs
        ]
    try:
        lost = _gather(executor, calls, keep)
    except KeyboardInterrupt:
        if isinstance(executor, Pool):  # its runs would compete with writing the summary
            executor.shutdown()
        raise
    finally:
        stop.set()
    if lost and not isinstance(executor, Pool | ThreadPoolExecutor):
        _log.warning(
            f"The executor lost {len(lost)} of its runs ({lost[min(lost)]}). They are now done "
            "one by one on this machine. Or press Ctrl-C, and run the study with a new executor."
        )
        calls = [calls[index] for index in sorted(lost)]
        with Pool(1) as pool:
            lost = _gather(pool, calls, keep)
    for index, cause in sorted(lost.items()):
        cure = "Run the study again to repeat it, with max_boxes if memory was short."
        keep(calls[index][0].failure(f"{cause.rstrip('.')}. {cure}"))


def _gather(
    executor: Executor, calls: list[tuple[Task, Call]], keep: Callable[[Outcome], None]
) -> dict[int, str]:
    """Keeps the outcomes that come back, and returns for each other call why it did not."""
    waiting: dict[Future[Outcome | None], int] = {}
    ended: queue.SimpleQueue[Future[Outcome | None]] = queue.SimpleQueue()
    lost, submit = {}, clusters.submitter(executor)
    try:
        for index, (_, call) in enumerate(calls):
            try:
                future = submit(call)
            except Exception as error:
                if index == 0 and not isinstance(error, BrokenExecutor):
                    raise ValueError(
                        f"executor takes no work ({files.explain(error)}). Give a running one."
                    ) from error
                lost[index] = files.explain(error)
                continue
            waiting[future] = index
            future.add_done_callback(ended.put)
        while waiting:
            for future in _arrivals(ended, waiting):
                if isinstance(outcome := _outcome(future), str):
                    lost[waiting[future]] = outcome
                elif outcome is None:
                    raise KeyboardInterrupt
                else:
                    keep(outcome)
                del waiting[future]
    except KeyboardInterrupt:
        for future in [future for future in waiting if future.done() or not future.cancel()]:
            if future.done() and isinstance(outcome := _outcome(future), Outcome):
                keep(outcome)
        raise
    finally:
        for future in waiting:
            future.cancel()
    return lost


def _arrivals(
    ended: queue.SimpleQueue[Future[Outcome | None]], waiting: Collection[Future[Outcome | None]]
) -> list[Future[Outcome | None]]:
    """Some of `waiting` that have ended. A client that was closed no longer says so itself."""
    if signals.received():
        raise KeyboardInterrupt
    try:
        future = ended.get(timeout=_POLL_SECONDS)
    except queue.Empty:
        return [future for future in waiting if future.done()]
    return [future] if future in waiting else []


def _outcome(future: Future[Outcome | None]) -> Outcome | str | None:
    """What a call that has ended gave, or why it gave nothing."""
    try:
        return future.result() if (error := future.exception()) is None else files.explain(error)
    except CancelledError:
        return "It was cancelled"
    except Exception as error:
        return files.explain(error)


def _in_thread(task: Task, subject: Subject, stop: threading.Event) -> Outcome | None:
    """No signal reaches a thread, so its run asks after each iteration whether to stop."""
    try:
        return task.attempt(subject, workers=1, stop=lambda _: stop.is_set())
    except KeyboardInterrupt:
        return None


def _in_worker(task: Task, packed: parcel.Parcel, batch: str) -> Outcome | None:
    if batch in _interrupted:  # a process pool cannot cancel the calls that it has queued
        return None
    try:
        if os.getpid() != _IMPORTED_BY:
            return unforked(os.getpid()).call(_in_worker, task, packed, batch)
        try:
            subject = parcel.unpack(packed)
        except ValueError as error:
            return task.failure(files.explain(error))
        return task.attempt(subject, workers=1)
    except KeyboardInterrupt:
        _interrupted.add(batch)
        return None
