"""What the page's scripts get to know of a result, as JSON's types."""

import base64
import itertools
import zlib
from typing import Any

import numpy as np

from pbbjax.results import decision, export, outline
from pbbjax.results.columns import Column, columns
from pbbjax.results.contents import Contents
from pbbjax.results.explorer import ends
from pbbjax.results.explorer.banner import banner


def content(result: Contents) -> dict[str, Any]:
    """`numbers` and `active` have a row for each of `quantities`, and a column for each design."""
    written, shown = columns(result), _with_limits(result)
    # The objectives come first, so that their places are those in `bands`.
    shown.sort(key=lambda pair: pair[0].role != "objective")
    places = {(column.role, column.name): i for i, (column, _) in enumerate(shown)}
    # An output that a constraint repeats is not shown twice, but a download needs it.
    hidden = [column for column in written if (column.role, column.name) not in places]
    places |= {(column.role, column.name): i for i, column in enumerate(hidden, len(shown))}
    table = [_ranked(column) for column in [*(column for column, _ in shown), *hidden]]
    limits = [limit for _, limit in shown] + [None] * len(hidden)
    nowhere = np.zeros(len(result.F), bool)
    return {
        "name": result.name or "Pareto front",
        "banner": banner(result),
        "count": len(result.F),
        "quantities": list(map(_quantity, table, limits)),
        "numbers": _packed([column.numbers for column in table], "<f8"),
        "active": _packed([nowhere if c.active is None else c.active for c in table], "u1"),
        "maximize": result.maximize.tolist(),
        "bands": _bands(result),
        "first": result.F.size and decision.knee(result),
        "csv": {
            "header": export.line(tuple(column.name for column in written)),
            "places": [places[column.role, column.name] for column in written],
        },
    }


def _with_limits(result: Contents) -> list[tuple[Column, str]]:
    """Each column with its limit in words. A real variable is active on a bound."""
    bounds = ends.of_variables(result)
    variables = zip(bounds.tolist(), ends.on_bound(result.X, bounds).T, strict=True)
    constraints = iter(ends.of_constraints(result).tolist())
    found = []
    for column in columns(result, constraints=True):
        limit = ""
        if column.role == "constraint":
            limit = ends.in_words(*next(constraints))
        elif column.role == "variable":
            pair, on_bound = next(variables)
            if column.labels is None:
                limit = ends.in_words(*pair)
                column = column._replace(active=None if _is_whole(column) else on_bound)
        found.append((column, limit))
    return found


def _ranked(column: Column) -> Column:
    """A choice keeps only the labels that occur. Those that are numbers are put in order."""
    if column.labels is None:
        return column._replace(numbers=column.shown)
    used, ranks = np.unique(np.round(column.numbers).astype(int), return_inverse=True)
    labels = [column.labels[i] for i in used.tolist()]
    if not any(isinstance(label, str) for label in labels):
        order = np.argsort(labels)
        labels, ranks = [labels[i] for i in order], np.argsort(order)[ranks]
    return column._replace(numbers=ranks, labels=tuple(labels))


def _quantity(column: Column, limit: str | None) -> dict[str, Any]:
    labels = column.labels or ()
    known = {
        "kind": limit is not None and column.role,
        "limit": limit,
        "whole": _is_whole(column),
        "labels": list(map(str, labels)),
        "cells": [export.line((label,)).removesuffix("\n") for label in labels],
    }
    return {"name": column.name} | {key: value for key, value in known.items() if value}


def _is_whole(column: Column) -> bool:
    return column.shown.dtype.kind == "i"


def _packed(rows: list[np.ndarray], dtype: str) -> str:
    return base64.b64encode(zlib.compress(np.array(rows, dtype).tobytes(), level=1)).decode()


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


def _finite(values: np.ndarray) -> Any:
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()
