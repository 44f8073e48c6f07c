"""Domains that several operations share. See `Operation.domain`."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from pbbjax.operations.record import Graph

EVERYWHERE = None


@dataclass(frozen=True)
class Range:
    """An interval, at whose finite ends the function is infinite, real, or without a value."""

    lo: float
    hi: float = math.inf
    ends: Literal["poles", "closed", "open"] = "poles"

    def __call__(self, g: Graph, x: int, _: Any) -> tuple[int, int]:
        if self.hi == math.inf:
            within, closure = _above(g, x, self.lo)
        elif self.lo != -self.hi:
            sides = _above(g, x, self.lo), _above(g, g.make("neg", x), -self.hi)
            within, closure = map(g.all, *sides)
        elif self.ends == "closed":
            return g.make("le", g.make("abs", x), g.constant(self.hi)), g.zero
        else:
            within, closure = _above(g, g.make("neg", g.make("abs", x)), self.lo)
        real = closure if self.ends == "closed" else within
        return real, closure if self.ends == "poles" else g.zero


def nonzero(g: Graph, x: int) -> int:
    return g.make("lt", g.zero, g.make("abs", x))


def _above(g: Graph, x: int, edge: float) -> tuple[int, int]:
    return g.make("lt", g.constant(edge), x), g.make("le", g.constant(edge), x)
