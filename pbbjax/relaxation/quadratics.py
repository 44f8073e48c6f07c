"""Gives products their auxiliaries, and finds convex quadratics however they are written."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from pbbjax import rounding
from pbbjax.presolve.sums import accumulate, scaled
from pbbjax.relaxation.expressions import (
    ONE,
    UNIT,
    ZERO,
    Expression,
    Extension,
    columns_of,
    normalised,
    without_constant,
)
from pbbjax.relaxation.extended import Auxiliary

Products = dict[tuple[int, int], Fraction]
_SEMIDEFINITE = 1e-11  # a residual below this share of the diagonal is taken for rounding
_SHIFT = 1e-8  # of the diagonal: left out of the squares, it outweighs the residual of either sign
_MAX_ORDER = 1200  # of a matrix to factorise
_MAX_MONOMIALS = 2000  # beyond these, an indefinite form keeps the factors that it was written in


class Squares(NamedTuple):
    """The sum of `weights[u] * u ** 2` over columns u, and of an error."""

    weights: dict[int, Fraction]
    # The error is at most (noise[1] @ |z[noise[0]]|) ** 2 in size.
    noise: tuple[tuple[int, ...], tuple[float, ...]] | None
    sign: int = 0  # of the error, if that is known


def multiplied(extension: Extension, a: Expression, b: Expression) -> Expression:
    """The product of two expressions without products, to be settled by `linearised`."""
    if not (columns_of(a) and columns_of(b)):
        return scaled(a, b.get(ONE, ZERO)) if columns_of(a) else scaled(b, a.get(ONE, ZERO))
    (p, first), (q, second) = normalised(a), normalised(b)
    if first == second:
        return {(extension.factor(first),) * 2: p * q}
    # (u + c) (v + d) = u v + d u + c (v + d)
    u, v = without_constant(first), without_constant(second)
    total = accumulate(scaled(u, second.get(ONE, ZERO)), second, first.get(ONE, ZERO))
    total[tuple(sorted((extension.factor(u), extension.factor(v))))] = UNIT
    return scaled(total, p * q)


def linearised(extension: Extension, expr: Expression) -> Expression:
    """An equal expression without products."""
    products, total = _parted(expr)
    for group in _groups(extension, products):
        if squares := _as_squares(extension, group):
            accumulate(total, _sum_of(extension, squares))
        elif len(group) > 1 and _worth_expanding(extension, group):
            for (a, b), factor in group.items():
                accumulate(
                    total,
                    _monomials(extension, extension.factors[a], extension.factors[b]),
                    factor,
                )
        else:
            for pair, factor in group.items():
                operands = (extension.column(extension.factors[i]) for i in pair)
                accumulate(total, {product(extension, *operands): factor})
    return total


def radicand(extension: Extension, expr: Expression) -> tuple[Expression, Squares | None]:
    """What `linearised` gives; and the same as a sum of squares, if its root is a length."""
    products, rest = _parted(expr)
    squares = None
    if products and not columns_of(rest) and rest.get(ONE, 0) >= 0:
        squares = _as_squares(extension, products)
        if squares and rest:
            accumulate(squares.weights, {extension.column({ONE: UNIT}): rest[ONE]})
    if products and rest and squares is None:
        remainder = extension.factor(rest), extension.factor({ONE: UNIT})
        squares = _factorised(extension, products | {remainder: UNIT})
    if squares is None or min(squares.weights.values()) < 0:
        return linearised(extension, expr), None
    return _sum_of(extension, squares), squares


def add_cone(extension: Extension, length: int, squares: Squares) -> None:
    """Rows that estimate the root of `squares` from below, term by term.

    The shares u ** 2 / t of a length t add up to t. Each is convex, and needs few tangents of its
    own, whereas t itself would need exponentially many.
    """
    exact = length
    if squares.noise:  # a root changes by no more than the root of the change
        columns, weights = squares.noise
        error = extension.auxiliary("noise", *columns, detail=(weights, 1), key=length)
        exact = extension.new_column(0.0)
        extension.row({exact: UNIT, error: UNIT, length: -UNIT}, 0, 0, serves=length)
    shares = {
        extension.auxiliary("share", u, exact): weight for u, weight in squares.weights.items()
    }
    extension.row(shares | {exact: -UNIT}, 0, 0, serves=length)


def product(extension: Extension, u: int, v: int) -> int:
    if u != v:
        return extension.auxiliary("product", *sorted((u, v)))
    binary = extension.granularity[u] == 1 and extension.lower[u] >= 0 and extension.upper[u] <= 1
    return u if binary else extension.auxiliary("square", u)


def add_products_of_equalities(extension: Extension) -> None:
    """Multiplies a linear equality by each variable whose products with it are mostly there."""
    products = (s for s in extension.steps if isinstance(s, Auxiliary) and s.kind == "product")
    factors = sorted({v for auxiliary in products for v in auxiliary.operands if v < extension.n})
    for expr, lower, upper in extension.limits:
        columns = columns_of(expr)
        if None in (lower, upper) or len(columns) < 2 or columns[-1] >= extension.n:
            continue
        middle, radius = (lower + upper) / 2, (upper - lower) / 2
        if not 0 <= radius <= Fraction(1, 1000) * (1 + abs(middle)):
            continue
        for v in factors:
            size = max(abs(extension.lower[v]), abs(extension.upper[v]))
            there = sum(extension.known("product", *sorted((u, v))) for u in columns)
            if size < np.inf and 2 * there >= len(columns):
                row = accumulate(_monomials(extension, expr, {v: UNIT}), {v: -UNIT}, middle)
                if row:
                    extension.row(row, -radius * Fraction(size), radius * Fraction(size))


def _parted(expr: Expression) -> tuple[Products, Expression]:
    products = {key: value for key, value in expr.items() if type(key) is tuple}
    return products, {key: value for key, value in expr.items() if type(key) is not tuple}


def _groups(extension: Extension, products: Products) -> list[Products]:
    """Parts that have no column in common."""
    if len(products) < 2:
        return [products] * len(products)
    from scipy.sparse.csgraph import connected_components  # slow to import

    reached = [
        [c for i in set(pair) for c in extension.factors[i] if c != ONE] for pair in products
    ]
    first = np.repeat([columns[0] for columns in reached], list(map(len, reached)))
    links = coo_array((first + 1, (first, np.concatenate(reached))), (len(extension.lower),) * 2)
    labels, groups = connected_components(links, directed=False)[1], dict[int, Products]()
    for (pair, factor), columns in zip(products.items(), reached, strict=True):
        groups.setdefault(labels[columns[0]], {})[pair] = factor
    return list(groups.values())


def _as_squares(extension: Extension, products: Products) -> Squares | None:
    """Squares of one sign that add up to `products`, if there are any."""
    written = all(a == b for a, b in products) and len({f > 0 for f in products.values()}) == 1
    columns = {column for pair in products for i in set(pair) for column in extension.factors[i]}
    # Many residuals of few variables, as in a fit, come down to as few squares.
    if written and (len(products) <= 2 * len(columns) or extension.seeks_bounds):
        terms = [(extension.factors[a], factor) for (a, _), factor in products.items()]
        return Squares(_by_column(extension, terms), None)
    if len(products) < 2:
        return None
    definite = _factorised(extension, products, _SHIFT) if extension.seeks_bounds else None
    return definite or _factorised(extension, products)


def _factorised(extension: Extension, products: Products, shift: float = 0) -> Squares | None:
    """By Cholesky's method, in floats. Whatever that misses, `noise` bounds.

    With a `shift`, what it misses is diagonally dominant, and so has the sign of the squares.
    """
    keys = sorted({key for pair in products for i in set(pair) for key in extension.factors[i]})
    if len(keys) > _MAX_ORDER:
        return None
    left, right = (_matrix(extension, [pair[side] for pair in products], keys) for side in (0, 1))
    left = left.multiply(np.array(list(products.values()), float)[:, None]).tocsr()
    matrix, terms = (left.T @ right).toarray(), (abs(left).T @ abs(right)).toarray()
    sign = 1 if np.trace(matrix) >= 0 else -1
    matrix, terms = sign * (matrix + matrix.T) / 2, (terms + terms.T) / 2
    size = np.sqrt(np.diag(terms))
    if not ((size > 1e-40) & (size < 1e40)).all():
        return None
    from scipy.linalg.lapack import dpstrf  # slow to import

    sizes = np.outer(size, size)
    matrix = matrix - shift * np.diag(size * size)
    triangle, order, rank, _ = dpstrf(matrix / sizes, tol=_SEMIDEFINITE / 100)
    root = np.triu(triangle)[:rank, np.argsort(order)]
    root = np.where(abs(root) > 1e-17, root, 0) * size
    lost = rounding.sum_error(terms + abs(root).T @ abs(root), len(products) + rank + 4)
    error = ((abs(matrix - root.T @ root) + lost) / sizes).max()
    if not (rank and error <= _SEMIDEFINITE) or 0 < shift < rounding.amply(len(keys) * error):
        return None
    exprs = [
        {key: Fraction(value) for key, value in zip(keys, row, strict=True) if value}
        for row in root.tolist()
    ]
    weights = _by_column(extension, [(expr, Fraction(sign)) for expr in exprs])
    columns = tuple(extension.column({key: UNIT}) for key in keys)
    noise = columns, tuple((rounding.amply(np.sqrt(error + shift)) * size).tolist())
    return Squares(weights, noise, sign * (shift > 0))


def _by_column(
    extension: Extension, terms: list[tuple[Expression, Fraction]]
) -> dict[int, Fraction]:
    """The weights of some expressions. Two may share a column, as a sum and its column do."""
    weights: Expression = {}
    for expr, weight in terms:
        accumulate(weights, {extension.column(expr): weight})
    return weights


def _matrix(extension: Extension, factors: list[int], keys: list[int]) -> csr_array:
    exprs = [extension.factors[i] for i in factors]
    values = np.array([value for expr in exprs for value in expr.values()], float)
    places = np.searchsorted(keys, [key for expr in exprs for key in expr])
    return csr_array((values, places, np.cumsum([0, *map(len, exprs)])), (len(exprs), len(keys)))


def _sum_of(extension: Extension, squares: Squares) -> Expression:
    total: Expression = {}
    for u, weight in squares.weights.items():
        accumulate(total, {product(extension, u, u): weight})
    if squares.noise:
        columns, weights = squares.noise
        noise = extension.auxiliary(
            "noise", *columns, detail=(weights, 2), key=len(extension.lower)
        )
        total[noise] = UNIT
        if squares.sign:
            (extension.lower if squares.sign > 0 else extension.upper)[noise] = 0.0
    return total


def _worth_expanding(extension: Extension, products: Products) -> bool:
    """Whether it is a quadratic form in one set of columns, rather than one set times another."""
    pairs = [(set(extension.factors[a]), set(extension.factors[b])) for a, b in products]
    left, right = (set().union(*side) for side in zip(*pairs, strict=True))
    return bool(left & right) and sum(len(a) * len(b) for a, b in pairs) <= _MAX_MONOMIALS


def _monomials(extension: Extension, a: Expression, b: Expression) -> Expression:
    total: Expression = {}
    for u, p in a.items():
        for v, q in b.items():
            accumulate(total, {max(u, v) if ONE in (u, v) else product(extension, u, v): p * q})
    return total
