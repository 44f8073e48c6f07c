"""Sparse matrices of real numbers, each of which is known to lie in a ball."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pbbjax import rounding
from pbbjax.graph.reaching import stable_order
from pbbjax.rounding.balls import Balls, least_products, least_sums


class Entries(NamedTuple):
    """In any order. Those in one place add up."""

    row: np.ndarray
    column: np.ndarray
    value: Balls

    @staticmethod
    def exactly(row: np.ndarray, column: np.ndarray, value: np.ndarray | float) -> "Entries":
        return Entries(row, column, Balls.exactly(np.zeros(len(row)) + value))

    @staticmethod
    def joined(*parts: "Entries") -> "Entries":
        rows, columns, values = zip(*parts, strict=True)
        return Entries(np.concatenate(rows), np.concatenate(columns), Balls.joined(*values))

    def take(self, which: np.ndarray) -> "Entries":
        return Entries(self.row[which], self.column[which], self.value.take(which))


@dataclass(frozen=True, eq=False)
class Matrix:
    entries: Entries  # sorted by row and column, with one at most in each place
    shape: tuple[int, int]

    @staticmethod
    def of(entries: Entries, shape: tuple[int, int]) -> "Matrix":
        places = entries.row.astype(np.int64) * shape[1] + entries.column
        order = stable_order(places)
        is_first = np.diff(places[order], prepend=-1) != 0
        merged = entries.take(order[is_first])
        if not is_first.all():
            sums = entries.value.take(order).sums(np.cumsum(is_first) - 1, len(merged.row))
            merged = merged._replace(value=sums)
        return Matrix(merged.take(~merged.value.is_zero), shape)

    @cached_property
    def starts(self) -> np.ndarray:
        return np.r_[0, np.cumsum(np.bincount(self.entries.row, minlength=self.shape[0]))]

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.diff(self.starts)

    @cached_property
    def transposed(self) -> "Matrix":
        row, column, value = self.entries
        return Matrix.of(Entries(column, row, value), self.shape[::-1])

    @cached_property
    def mid(self) -> csr_array:
        return self._holding(self.entries.value.mid)

    def places(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each entry of some rows: which of those it is in, and its place among all."""
        lengths = self.lengths[rows]
        owner = np.repeat(np.arange(len(rows)), lengths)
        return owner, np.arange(len(owner)) + (self.starts[rows + 1] - np.cumsum(lengths))[owner]

    def take(self, rows: np.ndarray) -> "Matrix":
        owner, place = self.places(rows)
        return Matrix(self.entries.take(place)._replace(row=owner), (len(rows), self.shape[1]))

    def substituted(self, others: Entries) -> Entries:
        """Those of the product of `others` and this."""
        owner, place = self.places(others.column)
        own = self.entries.take(place)
        return Entries(others.row[owner], own.column, others.value.take(owner).times(own.value))

    def times(self, x: Balls) -> Balls:
        """For `x` `(columns, N)`. A row that may be 0 is added up again, as it may be exact."""
        sizes, radii = self._magnitudes
        size, lengths = sizes @ abs(x.mid), self.lengths[:, None]
        spread = radii @ (abs(x.mid) + x.radius) + (sizes @ x.radius if x.radius.any() else 0)
        error = rounding.sum_error(size + spread, lengths) + rounding.UNDERFLOW
        found = Balls(self.mid @ x.mid, spread + error)
        row, point = np.nonzero(abs(found.mid) <= 2 * found.radius)
        owner, place = self.places(row)
        own = self.entries.take(place)
        terms = own.value.times(x.take((own.column, point[owner])))
        found.put((row, point), terms.sums(owner, len(row)))
        return found

    def ranges(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the rows, where the columns lie between ends that may be infinite."""
        row, column, value = self.entries
        least, negated = (
            least_sums(
                least_products(value.signed(way), lower[column], upper[column]), row, self.shape[0]
            )
            for way in (1, -1)
        )
        return least, -negated

    @cached_property
    def _magnitudes(self) -> tuple[csr_array, csr_array]:
        radii = self._holding(self.entries.value.radius).copy()
        radii.eliminate_zeros()
        return self._holding(abs(self.entries.value.mid)), radii

    def _holding(self, values: np.ndarray) -> csr_array:
        return csr_array((values, self.entries.column, self.starts), self.shape)
