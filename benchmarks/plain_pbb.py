"""PBB-MOEA/D in plain NumPy, SciPy and multiprocessing, timed beside pbbjax.

    python benchmarks/plain_pbb.py [--iterations K] [--processes P] [kinked fonseca zdt2]

This is Algorithm 4 of Wu and Yang, built as they describe their own program: a pool of processes
that each take one box at a time. It rounds to nearest and trusts SLSQP, so it proves nothing.
So that both sides do like work, it shares two savings that pbbjax adds to the paper: earlier upper
bounds are kept, and the two known points beside a box's lower bound join its first population.
Neither side's time includes starting up: the pool is running, and pbbjax has compiled.
"""

import argparse
import multiprocessing
import os
import statistics
import sys
import time
from collections.abc import Callable
from multiprocessing.pool import Pool
from typing import NamedTuple

import moocore
import numpy as np
from scipy.optimize import minimize

POPULATION, GENERATIONS, NEIGHBOURS, REPLACEMENTS = 10, 20, 4, 2
NEIGHBOUR_RATE, DIFFERENTIAL_WEIGHT, MUTATION_INDEX = 0.9, 0.5, 20
WEIGHTS = np.linspace([0, 1], [1, 0], POPULATION).clip(1e-6)
NEAREST = np.argsort(abs(WEIGHTS[:, :1] - WEIGHTS[:, 0]), axis=1, kind="stable")[:, :NEIGHBOURS]
TARGET = 30


class Instance(NamedTuple):
    objectives: Callable[[np.ndarray], np.ndarray]
    slopes: Callable[[np.ndarray, np.ndarray], np.ndarray]  # (2, n) bounds on |df/dx| in a box
    lower: np.ndarray
    upper: np.ndarray
    iterations: int


def kinked(x: np.ndarray) -> np.ndarray:
    return np.array([x[0], min(abs(x[0] - 1), 1.5 - x[0]) + x[1] + 1])


def kinked_slopes(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return np.array([[1.0, 0.0], [1.0, 1.0]])


WELLS = np.array([[1.0], [-1.0]]) / np.sqrt(3)


def fonseca(x: np.ndarray) -> np.ndarray:
    return 1 - np.exp(-((x - WELLS) ** 2).sum(axis=1))


def fonseca_slopes(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The interval extension of 2 (x - c) exp(-|x - c|^2)."""
    farthest = np.maximum(abs(lower - WELLS), abs(upper - WELLS))
    nearest = np.clip(WELLS, lower, upper) - WELLS
    return 2 * farthest * np.exp(-(nearest**2).sum(axis=1, keepdims=True))


def zdt2(x: np.ndarray) -> np.ndarray:
    g = 1 + x[1:].sum()  # the factor 9 / (n - 1) is 1
    return np.array([x[0], g - x[0] ** 2 / g])


def zdt2_slopes(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The second objective's slopes are -2 x[0] / g, and then 1 + (x[0] / g)^2."""
    ratio = upper[0] / (1 + lower[1:].sum())
    return np.array([[1] + [0] * 9, [2 * ratio] + [1 + ratio**2] * 9])


INSTANCES = {
    "kinked": Instance(kinked, kinked_slopes, np.zeros(2), np.full(2, 2.0), 12),
    "fonseca": Instance(fonseca, fonseca_slopes, np.full(3, -2.0), np.full(3, 2.0), 15),
    "zdt2": Instance(zdt2, zdt2_slopes, np.zeros(10), np.ones(10), 20),
}


def lipschitz_bound(name: str, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Equation (3.3)."""
    instance, width = INSTANCES[name], upper - lower
    slopes = instance.slopes(lower, upper)
    drop = np.minimum(slopes.sum(axis=1) * width.max(), slopes.max(axis=1) * width.sum())
    return instance.objectives((lower + upper) / 2) - drop / 2


def mini_moead(
    name: str, lower: np.ndarray, upper: np.ndarray, known: np.ndarray, seed: tuple
) -> np.ndarray:
    """The last population of MOEA/D-DE in one box. A row is two values, then their point."""
    objectives, rng, n = INSTANCES[name].objectives, np.random.default_rng(seed), len(lower)
    x = rng.uniform(lower, upper, (POPULATION, n))
    x[: len(known)] = np.clip(known, lower, upper)
    values = np.array([objectives(point) for point in x])
    ideal = values.min(axis=0)
    for _ in range(GENERATIONS):
        u, power = rng.random((POPULATION, n)), 1 / (MUTATION_INDEX + 1)
        mutation = np.where(u < 0.5, (2 * u) ** power - 1, 1 - (2 - 2 * u) ** power)
        mutation *= (upper - lower) * (rng.random((POPULATION, n)) < 1 / n)
        for i, local in enumerate(rng.random(POPULATION) < NEIGHBOUR_RATE):
            mates = rng.permutation(NEAREST[i] if local else POPULATION)
            child = x[i] + DIFFERENTIAL_WEIGHT * (x[mates[0]] - x[mates[1]]) + mutation[i]
            child = np.minimum(np.maximum(child, lower), upper)
            value = objectives(child)
            ideal, weights = np.minimum(ideal, value), WEIGHTS[mates]
            held = (weights * (values[mates] - ideal)).max(axis=1)
            beaten = mates[(weights * (value - ideal)).max(axis=1) < held][:REPLACEMENTS]
            x[beaten], values[beaten] = child, value
    return np.c_[values, x]


def improved_bounds(
    name: str, lower: np.ndarray, upper: np.ndarray, bound: np.ndarray, ideal: np.ndarray
) -> np.ndarray:
    """Algorithm 2: the box's lower bound set, with SLSQP for P(z*, B)."""
    objectives = INSTANCES[name].objectives
    if (ideal <= bound).any():
        return bound[None]
    found = minimize(
        lambda x: objectives(x).sum(),
        (lower + upper) / 2,
        method="SLSQP",
        bounds=np.c_[lower, upper],
        constraints={"type": "ineq", "fun": lambda x: ideal - objectives(x)},
    )
    # SLSQP meets its constraints only to 1e-6, and a miss here could discard Pareto points.
    if (objectives(found.x) <= ideal + 1e-6).all():
        return bound[None]
    return np.where(np.eye(2, dtype=bool), ideal, bound)


def solve(name: str, iterations: int, pool: Pool) -> tuple[np.ndarray, np.ndarray, int]:
    """Algorithm 4. Returns the upper bounds, the lower bounds and the count of boxes bounded."""
    instance = INSTANCES[name]
    lower, upper, elite = instance.lower[None], instance.upper[None], np.array([True])
    front, bounded = np.empty((0, 2 + lower.size)), 0

    def each_box(task: Callable, which: np.ndarray, *more: object) -> list:
        jobs = zip([name] * len(which), lower[which], upper[which], *more, strict=True)
        return pool.starmap(task, jobs, chunksize=1)

    for k in range(1, iterations + 1):
        j = np.argmax(upper[0] - lower[0])  # all boxes have the same shape
        lower, upper, elite = (np.repeat(a, 2, axis=0) for a in (lower, upper, elite))
        lower[1::2, j] = upper[::2, j] = (lower[::2, j] + upper[::2, j]) / 2
        bounded += len(lower)
        # This bound costs less than sending a box to another process would.
        bounds = np.array([lipschitz_bound(name, *box) for box in zip(lower, upper, strict=True)])

        repair = k == 3 * lower.shape[1] or not elite.any()
        elite |= repair
        worst = repair | moocore.is_nondominated(-bounds, keep_weakly=True)
        tried = np.flatnonzero(elite | worst)
        sides = np.searchsorted(front[:, 0], bounds[tried, 0])
        known = [front[max(side - 1, 0) : side + 1, 2:] for side in sides]
        found = np.array(each_box(mini_moead, tried, known, [(k, i) for i in tried]))
        values = found[..., :2]
        best = moocore.is_nondominated(values.reshape(-1, 2), keep_weakly=True)
        front = np.unique(np.r_[front, np.concatenate(found)[best]], axis=0)
        front = front[moocore.is_nondominated(front[:, :2])]
        elite[tried] &= best.reshape(len(tried), -1).any(axis=1)

        sets, raised = list(bounds[:, None]), np.flatnonzero(worst)
        better = each_box(improved_bounds, raised, bounds[raised], values[worst[tried]].min(axis=1))
        for i, bound_set in zip(raised, better, strict=True):
            sets[i] = bound_set

        kept = np.array([not dominated(bound_set, front[:, :2]).all() for bound_set in sets])
        lower, upper, elite = lower[kept], upper[kept], elite[kept]
    return front[:, :2], np.concatenate([sets[i] for i in np.flatnonzero(kept)]), bounded


def dominated(points: np.ndarray, front: np.ndarray) -> np.ndarray:
    """Which `points` a row of `front` dominates. `front` is nondominated and sorted."""
    last = np.searchsorted(front[:, 0], points[:, 0], side="right") - 1
    return (last >= 0) & (front[last, 1] <= points[:, 1]) & (front[last] != points).any(axis=1)


def check(front: np.ndarray, bounds: np.ndarray, exact: np.ndarray) -> tuple[float, bool]:
    """The front's additive epsilon, and whether it and `bounds` enclose the exact front."""
    beats_exact = dominated(exact - 1e-9, np.unique(front, axis=0)).any()
    enclosed = moocore.epsilon_additive(bounds, exact) <= 1e-9 and not beats_exact
    return float(moocore.epsilon_additive(front, exact)), bool(enclosed)


def compare(name: str, iterations: int, pool: Pool) -> tuple[float, bool]:
    """Prints both sides. Returns the ratio of their times, and whether both passed the check."""
    import pbbjax  # here, so that the pool's processes do not load JAX

    problem, times = pbbjax.problems.get(name), []
    if name == "zdt2":  # spelled as on the plain side: g (1 - (x / g)^2) has looser slopes
        problem = problem.replace(
            objectives=lambda x: (x[0], (g := 1 + x[1:].sum()) - x[0] ** 2 / g)
        )
    for _ in range(4):
        start = time.perf_counter()
        result = pbbjax.run(problem, method="pbb-moead", max_iterations=iterations, progress=False)
        times.append(time.perf_counter() - start)
    iterations = result.stats.iterations  # fewer, if the paper's stopping rule was met
    start = time.perf_counter()
    plain = solve(name, iterations, pool)
    slow, quick = time.perf_counter() - start, statistics.median(times[1:])

    exact, right = pbbjax.problems.front(name, 2000), True
    ours = result.F, result.front_bounds, result.stats.boxes
    for side, seconds, (front, bounds, boxes) in (("plain", slow, plain), ("pbbjax", quick, ours)):
        error, enclosed = check(front, bounds, exact)
        right &= enclosed
        print(
            f"{name:8} {side:7} {iterations:10} {boxes:8,} {len(front):7,} {error:8.2g} "
            f"{'yes' if enclosed else 'NO':>8} {seconds:8.3f} {slow / seconds:6.1f}",
            flush=True,
        )
    return slow / quick, right


def main() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=f"default: {' '.join(INSTANCES)}")
    parser.add_argument("--iterations", type=int, help="default: each instance's own")
    parser.add_argument("--processes", type=int, default=cores)
    given = parser.parse_args()
    if set(given.names) - set(INSTANCES) or (given.iterations is not None and given.iterations < 1):
        parser.error(f"choose from {', '.join(INSTANCES)}, and at least one iteration")

    # The pool fills the cores, so threads within its processes would only slow it down.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool(given.processes) as pool:
        del os.environ["OPENBLAS_NUM_THREADS"]
        solve("kinked", 3, pool)
        print("instance side    iterations    boxes  points  epsilon enclosed  seconds  ratio")
        outcomes = [
            compare(name, given.iterations or INSTANCES[name].iterations, pool)
            for name in given.names or INSTANCES
        ]
    ratio = statistics.geometric_mean(ratio for ratio, _ in outcomes)
    print(f"pbbjax is {ratio:.1f} times as fast, as a geometric mean. The target is {TARGET}.")
    return 0 if all(right for _, right in outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
