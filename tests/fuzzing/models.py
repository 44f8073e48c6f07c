"""Linear, convex quadratic and bilinear models, with whole, badly scaled or near-singular data."""

import itertools
import warnings

import numpy as np
from fuzzing.certificates import Case, random_options
from fuzzing.program import Program
from scipy.optimize import minimize

# Variables, objectives, inequalities and equalities. Each shape costs a compilation.
SHAPES = ((4, 1, 3, 0), (4, 1, 1, 1), (4, 2, 2, 0), (10, 1, 3, 0), (10, 1, 1, 1), (10, 2, 2, 0))
CONTINUOUS = 4  # with more variables than this, all are binary and are enumerated
STARTS = 6  # local searches for witnesses


def model_case(rng: np.random.Generator, shape: tuple[int, int, int, int]) -> Case:
    n, m, inequalities, equalities = shape
    integers = rng.random(n) < (1 if n > CONTINUOUS else rng.choice([0, 0, 0.5, 1]))
    data = rng.choice(["whole", "decimal", "scaled", "singular"])
    units = np.where(integers | (data != "scaled"), 1, 10.0 ** rng.integers(-4, 5, n))
    lower = np.zeros(n) if n > CONTINUOUS else rng.integers(-3, 2, n) * units
    upper = lower + (1 if n > CONTINUOUS else rng.integers(1, 5, n) * units)
    program = _program(rng, data, units, m + inequalities + equalities)
    planted = _draw(rng, lower, upper, integers, 1)
    spread = np.ptp(program.values(_draw(rng, lower, upper, integers, 16)), axis=0)
    # The planted point meets the limits with room, exactly, or not at all.
    room = rng.choice([0.3, 0.05, 1e-7, 0, -0.1], inequalities, p=[0.3, 0.3, 0.1, 0.2, 0.1])
    most = program.values(planted)[0, m:] + np.append(room, np.zeros(equalities)) * spread[m:]
    least = np.where(np.arange(len(most)) < inequalities, -np.inf, most)
    maximize = rng.random(m) < 0.25
    if integers.all():
        witnesses = np.array(list(itertools.product(*map(np.arange, lower, upper + 1))))
    else:
        starts = np.vstack([planted, _draw(rng, lower, upper, integers, 100)])
        scale = np.where(spread > 0, spread, 1)
        optima = [
            _descend(program, start, weights, scale, (lower, upper), integers, (least, most))
            for start, weights in zip(
                starts, rng.dirichlet(np.ones(m), STARTS) * np.where(maximize, -1, 1), strict=False
            )
        ]
        # An optimum is feasible only up to rounding, so also step from it towards the plant.
        shares = np.array([0, 1e-9, 1e-6, 1e-3])[:, None, None] * ~integers
        inside = (optima + shares * (planted - optima)).reshape(-1, n)
        witnesses = np.clip(np.vstack([starts, inside]), lower, upper)
    values, options = program.values(witnesses), random_options(rng, m)
    return Case(program, lower, upper, integers, maximize, least, most, witnesses, values, options)


def _program(rng: np.random.Generator, data: str, units: np.ndarray, rows: int) -> Program:
    """Each row is linear, with or without a convex square or some products."""
    n = len(units)
    if data == "whole":
        linear = rng.integers(-9, 10, (rows, n)).astype(float)
    else:
        linear = rng.normal(size=(rows, n)).round(2)
    linear *= rng.random((rows, n)) < rng.choice([0.6, 1])
    if data == "singular":  # nearly parallel or opposite rows, the objectives among them
        sides = rng.choice([-1, 1], (rows, 1))
        linear = sides * linear[0] + 10.0 ** rng.integers(-13, -3) * linear
    sizes = 10.0 ** rng.integers(-6, 7, rows) if data == "scaled" else np.ones(rows)
    kinds = [["linear"], ["linear", "square"], ["linear", "products"]][rng.integers(3)]
    lines = ["def model(x, p):", f"    y = x / np.array({units.tolist()})"]
    if data != "scaled":
        lines[1] = "    y = x"
    for row in range(rows):
        terms = [f"p[{row}] @ y" if rng.random() < 0.3 else f"np.array({linear[row].tolist()}) @ y"]
        kind = rng.choice(kinds)
        if kind == "square":  # of low rank as often as not
            root = rng.integers(-2, 3, (rng.choice([1, min(n, 4)]), n)).astype(float)
            forms = (
                f"jnp.sum((np.array({root.tolist()}) @ y - {rng.integers(-2, 3)}) ** 2)",
                f"0.5 * y @ np.array({(root.T @ root).tolist()}) @ y",
            )
            terms.append(forms[rng.integers(2)])
        if kind == "products":
            pairs = rng.integers(n, size=(rng.integers(1, 5), 2))
            terms += [f"{rng.choice([-3, -1, 1, 2])} * y[{i}] * y[{j}]" for i, j in pairs]
        total = " + ".join(terms)
        lines.append(f"    r{row} = " + (total if sizes[row] == 1 else f"{sizes[row]} * ({total})"))
    lines.append(f"    return jnp.array([{', '.join(f'r{row}' for row in range(rows))}])\n")
    return Program("\n".join(lines), linear)


def _draw(rng, lower, upper, integers, count: int) -> np.ndarray:
    points = rng.uniform(lower, upper, (count, len(lower)))
    return np.where(integers, points.round() + 0.0, points)


def _descend(program, start, weights, scale, bounds, integers, limits) -> np.ndarray:
    """A local optimum of the weighted objectives, with the integers held at their start."""
    (lower, upper), (least, most), m = bounds, limits, len(weights)
    reach = np.where(integers, 0, upper - lower)

    def scaled(step):
        return (program.values([start + step * reach])[0] - np.append(np.zeros(m), most)) / scale

    equal = least == most
    constraints = [{"type": "ineq", "fun": lambda step: -scaled(step)[m:][~equal]}]
    if equal.any():
        constraints.append({"type": "eq", "fun": lambda step: scaled(step)[m:][equal]})
    with warnings.catch_warnings(action="ignore"):  # any point will do as a witness
        found = minimize(
            lambda step: weights @ scaled(step)[:m],
            np.zeros(len(start)),
            method="SLSQP",
            bounds=((np.array(bounds) - start) / (upper - lower)).T,
            constraints=constraints,
            options={"maxiter": 25, "ftol": 1e-12},
        )
    return start + np.nan_to_num(found.x) * reach
