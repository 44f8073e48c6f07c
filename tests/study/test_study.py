"""Studies: their files, their rows, and going on after an interruption."""

import csv
import itertools
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pbbjax
from pbbjax import Study, solve
from pbbjax.study import indicators
from pbbjax.study.store import Store

SAMPLE = Path(__file__).parents[1] / "data" / "study_version_1"
KINKED = pbbjax.problems.get("kinked")
TEXT = """problems = ["kinked", {name = "dtlz2", m = 4, label = "sphère"}]
methods = ["auto", {name = "pbb-moead", elitism = false, evolution = {population = 12}}]
tolerances = [0.1, {atol = [0.5, 0.25]}, "default"]
seeds = [0, 1]
time_limit = 5
"""


def table(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def from_text(folder, text, encoding="utf-8"):
    (folder / "study.toml").write_bytes(text.encode(encoding))
    return Study.from_toml(folder / "study.toml")


def test_rows_match_a_direct_run_and_plain_indicators(tmp_path):
    broken = pbbjax.Problem(lambda x: 1 / 0, [0], [1], name="=SUM(A1) $\\x$ <b>|\n中")
    rows = Study([broken, "kinked"], tolerances=[0.1, 0.02]).run(tmp_path, progress=False)
    assert [row["status"] for row in rows] == ["error"] * 2 + ["converged"] * 2
    assert "ZeroDivisionError" in rows[0]["message"]

    row, result = rows[3], pbbjax.run(KINKED, rtol=0.02)
    assert (row["boxes"], row["evaluations"]) == (result.stats.boxes, result.stats.evaluations)
    assert row["gap"] == pytest.approx((result.gap / np.ptp(result.F, axis=0)).max())
    found, exact = ((F - [0, 0.5]) / [2, 1.5] for F in (result.F, pbbjax.problems.front("kinked")))
    behind = found[None] - exact[:, None]
    assert row["epsilon"] == pytest.approx(behind.max(axis=2).min(axis=1).max(), rel=0.2)
    igd_plus = np.linalg.norm(behind.clip(0), axis=2).min(axis=1).mean()
    assert row["igd_plus"] == pytest.approx(igd_plus, rel=0.05)
    assert row["hypervolume"] == pytest.approx(
        np.diff(found[:, 0], append=1.1) @ (1.1 - found[:, 1])
    )

    stored = table(tmp_path / "runs.csv")
    assert stored[0]["problem"].startswith("'=SUM")
    assert float(stored[3]["hypervolume"]) == row["hypervolume"]
    assert "&lt;b>\\|" in (tmp_path / "summary.md").read_text("utf-8")
    for name in ("cost.png", "quality.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("no_pictures")
class TestGoingOn:
    def test_after_ctrl_c_the_rows_are_those_of_an_unbroken_study(
        self, tmp_path, calls, monkeypatch
    ):
        study = Study(KINKED, tolerances=[0.2, 0.1, 0.02])
        whole, recording = study.run(tmp_path / "whole", progress=False), solve.run

        def interrupted(problem, **keywords):
            stop = keywords["rtol"] == 0.02
            if stop:
                assert len(table(tmp_path / "cut" / "runs.csv")) == 2  # written as they finished
            result = recording(problem, **keywords)
            return replace(result, status="stopped") if stop else result

        monkeypatch.setattr(solve, "run", interrupted)
        with pytest.raises(KeyboardInterrupt):
            study.run(tmp_path / "cut", progress=False)
        assert "rtol=0.1" in (tmp_path / "cut" / "summary.md").read_text()
        monkeypatch.setattr(solve, "run", recording)
        calls.clear()
        resumed = study.run(tmp_path / "cut", progress=False)
        assert [call["rtol"] for call in calls] == [0.02]
        for column in ("run", "reference", "hypervolume", "igd_plus", "epsilon"):
            assert [row[column] for row in resumed] == [row[column] for row in whole]
        assert whole[0]["reference"] == "pooled"
        assert whole[0]["igd_plus"] > whole[2]["igd_plus"]

    def test_a_torn_last_line_or_a_lost_front_repeats_only_that_run(self, tmp_path, calls):
        study = Study("kinked", seeds=[0, 1, 2], tolerances=0.1)
        rows, path = study.run(tmp_path, progress=False), tmp_path / "runs.csv"
        path.write_bytes(path.read_bytes()[:-60])
        (tmp_path / "fronts" / f"{rows[0]['run']}.npz").write_bytes(b"PK")
        assert study.run(tmp_path, progress=False)[1] == rows[1]
        assert [call["seed"] for call in calls[3:]] == [0, 2]
        assert [row["seed"] for row in table(path)] == ["0", "1", "2"]

    def test_changed_limits_set_rows_aside_until_they_change_back(self, tmp_path, calls, capsys):
        first = Study("kinked", max_iterations=0).run(tmp_path)
        assert Study("kinked").run(tmp_path)[0]["status"] == "converged"
        assert "has changed" in capsys.readouterr().out
        assert [row["status"] for row in table(tmp_path / "superseded.csv")] == ["iteration_limit"]
        assert Study("kinked", max_iterations=0).run(tmp_path) == first
        assert len(calls) == 2

    def test_a_change_in_a_module_that_the_problem_imports_is_noticed(self, tmp_path, calls):
        (tmp_path / "mine.py").write_text(
            "import pbbjax\nfrom my_sizes import top\n"
            "problem = pbbjax.problems.get('kinked').replace(upper=[top, 2])\n"
        )
        for text, total in (("top = 2", 1), ("top = 2  # the same", 1), ("top = 0.75", 2)):
            (tmp_path / "my_sizes.py").write_text(text)
            (row,) = from_text(tmp_path, 'problems = "mine.py"').run(tmp_path / "out")
            assert len(calls) == total
        assert (row["reference"], row["igd_plus"]) == ("pooled", None)  # nothing to compare with

    def test_a_stored_version_1_study_is_read(self, tmp_path, calls):
        folder = shutil.copytree(SAMPLE, tmp_path / "sample")
        stored = table(folder / "runs.csv")
        rows = Study.from_toml(folder / "study.toml").run(folder, progress=False)
        assert (len(rows), calls) == (4, [])
        assert [row["boxes"] for row in rows] == [int(row["boxes"]) for row in stored]
        volumes = [float(row["hypervolume"]) for row in stored]
        assert [row["hypervolume"] for row in rows] == pytest.approx(volumes)

    @pytest.mark.parametrize(
        ("old", "new", "words"),
        [
            ("\n1,", "\n2,", "version 2"),
            (",run,", ",id,", "no header with the columns run and"),
            (",True,", ",", "line 2 is damaged"),
            (",1025,", ",many,", "line 2 is damaged in column boxes: 'many' is not a number"),
            ("7.820982", "7.820.982", "lost its decimal point"),
            ("r37c3b55a2cb2246", "first", "line 2 is damaged: its run is no digest"),
            ("re65141def2dad92", "r37c3b55a2cb2246", "line 3 and line 2 differ"),
            (",message", ",gap", "'gap' as column 11 and as column 24"),
            ("exact,", 'exact,"', "line 2 opens a quote"),
        ],
    )
    def test_a_table_that_cannot_be_read_is_left_alone(self, tmp_path, old, new, words):
        text = (SAMPLE / "runs.csv").read_text().replace(old, new)
        (tmp_path / "runs.csv").write_text(text)
        with pytest.raises(ValueError, match=words):
            Study("kinked").run(tmp_path)
        assert (tmp_path / "runs.csv").read_text() == text

    @pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX locks")
    def test_two_studies_cannot_share_a_folder(self, tmp_path):
        with Store(tmp_path).opened(), pytest.raises(ValueError, match="Another study"):
            Study("kinked").run(tmp_path)

    def test_maximising_gives_the_indicators_of_the_mirrored_problem(self, tmp_path, monkeypatch):
        study, real = Study(KINKED, tolerances=[0.2, 0.05]), solve.run
        usual = study.run(tmp_path / "usual")

        def mirrored(problem, **keywords):
            result = real(problem, **keywords)
            return replace(result, F=result.F * [1, -1e9], maximize=np.array([False, True]))

        monkeypatch.setattr(solve, "run", mirrored)
        for row, expected in zip(study.run(tmp_path / "mirrored"), usual, strict=True):
            for column in ("hypervolume", "igd_plus", "epsilon"):
                assert row[column] == pytest.approx(expected[column])


@pytest.mark.parametrize("m", [1, 3, 5, 8])
def test_hypervolume_against_inclusion_and_exclusion(m):
    points = np.random.default_rng(m).uniform(0, 0.8, (6, m))
    subsets = (s for size in range(1, 7) for s in itertools.combinations(points, size))
    volume = sum((-1) ** (len(s) + 1) * np.prod(1.1 - np.max(s, axis=0)) for s in subsets)
    reference = indicators.Reference("exact", np.zeros(m), np.ones(m), np.zeros((1, m)))
    found = reference.measure(points)
    assert found["hypervolume"] == pytest.approx(volume, rel=1e-12 if m < 5 else 0.03)
    assert found["igd_plus"] == pytest.approx(np.linalg.norm(points, axis=1).min())
    assert found["epsilon"] == pytest.approx(points.max(axis=1).min())
    nothing = reference.measure(points[:0])
    assert (nothing["hypervolume"], nothing["igd_plus"]) == (0, np.inf)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_a_study_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    expected = Study(
        ["kinked", {"name": "dtlz2", "m": 4, "label": "sphère"}],
        methods=[
            "auto",
            pbbjax.PBB(elitism=False, evolution=pbbjax.MOEAD(population=12, generations=20)),
        ],
        tolerances=[0.1, {"atol": [0.5, 0.25]}, None],
        seeds=range(2),
        time_limit=5,
    )
    text = TEXT.replace("\n", "\r\n")
    for word in ("problems", "name", "dtlz2", "auto", "elitism", "atol", "default", "time_limit"):
        text = text.replace(word, word.upper())
    assert repr(from_text(tmp_path, text, encoding)) == repr(expected)
    assert "24 runs" in repr(expected)
    assert "pbb-moead(elitism=false, evolution.population=12)" in repr(expected)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("seeds", "seed", "Did you mean 'seeds'"),
        ("m = 4", "k = 4", "no key 'k'"),
        ("elitism", "elite", "Did you mean 'elitism'"),
        ("population", "size", "no key 'size'"),
        ("atol", "tol", "no key 'tol'"),
        ("time_limit = 5", "SEEDS = [2]", "seeds twice"),
        ("[0, 1]", "5", "list each seed"),
        ("[0, 1]", "[1, 1]", "2 times"),
        ("[0, 1]", "[]", "seeds is empty"),
        ("0.1", "0", "positive"),
        ("= 5", '= "5"', "time_limit must be a number"),
        ("false", "False", "line 2.*lower case"),
        ("sphère", "kinked", "own label"),
        ('"kinked"', '"gone.py"', "gone.py cannot be read"),
        ("problems =", "# ", "problems is missing"),
    ],
)
def test_a_mistake_in_a_study_file_is_named(tmp_path, old, new, words):
    with pytest.raises(ValueError, match=f"study.toml.*{words}"):
        from_text(tmp_path, TEXT.replace(old, new))


@pytest.mark.parametrize(("encoding", "words"), [("cp1252", "line 1"), ("utf-16-le", "UTF-16")])
def test_an_unmarked_encoding_is_named(tmp_path, encoding, words):
    with pytest.raises(ValueError, match=words):
        from_text(tmp_path, TEXT, encoding)


def test_the_study_of_all_problems_has_them_all():
    study = Study.from_toml(Path(__file__).parents[2] / "benchmarks" / "all_problems.toml")
    assert repr(study) == repr(Study(pbbjax.problems.names(), time_limit=30))
