"""Writes plain arithmetic on single values of a tape, much faster than arrays of them would."""

from collections.abc import Iterable

from pbbjax.interval.tape import Assembler
from pbbjax.rounding import growth
from pbbjax.rounding.steps import STEP_ERROR


class Scalars:
    """Values are known by their numbers on the tape. All operations work on each end alone."""

    def __init__(self, assembler: Assembler) -> None:
        self.assembler, self.known = assembler, assembler.known
        self.emit, self.ternary = assembler.emit, assembler.emit_ternary
        self.constant = assembler.constant
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def times(self, a: int, factor: float) -> int:
        return a if factor == 1 else self.emit("times", a, a, factor)

    def plus(self, total: int, weight: int, a: int) -> int:
        """total + weight * a."""
        factor = self.known.get(weight)
        if factor == 0 or a == self.zero:
            return total
        if total == self.zero:
            return self.emit("mul", weight, a) if factor is None else self.times(a, factor)
        if factor is None:
            return self.ternary("multiply_add", weight, a, total)
        return self.emit("plus_times", total, a, factor)

    def plus_size(self, total: int, weight: int, a: int) -> int:
        """total + |weight * a|, where 0 times anything is 0."""
        factor = self.known.get(weight)
        if factor == 0 or a == self.zero:
            return total
        if factor is None:
            return self.ternary("plus_sizes", total, weight, a)
        return self.emit("plus_size", total, a, abs(factor))

    def with_rounding(self, error: int, size: int) -> int:
        """`error`, plus one step's rounding of terms whose magnitudes add up to `size`."""
        return self.emit("plus_size", error, size, STEP_ERROR)

    def grown(self, a: int, ulps: int) -> int:
        """As `rounding.grown`."""
        return self.times(a, growth(ulps))

    def add(self, a: int, b: int) -> int:
        return self.plus(a, self.one, b)

    def norm(self, values: Iterable[int], total: int | None = None) -> int:
        """The sum of their magnitudes, added to `total`."""
        total = self.zero if total is None else total
        for value in values:
            total = self.plus_size(total, self.one, value)
        return total

    def where(self, condition: int, yes: int, no: int) -> int:
        return self.ternary("where", condition, yes, no)
