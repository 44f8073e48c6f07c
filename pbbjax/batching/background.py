"""Runs the compiler, which cannot be stopped, where it holds up neither Ctrl-C nor the exit."""

import atexit
import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait

_unfinished: set[Future[None]] = set()


def start(work: Callable[[], None]) -> Future[None]:
    future: Future[None] = Future()

    def run() -> None:
        try:
            work()
            future.set_result(None)
        except BaseException as error:
            future.set_exception(error)

    _unfinished.add(future)
    future.add_done_callback(_unfinished.discard)
    threading.Thread(target=run, daemon=True).start()
    return future


@atexit.register
def _leave_the_compiler() -> None:
    """A process that ends under a running compiler crashes, unless it is kept from two things.

    The destructors of C++ would pull XLA's data away, so the process ends just before them: after
    Python's own shutdown, and with its proper status. And Python ends a thread that asks for the
    interpreter lock by then, which C++ answers by aborting, so that thread is left asleep.
    Where the C library offers no way to do so, the process waits.
    """
    if not _unfinished:
        return
    try:
        c, cpp = ctypes.CDLL("libc.so.6"), ctypes.CDLL("libstdc++.so.6")
        cpp["_ZSt13set_terminatePFvvE"](c.pause)  # std::set_terminate
        c.on_exit(c._exit, None)
    except (OSError, AttributeError):
        wait(list(_unfinished))
