"""The record of a smooth function that JAX computes, from the few things that differ."""

import math
from collections.abc import Callable
from typing import Any

from jax import lax

from pbbjax.operations.domains import Range
from pbbjax.operations.record import Autodiff, Graph, Monotone, Operation, Spelling, unary

_LINE = (-math.inf, math.inf)


def function(
    name: str,
    domain: Callable[..., tuple[int, int]] | None,
    slope: Callable[[Graph, int, int], int] | None = None,
    *,
    anchor: tuple[float, float] = (0, 0),
    ulps: int | None = None,
    image: tuple[float, float] = _LINE,
    increasing: bool = True,
    even: bool = False,
    **fields: Any,
) -> Operation:
    """By default it is the primitive of that name, with the slope of `jax.grad`, and `rare`.

    Args:
        slope: `(g, x, y)` to the derivative of y in x.
        anchor: The one point at which it is rational, and the value there.
        ulps: For a monotone function, the error allowed to its `plain` value. That is a few times
            the worst seen. `image`, `increasing` and `even` are as in `Monotone`.
    """
    point, level = anchor
    plain = fields.pop("plain", None) or getattr(lax, name)
    reach = (domain.lo, domain.hi) if isinstance(domain, Range) else _LINE
    reach = (0, reach[1]) if even else reach
    usual: dict[str, Any] = {
        "spellings": (Spelling(name),),
        "rare": True,
        "monotone": ulps and Monotone(ulps, anchor, reach, image, increasing, even),
        "exact": lambda x: level if x == point else None,
    }
    slopes = unary(slope) if slope else Autodiff(plain)
    return Operation(
        name, domain, slopes, plain=plain, smooth=True, keeps_nan=True, **(usual | fields)
    )
