"""Weakens each step that discards or contracts, in a copy. The property tests must then fail."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
# step: file, a piece of it, what that becomes, and which tests to run
FAULTS = {
    "mean-value corner": (
        "bounds/second_order.py",
        "jnp.maximum(survey.natural.lo, floors)",
        "jnp.maximum(survey.natural.lo, 0.9 * floors + 0.1 * rows.value)",
        "two",
    ),
    "infeasibility": ("bounds/second_order.py", "(best[m:] > 0)", "(best[m:] > -0.01)", "two"),
    "cut": (
        "bounds/linear.py",
        "slopes = arithmetic.scale(multipliers[",
        "slopes = arithmetic.scale(0.9 * multipliers[",
        "two",
    ),
    "infeasibility by a cut": (
        "bounds/second_order.py",
        "(weights == 0).all(axis=1) &",
        "(weights == 0).any(axis=1) &",
        "two",
    ),
    "contraction by constraints": (
        "bounds/second_order.py",
        "jnp.maximum(-floors[m:], 0)",
        "jnp.maximum(-0.9 * floors[m:], 0)",
        "two",
    ),
    "monotonicity": (
        "bounds/shrink.py",
        "~survey.matters[:, None]",
        "(np.arange(len(survey.matters)) >= m)[:, None, None]",
        "two",
    ),
    "discarding by the front": (
        "search/auto.py",
        "unbeaten = gap >= 0",
        "unbeaten = gap >= 0.6",
        "two",
    ),
    "gap": (
        "search/strategy.py",
        "np.minimum(found.gap, np",
        "np.minimum(0.7 * found.gap, np",
        "two",
    ),
    "contraction by the front": (
        "search/auto.py",
        "some.slope, slack)",
        "some.slope, 0.7 * slack)",
        "two",
    ),
    "thinning": (
        "search/conclusion.py",
        "return chosen, min(float(gaps.max(initial=0)), through_archive)",
        "return chosen & (np.arange(len(chosen)) % 9 > 0), cover.gap",
        "two",
    ),
    "integer rounding": (
        "bounds/shrink.py",
        "xp.ceil(lower)",
        "xp.minimum(xp.floor(lower) + 1, upper)",
        "integers",
    ),
    "slopes across a jump": (
        "interval/program.py",
        "~jumps(self.graph)",
        "(True | jumps(self.graph))",
        "awkward",
    ),
    "range of a sum": (
        "bounds/enclosures.py",
        "jnp.clip(sums.lo, low",
        "jnp.clip(0.9 * sums.lo + 0.1 * sums.hi, low",
        "lifted",
    ),
    "curvature": (
        "bounds/curvature.py",
        "jnp.where(taylor, second.lo, 0)",
        "jnp.where(taylor, second.hi, 0)",
        "lifted",
    ),
    "contraction by curvature": (
        "bounds/curvature.py",
        "rounding.up(2 * (slack",
        "rounding.up(0.5 * (slack",
        "lifted",
    ),
}


def caught(file: str, piece: str, weaker: str, tests: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        for name in ("pbbjax", "problems", "tests"):
            shutil.copytree(ROOT / name, Path(folder, name))
        shutil.copy(ROOT / "pyproject.toml", folder)
        path = Path(folder, "pbbjax", file)
        assert path.read_text().count(piece) == 1, f"{file} no longer holds {piece}"
        path.write_text(path.read_text().replace(piece, weaker))
        pages = ["tests/bounds/test_bounds.py", "tests/search/test_guarantee.py"]
        command = [sys.executable, "-m", "pytest", "-x", *pages, "-k", tests]
        environment = os.environ | {"PYTHONPATH": folder}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    return done.returncode == 1 and ("AssertionError" in done.stdout or "E   assert" in done.stdout)


if __name__ == "__main__":
    missed = 0
    for step in sys.argv[1:] or FAULTS:
        found = caught(*FAULTS[step])
        missed += not found
        print(f"{step}: {'caught' if found else 'MISSED'}", flush=True)
    sys.exit(missed)
