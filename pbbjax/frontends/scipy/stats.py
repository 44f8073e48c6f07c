"""The rules for some continuous distributions of `scipy.stats`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pbbjax.frontends.rules import Walker, rule
from pbbjax.frontends.scipy.values import array, reals
from pbbjax.graph import branches
from pbbjax.graph.builder import Builder

Formula = Callable[..., int]  # of a graph, a node, and those of the shape parameters


class Distribution(NamedTuple):
    """With location 0 and scale 1. A `positive` one's formulas hold for numbers above 0."""

    pdf: Formula
    cdf: Formula
    sf: Formula
    ppf: Formula
    isf: Formula
    positive: bool = True


def _normal_pdf(g: Builder, z: int) -> int:
    bell = g.make("exp", g.mul(g.constant(-0.5), g.make("square", z)))
    return g.mul(g.near(1 / math.sqrt(2 * math.pi)), bell)


def _normal_sf(g: Builder, z: int) -> int:
    return g.mul(g.constant(0.5), g.make("erfc", g.mul(g.near(math.sqrt(0.5)), z)))


def _normal_cdf(g: Builder, z: int) -> int:
    return _normal_sf(g, g.make("neg", z))


def _normal_isf(g: Builder, q: int) -> int:
    return g.make("neg", g.make("ndtri", q))


def _of_logarithm(normal: Formula) -> Formula:
    return lambda g, z, s: normal(g, g.div(g.make("log", z), s))


def _hazard(g: Builder, z: int, c: int) -> int:
    """Minus the cumulative one of Weibull's distribution."""
    return g.make("neg", g.make("pow", z, c))


def _weibull_isf(g: Builder, logarithm: int, c: int) -> int:
    return g.make("pow", g.make("neg", logarithm), g.div(g.one, c))


_WEIBULL = Distribution(
    lambda g, z, c: g.mul(
        g.mul(c, g.make("pow", z, g.sub(c, g.one))), g.make("exp", _hazard(g, z, c))
    ),
    lambda g, z, c: g.make("neg", g.make("expm1", _hazard(g, z, c))),
    lambda g, z, c: g.make("exp", _hazard(g, z, c)),
    lambda g, q, c: _weibull_isf(g, g.make("log1p", g.make("neg", q)), c),
    lambda g, q, c: _weibull_isf(g, g.make("log", q), c),
)
_DISTRIBUTIONS = {
    "norm": Distribution(
        _normal_pdf, _normal_cdf, _normal_sf, lambda g, q: g.make("ndtri", q), _normal_isf, False
    ),
    "lognorm": Distribution(
        lambda g, z, s: g.div(_of_logarithm(_normal_pdf)(g, z, s), g.mul(s, z)),
        _of_logarithm(_normal_cdf),
        _of_logarithm(_normal_sf),
        lambda g, q, s: g.make("exp", g.mul(s, g.make("ndtri", q))),
        lambda g, q, s: g.make("exp", g.mul(s, _normal_isf(g, q))),
    ),
    "weibull_min": _WEIBULL,
    "expon": _WEIBULL,  # with the shape 1
}


def _of_distribution(
    method: str, walker: Walker, kind: Any, x: Any, *args: Any, **options: Any
) -> Any:
    trace, name = walker.trace, type(kind).__name__.removesuffix("_gen")
    if name not in _DISTRIBUTIONS or not type(kind).__module__.startswith("scipy."):
        raise trace.refuse(
            f"uses the distribution `{kind.name}` on a value that depends on x",
            f"Use one of {', '.join(_DISTRIBUTIONS)}, or write its formula.",
        )
    shapes, location, scale = kind._parse_args(*args, **options)
    given = (
        reals(trace, each) for each in (x, location, scale, *(shapes or [1] * (name == "expon")))
    )
    at = partial(_at, trace.g, _DISTRIBUTIONS[name], method)
    nodes = np.vectorize(lambda *nodes: at(*map(int, nodes)), otypes=[np.int64])(*given)
    return array(trace, nodes) if nodes.ndim else trace.cells(int(nodes))


def _at(
    g: Builder,
    distribution: Distribution,
    method: str,
    x: int,
    location: int,
    scale: int,
    *shapes: int,
) -> int:
    formula, nan = getattr(distribution, method), g.constant(math.nan)
    valid = g.all(*(g.make("lt", g.zero, each) for each in (scale, *shapes)))
    if method in ("ppf", "isf"):
        value = g.add(g.mul(formula(g, x, *shapes), scale), location)
        if distribution.positive:  # its powers may have values for what is no probability
            valid = g.all(valid, g.make("le", g.zero, x), g.make("le", x, g.one))
        return g.make("select", valid, nan, value)
    z = g.div(g.sub(x, location), scale)
    value = formula(g, z, *shapes)
    if distribution.positive:
        closed = method == "pdf" and distribution is _WEIBULL
        below = g.make("lt" if closed else "le", z, g.zero)
        value = branches.select(g, below, value, g.constant(method == "sf"))
    return g.make("select", valid, nan, g.div(value, scale) if method == "pdf" else value)


def _of_frozen(method: str, walker: Walker, frozen: Any, x: Any) -> Any:
    return _of_distribution(method, walker, frozen.dist, x, *frozen.args, **frozen.kwds)


class Frozen:
    """A distribution whose parameters depend on x."""

    def __init__(self, walker: Walker, kind: Any, /, *args: Any, **options: Any) -> None:
        self.dist, self.args, self.kwds = kind, args, options
        for method in Distribution._fields[:-1]:
            setattr(self, method, partial(_of_frozen, method, walker, self))


rule("scipy.stats.rv_continuous.__call__")(Frozen)
for _method in Distribution._fields[:-1]:
    rule(f"scipy.stats.rv_continuous.{_method}")(partial(_of_distribution, _method))
    rule(f"scipy.stats._distn_infrastructure.rv_continuous_frozen.{_method}")(
        partial(_of_frozen, _method)
    )
