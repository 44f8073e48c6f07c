"""A program as sparse matrices over its *columns*: the variables, the nonlinear terms, and 1."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pbbjax.graph.nodes import Program, names
from pbbjax.graph.packed import Packed
from pbbjax.presolve.separable import sums
from pbbjax.presolve.separable.curves import EXP, LOG, POWER, SOFTPLUS, Curves
from pbbjax.presolve.separable.matrices import Entries, Matrix
from pbbjax.presolve.separable.sums import Unsuited
from pbbjax.rounding.balls import Balls, least_products

ABS, MAX, MIN, PRODUCT = range(5, 9)  # the kinds of terms that are no curves
_POWERS = names("square integer_pow power")
_KINDS = {"exp": EXP, "log": LOG, "log1p": LOG, "abs": ABS, "max": MAX, "min": MIN, "mul": PRODUCT}
_OPERATIONS = names("add constant div logaddexp neg sub variable") | _POWERS | set(_KINDS)
_DEEPEST = 64  # terms, one within the other
_LARGEST, _STEEPEST = 1e150, 1000  # of a column's value, so that no sum overflows; of an exponent
_found: WeakKeyDictionary[Program, "Form | str"] = WeakKeyDictionary()


class _Level(NamedTuple):
    """Terms whose operands are known once those of the earlier levels are."""

    columns: np.ndarray
    terms: Curves
    first: Matrix
    second: Matrix

    def ranges(self, *ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the lower and upper ends of the first operands, and then of the second."""
        (a, b, c, d), kind = ends, self.terms.kind
        low, high = np.empty((2, *a.shape))
        some = kind < ABS
        low[some], high[some] = self.terms.take(some).ranges(a[some], b[some])
        some = kind == ABS
        low[some] = np.maximum(a[some], -b[some]).clip(0)
        high[some] = np.maximum(-a[some], b[some])
        for some, pick in ((kind == MAX, np.maximum), (kind == MIN, np.minimum)):
            low[some], high[some] = pick(a[some], c[some]), pick(b[some], d[some])
        some = kind == PRODUCT
        factors = Balls.between(a[some], b[some])
        low[some] = least_products(factors, c[some], d[some])
        high[some] = -least_products(factors.signed(-1), c[some], d[some])
        return low, high


@dataclass(frozen=True, eq=False)
class Form:
    n: int
    rows: Matrix
    terms: Curves
    first: Matrix  # a row for each term, with its operand
    second: Matrix  # empty where it has only one

    @property
    def one(self) -> int:
        """The last column."""
        return self.n + len(self.terms.kind)

    def at_points(self, x: np.ndarray) -> tuple[Balls, np.ndarray]:
        """The rows `(k, N)`, and at which points all are surely defined and finite."""
        z = Balls.exactly(np.r_[x, np.ones((self.one + 1 - self.n, x.shape[1]))])
        defined = np.ones(x.shape[1], bool)
        for level in self.levels:
            a, b = level.first.times(z).ends
            z.put(level.columns, Balls.between(*level.ranges(a, b, *level.second.times(z).ends)))
            some = level.terms.kind < ABS
            defined &= level.terms.take(some).are_defined(a[some], b[some]).all(axis=0)
        return self.rows.times(z), defined & (abs(z.mid) + z.radius < _LARGEST).all(axis=0)

    def plain(self, x: np.ndarray) -> np.ndarray:
        """The rows `(k, N)` in floats."""
        z = np.r_[x, np.ones((self.one + 1 - self.n, x.shape[1]))]
        for columns, terms, first, second in self.levels:
            a, b, kind = first.mid @ z, second.mid @ z, terms.kind[:, None]
            found = np.select(
                [kind == ABS, kind == MAX, kind == MIN],
                [abs(a), np.maximum(a, b), np.minimum(a, b)],
                a * b,
            )
            some = terms.kind < ABS
            found[some] = terms.take(some).plain(a[some])
            z[columns] = found
        return self.rows.mid @ z

    def ranges(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """`(2, columns)`, on a box that may be infinite."""
        box = np.c_[[lower, upper], np.ones((2, self.one + 1 - self.n))]
        for level in self.levels:
            box[:, level.columns] = level.ranges(
                *level.first.ranges(*box), *level.second.ranges(*box)
            )
        return box

    @cached_property
    def levels(self) -> list[_Level]:
        row, column, _ = Entries.joined(self.first.entries, self.second.entries)
        is_open, levels = np.zeros(self.one + 1, bool), list[_Level]()
        is_open[self.n : -1] = True
        while is_open.any():
            if len(levels) == _DEEPEST:
                raise Unsuited(
                    f"nests more than {_DEEPEST} nonlinear functions. Give the inner ones "
                    "variables of their own, with inequalities"
                )
            waits = np.bincount(row, is_open[column], self.one - self.n) > 0
            ready = np.flatnonzero(is_open[self.n : -1] & ~waits)
            operands = self.first.take(ready), self.second.take(ready)
            levels.append(_Level(self.n + ready, self.terms.take(ready), *operands))
            is_open[self.n + ready] = False
        return levels


def of(program: Program) -> Form:
    """Raises `Unsuited` for a program with other operations."""
    if program not in _found:
        try:
            with np.errstate(all="ignore"):
                _found[program] = _read(program)
        except Unsuited as refusal:
            _found[program] = refusal.cause
    if isinstance(found := _found[program], str):
        raise Unsuited(found)
    return found


def _read(program: Program) -> Form:
    if others := sorted(program.operations.keys() - _OPERATIONS):
        raise Unsuited(f"uses the operation {others[0]!r}")
    graph, n = program.nodes.packed(), program.n
    count, (a, b) = len(graph.kind), graph.operands[:, :2].T.astype(int)
    number, constants = graph.number.copy(), np.flatnonzero(graph.has(["constant"]))
    number[constants] = graph.constants(constants)
    if not np.isfinite(number[constants]).all():
        raise Unsuited("has a constant that is not finite")
    kind = np.array([POWER if k.op in _POWERS else _KINDS.get(k.op, -1) for k in graph.kinds])
    exponent = np.array([float(k.param or 2) if k.op in _POWERS else 1 for k in graph.kinds])
    kind, exponent = kind[graph.kind], exponent[graph.kind]
    kind[graph.has(["mul"]) & ~np.isnan(number[[a, b]]).all(axis=0)] = -1

    argument, exponential = a.copy(), _beside_one(graph, number)
    softened = np.flatnonzero(exponential >= 0)
    kind[softened], argument[softened] = SOFTPLUS, a[exponential[softened]]

    # A quotient is a multiple of a power of its divisor, which becomes a further node.
    quotients = np.flatnonzero(graph.has(["div"]) & np.isnan(graph.number[b]))
    if np.isnan(number[a[quotients]]).any():
        raise Unsuited("divides one quantity that varies by another")
    inverses = count + np.arange(len(quotients))
    # `logaddexp(a, b)` is b and the softplus of `a - b`, which become two further nodes.
    soft = np.flatnonzero(graph.has(["logaddexp"]))
    over, base = np.where(np.isnan(number[a[soft]]), [a[soft], b[soft]], [b[soft], a[soft]])
    excesses, differences = count + len(quotients) + np.arange(2 * len(soft)).reshape(2, -1)
    count += len(quotients) + 2 * len(soft)
    edges = Entries.joined(
        *_edges(graph, number),
        Entries.exactly(quotients, inverses, number[a[quotients]]),
        Entries.exactly(np.r_[soft, soft, differences], np.r_[base, excesses, over], 1),
        Entries.exactly(differences, base, -1),
    )
    # Only a whole power is looked through: 1 / u ** 2 has values just where u ** -2 has.
    divisor = b[quotients]
    is_power = graph.has(["square", "integer_pow"])[divisor]
    nodes = np.flatnonzero(kind >= 0)
    terms = Curves(
        np.r_[kind[nodes], np.full(len(quotients), POWER), np.full(len(soft), SOFTPLUS)],
        np.r_[exponent[nodes], -np.where(is_power, exponent[divisor], 1), np.ones(len(soft))],
    )
    if (abs(terms.exponent) > _STEEPEST).any():
        raise Unsuited(f"has an exponent beyond {_STEEPEST}")
    binary, k, t = np.flatnonzero(terms.kind > ABS), program.rows, len(terms.kind)
    first = np.r_[argument[nodes], np.where(is_power, a[divisor], divisor), differences]
    roots = np.r_[np.array(program.outputs, int), first, b[nodes[binary]]]
    row, leaf, value = sums.multiplied_out(edges, roots, count)

    column = np.full(count, n + t)
    column[np.r_[np.arange(n), nodes, inverses, excesses]] = np.arange(n + t)
    fixed = np.flatnonzero(column[leaf] == n + t)
    value.put(fixed, value.take(fixed).times(Balls.exactly(number[leaf[fixed]])))
    shifted = k + np.flatnonzero(graph.has(["log1p"])[nodes] & (kind[nodes] == LOG))
    entries = Entries.joined(
        Entries(np.r_[np.arange(k + t), k + t + binary][row], column[leaf], value),
        Entries.exactly(shifted, np.full(len(shifted), n + t), 1),
    )
    every = Matrix.of(entries, (k + 2 * t, n + t + 1))
    rows, *operands = map(every.take, np.split(np.arange(k + 2 * t), [k, k + t]))
    form = Form(n, rows, terms, *operands)
    _ = form.levels  # which may refuse
    return form


def _beside_one(graph: Packed, number: np.ndarray) -> np.ndarray:
    """For each node that is `log(1 + e)` with an exponential e, that node; and otherwise -1.

    It stays a term, so that a point at which it overflows is not taken for defined.
    """
    a, b = graph.operands[:, :2].T.astype(int)
    added = np.select([~graph.has(["add"]), number[a] == 1, number[b] == 1], [-1, b, a], -1)
    found = np.select([graph.has(["log1p"]), graph.has(["log"])], [a, added[a]], -1)
    return np.where(graph.has(["exp"])[found], found, -1)


def _edges(graph: Packed, number: np.ndarray) -> Iterator[Entries]:
    """From each node that is linear to its operands that vary, or that it adds."""
    a, b = graph.operands[:, :2].T.astype(int)
    for ops, operand, sign in (("add sub", a, 1), ("add", b, 1), ("sub", b, -1), ("neg", a, -1)):
        nodes = np.flatnonzero(graph.has(ops.split()))
        yield Entries.exactly(nodes, operand[nodes], sign)
    nodes = np.flatnonzero(graph.has(["mul"]) & ~np.isnan(number[[a, b]]).all(axis=0))
    factor, other = np.where(np.isnan(number[a[nodes]]), [b[nodes], a[nodes]], [a[nodes], b[nodes]])
    yield Entries.exactly(nodes, other, number[factor])
    nodes = np.flatnonzero(graph.has(["div"]) & ~np.isnan(graph.number[b]))
    yield Entries(nodes, a[nodes], sums.inverses(number[b[nodes]]))
