"""What `Result.explain` returns, and how it prints."""

import math
import textwrap
from dataclasses import dataclass
from html import escape
from typing import Literal

from pbbjax.results import html, wording

_SHOWN = 20  # limits in print
_SIDES = {"lower": "at least", "upper": "at most", "both": "equal to"}


@dataclass(frozen=True)
class Limit:
    """A constraint or a variable's bound that holds a design back.

    Attributes:
        value: Of the constraint or the variable, at the design as the result has it.
        price: By objective, its estimated change for each unit by which `limit` rises, with the
            other objectives held. NaN where there is none, and then `note` or the
            explanation's `notes` say why.
        side: Which end `limit` is; "both" for an equality or a fixed variable.
        note: What else to know about the price, or "".
    """

    name: str
    value: float
    limit: float
    price: dict[str, float]
    kind: Literal["constraint", "bound"]
    side: Literal["lower", "upper", "both"]
    note: str = ""


@dataclass(frozen=True, repr=False)
class Explanation:
    """Why one design is no better. These are first-order estimates, and are not proved.

    Attributes:
        limits: What holds the design back: constraints and then bounds, the dearest first.
        notes: Sentences on the design as a whole.
    """

    limits: list[Limit]
    notes: tuple[str, ...]
    _heading: str
    _design: str

    def __repr__(self) -> str:
        table = wording.aligned(self._table())
        prose = (textwrap.fill(sentence, 100, subsequent_indent="  ") for sentence in self._prose())
        return "\n".join([self._heading, f"  {self._design}", *table, *prose])

    def _repr_html_(self) -> str:
        prose = "".join(f"<p>{escape(sentence)}</p>" for sentence in self._prose())
        heading = f"<p><strong>{escape(self._heading)}</strong><br>{escape(self._design)}</p>"
        return html.verbatim(heading + html.table(self._table()) + prose)

    def _table(self) -> list[list[str]]:
        if not self.limits:
            return []
        rows = [
            [
                "held back by",
                "value",
                "limit",
                *(f"price in {name}" for name in self.limits[0].price),
            ]
        ]
        for each in self.limits[:_SHOWN]:
            prices = (
                "none" if math.isnan(p) else wording.number(p, 3) for p in each.price.values()
            )
            limit = f"{_SIDES[each.side]} {wording.number(each.limit, 10)}"
            rows.append([_title(each), wording.number(each.value, 5), limit, *prices])
        return rows

    def _prose(self) -> list[str]:
        shown, lines = self.limits[:_SHOWN], []
        if len(self.limits) > len(shown):
            lines.append(f"There are {len(self.limits) - len(shown):,} more in limits.")
        if any(not math.isnan(price) for each in shown for price in each.price.values()):
            held = ", with the other objectives held" * (len(shown[0].price) > 1)
            lines.append(f"A price is the estimated change if the limit rises by one{held}.")
        for note in dict.fromkeys(each.note for each in shown if each.note):
            titles = [_title(each) for each in shown if each.note == note]
            lines.append(f"{', '.join(titles)}: {note}")
        return [*lines, *self.notes]


def _title(limit: Limit) -> str:
    return limit.name + " (bound)" * (limit.kind == "bound")
