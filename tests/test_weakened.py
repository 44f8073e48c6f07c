"""Each mutation in `benchmarks/weakened.py` still finds its place."""

import runpy
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_each_piece_occurs_once():
    faults = runpy.run_path(str(ROOT / "benchmarks" / "weakened.py"))["FAULTS"]
    texts = {file: (ROOT / "pbbjax" / file).read_text() for file, *_ in faults.values()}
    assert [
        step for step, (file, piece, *_) in faults.items() if texts[file].count(piece) != 1
    ] == []
