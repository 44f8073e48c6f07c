"""Solver files: what other programs write, what people type, and what must be refused."""

import gzip
import json
import math
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from fuzzing import languages
from fuzzing.languages import FILES, SAMPLES, limited

import pbbjax
from pbbjax.cli import main
from pbbjax.languages import algebraic, formulae, nl, source

INF = math.inf
MPS = """NAME two
ROWS
 N cost
 N loss
 L room
COLUMNS
 M 'MARKER' 'INTORG'
 x cost 1 loss -2
 x room 1
 M 'MARKER' 'INTEND'
 y cost 3 loss -1
 y room 1
RHS
 R room 4 cost -10
BOUNDS
 UP B x 2
ENDATA
"""
LP = """Minimize multi-objectives
 cost: Priority=2 Weight=1
  x + 3 y + 10
 loss: - 2 x - y
Subject To
 room: x + y <= 4
Bounds
 x <= 2
Generals
 x
End
"""
NL = """g3 1 1 0
 2 0 1 0 0
 0 1
 0 0
 0 2 0
 0 0 0 1
 0 0 0 0 0
 0 0
 0 0
 0 0 1 0 0
b
0 -3 3
0 -3 3
V2 1 0
0 10
v1
O0 0
v2
"""
TEXTS = {"mps": MPS, "lp": LP, "nl": NL}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def edited(ending, *changes, objectives=None):
    """The model above, with each of some texts replaced by the next."""
    text = TEXTS[ending]
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    (path := Path(f"two.{ending}")).write_text(text, encoding="utf-8")
    return pbbjax.read(path, objectives)


def values(problem, *x):
    return dict(problem.objectives(np.array(x, float)))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_one_model_as_each_program_writes_it(path):
    problem = pbbjax.read(path)
    # Its value, its bounds, and whether it is whole. Gurobi adds a variable for a constant.
    variables = {"make": (3, 0, 8, True), "buy0": (0.5, 0, INF, False), "open": (1, 0, 1, True)}
    variables |= {"buy1": (-7, -INF, 4, False), "shift": (2, -2, 6, False)}
    variables["Constant1"] = (1, 1, 1, False)
    plain = [re.sub(r"#\d|-load|[\W_]", "", name) for name in problem.variable_names]
    x, lower, upper, whole = np.array([variables[name] for name in plain], float).T
    assert len(plain) >= 5 and list(problem.integers) == np.flatnonzero(whole).tolist()
    assert (problem.lower == lower).all() and (problem.upper == upper).all()
    aims = list(zip(values(problem, *x).values(), problem.maximize, strict=True))
    count = 2 if path.stem in ("cplex", "gurobi", "pyomo") else 1
    assert aims == [(34, True), (4.25, False)][:count]
    rows = {"room": (-INF, -6.5, 2), "need": (1, -4.5, INF), "flow": (3, -1, 3)}
    if path.suffix == ".nl":
        rows["heat"] = (-INF, pytest.approx(3 * math.exp(0.5) + 0.25), 30)
    assert {name.partition("#")[0]: row for name, row in limited(problem, x).items()} == rows


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_a_file_that_is_cut_short_is_refused(path):
    data, cut = path.read_bytes(), Path(f"cut{path.suffix}")
    whole = len(data.rstrip()) if path.suffix != ".nl" else len(data)
    for size in [*range(0, whole, 7), *range(whole - 12, whole)]:
        cut.write_bytes(data[:size])
        with pytest.raises(ValueError, match=r"(line|byte) \d+: "):
            pbbjax.read(cut)


@pytest.mark.parametrize("trial", ["written_by_highs", "typed_mps", "typed_lp"])
def test_random_files_are_read_as_highs_reads_them(trial, tmp_path):
    for seed in range(40):
        languages.TRIALS[trial](seed, tmp_path)


def test_damaged_files_are_read_or_refused_and_nothing_else(tmp_path):
    outcomes = [languages.damaged(seed, tmp_path) for seed in range(300)]
    assert 20 < outcomes.count("read") < outcomes.count("refused")


REFUSED = [
    ("mps", "y room 1", "y rooms 1", "line 12: The row 'rooms' is not declared"),
    ("mps", "y room 1", "y room 1,5", "line 12: '1,5' is not a number"),
    ("mps", "y room 1", "y room nan", "line 12: 'nan' is not a number"),
    ("mps", "y room 1", "y room 1e999", "line 12: .* finite"),
    ("mps", "y room 1", "y cost 1", "line 12: 'y' has two entries in the row 'cost'"),
    ("mps", " L room", " L room\n G room", "line 6: .* twice"),
    ("mps", "'INTEND'", "'INTORG'", "line 10: Markers"),
    ("mps", "BOUNDS", " S loss 1\nBOUNDS", "line 15: RHS has a second set"),
    ("mps", "BOUNDS", "RANGES\n R cost 1\nBOUNDS", "line 16: .* cannot have a range"),
    ("mps", "BOUNDS", "BOUNDZ", "line 15: 'BOUNDZ' is no section"),
    ("mps", "ENDATA", " UP B x 3\nENDATA", "line 17: This is a second upper bound"),
    ("mps", "UP B x", "UP B z", "line 16: The variable 'z' is not in COLUMNS"),
    ("mps", "UP B x 2", "UP B x 0.7\n LO B x 0.2", "'x' .* no whole number"),
    ("mps", "UP B x", "SC B x", "line 16: Semi-continuous"),
    ("mps", "ENDATA", "SOS\n S1 SOS s\nENDATA", "line 17: Special ordered sets"),
    ("mps", "ENDATA", "INDICATORS\n IF room x 1\nENDATA", "line 17: Indicator"),
    ("mps", "ENDATA", "QMATRIX\n x y 1\nENDATA", "line 18: QMATRIX is not symmetric"),
    ("mps", "ENDATA", "QUADOBJ\n x y 1\n y x 1\nENDATA", "line 19: .* twice"),
    ("mps", "ENDATA", "ENDATA\nQUADOBJ\n x x 1", "line 18: Text follows ENDATA"),
    ("mps", "ROWS", "OBJSENSE\n UP\nROWS", "line 3: OBJSENSE takes"),
    ("lp", "<= 4", "<= 4 y", "line 6: Expected a new line"),
    ("lp", "<= 4", "<= y", "line 6: Expected a number, but found 'y'"),
    ("lp", "x + y <=", "x y <=", "line 6: .* found 'y'"),
    ("lp", "x + y <=", "2 * x <=", r"line 6: .* found '\*'"),
    ("lp", "x + y <=", "1 <= x + y >=", "line 6: A range has"),
    ("lp", "+ 10", "+ 1,5", "line 3: The character ','"),
    ("lp", "- 2 x - y", "\u2212y", r"line 4: The character '\\u2212'"),
    ("lp", "- 2 x - y", "- 2 x -", "line 5: Expected a variable, but found 'Subject'"),
    ("lp", "- 2 x - y", "[ x ^ 2 ]", "Expected / 2"),
    ("lp", "- 2 x - y", "[ x ^ 3 ] / 2", r"line 4: Expected \^ 2"),
    ("lp", "loss:", "cost:", "line 4: Two rows are called 'cost'"),
    ("lp", "Subject To\n", "", r"line 5: Expected \+, - or Subject To, but found '<='"),
    ("lp", "Bounds", "Bounds:", "line 7: .* without a colon"),
    ("lp", "End", "Bins\n y\nEnd", "line 11: 'Bins' is no heading"),
    ("lp", "x <= 2", "x <= -2", "'x' has the lower bound 0 and the upper bound -2"),
    ("lp", "room: x", "room: x = 1 -> x", "line 6: Indicator"),
    ("lp", "End", "SOS\n s: S1:: x:1 y:2\nEnd", "line 12: Special ordered sets"),
    ("lp", "End", "Semi-Continuous\n y\nEnd", "line 12: Semi-continuous"),
    ("lp", "End", "General Constraints\n g: y = ABS ( x )\nEnd", "line 12: General constraints"),
    ("lp", "End", "End\nBinaries\n y", "line 12: Expected nothing after End"),
    ("lp", "Minimize multi-objectives", "max: 3 x;", "line 1: .* not lp_solve's"),
    ("lp", " x <= 2", "\\* at most *\\ x <= 2", "line 8: .* after a comment"),
    ("lp", "Minimize", "\\ LP format - for model browsing\nMinimize 3x", "line 2: .* spaces"),
    ("nl", "g3", "NAME", "line 1: An .nl file starts with g"),
    ("nl", " 2 0 1 0 0", " 2 0 1 0 0 1", "line 2: Logical constraints"),
    ("nl", " 2 0 1 0 0", " 2000000000 0 1 0 0", "line 2: .* more than .* variables"),
    ("nl", " 0 1\n 0 0\n", " 0 1 1 0\n 0 0\n", "line 3: Complementarity"),
    ("nl", " 0 0 0 1\n", " 0 1 0 1\n", "line 6: Imported functions"),
    ("nl", " 0 0 0 0 0\n", " 1 0 0 0 0\n", "line 7: .* do not fit"),
    ("nl", "\nb\n", "\nS0 1 sosno\n0 1\nb\n", "line 11: Special ordered sets"),
    ("nl", "v1", "v2", "line 16: There is no variable 2"),
    ("nl", "v1", "o64", "line 16: The operator 'piecewise-linear'"),
    ("nl", "v1", "o99", "line 16: No operator has the code 99"),
    ("nl", "v1", "nInfinity", "line 16: A number in the formula is infinite"),
    ("nl", "O0 0", "O0 2", "line 17: An objective's sense"),
    ("nl", "O0 0", "O1 0", "line 17: There is no objective 1"),
    ("nl", "v2", "v2\nO0 0\nv0", "line 19: The segment O0 comes twice"),
    ("nl", "v2", "o16\n" * (nl.MAX_DEPTH + 1) + "v2", "line 10018: .* nested"),
]


@pytest.mark.parametrize(("ending", "old", "new", "cause"), REFUSED, ids=lambda text: text[:25])
def test_what_is_refused(ending, old, new, cause):
    with pytest.raises(ValueError, match=rf"^two\.{ending}.*{cause}"):
        edited(ending, old, new)


def test_senses_and_weights():
    assert edited("mps", "ROWS", "OBJSENSE MAXIMIZE\nROWS").maximize == (True, True)
    assert edited("mps", "N loss", "N loss 1 -0.5 0 0").maximize == (False, True)
    assert edited("mps", "NAME", "*SENSE:Maximize\nOBJSENSE\n MIN\nNAME").maximize == (False, False)
    turned = edited("lp", "Minimize", "Maximize", "Weight=1", "Weight=-3")
    assert turned.maximize == (False, True) and values(turned, 1, 2) == {"cost": 17, "loss": -4}


def test_a_negative_upper_bound_alone_frees_the_lower_one_with_a_warning():
    with pytest.warns(UserWarning, match="line 17: 'y' has a negative upper bound"):
        assert edited("mps", "ENDATA", " UP B y -1\nENDATA").lower.tolist() == [0, -INF]


@pytest.mark.parametrize(
    ("ending", "old", "new"),
    [
        (
            "mps",
            "ENDATA",
            "QUADOBJ\n x x 2\n x y -3\nQCMATRIX room\n x y 2\n y x 2\n y y 1\nENDATA",
        ),
        (
            "mps",
            "ENDATA",
            "QMATRIX\n x x 2\n x y -3\n y x -3\nQCMATRIX room\n y x 4\n y y 1\nENDATA",
        ),
        (
            "lp",
            "10\n loss: - 2 x - y\nSubject To\n room: x + y",
            "10 - [ 6 x*y - 2 x^2 ]/2\n loss: - 2 x - y\nst\n room: x + [ y ^ 2 + 4 y * x ] + y",
        ),
    ],
)
def test_quadratic_terms(ending, old, new):
    problem = edited(ending, old, new)
    assert values(problem, 5, 7) == {"cost": 36 + 25 - 105, "loss": -17}
    assert limited(problem, np.array([5.0, 7])) == {"room": (-INF, 12 + 140 + 49, 4)}


def test_ranges_constants_and_repeats_in_an_lp_file():
    rows = "-1 <= x + y <= 4\n 9 >= 2 + x + x >= 3\n c1: y >= -1e30\n x =< 8 last: x => 1"
    assert limited(edited("lp", "room: x + y <= 4", rows), np.array([5.0, 7])) == {
        "c1_": (-1, 12, 4),
        "c2": (3, 12, 9),
        "c4": (-INF, 5, 8),
        "last": (1, 5, INF),
    }


@pytest.mark.parametrize("name", ["gen", "bin", "end", "st", "max", "bounds", "sos"])
def test_a_variable_with_the_name_of_a_heading(name):
    Path("a.lp").write_text(text := re.sub(r"\bx\b", name, LP.replace("  x + 3", " 1 x + 3")))
    problem = pbbjax.read("a.lp")
    assert problem.variable_names == (name, "y") and problem.integers == (0,)
    assert problem.upper.tolist() == [2, INF] and values(problem, 1, 2)["cost"] == 17
    Path("a.lp").write_text(text.replace(f"Generals\n {name}", f"Generals\n{name}\ny"))
    with pytest.raises(ValueError, match=r"line 10: .* both a variable and a heading"):
        pbbjax.read("a.lp")


def test_an_mps_file_without_names_of_sets_or_indents():
    changes = " R room", "room", "UP B x 2", "BV x", " y room 1", "y room 1D0 $ it takes room"
    problem = edited("mps", *changes)
    assert problem.upper.tolist() == [1, INF] and values(problem, 1, 2)["cost"] == 17
    assert limited(problem, np.array([1.0, 2])) == {"room": (-INF, 3, 4)}


OPERATORS = {
    "o1 v0 v1": lambda a, b: a - b,
    "o4 v0 v1": math.fmod,
    "o6 v0 v1": lambda a, b: max(a - b, 0),
    "o11 3 v0 v1 l1": lambda a, b: min(a, b, 1),
    "o12 2 v0 v1": max,
    "o48 v0 v1": math.atan2,
    "o35 o28 v0 v1 s4 v2": lambda a, b: 4 if a >= b else 10 * a + b,
    "o35 o20 o29 v0 v1 o34 o30 v0 n1 n4 n5": lambda a, b: 4 if a > b or a == 1 else 5,
    "o35 o70 2 o22 v0 v1 o71 2 v0 n0 n4 n5": lambda a, b: 4 if a < b and a else 5,
    "o35 o22 o39 v0 n0.9 n4 o43 v1": lambda a, b: 4 if math.sqrt(a) < 0.9 else math.log(b),
    "o35 o21 o29 v0 n0 o22 o43 v0 v1 n4 n5": lambda a, b: 4 if a > 0 and math.log(a) < b else 5,
    "o35 o71 3 o22 v1 n0 o22 o39 v0 v1 o43 v1 n4 n5": (
        lambda a, b: 4 if b < 0 or math.sqrt(a) < b or math.log(b) else 5
    ),
    "o35 o22 v0 nInfinity v1 n5": lambda a, b: b,
}


@pytest.mark.parametrize("formula", OPERATORS)
def test_the_operators_that_pyomo_never_writes(formula):
    """In floats and in the graph. A condition without a value leaves the choice without one."""
    problem = edited("nl", "O0 0\nv2", "O0 0\n" + formula.replace(" ", "\n"))
    X = np.array([(a, b) for a in (-2.5, 0, 0.5, 1, 2) for b in (-1.5, 1, 2)], float)
    low, high = languages.enclosures(problem, X)
    for x, first, last in zip(X.tolist(), low[:, 0], high[:, 0], strict=True):
        try:
            wanted = OPERATORS[formula](*x)
        except ValueError:
            assert not (np.isfinite(values(problem, *x)["f0"]) or np.isfinite(first))
        else:
            assert values(problem, *x)["f0"] == pytest.approx(wanted)
            assert first - 1e-12 <= wanted <= last + 1e-12


def test_a_large_bound_in_an_nl_file_is_that_number():
    assert edited("nl", "0 -3 3\nV", "0 1e15 1e21\nV").upper.tolist() == [3, 1e21]


def test_names_beside_an_nl_file():
    Path("pyomo.nl.gz").write_bytes(gzip.compress((SAMPLES / "pyomo.nl").read_bytes()))
    assert pbbjax.read("pyomo.nl.gz").objective_names == ("f0", "f1")
    shutil.copy(SAMPLES / "pyomo.row", ".")
    assert pbbjax.read("pyomo.nl.gz", ["co2", "room"]).objective_names == ("co2", "room")
    Path("pyomo.col").write_text("a\nb\n")
    with pytest.raises(ValueError, match=r"pyomo\.col has 2 names where 5 are needed"):
        pbbjax.read("pyomo.nl.gz")


def test_files_that_cannot_be_opened_or_are_too_large(monkeypatch):
    Path("cut.lp.gz").write_bytes(gzip.compress(LP.encode())[:-6])
    Path("large.lp.gz").write_bytes(gzip.compress(b"\n" * 3 * 2**20))
    monkeypatch.setattr(source, "MAX_BYTES", 2**21)
    causes = {"none.lp": "cannot be read", "two.txt": "not named as", "cut.lp.gz": "be unpacked"}
    for name, cause in (causes | {"large.lp.gz": "more than 2 MB"}).items():
        with pytest.raises(ValueError, match=f"{name}.* {cause}"):
            pbbjax.read(name)
    monkeypatch.setattr(algebraic, "MAX_ENTRIES", 50)
    monkeypatch.setattr(formulae, "MAX_TERMS", 50)
    for term, what in (("+ x\n", "coefficients"), ("+ 1\n", "terms")):
        with pytest.raises(ValueError, match=rf"line 5\d: The model has more than 50 {what}"):
            edited("lp", "+ 10", term * 1000)
    with pytest.raises(TypeError, match=r"run\(pbbjax\.read\('two\.lp'\)\)"):
        pbbjax.run("two.lp")


@pytest.mark.parametrize(
    ("objectives", "cause"),
    [(["costs"], "Did you mean 'cost'"), ([], "one row or more"), (["cost"] * 2, "each once")],
)
def test_objectives_must_name_rows(objectives, cause):
    with pytest.raises(ValueError, match=cause):
        edited("lp", objectives=objectives)


def test_a_constraint_as_an_objective_from_the_command_line(capsys):
    Path("two.mop").write_bytes(MPS.replace("\n", "\r\n").encode("utf-8-sig"))
    chosen = ["two.mop", "--objective", "loss", "--objective", "room"]
    assert main(["run", *chosen, "--json", "--csv", "front.csv"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["objective_names"] == ["loss", "room"] and found["constraint_names"] == ["room"]
    for corner in [(0, 0), (-2, 1), (-4, 2), (-6, 4)]:
        assert (np.array(found["F"]) - found["gap"] <= np.add(corner, 1e-9)).all(axis=1).any()
    assert max(room for _, room in found["F"]) <= 4
    assert main(["certify", chosen[0], "front.csv", *chosen[1:]]) == 0
    assert main(["run", "tanaka", "--objective", "loss"]) == 2
    assert "can only be chosen in an .nl" in capsys.readouterr().err


def test_a_study_of_files():
    problem = edited("lp")
    assert values(pickle.loads(pickle.dumps(problem)), 1, 2) == {"cost": 17, "loss": -4}
    entries = '["two.lp", {file = "two.lp", objectives = ["loss", "room"]}]'
    Path("study.toml").write_text(f"problems = {entries}\n")
    rows = pbbjax.Study.from_toml("study.toml").run("results")
    assert [row["problem"] for row in rows] == ["two", "two(loss, room)"]
    assert all(row["status"] == "converged" for row in rows)
