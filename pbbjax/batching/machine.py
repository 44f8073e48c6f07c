"""Runs a tape on any number of boxes, through the interpreter that all formulas share."""

import contextlib
import gc
import pickle
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from pbbjax.batching import background
from pbbjax.batching.kernel import Kernel, Kernels, launching
from pbbjax.graph import switches
from pbbjax.interval import Tape, interpreter, record
from pbbjax.interval.interpreter import Capacity

T = TypeVar("T")
_REMEMBERED = 64
_CALL_COST, _LANE_COST = 2e-4, 1.2e-9
_WORTH_A_THREAD = 2e-3  # seconds, roughly
_LONGEST_CALL = 200_000  # instructions, loops aside: Ctrl-C has to wait for a call to end
_remembered: OrderedDict[Hashable, Any] = OrderedDict()
_lock = threading.Lock()
_NOTHING = record(lambda x: x, ())


class _Space(NamedTuple):
    """The memory that a call works in. Making it would take longer than most calls."""

    page: np.ndarray
    registers: Any
    results: Any


_idle: dict[Hashable, list[_Space]] = {}


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """Graphs and tapes are millions of tuples without cycles, which Python would keep scanning."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def remembered(key: Hashable, make: Callable[[], T]) -> T:
    """`make()`, or what it gave for the same key in one of the last runs."""
    key = key, switches.current()
    with _lock:
        if key in _remembered:
            _remembered.move_to_end(key)
            return _remembered[key]
    with without_collection():
        made = make()
    with _lock:
        _remembered[key] = made
        while len(_remembered) > _REMEMBERED:
            _remembered.popitem(last=False)
    return made


def recorded(kernels: Kernels) -> list[bytes]:
    """The tapes of a run, for a process that would else record them again."""
    with _lock:
        tapes = [entry for entry in _remembered.items() if isinstance(entry[1], Tape)]
    found = []
    for key, tape in tapes:
        if tape in kernels.tapes:
            with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):
                found.append(pickle.dumps((key, tape), pickle.HIGHEST_PROTOCOL))
    return found


def adopt(tapes: list[bytes]) -> None:
    """Remembers what `recorded` gave in another process."""
    for key, tape in map(pickle.loads, tapes):
        with _lock:
            _remembered.setdefault(key, tape)


def forget() -> None:
    """Makes the next run record all its tapes, as the first one on a model does."""
    with _lock:
        _remembered.clear()


class Machine:
    """A tape's routine on NumPy arrays, each with a last axis for K boxes."""

    def __init__(self, kernels: Kernels, tape: Tape, capacity: Capacity | None = None) -> None:
        self.tape, self._kernels = tape, kernels
        self._capacity = capacity = capacity or Capacity.of(tape)
        self._loaded = loaded(kernels, tape, capacity)
        self.lanes = capacity.lanes * len(kernels.devices)  # any fewer boxes take just as long
        self._rows = capacity.page // capacity.lanes
        page, registers = (self._rows, capacity.lanes), (capacity.registers, 2, capacity.lanes)
        self._shapes = [(len(kernels.devices) * s[0], *s[1:]) for s in (page, registers, page)]
        run, shared = partial(_run, capacity.rare), (self._loaded, np.int32(0))
        self.kernel = Kernel(kernels, capacity, run, shared, self._shapes, None, reused=2)

    def __call__(self, *columns: np.ndarray) -> Any:
        """A last axis of length 1 serves every box."""
        tape, count = self.tape, min({column.shape[-1] for column in columns} - {1}, default=1)
        blocks = self._rows // max(tape.inputs, len(tape.outputs))
        blocks = min(blocks, _LONGEST_CALL // (len(tape.code) + 1) + 1)
        most = blocks * self.lanes
        results = np.empty((len(tape.outputs), count))
        idle = _idle.setdefault((self._capacity.registers, self._kernels.devices), [])
        space = self._space(idle)
        for start in range(0, count, most):
            part = slice(start, start + most)
            inputs = [c if c.shape[-1] == 1 else c[..., part] for c in columns]
            space = self._launch(space, inputs, results[:, part])
        idle.append(space)
        return tape.layout(results)

    def cost(self, count: int) -> float:
        """An estimate of the seconds that so many boxes take, from counts alone."""
        lanes = self._capacity.lanes
        return _CALL_COST + -(-count // lanes) * self.tape.effort * (lanes + 24) * _LANE_COST

    @property
    def piece(self) -> int:
        """Boxes that are worth a thread."""
        return self.lanes * max(int(_WORTH_A_THREAD / self.cost(1)), 1)

    def _space(self, idle: list[_Space]) -> _Space:
        with contextlib.suppress(IndexError):
            return idle.pop()
        return _Space(*(interpreter.aligned(shape, np.float64, np.zeros) for shape in self._shapes))

    def _launch(self, space: _Space, columns: list[np.ndarray], results: np.ndarray) -> _Space:
        """Runs one page on each device, and fills `results`."""
        outputs, count = results.shape
        devices, _, lanes = pages = len(self._kernels.devices), self._rows, self._capacity.lanes
        blocks = -(-count // (devices * lanes))
        share = blocks * lanes
        parts = [slice(d * share, min((d + 1) * share, count)) for d in range(devices)]
        for page, part in zip(space.page.reshape(pages), parts, strict=True):
            inputs, used = page[: self.tape.inputs * blocks].reshape(-1, share), results[:, part]
            row = 0
            for column in columns:
                rows = column.reshape(-1, column.shape[-1])
                own = inputs[row : row + len(rows)]
                own[:, : used.shape[1]] = rows if rows.shape[1] == 1 else rows[:, part]
                own[:, used.shape[1] :] = rows[:, :1]  # a real box keeps no loop going for longer
                row += len(rows)
        with launching():
            registers, written = self.kernel.launch(
                (self._loaded, self._kernels.number(blocks)), *space
            )
        for page, part in zip(np.asarray(written).reshape(pages), parts, strict=True):
            used = results[:, part]
            used[...] = page[: outputs * blocks].reshape(-1, share)[:, : used.shape[1]]
        return _Space(space.page, registers, written)


def anticipate(kernels: Kernels, instructions: int, rare: bool) -> None:
    """Gets the interpreter for a long tape ready, and its memory, while that tape is recorded."""
    capacity = Capacity.holding(instructions, 0, rare)
    if capacity == Capacity.holding(0, 0, rare):
        return
    machine = Machine(kernels, _NOTHING, capacity)

    def get_ready() -> None:
        machine.kernel.compile()
        machine(np.zeros(1))

    if not machine.kernel.recall():
        background.start(get_ready)


def loaded(kernels: Kernels, tape: Tape, capacity: Capacity) -> interpreter.Loaded:
    """A tape on the devices."""
    kernels.tapes.add(tape)
    return remembered((tape, capacity, kernels.devices), lambda: kernels.put(capacity.load(tape)))


def _run(rare: bool, shared: Any, *space: jax.Array) -> tuple[jax.Array, ...]:
    return interpreter.run_blocks(rare, *shared, *space)
