"""Judges forms by mpmath: at points of the box, the value is within the error of the polynomial."""

from collections import Counter

import jax
import numpy as np
from interval.expressions import Pole, evaluate, mp, random_boxes, random_expression

from pbbjax.batching import Kernels, Machine
from pbbjax.forms.expansion import expand
from pbbjax.forms.polynomials import exponents
from pbbjax.graph import Program
from pbbjax.graph.domains import spell_out
from pbbjax.graph.from_jax.tracing import as_program, trace
from pbbjax.interval import record
from pbbjax.interval.arrays import Floats, Intervals


def expanded(fun, lower, upper, degree, fit=False):
    """The forms of the rows of `fun` on boxes (K, n), as arrays with a last axis of K."""
    n = lower.shape[1]
    g, rows = spell_out(fun if isinstance(fun, Program) else as_program(trace(fun, n, ())))

    def routine(lo, hi):
        box = Intervals.between(lo, hi)
        found = expand(g.nodes, [row.value for row in rows], [], box, degree, fit=fit)
        polynomials = [
            {term: Floats(lo.assembler, c) for layer in form.layers for term, c in layer.items()}
            for form in found.forms
        ]
        ends = {"lo": found.ranges.lo, "hi": found.ranges.hi, "errors": found.errors}
        return ends | {"polynomials": polynomials, "middle": box.middle, "radius": found.radius}

    return Machine(Kernels(jax.devices()[:1]), record(routine, (n,), (n,)))(lower.T, upper.T)


def points(random, lo, hi):
    """A corner, where errors are largest, and a point on a face or inside."""
    shares = random.integers(2, size=len(lo)), random.choice([0, 0.5, *random.random(3)], len(lo))
    return [np.clip(lo * (1 - share) + hi * share, lo, hi) for share in shares]


def polynomial(found, row, box, x):
    parts = zip(x, found["middle"][:, box], found["radius"][:, box], strict=True)
    t = [(mp.mpf(float(v)) - float(c)) / float(r) if r else mp.zero for v, c, r in parts]
    return mp.fsum(
        float(c[box]) * mp.fprod(t[j] ** power for j, power in exponents(term).items())
        for term, c in found["polynomials"][row].items()
    )


def judge(found, row, truth, lower, upper, random, label=None):
    """`truth` takes a list of mpmath numbers."""
    lo, hi, errors = (found[name][row] for name in ("lo", "hi", "errors"))
    assert (lo <= hi).all() and (lo < np.inf).all() and (hi > -np.inf).all(), label
    counts = Counter()
    for box in range(len(lower)):
        for x in points(random, lower[box], upper[box]):
            try:
                value = truth([mp.mpf(float(v)) for v in x])
            except Pole:
                continue
            if mp.isnan(value):
                continue
            case = label, lower[box].tolist(), upper[box].tolist(), x.tolist(), float(value)
            noise = abs(value) * mp.mpf(2) ** -280
            assert lo[box] <= value + noise and value - noise <= hi[box], (*case, lo[box], hi[box])
            if np.isfinite(
                [errors[box], *(c[box] for c in found["polynomials"][row].values())]
            ).all():
                miss = abs(value - polynomial(found, row, box, x))
                assert miss <= errors[box], (*case, float(miss), errors[box])
                counts["forms"] += 1
    return counts


def judge_expressions(expressions, degree, random, boxes, extreme=False):
    lower, upper = random_boxes(random, boxes, 3, extreme)
    found = expanded(lambda x: [evaluate(e, x) for e in expressions], lower, upper, degree)
    counts = Counter()
    for row, e in enumerate(expressions):
        counts += judge(found, row, lambda x, e=e: evaluate(e, x, True), lower, upper, random, e)
    return counts


def fuzz(seed):
    """Some random expressions, at the degree and the scale that the seed's remainders pick."""
    random = np.random.default_rng([seed, 3])
    expressions = [random_expression(random, 3, int(random.integers(2, 5))) for _ in range(6)]
    return judge_expressions(expressions, seed % 5, random, 24, extreme=seed % 3 == 0)
