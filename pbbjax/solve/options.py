"""Checks the options of `run`."""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from numbers import Integral
from typing import Any

import jax
import numpy as np

from pbbjax.modelling import checks, given_points, labelled, layout
from pbbjax.modelling.model import Model
from pbbjax.results.result import Result, load
from pbbjax.search.auto.state import AutoBoxes
from pbbjax.search.goal import Goal
from pbbjax.search.methods import BB, PBB, Method

DEFAULT_RTOL = 1e-2
# The table of live boxes may take this much. Passing copies make the peak some four times that.
_TABLE_BYTES = 800_000_000


def goal(model: Model, rtol: Any, atol: Any, xtol: Any) -> Goal:
    def each(name: str, given: Any, default: float) -> np.ndarray:
        given = labelled.in_order(name, given, model.legend.objective_names)
        value = checks.tolerance(name, default if given is None else given)
        return checks.one_each(name, value, model.m, "objective")

    relative = each("rtol", rtol, DEFAULT_RTOL if atol is None else 0)
    absolute = each("atol", atol, 0)
    for i in np.flatnonzero(relative + absolute == 0)[:1]:
        raise ValueError(
            f"rtol and atol are both 0 for objective {i}, and a gap of 0 cannot be proved in "
            "floating point. Make one of them positive."
        )
    entries = layout.entries(model.legend.slots)
    xtol = labelled.in_order("xtol", xtol, [entry.name for entry in entries])
    widths = checks.vector("xtol", np.inf if xtol is None else xtol)
    if not (widths > 0).all():
        raise ValueError(f"xtol must be positive; got {xtol!r}. Use inf for any width.")
    stated = any(value is not None for value in (rtol, atol, xtol))
    return Goal(relative, absolute, checks.one_each("xtol", widths, model.n, "variable"), stated)


def seconds(given: Any) -> float:
    value = checks.floats("time_limit", np.inf if given is None else given)
    if value.ndim or value < 0:
        raise ValueError(f"time_limit must be a number of seconds, 0 or more; got {given!r}.")
    return float(value)


def box_floats(model: Model) -> int:
    return AutoBoxes.floats(model.n, model.m)


def max_boxes(model: Model, method: Method, given: Any) -> int:
    if given is not None:
        return checks.whole_number("max_boxes", given, 1)
    floats = box_floats(model)
    if isinstance(method, BB | PBB):  # these work on all boxes at once
        floats *= 3
    if isinstance(method, PBB):
        floats += 2 * method.evolution.population * (model.n + model.m)
    return _TABLE_BYTES // (8 * floats)


def workers(given: Any) -> int | Executor | None:
    if hasattr(given, "get_executor"):
        raise TypeError("workers is a Dask client. Write workers=client.get_executor().")
    if given is None or (hasattr(given, "submit") and not isinstance(given, type)):
        return given
    if isinstance(given, bool) or not isinstance(given, Integral) or int(given) < 1:
        raise (ValueError if isinstance(given, Integral) else TypeError)(
            "workers must be a number of processes, 1 or more, or a concurrent.futures.Executor; "
            f"got {given!r}. Leave it out to use all cores."
        )
    return int(given)


def devices(given: Any) -> tuple[Sequence[Any], bool]:
    """This process's devices, and whether the run spans the processes of `jax.distributed`."""
    listed = jax.devices() if given is None else given
    listed = list(listed) if isinstance(listed, list | tuple) else [listed]
    if not all(isinstance(device, jax.Device) for device in listed):
        raise TypeError(f"devices must be JAX devices, such as jax.devices()[:1]; got {given!r}.")
    local = [each for each in dict.fromkeys(listed) if each.process_index == jax.process_index()]
    spanned = len({device.process_index for device in listed})
    if len({device.platform for device in local}) != 1 or spanned not in (1, jax.process_count()):
        raise ValueError(
            "devices must be of one kind, and belong either to this process alone or to every "
            f"process; got {given!r}."
        )
    return local, spanned > 1


def earlier(given: Any) -> Result | None:
    if given is None or isinstance(given, Result):
        return given
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"resume must be a Result or the path of a saved one; got {given!r}.")
    return load(given)


def points(name: str, model: Model, given: Any) -> np.ndarray:
    """Starting points as columns."""
    slots = model.legend.slots
    array = np.empty(0) if given is None else given_points.flat(name, slots, given)
    if array.size and (array.ndim not in (1, 2) or array.shape[-1] != model.n):
        raise ValueError(
            f"{name} has shape {array.shape}; give one point of {model.n} variables per row."
        )
    return array.reshape(-1, model.n).T
