"""A program's rows as a sparse matrix times the rows of a smaller program."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pbbjax.graph import packed
from pbbjax.graph.nodes import Program
from pbbjax.graph.packed import NodeList, Packed
from pbbjax.graph.reaching import distinct, stable_order

_SHARED_DEPTH = 2  # below a row, a sum may serve others too, as that of an equality's two sides
_MOST_ENTRIES = 4  # for each node
_DENSE = 8  # entries for each term, from which on a matrix saves most of the work
_SUMS = ("add", "sub", "neg")
_found: WeakKeyDictionary[Program, "LinearRows"] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class LinearRows:
    """Compressed rows. No factor is 0, so a row is real just where its terms are.

    A term may occur in a row more than once.
    """

    nodes: NodeList
    n: int
    roots: np.ndarray  # (terms,), rising
    starts: np.ndarray  # (rows + 1,), places among the entries
    term: np.ndarray  # (entries,)
    factor: np.ndarray

    @cached_property
    def terms(self) -> Program:
        """The terms are its outputs."""
        return Program.of(self.nodes, self.roots.tolist(), self.n)

    @cached_property
    def matrix(self) -> Any:
        """For plain floats. SciPy is slow to import, and only a `dense` program needs this."""
        from scipy.sparse import csr_array

        return csr_array((self.factor, self.term, self.starts), copy=True)

    @cached_property
    def row(self) -> np.ndarray:
        """Of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @cached_property
    def constants(self) -> np.ndarray:
        """The value of each term that is an ordinary constant, and else NaN."""
        return self.nodes.packed().number[self.roots]

    @cached_property
    def plain(self) -> np.ndarray:
        """Which rows are sums of ordinary constants and of different variables, at least one."""
        node, rows = self.roots.take(self.term), len(self.starts) - 1
        variable = node < self.n
        pairs = np.sort(self.row[variable] * self.n + node[variable])
        plain = np.bincount(pairs // self.n, minlength=rows) > 0
        plain[pairs[1:][pairs[1:] == pairs[:-1]] // self.n] = False
        plain[self.row[~variable & np.isnan(self.constants).take(self.term)]] = False
        return plain

    def entries(self, row: int) -> slice:
        return slice(*self.starts[row : row + 2].tolist())

    def affine(self, row: int) -> tuple[np.ndarray, np.ndarray, Fraction]:
        """The variables, their factors and the constant of a `plain` row."""
        term, factor = self.term[self.entries(row)], self.factor[self.entries(row)]
        varies = self.roots[term] < self.n
        pairs = zip(factor[~varies].tolist(), self.constants[term[~varies]].tolist(), strict=True)
        constant = sum((Fraction(a) * Fraction(b) for a, b in pairs), Fraction(0))
        return self.roots[term[varies]], factor[varies], constant

    def fractions(self, row: int) -> list[tuple[int, Fraction]]:
        """The places of a row's terms, with their factors."""
        terms, factors = (column[self.entries(row)].tolist() for column in (self.term, self.factor))
        return list(zip(terms, map(Fraction, factors), strict=True))


class _Entries(NamedTuple):
    owner: np.ndarray
    node: np.ndarray
    sign: np.ndarray

    def take(self, which: np.ndarray) -> "_Entries":
        return _Entries(*(column[which] for column in self))

    def join(self, other: "_Entries") -> "_Entries":
        return _Entries(*map(np.concatenate, zip(self, other, strict=True)))


def of(program: Program) -> LinearRows:
    """Only a large program has its sums taken apart, and only if that gives few enough entries."""
    if program not in _found:
        outputs = np.array(program.outputs, int)
        rows = _Entries(np.arange(program.rows), outputs, np.ones(program.rows))
        large = len(program.nodes) >= packed.LARGE
        parted = _parted(program.nodes.packed(), rows) if large else None
        owner, node, factor = rows if parted is None else parted
        roots, starts = distinct(node), np.searchsorted(owner, np.arange(program.rows + 1))
        term = np.searchsorted(roots, node)
        _found[program] = LinearRows(program.nodes, program.n, roots, starts, term, factor)
    return _found[program]


def dense(program: Program) -> LinearRows | None:
    """`of`, if the matrix does most of the program's work."""
    if program.rows < _DENSE or len(program.nodes) < packed.LARGE:
        return None
    rows = of(program)
    many = len(rows.term) >= _DENSE * len(rows.roots)
    return rows if many and 2 * len(rows.terms.nodes) < len(program.nodes) else None


def _parted(graph: Packed, rows: _Entries) -> _Entries | None:
    """The terms of the rows, sorted by row, with factors in place of signs."""
    is_sum, most = graph.has(_SUMS), _MOST_ENTRIES * len(graph.kind)
    for _ in range(_SHARED_DEPTH + 1):
        sums = is_sum[rows.node]
        rows = rows.take(~sums).join(_operands(graph, rows.take(sums)))

    read = graph.operands[graph.operands != np.arange(len(is_sum))[:, None]]
    private = is_sum & (np.bincount(read, minlength=len(is_sum)) <= 1)
    tops = rows.take(private[rows.node])
    leaves = _leaves(graph, private, tops.node)
    first, last = (np.searchsorted(leaves.owner, tops.node, side) for side in ("left", "right"))  # type: ignore[call-overload]
    if (sizes := last - first).sum() > most:
        return None
    top = np.repeat(np.arange(len(sizes)), sizes)
    _, node, sign = leaves.take(np.arange(len(top)) + (last - np.cumsum(sizes))[top])
    rows = rows.take(~private[rows.node]).join(
        _Entries(tops.owner[top], node, sign * tops.sign[top])
    )

    owner, node, factor = rows.take(stable_order(rows.owner * len(is_sum) + rows.node))
    negated = np.flatnonzero(graph.has(["neg"])[node])
    node[negated], factor[negated] = graph.operands[node[negated], 0], -factor[negated]
    products = np.flatnonzero(graph.has(["mul"])[node])
    a, b = graph.operands[node[products], :2].T
    swapped = np.isnan(graph.number[a])
    number, other = graph.number[np.where(swapped, b, a)], np.where(swapped, a, b)
    multiple = ~np.isnan(number)
    node[products[multiple]] = other[multiple]
    factor[products[multiple]] *= number[multiple]
    return _Entries(owner, node, factor)


def _operands(graph: Packed, sums: _Entries) -> _Entries:
    """What they add up."""
    negates, subtracts = (graph.has([op])[sums.node] for op in ("neg", "sub"))
    first, second = graph.operands[sums.node, :2].T
    left = _Entries(sums.owner, first, np.where(negates, -sums.sign, sums.sign))
    right = _Entries(sums.owner, second, np.where(subtracts, -sums.sign, sums.sign))
    return left.join(right.take(~negates))


def _leaves(graph: Packed, private: np.ndarray, tops: np.ndarray) -> _Entries:
    """Of the trees of `private` sums below the `tops`, sorted by the top that owns them."""
    sums, inner = np.flatnonzero(private), private.copy()
    inner[tops] = False
    below = _operands(graph, _Entries(sums, sums, np.ones(len(sums))))
    up, sign = np.arange(len(private)), np.ones(len(private))
    links, leaves = below.take(inner[below.node]), below.take(~inner[below.node])
    up[links.node], sign[links.node] = links.owner, links.sign
    # Each sum looks twice as far up in each round.
    while not np.array_equal(further := up[above := up[links.node]], above):
        sign[links.node] *= sign[above]
        up[links.node] = further
    owner = up[leaves.owner]
    return _Entries(owner, leaves.node, leaves.sign * sign[leaves.owner]).take(stable_order(owner))
