"""Whole processes: start-up, growth and memory. Linux only. Names a part to run just it."""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial, reduce

import jax.numpy as jnp
from cases import running
from jax import lax

import pbbjax

OURS = "import pbbjax; assert pbbjax.run(pbbjax.problems.get('kursawe')).success"
PYMOO = """
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem
minimize(get_problem("kursawe"), NSGA2(pop_size=100), ("n_gen", 250), seed=1)
"""


def relaxing(steps: int, x: jnp.ndarray) -> tuple[jnp.ndarray, jnp.ndarray]:
    """Four operations a step: in a Python loop, or in `fori_loop` beyond 2,000 steps."""

    def step(_: int, y: jnp.ndarray) -> jnp.ndarray:
        return y + 0.2 / steps * (x[1] - y * y)

    if steps > 2000:
        return lax.fori_loop(0, steps, step, x[0]), ((x - 1) ** 2).sum()
    return reduce(lambda y, i: step(i, y), range(steps), x[0]), ((x - 1) ** 2).sum()


PLAIN = pbbjax.Auto(lifting=False, evolution=None)
RUNS = {
    **{
        f"{count:,} boxes": lambda count=count: pbbjax.run(
            pbbjax.problems.get("fonseca", n=10), method=PLAIN, max_boxes=int(count / 0.95)
        )
        for count in (100_000, 1_000_000)
    },
    **{
        f"rtol = {rtol:g}": lambda rtol=rtol: pbbjax.run(
            pbbjax.problems.get("fonseca", n=1), rtol=rtol
        )
        for rtol in (1e-4, 1e-5)
    },
    **{
        f"n = {n}": lambda n=n: pbbjax.run(pbbjax.problems.get("zdt2", n=n), max_iterations=1)
        for n in (10, 100, 1000)
    },
    **{
        f"{steps:,} steps": lambda steps=steps: pbbjax.run(
            partial(relaxing, steps), [0, 0], 1, max_iterations=1
        )
        for steps in (2000, 20_000, 60_000)
    },
}


def child(name: str) -> list[float]:
    """Seconds, compile seconds, live boxes, points and peak megabytes of a run in a new process."""
    command = [sys.executable, __file__, "--child", name]
    return [*map(float, subprocess.check_output(command).split())]


def start_up() -> None:
    def whole(script: str, cache: str) -> float:
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-c", script], env=os.environ | {"PBBJAX_CACHE": cache}, check=True
        )
        return time.perf_counter() - start

    rounds = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            rounds.append([whole(script, cache) for script in (PYMOO, OURS, OURS)])
    pymoo, first, repeat = map(statistics.median, zip(*rounds, strict=True))
    print(
        f"pymoo {pymoo:.2f} s; first {first:.2f} s ({first / pymoo:.2f} x); "
        f"repeat {repeat:.2f} s ({repeat / pymoo:.2f} x)"
    )


def growth() -> None:
    for name in RUNS:
        seconds, compiling, boxes, points, peak = child(name)
        print(
            f"{name}: {seconds:.2f} s, compile {compiling:.1f} s, "
            f"{boxes:,.0f} boxes, {points:,.0f} points, {peak:.0f} MB"
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        result = RUNS[sys.argv[2]]()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            running(result),
            result.stats.compile_seconds,
            len(result.boxes.lower),
            len(result.F),
            peak,
        )
    else:
        for part in (start_up, growth):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
