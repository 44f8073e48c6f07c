"""Every margin for rounding outside the interval arithmetic, which rests on the same limits."""

from pbbjax.rounding.limits import HUGE, TINY, ULP, UNDERFLOW
from pbbjax.rounding.margins import (
    amply,
    down,
    error,
    grown,
    growth,
    inward,
    least_sum,
    least_total,
    lowered,
    raised,
    rescaled,
    shrunk,
    sum_error,
    up,
)
from pbbjax.rounding.numbers import around, past, rounded
from pbbjax.rounding.singles import last_single, single_error

__all__ = [
    "HUGE",
    "TINY",
    "ULP",
    "UNDERFLOW",
    "amply",
    "around",
    "down",
    "error",
    "grown",
    "growth",
    "inward",
    "last_single",
    "least_sum",
    "least_total",
    "lowered",
    "past",
    "raised",
    "rescaled",
    "rounded",
    "shrunk",
    "single_error",
    "sum_error",
    "up",
]
