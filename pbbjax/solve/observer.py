"""What happens between iterations: the callback, the checkpoint and the progress bar."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from pbbjax.batching import signals
from pbbjax.results.result import Result
from pbbjax.search.state import State
from pbbjax.solve.progress import Meter
from pbbjax.solve.report import Reporter

_CHECKPOINT_SECONDS = 2.0


class Observer:
    def __init__(
        self,
        reporter: Reporter,
        callback: Callable[[Result], Any] | None,
        checkpoint: Path | None,
        meter: Meter,
    ) -> None:
        self._reporter, self._callback, self._checkpoint = reporter, callback, checkpoint
        self._meter, self._due = meter, 0.0
        # The callback is the user's code, so it runs with the user's settings.
        self._x64, self._errors = bool(jax.config.values["jax_enable_x64"]), np.geterr()

    def save(self, result: Result) -> None:
        """Writes the checkpoint. A full disk must not cost the run that is still in memory."""
        try:
            if self._checkpoint:
                result.save(self._checkpoint)
        except (OSError, ValueError) as error:
            warnings.warn(f"The checkpoint could not be written: {error}", stacklevel=4)

    def __call__(self, state: State) -> bool:
        """Whether the callback or a signal asks to stop."""
        self._reporter.note(state)
        remark = self._reporter.outlook.remark() if state.proved else ""
        self._meter.update(state.history[-1], state.cover.gap, remark)
        start = time.monotonic()
        if self._checkpoint and start >= self._due:
            self.save(self._reporter.result(state, None))
            # Writing takes at most a tenth of the time.
            self._due = start + max(_CHECKPOINT_SECONDS, 10 * (time.monotonic() - start))
        if self._callback is None:
            return signals.received()
        result = self._reporter.result(state, None)
        for array in (result.X, result.F, result.gap, result.front_bounds, *result.boxes):
            array.flags.writeable = False
        with jax.enable_x64(self._x64), np.errstate(**self._errors):
            return bool(self._callback(result))
