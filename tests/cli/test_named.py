"""Names, labels, point files and other people's models on the command line and in studies."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import rods

import pbbjax
from pbbjax.cli import main

POINTS = "Mine\nmetal;length;rods;bore\nsteel;1,5;2;0,016\n\nlead;1,25;1;0,01\nlead;2;3;0,025\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(Path(rods.__file__).read_text() + "problem = RODS\n")
    Path("points.csv").write_text(POINTS, encoding="utf-16")


def test_run_within_a_limit_and_write_names_and_labels(capsys):
    command = "run model.py --within extension=2e-4 --csv a.csv --constraints --json"
    assert main(command.split()) == 0
    found = json.loads(capsys.readouterr().out)
    expected = {key for key, F in rods.efficient().items() if F[1] <= 2e-4}
    assert {(d["rods"], d["bore"], d["metal"]) for d in found["designs"]} == expected
    assert found["constraint_names"][0] == "reach" and all(row[0] for row in found["active"])
    rows = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert [float(row["reach"]) for row in rows] == [row[0] for row in found["G"]]


def test_certify_against_the_catalogue(capsys):
    assert (
        main(
            [
                "certify",
                "model.py",
                "points.csv",
                "--rtol",
                "1e-4",
                "--json",
                "a.json",
                "--save",
                "a.npz",
            ]
        )
        == 0
    )
    text, found = capsys.readouterr().out, json.loads(Path("a.json").read_text())
    assert "2 of 3 points" in text and "line 5 misses reach by 0.25" in text
    assert found["lines"] == [3, 5, 6] and found["feasible"] == [True, False, True]
    theirs, front = np.array(found["F"][::2]), np.array([*rods.efficient().values()])
    behind = ((theirs[:, None] - front) / found["gap"]).max(axis=2).min(axis=0).max()
    assert 0.99 < behind <= 1 and found["at_least"][0] > 0.99 * found["gap"][0]
    pbbjax.load("a.npz").to_csv("ours.csv")
    assert main(["certify", "model.py", "ours.csv", "--resume", "a.npz", "--json"]) == 0
    again = json.loads(capsys.readouterr().out)
    assert all(again["feasible"]) and again["gap"][0] < 1e-3 * np.ptp(front[:, 0])


def test_start_finds_a_needle(capsys):
    needle = "lambda x: 1 - (abs(x[0] - 0.123456) < 1e-9), 0, 1"
    Path("needle.py").write_text(f"import pbbjax\nproblem = pbbjax.Problem({needle})")
    Path("points.csv").write_text("x0\n0.123456\n")
    for start in ("", "--start points.csv"):
        main(f"run needle.py --max-iterations 0 --json {start}".split())
        assert ([0] in json.loads(capsys.readouterr().out)["F"]) == bool(start)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("certify model.py none.csv", "none.csv cannot be read"),
        ("certify tanaka points.csv", "x0, x1"),
        ("certify model.py points.csv --json points.csv", "the points that are read"),
        ("run model.py --start points.csv --csv points.csv", "the points that are read"),
        ("run model.py --within mas=2", "Did you mean 'mass'"),
        ("run model.py --within 2", "as in mass=2.5"),
        ("run model.py --within mass=2 --within mass=3", "twice"),
    ],
)
def test_bad_input(command, message, capsys):
    assert main(command.split()) == 2 and message in capsys.readouterr().err
    assert Path("points.csv").read_text("utf-16") == POINTS


def test_a_file_may_hold_a_pymoo_problem_or_a_black_box(capsys):
    Path("theirs.py").write_text("from pymoo.problems.multi import BNH\nproblem = BNH()")
    Path("points.csv").write_text("x1,x0\n3.5,0\n")
    assert main(["certify", "theirs.py", "points.csv", "--rtol", "0.1"]) == 3
    Path("box.py").write_text(
        "import pbbjax\nproblem = pbbjax.Problem(lambda x: hash(x[0]), [0], 1)"
    )
    assert main(["run", "box.py"]) == 2 and "nsga2" in capsys.readouterr().err


def test_a_study_keeps_names_and_labels():
    (row,) = pbbjax.Study(["model.py"]).run("study")
    with np.load(f"study/fronts/{row['run']}.npz") as front:
        names, metals = json.loads(str(front["names"])), front["X"][:, 3].astype(int)
    assert names["objectives"] == ["mass", "extension"] and names["variables"][3] == "metal"
    assert {names["labels"]["metal"][i] for i in metals} == {key[2] for key in rods.efficient()}
