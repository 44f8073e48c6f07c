"""The only part of bounding that looks at the problem: interval evaluation of its rows."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from pbbjax.batching import remembered
from pbbjax.graph import Program
from pbbjax.graph.builder import Builder
from pbbjax.graph.derivatives import slopes
from pbbjax.graph.domains import spell_out
from pbbjax.graph.lifting import Lifted
from pbbjax.interval import Interval, Tape, assemble
from pbbjax.modelling.model import Model


class Enclosures(NamedTuple):
    """Of k rows on some boxes, over the part of each box where the row is defined."""

    natural: Interval  # (k, boxes); from +inf to -inf where that part is empty
    defined: jax.Array  # (k, boxes): defined and finite on the whole box
    continuous: jax.Array  # (k, boxes): and continuous too
    slopes: Interval  # (k, n, boxes), infinite where a row may jump or be undefined
    steep: jax.Array  # (n, boxes): variables with an unbounded slope in a row that matters
    centre: Interval  # (k, boxes) at the centre, with steep variables at their whole range

    @staticmethod
    def size(k: int, n: int) -> int:
        return 4 * k + k * n + n

    @staticmethod
    def read(found: Any, k: int, n: int) -> "Enclosures":
        """From the ends `(2, size, boxes)` of what `tape` computes."""
        value, defined, continuous, centre = (found[:, i * k : (i + 1) * k] for i in range(4))
        empty = defined[1] == 0
        everywhere = (defined[0] > 0) & (abs(value) < jnp.inf).all(axis=0)
        return Enclosures(
            Interval(jnp.where(empty, jnp.inf, value[0]), jnp.where(empty, -jnp.inf, value[1])),
            everywhere,
            everywhere & (continuous[0] > 0),
            Interval(*found[:, 4 * k : -n].reshape(2, k, n, -1)),
            found[0, -n:] > 0,
            Interval(*centre),
        )


class Bends(NamedTuple):
    """Of the curved separable rows of a lifted problem; each is `(rows, n, boxes)`."""

    gradient: Interval  # at the centre
    second: Interval  # second derivatives on the box; infinite if the first may jump

    @staticmethod
    def read(found: Any, n: int) -> "Bends":
        """From the ends `(2, 2 * rows * n, boxes)` of what `bends_tape` computes."""
        both = found.reshape(2, 2, -1, n, found.shape[-1])
        return Bends(Interval(*both[:, 0]), Interval(*both[:, 1]))


def tape(model: Model) -> Tape:
    """Computes the `Enclosures` of a box."""
    key = model.program.digest, model.m, model.sharp, "enclosures"
    return remembered(key, lambda: _tape(model.program, model.m, model.sharp))


def _tape(program: Program, m: int, sharp: bool) -> Tape:
    g, rows = spell_out(program)
    gradients = slopes(g, rows)
    steep = [g.zero] * g.n
    for i, (row, gradient) in enumerate(zip(rows, gradients, strict=True)):
        usable = g.make("sure", g.all(row.defined, g.is_finite(row.value)))
        matters = usable if i < m else g.all(usable, g.make("lt", g.zero, row.value))
        for j, slope in enumerate(gradient):
            if slope != g.zero:
                steep[j] = g.any(steep[j], g.make("steep", slope, matters))
    centre = [g.make("select", steep[j], g.make("midpoint", j), j) for j in range(g.n)]
    results = [
        *(node for column in zip(*rows, strict=True) for node in column),
        *g.copy(g.nodes, [row.value for row in rows], dict(enumerate(centre))),
        *(slope for gradient in gradients for slope in gradient),
        *steep,
    ]
    return assemble(g.nodes, g.n, enclosed=results, sharp=sharp)


def ranges_tape(program: Program) -> Tape:
    """Computes the rows on a box, and then whether each is defined."""

    def make() -> Tape:
        g, rows = spell_out(program)
        return assemble(g.nodes, g.n, enclosed=[row[i] for i in (0, 1) for row in rows])

    return remembered((program.digest, "ranges"), make)


def bends_tape(lifted: Lifted) -> Tape:
    """Computes the `Bends` of a box."""

    def make() -> Tape:
        g, rows = spell_out(lifted.bends)
        count = len(lifted.curved)
        found = [
            [x for gradient in slopes(g, part) for x in gradient]
            for part in (rows[:count], rows[count:])
        ]
        return assemble(g.nodes, g.n, enclosed=[*_at_centre(g, found[0]), *found[1]])

    return remembered((lifted.bends.digest, "bends"), make)


def _at_centre(g: Builder, roots: list[int]) -> list[int]:
    return g.copy(g.nodes, roots, {j: g.make("midpoint", j) for j in range(g.n)})
