"""What a model's variables and rows stand for, as plain data."""

from typing import NamedTuple

import numpy as np

from pbbjax.modelling.layout import Slot

FINITE = 1e308  # the upper limit of a constraint's value that has none


class Source(NamedTuple):
    """Where a row after the objectives comes from."""

    name: str  # for messages
    equality: bool
    above: bool  # whether it is the excess over an upper limit
    slack: float  # the tolerance, which has been subtracted
    place: int  # of its value, among those of all the functions, with objectives minimised
    limit: float


# A row that is above 0 where a function raises an error. No function has its value.
NO_ERROR = Source("the limit beyond which the model raises an error", False, True, 0.0, -1, np.nan)


class Legend(NamedTuple):
    """The constraints have k values in all."""

    slots: tuple[Slot, ...]
    named: bool  # whether the functions take a dict of variables
    objective_names: tuple[str, ...]
    signs: np.ndarray  # (m,), -1 where the user maximises
    within: np.ndarray  # (m,), the largest value of each minimised objective, or inf
    constraint_names: tuple[str, ...]
    sources: tuple[Source, ...]
    sizes: tuple[int, ...]  # how many values each function has
    order: tuple[int, ...]  # for each of `constraint_names`, its place after the objectives
    assumptions: tuple[str, ...] = ()  # what a proof takes for granted about the functions

    def titles(self) -> list[str | None]:
        """Of each source: its constraint's name, or for `within` its objective's, or else None."""
        places = (len(self.signs) + place for place in self.order)
        names = dict(enumerate(self.objective_names))
        names |= dict(zip(places, self.constraint_names, strict=True))
        return [names.get(source.place) for source in self.sources]

    def row_name(self, row: int) -> str:
        """For messages."""
        m = len(self.signs)
        if row < m:
            return f"the objective {self.objective_names[row]!r}"
        source = self.sources[row - m]
        return source.name + ", which is an equality" * source.equality

    def limit(self, source: Source) -> float:
        """With the user's sign."""
        return float(source.limit * self._sign(source)) + 0.0

    def limits(self) -> np.ndarray:
        """`(2, k)`: the lower and upper limit of each of `constraint_names`, or infinity."""
        m = len(self.signs)
        ends = np.repeat([[-np.inf], [np.inf]], sum(self.sizes) - m, axis=1)
        for source in self.sources:
            if source.place >= m and source.limit != FINITE:
                ends[int(source.above), source.place - m] = source.limit
        return ends[:, list(self.order)]

    def is_upper(self, source: Source) -> bool:
        """Whether the user's value must stay below `limit`."""
        return source.above == (self._sign(source) > 0)

    def value(self, source: Source, excess: float) -> float:
        """The user's value, where the source's row is `excess`."""
        beyond = float(excess + source.slack)
        return self.limit(source) + (beyond if self.is_upper(source) else -beyond)

    def _sign(self, source: Source) -> float:
        return float(self.signs[source.place]) if source.place < len(self.signs) else 1.0

    def rows(self, values: np.ndarray) -> np.ndarray:
        """The rows, from the functions' values `(m + k, N)`."""
        m = len(self.signs)
        values = np.r_[values[:m] * self.signs[:, None], values[m:]]
        table = [(s.place, s.limit, 1 if s.above else -1, s.slack) for s in self.sources]
        place, *others = np.reshape(table, (-1, 4)).T
        limit, way, slack = (column.reshape(-1, *[1] * (values.ndim - 1)) for column in others)
        return np.r_[values[:m], (values[place.astype(int)] - limit) * way - slack]
