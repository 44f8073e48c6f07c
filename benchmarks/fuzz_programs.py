"""Judge the values, slopes and certificates of random whole programs, for as long as you like.

python benchmarks/fuzz_programs.py --minutes 20
python benchmarks/fuzz_programs.py --kinds needles --seed 1234 --programs 1
python benchmarks/fuzz_programs.py --forms

The second repeats a reported trial. All kinds but ratios, roots, powers, structures, stocks,
lookups, convex, logic and python use only the public API, so PYTHONPATH may point at any release.
The kinds share the time equally, and each counts its seeds up from the first. With --forms,
which needs this release, runs bound all boxes by forms, and forms are also judged by mpmath.
"""

import argparse
import contextlib
import sys
import time
import traceback
from collections import Counter
from pathlib import Path

import jax

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from fuzzing.forcing import forms_alone, nodes_alone
from fuzzing.program import Fault
from fuzzing.trials import KINDS

HEADLINE = ("programs", "values", "slopes", "certificates", "faults")


def with_forms() -> dict:
    """The seed picks the degree."""
    from forms import containment

    def forced(trial):
        def run(seed: int) -> Counter:
            with forms_alone(1 + seed // 7 % 3):
                return trial(seed)

        return run

    def forms(seed: int) -> Counter:
        return Counter(programs=1) + containment.fuzz(seed)

    return {"values": forms, "needles": forced(KINDS["needles"]), "models": forced(KINDS["models"])}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=3)
    parser.add_argument("--seed", type=int, default=1000, help="the first seed")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--programs", type=int, help="stop after this many")
    parser.add_argument("--faults", type=int, default=10, help="stop after this many")
    parser.add_argument("--nodes", action="store_true", help="bound by relaxations alone")
    parser.add_argument("--forms", action="store_true", help="use forms in place of intervals")
    options = parser.parse_args()
    kinds = with_forms() if options.forms else KINDS
    options.kinds = [kind for kind in options.kinds if kind in kinds]
    forced = nodes_alone if options.nodes else contextlib.nullcontext
    counts: Counter[str] = Counter(dict.fromkeys(HEADLINE, 0))
    seconds = dict.fromkeys(options.kinds, 0.0)
    seeds = dict.fromkeys(options.kinds, options.seed)
    while sum(seconds.values()) < 60 * options.minutes:
        if counts["programs"] == options.programs or counts["faults"] == options.faults:
            break
        kind, start = min(seconds, key=seconds.__getitem__), time.monotonic()
        try:
            with forced():
                counts.update(kinds[kind](seeds[kind]))
        except Exception as error:  # every program is valid, so a crash is a fault too
            counts.update(programs=1, faults=1)
            elapsed = sum(seconds.values()) + time.monotonic() - start
            print(f"--kinds {kind} --seed {seeds[kind]}, after {elapsed:.0f} s:")
            frames = 0 if isinstance(error, Fault) else -4
            print("".join(traceback.format_exception(error, limit=frames)), flush=True)
        if counts["programs"] % 200 == 0:
            jax.clear_caches()  # or every program's traces stay in memory
        seeds[kind] += 1
        seconds[kind] += time.monotonic() - start
    print(", ".join(f"{kind}: seeds {options.seed} to {end - 1}" for kind, end in seeds.items()))
    print(f"jax {jax.__version__}:", ", ".join(f"{n:,} {name}" for name, n in counts.items()))
    return int(counts["faults"] > 0)


if __name__ == "__main__":
    sys.exit(main())
