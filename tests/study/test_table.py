"""A study goes on from a table that people have opened, changed and saved."""

import csv
import os
import shutil
from pathlib import Path

import pandas
import pytest

from pbbjax import Study, solve

SAMPLE = Path(__file__).parents[1] / "data" / "study_version_1"
pytestmark = pytest.mark.usefixtures("no_pictures")


def frame(path):
    return pandas.read_csv(path, keep_default_na=False)


def notes(path, column="note"):
    return dict(frame(path)[["seed", column]].itertuples(index=False))


def annotate(path, texts, **options):
    frame(path).assign(note=texts).to_csv(path, index=False, **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sep": ";", "decimal": ",", "encoding": "cp1252", "lineterminator": "\r\n"},
        {"sep": "\t", "encoding": "utf-16", "index": False},
        {"quoting": csv.QUOTE_ALL, "encoding": "utf-8-sig", "index": False},
    ],
)
def test_a_sorted_table_with_moved_columns_and_notes(tmp_path, calls, options):
    folder = shutil.copytree(SAMPLE, tmp_path / "sample")
    study, path = Study.from_toml(folder / "study.toml"), folder / "runs.csv"
    before, texts = study.run(folder), ["très bon; 5 €", 'two\n"lines"', "", "=1+1"]
    edited = frame(path).assign(Status=texts, certified="WAHR").astype({"boxes": float})
    edited.iloc[::-1, ::-1].to_csv(path, **options)
    saved = path.read_bytes()
    assert study.run(folder) == study.run(folder) == list(map(pytest.approx, before))
    assert (calls, list(frame(path)["Status"])) == ([], [*texts[:3], "'=1+1"])
    copies = [copy.read_bytes() for copy in folder.glob("runs-as-saved-*.csv")]
    assert copies == [saved] * (options.get("encoding") == "cp1252")


def test_shortened_numbers_and_deleted_columns_come_back(tmp_path, calls):
    study, path = Study("kinked", seeds=[0, 1], tolerances=0.1), tmp_path / "runs.csv"
    before = study.run(tmp_path)
    edited = frame(path).drop(columns="boxes").assign(run_seconds="7.820.982")
    path.write_text(edited.to_csv(float_format="%.1g", index=False).rstrip()[:-9])
    assert study.run(tmp_path) == before
    assert len(calls) == 2


def test_lines_that_are_no_runs_stay(tmp_path, calls):
    folder = shutil.copytree(SAMPLE, tmp_path / "sample")
    path = folder / "runs.csv"
    path.write_text(f"My study\n\n{path.read_text()},,,\n,total,,8")
    for _ in range(2):
        assert len(Study.from_toml(folder / "study.toml").run(folder)) == 4
        lines = [line.rstrip(",") for line in path.read_text().splitlines()]
        assert (lines[5:], calls) == (["My study", ",total,,8"], [])


def test_notes_follow_a_row_that_is_superseded_and_comes_back(tmp_path):
    path, aside = tmp_path / "runs.csv", tmp_path / "superseded.csv"
    Study("kinked", seeds=[0, 1], tolerances=0.1).run(tmp_path)
    annotate(path, ["first", "second"])
    Study("kinked", seeds=[2, 1], tolerances=0.1).run(tmp_path)
    assert (notes(path), notes(aside)) == ({2: "", 1: "second"}, {0: "first"})
    annotate(aside, ["first, edited"], sep=";")
    Study("kinked", seeds=[0], tolerances=0.1).run(tmp_path)
    assert (notes(path), notes(aside)) == ({0: "first, edited"}, {2: "", 1: "second"})


def test_a_note_outlasts_the_failure_and_repeat_of_its_run(tmp_path, monkeypatch):
    study, path = Study("kinked", tolerances=0.1), tmp_path / "runs.csv"
    with monkeypatch.context() as patch:
        patch.setattr(solve, "run", lambda *_, **__: 1 / 0)
        study.run(tmp_path)
        annotate(path, ["why?"])
        patch.setattr(solve, "run", lambda *_, **__: exit_by_ctrl_c())
        with pytest.raises(KeyboardInterrupt):
            study.run(tmp_path)
    assert study.run(tmp_path)[0]["status"] == "converged"
    assert (list(frame(path)["status"]), notes(path)) == (["converged"], {0: "why?"})


def exit_by_ctrl_c():
    raise KeyboardInterrupt


def test_a_table_that_is_saved_while_the_study_runs(tmp_path, monkeypatch):
    path, real = tmp_path / "runs.csv", solve.run

    def run(problem, **keywords):
        if keywords["seed"] == 1:
            annotate(path, ["early"], sep=";")
        if keywords["seed"] == 3:
            path.write_text("something else")
        return real(problem, **keywords)

    monkeypatch.setattr(solve, "run", run)
    Study("kinked", seeds=range(4), tolerances=0.1).run(tmp_path)
    assert notes(path) == {0: "early", 1: "", 2: "", 3: ""}
    assert [copy.read_text() for copy in tmp_path.glob("runs-as-*")] == ["something else"]


@pytest.fixture
def held(monkeypatch):
    """The names of files that can be read but not written, as on Windows in a spreadsheet."""
    names, real_open, real_replace = set(), open, os.replace

    def refuse(path):
        if Path(path).name in names:
            raise PermissionError(13, "Permission denied")

    def opened(path, mode="r", *rest, **options):
        if "a" in mode or "w" in mode:
            refuse(path)
        return real_open(path, mode, *rest, **options)

    monkeypatch.setattr("builtins.open", opened)
    monkeypatch.setattr(os, "replace", lambda old, new: refuse(new) or real_replace(old, new))
    return names


def test_a_table_that_is_held_open_for_a_while(tmp_path, monkeypatch, held, caplog):
    path, real = tmp_path / "runs.csv", solve.run

    def run(problem, **keywords):
        if keywords["seed"] == 1:
            held.add("runs.csv")
        if keywords["seed"] == 3:
            held.clear()
            annotate(path, ["read"])
        return real(problem, **keywords)

    monkeypatch.setattr(solve, "run", run)
    Study("kinked", seeds=range(4), tolerances=0.1).run(tmp_path)
    assert notes(path) == {0: "read", 1: "", 2: "", 3: ""}
    assert list(tmp_path.glob("*.csv")) == [path] and caplog.text.count("cannot be written") == 1


def test_rows_wait_for_tables_that_stay_open(tmp_path, calls, held):
    Study("kinked", seeds=[0, 1], tolerances=0.1).run(tmp_path)
    annotate(tmp_path / "runs.csv", ["goes", "stays"])
    held |= {"runs.csv", "superseded.csv", "summary.md"}
    study = Study("kinked", seeds=[1, 2], tolerances=0.1)
    assert [row["status"] for row in study.run(tmp_path)] == ["converged"] * 2
    held.clear()
    study.run(tmp_path)
    assert [keywords["seed"] for keywords in calls] == [0, 1, 2]
    assert notes(tmp_path / "runs.csv") == {1: "stays", 2: ""}
    assert notes(tmp_path / "superseded.csv") == {0: "goes"}
    assert not list(tmp_path.glob("*waiting*"))


def test_a_damaged_front_is_computed_again_and_drafts_are_removed(tmp_path, calls):
    study = Study("kinked", tolerances=0.1)
    study.run(tmp_path)
    (front,) = (tmp_path / "fronts").iterdir()
    data = bytearray(front.read_bytes())
    data[data.index(b"PK\x01\x02") + 10] = 99  # an unknown compression
    front.write_bytes(data)
    front.with_name(".r0.npz.0123abcd.tmp").touch()
    study.run(tmp_path)
    assert len(calls) == 2 and list(front.parent.iterdir()) == [front]
