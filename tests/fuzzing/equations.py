"""Random equations that are built around a solution, which is their only one.

Each residual is a sum of rising functions of the differences from that solution, with a matrix that
is regular everywhere. In some there is no solution on a part of the box.
"""

from collections import Counter

import jax.numpy as jnp
import numpy as np
from forms import containment
from fuzzing.program import Fault
from interval.expressions import enclose_program, mp

from pbbjax.graph.builder import Builder
from pbbjax.graph.equations import Equations
from pbbjax.graph.from_jax.tracing import as_program, trace

SOLUTIONS = ["a * b", "1 / (a + b)", "xp.exp(a - b)", "abs(a - 1.2) + b", "a * a - b", "xp.sqrt(a)"]
# Of the difference d, with their one zero at 0.
RISING = [
    "d",
    "d + 0.3 * d**3",
    "(xp.exp(0.5 * d) - 1) * b",
    "xp.maximum(d, 0.4 * d)",
    "xp.where(d > 0, d * a, d)",
    "d + 0.2 * d * abs(d) ** 0.8",
    "xp.arctan(d) + 0.1 * d",
]
JUMPING = "d + 0.01 * xp.where(d > 0, 1.0, -1.0)"  # in a bracket, that has a root too
PARTIAL = "xp.exp(d) - (b - 0.9)"  # 0 at log(b - 0.9)


def random_source(rng: np.random.Generator) -> tuple[str, str, str]:
    """The method, and the sources of the residuals and of their solution."""
    n = int(rng.choice([1, 1, 2, 2, 3]))
    method = "bracket" if n == 1 and rng.random() < 0.6 else "damped"
    special = [JUMPING] if method == "bracket" else [PARTIAL]
    solution, shapes = (
        rng.choice(SOLUTIONS, n).tolist(),
        rng.choice(RISING + special * 2, n).tolist(),
    )
    terms = [f"(lambda d: {shapes[i]})(y[{i}] - ({solution[i]}))" for i in range(n)]
    rows = []
    for i in rng.permutation(n) if rng.random() < 0.3 else range(n):
        others = (f"{rng.uniform(-0.2, 0.2):.2f} * a * {terms[j]}" for j in range(n) if j != i)
        rows.append(f"{rng.choice([-3, 0.5, 1])} * ({' + '.join([terms[i], *others])})")
    shifts = [" + (xp.log(b - 0.9) if b > 0.9 else xp.nan)" * (s == PARTIAL) for s in shapes]
    truths = map(str.__add__, solution, shifts)
    return method, f"lambda y, a, b: [{', '.join(rows)}]", f"lambda a, b: [{', '.join(truths)}]"


def check(method: str, residuals: str, solution: str, degree: int, rng: np.random.Generator):
    """On boxes within [0.5, 2] ** 2, by intervals and by forms."""
    residual, truth = eval(residuals, {"xp": jnp}), eval(solution, {"xp": mp})
    n, g = len(truth(mp.one, mp.one)), Builder(2)
    rows = as_program(trace(lambda v: jnp.array(residual(v[:n], v[n], v[n + 1])), n + 2))
    starts = [g.constant(x) for x in ((-3, 6) if method == "bracket" else [1] * n)]
    program = g.program(Equations(rows, method, 16).roots(g, [*starts, 0, 1]))

    width = rng.choice([1e-6, 0.01, 0.05, 0.2, 0.6, 1.5], (48, 1)) * rng.uniform(0.3, 1, (48, 2))
    lower = 0.5 + rng.random((48, 2)) * (1.5 - width)
    upper, counts = lower + width, Counter()
    forms = containment.expanded(program, lower, upper, degree)
    ranges, _ = enclose_program(program, lower, upper, sharp=False)
    for box, (lo, hi) in enumerate(zip(lower, upper, strict=True)):
        for x in (lo, hi, (lo[0], hi[1]), (hi[0], lo[1])):
            values = truth(*map(mp.mpf, x))
            if any(map(mp.isnan, values)):
                if ranges.defined[box].any() or np.isfinite(forms["errors"][:, box]).any():
                    raise Fault(f"A solution is claimed on {lo, hi}, but there is none at {x}.")
            elif not all(ranges.lo[box, i] <= y <= ranges.hi[box, i] for i, y in enumerate(values)):
                raise Fault(f"The solution at {x} lies outside its enclosure on {lo, hi}.")
    for i in range(n):
        found = containment.judge(forms, i, lambda x, i=i: truth(*x)[i], lower, upper, rng)
        counts["values"] += found["forms"]
    return counts
