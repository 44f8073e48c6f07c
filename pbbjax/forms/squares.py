"""A lower bound for a row that adds up squares, as a fit does: `z ** 2 >= 2 y z - y ** 2`.

That holds for any y. Here y is the residual z at the best point of the linearised fit. The bound
then errs by the curvature of z times y, which is small where the fit is good; the square's own
form errs by it times the change of z, which across a narrow valley is far larger.
"""

from collections.abc import Mapping, Sequence

from pbbjax.forms.least_point import least_point
from pbbjax.forms.operations import Operations, Value
from pbbjax.forms.polynomials import Algebra, Form
from pbbjax.forms.sums import Sum
from pbbjax.graph import switches
from pbbjax.graph.nodes import Node
from pbbjax.interval.arrays import Floats, stack

_ROUNDS = 14  # a valley may be a million times narrower than long
_MOST_VARIABLES = 16


def below(
    algebra: Algebra,
    operations: Operations,
    nodes: Sequence[Node],
    values: Mapping[int, Value],
    row: int,
    n: int,
) -> tuple[Form, Floats] | None:
    """A form that is nowhere above `row`, and that best point; None if it has too few squares."""
    s, weights = algebra, _rising(nodes, values, row)
    squares = [i for i in weights if nodes[i][0] == "square"]
    if len(squares) < 2 or n > _MOST_VARIABLES or not switches.applies("squares"):
        return None
    roots = [operations.form(values[nodes[i][1][0]]) for i in squares]
    rates = stack([s.rates(root, n) for root in roots])
    matrix = (rates * [[weights[i]] for i in squares])[:, :, None].dot(rates[:, None])
    point = least_point(matrix, s.rates(operations.form(values[row]), n), _ROUNDS)
    residuals = Floats(s.assembler, [s.centre(root) for root in roots]) + rates.dot(point[None], 1)

    lowered = {}  # of these only the forms count
    for i, root, y in zip(squares, roots, residuals.ids.tolist(), strict=True):
        tangent = s.combination(
            [(s.times(y, 2.0), root)], s.times(s.emit("mul", y, y), -1.0), s.zero
        )
        lowered[i] = Value(values[i].interval, values[i].mask, Sum.of(tangent))
    for i in sorted(weights):
        op, operands, _ = nodes[i]
        if factors := _factors(nodes, values, i):
            parts = (
                lowered.get(x, values[x]) if f else values[x]
                for x, f in zip(operands, factors, strict=True)
            )
            lowered[i] = operations.apply(op, *parts)
    return operations.form(lowered[row]), point


def _factors(nodes: Sequence[Node], values: Mapping[int, Value], i: int) -> list[float]:
    """For a linear operation, the slope in each operand if it is positive, and else 0."""
    op, operands, _ = nodes[i]
    if op in ("add", "sub"):
        return [1, op == "add"]
    if op not in ("mul", "div"):
        return []
    first, second = (max(values[x].number or 0, 0) for x in operands)
    if second:
        return [second if op == "mul" else 1 / second, 0]
    return [0, first] if first and op == "mul" else []


def _rising(nodes: Sequence[Node], values: Mapping[int, Value], row: int) -> dict[int, float]:
    """The nodes in which the row rises along linear steps, with about that slope."""
    weights = {row: 1.0}
    for i in range(row, -1, -1):
        for x, factor in (
            zip(nodes[i][1], _factors(nodes, values, i), strict=False) if i in weights else ()
        ):
            if factor:
                weights[x] = weights.get(x, 0) + factor * weights[i]
    return weights
