"""Models that solve a system whose matrix is a sum over members: trusses, and networks."""

import itertools

import numpy as np
from fuzzing.certificates import Case, random_options
from fuzzing.program import Program

STIFFNESSES = ("x[{j}]", "x[{j}]", "3 * x[{j}] ** 2", "x[{j}] + 0.3", "x[{j}] * x[{k}]", "1.5")
OBJECTIVES = ("b @ u", "u[0]", "-u[-1]", "jnp.max(abs(u))", "u[0] * u[1]")
GRID = 5


def structure_case(rng: np.random.Generator) -> Case:
    size, n = int(rng.integers(2, 5)), 4
    count = size + int(rng.integers(3))
    if rng.random() < 0.5:  # rounding leaves the products of these directions without rank one
        V = rng.normal(size=(count, size)) * (rng.random((count, size)) < 0.7) + np.eye(count, size)
    else:  # conductors, the first of which make a chain from the ground
        ends = np.r_[
            [(i, i - 1) for i in range(size)], [rng.permutation(size + 1)[:2] for _ in "ab"]
        ]
        V = np.subtract(*np.eye(size + 1)[ends[:count].T])[:, :size]
    forms = rng.choice(STIFFNESSES, count)
    k = [form.format(j=j % n, k=rng.integers(n)) for j, form in enumerate(forms)]
    terms = (f"({k}) * jnp.array({np.outer(v, v).tolist()})" for k, v in zip(k, V, strict=True))
    load = f"jnp.array({rng.normal(size=size).round(2).tolist()})" + rng.choice(["", "", " * x[3]"])
    program = Program(
        f"def model(x, p):\n    b = {load}\n    u = jnp.linalg.solve({' + '.join(terms)}, b)\n"
        f"    stress = jnp.array({V[-1].tolist()}) @ u\n"
        f"    return jnp.array([jnp.sum(x), {rng.choice(OBJECTIVES)}, stress])\n",
        np.zeros(1),
    )
    lower, upper = np.full(n, rng.choice([0.02, 0.3])), np.full(n, 3.0)
    grid = itertools.product(np.geomspace(lower[0], upper[0], GRID), repeat=n)
    witnesses = np.r_[list(grid), rng.uniform(lower, upper, (500, n))].clip(lower, upper)
    values, no = program.values(witnesses), np.zeros(n, bool)
    limit = np.array([np.quantile(abs(values[:, 2]), rng.choice([0.5, 1])) + 1e-3])
    options = random_options(rng, 2) | {"max_iterations": int(rng.choice([2, 8]))}
    return Case(program, lower, upper, no, no[:2], -limit, limit, witnesses, values, options)
