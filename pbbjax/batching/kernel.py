"""Compiled functions of a fixed number of boxes, called with any number.

Boxes lie along the last axis of every array, which is the one that XLA vectorises.
"""

import contextlib
import functools
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any
from weakref import WeakSet, WeakValueDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pbbjax import interval
from pbbjax.batching import background, cache
from pbbjax.graph.from_jax.tracing import own_settings

_REMEMBERED = 64
_compiled: OrderedDict[str, jax.stages.Compiled] = OrderedDict()
_under_way: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()  # of locks
_numbers: dict[Hashable, Any] = {}
_rounds_outward: dict[tuple[Any, ...], bool] = {}
# The probe as this process compiles it, and whether that passed the self-test.
_own_probes: dict[tuple[Any, ...], tuple[jax.stages.Compiled, bool]] = {}
_lock, _probing = threading.Lock(), threading.Lock()
# Tracing holds the interpreter lock. In turns, one kernel compiles while the next one traces.
_tracing = threading.Lock()


@contextlib.contextmanager
def launching() -> Iterator[None]:
    """The settings under which compiled code is called."""
    with jax.enable_x64(True), jax.debug_nans(False), jax.debug_infs(False):
        yield


def over_boxes(function: Callable[..., Any]) -> Callable[..., Any]:
    """Maps a function of one box over the last axis of its arguments and results."""

    def mapped(*columns: Any) -> Any:
        rows = lax.optimization_barrier(jax.tree.map(lambda a: jnp.moveaxis(a, -1, 0), columns))
        return jax.tree.map(lambda a: jnp.moveaxis(a, 0, -1), jax.vmap(function)(*rows))

    return mapped


def _padded(part: np.ndarray, chunk: int) -> np.ndarray:
    if part.shape[-1] == chunk:
        return np.ascontiguousarray(part, np.float64)
    padded = np.empty((*part.shape[:-1], chunk))
    padded[..., : part.shape[-1]] = part
    padded[..., part.shape[-1] :] = part[..., :1] if part.shape[-1] else 0
    return padded


@functools.lru_cache(_REMEMBERED)
def _described(tree: Any, leaves: tuple[tuple[tuple[int, ...], Any], ...]) -> tuple[Any, str]:
    described = tree.unflatten(jax.ShapeDtypeStruct(*leaf) for leaf in leaves)
    return described, repr(described)


def _probe(_: Any, x: jax.Array) -> tuple[jax.Array]:
    return (over_boxes(interval.probe)(x),)


def _compiler_options() -> dict[str, Any]:
    """Those of interval code. We share out chunks ourselves, so XLA is kept from using threads."""
    options = interval.compiler_options()
    if "xla_disable_hlo_passes" in options:
        options["xla_disable_hlo_passes"] += ",cpu-parallel-task-assigner"
    if jax.__version_info__ in interval.TESTED_VERSIONS:
        options["xla_cpu_scheduler_type"] = "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"
        options["xla_cpu_prefer_vector_width"] = 512
    return options


class Kernels:
    """The kernels of one run: where they execute, and how long they took to compile."""

    def __init__(self, devices: Sequence[Any]) -> None:
        self.devices = tuple(devices)
        self.mesh = Mesh(np.array(self.devices), ("boxes",))
        self.compile_seconds = 0.0
        self.tapes: WeakSet[interval.Tape] = WeakSet()  # those that the run has loaded
        self.compiling = threading.Lock()
        self.probe = Kernel(self, "probe", _probe, (), [(interval.PROBE_SIZE,)], 8)
        self._vouched = False

    def put(self, arrays: Any) -> Any:
        """A copy of some arrays on every device."""
        with launching():
            return jax.device_put(arrays, NamedSharding(self.mesh, PartitionSpec()))

    def number(self, value: int) -> Any:
        """`put` for a count, which is kept: handing one over takes as long as a short call."""
        if (key := (value, self.devices)) not in _numbers:
            _numbers[key] = self.put(np.int32(value))
        return _numbers[key]

    def keep_rounding(self) -> bool:
        """Whether outward rounding survives compilation for these devices.

        A probe from the disk speaks only for kernels from the disk, where none gets unless its
        compiler passed. So a process that compiles anything also compiles and tests its own probe.
        """
        if self.devices not in _rounds_outward:
            self.prepare(self.probe)
            _rounds_outward[self.devices] = self._passes(self.probe.launch)
        own = _own_probes.get(self.devices)
        self._vouched = _rounds_outward[self.devices] and (own is None or own[1])
        return self._vouched

    def _own_probe(self) -> tuple[jax.stages.Compiled, bool]:
        with _probing:
            if self.devices not in _own_probes:
                executable = self.probe._build()
                _own_probes[self.devices] = executable, self._passes(executable)
        if self._vouched and not _own_probes[self.devices][1]:
            raise RuntimeError(
                "The proof started with kernels from the disk cache, but the XLA backend of this "
                "process breaks outward rounding. Remove fast-math options from XLA_FLAGS."
            )
        return _own_probes[self.devices]

    def _passes(self, probe: Callable[..., Any]) -> bool:
        def run(x: np.ndarray) -> np.ndarray:
            with launching():
                return np.asarray(probe((), _padded(x[:, None], self.probe.chunk))[0])[:, 0]

        return interval.self_test(lambda _: run)

    def prepare(self, *kernels: "Kernel") -> None:
        """Compiles, side by side, those of `kernels` that are not ready."""
        if all(kernel.recall() for kernel in kernels):
            return
        with self.compiling:
            start = time.perf_counter()
            distinct = {kernel._key or id(kernel): kernel for kernel in kernels}.values()
            try:
                for compiled in [background.start(kernel.compile) for kernel in distinct]:
                    compiled.result()
                for kernel in kernels:
                    kernel.recall()
            finally:
                self.compile_seconds += time.perf_counter() - start


class Kernel:
    """`function(shared, *columns) -> tuple of columns`, on NumPy arrays.

    Args:
        key: Says all that `function` closes over. Equal keys share their machine code, and None
            shares none.
        shared: An example of the arrays that are the same for every box.
        shapes: The shape of one box's share of each float64 column.
        chunk: The boxes that each device takes at a time. With None the kernel is only launched,
            and `shapes` are whole arrays, which the devices share along the first axis.
        reused: How many of the last columns are written over, to become the results.
    """

    def __init__(
        self,
        owner: Kernels,
        key: Hashable,
        function: Callable[..., tuple[jax.Array, ...]],
        shared: Any,
        shapes: Sequence[tuple[int, ...]],
        chunk: int | None,
        reused: int = 0,
    ) -> None:
        self.chunk = (chunk or 0) * len(owner.devices)
        self._owner, self._function, self._axis = owner, function, -1 if chunk else 0
        self._shapes = [(*shape, self.chunk) if chunk else shape for shape in shapes]
        leaves, tree = jax.tree.flatten(shared)
        self._shared, text = _described(tree, tuple((a.shape, a.dtype) for a in leaves))
        places = [(device.platform, device.device_kind, device.id) for device in owner.devices]
        self._key = "" if key is None else repr((key, text, self._shapes, places))
        self._executable: Any = None
        self._donated = tuple(range(len(shapes) + 1 - reused, len(shapes) + 1))

    def __call__(self, shared: Any, *columns: np.ndarray) -> tuple[np.ndarray, ...]:
        """Joins the results of each chunk. The last chunk is padded."""
        count, chunk = columns[0].shape[-1], self.chunk
        with launching():
            results = [
                self.launch(
                    shared, *(_padded(c[..., start : start + chunk], chunk) for c in columns)
                )
                for start in range(0, max(count, 1), chunk)
            ]
        # The padding is cut off here, so that no caller can count it.
        if len(results) == 1:
            return tuple(np.asarray(column)[..., :count] for column in results[0])
        return tuple(np.concatenate(parts, -1)[..., :count] for parts in zip(*results, strict=True))

    def launch(self, shared: Any, *columns: Any) -> tuple[jax.Array, ...]:
        """Starts on exactly one chunk, while `launching`. The results stay on the devices."""
        if self._executable is None:
            self._owner.prepare(self)
        return self._executable(shared, *columns)

    def recall(self) -> bool:
        """Takes the machine code from an earlier run of this process, if there is any."""
        with _lock:
            if self._key in _compiled:
                _compiled.move_to_end(self._key)
                self._executable = _compiled[self._key]
        return self._executable is not None

    def compile(self) -> None:
        """If another thread is at the same machine code, this waits for that."""
        with _lock:
            turn = _under_way.setdefault(self._key or id(self), threading.Lock())
        with turn:
            if not self.recall():
                self._fetch()

    def _fetch(self) -> None:
        with own_settings():
            executable = cache.load(self._key, self._owner.devices) if self._key else None
            if executable is None:
                executable = None if self is self._owner.probe else self._build()
                probe, sound = self._owner._own_probe()
                executable = executable or probe
                if self._key and sound:
                    cache.store(self._key, executable)
        with _lock:
            self._executable = executable
            if self._key:
                _compiled[self._key] = executable
            while len(_compiled) > _REMEMBERED:
                _compiled.popitem(last=False)

    def _build(self) -> jax.stages.Compiled:
        with _tracing:
            lowered = self._lower()
        return lowered.compile(compiler_options=_compiler_options())

    def _lower(self) -> jax.stages.Lowered:
        devices = self._owner.devices
        columns = [jax.ShapeDtypeStruct(shape, np.float64) for shape in self._shapes]
        mesh = self._owner.mesh
        if len(devices) == 1:
            here = NamedSharding(mesh, PartitionSpec())
            jitted = jax.jit(self._function, in_shardings=here, donate_argnums=self._donated)
            return jitted.lower(self._shared, *columns)

        def by_box(array: Any) -> PartitionSpec:
            return PartitionSpec(*[None] * (self._axis % array.ndim), "boxes")

        inputs = (PartitionSpec(), *map(by_box, columns))
        outputs = tuple(map(by_box, jax.eval_shape(self._function, self._shared, *columns)))
        spread = jax.shard_map(
            lambda *arguments: tuple(self._function(*arguments)),
            mesh=mesh,
            in_specs=inputs,
            out_specs=outputs,
            check_vma=False,
        )
        shardings = tuple(NamedSharding(mesh, spec) for spec in inputs)
        jitted = jax.jit(spread, in_shardings=shardings, donate_argnums=self._donated)
        return jitted.lower(self._shared, *columns)
