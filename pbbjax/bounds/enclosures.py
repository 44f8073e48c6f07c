"""The only part of bounding that looks at the problem: interval evaluation of its rows."""

from typing import NamedTuple

import numpy as np

from pbbjax.batching import remembered
from pbbjax.graph import Program
from pbbjax.graph.derivatives import slopes
from pbbjax.graph.domains import spell_out
from pbbjax.interval import Tape, assemble
from pbbjax.interval.arrays import Floats, Intervals
from pbbjax.interval.recording import enclose
from pbbjax.interval.rules.discrete import STEEP
from pbbjax.modelling.model import Model


class Enclosures(NamedTuple):
    """Of k rows on a box, over the part of it where the row is defined."""

    natural: Intervals  # (k,)
    empty: Floats  # whether some row is defined nowhere
    defined: Floats  # (k,): defined and finite on the whole box
    continuous: Floats  # (k,): and continuous too
    slopes: Intervals  # (k, n), infinite where a row may jump or be undefined
    steep: Floats  # (n,): variables with an unbounded slope in a row that matters
    centre: Intervals  # (k,) at the centre, with steep variables at their whole range


def enclosures(model: Model, box: Intervals) -> Enclosures:
    g, rows = spell_out(model.for_bounds)
    gradients = slopes(g, rows)
    steep = [g.zero] * g.n
    for i, (row, gradient) in enumerate(zip(rows, gradients, strict=True)):
        usable = g.make("sure", g.all(row.defined, g.is_finite(row.value)))
        matters = usable if i < model.m else g.all(usable, g.make("lt", g.zero, row.value))
        for j, slope in enumerate(gradient):
            if g.numbers[slope] is None or not abs(g.numbers[slope]) <= STEEP:
                steep[j] = g.any(steep[j], g.make("steep", slope, matters))
    centre = [g.make("select", steep[j], g.make("midpoint", j), j) for j in range(g.n)]
    found = enclose(g.nodes, np.r_[np.c_[rows, gradients].ravel(), centre, steep], box, model.sharp)
    table, at_centre = found[: -2 * g.n].reshape(len(rows), -1), found[-2 * g.n : -g.n]
    value, defined, continuous = table[:, 0], table[:, 1], table[:, 2]
    everywhere = defined.lo & abs(value).hi.finite
    return Enclosures(
        natural=value,
        empty=~defined.hi.all(),
        defined=everywhere,
        continuous=everywhere & continuous.lo,
        slopes=table[:, 3:],
        steep=found[-g.n :].lo,
        centre=enclose(g.nodes, [row.value for row in rows], at_centre, model.sharp),
    )


def ranges_tape(program: Program) -> Tape:
    """Computes both ends of the rows on a box, and then of whether each is defined."""

    def make() -> Tape:
        g, rows = spell_out(program)
        return assemble(g.nodes, g.n, enclosed=[row[i] for i in (0, 1) for row in rows])

    return remembered((program.digest, "ranges"), make)
