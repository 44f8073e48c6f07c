"""What the page's scripts get to know of a result, as JSON's types."""

import csv
import io
import itertools
from typing import Any

import numpy as np

from pbbjax.results import decision, export, outline, wording
from pbbjax.results.columns import Column, columns
from pbbjax.results.contents import Contents


def content(result: Contents) -> dict[str, Any]:
    # The objectives come first, so that their places are those in `bands`.
    table = sorted(columns(result, constraints=True), key=lambda each: each.role != "objective")
    header, *rows = _records(result)
    return {
        "name": result.name or "Pareto front",
        "proof": wording.proof(result),
        "proved": wording.has_useful_gap(result)
        or (result.certified and result.status == "infeasible"),
        "assumptions": wording.assumptions(result),
        "message": "" if result.success else result.message,
        "quantities": list(map(_quantity, table)),
        "maximize": result.maximize.tolist(),
        "bands": _bands(result),
        "first": result.F.size and decision.knee(result),
        "csv": {"header": header, "rows": rows},
    }


def _quantity(column: Column) -> dict[str, Any]:
    return {
        "name": column.name,
        "kind": column.role,
        "values": _finite(column.numbers),
        "whole": column.shown.dtype.kind == "i",
        "labels": list(map(str, column.labels or ())),
        "active": None if column.active is None else column.active.astype(int).tolist(),
    }


def _bands(result: Contents) -> dict[str, Any]:
    """For each pair of objectives "i,j" with i < j, polygons as two lists of coordinates."""
    pairs = itertools.combinations(range(len(result.gap)), 2)
    return {
        f"{i},{j}": {
            "whole": _finite(band.whole.T),
            "stretches": [_finite(part.T) for part in band.stretches],
            "view": _finite(band.view.T),
        }
        for i, j in pairs
        if (band := outline.of_pair(result, [i, j]))
    }


def _records(result: Contents) -> list[str]:
    """The text of each row of `to_csv`, so that a download is a part of that very file."""
    export.to_csv(result, text := io.StringIO(), constraints=False)
    lines = io.StringIO(text.getvalue(), newline="").readlines()
    reader = csv.reader(lines)
    ends = [reader.line_num for _ in reader]  # a quoted name may hold a line break
    return ["".join(lines[start:end]) for start, end in itertools.pairwise([0, *ends])]


def _finite(values: np.ndarray) -> Any:
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()
