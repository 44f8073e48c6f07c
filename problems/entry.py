"""How a family file declares a problem."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pbbjax.modelling.problem import Problem


class Size(NamedTuple):
    """A size parameter. With `above`, `default` and `least` count up from that earlier one."""

    default: int
    least: int
    above: str | None = None


@dataclass(frozen=True)
class Entry:
    """A problem of the catalogue: `build(**size)` makes it, `front(points, **size)` its front."""

    build: Callable[..., Problem]
    summary: str
    source: str
    sizes: Mapping[str, Size]
    front: Callable[..., np.ndarray | None] | None


def published(
    source: str, front: Callable[..., np.ndarray | None] | None = None, **sizes: Size
) -> Callable[[Callable[..., Problem]], Entry]:
    """Declare a problem, named after the function and summed up by its docstring."""

    def declare(build: Callable[..., Problem]) -> Entry:
        return Entry(build, (build.__doc__ or "").partition("\n")[0], source, sizes, front)

    return declare
