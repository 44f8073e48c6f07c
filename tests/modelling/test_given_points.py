"""Points from files, tables and designs."""

import numpy as np
import pandas as pd
import pytest
from rods import RODS

import pbbjax
from pbbjax import Choice, Integer, Real
from pbbjax.modelling import given_points, point_files

X = [[1.5, 2, 1, 0], [1.625, 3, 2, 1]]
PLAIN = 'length,rods,bore,metal\n1.5,2,0.016,steel\n1.625,3,0.025,"=carbon, woven"\n'
GERMAN = "length;rods;bore;metal\r\n1,5;2;0,016;steel\r\n1,625;3;0,025;'=carbon, woven\r\n"


def read(tmp_path, text, encoding="utf-8", problem=RODS):
    (path := tmp_path / "points.csv").write_bytes(text.encode(encoding))
    return given_points.flat("start", problem._slots(), path).tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        GERMAN,
        PLAIN.replace("length", '"# length"'),
        GERMAN.replace(";", "\t"),
        "Entwürfe für März;;;\n\n" + GERMAN.replace("steel\r\n", "steel\r\n;;;\r\n") + ";;;\n",
        ",Metal ,mass,BORE,rods,length,note\n0,Steel,9,1.6E-02,2.0,1.5,\n,,total,,,,x\n"
        '1,"=Carbon,  woven",9,0.025,3,1.625,"a, b"',
    ],
)
def test_what_spreadsheets_and_pandas_save(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == X


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5,2,0.016,steel\n", "no header.*length, rods, bore, metal"),
        ("", "no header"),
        (PLAIN.replace("bore", "diameter"), "no column for bore. Its header has.*diameter"),
        (PLAIN.replace("metal", "metal,Rods,RODS").replace(",rods", ",n"), "'rods' as column"),
        (PLAIN.partition("\n")[0], "no point"),
        (PLAIN.replace("steel", "steal"), "line 2, metal.*Did you mean 'steel'"),
        (PLAIN.replace("steel", "0"), "line 2, metal: '0' is not one of the options"),
        (PLAIN.replace("0.016", "0.02"), "line 2, bore.*0.02.*Choose from 0.01, 0.016"),
        (PLAIN.replace(",3,", ",2.5,"), "line 3, rods.*not a whole number"),
        (PLAIN.replace(",3,", ",,"), "line 3, rods: the value is missing"),
        (PLAIN.replace("1.5,", "1.5 m,"), "line 2, length.*not a number"),
        (PLAIN.replace("1.5,", "inf,"), "not finite"),
        (PLAIN + "1.5,2", "ends in the middle of line 4"),
        ("metal,bore,rods,length\nsteel,0.016,2,1,5\n", "line 2 has a number beyond"),
        ("length;rods;bore;metal\n1,625;2;1e-2;steel\n", "'1,625' may be 1625 or 1.625"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, message):
    with pytest.raises(ValueError, match=rf"points.csv.*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " ", ", "])
@pytest.mark.parametrize("comments", ["# ", "#", "% ", ""])
def test_what_numpy_savetxt_writes(tmp_path, delimiter, comments):
    problem, points = pbbjax.Problem(len, [0, 0], 9), [[1.25, 0.5], [3, 4]]
    header = "Designs in x0 and x1\n" + delimiter.join(["x1", "x0"])
    footer = "2 in all" if comments.endswith(" ") else ""
    np.savetxt(path := tmp_path / "a", points, "%8.3f", delimiter, "\n", header, footer, comments)
    assert given_points.flat("X", problem._slots(), path)[:, ::-1].tolist() == points


def test_a_name_or_label_may_start_like_a_comment(tmp_path):
    problem = pbbjax.Problem(len, variables={"# bar": Choice(["# 3", "# 4"]), "t": Real(0, 1)})
    assert read(tmp_path, "# bar,t\n# 4,0.5\n", problem=problem) == [[1, 0.5]]
    assert read(tmp_path, "#\t# bar\tt\n1\t# 4\t0.5\n", problem=problem) == [[1, 0.5]]


def test_a_catalogue_is_indexed_once(tmp_path, monkeypatch):
    spelt, loosely = [], point_files._loosely
    monkeypatch.setattr(point_files, "_loosely", lambda text: spelt.append(text) or loosely(text))
    problem = pbbjax.Problem(len, variables={"part": Choice([f"p{i}" for i in range(100)])})
    text = "part\n" + "".join(f"P{i}\n" for i in range(100))
    assert read(tmp_path, text, problem=problem) == [[i] for i in range(100)]
    assert len(spelt) <= 200


def test_labels_that_a_cell_cannot_tell_apart(tmp_path):
    problem = pbbjax.Problem(len, variables={"tag": Choice(["=a", "'=a", "Ab", "aB"])})
    assert read(tmp_path, "tag\n=a\naB\n", problem=problem) == [[0], [3]]
    for cell in ("'=a", "ab"):
        with pytest.raises(ValueError, match=r"line 2, tag: .* may be .* or "):
            read(tmp_path, f"tag\n{cell}\n", problem=problem)


def test_accents_may_be_separate_characters(tmp_path):
    problem = pbbjax.Problem(len, variables={"Güte": Choice(["rot", "grün"])})
    assert read(tmp_path, "Gu\u0308te\ngru\u0308n\n", problem=problem) == [[1]]


def test_our_own_tables_and_designs_read_back(tmp_path):
    labels = ["None", "=1+1", "a;b", 'q"\n', "", "1.0", "A", "a", "-5", "größe"]
    variables = {
        "=grid": Real(-1e3, 1e3, shape=(2, 2)),
        "f0": Integer(-5000, 5000),
        "tag": Choice(dict(zip(labels, range(len(labels)), strict=True)), shape=2),
        "on": Choice([False, True]),
        "size": Choice([1.125, 1125, 1 / 3]),
    }
    problem = pbbjax.Problem(lambda v: v["f0"], variables=variables)
    X = np.random.default_rng(0).uniform(problem.lower - 0.49, problem.upper + 0.49, (40, 9))
    X[:, 4:], X[0, :4] = X[:, 4:].round(), 1.125
    result, slots = pbbjax.run(problem, max_iterations=0), problem._slots()
    for rows in (X, X[:1]):
        vars(result).update(X=rows, F=rows[:, 4:5])
        result.to_csv(tmp_path / "ours.csv")
        frame = result.to_dataframe()
        designs = [result.design(i) for i in range(len(rows))]
        for given in (tmp_path / "ours.csv", frame[frame.columns[::-1]], designs):
            np.testing.assert_array_equal(given_points.flat("X", slots, given), rows)


def test_start_certify_and_evaluate_take_them(tmp_path):
    (tmp_path / "a.csv").write_text(PLAIN)
    design = {"length": 1.75, "rods": 2, "bore": 0.016, "metal": "lead"}
    F = RODS.evaluate(X)[0]
    np.testing.assert_allclose(pbbjax.certify(RODS, tmp_path / "a.csv").F, F)
    assert RODS.evaluate(pd.read_csv(tmp_path / "a.csv"))[0].tolist() == F.tolist()
    assert RODS.evaluate(design)[0].tolist() == RODS.evaluate([1.75, 2, 1, 2])[0].tolist()
    with pytest.raises(ValueError, match=r"start\[0\] has no 'rods'"):
        pbbjax.run(RODS, start=[{"length": 1.5}])
    with pytest.raises(ValueError, match=r"start\['metal'\] is 'led'.*Did you mean 'lead'"):
        pbbjax.run(RODS, start=design | {"metal": "led"})
