"""A folder in which pbbjax 0.1.0 ran a problem file."""

import shutil
from pathlib import Path

import jax
import pytest

from pbbjax import Study

SAMPLE = Path(__file__).parents[1] / "data" / "study_own_problem"
STORED = (SAMPLE / "runs.csv").read_text()
pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.mark.skipif(jax.__version__ != "0.10.2", reason="the digests hold for the sample's JAX")
def test_its_rows_are_recognised_and_the_study_can_grow(tmp_path, calls):
    folder = shutil.copytree(SAMPLE, tmp_path / "sample")
    study = Study(folder / "can.py", tolerances=[0.2, 0.1, 0.3], time_limit=30)
    rows = study.run(folder)
    assert study.run(folder) == rows
    assert [call["rtol"] for call in calls] == [0.3]
    assert [f",{row['run_seconds']}," in STORED for row in rows[:2]] == [True, True]
    assert not (folder / "superseded.csv").exists()


# The stored points stay feasible, with the same values, under each of these.
@pytest.mark.parametrize(
    ("old", "new"),
    [("[6, 15]", "[6, 16]"), ("upper=4", "upper=5"), ("args=", "inequality_tol=0.1, args=")],
)
def test_the_rows_of_another_problem_are_superseded_whole(tmp_path, calls, capsys, old, new):
    folder = shutil.copytree(SAMPLE, tmp_path / "sample")
    (folder / "can.py").write_text((SAMPLE / "can.py").read_text().replace(old, new))
    Study.from_toml(folder / "study.toml").run(folder)
    assert (len(calls), (folder / "superseded.csv").read_text()) == (2, STORED)
    assert "2 of its rows moved" in capsys.readouterr().out
    assert len(list((folder / "fronts").iterdir())) == 4
