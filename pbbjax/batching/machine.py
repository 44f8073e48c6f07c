"""Runs a tape on any number of boxes, through the interpreter that all formulas share."""

import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np

from pbbjax.batching.kernel import Kernel, Kernels, launching
from pbbjax.interval import Tape, interpreter
from pbbjax.interval.interpreter import Capacity

T = TypeVar("T")
_REMEMBERED = 64
_remembered: OrderedDict[Hashable, Any] = OrderedDict()
_lock = threading.Lock()
_ALIGNMENT = 64  # bytes; XLA reads an array in place only if it starts at such an address


def remembered(key: Hashable, make: Callable[[], T]) -> T:
    """`make()`, or what it gave for the same key in one of the last runs."""
    with _lock:
        if key in _remembered:
            _remembered.move_to_end(key)
            return _remembered[key]
    made = make()
    with _lock:
        _remembered[key] = made
        while len(_remembered) > _REMEMBERED:
            _remembered.popitem(last=False)
    return made


class Machine:
    """Boxes `(inputs, K)` to the two ends `(outputs, K)` of each of a tape's results."""

    def __init__(self, kernels: Kernels, tape: Tape) -> None:
        self.tape, capacity = tape, Capacity.of(tape)
        self._loaded = kernels.put(capacity.load(tape))
        self._page = capacity.registers, 2, capacity.lanes
        self._devices = len(kernels.devices)
        self._blocks = capacity.registers // max(tape.inputs, len(tape.outputs))  # on a page
        shared = self._loaded, np.int32(0)
        self.kernel = Kernel(kernels, capacity, partial(_run, capacity), shared, [self._page], 1, 0)

    def __call__(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """`(2, outputs, K)`."""
        lanes, count, outputs = self._page[-1], lower.shape[1], len(self.tape.outputs)
        stripe = self._devices * lanes  # one block for each device
        results = np.empty((2, outputs, -(-count // stripe) * stripe))
        for start in range(0, count, self._blocks * stripe):
            part = slice(start, start + self._blocks * stripe)
            blocks = results[..., part].shape[-1] // stripe
            page = self._paged(lower[:, part], upper[:, part], blocks)
            with launching():
                (written,) = self.kernel.launch((self._loaded, np.int32(blocks)), page)
            found = np.asarray(written)[:, : blocks * outputs]
            found = found.reshape(self._devices, blocks, outputs, 2, lanes)
            target = results[..., part].reshape(2, outputs, self._devices, blocks, lanes)
            target[...] = found.transpose(3, 2, 0, 1, 4)
        return results[..., :count]

    def _paged(self, lower: np.ndarray, upper: np.ndarray, blocks: int) -> np.ndarray:
        """A page for each device, with the inputs of one block after another."""
        (n, count), lanes = lower.shape, self._page[-1]
        ends = np.zeros((2, n, self._devices * blocks * lanes))
        ends[0, :, :count], ends[1, :, :count] = lower, upper
        ends = ends.reshape(2, n, self._devices, blocks, lanes).transpose(2, 3, 1, 0, 4)
        page = _aligned((self._devices, *self._page))
        page[:, : blocks * n].reshape(ends.shape)[...] = ends
        return page


def _run(capacity: Capacity, shared: Any, page: jax.Array) -> tuple[jax.Array]:
    tape, blocks = shared
    return (interpreter.run_blocks(capacity, tape, blocks, page[0])[None],)


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    spare = np.empty(math.prod(shape) + _ALIGNMENT // 8)
    start = -spare.ctypes.data % _ALIGNMENT // 8
    return spare[start : start + math.prod(shape)].reshape(shape)
