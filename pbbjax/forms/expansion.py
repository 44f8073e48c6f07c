"""The forms of a whole graph on a box."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pbbjax.forms import loops, radial, squares
from pbbjax.forms.operations import Operations, Value
from pbbjax.forms.polynomials import Algebra, Form
from pbbjax.graph.nodes import Node, needed, supports
from pbbjax.interval.arrays import Floats, Intervals
from pbbjax.interval.on_boxes import OnBoxes
from pbbjax.rounding.steps import ROWS_ULPS

_MOST_SWEPT = 8  # rows; each two of them take a backward sweep


class Expansion(NamedTuple):
    """Offset j is `(x[j] - box.middle[j]) / radius[j]`, or 0 if that radius is."""

    algebra: Algebra
    radius: Floats  # (n,)
    forms: list[Form]  # of the k rows
    errors: Floats  # (k,), bounds on their remainders; infinite or NaN if there is none
    ranges: Intervals  # (k,)
    conditions: Intervals
    best: Floats | None  # (n,) offsets, if the first form only lies below its row


def expand(
    nodes: Sequence[Node],
    rows: Sequence[int],
    conditions: Sequence[int],
    box: Intervals,
    degree: int,
    *,
    sharp: bool = False,
    shares: Floats | None = None,
    fit: bool = False,
) -> Expansion:
    """Forms of `rows`, and intervals of `conditions`, in a graph that has its domains spelt out.

    `shares` `(n,)` say how wide the box is in each variable, if errors are to be blamed on them.
    With `fit`, only the least value of the first row is wanted.
    """
    nodes = radial.recognised(nodes) if degree else nodes
    assembler, radius = box.assembler, abs(box - box.middle).hi
    algebra, widths = Algebra(assembler, degree), [] if shares is None else shares.ids.tolist()
    operations = Operations(algebra, OnBoxes(assembler, sharp), widths)
    variables = zip(*(array.ids.tolist() for array in (box, box.middle, radius)), strict=True)
    values = {j: operations.variable(j, *parts) for j, parts in enumerate(variables)}
    cuts = loops.narrow_cuts(nodes, needed(nodes, rows), supports(nodes), at_point=degree == 0)
    order = (needed if cuts else _depth_first)(nodes, [*rows, *conditions])
    uses = Counter(x for i in order for x in nodes[i][1])
    for i in order:
        op, operands, param = nodes[i]
        if op != "variable":
            values[i] = value = operations.apply(op, *(values[x] for x in operands), param=param)
            if uses[i] > 1 and value.sum and len(value.sum.forms) > 1:
                operations.form(value)  # once, rather than within each use
        if i in cuts:
            _condense(algebra, operations, [values[x] for x in cuts[i]])

    forms = [operations.form(values[i]) for i in rows]
    errors = _errors(algebra, forms)
    ranges = [
        algebra.narrowed(operations.interval(values[i]), algebra.given(form.layers, error))
        for i, form, error in zip(rows, forms, errors.ids.tolist(), strict=True)
    ]
    best = None
    if fit and (lowered := squares.below(algebra, operations, nodes, values, rows[0], len(box))):
        forms[0], best = lowered
        errors = errors.with_rows([0], _errors(algebra, forms[:1]))
    found = (
        Intervals(assembler, ids) for ids in (ranges, [values[i].interval for i in conditions])
    )
    return Expansion(algebra, radius, forms, errors, next(found), next(found), best)


def _depth_first(nodes: Sequence[Node], roots: Sequence[int]) -> list[int]:
    """Like `needed`, in an order that finishes one term of a sum before it starts the next."""
    done: dict[int, None] = {}
    pending = list(roots[::-1])
    while pending:
        missing = [x for x in nodes[pending[-1]][1] if x not in done]
        if missing:
            pending += missing[::-1]
        else:
            done[pending.pop()] = None
    return list(done)


def _condense(algebra: Algebra, operations: Operations, state: list[Value]) -> None:
    for value in state:
        operations.interval(value)
    forms = dict.fromkeys(form for value in state if value.sum for form in value.sum.forms)
    most = loops.MOST_STATE if algebra.degree else loops.MOST_STATE_AT_POINT
    kept = [form for form in forms if not form.remainder.slight][:most]
    for form in kept:
        algebra.measure(form)
    algebra.remainders.condense(dict.fromkeys(form.remainder for form in kept))


def _errors(algebra: Algebra, forms: list[Form]) -> Floats:
    """The better of the forward and the backward bound, where the latter is affordable."""
    s = algebra
    errors = [s.grown(s.error(form), ROWS_ULPS) for form in forms]
    ends = s.emit("load", 0, 0, 1.0, 0.0), s.emit("load", 0, 0, 0.0, 1.0)
    for i in range(0, min(len(forms), _MOST_SWEPT) if s.degree else 0, 2):
        seeds = zip(ends, (form.remainder for form in forms[i : i + 2]), strict=False)
        both, _ = s.remainders.weighed(seeds)
        for row, end in zip(range(i, len(forms)), ("first", "second"), strict=False):
            swept = s.emit(end, both)
            errors[row] = s.where(s.emit("lt", swept, errors[row]), swept, errors[row])
    return Floats(s.assembler, np.array(errors))
