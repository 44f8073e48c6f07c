"""Compile interval code so that XLA keeps its rounding, and check that it did."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

from pbbjax.interval.logic import Array
from pbbjax.interval.rounding import TINY, admit, down, up

# These lose NaN in long reductions. In JAX 0.10 they also get sums of some wide products wrong.
_FUSIONS = "xla_cpu_experimental_ynn_fusion_type"
_OPTIONS = {
    # The algebraic simplifier turns x / c into x * (1 / c) and reassociates constants. The
    # expander removes the barriers that stop fusion from recomputing shared values, and
    # hoisting would hand small loops to an emitter that fails on those barriers.
    "xla_disable_hlo_passes": "algsimp,cse_barrier_expander,small-while-loop-hoisting",
    _FUSIONS: "",
}
PROBE_SIZE = 64
TESTED_VERSIONS = ((0, 10, 2), (0, 12, 1))


@cache
def _accepted() -> tuple[str, ...]:
    if jax.__version_info__ in TESTED_VERSIONS:
        return tuple(_OPTIONS)
    if _compiles(_OPTIONS):
        return tuple(_OPTIONS)
    return tuple(name for name, value in _OPTIONS.items() if _compiles({name: value}))


def _compiles(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: ()).lower().compile(options)
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True


def compiler_options() -> dict[str, Any]:
    """The `compiler_options` for a top-level `jax.jit` of interval code, as far as XLA has them."""
    return {name: _OPTIONS[name] for name in _accepted()}


def plain_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """A top-level `jax.jit` for a user's function in floats."""
    options = {name: _OPTIONS[name] for name in _accepted() if name == _FUSIONS}
    return jax.jit(function, compiler_options=options)


def as_one_function(function: Callable[..., Any]) -> Callable[..., Any]:
    """Has XLA's CPU backend emit a function's loops as machine code, instead of stepping through
    them with a scheduler that takes half a microsecond for each instruction of a tape."""
    if jax.__version_info__ not in TESTED_VERSIONS or jax.default_backend() != "cpu":
        return function
    hints = {"xla_cpu_small_call": "true", "inlineable": "false"}
    return lambda *operands: set_xla_metadata(jax.jit(function)(*operands), **hints)


def probe(x: Array) -> Array:
    """Expressions whose value an unwanted rewrite would change."""
    third, big = np.float64(3.7), np.float64(2.0**60)
    quotient = lax.div(x, third)
    absorbed = lax.sub(lax.add(x, big), big)
    lo, hi = admit(x, x)
    return lax.concatenate([quotient, absorbed, down(quotient), up(quotient), lo, hi], 0)


def self_test(compile: Callable[[Callable], Callable] | None = None) -> bool:
    """Whether outward rounding survives `compile`, by default `jit` with `compiler_options`."""
    x = np.append(np.linspace(1, 2, PROBE_SIZE - 2), [TINY / 4, -TINY / 4])
    with jax.enable_x64(True):
        run = compile(probe) if compile else jax.jit(probe, compiler_options=compiler_options())
        quotient, absorbed, below, above, lo, hi = np.asarray(run(x)).reshape(6, -1)
    exact = [Fraction(value) / Fraction(3.7) for value in x]
    return bool(
        np.array_equal(quotient[:-2], x[:-2] / 3.7)
        and not absorbed.any()
        and all(
            Fraction(a) <= q <= Fraction(b) for a, q, b in zip(below, exact, above, strict=True)
        )
        and ((lo <= x) & (x <= hi)).all()
    )
