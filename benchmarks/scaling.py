"""What more workers would give a long run: python benchmarks/scaling.py [CASE[:SIZE] ...].

The parts of each round are done one at a time, and timed. Then they are dealt out on paper, each to
the worker that is free first, and all else is the driver's. So the table knows nothing of a
network, or of cores that slow each other. The serial run is the same search without rounds,
and the gain is over the faster of the two on one core. It holds all boxes, which for `boxes` takes
many GB.

With --measure, the run is timed on one core and on all.
"""

import argparse
import heapq
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import simulated
import structured
import tabled_models

import pbbjax
from pbbjax.batching import Workers, cores, remote
from pbbjax.batching.machine import forget
from pbbjax.graph import switches

WORKERS = (2, 4, 8, 16, 32, 64)
# By what bounds them. Each gives a problem and its rtol for a size.
CASES: dict[str, Callable[[float], tuple[pbbjax.Problem, float]]] = {
    "boxes": lambda size: (pbbjax.problems.get("fonseca", n=6), size),
    "forests": lambda size: (tabled_models.forests(6, 1000), size),
    "forms": lambda size: (simulated.KINDS["tanh"](128), size),
    "programs": lambda size: (structured.knapsack(int(size)), 1e-3),
    "front": lambda size: (pbbjax.problems.get("car_side_impact"), size),
}
INTERVALS_ALONE = pbbjax.Auto(off=["aggregation", "linear_programs", "taylor_models"])
DEFAULT = "boxes:2e-4", "forests:2e-3", "forms:5e-6", "programs:270"


def timed(case: str, **options: Any) -> float:
    """The seconds of a run, with recording and without compilation."""
    name, size = case.split(":")
    problem, rtol = CASES[name](float(size))
    forget()
    method = INTERVALS_ALONE if name == "boxes" else "auto"
    result = pbbjax.run(problem, rtol=rtol, method=method, progress=False, **options)
    assert result.success, result.message
    return result.stats.seconds - result.stats.compile_seconds


def longest_path(parts: list[float], workers: int) -> float:
    free = [0.0] * workers
    for seconds in parts:
        heapq.heapreplace(free, free[0] + seconds)
    return max(free)


def simulate(case: str) -> None:
    rounds: list[list[float]] = []
    sent, share, applied = [], Workers.share, remote.applied

    def one_round(*arguments: Any) -> Any:
        rounds.append([])
        return share(*arguments)

    def one_part(own: Any, call: bytes) -> bytes:
        start = time.perf_counter()
        answer = applied(own, call)
        rounds[-1].append(time.perf_counter() - start)
        sent.append(len(call) + len(answer))
        return answer

    with switches.off("rounds"):
        serial = timed(case, workers=1, max_boxes=10**9)  # it has to hold them all
    with (
        mock.patch.object(Workers, "share", one_round),
        mock.patch.object(remote, "applied", one_part),
    ):
        total = timed(case, workers=1)
    driver = total - sum(map(sum, rounds))
    print(
        f"{case}: serial {serial:.0f} s; {len(sent)} parts in {len(rounds)} rounds take "
        f"{total / serial:.2f} times that; the driver {driver:.1f} s; {sum(sent) / 1e6:.0f} MB sent"
    )
    for count in WORKERS:
        path = driver + sum(longest_path(parts, count) for parts in rounds)
        gain = min(serial, total) / path
        print(
            f"  {count:2} workers: longest path {path:5.1f} s, {gain:4.1f} times as fast, "
            f"the driver's share {driver / path:.0%}",
            flush=True,
        )


def measure(case: str) -> None:
    one, every = (timed(case, workers=count) for count in (1, None))
    print(f"{case}: {one:.1f} s on one core, {one / every:.2f} times as fast on {cores.count()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=DEFAULT)
    parser.add_argument("--measure", action="store_true")
    given = parser.parse_args()
    for case in given.cases:
        (measure if given.measure else simulate)(case)
