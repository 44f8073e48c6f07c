"""A live line of gap, boxes and points, or of what the run is waiting for."""

import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from pbbjax.search.state import Record

_DELAY, _TICK = 1.0, 0.2  # seconds


class Meter:
    """Shows nothing unless `wanted`. None means: in a terminal or notebook, after a second.

    Attributes:
        compiling: Says whether the run is waiting for the compiler.
    """

    def __init__(self, wanted: bool | None) -> None:
        self.compiling: Callable[[], bool] = bool
        self._text, self._started = "reading the model", time.monotonic()
        self._remark = ""
        self._bar: Any = None
        self._closed = threading.Event()
        interactive = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        if wanted:
            self._show()
        self._ticker = threading.Thread(target=self._tick, args=[bool(wanted)], daemon=True)
        if interactive if wanted is None else wanted:
            self._ticker.start()

    def update(self, record: Record, gap: float, remark: str = "") -> None:
        """`gap` is in multiples of the tolerance."""
        self._remark = remark
        self._text = f"gap {gap:.3g} x tolerance, boxes {record.boxes:,}, points {record.points:,}"

    def close(self) -> None:
        self._closed.set()
        if self._ticker.is_alive():
            self._ticker.join()
        if self._bar is not None:
            if self._text.startswith("gap"):
                self._show()
            self._bar.close()
            self._bar = None

    def _tick(self, at_once: bool) -> None:
        while not self._closed.wait(_TICK):
            if at_once or time.monotonic() - self._started >= _DELAY:
                self._show()

    def _show(self) -> None:
        text = self._text
        if self.compiling():
            text = f"{text}; compiling" if text.startswith("gap") else "compiling, once"
        if self._remark:  # in front, since a narrow terminal cuts off the end
            text = f"{self._remark}: {text}"
        text += f" [{time.monotonic() - self._started:.0f} s]"
        if self._bar is None:
            from tqdm.auto import tqdm

            self._bar = tqdm(desc=text, bar_format="{desc}", leave=False)
        self._bar.set_description_str(text)
