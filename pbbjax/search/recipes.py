"""How a worker gets a solver like the driver's, and how steps on many boxes are given to it."""

import io
import pickle
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import jax
import numpy as np

from pbbjax.batching import Kernels, Recipe, Workers, cache, remote
from pbbjax.batching.machine import adopt, recorded
from pbbjax.batching.workers import Columns, joined
from pbbjax.search.engine import Engine

_OWN = ("kernels", "workers", "started", "is_copy")  # the fields of an engine that do not travel
_MOST_TASKS = 128  # of one step

Step = Callable[..., Columns]  # of a solver, what all boxes share, and some of their columns


class _PlainNames(pickle.Pickler):
    """A name may be of the user's own class, such as a `StrEnum`, which a worker does not have."""

    def reducer_override(self, value: Any) -> Any:
        return (str, (str.__str__(value),)) if isinstance(value, str) else NotImplemented


def recipe_of(solver: Any, make: Callable[[Engine], Any]) -> Recipe:
    """`solver` has an `engine`, and is what `make` gave for that."""
    engine = solver.engine

    def pickled() -> bytes:
        given = {f.name: getattr(engine, f.name) for f in fields(engine) if f.name not in _OWN}
        _PlainNames(parcel := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump((make, given))
        platform, tapes = engine.kernels.devices[0].platform, recorded(engine.kernels)
        return remote.packed(_made, cache.versions(), platform, parcel.getvalue(), tapes)

    return Recipe(solver, pickled)


def _made(versions: str, platform: str, parcel: bytes, tapes: list[bytes]) -> Any:
    if versions != cache.versions():
        raise RuntimeError("The worker has another version of pbbjax or JAX")
    adopt(tapes)
    make, given = pickle.loads(parcel)
    kernels = Kernels(jax.local_devices(backend=platform)[:1])
    if not kernels.keep_rounding():
        raise RuntimeError("The worker's XLA backend breaks outward rounding")
    return make(Engine(kernels=kernels, workers=Workers(workers=1), is_copy=True, **given))


def start_clock(engine: Engine, seconds: float) -> None:
    """A worker gives up after so many `seconds`, when the driver has stopped waiting."""
    if engine.is_copy:
        engine.time_limit = engine.searched + seconds
        engine.workers.overdue = lambda: engine.overdue


def spread(recipe: Recipe, step: Step, shared: Any, columns: Columns, piece: int) -> Columns:
    """Joins `step(solver, shared, *some)` for pieces of the `columns`.

    Threads serve such a step well, so the crew gets it only if the user has asked for one.
    """
    workers, count = recipe.own.engine.workers, columns[0].shape[-1]
    if count <= piece or not workers.crew.is_asked_for:
        return _in_pieces(recipe.own, (step, shared, columns, piece))
    size = piece * -(-count // (piece * _MOST_TASKS))
    tasks = [
        (step, shared, tuple(column[..., start : start + size] for column in columns), piece)
        for start in range(0, count, size)
    ]
    workers.crew.rehearse(recipe, _in_pieces, lambda: tasks[-1], len(tasks), step)
    return joined(workers.share(recipe, _in_pieces, tasks))


def _in_pieces(solver: Any, task: tuple[Step, Any, Columns, int]) -> Columns:
    step, shared, columns, piece = task

    def one(part: slice) -> Columns:
        return step(solver, shared, *(np.ascontiguousarray(c[..., part]) for c in columns))

    return solver.engine.workers.map(one, columns[0].shape[-1], piece)
