"""Hold the readers of solver files and Pyomo models to HiGHS and Pyomo, for as long as you like.

python benchmarks/fuzz_readers.py --minutes 10
python benchmarks/fuzz_readers.py --kinds typed_lp --seed 1234 --trials 1

The second repeats a reported trial, and leaves its files in the folder that it names.
"""

import argparse
import itertools
import sys
import tempfile
import time
import traceback
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from fuzzing.languages import TRIALS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kinds", nargs="+", choices=TRIALS, default=list(TRIALS))
    parser.add_argument("--minutes", type=float, default=1, help="shared equally by the kinds")
    parser.add_argument("--seed", type=int, default=0, help="the first of each kind")
    parser.add_argument("--trials", type=int, help="of each kind, at most")
    given, faults = parser.parse_args(), 0
    print("files go to", folder := Path(tempfile.mkdtemp()))
    for kind in given.kinds:
        end, before, count = time.process_time() + 60 * given.minutes / len(given.kinds), faults, 0
        for seed in itertools.islice(itertools.count(given.seed), given.trials):
            try:
                TRIALS[kind](seed, folder)
            except Exception:
                faults += 1
                print(f"{kind}, seed {seed}:\n{traceback.format_exc(limit=-2)}")
            count += 1
            if time.process_time() > end:
                break
        print(f"{kind}: {count} trials, {faults - before} faults", flush=True)
    return faults


if __name__ == "__main__":
    sys.exit(bool(main()))
