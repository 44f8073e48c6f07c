"""Judge the enclosures of random expressions against mpmath, for as long as you like.

python benchmarks/fuzz_intervals.py --seconds 180
"""

import argparse
import itertools
import sys
import time
from collections import Counter
from pathlib import Path

import jax

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from interval.expressions import fuzz, mp


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=180)
    parser.add_argument("--seed", type=int, default=100, help="the first seed")
    options = parser.parse_args()
    mp.prec = 1200  # so that the reference survives cancellation beside ends such as 1e160
    counts: Counter[str] = Counter(failures=0)
    deadline = time.monotonic() + options.seconds
    for seed in itertools.count(options.seed):
        if time.monotonic() > deadline:
            break
        try:
            counts.update(fuzz(seed, boxes=512))
        except AssertionError as error:
            counts["failures"] += 1
            print(f"seed {seed}: {error}", flush=True)
    print(f"jax {jax.__version__}:", ", ".join(f"{n:,} {name}" for name, n in counts.items()))
    return int(counts["failures"] > 0)


if __name__ == "__main__":
    sys.exit(main())
