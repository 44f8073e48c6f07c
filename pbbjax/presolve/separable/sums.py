"""Multiplies out the sums and the constant factors of a graph."""

import numpy as np

from pbbjax import rounding
from pbbjax.presolve.separable.matrices import Entries, Matrix
from pbbjax.rounding.balls import Balls

MOST_ENTRIES = 10_000_000
_DEEPEST = 1000  # shared sums, one within the other
_LARGEST = 1e100  # of a factor and its inverse, so that products with it stay normal


class Unsuited(ValueError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"The model {cause}.")
        self.cause = cause


def multiplied_out(edges: Entries, roots: np.ndarray, count: int) -> Entries:
    """The `roots` as sums of leaves, among `count` nodes.

    A row of `edges` is a node that adds up multiples of its columns. Any other node is a leaf.
    """
    is_sum = np.bincount(edges.row, minlength=count) > 0
    sums = Matrix.of(_without_private(edges, is_sum, roots), (count, count))
    pending, done, total = Entries.exactly(np.arange(len(roots)), roots, 1), [], 0
    for _ in range(_DEEPEST):
        _require_moderate(pending.value)
        done.append(pending.take(~is_sum[pending.column]))
        pending = Matrix.of(pending.take(is_sum[pending.column]), (len(roots), count)).entries
        if len(pending.row) == 0:
            return Entries.joined(*done)
        if (total := total + sums.lengths[pending.column].sum()) > MOST_ENTRIES:
            break
        pending = sums.substituted(pending)
    raise Unsuited(
        "has sums that are too long or too deeply nested once they are multiplied out. Give each "
        "running total a variable of its own, with an equality for each step"
    )


def inverses(numbers: np.ndarray) -> Balls:
    is_exact = abs(np.frexp(numbers)[0]) == 0.5
    return Balls(1 / numbers, np.where(is_exact, 0, rounding.error(abs(1 / numbers), 1)))


def _without_private(edges: Entries, is_sum: np.ndarray, roots: np.ndarray) -> Entries:
    """A sum that only one other reads is merged into that. Each round looks twice as far up."""
    private = is_sum & (np.bincount(edges.column, minlength=len(is_sum)) == 1)
    private[roots] = False
    links, rest = edges.take(private[edges.column]), edges.take(~private[edges.column])
    up, factor = np.arange(len(is_sum)), Balls.exactly(np.ones(len(is_sum)))
    up[going := links.column] = links.row
    factor.put(going, links.value)
    while len(going := going[private[up[going]]]):
        above = up[going]
        scaled = going[(factor.mid[above] != 1) | (factor.radius[above] != 0)]
        factor.put(scaled, factor.take(scaled).times(factor.take(up[scaled])))
        up[going] = up[above]
    _require_moderate(factor)
    return Entries(up[rest.row], rest.column, rest.value.times(factor.take(rest.row)))


def _require_moderate(factors: Balls) -> None:
    if not (abs(factors.mid) + factors.radius < _LARGEST).all():
        raise Unsuited("has a coefficient beyond 1e100. Choose other units")
