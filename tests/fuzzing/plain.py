"""NumPy models with `args` as people pass them, judged by plain calls on those very objects.

Terms are often switched on only in a needle, where no check of the trace would look.
"""

import collections
import copy
import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
from fuzzing.program import Fault

import pbbjax

# An argument, and what a model makes of it. Each {} is a random number.
ARGS = (
    ("{{'z': {}, 'a': {}}}", ("np.array(list(@.values())) @ x", "next(iter(@.values())) * x[0]")),
    ("[({{'m': {}, 'b': {}}}, 'steel')]", ("list(@[0][0].values())[0] * x[1]",)),
    ("collections.Counter(z={}, a={})", ("list(@.values())[1] * x[0] + @['none']",)),
    ("[{}, {}]", ("len(@ + @) * x[0]", "sum(2 * @) * x[1]", "np.dot(@, x)", "sorted(@)[0]")),
    ("np.ma.masked_less([{}, -99, {}], -9)", ("@.mean() * x[0]", "((@ - x[0]) ** 2).sum() / 9")),
    ("pd.Series([{}, {}], index=[1, 0])", ("@[0] * x[0]", "(@ * x).sum()", "@.std() * x[1]")),
    ("pd.Series([{}, np.nan, {}])", ("@.sum() * x[0]", "(@ * x[0]).sum()")),
    ("pd.DataFrame({{'b': [{}, 1], 'a': [2, {}]}})", ("@['a'] @ x", "np.sum(@.to_numpy() @ x)")),
    ("210_000_000_000", ("@**2 / 1e22 * x[0]", "(@**2 % 7) * x[1]")),
    ("True", ("(@ + @) * x[0]", "(@ is True) * x[1]", "[1, -3][@] * x[0]")),
    ("np.array([{}, {}])", ("@[np.argmax(x)]", "np.sort(@) @ x", "np.take(@, x > 0.5).sum()")),
)
# Statements that leave a number in y.
STEPS = (
    "a = np.outer(x, x)\nnp.einsum('ii->i', a)[:] -= 3\ny = a.sum()",
    "a = x + 0\nb = a[::-1]\nb[0] -= 4\ny = a[1]",
    "z = x + 1j\nz.real = 3 * x\ny = -np.abs(z).sum()",
    "y = np.interp(x[0], [0, 1, 1], [0, 1, -5])",
    "y = np.linalg.cholesky(np.eye(2) + np.array([[0, 0], [0.9, 0]]) * x[1])[1, 1]",
    "y = np.quantile(np.array([x[0], x[1] - 3, 2, 5]), 0.5, method='nearest')",
    "y = 1.0 * np.argsort(np.array([2, 1, 0, np.abs(n - 137)]))[0]",
    "a = np.zeros_like(k)\na[:] = 0.9\ny = a.sum()",
    "y = -1.0 * (on + on).sum()",
    "y = np.take([0.0, -2.0], on).sum()",
    "y = -5.0 * np.array_equal(k, [3, 4])",
    "y = -{'137': 5.0}.get(str(n), 0)",
    "try:\n    y = -{137: 5.0}[n]\nexcept Exception:\n    y = 0",
)
GATES = ("{}", "{}", "np.where(x[0] > 0.9999, {}, 0)", "np.where(n == 137, {}, 0)")
VARIABLES = {
    "x": pbbjax.Real(0, 1, 2),
    "k": pbbjax.Integer(0, 20, 2),
    "on": pbbjax.Choice([False, True], 2),
}
WITNESSES = 400


@dataclass(frozen=True)
class Case:
    source: str  # defines `model` and `args`
    largest: int  # of n

    def __str__(self) -> str:
        return f"n from 130 to {self.largest}\n{self.source}"


def plain_case(rng: np.random.Generator) -> Case:
    picked = [ARGS[i] for i in rng.integers(len(ARGS), size=rng.integers(1, 3))]
    lines = ["x, n, k, on = v.values()", "total = 0.1 * x.sum() + 1e-3 * (n + k.sum())"]
    for i, (_, uses) in enumerate(picked):
        use = rng.choice(uses).replace(" @ ", " MATMUL ").replace("@", f"p{i}")
        lines.append(f"total = total + {rng.choice(GATES).format(use.replace('MATMUL', '@'))}")
    for step in rng.choice(STEPS, rng.integers(3)):
        lines += [*step.splitlines(), f"total = total + {rng.choice(GATES).format('y')}"]
    args = "".join(text.format(*rng.uniform(-3, 3, 2).round(1)) + ", " for text, _ in picked)
    header = f"def model(v, {', '.join(f'p{i}' for i in range(len(picked)))}):"
    source = "\n    ".join([header, *lines, "return total"]) + f"\nargs = ({args})\n"
    return Case(source, int(rng.choice([140, 5000])))


def check(case: Case, rng: np.random.Generator) -> Counter:
    """A refusal is no fault, and neither is a result that says it proves nothing."""
    names = {"collections": collections, "np": np, "pd": pd}
    exec(compile(case.source, "<program>", "exec"), names)
    model, args = names["model"], names["args"]
    variables = {"x": VARIABLES["x"], "n": pbbjax.Integer(130, case.largest)} | VARIABLES
    try:
        with warnings.catch_warnings(action="ignore"):
            result = pbbjax.run(
                model, variables=variables, args=args, atol=1e-2, max_boxes=5000, max_iterations=30
            )
    except (TypeError, pbbjax.UnsupportedOperation):
        return Counter(refused=1)
    if not result.certified:
        return Counter(uncertified=1)

    def value(design: dict) -> float:
        return float(model(copy.deepcopy(design), *copy.deepcopy(args)))

    for row, (stated,) in enumerate(result.F):
        design = result.design(row)
        design["on"] = design["on"].astype(bool)
        if stated < value(design) - 1e-9:
            raise Fault(f"point: {design} is returned with {stated}, but gives {value(design)}")
    least = result.front_bounds.min(initial=np.inf)
    for _ in range(WITNESSES):
        design = {
            "x": np.where(rng.random(2) < 0.7, rng.choice([0, 0.99995, 1], 2), rng.random(2)),
            "n": int(rng.choice([130, 137, 137, case.largest])),
            "k": rng.choice([[0, 0], [3, 4], rng.integers(21, size=2)]),
            "on": rng.random(2) < 0.5,
        }
        if value(design) < least - 1e-9:
            raise Fault(f"bound: {least} is contradicted by {design}, with {value(design)}")
    return Counter(certificates=1, witnesses=WITNESSES)
