"""Seconds to a front within 0.1% of each range, beside SCIP and pymoo. Draws gap against time.

With --structured: the linear, convex and integer models of `structured.py`, beside SCIP.
"""

import argparse
import os
import statistics
import time

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import moocore
import numpy as np
import scip_peer
import structured
from cases import NAMES, SHARE, Case
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

import pbbjax
from pbbjax.modelling.model import read


def evolve(case: Case) -> list[tuple[float, float]]:
    """Seconds and error of NSGA-II, 100 x 250, now and then. Its evaluations are compiled."""
    with jax.enable_x64(True):
        model, rows = read(case.problem)
        evaluate = jax.jit(jax.vmap(lambda x: jnp.hstack(rows(x))))
        evaluate(np.tile(model.upper, (100, 1)))

        class Theirs(Problem):
            def _evaluate(self, X: np.ndarray, out: dict) -> None:
                out["F"], out["G"] = np.hsplit(
                    np.array(evaluate(np.resize(X, (100, model.n))))[: len(X)], [2]
                )

        theirs = Theirs(model.n, 2, model.program.rows - 2, xl=model.lower, xu=model.upper)
        seen, start = [], time.perf_counter()

        def note(algorithm: NSGA2) -> None:
            if algorithm.n_gen in (5, 15, 40, 100, 250):
                seen.append((time.perf_counter() - start, algorithm.pop.get("X")))

        minimize(theirs, NSGA2(pop_size=100), ("n_gen", 250), seed=1, callback=note)
    return [(seconds, case.error(X)) for seconds, X in seen]


def by_scip(case: Case, share: float, limit: float) -> tuple[float, float]:
    """Seconds and error; the error is NaN if the limit was reached."""
    start = time.perf_counter()
    X = scip_peer.front(case.problem, share * case.span, case.reference.max(0) + case.span, limit)
    seconds = time.perf_counter() - start
    error = np.nan if X is None else case.error(X)
    assert not error > 1.01 * share, f"SCIP's front is {error:g} from the reference"
    return seconds, error


def beside_scip(cases: dict[str, tuple[pbbjax.Problem, dict]], limit: float) -> None:
    """Each model is new to both. Each solver's front is checked against the other's."""
    pbbjax.run(*structured.named("portfolio:3")[:1])  # compiles and imports
    print("| case | pbbjax, s | nodes and boxes | points | SCIP, s | ratio |\n" + "|---" * 6 + "|")
    ratios = []
    for name, (problem, options) in cases.items():
        ours = pbbjax.run(problem, time_limit=60, **options)
        assert ours.success
        start, unit = time.perf_counter(), ours.tolerance
        X = scip_peer.front(problem, unit, ours.F.max(0) + np.ptp(ours.F, axis=0), limit)
        theirs, over = time.perf_counter() - start, "over " * (X is None)
        if X is not None:
            F = problem.evaluate(X)[0]
            assert moocore.epsilon_additive((ours.F - ours.gap) / unit, ref=F / unit) < 0.01
            assert moocore.epsilon_additive(F / unit, ref=ours.F / unit) < 1.01
        ratios.append(theirs / ours.stats.seconds)
        print(
            f"| {name} | {ours.stats.seconds:.2f} | {ours.stats.boxes:,} | {len(ours.F)} "
            f"| {over}{theirs:.1f} | {over}{ratios[-1]:.1f} |",
            flush=True,
        )
    print(f"\nGeometric mean: {statistics.geometric_mean(ratios):.1f} times SCIP's speed")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--structured", action="store_true")
    parser.add_argument("--limit", type=float, default=20, help="seconds for SCIP")
    parser.add_argument("--plot", default="gap_against_time.png")
    given = parser.parse_args()
    os.environ["PBBJAX_CACHE"] = "off"
    if given.structured:
        cases = {name: structured.named(name) for name in given.names or structured.CASES}
        return beside_scip(cases, given.limit)
    figure, axes = plt.subplots(
        3, 3, figsize=(11, 8), sharex=True, sharey=True, layout="constrained"
    )
    print("| case | first run, s | warm, s | boxes | SCIP, s | ratio | pymoo, s | pymoo's error |")
    print("|---" * 8 + "|")
    ratios, compiling = [], 0.0
    for name, ax in zip(given.names or NAMES, axes.flat, strict=False):
        first = pbbjax.run(pbbjax.problems.get(name), rtol=SHARE).stats
        compiling = compiling or first.compile_seconds  # of the interpreter, which serves all
        case = Case.named(name)
        results = [case.solve(seed=seed) for seed in range(6)]
        assert all(result.success for result in results)
        typical = sorted(results[1:], key=lambda result: result.stats.seconds)[2]
        ours = typical.stats.seconds
        scip = {share: by_scip(case, share, given.limit) for share in (10 * SHARE, SHARE)}
        theirs, evolved = scip[SHARE][0], evolve(case)
        over = "over " * bool(np.isnan(scip[SHARE][1]))
        ratios.append(theirs / ours)
        print(
            f"| {name} | {first.seconds:.2f} | {ours:.3f} | {typical.stats.boxes:,} "
            f"| {over}{theirs:.1f} | {over}{ratios[-1]:.0f} "
            f"| {evolved[-1][0]:.1f} | {evolved[-1][1]:.3f} |",
            flush=True,
        )
        course = np.array([(r.seconds, (r.gap / case.span).max()) for r in typical.history]).T
        ax.plot(*course, "C0.-", label="pbbjax, proved gap")
        ax.plot(course[0] + compiling, course[1], "C0:", label="the same, from an empty cache")
        done = [(seconds, share) for share, (seconds, error) in scip.items() if error >= 0]
        ax.plot(*np.reshape(done, (-1, 2)).T, "C1s-", label="SCIP, proved gap")
        ax.plot(
            [theirs] * bool(over), [SHARE] * bool(over), "C1>", mfc="none", label="SCIP, unfinished"
        )
        ax.plot(*np.array(evolved).T, "C2^-", label="pymoo NSGA-II, measured error")
        ax.set(title=name, xscale="log", yscale="log", ylim=(4e-4, 3))
    print(f"\nGeometric mean: {statistics.geometric_mean(ratios):.0f} times SCIP's speed")
    figure.supxlabel("seconds")
    figure.supylabel("share of the range")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    figure.savefig(given.plot, dpi=85)


if __name__ == "__main__":
    main()
