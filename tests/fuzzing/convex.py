"""Small models of the terms that a large convex one may have. A few are bent the wrong way."""

from dataclasses import replace
from unittest import mock

import numpy as np
from fuzzing.certificates import Case, random_options
from fuzzing.program import Program

from pbbjax.modelling import model

LINEAR = ("{w} * x[{i}]", "({w} * x[{i}] + x[{j}] - {c}) / 3", "{p} * x[{i}]")
KINKED = (
    "abs(x[{i}] + {w} * x[{j}] - {c})",
    "jnp.maximum({c} - x[{i}], {w} * x[{j}])",
    "-jnp.minimum(jnp.minimum(x[{i}], {c}), {w} * x[{k}])",
)
CURVED = (
    "x[{i}] ** 2",
    "(x[{i}] - {w} * x[{j}] - {c}) ** 2",
    "{p} * x[{i}] * x[{i}] + x[{i}] * (x[{j}] + {c}) + 2 * x[{j}] ** 2",
    "(x[{i}] - x[{j}]) * (x[{i}] - x[{j}] + {c})",
    "jnp.maximum(x[{i}] - {c}, 0) ** 2",
    "jnp.exp({w} * x[{i}])",
    "jnp.exp(abs(x[{i}]) / 2)",
    "jnp.logaddexp({w} * x[{i}], x[{j}] - {c})",
    "jnp.logaddexp({c}, abs(x[{i}]))",
    "jnp.log(1 + jnp.exp({w} * x[{i}] - x[{j}]))",
    "jnp.log1p(jnp.exp({c} - x[{i}]))",
    "-jnp.log(x[{i}] + {p} * x[{j}])",
    "-jnp.log1p(x[{i}])",
    "-jnp.sqrt(x[{i}])",
    "x[{i}] ** 1.5",
    "x[{i}] ** 3",
    "(x[{i}] - {c}) ** 4",
    "{p} / (x[{i}] + 0.5)",
    "1 / (x[{i}] + 1) ** 2",
    "{p} * x[{i}] * jnp.log(x[{i}])",
)
WITNESSES = 2000


def as_large():
    """Any model is then solved as a large one is."""
    return mock.patch.object(model, "_DENSE", (0, 0))


def convex_case(rng: np.random.Generator) -> Case:
    n, m, k = int(rng.integers(3, 6)), int(rng.integers(1, 4)), int(rng.integers(4))
    kinds = (LINEAR, LINEAR + KINKED, LINEAR + KINKED + CURVED, CURVED)[rng.integers(4)]

    def total(kinds: tuple[str, ...]) -> str:
        terms = []
        for _ in range(rng.integers(1, 5)):
            places, (w, c) = dict(zip("ijk", rng.permutation(n), strict=False)), rng.normal(size=2)
            term = rng.choice(kinds).format(
                **places, w=w.round(1), c=c.round(1), p=rng.integers(2, 30) / 10
            )
            terms.append(f"{-1 if rng.random() < 0.02 else 1} * ({term})")
        return " + ".join(terms)

    is_equal = rng.random(k) < 0.25
    rows = [total(kinds) for _ in range(m)] + [total(LINEAR if e else kinds) for e in is_equal]
    source = f"def model(x, p):\n    return jnp.array([{', '.join(rows)}])\n"
    program = Program(source, np.zeros(1))
    lower = rng.choice([0, 0, 0, 0.1, 0.1, 1, -2, -np.inf], n)
    upper = np.where(rng.random(n) < 0.05, lower.clip(1), rng.choice([2, 3, 50, np.inf], n))
    shape = (WITNESSES, n)
    x = (1 + rng.normal(size=shape) * 10 ** rng.uniform(-1, 2, shape)).clip(lower, upper)
    inner = program.values(rng.uniform(1, 2, (1, n)).clip(lower, upper))[0, m:]
    most = np.nan_to_num(inner) + ~is_equal * rng.choice([-3, 0.1, 1, 1, 10], k)
    options = random_options(rng, m) | {"max_iterations": int(rng.choice([3, 300, 300]))}
    options["time_limit"] = 10  # a front without an end would go on for minutes
    none, limits = np.zeros(n, bool), (np.where(is_equal, most, -np.inf), most)
    return Case(program, lower, upper, none, none[:m], *limits, x, program.values(x), options)


def near(case: Case, X: np.ndarray, rng: np.random.Generator) -> Case:
    """With further witnesses around and between some designs, where a bound is tightest."""
    if len(X) == 0:
        return case
    first, second = X[rng.integers(len(X), size=(2, WITNESSES // 2))]
    steps = rng.normal(size=first.shape) * 10 ** rng.uniform(-7, 0, (len(first), 1))
    x = first + rng.random((len(first), 1)) ** 4 * (second - first) + steps * (steps > -1e-6)
    x = np.r_[X, x, first + steps].clip(case.lower, case.upper)
    values = np.r_[case.values, case.program.values(x)]
    return replace(case, witnesses=np.r_[case.witnesses, x], values=values)
