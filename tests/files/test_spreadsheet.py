"""Tables and cells, as spreadsheets save them."""

import math

import pytest

from pbbjax.files import cells, spreadsheet

TEXT = 'name,run_time\n"coût, 5 €",1.5\nb,2\n'


def read(folder, data):
    (folder / "t.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    return spreadsheet.read(folder / "t.csv", ["name", "run_time"])


@pytest.mark.parametrize(
    "data",
    [
        *(
            TEXT.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        TEXT.replace("\n", "\r"),
        TEXT.rstrip(),
        "name;run_time\r\ncoût, 5 €;1.5\r\n;\r\n\r\nb;2\r\n\x1a",
        " Name \tRun time\ncoût, 5 €\t1.5\nb\t2\n",
        "sep=:\nname:run_time\ncoût, 5 €:1.5\nb:2\n",
        'name, run_time\n"coût, 5 €", 1.5\nname, run_time\nb, 2\n',
        '"name,run_time"\n"""coût, 5 €"",1.5"\n"b,2"\n',
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, data):
    table = read(tmp_path, data)
    assert table.header == ["name", "run_time"]
    assert [record.cells for record in table.records] == [["coût, 5 €", "1.5"], ["b", "2"]]
    assert (table.title, table.torn) == ([], False)
    assert table.guessed == (data == TEXT.encode("cp1252"))


def test_titles_and_cells_beside_the_table_are_kept(tmp_path):
    table = read(tmp_path, 'My runs;;\nname,run_time;Name\na,1;"two\nlines";stray\nb,2\n')
    assert (table.title, table.header) == (["My runs"], ["name", "run_time", "Name", ""])
    assert table.records == [(3, ["a", "1", "two\nlines", "stray"]), (5, ["b", "2", "", ""])]


@pytest.mark.parametrize("end", [b"c", b'c,"1', b"c\xc3"])
def test_a_torn_end_is_noticed(tmp_path, end):
    table = read(tmp_path, TEXT.encode() + end)
    assert (table.torn, table.records[0].cells[0]) == (True, "coût, 5 €")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"PK\x03\x04", "is a workbook"),
        (TEXT.encode("utf-16")[:-1], "starts as utf-16"),
        (TEXT + 'c,"1\n', "line 4 opens a quote"),
        ('name,run_time\n"a,1\nb,"2"\n', "line 2 opens a quote"),
        ("Name,NAME,run_time\n", "column 1 and as column 2"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, data, words):
    with pytest.raises(ValueError, match=words):
        read(tmp_path, data)


@pytest.mark.parametrize(
    ("cell", "mark", "whole", "value"),
    [
        ("0,125", None, False, 0.125),
        ("9,5E-03", None, False, 0.0095),
        ("1.234,5", None, False, 1234.5),
        ("1\u202f234.5", None, False, 1234.5),
        ("\u22122.5 %", None, False, -0.025),
        ("Inf", None, False, math.inf),
        ("1,250", ",", False, 1.25),
        ("1,250", ".", False, 1250),
        ("1.025", None, True, 1025),
        ("2.000", ".", True, 2),
        ("1,03E+06", None, True, 1030000),
    ],
)
def test_numbers(cell, mark, whole, value):
    assert cells.number(cell, mark, whole) == value


def test_a_number_with_two_readings_needs_the_tables_mark():
    assert cells.decimal_mark(["1.250", "7", "0,5"]) == ","
    assert cells.decimal_mark(["0.5", "0,5"]) is cells.decimal_mark(["1,250"]) is None
    with pytest.raises(ValueError, match=r"may be 1250 or 1\.25"):
        cells.number("1,250", None)


def test_text_never_becomes_a_formula():
    texts = ["=1+1", " @a", "a;+b", "-2+3", "-0.5", "a = b"]
    written = list(map(cells.guarded, texts))
    assert written == ["'=1+1", "' @a", "a;'+b", "'-2+3", "-0.5", "a = b"]
    assert list(map(cells.guarded, written)) == written
    assert list(map(cells.unguarded, written)) == texts
