"""Models whose groups of variables act through one number, with witnesses near their fronts."""

import numpy as np
from fuzzing.certificates import Case, random_options
from fuzzing.program import Program

TERMS = (
    "({y}) ** 2",
    "abs({y})",
    "{y}",
    "({y}) ** 2 - 0.3 * jnp.cos({w} * ({y}))",
    "1 - jnp.exp(-{w} * 1e3 * ({y}) ** 2)",  # a narrow well
    "abs({y}) / (jnp.floor({y}) + 0.4) ** 2",
    "jnp.where({y} > 0, 0.5 + ({y}), -({y}))",
    "jnp.sqrt({y} + 1.5)",  # which may be undefined
)
SHIFTS = ("{c}", "{c}", "{c} * x[0]", "2 * jnp.sin(3 * x[0] + {c})", "0.5 * x[{before}] ** 2")
OBJECTIVES = (
    ("x[0] + a", "1 - x[0] ** 2 + b"),
    ("(4 + a) * x[0]", "(4 + a) * (1 - (4 + a) * x[0] / (4 + a)) - b"),
    ("x[0] + jnp.sin(a)", "jnp.cos(3 * x[0]) + (b - 1) ** 2"),
    ("jnp.where(a > 1, x[0], 1 + x[0] * b)", "abs(b - x[0]) - x[0]"),
)
LIMITS = ("x[0] - 2", "(a - 0.5) * (a - 2)", "jnp.sin(9 * x[0]) - 0.3 * b", "1 - a - b - x[0]")
FACTORS = ("{d}", "{d}", "{d} * (2 - x[0])", "jnp.sin({d})", "jnp.sqrt(abs({d}))", "0.1 * x[0]")
STEPS = (
    "jnp.where(x[0] > {edge}, {total}, 0.0)",
    "jnp.where(x[0] <= {edge}, x[0], x[0] + {total})",
    "lax.cond(x[0] >= {edge}, lambda: {total}, lambda: 0.0 * x[0])",
    "jnp.where(x[0] > {edge}, jnp.tanh({total}), 0.0)",
)
STEPPED = (
    "x[0] + a, (x[0] - 0.5) ** 2, x[0] - 2",
    "x[0], 1 - x[0] ** 2, 0.5 + a",
    "x[0] - a, 1 - x[0], a - 3",
)
GRID, SWEEPS, ALONG = 81, 2, 9


def aggregate_case(rng: np.random.Generator) -> Case:
    sizes = rng.integers(3, 5, 2)
    n, lines = 1 + sizes.sum(), ["def model(x, p):"]
    for name, group in zip("ab", np.split(np.arange(1, n), sizes[:1]), strict=True):
        terms = [f"{rng.normal():.2f} * x[0]"] * rng.integers(2)
        for j in group:
            shift = rng.choice(SHIFTS).format(
                c=round(rng.normal(0, 0.4), 2), before=(j - 1) * (j > group[0])
            )
            term = rng.choice(TERMS).format(y=f"x[{j}] - {shift}", w=rng.integers(5, 40))
            terms.append(f"{rng.choice([1, 1, 1, 0.1, -0.5])} * ({term})")
        lines.append(f"    {name} = {' + '.join(rng.permutation(terms))}")
    rows = [*OBJECTIVES[rng.integers(len(OBJECTIVES))], rng.choice(LIMITS)]
    program, sums = (
        Program("\n".join([*lines, f"    return jnp.array([{', '.join(some)}])\n"]), np.zeros(1))
        for some in (rows, "ab")
    )
    lower, upper = np.r_[0, -np.ones(n - 1)], np.ones(n)
    witnesses = np.vstack([_between_extremes(sums, first, sizes[0], n) for first in rng.random(3)])
    no = np.zeros(n, bool)
    limits, values = (np.array([-np.inf]), np.zeros(1)), program.values(witnesses)
    options = random_options(rng, 2) | {"max_iterations": int(rng.choice([2, 5, 12]))}
    return Case(program, lower, upper, no, no[:2], *limits, witnesses, values, options)


def stepped_case(rng: np.random.Generator) -> Case:
    """A step in x[0] around a sum of eight or more terms, which may vanish at its edge."""
    n, edge = rng.integers(9, 12), rng.choice([0.3, 0.9, 0.99, 0.999])
    terms = f"jnp.cos({rng.integers(3, 9)} * x[1:] + {rng.normal():.2f})"
    factor = rng.choice(FACTORS).format(d=f"(x[0] - {edge})")
    total = f"{rng.choice([1, 1, 0.1]) / (1 - edge):.3g} * jnp.sum({factor} * {terms})"
    step = rng.choice(STEPS).format(total=total, edge=edge)
    rows = STEPPED[rng.integers(len(STEPPED))]
    program, sums = (
        Program(f"def model(x, p):\n    a = {a}\n    return jnp.array([{row}])\n", np.zeros(1))
        for a, row in ((step, rows), (f"jnp.sum({terms})", "a, a"))
    )
    lower, upper, no = np.r_[0, -np.ones(n - 1)], np.ones(n), np.zeros(n, bool)
    ways = _between_extremes(sums, 0, n, n)[:: ALONG // 2]
    firsts = np.r_[0, edge + (1 - edge) * np.linspace(0, 1, 5), rng.random(2)]
    witnesses = np.vstack([np.c_[[first] * len(ways), ways[:, 1:]] for first in firsts])
    limits, values = (np.array([-np.inf]), np.zeros(1)), program.values(witnesses)
    options = random_options(rng, 2) | {"max_iterations": int(rng.choice([5, 12, 30]))}
    return Case(program, lower, upper, no, no[:2], *limits, witnesses, values, options)


def _between_extremes(sums: Program, first: float, size: int, n: int) -> np.ndarray:
    """Points on the ways from each sum's least value to its greatest, by searches along axes."""
    ends = np.c_[[first] * 2, np.zeros((2, n - 1))]
    for x, way in zip(ends, (1, -1), strict=True):
        for j in [*range(1, n)] * SWEEPS:
            trials = np.where(np.arange(n) == j, np.linspace(-1, 1, GRID)[:, None], x)
            values = way * sums.values(trials)[:, int(j > size)]
            x[j] = trials[np.nan_to_num(values, nan=np.inf).argmin(), j]
    shares = np.stack(np.meshgrid(*[np.linspace(0, 1, ALONG) ** 2] * 2), -1).reshape(-1, 2)
    return (ends[0] + shares[:, (np.arange(n) > size) * 1] * (ends[1] - ends[0])).clip(-1, 1)
