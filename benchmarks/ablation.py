"""What each bound, heuristic and rule earns: python benchmarks/ablation.py [PROBLEM ...].

Each shipped, structured and special model is solved with everything on, and again without
each mechanism that took part. That run is lost if it is cut off, at a few times the first's time,
or has to assume more.
"""

import argparse
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from functools import partial
from typing import NamedTuple
from unittest import mock

import structured
import tabled_models
from special_models import MODELS

import pbbjax
from pbbjax.batching.machine import forget
from pbbjax.graph import switches
from pbbjax.search.engine import Engine

FLAGS = ("mean_value", "cuts", "contraction", "monotonicity", "branching")  # steps of `intervals`
# What to switch off for a single tree.
ALONE = {
    "extended_alone": ("intervals", "taylor_models", "aggregation"),
    "original_alone": ("linear_programs", "aggregation"),
}
PATIENCE, LEAST_LIMIT = 3, 1.5  # times the seconds with everything on; and seconds
NOTABLE, NOISE = 1.5, 0.1  # a factor; and seconds that are added to both sides of each ratio

Solver = Callable[..., pbbjax.Result]


class Run(NamedTuple):
    result: pbbjax.Result
    seconds: float  # of CPU, with tracing and recording, and without compilation
    active: set[str]

    def __str__(self) -> str:
        result, stats = self.result, self.result.stats
        end = "" if result.success else f", gap {(result.gap / result.tolerance).max():.3g}"
        return f"{stats.boxes} boxes, {stats.iterations} iterations, {self.seconds:.2f} s{end}"


def cpu_limit(end: float) -> AbstractContextManager:
    """In place of `time_limit`, so that other work on the machine loses no case."""
    return mock.patch.object(Engine, "overdue", property(lambda _: time.process_time() > end))


def measure(solve: Solver, limit: float, off: str | None = None) -> Run:
    method = pbbjax.Auto(**{flag: flag != off for flag in FLAGS})
    for _ in range(2):
        forget()
        switches.applied.clear()
        start = time.process_time()
        with switches.off(*ALONE.get(off, [off] if off else [])), cpu_limit(start + limit):
            result = solve(method=method, progress=False, workers=1)
        seconds = time.process_time() - start
        if result.stats.compile_seconds < NOISE:
            break
    active = {name for name, entry in result.stats.methods.items() if entry.calls}
    active |= {name for name, others in ALONE.items() if active & set(others)}
    return Run(result, seconds, active | switches.applied | set(FLAGS * ("intervals" in active)))


def ablate(solvers: dict[str, Solver], limit: float, only: Collection[str] = ()) -> None:
    """Prints each run, and then a table by mechanism."""
    ratios: dict[str, dict[str, float | None]] = defaultdict(dict)
    for case, solve in solvers.items():
        solve(max_iterations=0, progress=False)  # JAX compiles the function's own operations
        full = measure(solve, limit)
        print(f"{case}: {full}; {' '.join(sorted(full.active - set(FLAGS)))}", flush=True)
        if not full.result.success:
            continue
        for name in sorted(full.active & set(only or full.active)):
            less = measure(solve, max(PATIENCE * full.seconds, LEAST_LIMIT), name)
            print(f"  without {name}: {less}", flush=True)
            ratio = (less.seconds + NOISE) / (full.seconds + NOISE)
            assumes_more = len(less.result.assumptions) > len(full.result.assumptions)
            ratios[name][case] = ratio if less.result.success and not assumes_more else None
    print("\n| without | took part in | lost | slower | faster | time of those not lost |")
    print("|---" * 6 + "|")
    for name, cases in sorted(ratios.items()):
        kept = [ratio for ratio in cases.values() if ratio]
        slower, faster = (sum(ratio**way > NOTABLE for ratio in kept) for way in (1, -1))
        mean = f"{statistics.geometric_mean(kept):.2f}" if kept else ""
        print(
            f"| `{name}` | {len(cases)} | {len(cases) - len(kept)} | {slower} | {faster} | {mean} |"
        )


def solver(name: str) -> Solver:
    if ":" in name:
        problem, tolerance = structured.named(name)
        return partial(pbbjax.run, problem, **tolerance)
    if name in tabled_models.MAKERS:
        return partial(pbbjax.run, tabled_models.MAKERS[name]())
    return partial(pbbjax.run, MODELS.get(name) or pbbjax.problems.get(name))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "problems", nargs="*", default=[*pbbjax.problems.names(), *structured.CASES, *MODELS]
    )
    parser.add_argument("--limit", type=float, default=3, help="CPU seconds with everything on")
    parser.add_argument("--only", nargs="+", default=(), metavar="MECHANISM")
    given = parser.parse_args()
    ablate({name: solver(name) for name in given.problems}, given.limit, given.only)
