"""Models of yes-or-no decisions that exclude or need each other, and of amounts that they allow."""

import itertools

import numpy as np
from fuzzing.certificates import Case, random_options
from fuzzing.program import Program

BINARIES, AMOUNTS, ROWS = 8, 2, 9


def logical_case(rng: np.random.Generator) -> Case:
    n, m = BINARIES + AMOUNTS, int(rng.integers(1, 3))
    lower = np.r_[np.zeros(BINARIES), rng.integers(-2, 1, AMOUNTS)]
    upper = lower + np.r_[np.ones(BINARIES), np.full(AMOUNTS, 3)]
    planted = rng.integers(lower, upper + 1) * (rng.random(n) < 0.6)
    rows = np.array([_row(rng) for _ in range(ROWS)]) * rng.choice([1, 0.1, 7.3], (ROWS, 1))
    costs = rng.normal(-0.7, 1, (m, n)).round(2)
    product = rng.choice(["", "", f" + y[0] * y[{n - 1}] - y[2] * y[3]", f" + y[{n - 1}] ** 2"])
    values = f"np.array({np.r_[costs, rows].tolist()}) @ y"
    program = Program(
        f"def model(y, p):\n    r = {values}\n"
        f"    return jnp.array([r[0]{product}, *r[1:-1], r[-1]{product}])\n",
        np.zeros(1),
    )
    reached, step = program.values([planted])[0, m:], abs(rows).max(axis=1)
    most = reached + step * rng.choice([0, 0, 1e-9, 0.5, 0.999999, 1], ROWS)
    least = np.where(rng.random(ROWS) < 0.1, reached, -np.inf)
    witnesses = np.array(list(itertools.product(*map(np.arange, lower, upper + 1))))
    ends = lower, upper, np.ones(n, bool), np.zeros(m, bool), least, most
    return Case(program, *ends, witnesses, program.values(witnesses), random_options(rng, m))


def _row(rng: np.random.Generator) -> np.ndarray:
    row, some = np.zeros(BINARIES + AMOUNTS), rng.permutation(BINARIES)
    match rng.integers(4):
        case 0:  # two exclude each other, or one needs the other
            row[some[:2]] = 1, rng.choice([1, 1, -1])
        case 1:
            row[some[:4]] = rng.integers(2, 7, 4) * rng.choice([1, 1, -1], 4)
        case 2:  # a capacity
            row[some[:4]] = -rng.integers(3, 9), *rng.integers(1, 4, 3)
        case 3:  # a big M
            row[some[0]], row[BINARIES:] = rng.choice([-20, 20]), rng.choice([-1, 1], AMOUNTS)
    return row
