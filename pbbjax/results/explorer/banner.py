"""The head of the page: what was asked, what is proved, and what was examined.

It is written for a reader who has only the page, and cannot run the model again.
"""

import math
import re
from typing import Any

from pbbjax.modelling import given_points, layout
from pbbjax.modelling.layout import Slot
from pbbjax.results import wording
from pbbjax.results.columns import slots
from pbbjax.results.contents import Contents
from pbbjax.results.explorer import ends

_MOST_ROWS, _MOST_LABELS = 200, 12
_ADVICE = re.compile(r"^.*?The result holds with the gap shown[^.]*\. ?")
_CAUSES = {
    "time_limit": "its time ran out",
    "iteration_limit": "it reached its last iteration",
    "box_limit": "it reached its limit on memory",
    "precision_limit": "it reached the limit of the computer's precision",
    "stopped": "it was stopped early",
}


def banner(result: Contents) -> dict[str, Any]:
    state = _state(result)
    verdicts = {
        "infeasible": "The requirements cannot be met.",
        "unfinished": f"This run did not finish: {_CAUSES.get(result.status, 'no gap is proved')}.",
    }
    tables = [_objectives(result), _constraints(result), _variables(result)]
    return {
        "state": state,
        "verdict": verdicts.get(state, ""),
        "proof": wording.proof(result),
        "findings": _findings(result),
        "assumptions": wording.assumptions(result),
        "asked": _asked(result),
        "tables": [_cut(rows) for rows in tables if len(rows) > 1],
        "message": f"{result.message} {wording.cost(result)}",
    }


def _state(result: Contents) -> str:
    if not result.certified:
        return "unproved"
    if result.status == "infeasible":
        return "infeasible"
    return "proved" if result.success and wording.has_gap(result) else "unfinished"


def _asked(result: Contents) -> str:
    pairs = list(zip(result.objective_names, result.maximize, strict=True))
    aims = [
        f"{verb} {wording.joined(names)}"
        for verb, flag in (("minimise", False), ("maximise", True))
        if (names := [name for name, up in pairs if up == flag])
    ]
    within = wording.limits(result)
    return f"Asked: {', and '.join(aims)}{f', with {within}' * bool(within)}."


def _findings(result: Contents) -> str:
    """The message, less its advice on how to go on, which such a reader cannot follow."""
    return "" if result.success else _ADVICE.sub("", result.message, count=1)


def _objectives(result: Contents) -> list[list[str]]:
    """The gap that was asked for, beside the one that is proved."""
    if result.status == "infeasible":
        return []
    rows = [[name, asked, proved] for name, *_, proved, asked in wording.ranges(result)[1:]]
    return [["objective", "gap asked for", "gap proved"], *rows]


def _constraints(result: Contents) -> list[list[str]]:
    pairs = zip(result.constraint_names, ends.of_constraints(result).tolist(), strict=True)
    rows = [[name, ends.in_words(*pair)] for name, pair in pairs]
    if not (conflict := set(result.conflict)):
        return [["constraint", "limit"], *rows]
    triples = zip(result.objective_names, result.maximize, result._within, strict=False)
    rows += [
        [name, ends.in_words(*((end, math.inf) if up else (-math.inf, end)))]
        for name, up, end in triples
        if end is not None
    ]
    rows.sort(key=lambda row: row[0] not in conflict)
    return [
        ["constraint", "limit", ""],
        *([*row, "in conflict" * (row[0] in conflict)] for row in rows),
    ]


def _variables(result: Contents) -> list[list[str]]:
    entries = layout.entries(slots(result))
    triples = zip(result.variable_names, entries, ends.of_variables(result).tolist(), strict=True)
    rows = [["variable", "range"], *([name, _range(slot, *pair)] for name, slot, pair in triples)]
    if result.nearest is None:
        return rows
    x = given_points.flat("nearest", slots(result), result.nearest)
    values = (slot.shown(value).item() for slot, value in zip(entries, x, strict=True))
    shown = (f"{value:.6g}" if isinstance(value, float) else str(value) for value in values)
    return [[*row, value] for row, value in zip(rows, ["nearest design", *shown], strict=True)]


def _range(slot: Slot, low: float, high: float) -> str:
    if slot.labels is None:
        return ", ".join(filter(None, [ends.in_words(low, high), "whole" * slot.whole]))
    # `fix` and `refine` keep all of a choice's labels, and narrow the bounds of its index.
    labels = slot.labels if math.isnan(low) else slot.labels[math.ceil(low) : int(high) + 1]
    more = len(labels) - _MOST_LABELS
    return "; ".join(map(str, labels[:_MOST_LABELS])) + f" and {more:,} more" * (more > 0)


def _cut(rows: list[list[str]]) -> list[list[str]]:
    more = len(rows) - 1 - _MOST_ROWS
    return rows[: 1 + _MOST_ROWS] + [[f"and {more:,} more"]] * (more > 0)
