"""Models of products of powers, with differences, zeros, signs and other functions among them."""

from collections import Counter
from functools import partial

import numpy as np
from fuzzing.certificates import Case, random_options
from fuzzing.program import Fault, Program, rounding

N, BOXES, POINTS, WITNESSES = 4, 256, 24, 3000
RANGES = ((0.5, 4), (0.5, 4), (1, 9), (1e-2, 1e2), (0, 3), (-1, 5), (-4, -0.5), (1, 1.001))
POWERS = (1, 1, 1, 2, 3, -1, -1, -2, 0.5, 0.6, -0.2, 1.5, "(1 / 3)")
OTHERS = (
    "jnp.log(1 + {a})",
    "jnp.exp(-1 / {a})",
    "jnp.maximum({a}, {b})",
    "jnp.where({a} > 2, 1.5, 0.7)",
    "abs({a} - 2)",
    "jnp.sqrt({a} ** 2)",
    "jnp.sin({a})",
    "({a} / {a})",
    "(0 * {a} + {b})",
    "(-{a} - {b})",
)


def sizing_case(rng: np.random.Generator) -> Case:
    names, lines = [f"x[{j}]" for j in range(N)], ["def model(x, p):"]

    def product() -> str:
        factors = rng.choice(names, rng.integers(1, 4))
        powers = (f" {rng.choice(['*', '*', '/'])} {x} ** {rng.choice(POWERS)}" for x in factors)
        return f"{rng.lognormal():.2g}" + "".join(powers).replace(" ** 1 ", " ")

    def total(minus: float) -> str:
        signs = rng.choice([" + ", " - 0.1 * "], rng.integers(3), p=[1 - minus, minus])
        return product() + "".join(sign + product() for sign in signs)

    for name in "abc":
        other = rng.choice(OTHERS).format(a=rng.choice(names), b=rng.choice(names))
        lines.append(f"    {name} = {other if rng.random() < 0.3 else total(0.4)}")
        names.append(name)
    rows = ", ".join(total(0.25) for _ in range(4))
    program = Program("\n".join([*lines, f"    return jnp.array([{rows}])\n"]), np.zeros(1))
    odd = rng.random(N) < 0.3
    lower, upper = np.array(RANGES, float)[rng.integers(np.where(odd, len(RANGES), 4))].T
    integers = (lower == 1) & (upper == 9)
    shares = rng.uniform(-0.1, 1.1, (WITNESSES, N)).clip(0, 1) ** rng.integers(1, 4, (WITNESSES, N))
    witnesses = _rounded(lower + shares * (upper - lower), integers).clip(lower, upper)
    values = program.values(witnesses)
    usual = np.median(np.nan_to_num(values[:, 2:], posinf=0, neginf=0), axis=0) * 1.0123
    limits = np.array([-np.inf, usual[1]]), np.array([usual[0], np.inf])
    options = random_options(rng, 2) | {"max_iterations": int(rng.choice([2, 6]))}
    return Case(
        program, lower, upper, integers, rng.random(2) < 0.3, *limits, witnesses, values, options
    )


def check_verdicts(case: Case, rng: np.random.Generator) -> Counter:
    """All that is said about random boxes holds at their feasible points."""
    import jax

    from pbbjax.batching import Kernels, Machine
    from pbbjax.bounds import logarithmic
    from pbbjax.bounds.mean_value import Steps
    from pbbjax.interval import record
    from pbbjax.modelling.model import build

    model, kernels, m = build(case.problem()), Kernels(jax.devices()[:1]), len(case.maximize)
    if (found := logarithmic.signomials(model, kernels)) is None:
        return Counter()
    routine = partial(logarithmic.bound, model, Steps(), found)
    machine = Machine(kernels, record(routine, *[(model.n,)] * 2, *[(m,)] * 2))
    some = rng.integers(len(case.witnesses), size=BOXES)
    reach = 10 ** rng.uniform(-2.5, 0, (BOXES, 1)) * rng.random((2, BOXES, model.n))
    ends = case.witnesses[some] + [[[-1]], [[1]]] * reach * (case.upper - case.lower)
    lower, upper = _rounded(ends, case.integers).clip(case.lower, case.upper)
    target = np.nan_to_num(case.costs(case.values[some]), posinf=0, neginf=0).T
    verdict = machine(lower.T, upper.T, target, 0.01 * abs(target) + 1e-9)

    counts = Counter()
    for share in rng.uniform(-0.5, 1.5, (POINTS, BOXES, model.n)).clip(0, 1):
        x = _rounded(lower + share * (upper - lower), case.integers).clip(lower, upper)
        values = case.program.values(x)
        counts["values"] += case.feasible(values).sum()
        counts["tight"] += (_excess(case, verdict, lower, upper, x, values, -1e-3) > 0).sum()
        for k in np.flatnonzero(_excess(case, verdict, lower, upper, x, values) > 0)[:3]:
            one = type(verdict)(*(field[..., k : k + 1] for field in verdict))
            ends = lower[k : k + 1], upper[k : k + 1], x[k : k + 1]
            if all(
                case.feasible(value, error) and _excess(case, one, *ends, value[None], error=error)
                for value, error in case.program.opinions(x[k])
            ):
                raise Fault(f"verdict: {one} on {lower[k]} to {upper[k]} misses {x[k].tolist()}")
    return counts


def _excess(case, verdict, lower, upper, x, values, share=1e-11, error=0.0):
    """Whether the points are feasible and ruled out, if the values were worse by a `share`."""
    with np.errstate(all="ignore"):
        margin = share * abs(values) + rounding(values) + error
        y = (case.costs(values) + margin[:, : len(case.maximize)]).T
        outside = ~((verdict.lower <= x.T) & (verdict.upper >= x.T)).all(axis=0)
        # Contraction relies on the cut's gain from the end at which it is least.
        gain = verdict.slope * (x.T - np.where(verdict.slope > 0, lower.T, upper.T))
        cut = (verdict.weights * y).sum(axis=1) < verdict.levels + (1 - 1e-12) * gain.sum(axis=1)
        wrong = outside | (verdict.corner > y).any(axis=0) | cut.any(axis=0)
        return wrong & case.feasible(values, abs(margin))


def _rounded(x: np.ndarray, integers: np.ndarray) -> np.ndarray:
    return np.where(integers, np.round(x), x)
