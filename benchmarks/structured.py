"""Linear, convex, bilinear and integer models on made-up data, and how their cost grows.

python benchmarks/structured.py [portfolio:200 ...] runs each size in a process of its own.
"""

import resource
import subprocess
import sys

import jax.numpy as jnp
import numpy as np

import pbbjax
from pbbjax import Constraint, Problem

SIZES = {"portfolio": (25, 100, 200), "dispatch": (72, 168), "knapsack": (25, 75)}


def _assets(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Expected returns, and a covariance from four factors."""
    random = np.random.default_rng(n)
    exposure = random.normal([0.12, 0, 0, 0], 0.05, (n, 4))
    covariance = exposure @ exposure.T + np.diag(random.uniform(0.005, 0.05, n))
    return 0.02 + 0.4 * exposure[:, 0] + random.normal(0, 0.02, n), covariance


def portfolio(n: int) -> Problem:
    gain, covariance = _assets(n)
    whole = Constraint(jnp.sum, 1, 1)
    return Problem(
        lambda w: (jnp.sqrt(w @ covariance @ w), -gain @ w), [0] * n, 1, constraints=whole
    )


def few_holdings(n: int) -> Problem:
    base = portfolio(n)
    limits = [
        Constraint(lambda x: x[:n].sum(), 1, 1),
        Constraint(lambda x: x[n:].sum(), upper=3),
        Constraint(lambda x: x[n:] - x[:n], lower=0),
    ]
    return Problem(
        lambda x: base.objectives(x[:n]),
        [0] * 2 * n,
        1,
        constraints=limits,
        integers=range(n, 2 * n),
    )


def sparse_fit(n: int) -> Problem:
    random = np.random.default_rng(n)
    features = random.normal(size=(4 * n, n)) + random.normal(size=(4 * n, 1))
    observed = features[:, ::3].sum(axis=1) + random.normal(size=4 * n)
    return Problem(lambda x: (((features @ x - observed) ** 2).sum(), abs(x).sum()), [-4] * n, 4)


def transport(n: int) -> Problem:
    """Each of n depots ships its stock to n towns: cost against time."""
    random = np.random.default_rng(n)
    rates, stock = random.uniform(1, 20, (2, n * n)), random.integers(50, 150, n)
    limits = [
        Constraint(lambda x: x.reshape(n, n).sum(axis=1), upper=stock + 20),
        Constraint(lambda x: x.reshape(n, n).sum(axis=0), stock[::-1], stock[::-1]),
    ]
    return Problem(lambda x: rates @ x, [0] * n * n, 200, constraints=limits)


def dispatch(hours: int) -> Problem:
    """Three plants follow a daily load, within ramp limits: fuel against carbon."""
    load = 330 + 90 * np.sin(np.arange(hours) * np.pi / 12)

    def totals(x: jnp.ndarray) -> tuple:
        output = x.reshape(hours, 3)
        fuel = output * np.array([15, 24, 40]) + output**2 * np.array([0.02, 0.05, 0.03])
        return fuel.sum(), (output * np.array([1, 0.5, 0.2]) + 5e-4 * output**2).sum()

    limits = [
        Constraint(lambda x: x.reshape(hours, 3).sum(axis=1), load, load),
        Constraint(lambda x: x[3:] - x[:-3], -40, 40),
    ]
    return Problem(totals, [30] * 3 * hours, [260, 200, 160] * hours, constraints=limits)


def blend(n: int) -> Problem:
    """Shares of n ingredients that interact in pairs: quality against price."""
    random = np.random.default_rng(n)
    synergy, price = random.normal(3, 12, (n, n)), random.uniform(2, 10, n)
    whole = Constraint(jnp.sum, 1, 1)
    return Problem(
        lambda x: (-x @ synergy @ x - 3 * price @ x, price @ x), [0] * n, 1, constraints=whole
    )


def knapsack(n: int) -> Problem:
    size, *worth = np.random.default_rng(n).integers(10, 100, (3, n))
    room = Constraint(lambda x: size @ x, upper=size.sum() // 2)
    return Problem(lambda x: -np.array(worth) @ x, [0] * n, 1, constraints=room, integers=range(n))


def assignment(n: int) -> Problem:
    costs = np.random.default_rng(n).integers(1, 50, (2, n * n))
    once = Constraint(lambda x: (x.reshape(n, n).sum(axis=0), x.reshape(n, n).sum(axis=1)), 1, 1)
    return Problem(lambda x: costs @ x, [0] * n * n, 1, constraints=once, integers=range(n * n))


def packing(n: int) -> Problem:
    """Projects, of which at most one of each small group can be done: two kinds of worth."""
    random = np.random.default_rng(n)
    groups = np.array([random.permutation(n) < random.integers(2, 5) for _ in range(3 * n)])
    worth, alone = random.integers(1, 100, (2, n)), Constraint(lambda x: groups @ x, upper=1)
    return Problem(lambda x: -worth @ x, [0] * n, 1, constraints=alone, integers=range(n))


def depots(n: int) -> Problem:
    """Which of n depots to open, and the share of each of 3 n towns that they serve."""
    random = np.random.default_rng(n)
    places, need = random.uniform(0, 100, (4 * n, 2)), random.integers(5, 40, 3 * n)
    hauled = np.linalg.norm(places[:n, None] - places[n:], axis=2) * need
    room, rent = need.sum() * random.uniform(0.3, 0.6, n), random.uniform(2e3, 6e3, n)
    limits = [
        Constraint(lambda x: x[n:].reshape(n, -1).sum(axis=0), 1, 1),
        Constraint(lambda x: x[n:].reshape(n, -1) @ need - room * x[:n], upper=0),
    ]
    costs = np.r_[rent, hauled.ravel()], np.r_[0 * rent, (hauled * (6e3 / rent)[:, None]).ravel()]
    size = n + hauled.size
    return Problem(
        lambda x: np.array(costs) @ x, [0] * size, 1, constraints=limits, integers=range(n)
    )


def plants(n: int) -> Problem:
    """Which of n plants to build, each with falling yields, to meet a demand at least cost."""
    fixed, price, size = np.random.default_rng(n).uniform([[4], [1], [2]], [[12], [3], [6]], (3, n))
    limits = [
        Constraint(lambda x: size @ jnp.log(1 + x[n:]), lower=0.6 * size.sum()),
        Constraint(lambda x: x[n:] - 30 * x[:n], upper=0),
    ]
    return Problem(
        lambda x: fixed @ x[:n] + price @ x[n:],
        [0] * 2 * n,
        [1] * n + [np.inf] * n,
        constraints=limits,
        integers=range(n),
    )


def steering(n: int) -> Problem:
    """A cart's thrust and place over n steps, without bounds: the least effort to follow a path."""
    path = 100 * np.sin(np.arange(n) / 3)
    motion = Constraint(lambda x: jnp.diff(x[:n], 2) - x[n:], 0, 0)
    return Problem(
        lambda x: ((x[:n] - path) ** 2).sum() + 5 * x[n:] @ x[n:],
        [-np.inf] * (2 * n - 2),
        np.inf,
        constraints=motion,
    )


MODELS = {f.__name__: f for f in (portfolio, few_holdings, sparse_fit, transport, dispatch)}
MODELS |= {f.__name__: f for f in (blend, knapsack, assignment)}
MODELS |= {f.__name__: f for f in (packing, depots, plants, steering)}
CASES = ["portfolio:10", "portfolio:50", "few_holdings:10", "sparse_fit:20", "transport:5"]
CASES += ["dispatch:24", "blend:8", "knapsack:50", "assignment:7"]


def named(case: str) -> tuple[Problem, dict]:
    """A problem and its tolerance: every point of a pure integer front, and else 1%.

    With one objective it is 0.01.
    """
    name, size = case.split(":")
    problem = MODELS[name](int(size))
    if name in ("plants", "steering"):
        return problem, {"atol": 0.01}
    return problem, {"atol": 0.5} if len(problem.integers) == len(problem.lower) else {}


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        problem, tolerance = named(sys.argv[2])
        result = pbbjax.run(problem, time_limit=120, progress=False, **tolerance)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024**2
        figures = f"{result.stats.boxes:,} | {result.stats.seconds:.1f} | {peak:.2f}"
        status = "assumed" if result.assumptions else result.status
        print(f"| {sys.argv[2]} | {len(problem.lower)} | {status} | {figures} |")
    else:
        print("| case | variables | status | nodes and boxes | seconds | GB |\n" + "|---" * 6 + "|")
        for case in sys.argv[1:] or [f"{name}:{n}" for name in SIZES for n in SIZES[name]]:
            sys.stdout.flush()
            subprocess.run([sys.executable, __file__, "--here", case], check=True)
