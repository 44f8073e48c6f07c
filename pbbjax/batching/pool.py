"""A pool of new Python processes, in which a death costs only the call that was running.

`ProcessPoolExecutor` breaks as a whole when one worker dies, cannot end a running call, and runs
the user's script again in each worker.
"""

import contextlib
import functools
import gc
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from typing import Any

_PIPE_BYTES = 2**20
_TRIES = 2  # one death may be chance; a call that kills two processes would kill a third
# Ctrl-C reaches the whole process group, and is for the parent to act on. If it were ignored, the
# programs that a black box starts would inherit that, and outlast the run. The pipes move aside
# before any import, so that nothing that is printed gets into them.
_START = """
import gc, os, pickle, signal, sys
gc.disable()
if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
    signal.signal(signal.SIGINT, lambda *_: None)
calls, answers = open(os.dup(0), "rb"), open(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = pickle.load(calls)
from pbbjax.batching.pool import serve
serve(calls, answers)
"""


class ProcessDied(Exception):
    """Every process that was given a call ended without an answer."""


class Interpreter:
    """One process at a time, started when it is needed and replaced when it dies."""

    def __init__(self, environment: Mapping[str, str] | None = None) -> None:
        self._environment = environment
        self._process: subprocess.Popen[bytes] | None = None
        self._killed, self._lock = False, threading.Lock()

    def call(self, function: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
        message = pickle.dumps((function, args, keywords))
        for _ in range(_TRIES):
            try:
                process = self._process or self._start()
                assert process.stdin and process.stdout
                pickle.dump(message, process.stdin)
                process.stdin.flush()
                raised, value = pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                if self._process is None:
                    raise
                code = self.reap()
                continue
            except BaseException:
                self.reap()
                raise
            if raised:
                raise value
            return value
        cause = f"signal {-code}" if code < 0 else f"exit code {code}"
        raise ProcessDied(f"Its process died {_TRIES} times, last with {cause}.")

    def _start(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._killed:
                raise CancelledError
            self._process = process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=self._environment,
            )
        assert process.stdin and process.stdout
        if sys.platform == "linux":
            import fcntl

            # The reader of a pipe has to wait for the interpreter lock whenever that runs empty.
            for pipe in (process.stdin, process.stdout):
                with contextlib.suppress(OSError):
                    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        pickle.dump(sys.path, process.stdin)
        return process

    def kill(self) -> None:
        """Ends the call in progress, from any thread, and refuses further ones."""
        with self._lock:
            self._killed = True
            if self._process:
                self._process.kill()

    def reap(self) -> int:
        """Ends the process, and returns its exit code."""
        with self._lock:
            process, self._process = self._process, None
        if process is None:
            return 0
        with contextlib.suppress(OSError), process:
            process.kill()
        return process.wait()


@functools.cache
def unforked(pid: int) -> Interpreter:
    """JAX can deadlock in the forked process `pid`. This one works for it, and ends with it."""
    return Interpreter()


class Pool(Executor):
    """Up to `size` processes. Leaving its `with` block ends whatever still runs."""

    def __init__(self, size: int, environment: Mapping[str, str] | None = None) -> None:
        self._threads, self._environment = ThreadPoolExecutor(size), environment
        self._all: list[Interpreter] = []
        self._own, self._closed = threading.local(), False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._threads.submit(self._call, fn, args, kwargs)

    def _call(self, function: Callable[..., Any], args: Any, keywords: Any) -> Any:
        if not hasattr(self._own, "interpreter"):
            self._own.interpreter = Interpreter(self._environment)
            self._all.append(self._own.interpreter)
        if self._closed:
            raise CancelledError
        return self._own.interpreter.call(function, *args, **keywords)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for interpreter in self._all:
            interpreter.kill()
        self._threads.shutdown()
        for interpreter in self._all:
            interpreter.reap()


def serve(calls: Any, answers: Any) -> None:
    """The life of a process. It ends with its parent, even in the middle of a call."""
    messages: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                messages.put(pickle.load(calls))
        finally:
            os._exit(0)

    gc.freeze()  # the imports, whose scanning would have been a tenth of the start
    gc.enable()
    threading.Thread(target=listen, daemon=True).start()
    while True:
        message = messages.get()
        try:
            function, args, keywords = pickle.loads(message)
            answer = False, function(*args, **keywords)
        except (Exception, SystemExit) as error:
            answer = True, RuntimeError(f"{type(error).__name__}: {error}")
        sys.stdout.flush()
        pickle.dump(answer, answers)
        answers.flush()
