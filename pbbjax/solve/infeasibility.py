"""What an infeasible result says of its conflict."""

from dataclasses import replace

import numpy as np

from pbbjax.modelling import floats, layout
from pbbjax.modelling.legend import NO_ERROR, Source
from pbbjax.modelling.model import Model
from pbbjax.results import wording
from pbbjax.results.result import Result
from pbbjax.search.conflict import Conflict
from pbbjax.search.engine import Engine

_HAIR = 1e-7  # of a limit, or of the largest miss
_LISTED = 8  # constraints, or variables, in a message


def with_conflict(result: Result, conflict: Conflict, engine: Engine) -> Result:
    model, names, x = engine.model, conflict.names, conflict.nearest
    if not names:
        return replace(
            result,
            message="No design within the bounds gives the model finite values, whatever the "
            "constraints. Check its roots, logarithms and divisors, or widen the bounds.",
        )
    sources = {name: list[Source]() for name in names}
    for name, source in zip(model.legend.titles(), model.sources, strict=True):
        if name in sources:
            sources[name].append(source)
    asked = _listed([f"{name} {_demand(model, sources[name])}" for name in names])
    unless = ", unless the model raises an error" * (NO_ERROR in model.sources)
    lines = [f"Conflict: no design within the bounds has {asked}{unless}."]
    if x is not None and (missed := _misses(engine, x)):
        place = f", at {layout.describe(model.legend.slots, x)}" * (model.n <= _LISTED)
        lines.append(f"The nearest design found has {_listed(missed)}{place}.")
    if not conflict.irreducible:
        cure = "" if model.separable else "; a longer time_limit may show it"
        lines.append(f"Fewer of these may conflict too{cure}.")
    lines.append(
        f"Loosen {'one of these' if len(names) > 1 else 'that limit'}, or widen the bounds."
    )
    nearest = None if x is None else layout.design(model.legend.slots, x)
    return replace(result, conflict=names, nearest=nearest, message=" ".join(lines))


def _demand(model: Model, sources: list[Source]) -> str:
    """Such as "at most 4"."""
    ends = [(model.legend.limit(source), model.legend.is_upper(source)) for source in sources]
    lower = max((limit for limit, is_upper in ends if not is_upper), default=-np.inf)
    upper = min((limit for limit, is_upper in ends if is_upper), default=np.inf)
    by_within = any(source.place < model.m for source in sources)
    return wording.between(lower, upper) + " (by within)" * by_within


def _misses(engine: Engine, x: np.ndarray) -> list[str]:
    """The values of the constraints that `x` violates, such as "stress = 250"."""
    model, clear, by_a_hair = engine.model, dict[str, str](), dict[str, str]()
    excesses = floats.at_points(model.program, engine.kernels)(x[:, None])[model.m :, 0]
    for name, source, excess in zip(model.legend.titles(), model.sources, excesses, strict=True):
        if excess > 0 and name is not None:
            value, limit = model.legend.value(source, excess), model.legend.limit(source)
            found = clear if excess > _HAIR * max(abs(limit), excesses.max()) else by_a_hair
            found[name] = f"{name} = {wording.apart(value, limit)}"
    return list((clear or by_a_hair).values())


def _listed(parts: list[str]) -> str:
    more = [f"{len(parts) - _LISTED:,} more"] * (len(parts) > _LISTED)
    return wording.joined(parts[:_LISTED] + more)
