"""A model of named variables and sparse rows, as a reader fills it in."""

import difflib
import math
from collections.abc import Sequence

from pbbjax.languages.formulae import Formulae
from pbbjax.languages.functions import Row, RowFunction
from pbbjax.modelling import checks, model, problem, rows
from pbbjax.modelling.constraint import Constraint
from pbbjax.modelling.problem import Problem

MAX_ENTRIES = 2_000_000  # of the matrix


class Algebraic:
    """It refuses to grow past the solver's limits, so that an enormous model is not read in full.

    Attributes:
        columns: The place of each variable, by name.
        doubts: Sentences on what other programs read differently.
    """

    def __init__(self) -> None:
        self.columns: dict[str, int] = {}
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.whole: list[bool] = []
        self.rows: list[Row] = []
        self.formulae = Formulae()
        self.doubts: list[str] = []
        self._entries = 0

    def column(self, name: str) -> int:
        """A new one is real, and not negative."""
        place = self.columns.setdefault(name, len(self.lower))
        if place == len(self.lower):
            require_room(variables=place + 1)
            self.lower.append(0.0)
            self.upper.append(math.inf)
            self.whole.append(False)
        return place

    def add(self, row: Row) -> Row:
        require_room(row_count=len(self.rows) + 1)
        self.rows.append(row)
        return row

    def enter(self, row: Row, column: int, factor: float) -> None:
        self._entries += 1
        if self._entries > MAX_ENTRIES:
            require_room(entries=self._entries)
        if factor:
            row.columns.append(column)
            row.factors.append(factor)

    def problem(self, name: str | None, objectives: Sequence[str] | None = None) -> Problem:
        """`objectives` names rows; by default all that are no constraints."""
        if not self.columns:
            raise ValueError("The model has no variable that is not fixed.")
        chosen, terms = self._objectives(objectives), self.formulae.terms
        limited = [row for row in self.rows if (row.lower, row.upper) != (-math.inf, math.inf)]
        for variable, j in self.columns.items():
            _require_value(f"variable {variable!r}", self.lower[j], self.upper[j], self.whole[j])
        for row in limited:
            _require_value(f"constraint {row.name!r}", row.lower, row.upper)
        ends = [row.lower for row in limited], [row.upper for row in limited]
        return Problem(
            RowFunction(chosen, terms),
            self.lower,
            self.upper,
            constraints=Constraint(RowFunction(limited, terms), *ends) if limited else (),
            maximize=[bool(row.maximize) for row in chosen],
            integers=[j for j, whole in enumerate(self.whole) if whole],
            name=name,
            variable_names=list(self.columns),
            objective_names=[row.name for row in chosen],
        )

    def _objectives(self, names: Sequence[str] | None) -> list[Row]:
        own = [row for row in self.rows if row.maximize is not None]
        known = {row.name: row for row in [*self.rows, *own]}
        listed = checks.listed(list(dict.fromkeys(row.name for row in [*own, *self.rows])))
        for name in [name for name in names or () if name not in known][:1]:
            close = difflib.get_close_matches(name, list(known), n=1)
            hint = "".join(f" Did you mean {near!r}?" for near in close)
            raise ValueError(f"No row is called {name!r}.{hint} The rows are {listed}.")
        chosen = [known[name] for name in names] if names else own
        if not 1 <= len(chosen) <= rows.MAX_OBJECTIVES:
            raise ValueError(
                f"The model has {len(chosen)} objectives; pbbjax takes 1 to {rows.MAX_OBJECTIVES}. "
                f"Choose them from the rows {listed or '(none)'}."
            )
        return chosen


def require_room(variables: int = 0, row_count: int = 0, entries: int = 0) -> None:
    if variables > problem.MAX_VARIABLES:
        what = f"{problem.MAX_VARIABLES:,} variables"
    elif row_count > model.MAX_CONSTRAINTS + rows.MAX_OBJECTIVES:
        what = f"{model.MAX_CONSTRAINTS:,} constraints"
    elif entries > MAX_ENTRIES:
        what = f"{MAX_ENTRIES:,} coefficients"
    else:
        return
    raise ValueError(f"The model has more than {what}, which is the limit.")


def _require_value(what: str, lower: float, upper: float, whole: bool = False) -> None:
    empty = not lower <= upper or lower == math.inf or upper == -math.inf
    if empty or (whole and math.isfinite(lower) and math.ceil(lower) > upper):
        raise ValueError(
            f"The {what} has the lower bound {lower:g} and the upper bound {upper:g}, and no "
            f"{'whole ' * whole}number lies between them. Correct one of the two."
        )
