"""Replaces a linear system's solution by the forces in its members, as of a truss or a circuit.

Let the matrix be `V' diag(k) V + E`, for constant directions V, stiffnesses `k(x) > 0`, and a
rest E that rounding has left. With the stretches `e = V u` and the forces `q = k e`, the system is

    V' q = b - E u   and   e = q / k.

The rows B of V are a basis, and the r others O are *redundant*. Their forces f become variables.
Then `q_B = inv(B') (b - O' f)` and `u = inv(B) e_B`, and r equalities say that `e_O = O u`.
For fixed f all of this is linear in `1 / k`, so a search has only f to split.

Floats stand for the inverse. What they and E leave open is bounded in exact fractions, and becomes
further variables with tiny ranges. So each x has values of the new variables that give its rows.
"""

import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pbbjax import rounding
from pbbjax.batching import Kernels
from pbbjax.graph import switches
from pbbjax.graph.builder import Builder
from pbbjax.graph.linear_algebra.entries import Expander
from pbbjax.graph.linear_algebra.force_method import independent
from pbbjax.modelling.legend import Source
from pbbjax.modelling.model import Model
from pbbjax.relaxation.fragments import row_ranges

_MOST_REDUNDANT = 8
_NEGLIGIBLE = 1e-9  # of a matrix: its rest. And of a direction: how far it may be from an equal one
_SMALL = Fraction(1, 10**4)  # the most that the floats' errors may be, as shares
_EXTREME = 1e50
_COMPATIBLE = Source("the stretches fit together", True, True, 0.0, -1, 0.0)

Product = tuple[int, ...]  # of nodes


class _Members(NamedTuple):
    directions: np.ndarray  # (members, n), those of the basis first
    stiffnesses: list[dict[Product, float]]  # each a weighted sum of products
    rests: dict[Product, Fraction]  # the size of each product's factor in E


class _Sizes(NamedTuple):
    """Upper bounds, in fractions."""

    forces: np.ndarray  # (members,)
    errors: np.ndarray  # (n,), of the formula for u
    misfits: np.ndarray  # (r,), of the equalities
    load: Fraction  # of the largest entry of b


def lifted(model: Model, kernels: Kernels) -> Model | None:
    """The model with further variables and constraints, if it solves such a system."""
    program = model.program
    if not program.systems:
        return None
    g = Builder.extending(program)
    lifts = []
    for system in program.systems:
        n = math.isqrt(len(system.outputs) + 1) - 1
        nodes = np.array(g.copy(system.nodes, system.outputs, {j: j for j in range(g.n)}))
        solution, load, matrix = nodes[:n].tolist(), nodes[n : 2 * n].tolist(), nodes[2 * n :]
        used = any(g.numbers[u] is None and g.n <= u < len(program.nodes) for u in solution)
        if used and (members := _members(g, matrix.reshape(n, n))):
            lifts.append(_Lift.of(g, model, kernels, members, solution, load))
    found = [lift for lift in lifts if lift]
    if not found or sum(len(lift.sizes.misfits) for lift in found) > _MOST_REDUNDANT:
        return None
    return _rebuilt(g, model, found) if switches.applies("member_forces") else None


def _members(g: Builder, matrix: np.ndarray) -> _Members | None:
    n, expand = len(matrix), Expander(g)
    shares: dict[Product, np.ndarray] = defaultdict(lambda: np.zeros((n, n), object))
    for place, entry in np.ndenumerate(matrix):
        for product, factor in expand(int(entry)).items():
            if not 1 / _EXTREME < abs(factor) < _EXTREME:
                return None
            shares[product][place] = factor
    directions: list[np.ndarray] = []
    stiffnesses: list[dict[Product, float]] = []
    rests = {}
    for product, rest in shares.items():
        least = _NEGLIGIBLE * abs(rest).max()
        while abs(rest.diagonal()).max() > least:  # Cholesky's method, with pivoting
            k = abs(rest.diagonal()).argmax()
            top = rest[k, abs(rest[k]).argmax()]
            direction, c = (rest[k] / top).astype(float), float(top * top / rest[k, k])
            apart = (min(abs(v - direction).max(), abs(v + direction).max()) for v in directions)
            i = next((i for i, d in enumerate(apart) if d < _NEGLIGIBLE), len(directions))
            if i == len(directions):
                directions.append(direction)
                stiffnesses.append({})
            if len(directions) > n + _MOST_REDUNDANT or product in stiffnesses[i]:
                return None
            stiffnesses[i][product], at = c, np.flatnonzero(directions[i])
            v = _exact(directions[i][at])
            rest[np.ix_(at, at)] -= Fraction(c) * np.outer(v, v)
        rests[product] = Fraction(abs(rest).sum())
    basis = independent(np.array(directions), [1.0] * len(directions)) if directions else []
    order = basis + [i for i in range(len(directions)) if i not in basis]
    if len(basis) < n:
        return None
    return _Members(np.array(directions)[order], [stiffnesses[i] for i in order], rests)


class _Lift(NamedTuple):
    solution: list[int]
    load: list[int]
    stiffnesses: list[int]
    stiffest: np.ndarray  # (members,), about the most that each may be
    inverse: np.ndarray  # R, near inv(B)
    transfer: np.ndarray  # T, near O inv(B)
    sizes: _Sizes

    @staticmethod
    def of(
        g: Builder,
        model: Model,
        kernels: Kernels,
        members: _Members,
        solution: list[int],
        load: list[int],
    ) -> "_Lift | None":
        """None unless the stiffnesses are proved positive, and all else real."""
        products = {p: g.pairwise(g.mul, p, g.one) for p in members.rests}
        stiffnesses = [
            g.total(g.mul(g.constant(c), products[p]) for p, c in terms.items())
            for terms in members.stiffnesses
        ]
        n, count = len(load), len(stiffnesses)
        inputs = g.program([*stiffnesses, *load, *products.values()])
        ends, defined = row_ranges(inputs, model, kernels)
        # The new equalities must hold at each x, also where a branch leaves the solution unused.
        is_real = defined.all() and (abs(ends) < _EXTREME).all()
        if not (is_real and (ends[0, :count] > 1 / _EXTREME).all()):
            return None
        inverse = _tidy(np.linalg.inv(members.directions[:n]))
        transfer = _tidy(members.directions[n:] @ inverse)
        sizes = _exact(abs(ends).max(axis=0))
        rest = sizes[count + n :] @ np.array(list(members.rests.values()))
        found = _sizes(
            members.directions, inverse, transfer, ends[:, :count], sizes[count : count + n], rest
        )
        if found is None:
            return None
        return _Lift(solution, load, stiffnesses, ends[1, :count], inverse, transfer, found)


def _sizes(
    directions: np.ndarray,
    inverse: np.ndarray,
    transfer: np.ndarray,
    stiffness: np.ndarray,
    load: np.ndarray,
    rest: Fraction,
) -> _Sizes | None:
    """The norm of a vector or matrix is here the sum of its entries' sizes. `rest` is that of E."""
    directions, inverse, transfer = map(_exact, (directions, inverse, transfer))
    n, (least, most) = len(load), _exact(stiffness)
    basis, others = directions[:n], directions[n:]
    residual = abs(np.eye(n, dtype=int) - inverse @ basis)
    # With so small a residual, inv(B) is within twice that share of R.
    share, norm = residual.sum(), abs(inverse).sum()
    # The members of the basis alone are so stiff that this bounds the inverse of their matrix.
    compliance = (2 * norm) ** 2 / least[:n].min()
    if share > _SMALL or compliance * rest > _SMALL:
        return None
    stray = rest * 2 * compliance * load.sum()  # of E u
    # The forces have the least complementary energy of all that balance the load, such as those
    # without the redundant members.
    alone = load @ abs(inverse) + 2 * norm * (share * load.sum() + stray)
    energy = (alone * alone / least[:n]).sum()
    forces = np.array(
        [Fraction(rounding.amply(math.sqrt(rounding.rounded(k * energy, 1)))) for k in most]
    )
    misfit, stretches = abs(others @ inverse - transfer), forces[:n] / least[:n]
    # How far R' b - T' f, over k, may be from the stretches of the basis; and R times those from u.
    off = forces[:n] @ abs(np.eye(n, dtype=int) - basis @ inverse) + forces[n:] @ misfit
    off = (off + stray * abs(inverse).max(axis=0)) / least[:n]
    apart = residual.sum(axis=1) * 2 * norm * stretches.sum()
    misfits = abs(others) @ apart + misfit @ stretches + abs(transfer) @ off
    return _Sizes(forces, apart + abs(inverse) @ off, misfits, load.max())


def _rebuilt(old: Builder, model: Model, lifts: list[_Lift]) -> Model:
    count = sum(len(lift.transfer) + int(np.count_nonzero(lift.sizes.errors)) for lift in lifts)
    g, made, rows, ends = Builder(model.n + count), {j: j for j in range(model.n)}, [], []

    def variable(size: Fraction, unit: float) -> int:
        """A number of at most that size, as a multiple of a new variable."""
        ends.append(rounding.rounded(size / Fraction(unit), 1))
        return g.mul(g.constant(unit), model.n + len(ends) - 1)

    def copied(roots: list[int]) -> list[int]:
        return g.copy(old.nodes, roots, made, joins=False)  # free forces need not make them meet

    def times(matrix: np.ndarray, vector: list[int]) -> list[int]:
        return [
            g.total(g.mul(g.constant(c), x) for c, x in zip(row, vector, strict=True) if c)
            for row in matrix
        ]

    for lift in lifts:
        n, unit = len(lift.load), _scale(lift.sizes.load)
        f = [variable(size, unit) for size in lift.sizes.forces[n:]]
        errors = [variable(size, _scale(size)) if size else g.zero for size in lift.sizes.errors]
        forces = times(np.c_[lift.inverse.T, -lift.transfer.T], copied(lift.load) + f) + f
        stretches = []
        for force, k, most in zip(forces, copied(lift.stiffnesses), lift.stiffest, strict=True):
            # Scaled to about 1, the factors suit a linear program.
            product = g.mul(g.div(force, g.constant(unit)), g.div(g.constant(_scale(most)), k))
            stretches.append(g.mul(g.constant(unit / _scale(most)), product))
        solution = times(np.c_[lift.inverse, np.eye(n)], stretches[:n] + errors)
        pairs = zip(lift.solution, solution, strict=True)
        made |= {u: new for u, new in pairs if u >= model.n and old.numbers[u] is None}
        misfits = times(np.c_[lift.transfer, -np.eye(len(f))], stretches)
        for misfit, size in zip(misfits, lift.sizes.misfits, strict=True):
            allowed = g.constant(rounding.rounded(size, 1))
            rows += [g.sub(misfit, allowed), g.sub(g.make("neg", misfit), allowed)]
    return replace(
        model,
        traced=g.program([*copied(list(model.program.outputs)), *rows]),
        legend=model.legend._replace(sources=(*model.sources, *[_COMPATIBLE] * len(rows))),
        lower=np.r_[model.lower, np.negative(ends)],
        upper=np.r_[model.upper, ends],
        integer=np.r_[model.integer, np.zeros(count, bool)],
    )


def _scale(size: Fraction | float) -> float:
    """A power of two above it."""
    return 2.0 ** math.frexp(max(float(size), 1 / _EXTREME))[1]


def _tidy(matrix: np.ndarray) -> np.ndarray:
    """Without the entries that only rounding has made."""
    return np.where(abs(matrix) > 1e-14 * abs(matrix).max(initial=0), matrix, 0.0)


def _exact(numbers: np.ndarray) -> np.ndarray:
    return np.vectorize(Fraction, otypes=[object])(numbers)
