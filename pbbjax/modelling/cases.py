"""Tracing *by cases*: once for each value of some discrete variables, while x picks the case."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from pbbjax.modelling import containers
from pbbjax.modelling import variables as kinds
from pbbjax.modelling.returned import Values
from pbbjax.modelling.variables import Choice, Integer, Variable

MAX_CASES = 256
_FEW_CASES = 16  # worth spending on flags, so that `is True` means what it says
Variables = Mapping[str, Variable]


def candidates(variables: Variables) -> list[tuple[str, ...]]:
    """Ever more variables to go by cases: those that must, all choices, and integers too."""
    named = variables.items()
    must = tuple(name for name, v in named if not kinds.is_traceable(v))
    if (count := _count(variables, must)) > MAX_CASES:
        raise TypeError(
            f"The options of {', '.join(must)} are not numbers of one structure, so each of their "
            f"{count:,} combinations would be traced, and the limit is {MAX_CASES}. Give each "
            "label its numbers, as in Choice({'steel': 7850, 'lead': 11340})."
        )
    flagged = tuple(name for name, v in named if name in must or kinds.prefers_cases(v))
    first = flagged if _count(variables, flagged) <= min(_FEW_CASES * count, MAX_CASES) else must
    more = [tuple(k for k, v in named if isinstance(v, t)) for t in (Choice, Choice | Integer)]
    return [each for each in dict.fromkeys([first, *more]) if _count(variables, each) <= MAX_CASES]


def trace(
    variables: Variables,
    fixed: tuple[str, ...],
    x: Any,
    call: Callable[[dict[str, Any]], Values],
    typed: kinds.Typing,
) -> Values:
    """`call` on the dict of the variables, of which the `fixed` ones are known in each case."""
    parts, ranges = kinds.split(variables, x), _ranges(variables, fixed)
    unknown = {k: kinds.traced(v, parts[k], typed) for k, v in variables.items() if k not in fixed}

    def case(entries: tuple[int, ...]) -> Values:
        given = kinds.split({name: variables[name] for name in fixed}, np.array(entries))
        design = containers.copied(unknown)
        design |= {name: kinds.known(variables[name], given[name]) for name in fixed}
        return call({name: design[name] for name in variables})

    cases = list(map(case, itertools.product(*ranges)))
    if not fixed:
        return cases[0]
    if len({(each.names, each.size) for each in cases}) > 1:
        raise ValueError(
            f"The function returns other values or names for some options of {', '.join(fixed)}. "
            "Return the same ones, in the same order, for all."
        )
    table = jnp.stack([jnp.hstack(each.pieces) for each in cases])
    entries = jnp.concatenate([jnp.ravel(parts[name]) for name in fixed])
    index = (entries - np.array([each.start for each in ranges])).astype(int)
    picked = table.reshape(*map(len, ranges), -1).at[tuple(index)].get(mode="clip")
    return Values([picked], cases[0].names)


def _ranges(variables: Variables, fixed: tuple[str, ...]) -> list[range]:
    """The values of each entry of x that belongs to a fixed variable."""
    ends = (np.reshape(variables[name].ends, (2, -1)).T for name in fixed)
    return [range(math.ceil(low), math.floor(high) + 1) for each in ends for low, high in each]


def _count(variables: Variables, fixed: tuple[str, ...]) -> int:
    return math.prod(map(len, _ranges(variables, fixed)))
