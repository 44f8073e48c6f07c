"""A fixed Gauss-Legendre rule in place of an adaptive one."""

import itertools
from typing import NamedTuple

import numpy as np

from pbbjax.frontends.samples import evaluator
from pbbjax.frontends.scipy import accuracy
from pbbjax.frontends.scipy.breakpoints import Stretches
from pbbjax.frontends.scipy.callbacks import Callback, placeholder
from pbbjax.frontends.scipy.shares import at_share
from pbbjax.frontends.trace import Trace

_WANTED, _CHEAP = 1e-7, 1000  # the error, up to so many nodes; it may rise with a larger graph


class Rule(NamedTuple):
    """On the range from 0 to 1."""

    order: int
    panels: int
    crowded: bool  # towards both ends, which takes a square root there, or its reciprocal, smoothly

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """And their weights."""
        x, weights = np.polynomial.legendre.leggauss(self.order)
        u = ((np.arange(self.panels)[:, None] + 0.5 * (x + 1)) / self.panels).ravel()
        weights = np.tile(0.5 * weights / self.panels, self.panels)
        return (u * u * (3 - 2 * u), 6 * u * (1 - u) * weights) if self.crowded else (u, weights)


_SIZES = [
    *((order, 1) for order in (2, 3, 4, 6, 8, 12, 16, 24, 32, 48)),
    *((8, 2**k) for k in (3, 4, 5, 6)),
]
_RULES = [Rule(*size, crowded) for size in _SIZES for crowded in (False, True)]
_REFERENCE = Rule(8, 160, True)


def integral(trace: Trace, integrand: Stretches) -> tuple[int, float]:
    """Its node, and its error at the samples."""
    g, (rule, error), terms = trace.g, _chosen(trace, integrand), []
    shares, weights = (column.tolist() for column in rule.points())
    for start, stop in itertools.pairwise(integrand.ends):
        middle = at_share(g, 0.5, start, stop)
        values = [integrand(middle, at_share(g, share, start, stop))[0] for share in shares]
        mean = g.total(map(g.mul, map(g.constant, weights), values))
        terms.append(g.mul(g.sub(stop, start), mean))
    return g.total(terms), error


def _chosen(trace: Trace, integrand: Stretches) -> tuple[Rule, float]:
    g = trace.g
    arguments = placeholder(trace, g.zero), placeholder(trace, g.zero)
    callback = Callback(g, arguments, tuple(integrand(*arguments)))
    program, parameters = callback.closed
    evaluate, reached = evaluator(program), trace.reached
    given = np.array([trace.samples(x) for x in (*integrand.ends, *parameters)])
    ends, fixed = np.split(given[:, reached] if reached.sum() > 8 else given, [len(integrand.ends)])

    def by(rule: Rule) -> np.ndarray:
        (shares, weights), total = rule.points(), np.zeros(ends.shape[1])
        for start, stop in itertools.pairwise(ends):
            times = start + shares[:, None] * (stop - start)
            inputs = np.array(np.broadcast_arrays(0.5 * (start + stop), times, *fixed))
            values = evaluate(inputs.reshape(len(inputs), -1)).reshape(times.shape)
            with np.errstate(all="ignore"):
                total += (stop - start) * (weights @ values)
        return total[None, None]

    reference = by(_REFERENCE)
    finite = np.isfinite(reference[0, 0])
    for rule in _RULES if finite.any() else _RULES[-2:]:
        size = rule.order * rule.panels * (len(ends) - 1) * (len(callback.inner) + 2)
        error = accuracy.error(by(rule)[..., finite], reference[..., finite])
        allowed = (
            accuracy.MOST_ERROR if rule in _RULES[-2:] else _WANTED * max(1, size / _CHEAP) ** 2
        )
        if size <= accuracy.MOST_NODES and error <= min(allowed, accuracy.MOST_ERROR):
            return rule, error
    raise trace.refuse(
        "takes an integral that no fixed rule of a bearable size gives for every design",
        "Split its range at the integrand's peaks and jumps, or take out its singularities.",
    )
