"""Runs every notebook in a real kernel, and reads what it shows."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest

import pbbjax

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(path.stem for path in (ROOT / "notebooks").glob("*.ipynb"))

# A process of its own keeps the client's event loop and sockets away from other tests.
EXECUTE = """
import sys, nbclient, nbformat
from ipykernel.kernelspec import install
install(prefix=sys.argv[2], kernel_name="tested")
notebook = nbformat.read(sys.argv[1], 4)
nbclient.execute(notebook, kernel_name="tested", timeout=900, startup_timeout=300)
nbformat.write(notebook, sys.argv[1])
"""


def execute(name, folder):
    """The outputs of a copy of the notebook, run by this interpreter."""
    for part in ("notebooks", "benchmarks"):
        (folder / part).mkdir()
    shutil.copy(ROOT / "benchmarks" / "paper_figures.py", folder / "benchmarks")
    path = shutil.copy(ROOT / "notebooks" / f"{name}.ipynb", folder / "notebooks")
    environment = os.environ | {
        "JUPYTER_PATH": str(folder / "share" / "jupyter"),
        "JUPYTER_RUNTIME_DIR": str(folder / "runtime"),
        "IPYTHONDIR": str(folder / "ipython"),
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
    }
    process = subprocess.run(
        [sys.executable, "-c", EXECUTE, path, str(folder)],
        cwd=folder / "notebooks",
        env=environment,
        capture_output=True,
        text=True,
    )
    assert process.returncode == 0, process.stderr[-4000:]
    outputs = [out for cell in nbformat.read(path, 4).cells for out in cell.get("outputs", [])]
    assert not [out for out in outputs if out.output_type == "error"]
    assert not [out.text for out in outputs if "Warning" in out.get("text", "")]
    return outputs


def shown(outputs, kind):
    return [out.data[kind] for out in outputs if kind in out.get("data", {})]


def printed(outputs):
    return "".join(out.get("text", "") for out in outputs)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_each_notebook_is_stored_with_its_outputs_and_has_a_test(name):
    notebook = nbformat.read(path := ROOT / "notebooks" / f"{name}.ipynb", 4)
    nbformat.validate(notebook)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [out for cell in cells for out in cell.outputs]
    assert shown(outputs, "image/png") and path.stat().st_size < 1e6
    assert not [out for out in outputs if out.output_type == "error" or out.get("name") == "stderr"]
    assert f"test_{name}" in globals()
    assert f"{name}.ipynb" in (ROOT / "docs" / "gallery.md").read_text()


def test_first_problem(tmp_path):
    outputs = execute("first_problem", tmp_path)
    assert len(shown(outputs, "image/png")) == 2
    assert "cantilever: converged" in shown(outputs, "text/html")[0]
    assert any("reading the model" in text for text in shown(outputs, "text/plain")), (
        "no progress bar"
    )
    result = pbbjax.load(tmp_path / "notebooks" / "cantilever.npz")
    # The lightest beam has h = 4b and a stress of 200, so that b^3 = 3750.
    lightest = 7.85e-3 * 4 * 3750 ** (2 / 3)
    assert 0 <= result.F[:, 0].min() - lightest <= result.gap[0]


def converged(outputs):
    return sum(": converged" in html for html in shown(outputs, "text/html"))


def figures(pattern, outputs):
    return np.array(re.findall(pattern, printed(outputs)), float).ravel()


def test_catalogue_beam(tmp_path):
    outputs = execute("catalogue_beam", tmp_path)
    assert converged(outputs) == 1
    # Two beams of the next stiffest thin section, 200x100x4, sag 30 mm.
    cheapest = {"section": "250x150x4", "metal": "mild steel", "beams": 2}
    assert f"least cost: {cheapest}" in printed(outputs)


def test_portfolio(tmp_path):
    outputs = execute("portfolio", tmp_path)
    free, few = figures(r"volatility ([\d.]+)%", outputs)
    assert converged(outputs) == 2 and free < few
    assert printed(outputs).splitlines()[-1].count("in asset") <= 3


def test_controller(tmp_path):
    outputs = execute("controller", tmp_path)
    binding, designs = figures(r"At (\d+) of (\d+) designs", outputs)
    assert converged(outputs) == 1 and 0 < binding < designs


def test_surrogate(tmp_path):
    outputs = execute("surrogate", tmp_path)
    error, gap = figures(r"(?:off by up to|gap is) ([\d.]+)", outputs)
    assert converged(outputs) == 1 and error > gap


def test_from_pymoo(tmp_path):
    outputs = execute("from_pymoo", tmp_path)
    low, high = figures(r"by ([\d.]+)% to ([\d.]+)%", outputs)
    assert converged(outputs) == 1 and 0 < low <= high <= low + 1.2


def test_from_pyomo(tmp_path):
    outputs = execute("from_pyomo", tmp_path)
    by_sums, by_us = figures(r"(\d+) choices of kilns", outputs)
    assert converged(outputs) == 1 and 0 < by_sums < by_us


def test_sliders(tmp_path):
    text = printed(execute("sliders", tmp_path))
    assert "waves = 0.10" in text
    assert "compile_seconds = 0; pieces: 3" in text


def test_paper(tmp_path):
    outputs = execute("paper", tmp_path)
    tables = shown(outputs, "text/markdown")
    assert len(shown(outputs, "image/png")) == len(tables) == 6
    assert len(re.findall(r"Figure \d: \d of \d reproduced", printed(outputs))) == 6
    # Other claims depend on chance, but these four are the guarantee.
    proved = [row for table in tables for row in table.splitlines() if "exact points" in row]
    assert len(proved) == 4
    assert all(row.endswith("| reproduced |") for row in proved), proved
