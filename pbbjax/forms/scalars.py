"""Writes plain arithmetic on single values of a tape, much faster than arrays of them would."""

from collections.abc import Iterable

from pbbjax.interval.tape import Assembler

# Forms are computed with rounding to nearest. No result passes through more than 2,048 roundings
# of 2**-53 each within one step, so it errs by less than half this share of the sum of its terms'
# magnitudes. The other half covers the error in that sum. The limits below keep the count.
ROUNDING = 2.0**-41
MOST_COEFFICIENTS = 256  # of a polynomial; a loop keeps fewer than 1,024 pairs of error symbols
MOST_TERMS = 64  # of one sum of forms, and roundings of one constant weight
UNDERFLOW = 1e-290  # more than all that one step can lose by flushing subnormal numbers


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
