"""Models with tables and sums of trees, on a grid that hits their thresholds."""

import contextlib
from unittest import mock

import numpy as np
from fuzzing.certificates import Case, random_options
from fuzzing.program import Program

TERMS = (
    "{u}",
    "{u}",
    "x[{j}]",
    "{u} * x[{j}]",
    "({u} - x[{j}]) ** 2",
    "jnp.maximum({u}, {v})",
    "jnp.where({u} > x[{j}], {u}, x[{j}])",
    "x[{j}] / (3 + {v} ** 2)",
)
WITNESSES = 2000


@contextlib.contextmanager
def small_ones_too():
    from pbbjax.batching.machine import forget
    from pbbjax.presolve import lookups

    forget()
    with mock.patch.multiple(lookups, FEWEST_TESTS=4, _SMALLEST=2):
        yield
    forget()


def random_tree(rng: np.random.Generator, variables: int, depth: int) -> str:
    if depth == 0:
        return repr(round(rng.normal(), 2))
    sign = rng.choice(["<=", ">=", "<", ">"])
    test = f"x[{rng.integers(variables)}] {sign} {rng.integers(1, 8) / 4}"
    yes, no = (random_tree(rng, variables, depth - 1) for _ in range(2))
    return f"jnp.where({test}, {yes}, {no})"


def lookup_case(rng: np.random.Generator) -> Case:
    n, m = int(rng.integers(2, 4)), int(rng.choice([1, 2, 2]))
    tested = int(rng.integers(1, n + 1))
    sums = [" + ".join(random_tree(rng, tested, 4) for _ in range(k)) for k in (1, 4)]

    def row() -> str:
        terms = (
            term.format(u=u, v=v, j=rng.integers(n))
            for term in rng.choice(TERMS, 3)
            for u, v in [rng.permutation(["a", "b"])]
        )
        return " + ".join(f"{rng.normal():.1f} * ({term})" for term in terms) + " + 0.1 * b"

    rows = ", ".join(row() for _ in range(m + 1))
    lines = [f"a = {sums[0]}", f"b = {sums[1]}", f"return jnp.array([{rows}])"]
    program = Program("def model(x, p):\n" + "".join(f"    {x}\n" for x in lines), np.zeros(1))
    witnesses, integers = rng.uniform(0, 2, (WITNESSES, n)), rng.random(n) < 0.2
    witnesses = np.where(rng.random(witnesses.shape) < 0.4, (4 * witnesses).round() / 4, witnesses)
    witnesses = np.unique(np.where(integers, witnesses.round(), witnesses), axis=0)
    values = program.values(witnesses)
    limits = np.array([-np.inf]), np.quantile(values[:, m:], 0.8, axis=0).round(2)
    box, options = (np.zeros(n), np.full(n, 2.0)), random_options(rng, m)
    return Case(program, *box, integers, rng.random(m) < 0.3, *limits, witnesses, values, options)
