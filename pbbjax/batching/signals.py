"""Lets a command end as after Ctrl-C when a scheduler, a container or a terminal asks it to.

Only the command line installs handlers. A program that imports pbbjax keeps its own.
"""

import contextlib
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from types import FrameType

# Besides Ctrl-C and `kill`: a closed terminal, a limit on CPU time, and schedulers' warnings.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGXCPU", "SIGUSR1", "SIGUSR2")


@dataclass
class Stop:
    """The first signal raises `KeyboardInterrupt`, unless only the outputs are left to do.

    Later ones are passed over, since `timeout` and schedulers repeat theirs. Ctrl-C is not.
    """

    one_search: bool  # whether all that follows a search is to report it
    received: signal.Signals | None = None
    finishing: bool = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        first, self.received = self.received is None, self.received or signal.Signals(number)
        if (not self.finishing) if first else number == signal.SIGINT:
            raise KeyboardInterrupt


_active: list[Stop] = []


@contextlib.contextmanager
def handled(stop: Stop) -> Iterator[None]:
    """Signals that are ignored, as under `nohup`, or that have a handler are left as they are."""
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            _active.append(stop)
            stack.callback(_active.pop)
            for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    stack.callback(signal.signal, number, signal.signal(number, stop))
        yield


def received() -> bool:
    """For loops to ask, because Python drops an exception that it raises in a finaliser."""
    return any(stop.received for stop in _active)


def search_ended() -> None:
    for stop in _active:
        stop.finishing = stop.one_search
