"""A live line of gap, boxes and points."""

import sys
import time
from typing import Any

from pbbjax.search.state import Record


class Meter:
    """Shows nothing unless `wanted`. None means: in a terminal or notebook, after a second."""

    def __init__(self, wanted: bool | None) -> None:
        self._delay = 0.0 if wanted else 1.0
        interactive = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        self._wanted = interactive if wanted is None else wanted
        self._first: float | None = None
        self._bar: Any = None

    def update(self, record: Record, gap: float) -> None:
        """`gap` is in multiples of the tolerance."""
        self._first = self._first or time.monotonic()
        if not self._wanted or time.monotonic() - self._first < self._delay:
            return
        text = f"gap {gap:.3g} x tolerance, boxes {record.boxes:,}, points {record.points:,}"
        if self._bar is None:
            from tqdm.auto import tqdm

            self._bar = tqdm(desc=text, bar_format="{desc} [{elapsed}]", leave=False)
        self._bar.set_description_str(text, refresh=False)
        self._bar.update()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
