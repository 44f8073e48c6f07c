"""Models with missing bounds, whose best points are often far out, judged at all scales."""

import numpy as np
from fuzzing.certificates import Case, random_options
from fuzzing.program import Program

COSTS = (
    "(x[{i}] - {far}) ** 2 / {size}",
    "(x[{i}] - {w} * x[{j}] - {c}) ** 2",
    "abs(x[{i}] - {far})",
    "abs(x[{i}] + {w} * x[{j}])",
    "jnp.minimum(abs(x[{i}]), abs(x[{i}] - {far}) - 5)",
    "jnp.where(abs(x[{i}]) > {size}, -3.0, 0.0)",
    "jnp.maximum({c} - x[{i}], 0)",
    "x[{i}] * x[{i}] + x[{i}] * x[{j}] + x[{j}] * x[{j}] + {far} * x[{j}]",
    "jnp.log(1 + x[{i}] ** 2)",
    "{w} * x[{i}]",
)
LIMITED = (
    "{w} * x[{i}] + {c} * x[{j}]",
    "{w} * x[{i}] - x[{j}]",
    "x[{i}] - x[{j}] + {w} * x[{k}]",
    "x[{i}] ** 2 / {size} - x[{j}]",
    "-x[{i}] * x[{j}]",
    "jnp.sqrt(x[{i}]) - x[{j}]",
)
# Shortfalls, which can be brought to exactly 0.
FLOORED = ("jnp.maximum({size} - x[{i}], 0)", "jnp.maximum({far} + {w} * x[{i}] - x[{j}], 0)")
WITNESSES = 20_000


def open_case(rng: np.random.Generator) -> Case:
    n, m, k = int(rng.integers(2, 4)), int(rng.integers(1, 3)), int(rng.integers(3))
    far, size = rng.choice([-1, 1]) * 10.0 ** rng.integers(5), 10.0 ** rng.integers(4)

    def term(kinds: tuple[str, ...]) -> str:
        places, (w, c) = rng.permutation(3) % n, rng.normal(size=2).round(1)
        return rng.choice(kinds).format(
            **dict(zip("ijk", places, strict=True)), w=w, c=c, far=far, size=size
        )

    costs = [" + ".join(f"({term(COSTS)})" for _ in range(rng.integers(2, 5))) for _ in range(m)]
    if m == 2 and rng.spawn(1)[0].random() < 0.3:
        costs[1] = term(FLOORED)
    rows = ", ".join([*costs, *(term(LIMITED) for _ in range(k))])
    program = Program(f"def model(x, p):\n    return jnp.array([{rows}])\n", np.zeros(1))
    lower, upper = rng.choice([-np.inf, 0, -2], n), rng.choice([np.inf, np.inf, 3], n)
    upper[0], integers = np.inf, rng.random(n) < 0.2
    shape = (WITNESSES, n)
    x = rng.choice([0, 0, far, size], shape) + rng.normal(size=shape) * 10 ** rng.uniform(
        -2, 5, shape
    )
    x = np.where(integers, x.round(), x).clip(lower, upper) + 0.0
    limits = np.full(k, -np.inf), rng.choice([-50.0, -1, 0, 2], k)
    options = random_options(rng, m) | {"max_iterations": 6}
    return Case(
        program, lower, upper, integers, np.zeros(m, bool), *limits, x, program.values(x), options
    )
