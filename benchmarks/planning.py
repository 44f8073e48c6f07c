"""Time and memory on planners' convex models: `python benchmarks/planning.py [storage:35042 ...]`.

The number is about that of the variables. Each case runs in a process of its own. A linear one is
also given to HiGHS as twenty weighted sums, each of which starts from the last one's basis.
"""

import resource
import subprocess
import sys
import time
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

import pbbjax

SIZES = {"storage": (3000, 10_000, 35_042, 100_000)}
SIZES |= dict.fromkeys(("transport", "production", "network"), (10_000, 100_000))
SIZES |= {"dispatch": (10_000, 100_000), "congestion": (10_000,)}
SIZES |= {"bandwidth": (10_000, 100_000), "portfolio": (10_000,)}


class Plan(NamedTuple):
    objectives: Any  # a function, or a matrix
    matrix: Any
    least: Any
    most: Any
    lower: Any = 0.0
    upper: Any = np.inf

    def problem(self) -> pbbjax.Problem:
        costs, matrix = self.objectives, sparse.csr_array(self.matrix)
        return pbbjax.Problem(
            costs if callable(costs) else lambda x: costs @ x,
            np.zeros(matrix.shape[1]) + self.lower,
            self.upper,
            constraints=pbbjax.Constraint(lambda x: matrix @ x, self.least, self.most),
        )


def storage(n: int, roof: float = 150) -> Plan:
    """Panels, a battery and hourly flows, with no bound but the roof's: cost against carbon."""
    days = n // 96
    random, count = np.random.default_rng(days), 24 * days
    hour, clouds = np.arange(count) % 24, random.uniform(0.2, 0.9, days).repeat(24)
    sun, load = np.sin((hour - 6) * np.pi / 12).clip(0) * clouds, random.uniform(5, 15, count)
    one, each = sparse.eye_array(count), np.ones((count, 1))
    later = sparse.eye_array(count, k=1) + sparse.eye_array(count, k=1 - count)
    # The columns are the panels, the battery, and by hour: bought, charged, drawn and stored.
    blocks = [
        [sun.round(12)[:, None], None, one, -one, one, None],
        [None, each, None, None, None, -one],
        [None, each / 2, None, -one, -one, None],
        [None, None, None, 0.95 * one, -one / 0.95, one - later],
    ]
    bought = np.r_[0, 0, np.full(count, 365 / days), np.zeros(3 * count)]
    costs = np.array([0.25 * bought + np.r_[115, 50, np.zeros(4 * count)], 0.4 * bought])
    least, most = np.r_[load, np.zeros(3 * count)], np.repeat([np.inf, np.inf, np.inf, 0], count)
    upper = np.r_[roof, np.full(4 * count + 1, np.inf)]
    return Plan(costs, sparse.block_array(blocks), least, most, 0, upper)


def transport(n: int) -> Plan:
    """From plants to ten times as many towns: freight and making against emissions."""
    random, plants = np.random.default_rng(n), round(np.sqrt(n / 10))
    towns = n // plants
    km = np.linalg.norm(
        random.uniform(0, 900, (plants, 1, 2)) - random.uniform(0, 900, (towns, 2)), axis=2
    )
    green, demand = random.uniform(0, 1, (plants, 1)), random.uniform(5, 50, towns)
    costs = np.array([(0.08 * km + 40 * green).ravel(), (0.03 * km + 50 * (1 - green)).ravel()])
    sent = sparse.kron(sparse.eye_array(plants), np.ones((1, towns)))
    received = sparse.kron(np.ones((1, plants)), sparse.eye_array(towns))
    room = random.uniform(1, 3, plants) * demand.sum() / plants
    least, most = np.r_[np.full(plants, -np.inf), demand], np.r_[room, np.full(towns, np.inf)]
    return Plan(costs, sparse.vstack([sent, received]), least, most)


def production(n: int, weeks: int = 52) -> Plan:
    """Products share ten lines. Stock may be negative, and has no bounds: cost against lateness."""
    random, products = np.random.default_rng(n), max(n // (4 * weeks), 1)
    count, lines = products * weeks, min(products, 10)
    season = 1 + 0.6 * np.sin(np.arange(weeks) * 2 * np.pi / weeks)
    demand = (
        random.uniform(10, 90, (products, 1)) * season * random.uniform(0.7, 1.3, (products, weeks))
    ).ravel()
    one = sparse.eye_array(count)
    change = sparse.kron(
        sparse.eye_array(products), sparse.eye_array(weeks) - sparse.eye_array(weeks, k=-1)
    )
    hours = sparse.csr_array(
        (random.uniform(0.5, 2, products), (np.arange(products) % lines, np.arange(products)))
    )
    load = sparse.kron(hours, sparse.eye_array(weeks))
    # The columns are made, stock, held and late; and then overtime.
    blocks = [
        [one, -change, None, None, None],
        [None, -one, one, -one, None],
        [load, None, None, None, -sparse.eye_array(lines * weeks)],
    ]
    room = (load @ demand).reshape(lines, weeks).mean(axis=1).repeat(weeks)
    parts = [count] * 4 + [lines * weeks]
    making, holding = (
        random.uniform(*ends, products).repeat(weeks) for ends in ((2, 6), (0.1, 0.5))
    )
    cost = np.r_[making, np.zeros(count), holding, np.zeros(count), np.full(lines * weeks, 8)]
    least, most = (
        np.r_[demand, np.zeros(count), -np.inf * room],
        np.r_[demand, np.zeros(count), room],
    )
    lower = np.repeat([0, -np.inf, 0, 0, 0], parts)
    return Plan(
        np.array([cost, np.repeat([0, 0, 0, 1, 0], parts)]),
        sparse.block_array(blocks),
        least,
        most,
        lower,
    )


def _roads(n: int) -> tuple[Any, np.ndarray]:
    """The incidence matrix of a grid's arcs in both directions, and each node's supply."""
    side, random = round(np.sqrt(n / 4)), np.random.default_rng(n)
    step = sparse.eye_array(side - 1, side) - sparse.eye_array(side - 1, side, k=1)
    arcs = sparse.vstack(
        [sparse.kron(sparse.eye_array(side), step), sparse.kron(step, sparse.eye_array(side))]
    ).T
    supply = -1.0 * random.integers(0, 5, side * side)
    depots = random.choice(side * side, max(side * side // 50, 1))
    np.add.at(supply, depots[np.arange(int(-supply.sum())) % len(depots)], 1)
    return sparse.hstack([arcs, -arcs]), supply


def network(n: int) -> Plan:
    """A flow on a grid of roads without capacities: tolls against time."""
    matrix, supply = _roads(n)
    return Plan(
        np.random.default_rng(0).uniform(1, 9, (2, matrix.shape[1])), matrix, supply, supply
    )


def congestion(n: int) -> Plan:
    """The same flow, with a time that grows as the fifth power."""
    plan = network(n)
    tolls, minutes = plan.objectives
    return plan._replace(
        objectives=lambda x: (tolls @ x, minutes @ (x + 0.15 * 30 * (x / 30) ** 5))
    )


def dispatch(n: int, units: int = 12) -> Plan:
    """Hourly output with ramps: quadratic fuel against emissions that rise exponentially."""
    random, hours = np.random.default_rng(n), n // units
    size, dirt = random.uniform(100, 400, units), random.uniform(0.2, 1, units)
    load = size.sum() * (
        0.55 + 0.2 * np.sin(np.arange(hours) * np.pi / 12) + random.normal(0, 0.02, hours)
    )
    step = sparse.eye_array(hours - 1, hours) - sparse.eye_array(hours - 1, hours, k=1)
    matrix = sparse.vstack(
        [
            sparse.kron(sparse.eye_array(hours), np.ones((1, units))),
            sparse.kron(step, sparse.eye_array(units)),
        ]
    )
    ramp, price = np.tile(0.15 * size, hours - 1), 50 - 30 * dirt

    def totals(x: np.ndarray) -> tuple:
        power = x.reshape(hours, units)
        fuel = price * power + 8 / size * power**2
        return fuel.sum(), (dirt * power + 5 * np.exp(2 / size * power)).sum()

    return Plan(
        totals,
        matrix,
        np.r_[load, -ramp],
        np.r_[load, ramp],
        np.tile(0.1 * size, hours),
        np.tile(size, hours),
    )


def bandwidth(n: int) -> Plan:
    """Rates on routes of a few links in a chain: fairness, in logarithms, against throughput."""
    random, links = np.random.default_rng(n), n // 2
    route = np.arange(n).repeat(random.integers(1, 6, n))
    link = (route // 2 + random.integers(0, 12, len(route))) % links
    matrix, worth = (
        sparse.csr_array((np.ones(len(route)), (link, route)), (links, n)),
        random.uniform(1, 3, n),
    )
    return Plan(
        lambda x: (-np.log(x).sum(), -worth @ x),
        matrix,
        -np.inf,
        random.uniform(10, 100, links),
        0.01,
    )


def portfolio(n: int) -> Plan:
    """Holdings whose neighbours move together: variance against return."""
    random = np.random.default_rng(n)
    spread, near = random.uniform(0.1, 0.4, n), [0.2, 0.5, 1, 0.5, 0.2]
    links = sparse.diags_array(near, offsets=range(-2, 3), shape=(n, n))
    covariance = sparse.csr_array(sparse.diags_array(spread) @ links @ sparse.diags_array(spread))
    gain = 0.25 * spread + random.normal(0, 0.02, n)
    return Plan(lambda x: (x @ (covariance @ x), -gain @ x), np.ones((1, n)), n, n, 0, 5)


MODELS = {f.__name__: f for f in (storage, transport, production, network)}
MODELS |= {f.__name__: f for f in (dispatch, congestion, bandwidth, portfolio)}


def weighted_sums(plan: Plan, count: int = 20) -> tuple[np.ndarray, float]:
    """Their values, and the seconds that they take."""
    matrix, solver, start = sparse.csr_array(plan.matrix), highspy.Highs(), time.process_time()
    (rows, n), values = matrix.shape, []
    solver.setOptionValue("output_flag", False)
    solver.addVars(n, np.zeros(n) + plan.lower, np.zeros(n) + plan.upper)
    entries = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    solver.addRows(rows, plan.least, plan.most, matrix.nnz, *entries)
    for weight in np.linspace(1e-4, 1 - 1e-4, count):
        solver.changeColsCost(
            n, np.arange(n, dtype=np.int32), [weight, 1 - weight] @ plan.objectives
        )
        solver.run()
        values.append(plan.objectives @ solver.getSolution().col_value)
    return np.array(values), time.process_time() - start


def measure(case: str) -> None:
    name, size = case.split(":")
    plan, start, peer = MODELS[name](int(size)), time.process_time(), ""
    result = pbbjax.run(plan.problem(), time_limit=600, progress=False)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if not callable(plan.objectives):
        values, theirs = weighted_sums(plan)
        assert all((result.F - result.gap <= value).all(axis=1).any() for value in values)
        peer = f"{theirs:.1f}"
    status = "assumed" if result.assumptions else result.status
    sizes = f"{plan.matrix.shape[1]:,} | {plan.matrix.shape[0]:,}"
    figures = f"{result.stats.boxes} | {seconds:.1f} | {peak / 1024**2:.2f} | {peer}"
    print(f"| {name} | {sizes} | {status} | {figures} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        measure(sys.argv[2])
    else:
        print(
            "| model | variables | rows | status | weighted sums | seconds | GB | HiGHS, seconds |"
        )
        print("|---" * 8 + "|", flush=True)
        for case in sys.argv[1:] or [f"{name}:{n}" for name in SIZES for n in SIZES[name]]:
            subprocess.run([sys.executable, __file__, "--one", case], check=True)
